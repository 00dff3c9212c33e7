//! MPC by one quadratic program in each step.

mod law;
mod matrices;
mod set_up;

use liftline_dynamics::Series;
use liftline_feedback::{Feedback, Period};
use liftline_models::{Model, StateSpace};

use self::law::{Planner, QuadraticLaw};
pub use self::matrices::LinearDesign;
use crate::problem::{self, Problem};
use crate::{Error, Lifted, MpcSettings, Plan};

/// The paper's MPC (38) on a linear Koopman model, or on a bilinear one with its products frozen at
/// the current features `z₀`. Either is one quadratic program per step, and a step allocates
/// nothing.
///
/// A model with scaled inputs is frozen about the centre of that scaling.
///
/// ```
/// use liftline_mpc::dynamics::{Controller, QuadraticCost};
/// use liftline_mpc::models::{Model, Structure};
/// use liftline_mpc::{LiftedMpc, MpcSettings, faer::mat, features::Identity};
///
/// // One step of x⁺ = x + u from x = 1 costs (1 + u)² + u², which is least at u = −½.
/// let model = Model::new(Structure::linear(Identity::new(1)?, 1)?, mat![[1.0, 1.0]].as_ref())?;
/// let settings = MpcSettings::new(QuadraticCost::diagonal(&[1.0], &[1.0])?, 1);
/// let (input, status) = LiftedMpc::new(&model, &settings)?.control(&[1.0])?;
/// assert!(status.is_converged() && (input[0] + 0.5).abs() < 1e-12);
/// # Ok::<(), liftline_mpc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LiftedMpc {
    feedback: Feedback,
    law: QuadraticLaw,
}

liftline_feedback::impl_loop!(LiftedMpc);

impl LiftedMpc {
    /// A controller for a linear or bilinear `model`, or a [state-space](crate#the-estimator) one
    /// without units.
    ///
    /// # Errors
    ///
    /// Besides settings that do not suit the model, [`Error::NoAdmissibleInput`] if the constraints
    /// on the input contradict each other, and [`Error::IllConditioned`] if the model is so
    /// unstable that its predictions over the horizon swamp the weight on the inputs.
    /// [`Error::NotLinear`] for a state-space model with units.
    pub fn new(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        if let Some(units @ 1..) = model.state_space().map(StateSpace::unit_count) {
            return Err(Error::NotLinear { units });
        }
        let system = Lifted::new(model, settings)?;
        let sensing = system.sensing(model, settings)?;
        let (feedback, objective) = problem::design(&system, sensing, settings)?;
        let law = QuadraticLaw {
            planner: Planner::new(&system, &Problem::new(&objective, &feedback.situation()))?,
            system,
            objective,
            failure: None,
        };
        Ok(Self { feedback, law })
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        let mut news = Period::default();
        (news.target, news.input_target) = (Some(states), inputs);
        Ok(self.feedback.tell(news)?)
    }

    /// Gives the [measured inputs](MpcSettings::with_measured_inputs), as far ahead as they are
    /// known. Row 0 is for the next call, and the last row holds.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        let mut news = Period::default();
        news.measured = Some(inputs);
        Ok(self.feedback.tell(news)?)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        let now = self.feedback.decided()?;
        (self.law.planner).plan(&Problem::new(&self.law.objective, &now))
    }

    /// The error that kept the last step from converging, if it was an error: such as that of an
    /// encoder which refused the measurement.
    pub fn failure(&self) -> Option<&Error> {
        self.law.failure.as_ref()
    }
}
