use std::time::{Duration, Instant};

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, InputLimits, Levels, QuadraticCost};
use liftline_feedback::{Clock, Inequalities, OffsetRule, Task};

/// The problem that a controller solves, and how exactly. It is checked when the controller is
/// made.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | horizon | | 1 or more; horizon × inputs at most 2,048 |
/// | terminal weight | `Q` | positive semidefinite |
/// | constraints | none | horizon × constraints at most 8,192 |
/// | softness | hard | a penalty above 0 |
/// | weights on changes | none | 0 or more |
/// | disturbance gain | no estimate | above 0, up to 1 |
/// | drift of a load | no estimate | above 0; 1 suits most plants |
/// | tolerance | 1e-9 | above 0 |
/// | iterations | 200 | 1 or more |
///
/// ```
/// use liftline_mpc::MpcSettings;
/// use liftline_mpc::dynamics::{Bounds, InputLimits, QuadraticCost};
///
/// // Hold a level at 2, and never above 2.5, with a valve that moves by at most 0.1 in a step.
/// let cost = QuadraticCost::diagonal(&[1.0], &[0.1])?.with_target(&[2.0])?;
/// let valve = InputLimits::default().with_bounds(Bounds::new(&[(0.0, 1.0)])?);
/// let settings = MpcSettings::new(cost, 30)
///     .with_limits(valve.with_rates(&[0.1])?)
///     .with_state_bounds(Bounds::new(&[(f64::NEG_INFINITY, 2.5)])?)
///     .with_offset_free(0.3);
/// # Ok::<(), liftline_mpc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct MpcSettings {
    pub(crate) task: Task,
    pub(crate) measured: Vec<usize>,
    pub(crate) terminal: Option<Mat<f64>>,
    pub(crate) has_terminal_cost: bool,
    pub(crate) change_weights: Vec<f64>,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
}

fn inequalities(matrix: MatRef<'_, f64>, upper: &[f64]) -> Inequalities {
    Inequalities {
        matrix: matrix.to_owned(),
        upper: upper.to_vec(),
    }
}

impl MpcSettings {
    /// Minimises the sum of `cost` over `horizon` steps.
    pub fn new(cost: QuadraticCost, horizon: usize) -> Self {
        Self {
            task: Task::new(cost, Some(horizon)),
            measured: Vec::new(),
            terminal: None,
            has_terminal_cost: false,
            change_weights: Vec::new(),
            tolerance: 1e-9,
            max_iterations: 200,
        }
    }

    /// Weighs the last predicted state by `weight` in place of `Q`.
    #[must_use]
    pub fn with_terminal_weight(mut self, weight: MatRef<'_, f64>) -> Self {
        self.terminal = Some(weight.to_owned());
        self
    }

    /// Adds the terminal cost, from the Riccati equation of the system linearised at its
    /// target. A short horizon then controls as an endless one does, while no constraint binds
    /// after it. This implies [`Self::with_steady_input`].
    ///
    /// [`NonlinearMpc`](crate::NonlinearMpc) linearises again when it is given a distant reference.
    #[must_use]
    pub fn with_terminal_lqr(mut self) -> Self {
        self.has_terminal_cost = true;
        self.task.steady_input = true;
        self
    }

    /// Adds `Σ weights[l] (uₜ[l] − uₜ₋₁[l])²` to the cost of every stage.
    #[must_use]
    pub fn with_change_weights(mut self, weights: &[f64]) -> Self {
        self.change_weights = weights.to_vec();
        self
    }

    /// Says that the system's inputs with these 0-based numbers are measured, and not chosen. The
    /// cost, the limits and the controller's inputs then count the others only.
    ///
    /// Until `set_measured` is called, they are at the mean of the model's data, or else zero.
    #[must_use]
    pub fn with_measured_inputs(mut self, inputs: &[usize]) -> Self {
        self.measured = inputs.to_vec();
        self
    }

    /// Restricts the inputs to `levels`; the [front page](crate#levels) has the method.
    #[must_use]
    pub fn with_levels(mut self, levels: Levels) -> Self {
        self.task.levels = levels;
        self
    }

    /// Bounds the inputs and their rates.
    #[must_use]
    pub fn with_limits(mut self, limits: InputLimits) -> Self {
        self.task.limits = limits;
        self
    }

    /// Requires `matrix · u ≤ upper` of every input: the `D u ≤ d` of (38).
    #[must_use]
    pub fn with_input_constraints(mut self, matrix: MatRef<'_, f64>, upper: &[f64]) -> Self {
        self.task.input_constraints = Some(inequalities(matrix, upper));
        self
    }

    /// Keeps every predicted state within `bounds`, as far as
    /// [sane inputs](crate#state-constraints) can.
    #[must_use]
    pub fn with_state_bounds(mut self, bounds: Bounds) -> Self {
        self.task.state_bounds = Some(bounds);
        self
    }

