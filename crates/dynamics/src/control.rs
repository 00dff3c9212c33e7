//! Feedback laws, and their runs against a plant.

use crate::{DiscreteSystem, Error, Noise, QuadraticCost, Series, Status, check};

/// A feedback law that is called once per sampling period.
///
/// ```
/// use liftline_dynamics::{Controller, Error, Sampled, Status, closed_loop, plants::Pendulum};
///
/// struct ProportionalDerivative;
///
/// impl Controller for ProportionalDerivative {
///     fn state_dim(&self) -> usize {
///         2
///     }
///
///     fn input_dim(&self) -> usize {
///         1
///     }
///
///     fn control_into(&mut self, state: &[f64], input: &mut [f64]) -> Result<Status, Error> {
///         input[0] = -5.0 * state[0] - 4.0 * state[1];
///         Ok(Status::Converged)
///     }
/// }
///
/// let plant = Sampled::new(Pendulum, 0.1)?;
/// let run = closed_loop(&plant, &mut ProportionalDerivative, &[0.5, 0.0], 100)?;
/// assert!(run.states[100][0].abs() < 1e-3);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
pub trait Controller {
    /// The length of the measured state.
    fn state_dim(&self) -> usize;

    /// The length of the input.
    fn input_dim(&self) -> usize;

    /// Writes the input to apply at `state`.
    ///
    /// With any status the input is finite and within the controller's limits. An error means
    /// that the arguments were unusable; the controller is then unchanged.
    fn control_into(&mut self, state: &[f64], input: &mut [f64]) -> Result<Status, Error>;

    /// Writes a safe input for a period that has no usable measurement. The default is zero.
    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
        check::size("the input", self.input_dim(), input.len())?;
        input.fill(0.0);
        Ok(())
    }

    /// Forgets earlier periods, ready for a new run.
    fn reset(&mut self) {}

    /// Returns the input to apply at `state`, and how its solver ended.
    fn control(&mut self, state: &[f64]) -> Result<(Vec<f64>, Status), Error> {
        let mut input = vec![0.0; self.input_dim()];
        let status = self.control_into(state, &mut input)?;
        Ok((input, status))
    }
}

/// Makes a pointer to a controller a controller.
macro_rules! forward {
    ($pointer:ty) => {
        impl<C: Controller + ?Sized> Controller for $pointer {
            fn state_dim(&self) -> usize {
                (**self).state_dim()
            }

            fn input_dim(&self) -> usize {
                (**self).input_dim()
            }

            fn control_into(&mut self, state: &[f64], input: &mut [f64]) -> Result<Status, Error> {
                (**self).control_into(state, input)
            }

            fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
                (**self).fallback_into(input)
            }

            fn reset(&mut self) {
                (**self).reset();
            }
        }
    };
}

forward!(&mut C);
forward!(Box<C>);

/// The record of a run under feedback.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClosedLoop {
    /// The true states: the start, then one for each input.
    pub states: Series,
    /// The inputs; input `k` was applied at state `k`.
    pub inputs: Series,
    /// How the controller's solver ended at each step.
    pub statuses: Vec<Status>,
}

impl ClosedLoop {
    /// Like [`closed_loop`], with the plant and the controller's measurements disturbed by `noise`.
    pub fn with_noise(
        plant: &(impl DiscreteSystem + ?Sized),
        controller: &mut (impl Controller + ?Sized),
        start: &[f64],
        steps: usize,
        mut noise: Noise,
    ) -> Result<Self, Error> {
        let n = plant.state_dim();
        let m = plant.input_dim();
        check::size("the controller's state", n, controller.state_dim())?;
        check::size("the controller's input", m, controller.input_dim())?;
        check::vector("the start", n, start)?;
        check::within(
            "the values of a simulation",
            &[steps, n + m + 1],
            check::MAX_VALUES,
        )?;

        controller.reset();
        let mut run = Self {
            states: Series::from_samples(n, [start])?,
            inputs: Series::new(m),
            statuses: Vec::new(),
        };
        let mut input = vec![0.0; m];
        for step in 0..steps {
            // The controller acts on a measurement.
            let state = &run.states[step];
            let status = controller.control_into(&noise.measure(state)?, &mut input)?;
            run.statuses.push(status);
            run.inputs.push(&input)?;

            // The plant moves from its true state.
            let mut next = plant
                .step(state, &input)
                .map_err(|error| error.at_step(step + 1))?;
            noise.disturb(&mut next)?;
            run.states.push(&next)?;
        }
        Ok(run)
    }

    /// The sum over the steps of the cost of the input and of the state that it led to, as in (38).
    pub fn cost(&self, cost: &QuadraticCost) -> Result<f64, Error> {
        let steps = self.states.iter().skip(1).zip(self.inputs.iter());
        steps.map(|(next, input)| cost.stage(next, input)).sum()
    }
}

/// Resets `controller`, then runs it against `plant` for `steps` periods from `start`.
///
/// # Errors
/// [`Error::Diverged`] if the state overflows, and any error of the plant or the controller.
pub fn closed_loop(
    plant: &(impl DiscreteSystem + ?Sized),
    controller: &mut (impl Controller + ?Sized),
    start: &[f64],
    steps: usize,
) -> Result<ClosedLoop, Error> {
    ClosedLoop::with_noise(plant, controller, start, steps, Noise::default())
}
