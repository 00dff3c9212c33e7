//! One solver for each combination of loss and constraint.

pub(crate) mod least_squares;
pub(crate) mod linear_program;
mod nonnegative;
pub(crate) mod stable;
pub(crate) mod stochastic;
pub(crate) mod worst_case;

/// The indices of the flags that have `value`.
fn indices(flags: &[bool], value: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&j| flags[j] == value).collect()
}
