//! The search for the point where a system rests nearest to a target.
//!
//! Over the states `x` and the inputs `u` within their bounds, it pursues these goals in turn, each
//! only as far as the ones before it leave a choice:
//!
//! ```text
//! 1.  F(x, u) = x                           the system rests
//! 2.  the hard constraints hold
//! 3.  least (x − x̄)ᵀ Q (x − x̄)              plus the penalties of soft constraints
//! 4.  least (u − ū)ᵀ R (u − ū)
//! 5.  states without a weight are nearest to their targets
//! ```
//!
//! The method is Gauss–Newton. Each iteration linearises `F`, measures every variable in a unit
//! that comes from the problem ([`units`]), writes the goals as linear least-squares problems
//! ([`step`]), and solves those exactly within the bounds ([`priorities`]). For a linear system the
//! first step is the answer.

mod priorities;
mod step;
mod units;

use faer::{Col, Mat};

use self::step::Step;
use crate::{DiscreteSystem, Error, InputLimits, QuadraticCost, Status, check};

const MAX_ITERATIONS: usize = 100;
/// How often a step is halved while the system cannot be evaluated at its end.
const MAX_HALVINGS: usize = 20;
/// The least share of a Gauss–Newton step that is taken.
const LEAST_SHARE: f64 = 1e-3;
/// A short step may be stretched, by up to this factor and to up to this many units.
const MOST_SHARE: f64 = 100.0;
const LONGEST_STRETCH: f64 = 0.1;

/// A state, and the input that holds a system there.
///
/// ```
/// use liftline_dynamics::plants::Duffing;
/// use liftline_dynamics::{Equilibrium, InputLimits, QuadraticCost, Sampled};
///
/// // The oscillator rests where u = x³ − x.
/// let plant = Sampled::new(Duffing, 0.1)?;
/// let cost = QuadraticCost::diagonal(&[1.0, 1.0], &[0.5])?.with_target(&[2.0, 0.0])?;
/// let rest = Equilibrium::nearest(&plant, &cost, &InputLimits::default())?;
/// assert!(rest.status.is_converged() && (rest.input[0] - 6.0).abs() < 1e-6);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Equilibrium {
    /// The state.
    pub state: Vec<f64>,
    /// The input.
    pub input: Vec<f64>,
    /// `Converged` if the search settled on a point where the system rests, and `Infeasible` if it
    /// settled where the system drifts least. With any other status the point means little.
    pub status: Status,
}

/// What the liftline controllers know of a rest beyond its cost and its input bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct RestConditions<'a> {
    /// The widths of the ranges of the states and then of the inputs in a model's data.
    pub widths: Option<&'a [f64]>,
    /// How far each state may move in a step, and still count as resting.
    pub drift: Option<&'a [f64]>,
    /// Constraints on the state and the input.
    pub constraints: &'a [RestConstraint],
}

/// `lower ≤ normal · [x; u] ≤ upper`.
#[derive(Clone, Debug)]
pub struct RestConstraint {
    /// The coefficients of the states, and then of the inputs.
    pub normal: Vec<f64>,
    /// The lower end, which may be infinite.
    pub lower: f64,
    /// The upper end, which may be infinite.
    pub upper: f64,
    /// The price of the squared violation, if the constraint is soft.
    pub penalty: Option<f64>,
}

