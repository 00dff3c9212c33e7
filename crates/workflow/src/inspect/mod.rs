//! What can be read off a model: its size, spectrum, stability and coverage.

mod disturbance;
mod figure;
mod response;

use liftline_dynamics::Bounds;
use liftline_features::Delays;
use liftline_models::{
    Coverage, DisturbanceComponent, Embedder, FitSummary, Kind, Model, Spectrum,
};
use serde::Serialize;

pub use self::disturbance::describe_disturbance;
pub use self::response::Response;
use crate::data::{Capacity, Reading};
use crate::monitor::Job;
use crate::{Data, Error, Monitor, Names, Notice};

/// A modulus this near 1 is that of a constant feature, or of a chain's stationary distribution.
const UNIT_RADIUS: f64 = 1.0 + 1e-6;
/// The eigenvalues of a larger Jacobian would take minutes.
const MAX_LOCAL_DIM: usize = 1024;

/// A model's size, spectrum, stability and coverage. What could not be computed is `None`.
///
/// Eigenvalues are those of the lifted model with its inputs at the middle of their range, the
/// largest first, and without the 1 of a constant feature. Of a state-space model they are the poles, at the mean of its data.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The kind of model.
    pub kind: Kind,
    /// The names of the states, if the model has them.
    pub states: Vec<String>,
    /// The names of the inputs, if the model has them.
    pub inputs: Vec<String>,
    /// The names of the states that come round after 2π.
    pub angles: Vec<String>,
    /// The sampling period.
    pub dt: Option<f64>,
    /// The number of features.
    pub features: usize,
    /// The number of regressors.
    pub regressors: usize,
    /// The delay embedding.
    pub delays: Delays,
    /// Whether predictions encode the state anew at every step.
    pub relift: bool,
    /// The box that predictions are clamped to.
    pub saturation: Option<Bounds>,
    /// How the fit went.
    pub fit: Option<FitSummary>,
    /// The range of the states in the data.
    pub state_range: Option<Bounds>,
    /// The range of the inputs in the data.
    pub input_range: Option<Bounds>,
    /// How evenly the data fills its range.
    pub coverage: Option<Coverage>,
    /// The real and imaginary part of each eigenvalue.
    pub eigenvalues: Option<Vec<[f64; 2]>>,
    /// The time in which each mode falls by a factor e: negative if it grows, infinite if it stays.
    pub time_scales: Option<Vec<f64>>,
    /// The frequency of each mode, in cycles per unit of time.
    pub frequencies: Option<Vec<f64>>,
    /// The residual of each eigenpair on the data that was given; large for a spurious one.
    pub residuals: Option<Vec<f64>>,
    /// The largest modulus of the eigenvalues.
    pub spectral_radius: Option<f64>,
    /// The largest modulus under any input held within the data's range, the constant's mode aside.
    pub held_input_radius: Option<f64>,
    /// Whether no mode of the lifted model grows, under any input held within the data's range.
    pub stable: Option<bool>,
    /// The spectral radius of a re-lifted model's Jacobian, at the middle of the data's range.
    pub local_radius: Option<f64>,
    /// Whether small errors of a re-lifted model do not grow there.
    pub locally_stable: Option<bool>,
    /// The order, dead times, steady gains and step responses of a state-space model.
    pub state_space: Option<Response>,
    /// What happens to the plant whatever its inputs do, beyond white noise.
    pub disturbance: Vec<DisturbanceComponent>,
    /// The same in plain words.
    pub disturbance_in_words: Vec<String>,
    /// The standard deviation of the noise that a step adds to each measured state.
    pub process_noise: Option<Vec<f64>>,
    /// The standard deviation of the noise on each sensor.
    pub measurement_noise: Option<Vec<f64>>,
    /// The measured rows from which a prediction should start.
    pub warmup: usize,
    /// What the user should be told.
    pub notices: Vec<Notice>,
    #[serde(skip)]
    names: Names,
}

