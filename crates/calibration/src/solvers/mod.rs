//! One solver for each combination of loss and constraint.
//!
//! | problem | module |
//! |---|---|
//! | squared loss, free weights | [`least_squares`] |
//! | the same, with a bound on the eigenvalues | [`stable`] |
//! | squared loss, column-stochastic weights | [`stochastic`] |
//! | the frequency count | [`frequency`] |
//! | the largest squared residual | [`worst_case`] |
//! | L1 and L∞ | [`linear_program`] |

pub(crate) mod frequency;
pub(crate) mod least_squares;
pub(crate) mod linear_program;
pub(crate) mod stable;
pub(crate) mod stochastic;
pub(crate) mod worst_case;

use faer::Mat;

use crate::Error;
use crate::moments::Moments;
use crate::report::FitReport;
use crate::settings::FitSettings;

/// Dense weights, with their report.
pub(crate) struct Solution {
    pub(crate) weights: Mat<f64>,
    pub(crate) report: FitReport,
}

/// The plain fit of the squared loss, from which the solvers of the other losses start.
fn squared_fit(moments: &Moments) -> Result<Solution, Error> {
    let settings = FitSettings::default();
    if moments.structure().kind().is_markov() {
        stochastic::solve(moments, &settings)
    } else {
        Ok(least_squares::solve(moments, &settings)?.solution)
    }
}

/// The indices of the flags that have `value`.
fn indices(flags: &[bool], value: bool) -> Vec<usize> {
    (0..flags.len()).filter(|&j| flags[j] == value).collect()
}
