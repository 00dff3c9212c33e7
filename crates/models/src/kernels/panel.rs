//! One step of a blocked Cholesky factorisation.

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::llt::factor::{LltError, cholesky_in_place};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};

/// Turns the first `width` columns of the `lower` triangle of `H` into those of its factor `L`, and
/// takes their part off the columns to their right. `stack` has room for faer to factor that many.
pub fn eliminate_panel(
    lower: MatMut<'_, f64>,
    width: usize,
    stack: &mut MemStack,
) -> Result<(), LltError> {
    let (mut corner, _, mut below, right) = lower.split_at_mut(width, width);
    cholesky_in_place(
        corner.rb_mut(),
        Default::default(),
        Par::Seq,
        stack,
        Default::default(),
    )?;
    if below.nrows() == 0 {
        return Ok(());
    }

    // L₂₁ = H₂₁ L₁₁⁻ᵀ, and H₂₂ ← H₂₂ − L₂₁ L₂₁ᵀ
    solve_lower_triangular_in_place(corner.rb(), below.rb_mut().transpose_mut(), Par::Seq);
    triangular::matmul(
        right,
        BlockStructure::TriangularLower,
        Accum::Add,
        below.rb(),
        BlockStructure::Rectangular,
        below.rb().transpose(),
        BlockStructure::Rectangular,
        -1.0,
        Par::Seq,
    );
    Ok(())
}
