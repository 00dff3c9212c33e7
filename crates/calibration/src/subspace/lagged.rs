//! The covariances between signals and their own past, and regressions on them.

use std::ops::RangeInclusive;

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};
use liftline_models::kernels::{dot, vectorized};

use crate::Error;

/// Regressors get this share of their variance as a ridge, or more if rounding demands it. Exact
/// data has dependent regressors, and the ridge then picks the smallest coefficients that fit.
const LEAST_RIDGE: f64 = 1e-13;
const MOST_RIDGE: f64 = 0.5;

/// The signals of one stretch, all of one length.
pub(super) type Signals = Vec<Vec<f64>>;

/// The means and covariances of the variables `sᶜ(k − lag)`, for each channel `c` and its lags.
pub(super) struct Lagged {
    /// The index of each channel's variable at lag 0. Its other lags follow it.
    first_variables: Vec<usize>,
    pub(super) means: Vec<f64>,
    pub(super) covariance: Mat<f64>,
    /// The number of rows `k` that have all their lags.
    pub(super) rows: usize,
}

impl Lagged {
    /// Channel `c` gets the lags from 0 to `depths[c]`.
    pub(super) fn new(stretches: &[Signals], depths: &[usize]) -> Result<Self, Error> {
        let history = depths.iter().copied().max().unwrap_or(0);
        let stretches: Vec<&Signals> = (stretches.iter())
            .filter(|signals| signals.first().is_some_and(|first| first.len() > history))
            .collect();
        let rows = (stretches.iter().map(|signals| signals[0].len() - history)).sum();
        if rows < 2 {
            return Err(Error::TooFewSamples {
                purpose: "a state-space model",
                needed: 2,
                found: rows,
            });
        }

        let mut first_variables = Vec::new();
        let mut means = Vec::new();
        for (channel, &depth) in depths.iter().enumerate() {
            first_variables.push(means.len());
            for lag in 0..=depth {
                let sum = |signals: &&Signals| window(&signals[channel], history, lag).iter().sum();
                means.push(stretches.iter().map::<f64, _>(sum).sum::<f64>() / rows as f64);
            }
        }

        let mut covariance = Mat::zeros(means.len(), means.len());
        for a in 0..depths.len() {
            for b in 0..=a {
                let pair = Pair {
                    stretches: &stretches,
                    channels: [a, b],
                    depths: [depths[a], depths[b]],
                    history,
                };
                pair.for_each_product(|[lag_a, lag_b], sum| {
                    let i = first_variables[a] + lag_a;
                    let j = first_variables[b] + lag_b;
                    covariance[(i, j)] = sum / rows as f64 - means[i] * means[j];
                    covariance[(j, i)] = covariance[(i, j)];
                });
            }
        }

        Ok(Self {
            first_variables,
            means,
            covariance,
            rows,
        })
    }

    /// The variable that is `channel`, `lag` rows back.
    pub(super) fn variable(&self, channel: usize, lag: usize) -> usize {
        self.first_variables[channel] + lag
    }

    /// The variables of these channels at these lags, lag by lag.
    pub(super) fn variables(
        &self,
        channels: impl IntoIterator<Item = usize> + Clone,
        lags: RangeInclusive<usize>,
    ) -> Vec<usize> {
        let mut variables = Vec::new();
        for lag in lags {
            let at_this_lag = channels.clone().into_iter();
            variables.extend(at_this_lag.map(|channel| self.variable(channel, lag)));
        }
        variables
    }

    /// The covariance of what is left of `targets`, after a regression on `regressors`.
    pub(super) fn residual(
        &self,
        targets: &[usize],
        regressors: &[usize],
    ) -> Result<Mat<f64>, Error> {
        residual(self.covariance.as_ref(), targets, regressors)
    }
}

/// The values of `signal` that lie `lag` rows before the rows from `history` on.
fn window(signal: &[f64], history: usize, lag: usize) -> &[f64] {
    &signal[history - lag..signal.len() - lag]
}

/// Two channels, whose products are wanted at every pair of lags.
struct Pair<'a> {
    stretches: &'a [&'a Signals],
    channels: [usize; 2],
    depths: [usize; 2],
    history: usize,
}

impl Pair<'_> {
    /// Visits each pair of lags with its sum `Σₖ a(k − i) b(k − j)`.
    ///
    /// From `(i, j)` to `(i + 1, j + 1)` the sum only gains a term at its start and loses one at
    /// its end. So each diagonal costs one pass over the rows, whatever its length.
    fn for_each_product(&self, mut visit: impl FnMut([usize; 2], f64)) {
        let [a, b] = self.channels;
        let history = self.history;
        let starts_in_a = (0..=self.depths[0]).map(|lag| [lag, 0]);
        let starts_in_b = (1..=self.depths[1]).map(|lag| [0, lag]);

        for [mut i, mut j] in starts_in_a.chain(starts_in_b) {
            let mut sum = 0.0;
            for signals in self.stretches {
                let left = window(&signals[a], history, i);
                let right = window(&signals[b], history, j);
                sum += vectorized(
                    #[inline(always)]
                    || dot(left, right),
                );
            }
            visit([i, j], sum);

            while i < self.depths[0] && j < self.depths[1] {
                i += 1;
                j += 1;
                for signals in self.stretches {
                    let product_at = |k: usize| signals[a][k - i] * signals[b][k - j];
                    sum += product_at(history) - product_at(signals[a].len());
                }
                visit([i, j], sum);
            }
        }
    }
}

/// The entries of `matrix` in these rows and columns.
pub(super) fn select(matrix: MatRef<'_, f64>, rows: &[usize], columns: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), columns.len(), |i, j| {
        matrix[(rows[i], columns[j])]
    })
}

/// The least-squares coefficients `Σₜᵣ Σᵣᵣ⁻¹`, with a row for each target.
pub(super) fn coefficients(
    of_regressors: MatRef<'_, f64>,
    of_targets_and_regressors: MatRef<'_, f64>,
) -> Result<Mat<f64>, Error> {
    let size = of_regressors.nrows();
    let mut ridge = LEAST_RIDGE;
    while ridge <= MOST_RIDGE {
        let mut steadied = of_regressors.to_owned();
        for i in 0..size {
            // Signals are standardised, so a variance at the level of rounding is a constant's.
            let variance = steadied[(i, i)];
            steadied[(i, i)] = if variance > 1e-20 {
                variance * (1.0 + ridge)
            } else {
                1.0
            };
        }
        if let Ok(factor) = steadied.llt(Side::Lower) {
            let transposed = factor.solve(of_targets_and_regressors.transpose());
            return Ok(transposed.transpose().to_owned());
        }
        ridge *= 100.0;
    }
    Err(Error::Breakdown {
        what: "the regression on past rows",
    })
}

/// `Σₜₜ − Σₜᵣ Σᵣᵣ⁻¹ Σᵣₜ`: the covariance of what `regressors` leave of `targets`.
pub(super) fn residual(
    covariance: MatRef<'_, f64>,
    targets: &[usize],
    regressors: &[usize],
) -> Result<Mat<f64>, Error> {
    let own = select(covariance, targets, targets);
    if regressors.is_empty() {
        return Ok(own);
    }

    let cross = select(covariance, targets, regressors);
    let of_regressors = select(covariance, regressors, regressors);
    Ok(own - coefficients(of_regressors.as_ref(), cross.as_ref())? * cross.transpose())
}
