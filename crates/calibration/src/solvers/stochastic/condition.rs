//! An estimate of the condition number of the Gram matrix, for the price of one Cholesky factor.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Scale, Side};

/// Steps of the power iteration: enough to be right to a small factor.
const STEPS: usize = 6;

/// `‖G‖ ‖G⁻¹‖`, or infinity if `gram` is singular.
pub(super) fn estimate(gram: &Mat<f64>) -> f64 {
    let Ok(factor) = gram.llt(Side::Lower) else {
        return f64::INFINITY;
    };

    let norm = largest_eigenvalue(gram.nrows(), |vector| gram * vector);
    let inverse_norm = largest_eigenvalue(gram.nrows(), |vector| factor.solve(vector));
    let condition = norm * inverse_norm;
    if condition.is_nan() {
        f64::INFINITY
    } else {
        condition.max(1.0)
    }
}

/// The power iteration on the symmetric matrix that `apply` multiplies by.
fn largest_eigenvalue(size: usize, apply: impl Fn(Col<f64>) -> Col<f64>) -> f64 {
    // A start with no symmetry, so that a regular grid has no eigenvector orthogonal to it.
    let mut vector = Col::from_fn(size, |j| (j as f64 * j as f64).cos() + 0.5);
    for _ in 0..STEPS {
        vector = apply(&vector * Scale(vector.norm_l2().recip()));
    }
    vector.norm_l2()
}
