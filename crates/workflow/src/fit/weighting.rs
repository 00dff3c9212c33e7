//! Weights on the steps of a log, from a column and from forgetting.
//!
//! The step from row `k` to row `k + 1` has the weight `wₖ λᵃ`: the entry of the column, times the
//! forgetting factor to the power of the number `a` of steps that come after it. Steps without
//! weight are cut out of the episodes, so that nothing later on can see their rows.

use liftline_dynamics::{Episode, Series, check};
use liftline_features::Delays;

use crate::Error;

/// A step with `λᵃ` under this is forgotten. All such steps together hold this share of the weight.
const FORGOTTEN: f64 = 1e-6;
/// A step with `λᵃ` under this is still fitted, but is too faint for the scalings, the ranges and
/// the search, in which all rows count alike.
const FAINT: f64 = 1e-3;

/// A log with weights on its steps.
#[derive(Clone, Debug)]
pub(super) struct Weighted {
    /// The stretches whose steps have weight.
    pub(super) episodes: Vec<Episode>,
    /// One weight for each of their transitions, once they are embedded.
    pub(super) weights: Vec<f64>,
    /// The stretches that hold nearly all of the weight.
    pub(super) prominent: Vec<Episode>,
}

/// The two factors of the weight of one step.
#[derive(Clone, Copy)]
struct StepWeight {
    column: f64,
    memory: f64,
}

impl Weighted {
    /// With `has_column`, the last input of `episodes` is the column of weights.
    pub(super) fn new(
        episodes: &[Episode],
        has_column: bool,
        forget: Option<f64>,
        delays: Delays,
    ) -> Result<Self, Error> {
        let history = delays.rows() - 1;
        let fitted_steps = |episode: &Episode| episode.len().saturating_sub(history + 1);
        let mut steps_after: usize = episodes.iter().map(fitted_steps).sum();

        let mut weighted = Self {
            episodes: Vec::new(),
            weights: Vec::new(),
            prominent: Vec::new(),
        };
        for episode in episodes {
            steps_after -= fitted_steps(episode);
            let (episode, column) = if has_column {
                split_off_column(episode)?
            } else {
                (episode.clone(), vec![1.0; episode.len()])
            };

            let step_count = episode.len().saturating_sub(1);
            let weight_of = |k: usize| {
                let age = steps_after + (step_count - 1 - k);
                StepWeight {
                    column: column[k],
                    memory: forget.map_or(1.0, |factor| factor.powf(age as f64)),
                }
            };
            let steps: Vec<StepWeight> = (0..step_count).map(weight_of).collect();
            weighted.add(&episode, &steps, delays)?;
        }

        if weighted.episodes.is_empty() && has_column {
            return Err(Error::NoWeight);
        }
        if weighted.prominent.is_empty() {
            weighted.prominent.clone_from(&weighted.episodes);
        }
        Ok(weighted)
    }

    fn add(
        &mut self,
        episode: &Episode,
        steps: &[StepWeight],
        delays: Delays,
    ) -> Result<(), Error> {
        let history = delays.rows() - 1;

        for run in runs_above(steps, FORGOTTEN, history) {
            // The first steps of a stretch only serve as history.
            let fitted = steps[run.clone()].iter().skip(history);
            self.weights
                .extend(fitted.map(|step| step.column * step.memory));
            self.episodes.push(stretch(episode, run, delays)?);
        }

        for run in runs_above(steps, FAINT, history) {
            self.prominent.push(stretch(episode, run, delays)?);
        }
        Ok(())
    }
}

/// The runs of consecutive steps that have weight and at least this `memory`. A run too short to
/// hold more than `history` gives no transition, and is left out.
fn runs_above(steps: &[StepWeight], memory: f64, history: usize) -> Vec<std::ops::Range<usize>> {
    let counts = |step: &StepWeight| step.column > 0.0 && step.memory >= memory;

    let mut runs = Vec::new();
    let mut start = 0;
    for run in steps.chunk_by(|a, b| counts(a) == counts(b)) {
        if counts(&run[0]) && run.len() > history {
            runs.push(start..start + run.len());
        }
        start += run.len();
    }
    runs
}

/// The rows that these steps lead through.
fn stretch(
    episode: &Episode,
    steps: std::ops::Range<usize>,
    delays: Delays,
) -> Result<Episode, Error> {
    let rows = episode.slice(steps.start..steps.end + 1);
    if delays.feedthrough() {
        return Ok(rows);
    }

    // The last row's input belongs to the next step, which has no weight. Repeat the one before.
    let mut inputs = episode.inputs().slice(steps.clone());
    inputs.push(&episode.inputs()[steps.end - 1])?;
    Ok(Episode::new(rows.states().clone(), inputs)?)
}

/// The episode without its last input, and that input.
fn split_off_column(episode: &Episode) -> Result<(Episode, Vec<f64>), Error> {
    let input_dim = episode.inputs().dim() - 1;
    let rows = episode.inputs().iter();

    let column: Vec<f64> = rows.clone().map(|row| row[input_dim]).collect();
    for &weight in &column {
        check::non_negative("a weight", weight)?;
    }

    let inputs = Series::from_samples(input_dim, rows.map(|row| &row[..input_dim]))?;
    Ok((Episode::new(episode.states().clone(), inputs)?, column))
}
