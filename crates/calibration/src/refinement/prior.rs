//! The ridges of a refinement, as a penalty on the unknowns `θ`.
//!
//! The ridge `ρ` holds a weight near its start `w`, and the nonlinear ridge `ν` pulls it to zero:
//!
//! ```text
//! ρ θ² + ν (w + θ)²  =  (ρ + ν) (θ − θ̄)² + constant,    θ̄ = −ν w / (ρ + ν)
//! ```

use super::settings::RefineSettings;
use super::simulation::Simulation;
use crate::settings::nonlinear_regressors;

/// The penalty `stiffness · (θ − preferred)²` on one unknown.
pub(super) struct Pull {
    pub(super) stiffness: f64,
    pub(super) preferred: f64,
}

/// The sum of one [`Pull`] for each unknown.
pub(super) struct Prior {
    pub(super) pulls: Vec<Pull>,
}

impl Prior {
    pub(super) fn new(simulation: &Simulation<'_>, settings: &RefineSettings) -> Self {
        let readout = simulation.start.relifted().readout();
        let is_nonlinear: Vec<bool> = nonlinear_regressors(simulation.start.structure()).collect();

        let mut pulls = Vec::with_capacity(simulation.unknowns());
        for (i, scale) in simulation.scale.iter().enumerate() {
            for j in 0..simulation.free_regressors {
                let mut pull = Pull {
                    stiffness: settings.ridge,
                    preferred: 0.0,
                };
                if is_nonlinear[j] && settings.nonlinear_ridge > 0.0 {
                    pull.stiffness += settings.nonlinear_ridge;
                    pull.preferred =
                        -settings.nonlinear_ridge / pull.stiffness * readout[(i, j)] / scale;
                }
                pulls.push(pull);
            }
        }
        Self { pulls }
    }

    /// The penalty at `θ = change`.
    pub(super) fn cost(&self, change: &[f64]) -> f64 {
        let mut cost = 0.0;
        for (pull, change) in self.pulls.iter().zip(change) {
            cost += pull.stiffness * (change - pull.preferred).powi(2);
        }
        cost
    }
}
