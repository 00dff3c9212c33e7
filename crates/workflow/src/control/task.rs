//! The control problem that a request poses on a model, with every default filled in.

use std::time::Duration;

use liftline_dynamics::{Bounds, InputLimits, InputRoles, Levels, QuadraticCost, check};
use liftline_models::Model;

use super::limits;
use super::request::{DEFAULT_OFFSET_GAIN, OffsetFree, Weights};
use crate::{ControlRequest, Error, Names, columns, values};

const DEFAULT_STATE_WEIGHT: f64 = 1.0;
const DEFAULT_INPUT_WEIGHT: f64 = 0.5;

/// The cost, the limits and the estimator of a controller. Its inputs are the chosen ones.
pub(super) struct Task {
    pub(super) roles: InputRoles,
    /// The cost as the user states it, by which runs are scored.
    pub(super) stated_cost: QuadraticCost,
    /// The cost that the controller starts from: its input target lies within the model's data.
    pub(super) cost: QuadraticCost,
    pub(super) change_weights: Vec<f64>,
    pub(super) limits: InputLimits,
    pub(super) levels: Levels,
    /// The range of the inputs in the model's data, and whether it closes their open sides.
    pub(super) input_range: Option<Bounds>,
    pub(super) is_confined: bool,
    pub(super) state_bounds: Option<Bounds>,
    pub(super) first_input: Vec<f64>,
    pub(super) estimator: Estimator,
    pub(super) time_limit: Option<Duration>,
}

/// What stands between the readings and the plan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Estimator {
    /// Nothing, but for the filter that hidden states always have.
    None,
    Filter,
    /// A filter that also estimates a load.
    Load {
        drift: f64,
    },
    /// A disturbance that follows the errors of predictions at a fixed gain.
    Gain(f64),
}

impl Task {
    pub(super) fn new(model: &Model, request: &ControlRequest) -> Result<Self, Error> {
        let states = model.structure().state_dim();
        let measured = columns::find("measured", &request.measured, &Names::of(model).inputs)?;
        let roles = InputRoles::new(model.structure().input_dim(), &measured)?;
        let inputs = roles.chosen().len();
        if inputs == 0 {
            return Err(Error::NothingToControl);
        }

        let spreads = model.spreads()?;
        let input_spreads = roles.chosen_of(spreads.inputs.scale());
        let q = weights(
            "q",
            &request.q,
            spreads.states.scale(),
            DEFAULT_STATE_WEIGHT,
        )?;
        let r = weights("r", &request.r, &input_spreads, DEFAULT_INPUT_WEIGHT)?;
        let target = values::each("target", &request.target, states, 0.0)?;
        let stated_cost = QuadraticCost::diagonal(&q, &r)?.with_target(&target)?;

        let input_range = model.metadata().input_range.as_ref();
        let input_range = input_range.map(|all| roles.chosen_range(all)).transpose()?;
        let familiar = familiar_input(input_range.as_ref(), inputs);
        let cost = if request.paper {
            stated_cost.clone()
        } else {
            stated_cost.clone().with_input_target(&familiar)?
        };
        let first_input = match request.u_start.as_slice() {
            [] => familiar,
            given => values::each("u_start", given, inputs, 0.0)?,
        };

        let levels = limits::levels(request, inputs)?;
        let confining = (input_range.as_ref()).filter(|_| limits::is_confined(model, request));
        let bounds = &["x_min", "x_max"];
        Ok(Self {
            change_weights: values::each("r_delta", &request.r_delta, inputs, 0.0)?,
            limits: limits::of_inputs(request, inputs, &levels, confining)?,
            is_confined: confining.is_some(),
            state_bounds: limits::between(bounds, &request.x_min, &request.x_max, states)?,
            estimator: estimator(model, request)?,
            time_limit: request.time_limit.map(duration).transpose()?,
            roles,
            stated_cost,
            cost,
            levels,
            input_range,
            first_input,
        })
    }
}

/// One weight for each of the columns with these `spreads`.
fn weights(
    setting: &'static str,
    given: &Weights,
    spreads: &[f64],
    default: f64,
) -> Result<Vec<f64>, Error> {
    match given {
        Weights::Auto => Ok(spreads.iter().map(|s| default / (s * s)).collect()),
        Weights::Given(values) => values::each(setting, values, spreads.len(), default),
    }
}

/// The input nearest to zero that the model has seen. It may know nothing of zero itself.
fn familiar_input(range: Option<&Bounds>, inputs: usize) -> Vec<f64> {
    match range {
        Some(range) => (range.ranges())
            .map(|(lower, upper)| 0f64.clamp(lower, upper))
            .collect(),
        None => vec![0.0; inputs],
    }
}

fn estimator(model: &Model, request: &ControlRequest) -> Result<Estimator, Error> {
    if request.drift.is_some() && request.offset_free != Some(OffsetFree::Estimated) {
        return Err(Error::DriftWithoutLoad);
    }

    Ok(match request.offset_free {
        Some(OffsetFree::Estimated) if model.allows_filter() => Estimator::Load {
            drift: request.drift.unwrap_or(1.0),
        },
        Some(OffsetFree::Estimated) => Estimator::Gain(DEFAULT_OFFSET_GAIN),
        Some(OffsetFree::Gain(gain)) => Estimator::Gain(gain),
        None if model.gains_by_filter() && !request.paper => Estimator::Filter,
        None => Estimator::None,
    })
}

fn duration(seconds: f64) -> Result<Duration, Error> {
    check::positive("the time limit", seconds)?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
