//! The choice of controller for a model and a request.

use liftline_dynamics::{self as dynamics, Series};
use liftline_mdp::{self as mdp, Mdp, Policy, PolicySettings, SolveSettings};
use liftline_models::{Model, Relifted};
use liftline_mpc::{self as mpc, Lifted, LiftedMpc, MpcSettings, NonlinearMpc, Plan};

use super::task::{Task, is_linear_state_space};
use crate::{ControlRequest, Error, Notice};

/// Past this many states, delays included, a policy's grid has few knots along each.
const FINE_GRID_STATES: usize = 2;

/// One of the controllers of the crates below.
#[derive(Debug)]
pub(super) enum Law {
    /// A single quadratic program: the paper's, or that of a linear state-space model.
    Frozen(Box<LiftedMpc>),
    /// MPC in the lifted space, linearised along its prediction.
    Relinearized(Box<NonlinearMpc<Lifted>>),
    /// MPC on the re-lifted model.
    Relifted(Box<NonlinearMpc<Relifted>>),
    Policy(Box<Policy>),
}

impl Law {
    pub(super) fn mpc(model: &Model, request: &ControlRequest, task: &Task) -> Result<Self, Error> {
        let is_chain = model.kind().is_markov();
        if request.paper && request.relinearize {
            return Err(Error::Conflict {
                setting: "relinearize",
                with: "paper",
            });
        }
        if is_chain && (request.paper || request.relinearize) {
            return Err(Error::LiftedMpcOnChain);
        }

        let mut settings = MpcSettings::new(task.cost.clone(), request.horizon)
            .with_limits(task.limits.clone())
            .with_first_input(&task.first_input);
        if let Some(bounds) = &task.state_bounds {
            settings = settings.with_state_bounds(bounds.clone());
        }
        if let Some(penalty) = request.soft {
            settings = settings.with_soft_states(penalty);
        }
        if let Some(gain) = request.offset_free {
            settings = settings.with_offset_free(gain);
        }
        if request.paper {
            return Ok(Self::Frozen(Box::new(LiftedMpc::new(model, &settings)?)));
        }

        let settings = settings.with_steady_input();
        if is_linear_state_space(model) && !request.relinearize {
            match LiftedMpc::new(model, &settings) {
                Ok(mpc) => return Ok(Self::Frozen(Box::new(mpc))),
                // The model is too unstable to condense, which MPC on the model itself does not do.
                Err(mpc::Error::IllConditioned) => {}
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
            if grid_axes(model) > FINE_GRID_STATES {
                notices.push(Notice::CoarsePolicy);
            }
            grid_policy(model, request, task)?
        };
        if !status.is_converged() {
            notices.push(Notice::PolicyUnconverged { status });
        }

        Self::saved(policy, task)
    }

    pub(super) fn saved(policy: Policy, task: &Task) -> Result<Self, Error> {
        let policy = policy.with_first_input(&task.first_input)?;
        Ok(Self::Policy(Box::new(policy)))
    }

    pub(super) fn controller(&mut self) -> &mut dyn dynamics::Controller {
        match self {
            Self::Frozen(mpc) => mpc,
            Self::Relinearized(mpc) => mpc,
            Self::Relifted(mpc) => mpc,
            Self::Policy(policy) => policy,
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

    pub(super) fn set_reference(
        &mut self,
        states: &Series,
        inputs: Option<&Series>,
    ) -> Result<(), Error> {
        match self {
            Self::Frozen(mpc) => Ok(mpc.set_reference(states, inputs)?),
            Self::Relinearized(mpc) => Ok(mpc.set_reference(states, inputs)?),
            Self::Relifted(mpc) => Ok(mpc.set_reference(states, inputs)?),
            Self::Policy(_) => Err(Error::ReferenceForPolicy),
        }
    }
}

/// The number of axes of a policy's grid. The outputs of a state-space model need none.
fn grid_axes(model: &Model) -> usize {
    match model.state_space() {
        Some(system) => system.order() + system.dead_times().iter().sum::<usize>(),
        None => model.structure().embedded_dim(),
    }
}

/// Value iteration (27) on a chain's own states, and the decoded law (29).
fn papers_policy(
    model: &Model,
    request: &ControlRequest,
    task: &Task,
) -> Result<(Policy, dynamics::Status), Error> {
    if !model.kind().is_markov() || task.state_bounds.is_some() {
        return Err(Error::PaperPolicy);
    }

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
        .with_limits(task.limits.clone())
        .with_steady_input();
    if let Some(bounds) = &task.state_bounds {
        settings = settings.with_state_bounds(bounds.clone());
    }

    let synthesis = Policy::synthesize(model, &settings)?;
    Ok((synthesis.policy, synthesis.solution.status))
}
