//! How far a fitted model moves each state in a step, and how far off that may be.
//!
//! Drifts are measured in typical steps: the median of how far a state moves, over the range of the
//! data.

use faer::Mat;
use liftline_dynamics::{InputRoles, Sampler, Series};
use liftline_estimation::LinearSystem;

use super::{AtRest, Surroundings};
use crate::Model;

/// The number of points in the range of the data at which steps are measured.
const PROBES: usize = 63;
/// A drift of up to this many times the error of the fit can be put down to that error.
const DRIFT_PER_ERROR: f64 = 3.0;
/// The median drift of a model that is nearly still.
const NEARLY_STILL: f64 = 0.4;
/// An error under this share of a state's range is the rounding of the fit.
const EXACT: f64 = 1e-7;

#[derive(Clone, Debug)]
pub(super) struct Accuracy {
    /// States all over the range of the data.
    probes: Series,
    typical_step: Vec<f64>,
    /// A bound on the typical error of one step.
    error: Vec<f64>,
    /// Whether the model reproduces its data up to rounding.
    pub(super) is_exact: bool,
}

impl Accuracy {
    /// `None` if the model has hidden states, was not fitted, or cannot be evaluated over the range
    /// of its data.
    pub(super) fn of(model: &Model) -> Option<Self> {
        let metadata = model.metadata();
        let states = metadata.state_range.as_ref()?;
        let inputs = metadata.input_range.as_ref()?;
        if model.state_space().is_some() {
            return None;
        }

        // The size of a residual of the features. Two of the losses are that already, not its
        // square.
        let fit = metadata.fit.as_ref()?;
        let residual = if matches!(fit.loss_name.as_str(), "l1" | "linf") {
            fit.loss
        } else {
            fit.loss.max(0.0).sqrt()
        };

        // The sampler only spreads the points, so its system is a blank.
        let n = states.dim();
        let blank = Mat::zeros(n, n + inputs.dim());
        let blank = LinearSystem::new(blank.subcols(0, n), blank.get(.., n..)).ok()?;
        let sampler = Sampler::sobol(states.clone(), 0).with_inputs(inputs.clone());
        let points = sampler.transitions(&blank, PROBES).ok()?;

        let roles = InputRoles::all_chosen(inputs.dim());
        let mut surroundings = Surroundings::of(model, 0, roles).ok()?;
        let mut at_rest = AtRest::of(model, &mut surroundings);
        let mut steps = vec![[0.0; PROBES]; n];
        for (k, state) in points.states().iter().enumerate() {
            let next = at_rest.step(state, &points.inputs()[k]).ok()?;
            for i in 0..n {
                steps[i][k] = (next[i] - state[i]).abs();
            }
        }

        let error_of = |i: usize| model.decoder().matrix().row(i).norm_l2() * residual;
        let error: Vec<f64> = (0..n).map(error_of).collect();
        let is_rounding = |(error, (low, high)): (&f64, (f64, f64))| *error <= EXACT * (high - low);
        Some(Self {
            probes: points.states().clone(),
            typical_step: steps.into_iter().map(median).collect(),
            is_exact: error.iter().zip(states.ranges()).all(is_rounding),
            error,
        })
    }

    /// For each state, the drift that the error of the fit explains, up to a typical step.
    pub(super) fn allowed_drift(&self) -> Vec<f64> {
        let pairs = self.typical_step.iter().zip(&self.error);
        pairs
            .map(|(step, error)| step.min(DRIFT_PER_ERROR * error))
            .collect()
    }

    /// The most that any state moves under `input`, in typical steps; infinite if the step fails.
    pub(super) fn drift(&self, system: &mut AtRest<'_>, state: &[f64], input: &[f64]) -> f64 {
        let Ok(next) = system.step(state, input) else {
            return f64::INFINITY;
        };
        let moving = (0..next.len()).filter(|&i| self.typical_step[i] > 0.0);
        let drifts = moving.map(|i| (next[i] - state[i]).abs() / self.typical_step[i]);
        drifts.fold(0.0, f64::max)
    }

    /// Whether `input` holds the model nearly still all over the range of its data.
    pub(super) fn is_nearly_still(&self, system: &mut AtRest<'_>, input: &[f64]) -> bool {
        let drifts = std::array::from_fn(|k| self.drift(system, &self.probes[k], input));
        median(drifts) <= NEARLY_STILL
    }
}

fn median(mut values: [f64; PROBES]) -> f64 {
    *values.select_nth_unstable_by(PROBES / 2, f64::total_cmp).1
}
