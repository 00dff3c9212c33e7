//! Refinement in stages: short segments cannot diverge and long ones have local minima, so each
//! length starts from the result of a shorter one.

use liftline_dynamics::{Episode, Status, check};
use liftline_models::Model;

use super::levenberg_marquardt::{Course, descend};
use super::objective::Objective;
use super::prior::Prior;
use super::selection::Selection;
use super::settings::RefineSettings;
use super::simulation::Simulation;
use crate::Error;
use crate::design::Survey;

/// The most weights that refinement adjusts: states × regressors.
const MAX_UNKNOWNS: usize = 2048;
/// The segments of the early stages are this many times shorter than those of the last.
const EARLY_SHORTENINGS: [usize; 2] = [25, 5];
/// An early stage with shorter segments is left out, as too near to the one-step fit.
const MIN_EARLY_SEGMENT: usize = 4;
/// An early stage only has to bring the next within reach, so its tolerance is this much looser.
const EARLY_LOOSENING: f64 = 30.0;
/// The damping starts small, since the one-step fit is usually a good start.
const FIRST_DAMPING: f64 = 1e-6;

/// A refined model. Its errors are RMSEs in units of the states' standard deviations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refinement {
    /// The iterate that validates best, which may be the start.
    pub model: Model,
    /// The validation error of the start; infinite if it diverges.
    pub error_before: f64,
    /// The validation error of [`Refinement::model`], never above that of the start.
    pub error_after: f64,
    /// How the solver ended on the longest segments.
    pub status: Status,
    /// The iterations at all segment lengths together.
    pub iterations: usize,
}

/// Adjusts a Koopman model so that its re-lifted simulation of `training` errs least.
///
/// Noise on the measurements biases a one-step fit, because it enters the regressors; a simulation
/// does not see it. Segments grow in up to three stages, since short ones cannot diverge and long
/// ones have local minima.
///
/// ```
/// use liftline_calibration::dynamics::{Bounds, Noise, Sampled, Sampler, plants::Duffing};
/// use liftline_calibration::{Design, Family, RefineSettings, refine, validation};
///
/// let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0])?, 0)
///     .with_inputs(Bounds::symmetric(&[1.0])?)
///     .with_noise(Noise::new(0).with_measurement(&[0.1, 0.1])?);
/// let episodes = sampler.episodes(&Sampled::new(Duffing, 0.1)?, 40, 50)?;
/// let (training, held_out) = validation::hold_out(&episodes, 0.25)?;
///
/// let mut design = Design::new(Family::Linear);
/// design.lifting = "poly:3".parse()?;
/// let one_step = design.fit(&training)?.model;
///
/// let settings = RefineSettings::default().with_segment(25);
/// let refinement = refine(&one_step, &training, &held_out, &settings)?;
/// assert!(refinement.error_after < refinement.error_before);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// A Markov model is refused, and so are more than 2,048 weights (states × regressors). A start
/// that diverges is no error: see [`Refinement::error_before`].
pub fn refine(
    model: &Model,
    training: &[Episode],
    validation: &[Episode],
    settings: &RefineSettings,
) -> Result<Refinement, Error> {
    settings.check()?;
    let survey = Survey::new(training)?;
    check_model(model, &survey)?;
    let cancellation = settings.cancellation.clone().unwrap_or_default();
    cancellation.check()?;

    let scale = survey.state_spread.scale();
    let mut selection = Selection::new(model, validation, settings.segment, scale)?;
    let error_before = selection.best_error();
    let mut simulation = Simulation::new(model, training, scale, cancellation)?;
    let prior = Prior::new(&simulation, settings);

    // Each stage goes on from the last iterate of the one before, whether or not that is the best.
    let mut change = vec![0.0; simulation.unknowns()];
    let mut status = Status::Stalled;
    let mut iterations = 0;
    for stage in stages(settings) {
        simulation.cut(stage.segment);
        let course = Course {
            damping: FIRST_DAMPING,
            iterations: settings.max_iterations,
            window: 1,
            tolerance: stage.tolerance,
            floor: simulation.rounding,
        };

        let objective = Objective::new(&simulation, &prior);
        let mut offer = |change: &Vec<f64>| selection.offer(simulation.model_at(change)?);
        let descent = descend(
            &objective,
            change,
            course,
            &simulation.cancellation,
            &mut offer,
        )?;
        change = descent.point;
        status = descent.status;
        iterations += descent.iterations;
    }

    Ok(Refinement {
        error_before,
        error_after: selection.best_error(),
        model: selection.into_best(),
        status,
        iterations,
    })
}

fn check_model(model: &Model, training: &Survey) -> Result<(), Error> {
    if model.kind().is_markov() {
        return Err(Error::Incompatible {
            what: "refinement",
            with: "a Markov model",
        });
    }

    let structure = model.structure();
    let columns = training.dimensions();
    check::shape(
        "the columns of the training data",
        (structure.state_dim(), structure.input_dim()),
        (columns.states, columns.inputs),
    )?;
    check::within(
        "the weights to refine",
        &[structure.state_dim(), structure.regressor_dim()],
        MAX_UNKNOWNS,
    )?;
    Ok(())
}

/// One run of the solver.
struct Stage {
    segment: usize,
    tolerance: f64,
}

/// The stages, from the shortest segments to those that `settings` asks for.
fn stages(settings: &RefineSettings) -> Vec<Stage> {
    let stage = |segment, tolerance| Stage { segment, tolerance };

    let mut stages = Vec::new();
    for shortening in EARLY_SHORTENINGS {
        let segment = settings.segment / shortening;
        if segment >= MIN_EARLY_SEGMENT {
            stages.push(stage(segment, EARLY_LOOSENING * settings.tolerance));
        }
    }
    stages.push(stage(settings.segment, settings.tolerance));
    stages
}
