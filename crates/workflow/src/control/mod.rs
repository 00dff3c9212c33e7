//! From a model and a request to a controller in a loop that has to go on.

mod law;
mod request;
mod supervisor;
mod task;

use liftline_dynamics::{self as dynamics, Controller as _, QuadraticCost, Series, Status};
use liftline_mdp::Policy;
use liftline_models::Model;
use liftline_mpc::Plan;

use self::law::Law;
pub use self::request::{ControlRequest, DEFAULT_OFFSET_GAIN, Method};
use self::supervisor::{Step, Supervisor};
use self::task::Task;
use crate::{Error, Notice};

/// The controller that suits a model and a request, under supervision.
///
/// Call [`step`](Self::step) once per sampling period. Whatever happens to the solver, the input is
/// finite and within its limits; what went wrong is left as a [`Notice`]. It is `Send`, and it is
/// a [`dynamics::Controller`] too, so [`closed_loop`](dynamics::closed_loop) runs it.
///
/// On a state-space model, a state is the measured outputs; a Kalman filter finds the hidden ones.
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
#[derive(Debug)]
pub struct Controller {
    law: Law,
    cost: QuadraticCost,
    supervisor: Supervisor,
    notices: Vec<Notice>,
    state_dim: usize,
    /// The last input, and how its solve ended.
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
        let mut notices = task.notices(model, request);

        let law = match request.method {
            Method::Mpc => Law::mpc(model, request, &task)?,
            Method::Policy => Law::policy(model, request, &task, &mut notices)?,
        };
        let supervisor = Supervisor::new(model, &task, false)?;
        Ok(Self::assemble(model, law, task, supervisor, notices))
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
        Ok(Self::assemble(model, law, task, supervisor, Vec::new()))
    }

    fn assemble(
        model: &Model,
        law: Law,
        task: Task,
        supervisor: Supervisor,
        notices: Vec<Notice>,
    ) -> Self {
        Self {
            law,
            cost: task.stated_cost,
            supervisor,
            notices,
            state_dim: model.structure().state_dim(),
            input: task.first_input,
            status: Status::Converged,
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

    /// The input for a period that has no usable measurement: the last one again.
    pub fn hold(&mut self) -> Result<&[f64], Error> {
        self.skip()?;
        Ok(&self.input)
    }

    fn advance(&mut self, state: &[f64]) -> Result<(), dynamics::Error> {
        self.status = self.law.controller().control_into(state, &mut self.input)?;

        let step = Step {
            state,
            input: &self.input,
            status: self.status,
        };
        (self.supervisor).observe(&step, || self.law.failure(), &mut self.notices);
        Ok(())
    }

    fn skip(&mut self) -> Result<(), dynamics::Error> {
        self.law.controller().fallback_into(&mut self.input)?;
        self.supervisor.skip();
        Ok(())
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
    /// # Errors
    /// [`Error::ReferenceForPolicy`] for a policy, whose target is fixed when it is solved.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.law.set_reference(states, inputs)
    }

    /// The policy, for saving; `None` for MPC.
    pub fn policy(&self) -> Option<&Policy> {
        match &self.law {
            Law::Policy(policy) => Some(policy),
            _ => None,
        }
    }

    /// The stage cost that the request states.
    pub fn cost(&self) -> &QuadraticCost {
        &self.cost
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
        self.state_dim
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
        self.law.controller().reset();
        self.supervisor.reset();
        self.status = Status::Converged;
    }
}
