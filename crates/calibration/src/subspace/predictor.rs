//! Subspace identification from the one-step predictor (PBSID).
//!
//! The model is `yₖ = C xₖ + D vₖ + c + eₖ` and `xₖ₊₁ = A xₖ + B vₖ + a + K eₖ`. Its predictor,
//! with the matrix `Ã = A − K C`, forgets quickly even where the plant is unstable. So the state is
//! a linear function of a short past `zₖ = [yₖ₋₁; vₖ₋₁; yₖ₋₂; …]`, and three regressions find it:
//!
//! 1. `yₖ` on `vₖ` and `zₖ` gives the predictor's impulse response `Ξ = [Ξ₁ Ξ₂ …]`.
//! 2. Shifted copies of `Ξ` map `zₖ` to `[C; C Ã; C Ã²; …] xₖ`. The leading principal components
//!    of that vector are the state.
//! 3. With the state known, the matrices of the model are plain least squares.

use faer::{Mat, MatRef, Side};

use super::lagged::{self, Lagged, Signals, select};
use super::stretch::{Stretch, typical_length};
use crate::Error;

/// The rows that each regressor of the predictor needs.
const ROWS_PER_REGRESSOR: usize = 4;
/// The most regressors of the predictor.
const MAX_REGRESSORS: usize = 400;
/// A component with less than this share of the largest variance is rounding.
const ROUNDING: f64 = 1e-14;
/// An output is exact if its innovation has less than this share of its variance.
const EXACT: f64 = 1e-9;

/// What the state is chosen to predict.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Future {
    /// The outputs of the predictor, which sees the later outputs too. This favours fast modes.
    Filtered,
    /// The outputs of the plant by itself. This favours slow and resonant modes.
    Free,
}

/// A linear model in innovation form.
pub(crate) struct Innovations {
    /// `[C D c; A B a]`.
    pub(crate) weights: Mat<f64>,
    /// `K`, or zero if the data is too exact to show it.
    pub(crate) gain: Mat<f64>,
}

/// The one-step predictor of a log, from which models of any order can be had.
pub(crate) struct Predictor {
    lagged: Lagged,
    outputs: usize,
    channels: usize,
    /// The rows in `z`.
    past: usize,
    /// `Ξ`, with a column for each entry of `z`.
    response: Mat<f64>,
}

impl Predictor {
    /// The predictor on up to `past` rows, of the changes of the outputs marked in `differenced`.
    pub(crate) fn new(
        stretches: &[Stretch],
        differenced: &[bool],
        past: usize,
    ) -> Result<Self, Error> {
        let signals: Vec<Signals> = (stretches.iter())
            .map(|stretch| stretch.signals(differenced))
            .collect();
        let outputs = differenced.len();
        let channels = signals.first().map_or(1, Vec::len);

        // Short episodes may spend all but one row on the past; long ones at most half.
        let rows: usize = stretches.iter().map(Stretch::len).sum();
        let length = typical_length(stretches).saturating_sub(differenced.contains(&true).into());
        let past = past
            .min((length / 2).max(length.saturating_sub(1).min(4)))
            .min(rows / (ROWS_PER_REGRESSOR * channels))
            .min(MAX_REGRESSORS / channels)
            .max(1);
        let lagged = Lagged::new(&signals, &vec![past; channels])?;

        // yₖ ≈ D vₖ + Ξ zₖ
        let inputs = channels - outputs;
        let present = lagged.variables(0..outputs, 0..=0);
        let mut regressors = lagged.variables(outputs..channels, 0..=0);
        regressors.extend(lagged.variables(0..channels, 1..=past));
        let covariance = lagged.covariance.as_ref();
        let coefficients = lagged::coefficients(
            select(covariance, &regressors, &regressors).as_ref(),
            select(covariance, &present, &regressors).as_ref(),
        )?;

        Ok(Self {
            response: coefficients.subcols(inputs, past * channels).to_owned(),
            lagged,
            outputs,
            channels,
            past,
        })
    }

