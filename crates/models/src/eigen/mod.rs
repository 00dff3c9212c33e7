//! The eigenproblem `A x = λ x` of a real matrix, in bounded time and with a checked result.
//! It is shared by the liftline crates, and is not part of the stable API.
//!
//! 1. Permute `A` to block triangular form, and scale it so that the units of its coordinates do
//!    not matter (`balance.rs`). The transient cells of a chain then give exact eigenvalues.
//! 2. Run one of faer's two QR iterations whose loops are all bounded (`qr.rs`).
//! 3. Accept the result if each residual `‖A x − λ x‖` is negligible, so that each `λ` is an
//!    eigenvalue of a matrix next to `A`, and if `Σ λ` is the trace, so that none is missing.
//!    Otherwise run the other iteration, and if that fails too, return an error.
//!
//! Eigenvalues come largest modulus first, and `a + bi` before `a − bi` for `b > 0`.

mod balance;
mod qr;

use faer::{ColRef, Mat, MatRef, c64};
use liftline_dynamics::check;

use self::balance::Balanced;
use self::qr::{Iteration, Solution};
use crate::Error;

/// The largest residual of a unit vector, as a share of the balanced matrix's Frobenius norm.
/// Rounding alone leaves about `n ε`, which is 5e-13 for 2,048 rows.
const TOLERANCE: f64 = 1e-11;

/// Eigenvalues with their right eigenvectors.
#[derive(Clone, Debug)]
pub struct Eigenpairs {
    /// The eigenvalues `λₖ`.
    pub values: Vec<c64>,
    /// Column `k` is `xₖ`, of unit length, with `A xₖ = λₖ xₖ`. In a defective matrix some are
    /// parallel.
    pub right: Mat<c64>,
    /// The diagonal of `D`, for which `D⁻¹ A D` is balanced: a natural unit for each coordinate.
    pub units: Vec<f64>,
}

/// Eigenvalues with their eigenvectors on both sides.
#[derive(Clone, Debug)]
pub struct Eigentriples {
    /// The eigenvalues `λₖ`.
    pub values: Vec<c64>,
    /// Column `k` is `xₖ`, of unit length, with `A xₖ = λₖ xₖ`.
    pub right: Mat<c64>,
    /// Column `k` is `yₖ`, of unit length, with `yₖᵀ A = λₖ yₖᵀ`: transposed, not conjugated.
    ///
    /// A simple eigenvalue moves by `yₖᵀ dA xₖ / yₖᵀ xₖ`. For a defective one `yₖᵀ xₖ` vanishes.
    pub left: Mat<c64>,
}

/// The eigenvalues of a square matrix.
///
/// # Errors
/// [`Error::Decomposition`] if no result passes the checks, or an eigenvalue overflows.
pub fn eigenvalues(matrix: MatRef<'_, f64>) -> Result<Vec<c64>, Error> {
    check_square(matrix)?;

    // The eigenvalues of a block triangular matrix are those of its diagonal blocks.
    let mut values = Vec::with_capacity(matrix.nrows());
    for block in balance::irreducible_blocks(matrix) {
        if let [only] = block[..] {
            values.push(c64::from(matrix[(only, only)]));
            continue;
        }
        let balanced = Balanced::new(matrix, &[block]);
        let solution = solve(&balanced, Wanted::Values)?;
        values.extend(balanced.restore_values(&solution.values)?);
    }

    Ok(reordered(&values, &by_falling_modulus(&values)))
}

/// The largest modulus of an eigenvalue; zero for an empty matrix.
///
/// # Errors
/// As for [`eigenvalues`].
pub fn spectral_radius(matrix: MatRef<'_, f64>) -> Result<f64, Error> {
    let values = eigenvalues(matrix)?;
    Ok(values.first().map_or(0.0, |value| value.norm()))
}

/// The eigenvalues and right eigenvectors. Those of the transpose are the left eigenvectors.
///
/// # Errors
/// As for [`eigenvalues`], and also if the matrix is so nearly defective that a vector overflows.
pub fn eigenpairs(matrix: MatRef<'_, f64>) -> Result<Eigenpairs, Error> {
    check_square(matrix)?;
    let balanced = Balanced::new(matrix, &balance::irreducible_blocks(matrix));
    let solution = solve(&balanced, Wanted::RightVectors)?;

    let values = balanced.restore_values(&solution.values)?;
    let order = by_falling_modulus(&values);
    Ok(Eigenpairs {
        values: reordered(&values, &order),
        right: balanced.restore_right(&solution.right, &order),
        units: balanced.units(),
    })
}

