//! The noise that a filter on a Markov or Koopman model needs, from its errors one step ahead.
//!
//! With process noise `w` and sensor noise `v`, the error of a step from measured rows is
//!
//! ```text
//! rₖ = wₖ + vₖ₊₁ − Σₗ Fₗ vₖ₋ₗ
//! ```
//!
//! where `Fₗ` is the model's slope by the state `l` rows back. Successive errors share sensor noise
//! and no process noise, so their mean product gives the sensors' variances `R`. What is left of
//! the errors' covariance is that of the process, `Q`.

use faer::Mat;
use liftline_dynamics::{DiscreteSystem, Episode, Transitions};
use liftline_estimation::{Covariance, NoiseModel};
use liftline_models::{Embedder, Model};

use crate::Error;

/// The errors are taken from this many runs of consecutive samples, spread evenly.
const RUNS: usize = 8;
/// A run has this many samples at most, and for a large model as many as this work allows, counted
/// in weights.
const RUN_LENGTH: (usize, usize) = (8, 256);
const WORK_PER_RUN: usize = 1 << 21;
/// With more states than this, the errors themselves are the factor of `Q`, this many of them.
const MAX_FULL_STATES: usize = 64;
const WIDE_SOURCES: usize = 16;
/// The slopes are averaged over this many samples, for an embedded state of up to this length.
const SLOPE_SAMPLES: usize = 16;
const MAX_SLOPE_DIM: usize = 512;
/// Sensor noise shows in successive errors only through a coefficient of at least this size.
const LEAST_COEFFICIENT: f64 = 0.2;
/// The shares of the estimated `R` that are tried, until what it leaves is a covariance. The first
/// is under 1, so that some process noise always remains and a filter keeps listening.
const SENSOR_SHARES: [f64; 6] = [0.98, 0.9, 0.75, 0.5, 0.25, 0.0];

/// `model` with the noise that its errors on `samples` show. One whose errors overflow stays as it
/// is.
pub(crate) fn with_noise_of_samples(model: Model, samples: &Transitions) -> Result<Model, Error> {
    let length = run_length(&model);
    let stride = samples.len().div_ceil(RUNS).max(length);
    let runs = (0..samples.len()).step_by(stride);
    let runs: Vec<Transitions> = runs
        .map(|start| samples.slice(start..start + length))
        .collect();
    with_noise_of_runs(model, &runs)
}

/// The same for the transitions within `episodes`.
pub(crate) fn with_noise_of_episodes(model: Model, episodes: &[Episode]) -> Result<Model, Error> {
    let delays = model.structure().delays();
    let length = run_length(&model);
    let transitions_in = |episode: &Episode| episode.len().saturating_sub(delays.rows());
    let total: usize = episodes.iter().map(transitions_in).sum();
    let stride = total.div_ceil(RUNS).max(length);

    // Number the transitions through all episodes, and keep the first `length` of every `stride`.
    let mut runs = Vec::new();
    let mut passed = 0;
    for episode in episodes {
        let count = transitions_in(episode);
        let mut start = 0;
        while start < count {
            let phase = (passed + start) % stride;
            if phase < length {
                let end = count.min(start + length - phase);
                runs.push(Embedder::embed(
                    delays,
                    &[episode.slice(start..end + delays.rows())],
                )?);
            }
            start += stride - phase;
        }
        passed += count;
    }
    with_noise_of_runs(model, &runs)
}

fn run_length(model: &Model) -> usize {
    let structure = model.structure();
    let weights = structure.state_dim() * structure.regressor_dim();
    (WORK_PER_RUN / weights).clamp(RUN_LENGTH.0, RUN_LENGTH.1)
}

fn with_noise_of_runs(model: Model, runs: &[Transitions]) -> Result<Model, Error> {
    let noise = Errors::of(&model, runs).and_then(|errors| errors.noise(&model, runs));
    match noise {
        Ok(noise) => Ok(model.with_noise(noise)?),
        Err(_) => Ok(model),
    }
}

/// The errors of single steps.
struct Errors {
    /// One column for each step.
    values: Mat<f64>,
    /// The steps that start where the one before them ended.
    continuing: Vec<usize>,
}

impl Errors {
    fn of(model: &Model, runs: &[Transitions]) -> Result<Self, Error> {
        let count = runs.iter().map(Transitions::len).sum();
        let mut errors = Self {
            values: Mat::zeros(model.structure().state_dim(), count),
            continuing: Vec::new(),
        };
        liftline_dynamics::check::at_least_one("the number of samples", count)?;

        let mut predicted = vec![0.0; model.structure().embedded_dim()];
        let angles = model.structure().angles();
        let mut column = 0;
        for run in runs {
            for k in 0..run.len() {
                (model.relifted()).step_into(&run.states()[k], &run.inputs()[k], &mut predicted)?;
                for (i, error) in errors
                    .values
                    .col_as_slice_mut(column)
                    .iter_mut()
                    .enumerate()
                {
                    *error = angles.difference(i, run.next()[k][i], predicted[i]);
                }
                if k > 0 && run.next()[k - 1] == run.states()[k] {
                    errors.continuing.push(column);
                }
                column += 1;
            }
        }
        Ok(errors)
    }

