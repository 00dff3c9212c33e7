//! Runs under inputs that the log never had: amplified ones, and ones that are held at its ends.
//!
//! There are no measurements to score these against. But a model that runs away where a plain
//! linear one stays near has learnt something that is not the plant's, and validation cannot see
//! it.

use liftline_dynamics::{Episode, Series};
use liftline_features::Delays;
use liftline_models::Model;

use super::folds::Folds;
use crate::Error;
use crate::design::{Design, Family};

/// The factors by which the inputs' swings about their mean are amplified.
const AMPLIFICATIONS: [f64; 2] = [1.5, 2.0];
/// The rows of a probe, at most.
const ROWS: usize = 400;
/// The delays of the linear model that the others are measured by.
const REFERENCE_DELAYS: usize = 4;
/// A model has run away if it goes this many times as far as that model, and as the data, does.
const RUNAWAY: f64 = 4.0;
/// Under the log's own inputs the data shows how far the plant went, and this many times is enough.
const FREE_RUNAWAY: f64 = 2.0;

pub(super) struct Probes {
    probes: Vec<Probe>,
    warmup: usize,
    /// The mean of each state, from which reaches count.
    centre: Vec<f64>,
    /// How far each state may go under the log's own inputs, if validation runs only a few steps.
    free_run_limits: Option<Vec<f64>>,
}

struct Probe {
    episode: Episode,
    /// How far each state may go.
    limits: Vec<f64>,
}

impl Probes {
    /// The probes of a plant that allows free runs. Any other is only run free.
    pub(super) fn new(folds: &Folds, horizon: Option<usize>) -> Result<Self, Error> {
        let survey = &folds.survey;
        let mut probes = Self {
            probes: Vec::new(),
            warmup: folds.warmup,
            centre: survey.state_spread.centre().to_vec(),
            free_run_limits: None,
        };
        let mut of_data = Vec::new();
        for (i, (lower, upper)) in survey.state_range.ranges().enumerate() {
            let reach = f64::max(upper - probes.centre[i], probes.centre[i] - lower);
            of_data.push(reach.max(survey.state_spread.scale()[i]));
        }

        // One step ahead is scored where a bounded model would be the controller's, not the
        // plant's.
        if horizon.is_some_and(|steps| steps > 1) {
            probes.free_run_limits =
                Some(of_data.iter().map(|reach| FREE_RUNAWAY * reach).collect());
        }

        let longest = folds
            .blocks(0)
            .iter()
            .rev()
            .max_by_key(|block| block.len().min(ROWS));
        let has_inputs = survey.dimensions().inputs > 0;
        let Some(block) =
            longest.filter(|_| horizon.is_none() && folds.is_sequential() && has_inputs)
        else {
            return Ok(probes);
        };

        let mut design = Design::new(Family::Linear);
        design.angles = folds.angles.clone();
        design.delays = Delays::new(REFERENCE_DELAYS.min(folds.max_delays));
        let Ok(reference) = design.fit_one_step(&folds.episodes) else {
            return Ok(probes);
        };

        let mean = survey.input_spread.centre();
        let range = &survey.input_range;
        let mut changes: Vec<Box<dyn Fn(usize, f64) -> f64>> = Vec::new();
        for factor in AMPLIFICATIONS {
            changes.push(Box::new(move |l, u| mean[l] + factor * (u - mean[l])));
        }
        changes.push(Box::new(|l, _| range.lower()[l]));
        changes.push(Box::new(|l, _| range.upper()[l]));

        for change in changes {
            let episode = with_inputs(&block.slice(0..ROWS), folds.warmup, &*change)?;
            let Some(mut limits) = probes.reach(&reference.model, &episode) else {
                continue;
            };
            for (limit, of_data) in limits.iter_mut().zip(&of_data) {
                *limit = RUNAWAY * limit.max(*of_data);
            }
            probes.probes.push(Probe { episode, limits });
        }
        Ok(probes)
    }

    /// The number of probes in which `model` runs away. Its clamp, if it has one, must be far off.
    pub(super) fn failed_by(&self, model: &Model) -> usize {
        let fails = |probe: &&Probe| self.exceeds(model, &probe.episode, &probe.limits);
        self.probes.iter().filter(fails).count()
    }

    /// Whether `model` leaves the data in a free run over the longest of the `held_out` blocks,
    /// which a score of short runs cannot show. Its clamp, if it has one, must be far off.
    pub(super) fn is_unbounded(&self, model: &Model, held_out: &[Episode]) -> bool {
        let longest = held_out.iter().max_by_key(|block| block.len());
        match (&self.free_run_limits, longest) {
            (Some(limits), Some(block)) => self.exceeds(model, &block.slice(0..ROWS), limits),
            _ => false,
        }
    }

    fn exceeds(&self, model: &Model, episode: &Episode, limits: &[f64]) -> bool {
        let Some(reach) = self.reach(model, episode) else {
            return true;
        };
        reach.iter().zip(limits).any(|(reach, limit)| reach > limit)
    }

    /// How far `model` takes each state from its mean; `None` if it diverges.
    fn reach(&self, model: &Model, episode: &Episode) -> Option<Vec<f64>> {
        let warmup = self.warmup.max(model.warmup());
        let prediction = model.predict(episode, warmup, None).ok()?;
        let mut reach = vec![0.0; self.centre.len()];
        for state in prediction.states.iter() {
            for (i, furthest) in reach.iter_mut().enumerate() {
                *furthest = f64::max(*furthest, (state[i] - self.centre[i]).abs());
            }
        }
        Some(reach)
    }
}

/// `block` with each input `l` changed to `change(l, value)` after the warm-up.
fn with_inputs(
    block: &Episode,
    warmup: usize,
    change: &dyn Fn(usize, f64) -> f64,
) -> Result<Episode, Error> {
    let mut inputs: Series = block.inputs().slice(0..warmup);
    for input in block.inputs().iter().skip(warmup) {
        let changed = input.iter().enumerate().map(|(l, &value)| change(l, value));
        inputs.push(&changed.collect::<Vec<_>>())?;
    }
    Ok(Episode::new(block.states().clone(), inputs)?)
}