/// The eigenvalues with their right and left eigenvectors.
///
/// # Errors
/// As for [`eigenpairs`].
pub fn eigentriples(matrix: MatRef<'_, f64>) -> Result<Eigentriples, Error> {
    check_square(matrix)?;
    let balanced = Balanced::new(matrix, &balance::irreducible_blocks(matrix));
    let solution = solve(&balanced, Wanted::BothVectors)?;

    let values = balanced.restore_values(&solution.values)?;
    let order = by_falling_modulus(&values);
    Ok(Eigentriples {
        values: reordered(&values, &order),
        right: balanced.restore_right(&solution.right, &order),
        left: balanced.restore_left(&solution.left, &order),
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Values,
    RightVectors,
    BothVectors,
}

fn check_square(matrix: MatRef<'_, f64>) -> Result<(), Error> {
    let shape = (matrix.nrows(), matrix.nrows());
    Ok(check::matrix(
        "the matrix of an eigenproblem",
        shape,
        matrix,
    )?)
}

/// The result of the first iteration that passes the checks.
fn solve(balanced: &Balanced, wanted: Wanted) -> Result<Solution, Error> {
    let matrix = balanced.matrix();
    for iteration in Iteration::fastest_first(matrix.nrows()) {
        if let Some(mut solution) = iteration.run(matrix, wanted == Wanted::BothVectors)
            && verify(matrix, &mut solution, wanted)
        {
            return Ok(solution);
        }
    }

    let what = match wanted {
        Wanted::Values => "the eigenvalues",
        Wanted::RightVectors | Wanted::BothVectors => "the eigenvectors",
    };
    Err(Error::Decomposition { what })
}

/// Whether the trace and the residuals bear `solution` out, once its vectors have been mended.
fn verify(matrix: MatRef<'_, f64>, solution: &mut Solution, wanted: Wanted) -> bool {
    let tolerance = TOLERANCE * matrix.norm_l2();
    let values = &solution.values;

    // Σ λ = tr A
    let sum: c64 = values.iter().sum();
    let trace = matrix.diagonal().column_vector().sum();
    let complete = (sum - trace).norm() <= tolerance * values.len() as f64;
    if !complete {
        return false;
    }

    // A x = λ x. A vector that overflowed says nothing against its eigenvalue.
    if wanted == Wanted::Values {
        let residuals = residuals(matrix, values, &solution.right);
        return !residuals.iter().any(|&residual| residual > tolerance);
    }
    if !mend_vectors(matrix, values, &mut solution.right, tolerance) {
        return false;
    }

    // Aᵀ y = λ y
    wanted == Wanted::RightVectors
        || mend_vectors(matrix.transpose(), values, &mut solution.left, tolerance)
}

/// Replaces each vector that misses `tolerance` by a sound one for the same eigenvalue, and says
/// whether there was one.
///
/// Back substitution overflows along a long Jordan chain, whose members all share the eigenvector
/// of its first.
fn mend_vectors(
    matrix: MatRef<'_, f64>,
    values: &[c64],
    vectors: &mut Mat<c64>,
    tolerance: f64,
) -> bool {
    let residuals = residuals(matrix, values, vectors);
    for (k, value) in values.iter().enumerate() {
        if residuals[k] <= tolerance {
            continue;
        }

        // ‖A xⱼ − λₖ xⱼ‖ ≤ ‖A xⱼ − λⱼ xⱼ‖ + |λⱼ − λₖ|
        let serves = |&j: &usize| residuals[j] + (values[j] - value).norm() <= tolerance;
        let Some(sound) = (0..values.len()).find(serves) else {
            return false;
        };
        let vector = vectors.col(sound).to_owned();
        vectors.col_mut(k).copy_from(vector);
    }
    true
}

/// `‖A xₖ − λₖ xₖ‖` for each column `xₖ` of unit length; NaN for one that is not finite.
fn residuals(matrix: MatRef<'_, f64>, values: &[c64], vectors: &Mat<c64>) -> Vec<f64> {
    let size = values.len();
    let real = matrix * Mat::from_fn(size, size, |i, k| vectors[(i, k)].re);
    let imaginary = matrix * Mat::from_fn(size, size, |i, k| vectors[(i, k)].im);

    let residual = |k: usize| {
        let mut squares = 0.0;
        for i in 0..size {
            let image = c64::new(real[(i, k)], imaginary[(i, k)]);
            squares += (image - values[k] * vectors[(i, k)]).norm_sqr();
        }
        squares.sqrt()
    };
    (0..size).map(residual).collect()
}

/// Scales each column to unit length. One that is zero or not finite becomes NaN.
fn normalize_columns(vectors: &mut Mat<c64>) {
    for k in 0..vectors.ncols() {
        let column = vectors.col_as_slice_mut(k);
        let length = ColRef::from_slice(column).norm_l2();
        let length = if length.is_normal() { length } else { f64::NAN };
        for entry in column {
            *entry /= length;
        }
    }
}

/// The indices of `values` by falling modulus, and among equals by falling imaginary part.
fn by_falling_modulus(values: &[c64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| {
        let by_modulus = values[b].norm().total_cmp(&values[a].norm());
        by_modulus.then(values[b].im.total_cmp(&values[a].im))
    });
    order
}

fn reordered(values: &[c64], order: &[usize]) -> Vec<c64> {
    order.iter().map(|&k| values[k]).collect()
}
