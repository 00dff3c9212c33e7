//! The choice of controller for a model and a request.

use liftline_dynamics::{self as dynamics};
use liftline_feedback::Loop;
use liftline_mdp::{self as mdp, Mdp, Policy, PolicySettings, SolveSettings};
use liftline_models::{Model, Relifted};
use liftline_mpc::{self as mpc, Lifted, LiftedMpc, MpcSettings, NonlinearMpc, Plan};

use super::request::Terminal;
use super::task::{Estimator, Task};
use crate::{ControlRequest, Error, Notice};

/// Past this many states, delays included, a policy's grid has few knots along each.
const FINE_GRID_STATES: usize = 2;

/// One of the controllers of the crates below.
#[derive(Clone, Debug)]
pub(super) enum Law {
    /// A single quadratic program: the paper's, or that of a linear model.
    Frozen(Box<LiftedMpc>),
    /// MPC in the lifted space, linearised along its prediction.
    Relinearized(Box<NonlinearMpc<Lifted>>),
    /// MPC on the re-lifted model.
    Relifted(Box<NonlinearMpc<Relifted>>),
    Policy(Box<Policy>),
}

impl Law {
    pub(super) fn mpc(model: &Model, request: &ControlRequest, task: &Task) -> Result<Self, Error> {
        let is_chain = model.has_transition_matrix();
        if request.paper && request.relinearize {
            return Err(Error::Conflict {
                setting: "relinearize",
                with: "paper",
            });
        }
        if is_chain && (request.paper || request.relinearize) {
            return Err(Error::LiftedMpcOnChain);
        }

        let settings = mpc_settings(request, task);
        if request.paper {
            return Ok(Self::Frozen(Box::new(LiftedMpc::new(model, &settings)?)));
        }

        let settings = settings.with_steady_input();
        if model.is_affine() && !request.relinearize {
            match LiftedMpc::new(model, &settings) {
                Ok(mpc) => return Ok(Self::Frozen(Box::new(mpc))),
                // The model is too unstable or too long to condense, which the others do not do.
                Err(
                    mpc::Error::IllConditioned
                    | mpc::Error::Dynamics(dynamics::Error::TooLarge { .. }),
                ) => {}
                Err(error) => return Err(error.into()),
            }
        }

        let predicts_lifted = !model.relift() && !is_chain;
        if request.relinearize || predicts_lifted {
            let mpc = NonlinearMpc::on_features(model, &settings)?;
            Ok(Self::Relinearized(Box::new(mpc)))
        } else {
            let mpc = NonlinearMpc::on_model(model, &settings)?;
            Ok(Self::Relifted(Box::new(mpc)))
        }
    }

    pub(super) fn policy(
        model: &Model,
        request: &ControlRequest,
        task: &Task,
        notices: &mut Vec<Notice>,
    ) -> Result<Self, Error> {
        request.check_for_policy()?;

        let (policy, status) = if request.paper {
            papers_policy(model, request, task)?
        } else {
            if model.acting_entries().len() > FINE_GRID_STATES {
                notices.push(Notice::CoarsePolicy);
            }
            grid_policy(model, request, task)?
        };
        if !status.is_converged() {
            notices.push(Notice::PolicyUnconverged { status });
        }

        Self::of_policy(policy, request, task)
    }

    pub(super) fn of_policy(
        policy: Policy,
        request: &ControlRequest,
        task: &Task,
    ) -> Result<Self, Error> {
        let policy = match request.u_start.as_slice() {
            [] => policy.with_first_input(&task.first_input)?,
            _ => policy.with_running_input(&task.first_input)?,
        };
        Ok(Self::Policy(Box::new(policy)))
    }

    pub(super) fn as_loop(&self) -> &dyn Loop {
        match self {
            Self::Frozen(mpc) => &**mpc,
            Self::Relinearized(mpc) => &**mpc,
            Self::Relifted(mpc) => &**mpc,
            Self::Policy(policy) => &**policy,
        }
    }

