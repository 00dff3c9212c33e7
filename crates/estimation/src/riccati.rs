//! The discrete algebraic Riccati equation,
//!
//! ```text
//! P = Q + Kᵀ R K + (A − B K)ᵀ P (A − B K),        K = (R + Bᵀ P B)⁻¹ Bᵀ P A,
//! ```
//!
//! by the doubling algorithm. Its iterate `k` is the cost of `2ᵏ` steps, so it converges
//! quadratically, and it needs no eigenvalues and no inverse of `A`.
//!
//! That finds the least solution, which leaves alone an unstable mode that `Q` does not weigh. The
//! stabilising one is then found by Newton's method, from a gain that stabilises.

use faer::linalg::solvers::{Solve, SolveLstsq};
use faer::{Mat, MatRef, Side};
use liftline_dynamics::check;

use crate::{Covariance, Error, MAX_STATES};

/// A cost that has not settled after 2⁵⁰ steps has no limit.
const MAX_DOUBLINGS: usize = 50;
/// The doubling ends once no diagonal entry of `P` grows by more than this share.
const TOLERANCE: f64 = 1e-13;
const MAX_NEWTON_STEPS: usize = 200;
const NEWTON_TOLERANCE: f64 = 1e-10;
/// Where no solution stabilises, Newton's method nears the unit circle to about its tolerance. So
/// its loop has to decay within 2³² steps.
const NEWTON_DECAY: usize = 32;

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
    /// The least cost `xᵀ P x` of `Σ xᵀ Q x + uᵀ R u` that brings `x⁺ = A x + B u` to zero, which
    /// `u = −K x` attains. `R` may be singular.
    ///
    /// # Errors
    /// [`Error::NoRiccatiSolution`] if no solution stabilises, and [`Error::SingularWeight`] if
    /// some input costs nothing, neither by `R` nor through the states.
    pub fn regulator(
        a: MatRef<'_, f64>,
        b: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let equation = Equation::new(a, b, q, r)?;
        equation.regulator_of(equation.stabilizing()?)
    }

    /// The steady state of the Kalman filter of `x⁺ = A x + w` and `y = C x + v`: the covariance
    /// `P` before an update, and the gain of the update `x̂ + K (y − C x̂)`. The sensors may be
    /// exact.
    ///
    /// # Errors
    /// As for [`Riccati::regulator`], of which this is the dual.
    pub fn filter(
        a: MatRef<'_, f64>,
        c: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let equation = Equation::new(a.transpose(), c.transpose(), q, r)?;
        equation.filter_of(equation.stabilizing()?)
    }

    /// The regulator of least cost, which lets the modes without a weight do as they will.
    #[doc(hidden)]
    pub fn least_cost_regulator(
        a: MatRef<'_, f64>,
        b: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let equation = Equation::new(a, b, q, r)?;
        equation.regulator_of(equation.least(None)?)
    }

    /// The filter that was once certain of its state, when it has settled or, if those are given,
    /// after 2 to the power of `doublings` steps.
    #[doc(hidden)]
    pub fn filter_from_certainty(
        a: MatRef<'_, f64>,
        c: MatRef<'_, f64>,
        q: MatRef<'_, f64>,
        r: MatRef<'_, f64>,
        doublings: Option<usize>,
    ) -> Result<Self, Error> {
        let equation = Equation::new(a.transpose(), c.transpose(), q, r)?;
        equation.filter_of(equation.least(doublings)?)
    }
}

/// The equation in the form of the regulator.
#[derive(Clone, Copy)]
struct Equation<'a> {
    a: MatRef<'a, f64>,
    b: MatRef<'a, f64>,
    q: MatRef<'a, f64>,
    r: MatRef<'a, f64>,
}

impl<'a> Equation<'a> {
    fn new(
        a: MatRef<'a, f64>,
        b: MatRef<'a, f64>,
        q: MatRef<'a, f64>,
        r: MatRef<'a, f64>,
    ) -> Result<Self, Error> {
        let states = check::within("the number of states", &[a.nrows()], MAX_STATES)?;
        check::matrix("the state matrix", (states, states), a)?;
        check::matrix("the input or sensor matrix", (states, b.ncols()), b)?;
        check::size("Q", states, Covariance::new(q)?.dim())?;
        check::size("R", b.ncols(), Covariance::new(r)?.dim())?;
        Ok(Self { a, b, q, r })
    }

    fn regulator_of(self, solution: Mat<f64>) -> Result<Riccati, Error> {
        let gain = self.gain(&solution)?;
        Ok(Riccati { solution, gain })
    }

    fn filter_of(self, solution: Mat<f64>) -> Result<Riccati, Error> {
        // Kᵀ = (R + C P Cᵀ)⁻¹ C P
        let seen = self.b.transpose() * &solution;
        let transposed = solve_definite(&self.curvature(&solution), seen.as_ref())?;
        let gain = transposed.transpose().to_owned();
        Ok(Riccati { solution, gain })
    }

