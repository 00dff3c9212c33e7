//! The discrete algebraic Riccati equation,
//!
//! ```text
//! P = Aᵀ P A − Aᵀ P B (R + Bᵀ P B)⁻¹ Bᵀ P A + Q,
//! ```
//!
//! by the doubling algorithm. Its iterate `k` is the cost of `2ᵏ` steps, so it converges
//! quadratically, and it needs no eigenvalues and no inverse of `A`.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};
use liftline_dynamics::check;

use crate::{Covariance, Error, MAX_STATES};

/// A cost that has not settled after 2⁵⁰ steps has no limit.
const MAX_DOUBLINGS: usize = 50;
/// The iteration ends once no diagonal entry of `P` grows by more than this share.
const TOLERANCE: f64 = 1e-13;

/// The solution of a Riccati equation, with its gain.
///
/// ```
/// use liftline_estimation::{Riccati, faer::mat};
///
/// // For x⁺ = x + u with unit weights, P is the golden ratio.
/// let one = mat![[1.0]];
/// let lqr = Riccati::regulator(one.as_ref(), one.as_ref(), one.as_ref(), one.as_ref())?;
/// assert!((lqr.solution[(0, 0)] - 1.618_033_988_75).abs() < 1e-10);
/// # Ok::<(), liftline_estimation::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Riccati {
    /// `P`.
    pub solution: Mat<f64>,
    /// `K`.
    pub gain: Mat<f64>,
}

impl Riccati {
    /// The least cost `xᵀ P x` of `Σ xᵀ Q x + uᵀ R u` on `x⁺ = A x + B u`, which `u = −K x`
    /// attains.
    ///
    /// # Errors
    /// [`Error::NoRiccatiSolution`] if that cost is infinite, and [`Error::SingularWeight`] unless
    /// `R` is positive definite.
    pub fn regulator(
        a: MatRef<'_, f64>,
        b: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let solution = solve(a, b, q, r)?;

        // K = (R + Bᵀ P B)⁻¹ Bᵀ P A
        let weighted = b.transpose() * &solution;
        let gain = solve_definite((r + &weighted * b).as_ref(), (&weighted * a).as_ref())?;
        Ok(Self { solution, gain })
    }

    /// The steady state of the Kalman filter of `x⁺ = A x + w` and `y = C x + v`: the covariance
    /// `P` before an update, and the gain of the update `x̂ + K (y − C x̂)`.
    ///
    /// # Errors
    /// As for [`Riccati::regulator`], of which this is the dual.
    pub fn filter(
        a: MatRef<'_, f64>,
        c: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let solution = solve(a.transpose(), c.transpose(), q, r)?;

        // Kᵀ = (R + C P Cᵀ)⁻¹ C P
        let seen = c * &solution;
        let transposed = solve_definite((r + &seen * c.transpose()).as_ref(), seen.as_ref())?;
        Ok(Self {
            solution,
            gain: transposed.transpose().to_owned(),
        })
    }
}

fn solve(
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    q: MatRef<'_, f64>,
    r: MatRef<'_, f64>,
) -> Result<Mat<f64>, Error> {
    let states = check::within("the number of states", &[a.nrows()], MAX_STATES)?;
    check::matrix("the state matrix", (states, states), a)?;
    check::matrix("the input or sensor matrix", (states, b.ncols()), b)?;
    check::size("Q", states, Covariance::new(q)?.dim())?;
    check::size("R", b.ncols(), Covariance::new(r)?.dim())?;

    // A span of steps is described by the transition E over it, by the Gramian G = B R⁻¹ Bᵀ of
    // what the inputs can reach in it, and by its cost P.
    let mut transition = a.to_owned();
    let mut reach = b * solve_definite(r, b.transpose())?;
    let mut cost = q.to_owned();

    // A weight takes up to as many steps as there are states to reach every one of them.
    let fewest_doublings = states.next_power_of_two().ilog2() as usize;
    for doubling in 0..MAX_DOUBLINGS {
        // Two spans in a row, with W = I + G P:
        //   E ← E W⁻¹ E,    G ← G + E W⁻¹ G Eᵀ,    P ← P + Eᵀ P W⁻¹ E
        let coupling = (Mat::<f64>::identity(states, states) + &reach * &cost).partial_piv_lu();
        let closed = coupling.solve(&transition);
        let added_cost = transition.transpose() * &cost * &closed;
        let added_reach = &transition * coupling.solve(&reach) * transition.transpose();
        cost += symmetric(&added_cost);
        reach += symmetric(&added_reach);
        transition = &transition * &closed;

        if !cost.is_all_finite() {
            break;
        }
        let has_settled = |i: usize| added_cost[(i, i)].abs() <= TOLERANCE * cost[(i, i)].abs();
        if doubling >= fewest_doublings && (0..states).all(has_settled) {
            return Ok(cost);
        }
    }
    Err(Error::NoRiccatiSolution)
}

fn symmetric(matrix: &Mat<f64>) -> Mat<f64> {
    (matrix + matrix.transpose()) * 0.5
}

fn solve_definite(matrix: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Result<Mat<f64>, Error> {
    let factor = matrix.llt(Side::Lower).or(Err(Error::SingularWeight))?;
    Ok(factor.solve(right))
}
