//! The control problem that a request poses on a model, with every default filled in.

use liftline_dynamics::{Bounds, InputLimits, QuadraticCost};
use liftline_models::{Kind, Model};

use crate::{ControlRequest, Error, Method, Notice, values};

const DEFAULT_STATE_WEIGHT: f64 = 1.0;
const DEFAULT_INPUT_WEIGHT: f64 = 0.5;
/// A rest that is off its target by more than this share of the state's range misses it.
const TARGET_TOLERANCE: f64 = 0.02;

/// The cost and the limits of a controller.
pub(super) struct Task {
    /// The cost as the user states it, by which runs are scored.
    pub(super) stated_cost: QuadraticCost,
    /// The cost that the controller starts from: its input target lies within the model's data.
    pub(super) cost: QuadraticCost,
    pub(super) limits: InputLimits,
    pub(super) state_bounds: Option<Bounds>,
    pub(super) first_input: Vec<f64>,
}

impl Task {
    pub(super) fn new(model: &Model, request: &ControlRequest) -> Result<Self, Error> {
        let states = model.structure().state_dim();
        let inputs = model.structure().input_dim();
        if inputs == 0 {
            return Err(Error::NothingToControl);
        }

        let target = values::each("target", &request.target, states, 0.0)?;
        let q = values::each("q", &request.q, states, DEFAULT_STATE_WEIGHT)?;
        let r = values::each("r", &request.r, inputs, DEFAULT_INPUT_WEIGHT)?;
        let stated_cost = QuadraticCost::diagonal(&q, &r)?.with_target(&target)?;

        let familiar = familiar_input(model);
        let cost = if request.paper {
            stated_cost.clone()
        } else {
            stated_cost.clone().with_input_target(&familiar)?
        };
        let first_input = match request.u_start.as_slice() {
            [] => familiar,
            given => values::each("u_start", given, inputs, 0.0)?,
        };

        let state_bounds = between(&["x_min", "x_max"], &request.x_min, &request.x_max, states)?;
        Ok(Self {
            stated_cost,
            cost,
            limits: input_limits(model, request)?,
            state_bounds,
            first_input,
        })
    }

    /// What is doubtful about the task, and what was assumed.
    pub(super) fn notices(&self, model: &Model, request: &ControlRequest) -> Vec<Notice> {
        let mut notices = Vec::new();
        let target = self.cost.target();

        if let Some(range) = &model.metadata().state_range
            && !range.contains(target)
        {
            notices.push(Notice::TargetOutsideRange {
                target: target.to_vec(),
            });
        }
        if confining_range(model, request).is_some() {
            notices.push(Notice::InputsKeptToData);
        }
        if request.method == Method::Mpc
            && let Some(system) = model.state_space()
            && let Some(&dead_time) = system.dead_times().iter().max()
            && request.horizon <= dead_time
        {
            notices.push(Notice::HorizonWithinDeadTime {
                horizon: request.horizon,
                dead_time,
            });
        }
        if !request.paper
            && let Some(rest) = self.rest_off_target(model)
        {
            notices.push(Notice::TargetNotHeld { rest });
        }
        notices
    }

    /// The nearest rest of the model, if no admissible input holds it at the target.
    fn rest_off_target(&self, model: &Model) -> Option<Vec<f64>> {
        let range = model.metadata().state_range.as_ref()?;
        let rest = model.equilibrium(&self.cost, &self.limits).ok()?;

        let misses = |(i, (lower, upper)): (usize, (f64, f64))| {
            let is_weighed = self.cost.q()[(i, i)] > 0.0;
            let miss = (rest.state[i] - self.cost.target()[i]).abs();
            is_weighed && miss > TARGET_TOLERANCE * (upper - lower)
        };
        if rest.status.is_converged() && range.ranges().enumerate().any(misses) {
            Some(rest.state)
        } else {
            None
        }
    }
}

/// The input nearest to zero that the model has seen. It may know nothing of zero itself.
fn familiar_input(model: &Model) -> Vec<f64> {
    match &model.metadata().input_range {
        Some(range) => (range.ranges())
            .map(|(lower, upper)| 0f64.clamp(lower, upper))
            .collect(),
        None => vec![0.0; model.structure().input_dim()],
    }
}

fn input_limits(model: &Model, request: &ControlRequest) -> Result<InputLimits, Error> {
    let inputs = model.structure().input_dim();

    let rates = values::each("du_max", &request.du_max, inputs, f64::INFINITY)?;
    let limits = (InputLimits::default().with_rates(&rates)).map_err(|cause| {
        let settings = &["du_max"];
        Error::InvalidSettings { settings, cause }
    })?;

    let given = between(&["u_min", "u_max"], &request.u_min, &request.u_max, inputs)?;
    let limits = match given {
        Some(bounds) => limits.with_bounds(bounds),
        None => limits,
    };
    let Some(seen) = confining_range(model, request) else {
        return Ok(limits);
    };

    // An open side is closed at the end of the data, but never past the side that was given.
    let mut ends = Vec::with_capacity(inputs);
    for (l, (least_seen, most_seen)) in seen.ranges().enumerate() {
        let (given_lower, given_upper) = limits.range(l);
        let lower = match request.u_min.as_slice() {
            [] => least_seen.min(given_upper),
            _ => given_lower,
        };
        let upper = match request.u_max.as_slice() {
            [] => most_seen.max(given_lower),
            _ => given_upper,
        };
        ends.push((lower, upper));
    }
    Ok(limits.with_bounds(Bounds::new(&ends)?))
}

/// The range of the data's inputs, if MPC has to keep to it where the request gives no bound.
///
/// A model that is not affine in its inputs says nothing of those that it never saw.
fn confining_range<'a>(model: &'a Model, request: &ControlRequest) -> Option<&'a Bounds> {
    let structure = model.structure();
    let is_linear =
        model.kind() == Kind::Linear && structure.feature_dim() <= structure.embedded_dim() + 1;
    let lifts_inputs = structure.delays().stored_inputs() > 0 && !is_linear;
    let is_affine = match model.kind() {
        Kind::StateSpace => is_linear_state_space(model),
        kind => !kind.is_markov() && !lifts_inputs,
    };

    let has_open_side = request.u_min.is_empty() || request.u_max.is_empty();
    if request.method == Method::Mpc && has_open_side && !is_affine {
        model.metadata().input_range.as_ref()
    } else {
        None
    }
}

pub(super) fn is_linear_state_space(model: &Model) -> bool {
    (model.state_space()).is_some_and(|system| system.unit_count() == 0)
}

/// The box between a pair of settings, if either is given.
fn between(
    settings: &'static [&'static str; 2],
    lower: &[f64],
    upper: &[f64],
    dim: usize,
) -> Result<Option<Bounds>, Error> {
    if lower.is_empty() && upper.is_empty() {
        return Ok(None);
    }

    let lower = values::each(settings[0], lower, dim, f64::NEG_INFINITY)?;
    let upper = values::each(settings[1], upper, dim, f64::INFINITY)?;
    let ends: Vec<(f64, f64)> = lower.into_iter().zip(upper).collect();
    match Bounds::new(&ends) {
        Ok(bounds) => Ok(Some(bounds)),
        Err(cause) => Err(Error::InvalidSettings { settings, cause }),
    }
}