    fn noise(&self, model: &Model, runs: &[Transitions]) -> Result<NoiseModel, Error> {
        let (states, count) = self.values.shape();
        let exact_sensors = Covariance::from_deviations(&vec![0.0; states])?;
        if states > MAX_FULL_STATES {
            let sources = count.min(WIDE_SOURCES);
            let entry = |i, k| self.values[(i, k * count / sources)] / (sources as f64).sqrt();
            let factor = Mat::from_fn(states, sources, entry);
            return Ok(NoiseModel::new(
                Covariance::from_factor(factor.as_ref())?,
                exact_sensors,
            ));
        }

        let total = &self.values * self.values.transpose() / count as f64;
        if self.continuing.is_empty() || model.structure().embedded_dim() > MAX_SLOPE_DIM {
            return Ok(NoiseModel::new(
                Covariance::new(total.as_ref())?,
                exact_sensors,
            ));
        }

        // The sensors account for R + Σₗ Fₗ R Fₗᵀ of the errors' covariance.
        let slopes = mean_slopes(model, runs)?;
        let variance = |i: usize| self.sensor_variance(i, total[(i, i)], &slopes);
        let variances: Vec<f64> = (0..states).map(variance).collect();
        let sensors = Mat::from_fn(
            states,
            states,
            |i, j| if i == j { variances[i] } else { 0.0 },
        );
        let mut from_sensors = sensors.clone();
        for slope in &slopes {
            from_sensors += slope * &sensors * slope.transpose();
        }

        for share in SENSOR_SHARES {
            if let Ok(process) = Covariance::new((&total - &from_sensors * share).as_ref()) {
                let deviations: Vec<f64> = variances.iter().map(|r| (share * r).sqrt()).collect();
                return Ok(NoiseModel::new(
                    process,
                    Covariance::from_deviations(&deviations)?,
                ));
            }
        }
        Err(liftline_estimation::Error::NotCovariance.into())
    }

    /// The variance of sensor `i`, whose state's errors have the variance `total`.
    fn sensor_variance(&self, i: usize, total: f64, slopes: &[Mat<f64>]) -> f64 {
        // E rₖ rₖ₋₁ = (−F₀ + Σₗ Fₗ₊₁ Fₗ) R, taking each state by itself.
        let chained = slopes
            .windows(2)
            .map(|pair| pair[1][(i, i)] * pair[0][(i, i)]);
        let coefficient = chained.sum::<f64>() - slopes[0][(i, i)];
        let product = |&k: &usize| self.values[(i, k)] * self.values[(i, k - 1)];
        let pairs = self.continuing.len() as f64;
        let successive = self.continuing.iter().map(product).sum::<f64>() / pairs;

        // Independent errors have a mean product within three deviations of zero.
        let is_chance = successive.abs() <= 3.0 * total / pairs.sqrt();
        if is_chance || coefficient.abs() < LEAST_COEFFICIENT {
            return 0.0;
        }
        (successive / coefficient).clamp(0.0, total)
    }
}

/// `F₀, F₁, …`, averaged over a few samples.
fn mean_slopes(model: &Model, runs: &[Transitions]) -> Result<Vec<Mat<f64>>, Error> {
    let structure = model.structure();
    let (states, dim) = (structure.state_dim(), structure.embedded_dim());
    let samples: Vec<(&Transitions, usize)> = (runs.iter())
        .flat_map(|run| (0..run.len()).map(move |k| (run, k)))
        .collect();
    let chosen = samples
        .iter()
        .step_by(samples.len().div_ceil(SLOPE_SAMPLES));

    let mut mean = Mat::<f64>::zeros(states, dim);
    let mut jacobian = Mat::zeros(dim, dim + structure.input_dim());
    let mut next = vec![0.0; dim];
    let share = (chosen.len() as f64).recip();
    for &(run, k) in chosen {
        let (state, input) = (&run.states()[k], &run.inputs()[k]);
        (model.relifted()).linearize_into(state, input, &mut next, jacobian.as_mut())?;
        mean += jacobian.submatrix(0, 0, states, dim) * share;
    }

    let lags = 0..=structure.delays().states();
    Ok(lags
        .map(|lag| mean.subcols(lag * states, states).to_owned())
        .collect())
}