    /// The model with `order` hidden states, or with as many as the predictor shows.
    pub(crate) fn model(&self, order: usize, future: Future) -> Result<Innovations, Error> {
        let to_state = self.state_map(order, future)?;
        let order = to_state.nrows();
        let (outputs, channels) = (self.outputs, self.channels);

        // Each quantity is a linear map of the lagged variables, and these are their matrices.
        let state = self.on_lags(to_state.as_ref(), 1);
        let next_state = self.on_lags(to_state.as_ref(), 0);
        let present = self.on_lags(Mat::identity(channels, channels).as_ref(), 0);
        let (output, input) = present.as_ref().split_at_row(outputs);

        // y ≈ C x + D v + c, which leaves e.
        let state_and_input = faer::concat![[state], [input]];
        let output_weights = self.regress(output, state_and_input.as_ref())?;
        let explaining = state_and_input.nrows();
        let innovation = output - output_weights.subcols(0, explaining) * &state_and_input;

        // x⁺ ≈ A x + B v + a + K e. The innovation is uncorrelated with x and v, so it takes a
        // regression of its own.
        let state_weights = self.regress(next_state.as_ref(), state_and_input.as_ref())?;

        // On exact data the innovation is rounding, which says nothing of a gain.
        let variance = |map: MatRef<'_, f64>, i: usize| -> f64 {
            map.row(i) * &self.lagged.covariance * map.row(i).transpose()
        };
        let is_exact = |i: usize| variance(innovation.as_ref(), i) <= EXACT * variance(output, i);
        let gain = if (0..outputs).any(is_exact) {
            Mat::zeros(order, outputs)
        } else {
            self.regress(next_state.as_ref(), innovation.as_ref())?
        };

        Ok(Innovations {
            weights: faer::concat![[output_weights], [state_weights]],
            gain: gain.submatrix(0, 0, order, outputs).to_owned(),
        })
    }

    /// The matrix that takes the past `z` to a state whose coordinates have unit variance.
    fn state_map(&self, order: usize, future: Future) -> Result<Mat<f64>, Error> {
        let to_future = self.future_map(future);
        let past = self.lagged.variables(0..self.channels, 1..=self.past);
        let of_past = select(self.lagged.covariance.as_ref(), &past, &past);
        let of_future = &to_future * of_past * to_future.transpose();

        let breakdown = Error::Breakdown {
            what: "the subspace decomposition",
        };
        if !of_future.is_all_finite() {
            return Err(breakdown);
        }
        let eigen = of_future
            .self_adjoint_eigen(Side::Lower)
            .or(Err(breakdown))?;

        // The eigenvalues ascend.
        let variances = eigen.S().column_vector();
        let largest = variances[variances.nrows() - 1].max(f64::MIN_POSITIVE);
        let leading: Vec<usize> = ((0..variances.nrows()).rev())
            .take_while(|&k| variances[k] > ROUNDING * largest)
            .take(order)
            .collect();
        let components = Mat::from_fn(leading.len(), variances.nrows(), |i, j| {
            eigen.U()[(j, leading[i])] / variances[leading[i]].sqrt()
        });
        Ok(components * to_future)
    }

    /// The matrix that takes `zₖ` to its part in the outputs `yₖ, yₖ₊₁, …`, one block row each.
    fn future_map(&self, future: Future) -> Mat<f64> {
        let (outputs, channels, past) = (self.outputs, self.channels, self.past);
        let mut map = Mat::<f64>::zeros(past * outputs, past * channels);

        for ahead in 0..past {
            // Seen from `ahead` rows later, every row of z is that much older.
            let remaining = (past - ahead) * channels;
            let mut block = Mat::<f64>::zeros(outputs, past * channels);
            (block.subcols_mut(0, remaining))
                .copy_from(self.response.subcols(ahead * channels, remaining));

            // In a free run, the outputs in between are themselves predicted from z.
            if future == Future::Free {
                for lag in 1..=ahead {
                    let on_outputs = self.response.subcols((lag - 1) * channels, outputs);
                    block += on_outputs * map.subrows((ahead - lag) * outputs, outputs);
                }
            }
            map.subrows_mut(ahead * outputs, outputs).copy_from(block);
        }
        map
    }

    /// `map`, whose columns are the channels at `newest_lag` and then at older ones, as a map of
    /// all lagged variables.
    fn on_lags(&self, map: MatRef<'_, f64>, newest_lag: usize) -> Mat<f64> {
        let mut wide = Mat::zeros(map.nrows(), self.lagged.means.len());
        for (j, column) in map.col_iter().enumerate() {
            let variable =
                (self.lagged).variable(j % self.channels, newest_lag + j / self.channels);
            wide.col_mut(variable).copy_from(column);
        }
        wide
    }

    /// The least-squares coefficients of `targets` on `regressors`, and in a last column, on 1.
    fn regress(
        &self,
        targets: MatRef<'_, f64>,
        regressors: MatRef<'_, f64>,
    ) -> Result<Mat<f64>, Error> {
        let with_regressors = &self.lagged.covariance * regressors.transpose();
        let slopes = lagged::coefficients(
            (regressors * &with_regressors).as_ref(),
            (targets * &with_regressors).as_ref(),
        )?;

        let means = MatRef::from_column_major_slice(&self.lagged.means, self.lagged.means.len(), 1);
        let offsets = targets * means - &slopes * (regressors * means);
        Ok(faer::concat![[slopes, offsets]])
    }
}
