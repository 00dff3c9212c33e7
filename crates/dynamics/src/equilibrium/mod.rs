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
//! The method is Gauss–Newton ([`solver`]). Each iteration linearises `F`, measures every variable
//! in a unit that comes from the [`problem`] ([`units`]), writes the goals as linear least-squares
//! problems ([`step`]), and solves those exactly within the bounds ([`priorities`]). For a linear
//! system the first step is the answer.

mod priorities;
mod problem;
mod solver;
mod step;
mod units;

pub use self::problem::{EquilibriumConditions, EquilibriumConstraint, EquilibriumProblem};
pub use self::solver::{EquilibriumSolver, Linearize};
use crate::{DiscreteSystem, Error, InputLimits, QuadraticCost, Status, check};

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
    /// or anywhere along a step. A search that finds no equilibrium is no error: see
    /// [`Self::status`].
    pub fn nearest(
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Self, Error> {
        let wanted = (cost.target().len(), cost.input_target().len());
        let found = (system.state_dim(), system.input_dim());
        check::shape("the system's states and inputs", wanted, found)?;

        let mut solver = EquilibriumSolver::new(EquilibriumProblem::new(
            cost,
            limits,
            EquilibriumConditions::default(),
        )?);
        let status = solver.solve(&mut { system })?;
        Ok(Self::new(solver.state(), solver.input(), status))
    }

    /// The outcome of a search.
    #[doc(hidden)]
    pub fn new(state: &[f64], input: &[f64], status: Status) -> Self {
        Self {
            state: state.to_vec(),
            input: input.to_vec(),
            status,
        }
    }
}
