//! Problem (38) as one quadratic program in the inputs `u` of the whole horizon.
//!
//! The predicted states are `x = drift + S u` ([`Condensed`]), where `drift` is their course under
//! zero inputs. Half the cost is then, up to a constant,
//!
//! ```text
//! ½ uᵀ (Sᵀ Q S + R) u + (Sᵀ Q (drift − x̄) − R ū)ᵀ u
//! ```
//!
//! For a linear model `S` is fixed, so the Hessian is factored once and the free minimum is an
//! affine function of the features. For a bilinear model both change at every step, and are
//! computed unless so many inputs rest on their bounds that the plan is found without them.

mod set_up;

use faer::Mat;
use liftline_dynamics::{self as dynamics, Controller, OutputFeedback, Series, Status};
use liftline_models::kernels::vectorized;
use liftline_models::{Model, StateSpace};

use crate::condensed::{Condensed, Ending, Generator, add_product};
use crate::constraints::Subject;
use crate::feedback::{Feedback, Readings, Sensing};
use crate::only_bounds::OnlyBounds;
use crate::program::Program;
use crate::rounding::Rounding;
use crate::stages::shift;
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
    system: Lifted,
    feedback: Feedback,
    condensed: Condensed,
    ending: Ending,
    /// `None` unless the Hessian changes at every step, and has a quicker way to its factor.
    generator: Option<Generator>,
    program: Program,
    /// `None` unless inputs have levels.
    rounding: Option<Rounding>,
    /// For a linear model the free minimum is `bias + gain · z₀`.
    gain: Mat<f64>,
    bias: Vec<f64>,
    /// The predicted states under zero inputs: for zero features, and for `z₀`.
    baseline: Vec<f64>,
    drift: Vec<f64>,
    /// Room for the gradient, and for the predicted states under the free minimum.
    gradient: Vec<f64>,
    free_states: Vec<f64>,
    only_bounds: Option<OnlyBounds>,
    /// The inputs of the plan, if there is one.
    inputs: Vec<f64>,
    has_plan: bool,
}

impl LiftedMpc {
    /// A controller for a linear or bilinear `model`, or a [state-space](crate#hidden-states) one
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
        let sensing = Sensing::lifted(model, &system, settings)?;
        let feedback = Feedback::new(&system, sensing, settings)?;
        let horizon = settings.horizon;
        let n = feedback.objective.state_dim;
        let m = feedback.objective.input_dim;

