//! What is doubtful about a task, and what was assumed, before its first step.

use liftline_dynamics::faer::{Col, Mat};
use liftline_dynamics::{DiscreteSystem, Status};
use liftline_models::{EquilibriumSearch, EquilibriumTask, Model};

use super::request::Terminal;
use super::task::{Estimator, Task};
use crate::{ControlRequest, Error, Method, Notice, angles};

/// A rest that is off its target by more than this share of the state's range misses it.
const TARGET_TOLERANCE: f64 = 0.02;
/// Feedback removes about this share of an error, or less, if an input that is held for the whole
/// horizon moves the states by this share of its own cost.
const WEAK_FEEDBACK: f64 = 0.01;
/// The steps that stand for an endless horizon.
const LONG_RUN: usize = 1000;
/// A response has not begun while it is under this share of what it is once every delay has passed.
const NOT_BEGUN: f64 = 0.05;
/// Responses are followed only as far as this many products allow.
const MAX_WORK: usize = 1 << 28;

pub(super) fn of_the_task(model: &Model, request: &ControlRequest, task: &Task) -> Vec<Notice> {
    let mut notices = Vec::new();
    let target = task.cost.target();

    if angles::state_range(model, 0.0).is_some_and(|range| !range.contains(target)) {
        let target = target.to_vec();
        notices.push(Notice::TargetOutsideRange { target });
    }
    if task.is_confined {
        notices.push(Notice::InputsKeptToData);
    }
    if request.drift.is_some() && !matches!(task.estimator, Estimator::Load { .. }) {
        notices.push(Notice::DriftUnused);
    }

    let rest = Rest::nearest(model, task).ok();
    let responses = (rest.as_ref()).and_then(|rest| Responses::at(rest, model, task).ok());
    let horizon = request.horizon;
    let is_endless = request.method == Method::Policy || request.terminal == Terminal::Lqr;
    let dead_time = longest_dead_time(model, task, responses.as_ref(), horizon);
    if !is_endless && dead_time >= horizon {
        notices.push(Notice::HorizonWithinDeadTime { horizon, dead_time });
    } else if let Some(responses) = &responses {
        let steps = if is_endless { LONG_RUN } else { horizon };
        // A dead time that takes up much of the horizon is no fault of the weights.
        if let Some(share) = responses.feedback(task, steps.saturating_add(dead_time))
            && share < WEAK_FEEDBACK
        {
            notices.push(Notice::WeakFeedback { share });
        }
    }

    if let Some(rest) = rest.filter(|rest| !request.paper && rest.misses_target(model, task)) {
        let rest = rest.state[..target.len()].to_vec();
        notices.push(Notice::TargetNotHeld { rest });
    }
    notices
}

/// The longest dead time of a chosen input. A model on delays has one only if it matters.
fn longest_dead_time(
    model: &Model,
    task: &Task,
    responses: Option<&Responses>,
    horizon: usize,
) -> usize {
    let chosen = task.roles.chosen();
    if let Some(system) = model.state_space() {
        let dead_times = chosen.iter().map(|&l| system.dead_times()[l]);
        return dead_times.max().unwrap_or(0);
    }

    let stored = model.structure().delays().stored_inputs();
    let Some(responses) = responses.filter(|_| stored >= horizon) else {
        return 0;
    };
    let dead_time = |l: usize| {
        let costs = responses.costs(task, l, stored + 1)?;
        let least = NOT_BEGUN * NOT_BEGUN * costs.iter().copied().fold(0.0, f64::max);
        costs.iter().position(|&cost| cost > least)
    };
    (0..chosen.len()).filter_map(dead_time).max().unwrap_or(0)
}

/// Where the model rests nearest to the target.
struct Rest {
    /// The measured and hidden states.
    state: Vec<f64>,
    /// All inputs, with the measured ones at their means.
    inputs: Vec<f64>,
    status: Status,
}

impl Rest {
    fn nearest(model: &Model, task: &Task) -> Result<Self, Error> {
        let rest_task = EquilibriumTask {
            cost: &task.cost,
            limits: &task.limits,
            roles: &task.roles,
            constraints: &[],
        };
        let mut search = EquilibriumSearch::of(model, false, rest_task)?;
        let status = search.nearest_of(model)?;

        let mut inputs = model.spreads()?.inputs.centre().to_vec();
        task.roles.join(search.input(), &[], &mut inputs);
        Ok(Self {
            state: search.state().to_vec(),
            inputs,
            status,
        })
    }

    fn misses_target(&self, model: &Model, task: &Task) -> bool {
        let Some(range) = &model.metadata().state_range else {
            return false;
        };
        let misses = |(i, (lower, upper)): (usize, (f64, f64))| {
            let is_weighed = task.cost.q()[(i, i)] > 0.0;
            let miss = (self.state[i] - task.cost.target()[i]).abs();
            is_weighed && miss > TARGET_TOLERANCE * (upper - lower)
        };
        self.status.is_converged() && range.ranges().enumerate().any(misses)
    }
}

/// The model linearised at a rest, as `[A B]` on its embedded state.
struct Responses(Mat<f64>);

impl Responses {
    fn at(rest: &Rest, model: &Model, task: &Task) -> Result<Self, Error> {
        let system = model.clone().with_saturation(None)?;
        let system = system.relifted();
        let dim = system.state_dim();
        let columns = dim + task.roles.input_dim();
        liftline_dynamics::check::within("the Jacobian", &[dim, columns, 16], MAX_WORK)?;

        let embedded = (model.structure().delays()).at_rest(&rest.state, &rest.inputs)?;
        let mut slopes = Mat::zeros(dim, columns);
        system.linearize_into(
            &embedded,
            &rest.inputs,
            &mut vec![0.0; dim],
            slopes.as_mut(),
        )?;
        Ok(Self(slopes))
    }

    /// The cost of the measured states in each of `steps`, after chosen input `l` steps up by 1.
    /// `None` if that is too much work.
    fn costs(&self, task: &Task, l: usize, steps: usize) -> Option<Vec<f64>> {
        let dim = self.0.nrows();
        if steps.saturating_mul(dim * dim) > MAX_WORK {
            return None;
        }
        let q = task.cost.q();
        let push = self.0.col(dim + task.roles.chosen()[l]);

        let mut state = Col::<f64>::zeros(dim);
        let mut costs = Vec::with_capacity(steps);
        for _ in 0..steps {
            state = self.0.subcols(0, dim) * &state + push;
            let measured = state.subrows(0, q.nrows());
            costs.push(measured.transpose() * q * measured);
        }
        Some(costs)
    }

    /// The largest cost that any input can cause within `steps`, as a share of its own.
    fn feedback(&self, task: &Task, steps: usize) -> Option<f64> {
        let mut strongest = 0.0f64;
        for l in 0..task.roles.chosen().len() {
            let own = task.cost.r()[(l, l)] + task.change_weights[l] / steps as f64;
            for cost in self.costs(task, l, steps)? {
                // An unstable plant overflows, and is anything but weakly controlled.
                let share = if cost.is_nan() { 1.0 } else { cost / own };
                strongest = strongest.max(share);
            }
        }
        Some(strongest)
    }
}
