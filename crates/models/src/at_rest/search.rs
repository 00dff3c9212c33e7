//! The nearest rest of a model that is known only to the accuracy of its fit.
//!
//! A plant such as a unicycle rests anywhere. Its fitted model drifts a little everywhere, and
//! rests exactly only where its errors happen to cancel, which may be far from the target. So if
//! the exact rest misses, the target itself counts as a rest where its drift is within the error of
//! the fit, and either
//!
//! - that drift is slight, and the exact rest is too far away to be its cause; or
//! - the input that holds the target holds the model nearly still all over the range of its data.
//!
//! Drifts are measured in typical steps: the median of how far a state moves, over that range.

use faer::Mat;
use liftline_dynamics::{
    self as dynamics, Bounds, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost,
    RestConditions, RestConstraint, Sampler, Series, check,
};

use crate::Model;

/// The number of points in the range of the data at which steps are measured.
const PROBES: usize = 63;
/// A drift of up to this many times the error of the fit can be put down to that error.
const DRIFT_PER_ERROR: f64 = 3.0;
/// Drifts, in typical steps: a slight one, and the median of a model that is nearly still.
const SLIGHT: f64 = 0.1;
const NEARLY_STILL: f64 = 0.4;
/// A state that is pulled towards a rest takes its typical step about a quarter of its range away.
/// A rest that is this many ranges away for each typical step of drift is not what pulls it.
const TOO_FAR_FOR_ITS_PULL: f64 = 2.0;
/// Shares of a state's range: within which it is at its target, and near it.
const ON_TARGET: f64 = 1e-6;
const NEAR_TARGET: f64 = 1e-2;
/// An error under this share of a state's range is the rounding of the fit.
const EXACT: f64 = 1e-7;
/// The range of a hidden state is about this many of its standard deviations wide.
const DEVIATIONS_PER_WIDTH: f64 = 4.0;

/// The search for a model's equilibrium, informed by its data. The default knows of no data.
#[derive(Clone, Debug, Default)]
pub struct RestSearch {
    /// The widths of the ranges of the states and then of the inputs.
    widths: Option<Vec<f64>>,
    accuracy: Option<Accuracy>,
    /// The number of hidden states, which follow the measured ones.
    hidden: usize,
}

/// How far a fitted model moves each state in a step, and how far off that may be.
#[derive(Clone, Debug)]
struct Accuracy {
    /// States all over the range of the data.
    probes: Series,
    typical_step: Vec<f64>,
    /// A bound on the typical error of one step.
    error: Vec<f64>,
}

impl RestSearch {
    /// The search for `model`.
    pub fn of(model: &Model) -> Self {
        let metadata = model.metadata();
        let mut search = Self {
            hidden: model.structure().hidden_dim(),
            ..Self::default()
        };
        let (Some(states), Some(inputs)) = (&metadata.state_range, &metadata.input_range) else {
            return search;
        };

        let width = |(low, high): (f64, f64)| high - low;
        let mut widths: Vec<f64> = states.ranges().map(width).collect();
        match model.state_space() {
            Some(system) => {
                let deviations = &system.spread().deviations()[states.dim()..];
                widths.extend(deviations.iter().map(|d| DEVIATIONS_PER_WIDTH * d));
            }
            None => search.accuracy = Accuracy::of(model, states, inputs),
        }
        widths.extend(inputs.ranges().map(width));
        search.widths = Some(widths);
        search
    }

    /// Whether the model reproduces its data up to rounding, so that even its small effects are
    /// real.
    pub fn is_exact_fit(&self) -> bool {
        let (Some(widths), Some(accuracy)) = (&self.widths, &self.accuracy) else {
            return false;
        };
        accuracy
            .error
            .iter()
            .zip(widths)
            .all(|(error, width)| *error <= EXACT * width)
    }

