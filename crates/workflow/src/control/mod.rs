//! From a model and a request to a controller in a loop that has to go on.

mod doubts;
mod law;
mod limits;
mod request;
mod supervisor;
mod task;

use liftline_dynamics::{
    self as dynamics, Angles, Controller as _, InputLimits, InputRoles, QuadraticCost, Series,
    Status, check,
};
use liftline_mdp::Policy;
use liftline_models::Model;
use liftline_mpc::Plan;

use self::law::Law;
pub use self::request::{
    ControlRequest, DEFAULT_OFFSET_GAIN, Method, OffsetFree, Terminal, Weights,
};
use self::supervisor::{Step, Supervisor};
use self::task::{Estimator, Task};
use crate::{Error, Notice};

/// The controller that suits a model and a request, under supervision.
///
/// Call [`step`](Self::step) once per sampling period. Whatever happens to the solver, the input is
/// finite and within its limits; what went wrong is left as a [`Notice`]. It is `Send`, and it is
/// a [`dynamics::Controller`] too, so [`closed_loop`](dynamics::closed_loop) runs it.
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
    law: Law,
    cost: QuadraticCost,
    angles: Angles,
    pub(crate) roles: InputRoles,
    pub(crate) limits: InputLimits,
    pub(crate) has_levels: bool,
    /// Whether there are measured inputs, of which neither a value nor a notice has been given.
    lacks_measured: bool,
    /// What the law has to be told at the start of each run.
    running_input: Option<Vec<f64>>,
    supervisor: Supervisor,
    notices: Vec<Notice>,
    /// The last state, the last input, and how its solve ended.
    state: Vec<f64>,
    input: Vec<f64>,
    status: Status,
}

impl Controller {
    /// Chooses and builds the controller. A policy is solved here, which may take seconds.
    ///
    /// # Errors
    /// If the model has no inputs, a list has the wrong length, or the method does not suit the
    /// model or the other settings.
    pub fn new(model: &Model, request: &ControlRequest) -> Result<Self, Error> {
        let task = Task::new(model, request)?;
        let mut policy_notices = Vec::new();
        let law = match request.method {
            Method::Mpc => Law::mpc(model, request, &task)?,
            Method::Policy => Law::policy(model, request, &task, &mut policy_notices)?,
        };

        let mut notices = doubts::of_the_task(model, request, &task);
        notices.append(&mut policy_notices);
        let supervisor = Supervisor::new(model, &task, false)?;
        Self::assemble(model, request, law, task, supervisor, notices)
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
        request.check_for_saved_policy()?;
        let task = Task::new(model, request)?;
        let structure = model.structure();
        if policy.state_dim() != structure.state_dim()
            || policy.input_dim() != structure.input_dim()
        {
            return Err(Error::ForeignPolicy);
        }

        let law = Law::saved(policy, &task)?;
        let supervisor = Supervisor::new(model, &task, true)?;
        Self::assemble(model, request, law, task, supervisor, Vec::new())
    }

    fn assemble(
        model: &Model,
        request: &ControlRequest,
        law: Law,
        task: Task,
        supervisor: Supervisor,
        notices: Vec<Notice>,
    ) -> Result<Self, Error> {
        // MPC has the first input in its settings.
        let has_load = matches!(task.estimator, Estimator::Load { .. });
        let is_told = has_load && !request.u_start.is_empty() && matches!(law, Law::Policy(_));

        let mut controller = Self {
            law,
            cost: task.stated_cost,
            angles: model.structure().angles().clone(),
            lacks_measured: !task.roles.measured().is_empty(),
            roles: task.roles,
            limits: task.limits,
            has_levels: !task.levels.is_empty(),
            running_input: is_told.then(|| task.first_input.clone()),
            supervisor,
            notices,
            state: vec![0.0; model.structure().state_dim()],
            input: task.first_input,
            status: Status::Converged,
        };
        controller.tell_running_input()?;
        Ok(controller)
    }

    fn tell_running_input(&mut self) -> Result<(), dynamics::Error> {
        match &self.running_input {
            Some(input) => self.law.controller().set_applied(input),
            None => Ok(()),
        }
    }

    /// The input to apply at the measured `state`.
    ///
    /// # Errors
    /// If the state has the wrong length or is not finite. The controller is then unchanged; pass
    /// the period with [`hold`](Self::hold).
    pub fn step(&mut self, state: &[f64]) -> Result<&[f64], Error> {
        self.advance(state)?;
        Ok(&self.input)
    }

