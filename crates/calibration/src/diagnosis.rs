//! Checks of a log, and of a model against the log that it was fitted to.
//!
//! None of them needs held-out rows. Each looks at the first 20,000 rows at most.

use faer::Mat;
use liftline_dynamics::Episode;
use liftline_models::Model;

use crate::Error;
use crate::design::Survey;
pub use crate::subspace::feedback::InputOrigin;
use crate::subspace::feedback::{self, follows_earlier_inputs};
use crate::subspace::stretch::{Stretch, Units};

const MAX_ROWS: usize = 20_000;
/// With more states and inputs than this, nothing is checked.
const MAX_COLUMNS: usize = 64;
/// One-step errors under this share of a state's spread are too small to worry about.
const NEGLIGIBLE: f64 = 1e-4;
/// Noise biases a fit noticeably if its variance is this share of that of a state's changes.
const BIASING_SHARE: f64 = 0.05;
/// Successive errors with a correlation under this show noise on the sensors.
const ALTERNATING: f64 = -0.2;
/// A correlation is judged on this many pairs of rows at least.
const LEAST_PAIRS: usize = 200;

/// How each input came about: freely, from the states, or together with other inputs.
///
/// ```
/// use liftline_calibration::diagnosis::input_origins;
/// use liftline_calibration::dynamics::{Episode, Series};
///
/// // A proportional controller, with a set point that never moves.
/// let states: Vec<f64> = (0..200).map(|k| f64::from(k * k).sin()).collect();
/// let inputs = states.iter().map(|y| -1.5 * y).collect();
/// let log = Episode::new(Series::from_flat(1, states)?, Series::from_flat(1, inputs)?)?;
/// assert!(input_origins(&[log])?[0].is_function_of_outputs);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
pub fn input_origins(episodes: &[Episode]) -> Result<Vec<InputOrigin>, Error> {
    let episodes = first_rows(episodes);
    let units = Units::of(&Survey::new(&episodes)?);
    let unshifted = vec![0; units.inputs.dim()];
    if units.outputs.dim() + units.inputs.dim() > MAX_COLUMNS {
        return Ok(vec![InputOrigin::default(); unshifted.len()]);
    }

    let stretch = |episode: &Episode| Stretch::new(episode, 0..episode.len(), &units, &unshifted);
    feedback::origins(&episodes.iter().map(stretch).collect::<Vec<_>>())
}

/// What a model's errors one step ahead say about one state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResidualCheck {
    /// Earlier inputs explain part of the errors, so the model misses some of their effect.
    pub follows_inputs: bool,
    /// The errors alternate as sensor noise makes them, and that noise is large against the state's
    /// changes. A fit by one-step least squares then makes the plant too fast and too weak.
    pub shows_sensor_noise: bool,
}

/// Checks the errors of `model` one step ahead over `episodes`, state by state.
pub fn residual_checks(model: &Model, episodes: &[Episode]) -> Result<Vec<ResidualCheck>, Error> {
    let structure = model.structure();
    let mut checks = vec![ResidualCheck::default(); structure.state_dim()];
    if structure.state_dim() + structure.input_dim() > MAX_COLUMNS {
        return Ok(checks);
    }

    let mut episodes = first_rows(episodes);
    if model.state_space().is_none() {
        episodes = episodes.iter().flat_map(Episode::complete_parts).collect();
    }
    let warmup = model.warmup();
    episodes.retain(|episode| episode.len() > warmup + 1);
    if episodes.is_empty() {
        return Ok(checks);
    }

    // The errors take the place of the outputs, beside the same inputs.
    let units = Units::of(&Survey::new(&episodes)?);
    let unshifted = vec![0; structure.input_dim()];
    let mut measured = Vec::new();
    let mut errors = Vec::new();
    for episode in &episodes {
        let predicted = model.predict(episode, warmup, Some(1))?.states;
        let stretch = Stretch::new(episode, warmup..episode.len(), &units, &unshifted);
        let error = |i: usize, k: usize| match episode.reading(warmup + k, i) {
            Some(reading) => (reading - predicted[warmup + k][i]) / units.outputs.scale()[i],
            None => 0.0,
        };
        errors.push(Stretch {
            outputs: Mat::from_fn(checks.len(), stretch.len(), error),
            ..stretch.clone()
        });
        measured.push(stretch);
    }

    let follows_inputs = follows_earlier_inputs(&errors)?;
    for (i, check) in checks.iter_mut().enumerate() {
        let sums = Sums::of(i, &errors, &measured);
        if sums.pairs < LEAST_PAIRS || sums.squares <= NEGLIGIBLE.powi(2) * sums.pairs as f64 {
            continue;
        }

        // Noise v makes the error of a slow state about vₖ − vₖ₋₁, so the mean product of
        // successive errors is minus its variance.
        let noise = -sums.successive;
        check.follows_inputs = follows_inputs[i];
        check.shows_sensor_noise = sums.successive < ALTERNATING * sums.squares
            && 2.0 * noise > BIASING_SHARE * sums.squared_changes;
    }
    Ok(checks)
}

/// Sums over the pairs of successive rows, for one state.
#[derive(Default)]
struct Sums {
    pairs: usize,
    /// Of its errors.
    squares: f64,
    successive: f64,
    /// Of the state itself.
    squared_changes: f64,
}

impl Sums {
    fn of(state: usize, errors: &[Stretch], measured: &[Stretch]) -> Self {
        let mut sums = Self::default();
        for (errors, measured) in errors.iter().zip(measured) {
            let errors = errors.outputs.row(state);
            let values = measured.outputs.row(state);
            for k in 1..errors.ncols() {
                let change = values[k] - values[k - 1];
                if !change.is_nan() {
                    sums.pairs += 1;
                    sums.squares += errors[k] * errors[k];
                    sums.successive += errors[k] * errors[k - 1];
                    sums.squared_changes += change * change;
                }
            }
        }
        sums
    }
}

fn first_rows(episodes: &[Episode]) -> Vec<Episode> {
    let mut kept = Vec::new();
    let mut room = MAX_ROWS;
    for episode in episodes {
        if room == 0 {
            break;
        }
        kept.push(episode.slice(0..room));
        room = room.saturating_sub(episode.len());
    }
    kept
}