        let mut controller = Self {
            program: Program::new(&feedback, true)?,
            condensed: Condensed::new(&system, &feedback)?,
            ending: Ending::new(&system, &feedback)?,
            generator: None,
            rounding: Rounding::new(&feedback),
            only_bounds: OnlyBounds::new(&feedback.constraints, horizon, m),
            system,
            feedback,
            gain: Mat::new(),
            bias: vec![0.0; horizon * m],
            baseline: vec![0.0; horizon * n],
            drift: vec![0.0; horizon * n],
            gradient: vec![0.0; horizon * m],
            free_states: vec![0.0; horizon * n],
            inputs: vec![0.0; horizon * m],
            has_plan: false,
        };
        controller.set_input_normals();
        controller.set_state_normals();
        controller.factorize()?;
        if controller.condensed.is_bilinear() {
            controller.generator = Generator::new(&controller.feedback.objective);
        } else {
            controller.prepare_gain();
            controller.program.solver.prepare_rows();
        }
        Ok(controller)
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.feedback.follow(states, inputs)
    }

    /// Gives the [measured inputs](MpcSettings::with_measured_inputs), as far ahead as they are
    /// known. Row 0 is for the next call, and the last row holds.
    ///
    /// # Errors
    ///
    /// A series that is empty, or whose rows have the wrong length.
    pub fn set_measured(&mut self, inputs: &Series) -> Result<(), Error> {
        self.feedback.measured.follow(inputs)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        if !self.has_plan {
            return None;
        }
        let n = self.feedback.objective.state_dim;

        // x = baseline + P z₀ + S u
        let mut states = self.baseline.clone();
        add_product(
            &mut states,
            &self.condensed.powers,
            &self.feedback.state[n..],
        );
        self.condensed.add_responses(&mut states, &self.inputs);

        let states = states.chunks_exact(n);
        Plan::new(
            &self.feedback,
            &self.inputs,
            states,
            self.ending.cost(&self.inputs),
            self.program.solver.iterations(),
        )
    }

    /// The error that kept the last step from converging, if it was an error: such as that of an
    /// encoder which refused the measurement.
    pub fn failure(&self) -> Option<&Error> {
        self.feedback.failure.as_ref()
    }

    fn step(
        &mut self,
        readings: Readings<'_>,
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        let mut solved = None;
        if self.feedback.observe(&self.system, readings, input)? {
            solved = vectorized(
                #[inline(always)]
                || self.make_plan(),
            );
        }
        self.has_plan = solved.is_some();

        let planned = self.has_plan.then_some(&self.inputs[..]);
        self.feedback.act(&self.system, planned, input)?;
        Ok(self.feedback.status(solved))
    }

    /// Writes the inputs of this step's plan. `None` if there is no plan.
    #[inline(always)]
    fn make_plan(&mut self) -> Option<Status> {
        self.program.begin_step(&self.feedback);
        (self.program.solver).shift(self.feedback.constraints.stage.len());
        if self.condensed.is_bilinear() {
            self.freeze();
            if self.solve_from_last_bounds() {
                return Some(Status::Converged);
            }
            if let Err(error) = self.set_up_frozen() {
                let is_late = error == Error::OutOfTime;
                self.feedback.failure = Some(error);
                return is_late.then(|| self.go_on_with_last_plan());
            }
        } else {
            self.set_up_linear();
        }

        let mut status = self.solve()?;
        self.inputs.copy_from_slice(self.program.solver.solution());
        if let Some(rounding) = &mut self.rounding {
            match rounding.round(&self.feedback, &mut self.program.solver) {
                Some(rounded) => self.inputs.copy_from_slice(rounded),
                None if self.feedback.deadlines.finish.has_passed() => {
                    status = Status::IterationLimit;
                }
                None => status = Status::Stalled,
            }
        }

        if status == Status::IterationLimit {
            self.feedback.failure = Some(Error::OutOfTime);
        }
        if matches!(status, Status::IterationLimit | Status::Stalled) {
            let previous = self.feedback.previous_input();
            (self.feedback.constraints).enforce_all(previous, &mut self.inputs);
        }
        Some(status)
    }

    /// The short way for a frozen model, many of whose inputs were at their bounds in the last plan.
    /// Says whether it wrote the inputs.
    #[inline(always)]
    fn solve_from_last_bounds(&mut self) -> bool {
        let solver = &mut self.program.solver;
        let is_solved = self.rounding.is_none()
            && solver.holds_many()
            && solver.solve_from_holds(
                &self.gradient,
                #[inline(always)]
                |hessian| {
                    (self.condensed).hessian_into(&self.feedback.objective, hessian);
                    self.ending.add_hessian(hessian);
                },
            );
        if is_solved {
            self.inputs.copy_from_slice(solver.solution());
        }
        is_solved
    }

    /// Moves the last plan on by a step, or without one takes the reference inputs.
    fn go_on_with_last_plan(&mut self) -> Status {
        let feedback = &self.feedback;
        if self.has_plan {
            shift(&mut self.inputs, feedback.objective.input_dim);
        } else {
            self.inputs.copy_from_slice(&feedback.objective.inputs);
        }
        (feedback.constraints).enforce_all(feedback.previous_input(), &mut self.inputs);
        Status::IterationLimit
    }

    /// Solves the program that is set up. `None` if it has no solution.
    #[inline(always)]
    fn solve(&mut self) -> Option<Status> {
        let constrains_states = self.feedback.constraints.has(Subject::State);

        // Most steps break no bound, which one vectorised pass can tell.
        if let Some(bounds) = &self.only_bounds
            && bounds.contain(&self.program.solver.free)
        {
            self.program.solver.accept_free();
            return Some(Status::Converged);
        }

        self.set_offsets(constrains_states);
        let solver = &mut self.program.solver;
        solver.offer_hessian(
            #[inline(always)]
            |hessian| {
                self.condensed
                    .hessian_into(&self.feedback.objective, hessian)
            },
        );

        let half_cost = |inputs: &[f64]| {
            self.free_states.copy_from_slice(&self.drift);
            self.condensed.add_responses(&mut self.free_states, inputs);

            let objective = &self.feedback.objective;
            let states = self.free_states.chunks_exact(objective.state_dim);
            let of_stages =
                objective.cost_of_stages(self.feedback.previous_input(), inputs, states);
            0.5 * (of_stages + self.ending.cost(inputs))
        };
        self.program.solve(&self.feedback, half_cost)
    }
}

impl Controller for LiftedMpc {
    fn state_dim(&self) -> usize {
        self.feedback.objective.state_dim
    }

    fn input_dim(&self) -> usize {
        self.feedback.objective.input_dim
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.step(Readings::All(state), input)
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.has_plan = false;
        self.feedback.hold(input)
    }

    fn reset(&mut self) {
        self.feedback.reset();
        self.program.solver.reset();
        if let Some(rounding) = &mut self.rounding {
            rounding.reset();
        }
        self.has_plan = false;
    }
}

impl OutputFeedback for LiftedMpc {
    fn control_from(
        &mut self,
        readings: &[Option<f64>],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.step(Readings::Some(readings), input)
    }

    fn set_applied(&mut self, input: &[f64]) -> Result<(), dynamics::Error> {
        self.feedback.set_applied(&self.system, input)
    }

    fn estimate(&self) -> Option<&[f64]> {
        self.feedback.estimate()
    }
}