    pub(super) fn as_loop_mut(&mut self) -> &mut dyn Loop {
        match self {
            Self::Frozen(mpc) => &mut **mpc,
            Self::Relinearized(mpc) => &mut **mpc,
            Self::Relifted(mpc) => &mut **mpc,
            Self::Policy(policy) => &mut **policy,
        }
    }

    pub(super) fn plan(&self) -> Option<Plan> {
        match self {
            Self::Frozen(mpc) => mpc.plan(),
            Self::Relinearized(mpc) => mpc.plan(),
            Self::Relifted(mpc) => mpc.plan(),
            Self::Policy(_) => None,
        }
    }

    /// The error of the model that ended the last solve, if one did.
    pub(super) fn failure(&self) -> Option<String> {
        let failure = match self {
            Self::Frozen(mpc) => mpc.failure(),
            Self::Relinearized(mpc) => mpc.failure(),
            Self::Relifted(mpc) => mpc.failure(),
            Self::Policy(_) => None,
        };
        failure.map(ToString::to_string)
    }
}

fn mpc_settings(request: &ControlRequest, task: &Task) -> MpcSettings {
    let mut settings = MpcSettings::new(task.cost.clone(), request.horizon)
        .with_measured_inputs(task.roles.measured())
        .with_change_weights(&task.change_weights)
        .with_limits(task.limits.clone())
        .with_levels(task.levels.clone());

    settings = match request.u_start.as_slice() {
        [] => settings.with_first_input_guess(&task.first_input),
        _ => settings.with_first_input(&task.first_input),
    };
    settings = match task.estimator {
        Estimator::None => settings,
        Estimator::Filter => settings.with_estimator(),
        Estimator::Load { drift } => settings.with_load_estimate(drift),
        Estimator::Gain(gain) => settings.with_offset_free(gain),
    };

    if let Some(bounds) = &task.state_bounds {
        settings = settings.with_state_bounds(bounds.clone());
    }
    if let Some(penalty) = request.soft {
        settings = settings.with_soft_states(penalty);
    }
    if request.terminal == Terminal::Lqr {
        settings = settings.with_terminal_lqr();
    }
    if let Some(limit) = task.time_limit {
        settings = settings.with_time_limit(limit);
    }
    settings
}

/// Value iteration (27) on a chain's own states, and the decoded law (29).
fn papers_policy(
    model: &Model,
    request: &ControlRequest,
    task: &Task,
) -> Result<(Policy, dynamics::Status), Error> {
    if !model.has_transition_matrix() || task.state_bounds.is_some() {
        return Err(Error::PaperPolicy);
    }
    request.check_for_papers_policy()?;

    let settings = SolveSettings::default().with_method(mdp::Method::ValueIteration);
    let solution = Mdp::from_model(model, &task.cost)?.solve(request.discount, &settings)?;
    let policy = Policy::decode(model, &solution.policy)?.with_limits(task.limits.clone())?;
    Ok((policy, solution.status))
}

/// A policy on a fine grid over the range of the model's data.
fn grid_policy(
    model: &Model,
    request: &ControlRequest,
    task: &Task,
) -> Result<(Policy, dynamics::Status), Error> {
    let mut settings = PolicySettings::new(task.cost.clone())
        .with_discount(request.discount)
        .with_change_weights(&task.change_weights)
        .with_limits(task.limits.clone())
        .with_levels(task.levels.clone())
        .with_steady_input();
    if let Some(bounds) = &task.state_bounds {
        settings = settings.with_state_bounds(bounds.clone());
    }

    let load_drift = match task.estimator {
        Estimator::None | Estimator::Filter => None,
        Estimator::Load { drift } => Some(drift),
        Estimator::Gain(_) => return Err(Error::GainForPolicy),
    };
    if model.gains_by_filter() {
        settings = settings.with_estimator();
    }

    let synthesis = Policy::synthesize(model, &settings)?;
    let policy = (synthesis.policy).with_moving_rest(model, &task.cost, load_drift)?;
    Ok((policy, synthesis.solution.status))
}
