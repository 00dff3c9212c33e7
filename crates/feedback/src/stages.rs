//! Sequences over the horizon are flat: stage 0, then stage 1, and so on, all of one width.
//!
//! The width is an argument and not a field, so that where it is a constant of the system the
//! compiler knows the length of each stage, and unrolls the loops over it.

/// Stage `t` of `values`.
#[inline(always)]
pub fn stage(values: &[f64], t: usize, width: usize) -> &[f64] {
    &values[t * width..][..width]
}

/// The same for writing.
#[inline(always)]
pub fn stage_mut(values: &mut [f64], t: usize, width: usize) -> &mut [f64] {
    &mut values[t * width..][..width]
}

/// Moves every stage one earlier, and repeats the last.
pub fn shift<T: Copy>(values: &mut [T], width: usize) {
    values.copy_within(width.., 0);
}
