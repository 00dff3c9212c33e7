//! From a model and a request to a controller in a loop that has to go on.

mod doubts;
mod files;
mod law;
mod limits;
mod log;
mod recorder;
mod request;
mod supervisor;
mod task;

use std::sync::Arc;

use liftline_dynamics::{
    self as dynamics, Controller as _, InputLimits, InputRoles, QuadraticCost, Series, Status,
    check,
};
use liftline_feedback::{Period, Readings};
use liftline_mdp::Policy;
use liftline_models::Model;
use liftline_mpc::{LinearDesign, Plan};

pub use self::files::{Checkpoint, ControllerDesign};
use self::law::Law;
pub use self::recorder::Recorder;
pub use self::request::{
    ControlRequest, DEFAULT_OFFSET_GAIN, Method, OffsetFree, Terminal, Weights,
};
use self::supervisor::{Step, Supervisor};
use self::task::Task;
use crate::{Error, Notice};

/// The controller that suits a model and a request, under supervision.
///
/// Call [`step`](Self::step) once per sampling period. Whatever happens to the solver, the input is
/// finite and within its limits; what went wrong is left as a [`Notice`]. It is `Send`, and it is
/// a [`dynamics::Controller`] too, so [`closed_loop`](dynamics::closed_loop) runs it.
///
/// It is a [design](Self::design), which never changes, and a [state](Self::checkpoint). Both can
/// be saved, and a [`Recorder`] keeps the second in a file as the loop runs.
///
/// A Kalman filter stands in front of it if the model has hidden states or noisy sensors, or if a
/// load is estimated. A state is always just the measured ones.
///
/// ```
/// use liftline_workflow::dynamics::faer::mat;
/// use liftline_workflow::features::Identity;
/// use liftline_workflow::models::{Model, Structure};
/// use liftline_workflow::{ControlRequest, Controller};
///
/// // y⁺ = 0.5 y + u rests at 4 under u = 2.
/// let model = Model::new(Structure::linear(Identity::new(1)?, 1)?, mat![[0.5, 1.0]].as_ref())?;
/// let mut request = ControlRequest::default();
/// request.target = vec![4.0];
///
/// let mut controller = Controller::new(&model, &request)?;
/// assert!((controller.step(&[4.0])?[0] - 2.0).abs() < 1e-6);
/// assert!(controller.status().is_converged() && controller.take_notices().is_empty());
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Controller {
    design: Arc<ControllerDesign>,
    law: Law,
    cost: QuadraticCost,
    pub(crate) roles: InputRoles,
    pub(crate) limits: InputLimits,
    pub(crate) has_levels: bool,
    /// Whether there are measured inputs, of which neither a value nor a notice has been given.
    lacks_measured: bool,
    supervisor: Supervisor,
    notices: Vec<Notice>,
    /// The state, the measured inputs and the chosen ones of the last period.
    state: Vec<f64>,
    measured: Vec<f64>,
    input: Vec<f64>,
}

impl Controller {
    /// Chooses and builds the controller. A policy is solved here, which may take seconds.
    ///
    /// # Errors
    /// If the model has no inputs, a list has the wrong length, or the method does not suit the
    /// model or the other settings.
    pub fn new(model: &Model, request: &ControlRequest) -> Result<Self, Error> {
        Self::from_design(ControllerDesign::new(model, request, None))
    }

    /// A controller that applies a saved `policy`, within the limits that it was made for.
    /// The request gives only the first input, and the cost by which runs are scored.
    ///
    /// # Errors
    /// If the policy was made for another model, or the request has limits of its own.
    pub fn from_policy(
        model: &Model,
        policy: Policy,
        request: &ControlRequest,
    ) -> Result<Self, Error> {
        Self::from_design(ControllerDesign::new(model, request, Some(policy)))
    }

