//! The terminal cost in terms of the inputs. It is `‖e‖²`, with
//!
//! ```text
//! e = F (ξ − ξ̄) = baseline + P z₀ + S u
//! ```
//!
//! just as for the predicted states, but for the last stage alone.

use faer::Mat;
use liftline_dynamics::{DiscreteSystem, check};
use liftline_models::kernels::{add_product, add_scaled, dot};

use super::responses::{Responses, forecast_responses};
use crate::problem::Problem;
use crate::terminal::TerminalCost;
use crate::{Error, Lifted};

#[derive(Clone, Debug)]
pub(crate) struct Ending {
    last_stage: usize,
    /// `P`.
    pub(crate) powers: Mat<f64>,
    /// What a constant disturbance on the system's state adds to `e`.
    by_disturbance: Mat<f64>,
    /// What the changes of a forecast disturbance add to it, for each of its states.
    by_forecast: Mat<f64>,
    chosen: Responses,
    measured: Responses,
    pub(crate) baseline: Vec<f64>,
    /// `e` under zero inputs.
    pub(crate) drift: Vec<f64>,
}

impl Ending {
    /// The ending of `problem`. It is empty if nothing is charged beyond the horizon.
    pub(crate) fn new(system: &Lifted, problem: &Problem<'_>) -> Result<Self, Error> {
        let horizon = problem.objective.horizon;
        let roles = &problem.sensing.roles;
        let n = system.offset().len();
        let dim = system.state_dim();
        let factor = match &problem.objective.terminal {
            Some(terminal) => terminal.rows.transpose().to_owned(),
            None => Mat::zeros(0, dim),
        };
        let rows = factor.nrows();
        let varying = if system.product(0).is_some() { dim } else { 1 };
        let factors = [horizon * system.input_dim(), rows, varying];
        check::within("the condensed model", &factors, check::MAX_VALUES / 4)?;

        let mut chosen = Responses::zeros(system, roles.chosen(), rows, horizon);
        let mut measured = Responses::zeros(system, roles.measured(), rows, horizon);
        let mut by_disturbance = Mat::zeros(rows, dim);
        let mut ahead = factor.subcols(0, dim).to_owned();
        for lag in 0..horizon {
            chosen.write_lag(system, lag, &ahead);
            measured.write_lag(system, lag, &ahead);
            by_disturbance += &ahead;
            ahead = faer::concat![[Mat::<f64>::zeros(rows, n), &ahead * system.drift()]];
        }

        if let Some(terminal) = &problem.objective.terminal {
            for i in 0..rows {
                chosen.add_direct(i, &terminal.rows.col_as_slice(i)[dim..]);
            }
        }

        let last_response =
            (problem.forecast).and_then(|own| forecast_responses(system, own, horizon).last());
        Ok(Self {
            by_forecast: factor.subcols(0, dim) * last_response.unwrap_or(Mat::zeros(dim, 0)),
            last_stage: horizon - 1,
            powers: ahead.get(.., n..).to_owned(),
            by_disturbance,
            chosen,
            measured,
            baseline: vec![0.0; rows],
            drift: vec![0.0; rows],
        })
    }

    /// Freezes the bilinear terms at `features`.
    #[inline(always)]
    pub(crate) fn freeze(&mut self, features: &[f64]) {
        self.chosen.freeze(features);
        self.measured.freeze(features);
    }

    /// Sets the baseline for the reference, the measured inputs and the disturbance of `problem`.
    #[inline(always)]
    pub(crate) fn set_baseline(&mut self, problem: &Problem<'_>) {
        let Some(terminal) = &problem.objective.terminal else {
            return;
        };
        for i in 0..self.baseline.len() {
            self.baseline[i] = self.chosen.effect(self.last_stage, i, &[])
                + (self.measured).effect(self.last_stage, i, &problem.references.measured)
                + self.of_centre_itself(terminal, i)
                - terminal.of_reference(i);
        }
        if let Some(disturbance) = problem.disturbance {
            add_product(&mut self.baseline, &self.by_disturbance, disturbance);
        }
        if let Some(forecast) = problem.forecast {
            add_product(&mut self.baseline, &self.by_forecast, forecast.state());
        }
    }

    /// The responses count each input from its centre, but the last input is in `ξ` as it is.
    fn of_centre_itself(&self, terminal: &TerminalCost, i: usize) -> f64 {
        let on_last_input = &terminal.rows.col_as_slice(i)[self.by_disturbance.ncols()..];
        dot(on_last_input, self.chosen.centre())
    }

    /// Sets the drift from the baseline and the `features`.
    #[inline(always)]
    pub(crate) fn set_drift(&mut self, features: &[f64]) {
        if !self.drift.is_empty() {
            self.drift.copy_from_slice(&self.baseline);
            add_product(&mut self.drift, &self.powers, features);
        }
    }

    /// Adds the lower triangle of `Sᵀ S`.
    #[inline(always)]
    pub(crate) fn add_hessian(&self, hessian: &mut Mat<f64>) {
        for i in 0..self.baseline.len() {
            let row = self.chosen.after(self.last_stage, i);
            for (j, &slope) in row.iter().enumerate() {
                add_scaled(&mut hessian.col_as_slice_mut(j)[j..], slope, &row[j..]);
            }
        }
    }

    /// Adds `Sᵀ e`, given the `residuals` `e` under zero inputs.
    #[inline(always)]
    pub(crate) fn add_gradient(&self, residuals: &[f64], gradient: &mut [f64]) {
        for (i, &residual) in residuals.iter().enumerate() {
            add_scaled(gradient, residual, self.chosen.after(self.last_stage, i));
        }
    }

    /// `‖e‖²` under `inputs`, once the drift is set.
    pub(crate) fn cost(&self, inputs: &[f64]) -> f64 {
        let residual =
            |i: usize| self.drift[i] + dot(self.chosen.after(self.last_stage, i), inputs);
        (0..self.drift.len()).map(|i| residual(i).powi(2)).sum()
    }
}
