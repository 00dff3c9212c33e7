//! Runge–Kutta methods in equal steps, in which each slope needs only the one before it.
//!
//! With `kₛ = f(y + h aₛ kₛ₋₁)`, a step ends at `y + h Σₛ bₛ kₛ`. It is the model inside MPC, so all
//! of it is inlined, and the loops over a small system are unrolled.

use smallvec::{SmallVec, smallvec};

use super::runge_kutta::Rate;
use crate::Error;

#[derive(Clone, Copy)]
pub(super) struct Stage {
    /// `bₛ`.
    weight: f64,
    /// `aₛ₊₁`.
    reach: f64,
}

const fn stage(weight: f64, reach: f64) -> Stage {
    Stage { weight, reach }
}

pub(super) const EULER: &[Stage] = &[stage(1.0, 0.0)];
pub(super) const CLASSICAL: &[Stage] = &[
    stage(1.0 / 6.0, 0.5),
    stage(1.0 / 3.0, 0.5),
    stage(1.0 / 3.0, 1.0),
    stage(1.0 / 6.0, 0.0),
];

#[inline(always)]
pub(super) fn advance(
    method: &[Stage],
    mut rate: impl Rate,
    y: &mut [f64],
    dt: f64,
    steps: usize,
) -> Result<(), Error> {
    let dim = y.len();
    let h = dt / steps as f64;
    // On the stack for up to 64 coordinates.
    let mut room: SmallVec<[f64; 192]> = smallvec![0.0; 3 * dim];
    let (trial, rest) = room[..3 * dim].split_at_mut(dim);
    let (slope, sum) = rest.split_at_mut(dim);

    for _ in 0..steps {
        trial.copy_from_slice(y);
        sum.fill(0.0);
        for &Stage { weight, reach } in method {
            rate(trial, slope)?;
            for i in 0..dim {
                sum[i] += weight * slope[i];
                trial[i] = y[i] + h * (reach * slope[i]);
            }
        }
        for (y, sum) in y.iter_mut().zip(&*sum) {
            *y += h * sum;
        }
    }
    Ok(())
}