    /// The controller of a saved design, before its first period.
    ///
    /// # Errors
    /// Those of [`Controller::new`] and [`Controller::from_policy`].
    pub fn from_design(mut design: ControllerDesign) -> Result<Self, Error> {
        let policy = design.policy.take();
        let (model, request) = (&**design.model(), design.request());
        if design.is_policy_loaded {
            request.check_for_saved_policy()?;
        }
        let task = Task::new(model, request)?;
        let (states, inputs) = (task.cost.target().len(), task.first_input.len());

        let mut notices = Vec::new();
        let law = match (policy, request.method) {
            (Some(policy), _) => {
                request.check_for_policy()?;
                if (policy.state_dim(), policy.input_dim()) != (states, inputs) {
                    return Err(Error::ForeignPolicy);
                }
                if design.is_policy_loaded && !policy.follows_targets() && model.allows_filter() {
                    notices.push(Notice::PolicyWithoutLoad);
                }
                Law::of_policy(policy, request, &task)?
            }
            (None, Method::Mpc) => Law::mpc(model, request, &task)?,
            (None, Method::Policy) => Law::policy(model, request, &task, &mut notices)?,
        };
        if !design.is_policy_loaded {
            notices.splice(0..0, doubts::of_the_task(model, request, &task));
        }

        let supervisor = Supervisor::new(model, &task, design.is_policy_loaded)?;
        if let Law::Policy(policy) = &law {
            design.policy = Some((**policy).clone());
        }
        Ok(Self {
            design: Arc::new(design),
            law,
            cost: task.stated_cost,
            lacks_measured: !task.roles.measured().is_empty(),
            measured: vec![0.0; task.roles.measured().len()],
            roles: task.roles,
            limits: task.limits,
            has_levels: !task.levels.is_empty(),
            supervisor,
            notices,
            state: vec![0.0; states],
            input: task.first_input,
        })
    }

    /// Takes in all that `period` brings, and returns the input to apply. The methods below are
    /// short for this one.
    ///
    /// # Errors
    /// Those of [`check`](Self::check). The controller is then unchanged.
    pub fn pass(&mut self, period: Period<'_>) -> Result<&[f64], Error> {
        self.tell(period)?;
        self.advance(period.readings)?;
        Ok(&self.input)
    }

    /// Requires every part of `period` to be usable.
    ///
    /// # Errors
    /// If one has the wrong length or is not finite. [`Error::NothingMeasured`] for measured inputs
    /// that the request did not name. [`Error::ReferenceForPolicy`] for a target that a policy
    /// cannot follow.
    pub fn check(&self, period: Period<'_>) -> Result<(), Error> {
        if period.measured.is_some() && self.measured.is_empty() {
            return Err(Error::NothingMeasured);
        }
        if let Some(policy) = self.policy() {
            let has_foreign_target = period.target.is_some() && !policy.follows_targets();
            if has_foreign_target || period.input_target.is_some() {
                return Err(Error::ReferenceForPolicy);
            }
        }
        Ok(self.law.as_loop().feedback().check(period)?)
    }

    /// Takes in the news of `period` ahead of its readings.
    fn tell(&mut self, period: Period<'_>) -> Result<(), Error> {
        self.check(period)?;
        self.law.as_loop_mut().feedback_mut().tell(period)?;
        self.lacks_measured &= period.measured.is_none();
        if let Some(targets) = period.target {
            self.supervisor.check_targets(targets, &mut self.notices);
        }
        Ok(())
    }

    fn advance(&mut self, readings: Readings<'_>) -> Result<(), dynamics::Error> {
        let controller = self.law.as_loop_mut();
        self.measured
            .copy_from_slice(controller.feedback().measured());
        let status = controller.pass(Period::new(readings), &mut self.input)?;
        if matches!(readings, Readings::Unusable) {
            self.supervisor.skip();
            return Ok(());
        }
        if std::mem::take(&mut self.lacks_measured) {
            self.notices.push(Notice::MeasuredNotGiven);
        }

        let estimate = self.law.as_loop().estimate();
        let mut has_state = true;
        for (i, value) in self.state.iter_mut().enumerate() {
            let known = readings.get(i).or(estimate.map(|estimate| estimate[i]));
            has_state &= known.is_some();
            *value = known.unwrap_or(0.0);
        }
        let step = Step {
            state: if has_state { &self.state } else { &[] },
            estimate,
            input: &self.input,
            status,
        };
        (self.supervisor).observe(&step, || self.law.failure(), &mut self.notices);
        Ok(())
    }

    /// The input to apply at the measured `state`.
    ///
    /// # Errors
    /// If the state has the wrong length or is not finite. The controller is then unchanged; pass
    /// the period with [`hold`](Self::hold).
    pub fn step(&mut self, state: &[f64]) -> Result<&[f64], Error> {
        self.pass(Period::new(Readings::All(state)))
    }

    /// The same for `readings` of which `None` is missing. The estimate stands in for those, even
    /// if all are missing.
    pub fn step_from(&mut self, readings: &[Option<f64>]) -> Result<&[f64], Error> {
        self.pass(Period::new(Readings::Partial(readings)))
    }

    /// The input for a period that has no usable measurement: the last one again.
    pub fn hold(&mut self) -> Result<&[f64], Error> {
        self.pass(Period::new(Readings::Unusable))
    }

    /// Says which input really reached the plant in the last period, where that was not the
    /// controller's own: in manual mode, or under an override. Nothing then winds up.
    ///
    /// Before the first step, it is the input under which the plant has been running.
    pub fn set_applied(&mut self, input: &[f64]) -> Result<(), Error> {
        Ok(self.law.as_loop_mut().set_applied(input)?)
    }