    /// `R + Bᵀ P B`.
    fn curvature(self, cost: &Mat<f64>) -> Mat<f64> {
        self.r + self.b.transpose() * cost * self.b
    }

    fn gain(self, cost: &Mat<f64>) -> Result<Mat<f64>, Error> {
        let slope = self.b.transpose() * cost * self.a;
        solve_definite(&self.curvature(cost), slope.as_ref())
    }

    /// `A − B K`, and the weight `Q + Kᵀ R K` of a step under that gain.
    fn closed_by(self, gain: &Mat<f64>) -> (Mat<f64>, Mat<f64>) {
        let weight = self.q + gain.transpose() * self.r * gain;
        (self.a - self.b * gain, symmetric(&weight))
    }

    /// The least solution. The doubling needs the inverse of `R`, so it solves for what is beyond
    /// the cost `P₀` of the first few steps. That is an equation with `R + Bᵀ P₀ B` in its place.
    fn least(self, doublings: Option<usize>) -> Result<Mat<f64>, Error> {
        let (states, inputs) = self.b.shape();
        let mut first = Mat::zeros(states, states);
        for _ in 0..=states {
            // K by a generalised inverse of the curvature S Sᵀ.
            let curvature = self.curvature(&first);
            let root = Covariance::nearest(curvature.as_ref())?;
            let identity = Mat::<f64>::identity(inputs, inputs);
            let inverse = root.factor().qr().solve_lstsq(identity);
            let gain = inverse.transpose() * (&inverse * (self.b.transpose() * &first * self.a));

            let (closed, weight) = self.closed_by(&gain);
            let longer = weight + symmetric(&(closed.transpose() * &first * &closed));
            if root.factor().ncols() == inputs {
                let reach = self.b * solve_definite(&curvature, self.b.transpose())?;
                return double(closed, reach, longer - &first, &first, doublings);
            }
            first = longer;
        }
        Err(Error::SingularWeight)
    }

    fn stabilizing(self) -> Result<Mat<f64>, Error> {
        let least = self.least(None)?;
        if decays(self.closed_by(&self.gain(&least)?).0, MAX_DOUBLINGS) {
            return Ok(least);
        }

        // With a weight on every state the least solution stabilises, if any gain can.
        let states = self.a.nrows();
        let heavier = self.q + Mat::<f64>::identity(states, states);
        let q = heavier.as_ref();
        let mut cost = Equation { q, ..self }.least(None)?;

        // A Newton step is the cost of the loop under the last gain (Hewer).
        let zeros = Mat::zeros(states, states);
        let mut largest_change = f64::INFINITY;
        for _ in 0..MAX_NEWTON_STEPS {
            let (closed, weight) = self.closed_by(&self.gain(&cost)?);
            if largest_change <= NEWTON_TOLERANCE {
                return (decays(closed, NEWTON_DECAY).then_some(cost))
                    .ok_or(Error::NoRiccatiSolution);
            }
            let next = double(closed, zeros.clone(), weight, &zeros, None)?;
            let changes = (0..states).map(|i| (cost[(i, i)] / next[(i, i)] - 1.0).abs());
            largest_change = changes.fold(0.0, f64::max);
            cost = next;
        }
        Err(Error::NoRiccatiSolution)
    }
}

/// `first` plus the cost of a span of steps, doubled until it settles or `doublings` times.
///
/// A span is described by the `transition` `E` over it, by the Gramian `G` of what the inputs can
/// `reach` in it, and by its `cost` `P`.
fn double(
    mut transition: Mat<f64>,
    mut reach: Mat<f64>,
    mut cost: Mat<f64>,
    first: &Mat<f64>,
    doublings: Option<usize>,
) -> Result<Mat<f64>, Error> {
    // A weight takes up to as many steps as there are states to reach every one of them.
    let states = cost.nrows();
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

        let total = first + &cost;
        if !total.is_all_finite() {
            break;
        }
        let has_settled = |i: usize| added_cost[(i, i)].abs() <= TOLERANCE * total[(i, i)].abs();
        let is_last = doublings == Some(doubling + 1);
        if is_last || (doubling >= fewest_doublings && (0..states).all(has_settled)) {
            return Ok(total);
        }
    }
    Err(Error::NoRiccatiSolution)
}

/// Whether the powers of `transition` underflow to zero within so many `squarings`.
fn decays(mut transition: Mat<f64>, squarings: usize) -> bool {
    (0..squarings).any(|_| {
        transition = &transition * &transition;
        transition.is_all_finite() && transition.norm_max() == 0.0
    })
}

fn symmetric(matrix: &Mat<f64>) -> Mat<f64> {
    (matrix + matrix.transpose()) * 0.5
}

fn solve_definite(matrix: &Mat<f64>, right: MatRef<'_, f64>) -> Result<Mat<f64>, Error> {
    let factor = matrix.llt(Side::Lower).or(Err(Error::SingularWeight))?;
    Ok(factor.solve(right))
}