/// Analyses `model`. With `data` it adds the residual of each eigenvalue.
///
/// ```
/// use liftline_workflow::calibration::validation::hold_last_value;
/// use liftline_workflow::{Monitor, inspect};
///
/// let inspection = inspect(&hold_last_value(2, 1)?, None, &Monitor::default())?;
/// assert_eq!(inspection.eigenvalues, Some(vec![[1.0, 0.0]; 2]));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
pub fn inspect(model: &Model, data: Option<&Data>, monitor: &Monitor) -> Result<Inspection, Error> {
    let mut job = Job::new(monitor);
    let structure = model.structure();
    let metadata = model.metadata();
    let state = middle(metadata.state_range.as_ref(), structure.state_dim())?;
    let input = central_input(model)?;
    let is_lifted = model.state_space().is_none();

    // A model without a spectrum still has a size, a fit and a coverage to show.
    let spectrum = or_notice(model.spectrum(&input), &mut job);
    let mut held_input_radius = None;
    let mut residuals = None;
    if let Some(spectrum) = &spectrum {
        held_input_radius = or_notice(model.held_input_radius(), &mut job);
        if is_lifted && let Some(data) = data {
            let sketch = data.load(Capacity::Sketch, Reading::default(), &mut job)?;
            let samples = Embedder::embed(structure.delays(), &sketch.episodes)?;
            let of_each_mode = spectrum.residuals(&*structure.centred(&samples)?)?;
            residuals = Some(without_constant(spectrum, &of_each_mode));
        }
    }

    let mut local_radius = None;
    if is_lifted && model.relift() && structure.embedded_dim() <= MAX_LOCAL_DIM {
        let at_rest = structure.delays().at_rest(&state, &input)?;
        local_radius = model.relifted().local_radius(&at_rest, &input).ok();
    }

    let of_the_plant = |of_each_mode: fn(&Spectrum<'_>) -> Vec<f64>| {
        (spectrum.as_ref()).map(|spectrum| without_constant(spectrum, &of_each_mode(spectrum)))
    };
    let eigenvalues = (spectrum.as_ref()).map(|own| without_constant(own, own.eigenvalues()));
    let spectral_radius = (eigenvalues.as_ref()).map(|all| all.first().map_or(0.0, |z| z.norm()));
    Ok(Inspection {
        kind: model.kind(),
        states: metadata.state_names.clone(),
        inputs: metadata.input_names.clone(),
        angles: Names::of(model).of_states(structure.angles().states()),
        dt: metadata.dt,
        features: structure.feature_dim(),
        regressors: structure.regressor_dim(),
        delays: structure.delays(),
        relift: model.relift(),
        saturation: model.saturation().cloned(),
        fit: metadata.fit.clone(),
        state_range: metadata.state_range.clone(),
        input_range: metadata.input_range.clone(),
        coverage: metadata.coverage.clone(),
        eigenvalues: eigenvalues.map(|all| all.iter().map(|z| [z.re, z.im]).collect()),
        time_scales: of_the_plant(|spectrum| spectrum.time_scales()),
        frequencies: of_the_plant(|spectrum| spectrum.frequencies()),
        residuals,
        spectral_radius,
        held_input_radius,
        stable: held_input_radius.map(|radius| radius <= UNIT_RADIUS),
        local_radius,
        locally_stable: local_radius.map(|radius| radius <= UNIT_RADIUS),
        state_space: model.state_space().map(Response::of).transpose()?,
        disturbance: (model.disturbance()).map_or(Vec::new(), |own| own.components().to_vec()),
        disturbance_in_words: describe_disturbance(model),
        process_noise: (model.noise())
            .map(|noise| noise.process.deviations()[..state.len()].to_vec()),
        measurement_noise: model.noise().map(|noise| noise.measurement.deviations()),
        warmup: model.warmup(),
        notices: job.notices,
        names: Names::of(model),
    })
}

fn without_constant<T: Copy>(spectrum: &Spectrum<'_>, of_each_mode: &[T]) -> Vec<T> {
    spectrum.of_the_plant().map(|k| of_each_mode[k]).collect()
}

/// The input at which [`inspect`] takes the spectrum: the middle of its range, or for a state-space
/// model its mean.
#[doc(hidden)]
pub fn central_input(model: &Model) -> Result<Vec<f64>, Error> {
    match model.state_space() {
        Some(system) => Ok(system.input_scaling().centre().to_vec()),
        None => middle(
            model.metadata().input_range.as_ref(),
            model.structure().input_dim(),
        ),
    }
}

/// The middle of a range, or the origin if it is unknown.
fn middle(range: Option<&Bounds>, dim: usize) -> Result<Vec<f64>, Error> {
    match range {
        Some(range) => Ok(range.centre()?),
        None => Ok(vec![0.0; dim]),
    }
}

fn or_notice<T>(outcome: Result<T, liftline_models::Error>, job: &mut Job) -> Option<T> {
    match outcome {
        Ok(value) => Some(value),
        Err(error) => {
            let cause = error.to_string();
            job.tell(Notice::NoSpectrum { cause });
            None
        }
    }
}
