//! What the stages around a law are asked to do.

use std::time::Duration;

use faer::Mat;
use liftline_dynamics::{Bounds, InputLimits, Levels, QuadraticCost};

use crate::deadline::Clock;

/// The settings of the stages. Its inputs are the chosen ones.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    /// The weights by which an equilibrium is chosen, and the first targets.
    pub cost: QuadraticCost,
    /// The stages of a law that plans. `None` for one that sees only the target and the disturbance
    /// of now.
    pub horizon: Option<usize>,
    /// The bounds and rates of the inputs.
    pub limits: InputLimits,
    /// The only values of the inputs.
    pub levels: Levels,
    /// `D u ≤ d`.
    pub input_constraints: Option<Inequalities>,
    /// The bounds of the states.
    pub state_bounds: Option<Bounds>,
    /// `C x ≤ c`.
    pub state_constraints: Option<Inequalities>,
    /// The penalty on state constraints, if they are soft.
    pub penalty: Option<f64>,
    /// Whether the reference of the input is the one that holds the target.
    pub steady_input: bool,
    /// Whether there is a filter even where no state is hidden.
    pub has_estimator: bool,
    /// How steady offset is removed.
    pub offset_rule: Option<OffsetRule>,
    /// The input before the first period. The default is the first reference.
    pub first_input: Option<Vec<f64>>,
    /// Whether the plant is known to have been running under it.
    pub first_input_is_known: bool,
    /// The time that a period may take.
    pub time_limit: Option<Duration>,
    /// The clock that it is taken by.
    pub clock: Clock,
}

/// How offset-free control estimates its disturbance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OffsetRule {
    /// By this share of each error of prediction.
    Gain(f64),
    /// As a load in the filter.
    Filter {
        /// How fast the load is taken to move, relative to the default.
        drift: f64,
    },
}

/// `matrix · v ≤ upper`.
#[derive(Clone, Debug, PartialEq)]
pub struct Inequalities {
    /// A row for each inequality.
    pub matrix: Mat<f64>,
    /// Their right sides.
    pub upper: Vec<f64>,
}

impl Task {
    /// A task with no limits, no filter and no search for an equilibrium.
    pub fn new(cost: QuadraticCost, horizon: Option<usize>) -> Self {
        Self {
            cost,
            horizon,
            limits: InputLimits::default(),
            levels: Levels::default(),
            input_constraints: None,
            state_bounds: None,
            state_constraints: None,
            penalty: None,
            steady_input: false,
            has_estimator: false,
            offset_rule: None,
            first_input: None,
            first_input_is_known: false,
            time_limit: None,
            clock: Clock::default(),
        }
    }
}