    /// The same for `readings` of which `None` is missing. The estimate stands in for those, even
    /// if all are missing.
    pub fn step_from(&mut self, readings: &[Option<f64>]) -> Result<&[f64], Error> {
        check::size("the state", self.state.len(), readings.len())?;
        for &reading in readings.iter().flatten() {
            check::finite("the state", &[reading])?;
        }

        self.law.begin_period();
        self.status = (self.law.controller()).control_from(readings, &mut self.input)?;
        let estimate = self.law.estimate();
        for (i, value) in self.state.iter_mut().enumerate() {
            *value = readings[i].unwrap_or(estimate.map_or(0.0, |estimate| estimate[i]));
        }
        self.supervise(estimate.is_some() || !readings.contains(&None));
        Ok(&self.input)
    }

    /// The input for a period that has no usable measurement: the last one again.
    pub fn hold(&mut self) -> Result<&[f64], Error> {
        self.skip()?;
        Ok(&self.input)
    }

    fn advance(&mut self, state: &[f64]) -> Result<(), dynamics::Error> {
        check::vector("the state", self.state.len(), state)?;
        self.law.begin_period();
        self.status = self.law.controller().control_into(state, &mut self.input)?;
        self.state.copy_from_slice(state);
        self.supervise(true);
        Ok(())
    }

    fn supervise(&mut self, has_state: bool) {
        if std::mem::take(&mut self.lacks_measured) {
            self.notices.push(Notice::MeasuredNotGiven);
        }

        let step = Step {
            state: if has_state { &self.state } else { &[] },
            estimate: self.law.estimate(),
            input: &self.input,
            status: self.status,
        };
        (self.supervisor).observe(&step, || self.law.failure(), &mut self.notices);
    }

    fn skip(&mut self) -> Result<(), dynamics::Error> {
        self.law.begin_period();
        self.law.controller().fallback_into(&mut self.input)?;
        self.supervisor.skip();
        Ok(())
    }

    /// Says which input really reached the plant in the last period, where that was not the
    /// controller's own: in manual mode, or under an override. Nothing then winds up.
    ///
    /// Before the first step, it is the input under which the plant has been running.
    pub fn set_applied(&mut self, input: &[f64]) -> Result<(), Error> {
        Ok(self.law.controller().set_applied(input)?)
    }

    /// Gives the measured inputs, in the order of the request, as far ahead as they are known. Row
    /// 0 is for the next step, and the last row holds.
    ///
    /// # Errors
    /// [`Error::NothingMeasured`] if the request named none.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        if self.roles.measured().is_empty() {
            return Err(Error::NothingMeasured);
        }
        self.law.set_measured(inputs)?;
        self.lacks_measured = false;
        Ok(())
    }

    /// The measured states as of the last step, without their noise if there is a filter. It is
    /// `None` until there has been a reading.
    pub fn estimate(&self) -> Option<&[f64]> {
        self.law.estimate()
    }

    /// How the last solve ended.
    pub fn status(&self) -> Status {
        self.status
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
    /// [`Error::ReferenceForPolicy`] for a saved policy or the paper's, and for `inputs` with any.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.law.set_reference(states, inputs)?;
        self.supervisor.check_targets(states, &mut self.notices);
        Ok(())
    }

    /// The policy, for saving; `None` for MPC.
    pub fn policy(&self) -> Option<&Policy> {
        match &self.law {
            Law::Policy(steered) => Some(&steered.policy),
            _ => None,
        }
    }

    /// The stage cost that the request states.
    pub fn cost(&self) -> &QuadraticCost {
        &self.cost
    }

    /// That cost for a `state` and an `input`, with each angle taken the short way to its target.
    pub fn stage_cost(&self, state: &[f64], input: &[f64]) -> Result<f64, Error> {
        let mut state = state.to_vec();
        self.angles.move_near(&mut state, self.cost.target());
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
        dynamics::check::size("the input", self.input.len(), input.len())?;
        self.advance(state)?;
        input.copy_from_slice(&self.input);
        Ok(self.status)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        dynamics::check::size("the input", self.input.len(), input.len())?;
        self.skip()?;
        input.copy_from_slice(&self.input);
        Ok(())
    }

    fn reset(&mut self) {
        self.law.reset();
        // It was accepted when the controller was made.
        let _ = self.tell_running_input();
        self.supervisor.reset();
        self.status = Status::Converged;
    }
}