    /// [`Equilibrium::nearest`] within `constraints`, for the model as an
    /// [`AtRest`](super::AtRest).
    ///
    /// The cost, the constraints and the result leave out any hidden states.
    pub fn nearest(
        &self,
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
        constraints: &[RestConstraint],
    ) -> Result<Equilibrium, dynamics::Error> {
        if self.hidden > 0 {
            return self.nearest_with_hidden(system, cost, limits, constraints);
        }

        let mut conditions = RestConditions {
            widths: self.widths.as_deref(),
            drift: None,
            constraints,
        };
        let exact = Equilibrium::nearest_under(system, cost, limits, conditions);
        let (Some(widths), Some(accuracy)) = (&self.widths, &self.accuracy) else {
            return exact;
        };

        // How far a rest is from the target: the most of any weighted state, as a share of its
        // range.
        let miss = |rest: &Equilibrium| {
            let weighted = (0..rest.state.len()).filter(|&i| cost.q()[(i, i)] > 0.0);
            let shares = weighted.map(|i| (rest.state[i] - cost.target()[i]).abs() / widths[i]);
            shares.fold(0.0, f64::max)
        };
        let exact_miss = match &exact {
            Ok(rest) if rest.status.is_converged() => miss(rest),
            _ => f64::INFINITY,
        };
        if exact_miss <= ON_TARGET {
            return exact;
        }

        // Try again, with the drift that the error of the fit allows.
        let allowed = accuracy.allowed_drift();
        conditions.drift = Some(&allowed);
        let rest = match Equilibrium::nearest_under(system, cost, limits, conditions) {
            Ok(rest) if rest.status.is_converged() && miss(&rest) <= ON_TARGET => rest,
            _ => return exact,
        };

        let drift = accuracy.drift(system, &rest.state, &rest.input);
        let is_unexplained = drift <= SLIGHT && exact_miss > TOO_FAR_FOR_ITS_PULL * drift;
        if is_unexplained
            || exact_miss > NEAR_TARGET && accuracy.is_nearly_still(system, &rest.input)
        {
            Ok(rest)
        } else {
            exact
        }
    }

    /// The search over `[y; x]`, in which `x` has no weight and no constraint.
    fn nearest_with_hidden(
        &self,
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
        constraints: &[RestConstraint],
    ) -> Result<Equilibrium, dynamics::Error> {
        let dim = system.state_dim();
        let outputs = dim - self.hidden;
        check::size("the state weight Q", outputs, cost.q().nrows())?;
        let zeros = vec![0.0; self.hidden];

        let mut weight = Mat::zeros(dim, dim);
        weight.get_mut(..outputs, ..outputs).copy_from(cost.q());
        let cost = QuadraticCost::new(weight.as_ref(), cost.r())?
            .with_target(&[cost.target(), &zeros].concat())?
            .with_input_target(cost.input_target())?;

        let mut constraints = constraints.to_vec();
        for constraint in &mut constraints {
            let (on_outputs, on_inputs) = constraint.normal.split_at(outputs);
            constraint.normal = [on_outputs, &zeros, on_inputs].concat();
        }

        let conditions = RestConditions {
            widths: self.widths.as_deref(),
            drift: None,
            constraints: &constraints,
        };
        let mut rest = Equilibrium::nearest_under(system, &cost, limits, conditions)?;
        rest.state.truncate(outputs);
        Ok(rest)
    }
}

impl Accuracy {
    /// `None` if the model was not fitted, or cannot be evaluated over the range of its data.
    fn of(model: &Model, states: &Bounds, inputs: &Bounds) -> Option<Self> {
        // The size of a residual of the features. Two of the losses are that already, not its
        // square.
        let fit = model.metadata().fit.as_ref()?;
        let residual = if matches!(fit.loss_name.as_str(), "l1" | "linf") {
            fit.loss
        } else {
            fit.loss.max(0.0).sqrt()
        };

        let no_disturbance = vec![0.0; states.dim()];
        let probes = Sampler::sobol(states.clone(), 0)
            .with_inputs(inputs.clone())
            .transitions(&model.at_rest(&no_disturbance), PROBES)
            .ok()?;

        let mut typical_step = Vec::new();
        let mut error = Vec::new();
        for i in 0..states.dim() {
            let pairs = probes.states().iter().zip(probes.next().iter());
            typical_step.push(median(pairs.map(|(x, next)| (next[i] - x[i]).abs())));
            error.push(model.decoder().matrix().row(i).norm_l2() * residual);
        }
        Some(Self {
            probes: probes.states().clone(),
            typical_step,
            error,
        })
    }

    /// For each state, the drift that the error of the fit explains, up to a typical step.
    fn allowed_drift(&self) -> Vec<f64> {
        let pairs = self.typical_step.iter().zip(&self.error);
        pairs
            .map(|(step, error)| step.min(DRIFT_PER_ERROR * error))
            .collect()
    }

    /// The most that any state moves under `input`, in typical steps; infinite if the step fails.
    fn drift(&self, system: &impl DiscreteSystem, state: &[f64], input: &[f64]) -> f64 {
        let Ok(next) = system.step(state, input) else {
            return f64::INFINITY;
        };
        let moving = (0..next.len()).filter(|&i| self.typical_step[i] > 0.0);
        let drifts = moving.map(|i| (next[i] - state[i]).abs() / self.typical_step[i]);
        drifts.fold(0.0, f64::max)
    }

    fn is_nearly_still(&self, system: &impl DiscreteSystem, input: &[f64]) -> bool {
        let drifts = self
            .probes
            .iter()
            .map(|state| self.drift(system, state, input));
        median(drifts) <= NEARLY_STILL
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