    /// Gives the measured inputs, in the order of the request, as far ahead as they are known. Row
    /// 0 is for the next step, and the last row holds.
    ///
    /// # Errors
    /// [`Error::NothingMeasured`] if the request named none.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        let mut news = Period::default();
        news.measured = Some(inputs);
        self.tell(news)
    }

    /// The measured states as of the last step, without their noise if there is a filter. It is
    /// `None` until there has been a reading.
    pub fn estimate(&self) -> Option<&[f64]> {
        self.law.as_loop().estimate()
    }

    /// How the last solve ended.
    pub fn status(&self) -> Status {
        self.supervisor.status()
    }

    /// The number of periods so far, with or without a measurement.
    pub fn steps(&self) -> usize {
        self.supervisor.steps()
    }

    /// The states and inputs that MPC planned in the last step. A policy has no plan.
    pub fn plan(&self) -> Option<Plan> {
        self.law.plan()
    }

    /// Follows a reference that varies in time. Row 0 is for the next step, and the last row holds.
    ///
    /// MPC plans along the later rows. A policy only moves to the row of now, and is as good there
    /// as far as the plant is linear.
    ///
    /// # Errors
    /// [`Error::ReferenceForPolicy`] for a policy with a fixed target, and for `inputs` with any.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        let mut news = Period::default();
        (news.target, news.input_target) = (Some(states), inputs);
        self.tell(news)
    }

    /// The policy, for saving; `None` for MPC.
    pub fn policy(&self) -> Option<&Policy> {
        match &self.law {
            Law::Policy(policy) => Some(policy),
            _ => None,
        }
    }

    /// What the controller was made from.
    pub fn design(&self) -> &ControllerDesign {
        &self.design
    }

    /// That design as plain matrices, if this is MPC on a linear model.
    pub fn linear_design(&self) -> Option<LinearDesign> {
        match &self.law {
            Law::Frozen(mpc) => mpc.linear_design(),
            _ => None,
        }
    }

    /// All that has changed since it was made.
    ///
    /// # Errors
    /// If the model has an encoder of your own, so that no file could tell which design it is of.
    pub fn checkpoint(&self) -> Result<Checkpoint, Error> {
        let run = self.supervisor.run.clone();
        Checkpoint::new(&self.design, run, self.law.as_loop().state())
    }

    /// Goes on from `checkpoint`, with the inputs that the controller which made it would have
    /// given. There is no [`plan`](Self::plan) until the next period.
    ///
    /// # Errors
    /// [`Error::ForeignCheckpoint`] if it is of another design, and [`Error::Format`] if it is
    /// damaged. The controller is then unchanged.
    pub fn resume(&mut self, checkpoint: &Checkpoint) -> Result<(), Error> {
        if checkpoint.design != self.design.fingerprint()? {
            return Err(Error::ForeignCheckpoint);
        }
        let resumed = self.law.as_loop_mut().resume(&checkpoint.state);
        resumed.map_err(|cause| files::malformed("checkpoint", cause))?;
        self.supervisor.run = checkpoint.run.clone();
        self.lacks_measured &= self.steps() == 0;
        Ok(())
    }

    /// The stage cost that the request states.
    pub fn cost(&self) -> &QuadraticCost {
        &self.cost
    }

    /// That cost for a `state` and an `input`, with each angle taken the short way to its target.
    pub fn stage_cost(&self, state: &[f64], input: &[f64]) -> Result<f64, Error> {
        let mut state = state.to_vec();
        (self.design.model().structure().angles()).move_near(&mut state, self.cost.target());
        Ok(self.cost.stage(&state, input)?)
    }

    /// Hands over the notices since the last call, first those from building the controller.
    ///
    /// Trouble that recurs is told ever more rarely, so few pile up if this is never called.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    /// What to tell when the run ends: how many solves did not converge, if several did not.
    pub fn summary(&self) -> Option<Notice> {
        self.supervisor.summary()
    }
}

impl dynamics::Controller for Controller {
    fn state_dim(&self) -> usize {
        self.state.len()
    }

    fn input_dim(&self) -> usize {
        self.input.len()
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        check::size("the input", self.input.len(), input.len())?;
        self.advance(Readings::All(state))?;
        input.copy_from_slice(&self.input);
        Ok(self.status())
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        check::size("the input", self.input.len(), input.len())?;
        self.advance(Readings::Unusable)?;
        input.copy_from_slice(&self.input);
        Ok(())
    }

    fn reset(&mut self) {
        self.law.as_loop_mut().reset();
        self.supervisor.reset();
    }
}
