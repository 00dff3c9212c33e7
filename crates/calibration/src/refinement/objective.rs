//! The least-squares problem of a Koopman model's refinement.
//!
//! With the residuals `r` of `simulation` and the penalty of `prior`, it is
//!
//! ```text
//! minimise  mean r(θ)²  +  γ (θ − θ̄)ᵀ K (θ − θ̄)
//! ```
//!
//! A simulation is more sensitive to the weights than one step is. The gain `γ` is the ratio of the
//! traces of their curvatures, so that a ridge holds as firmly here as in a one-step fit.

use std::cell::OnceCell;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};

use super::levenberg_marquardt::{LeastSquares, Local, Step};
use super::prior::Prior;
use super::sensitivity::NormalEquations;
use super::simulation::Simulation;
use crate::Error;

/// This share of the mean curvature is added to each, to damp weights that the data hardly excites.
const CURVATURE_FLOOR: f64 = 1e-9;

pub(super) struct Objective<'a> {
    simulation: &'a Simulation<'a>,
    prior: &'a Prior,
    /// `γ`. The first linearisation fixes it, so that all iterates have the same objective.
    gain: OnceCell<f64>,
}

/// `H δ = g`.
pub(super) struct Equations {
    /// The lower triangle of `JᵀJ + γ K`.
    curvature: Mat<f64>,
    /// `γ K (θ̄ − θ) − Jᵀr`.
    descent: Col<f64>,
}

impl<'a> Objective<'a> {
    pub(super) fn new(simulation: &'a Simulation<'a>, prior: &'a Prior) -> Self {
        Self {
            simulation,
            prior,
            gain: OnceCell::new(),
        }
    }

    fn penalty(&self, change: &[f64]) -> f64 {
        self.gain.get().unwrap_or(&1.0) * self.prior.cost(change)
    }

    /// The diagonal of `JᵀJ`, as a measure for the damping. It gives the same step in any units of
    /// the regressors.
    fn floored_diagonal(&self, curvature: &Mat<f64>) -> Vec<f64> {
        let unknowns = curvature.nrows();
        let diagonal = (0..unknowns).map(|j| curvature[(j, j)]);

        if self.simulation.regressors_share_a_scale {
            // Here a small curvature does mean a weight that the data hardly excites.
            let floor = CURVATURE_FLOOR * trace(curvature) / unknowns as f64;
            diagonal.map(|own| own + floor).collect()
        } else {
            // A weight without any effect has no gradient either, so any damping keeps it in place.
            diagonal
                .map(|own| if own > 0.0 { own } else { 1.0 })
                .collect()
        }
    }
}

impl LeastSquares for Objective<'_> {
    /// `θ`, the change of the readout.
    type Point = Vec<f64>;
    type Equations = Equations;

    fn value(&self, change: &Vec<f64>) -> Result<f64, Error> {
        // A step so long that the weights overflow gives no model, and fails like any other.
        match self.simulation.model_at(change) {
            Ok(model) => Ok(self.simulation.cost(&model)? + self.penalty(change)),
            Err(_) => Ok(f64::INFINITY),
        }
    }

    fn linearize(&self, change: &Vec<f64>) -> Result<Option<Local<Equations>>, Error> {
        let model = self.simulation.model_at(change)?;
        let Some(normal) = NormalEquations::at(&model, self.simulation)? else {
            return Ok(None);
        };
        let curvatures = self.floored_diagonal(&normal.curvature);
        let sensitivity = trace(&normal.curvature) / normal.one_step_trace.max(f64::MIN_POSITIVE);
        let gain = *self.gain.get_or_init(|| sensitivity);

        let mut curvature = normal.curvature;
        let mut descent = Col::zeros(change.len());
        for (j, pull) in self.prior.pulls.iter().enumerate() {
            let stiffness = gain * pull.stiffness;
            curvature[(j, j)] += stiffness;
            descent[j] = stiffness * (pull.preferred - change[j]) - normal.gradient[j];
        }

        Ok(Some(Local {
            value: normal.cost + self.penalty(change),
            curvatures,
            equations: Equations { curvature, descent },
        }))
    }

    fn step(
        &self,
        change: &Vec<f64>,
        equations: &Equations,
        damping: f64,
        scales: &[f64],
    ) -> Option<Step<Vec<f64>>> {
        let mut damped = equations.curvature.clone();
        for (j, scale) in scales.iter().enumerate() {
            damped[(j, j)] += damping * scale;
        }
        let step = damped.llt(Side::Lower).ok()?.solve(&equations.descent);

        // The model's gain is δᵀ (g + μ D δ).
        let gain = |j: usize| step[j] * (equations.descent[j] + damping * scales[j] * step[j]);
        Some(Step {
            point: change.iter().zip(step.iter()).map(|(a, b)| a + b).collect(),
            expected_gain: (0..change.len()).map(gain).sum(),
        })
    }
}

fn trace(matrix: &Mat<f64>) -> f64 {
    (0..matrix.nrows()).map(|j| matrix[(j, j)]).sum()
}
