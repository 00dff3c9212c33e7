//! The choice of controller for a model and a request.

use liftline_dynamics::{self as dynamics, OutputFeedback, Series, check};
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
    Policy(Box<Steered>),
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

        let (mut policy, status) = if request.paper {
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

        policy = policy.with_first_input(&task.first_input)?;
        let reference = (!request.paper).then(|| Series::new(model.structure().state_dim()));
        Ok(Self::Policy(Box::new(Steered::new(policy, reference))))
    }

    pub(super) fn saved(policy: Policy, task: &Task) -> Result<Self, Error> {
        let policy = policy.with_first_input(&task.first_input)?;
        Ok(Self::Policy(Box::new(Steered::new(policy, None))))
    }

    pub(super) fn controller(&mut self) -> &mut dyn OutputFeedback {
        match self {
            Self::Frozen(mpc) => &mut **mpc,
            Self::Relinearized(mpc) => &mut **mpc,
            Self::Relifted(mpc) => &mut **mpc,
            Self::Policy(steered) => &mut steered.policy,
        }
    }

    /// Moves on to the next period. MPC does so by itself.
    pub(super) fn begin_period(&mut self) {
        if let Self::Policy(steered) = self {
            steered.begin_period();
        }
    }

    pub(super) fn reset(&mut self) {
        self.controller().reset();
        if let Self::Policy(steered) = self {
            steered.time = 0;
        }
    }

    pub(super) fn estimate(&self) -> Option<&[f64]> {
        match self {
            Self::Frozen(mpc) => mpc.estimate(),
            Self::Relinearized(mpc) => mpc.estimate(),
            Self::Relifted(mpc) => mpc.estimate(),
            Self::Policy(steered) => steered.policy.estimate(),
        }
    }

    pub(super) fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        match self {
            Self::Frozen(mpc) => Ok(mpc.set_measured(inputs)?),
            Self::Relinearized(mpc) => Ok(mpc.set_measured(inputs)?),
            Self::Relifted(mpc) => Ok(mpc.set_measured(inputs)?),
            Self::Policy(_) => Err(Error::NothingMeasured),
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
            Self::Policy(steered) if inputs.is_none() => steered.follow(states),
            Self::Policy(_) => Err(Error::ReferenceForPolicy),
        }
    }
}

/// A policy with the reference that it follows. It sees no further than the row of now.
#[derive(Clone, Debug)]
pub(super) struct Steered {
    pub(super) policy: Policy,
    /// Empty until one is given, and `None` if the target is fixed.
    reference: Option<Series>,
    time: usize,
}

impl Steered {
    fn new(policy: Policy, reference: Option<Series>) -> Self {
        Self {
            policy,
            reference,
            time: 0,
        }
    }

    fn follow(&mut self, states: &Series) -> Result<(), Error> {
        let reference = self.reference.as_mut().ok_or(Error::ReferenceForPolicy)?;
        check::size("the reference", reference.dim(), states.dim())?;
        check::at_least_one("the length of the reference", states.len())?;
        reference.clone_from(states);
        self.time = 0;
        Ok(())
    }

    fn begin_period(&mut self) {
        if let Some(target) = (self.reference.as_ref()).and_then(|rows| rows.get(self.time)) {
            // Its length was checked, and a policy with a reference has a moving rest.
            let _ = self.policy.set_target(target);
        }
        self.time += 1;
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