impl Equilibrium {
    /// The equilibrium of `system` nearest to the target of `cost`, as weighed by its `Q`, with an
    /// input within the bounds of `limits`. Among equals it has the input nearest to the input
    /// target.
    ///
    /// It is found by Gauss–Newton steps from the two targets, so for a nonlinear system it is
    /// local. It does not depend on the units of the states or the inputs.
    ///
    /// # Errors
    ///
    /// Besides a mismatch of sizes, the error of a system that cannot be evaluated at the targets,
    /// or anywhere along a step. A search that finds no rest is no error: see [`Self::status`].
    pub fn nearest(
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Self, Error> {
        Self::nearest_under(system, cost, limits, RestConditions::default())
    }

    /// [`Self::nearest`] under further conditions.
    #[doc(hidden)]
    pub fn nearest_under(
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
        conditions: RestConditions<'_>,
    ) -> Result<Self, Error> {
        let problem = Problem::new(system, cost, limits, conditions)?;
        let mut here = Linearization::at(system, problem.clamped(problem.wanted.clone()))?;
        let mut last_change = None;
        let mut share = 1.0;

        for _ in 0..MAX_ITERATIONS {
            let Some(step) = Step::towards_rest(&problem, &here) else {
                return problem.outcome(here.point, Status::Stalled);
            };

            if step.is_negligible {
                let status = if step.reaches_rest {
                    Status::Converged
                } else {
                    Status::Infeasible
                };
                return problem.outcome(problem.moved(&here.point, &step, 1.0), status);
            }

            if let Some(last_change) = &last_change {
                share = next_share(share, last_change, &step);
            }
            here = advance(system, &problem, &here.point, &step, &mut share)?;
            last_change = Some(step.change);
        }
        problem.outcome(here.point, Status::IterationLimit)
    }
}

/// What is asked for. A point is `[x; u]`.
struct Problem<'a> {
    cost: &'a QuadraticCost,
    conditions: RestConditions<'a>,
    state_dim: usize,
    /// The point `[x̄; ū]`.
    wanted: Vec<f64>,
    /// The bounds of a point, which are infinite for its states.
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl<'a> Problem<'a> {
    fn new(
        system: &impl DiscreteSystem,
        cost: &'a QuadraticCost,
        limits: &InputLimits,
        conditions: RestConditions<'a>,
    ) -> Result<Self, Error> {
        let n = cost.target().len();
        let m = cost.input_target().len();
        let found = (system.state_dim(), system.input_dim());
        check::shape("the system's states and inputs", (n, m), found)?;
        limits.check(m)?;

        if let Some(widths) = conditions.widths {
            check::vector("the widths of the data", n + m, widths)?;
        }
        if let Some(drift) = conditions.drift {
            check::vector("the drift at rest", n, drift)?;
        }
        for constraint in conditions.constraints {
            check::vector("a constraint at rest", n + m, &constraint.normal)?;
        }

        let mut lower = vec![f64::NEG_INFINITY; n + m];
        let mut upper = vec![f64::INFINITY; n + m];
        for l in 0..m {
            (lower[n + l], upper[n + l]) = limits.range(l);
        }

        Ok(Self {
            cost,
            conditions,
            state_dim: n,
            wanted: [cost.target(), cost.input_target()].concat(),
            lower,
            upper,
        })
    }

    fn clamped(&self, mut point: Vec<f64>) -> Vec<f64> {
        for (j, value) in point.iter_mut().enumerate() {
            *value = value.clamp(self.lower[j], self.upper[j]);
        }
        point
    }

    /// `point` after `share` of `step`.
    fn moved(&self, point: &[f64], step: &Step, share: f64) -> Vec<f64> {
        let moved = (0..point.len()).map(|j| point[j] + share * step.change[j]);
        self.clamped(moved.collect())
    }

    fn outcome(&self, mut point: Vec<f64>, status: Status) -> Result<Equilibrium, Error> {
        check::finite("the equilibrium", &point)?;
        let input = point.split_off(self.state_dim);
        Ok(Equilibrium {
            state: point,
            input,
            status,
        })
    }
}

/// The system to first order about a point.
struct Linearization {
    point: Vec<f64>,
    /// `F(x, u)`.
    next: Vec<f64>,
    /// `[∂F/∂x  ∂F/∂u]`.
    jacobian: Mat<f64>,
}

impl Linearization {
    fn at(system: &impl DiscreteSystem, point: Vec<f64>) -> Result<Self, Error> {
        check::finite("the equilibrium", &point)?;
        let (state, input) = point.split_at(system.state_dim());
        let mut next = vec![0.0; state.len()];
        let mut jacobian = Mat::zeros(state.len(), point.len());
        system.linearize_into(state, input, &mut next, jacobian.as_mut())?;
        Ok(Self {
            point,
            next,
            jacobian,
        })
    }
}

/// The share of `step` to take, given that `share` of `last_change` was taken before it.
///
/// Gauss–Newton leaves out the curvature of the set of equilibria, so it overshoots or falls short
/// where the target is far from that set. Two successive steps reveal the curvature, as in the
/// secant method:
///
/// ```text
/// α ← α d₋ · (d₋ − d) / ‖d₋ − d‖²
/// ```
fn next_share(share: f64, last_change: &Col<f64>, step: &Step) -> f64 {
    let mut along = 0.0;
    let mut squared = 0.0;
    let mut length = 0.0f64;
    for (j, unit) in step.units.iter().enumerate() {
        let last = last_change[j] / unit;
        let difference = last - step.change[j] / unit;
        along += last * difference;
        squared += difference * difference;
        length = length.max((step.change[j] / unit).abs());
    }

    // Steps that grow in one direction show no overshoot.
    let growth = if along > 0.0 { along / squared } else { 2.0 };
    let most = (LONGEST_STRETCH / length).clamp(1.0, MOST_SHARE);
    (share * growth).clamp(LEAST_SHARE, most)
}

/// Takes `share` of `step`, and halves that share until the system can be evaluated there.
fn advance(
    system: &impl DiscreteSystem,
    problem: &Problem<'_>,
    point: &[f64],
    step: &Step,
    share: &mut f64,
) -> Result<Linearization, Error> {
    for _ in 0..MAX_HALVINGS {
        if let Ok(there) = Linearization::at(system, problem.moved(point, step, *share)) {
            return Ok(there);
        }
        *share *= 0.5;
    }
    Linearization::at(system, problem.moved(point, step, *share))
}