    /// Requires `matrix · x ≤ upper` of every predicted state: the `C x ≤ c` of (38).
    #[must_use]
    pub fn with_state_constraints(mut self, matrix: MatRef<'_, f64>, upper: &[f64]) -> Self {
        self.task.state_constraints = Some(inequalities(matrix, upper));
        self
    }

    /// Lets state bounds and constraints be broken, at `penalty` times the squared distance from
    /// each.
    #[must_use]
    pub fn with_soft_states(mut self, penalty: f64) -> Self {
        self.task.penalty = Some(penalty);
        self
    }

    /// Replaces the cost's input target by the input that holds the model at its target, or at the
    /// nearest rest that the constraints allow. If the model cannot rest, it is the input that
    /// drifts least.
    ///
    /// If the search for it fails, the last one found stands in, or at first the cost's input
    /// target, and the step has the status of that search.
    #[must_use]
    pub fn with_steady_input(mut self) -> Self {
        self.task.steady_input = true;
        self
    }

    /// Plans from the estimate of a Kalman filter, with the model's own noise, and not from the
    /// readings. A state-space model always has one.
    #[must_use]
    pub fn with_estimator(mut self) -> Self {
        self.task.has_estimator = true;
        self
    }

    /// Removes steady offset by estimating a load in that filter, which makes the estimate as fast
    /// as the noise allows. This implies [`Self::with_estimator`] and [`Self::with_steady_input`],
    /// and replaces [`Self::with_offset_free`].
    ///
    /// The load is taken to walk by `drift` × 0.005 standard deviations of the model's inputs in a
    /// step. More follows a load sooner, and lets more noise through to the input.
    #[must_use]
    pub fn with_load_estimate(mut self, drift: f64) -> Self {
        self.task.offset_rule = Some(OffsetRule::Filter { drift });
        self.task.steady_input = true;
        self
    }

    /// Removes steady offset by estimating a constant disturbance on the model's state. It needs
    /// nothing of the model's noise; where that is known, [`Self::with_load_estimate`] does better.
    ///
    /// Each step, the estimate moves by `gain` times the error of the last prediction; 0.3 suits
    /// most plants, and noisy ones want less. That prediction uses the input that was really
    /// applied, so saturation winds nothing up. This implies [`Self::with_steady_input`].
    ///
    /// With a fitted model the estimate passes over glitches: up to a few errors in a row that are
    /// further than the width of the data both from zero and from the last error.
    ///
    /// On a state-space model the disturbance is on the outputs and on the hidden state, and the
    /// prediction is compared with the filter's estimate. A disturbance part of the model itself is
    /// then not forecast.
    #[must_use]
    pub fn with_offset_free(mut self, gain: f64) -> Self {
        self.task.offset_rule = Some(OffsetRule::Gain(gain));
        self.task.steady_input = true;
        self
    }

    /// Sets the input that was applied before the first step, for rate limits and delays.
    /// The default is the admissible input nearest to the input target.
    ///
    /// An [estimate of the load](Self::with_load_estimate) starts from a plant that rests under
    /// this input, so that the controller takes over without a bump.
    #[must_use]
    pub fn with_first_input(self, input: &[f64]) -> Self {
        let mut settings = self.with_first_input_guess(input);
        settings.task.first_input_is_known = true;
        settings
    }

    /// The same for an input that is only a guess. Nothing is concluded from it about a load,
    /// and with a steady input, a filter starts from the input that holds the first readings.
    #[must_use]
    pub fn with_first_input_guess(mut self, input: &[f64]) -> Self {
        self.task.first_input = Some(input.to_vec());
        self.task.first_input_is_known = false;
        self
    }

    /// Stops a nonlinear solve once a step promises less than this fraction of the cost.
    #[must_use]
    pub fn with_tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Stops a nonlinear solve after this many iterations.
    #[must_use]
    pub fn with_max_iterations(mut self, iterations: usize) -> Self {
        self.max_iterations = iterations;
        self
    }

    /// Ends every step within this time, with the best admissible input so far and the status of an
    /// iteration limit.
    ///
    /// The clock is read between pieces of work no larger than the filter's step, one stage of the
    /// plan, or some `(horizon × inputs)²` operations. A limit shorter than those cannot be kept.
    #[must_use]
    pub fn with_time_limit(mut self, limit: Duration) -> Self {
        self.task.time_limit = Some(limit);
        self
    }

    /// Takes that time by `clock`, and not by the system's: in a simulation, or in a test.
    #[must_use]
    pub fn with_clock(mut self, clock: fn() -> Instant) -> Self {
        self.task.clock = Clock(clock);
        self
    }
}
