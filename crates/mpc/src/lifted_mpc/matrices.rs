//! MPC on a linear model, as plain matrices.

use faer::Mat;
use liftline_feedback::{EquilibriumMap, SteadyFilter};
use liftline_models::Model;

use super::LiftedMpc;

/// The design of MPC on a linear model. In deviations from the equilibrium, of the embedded state
/// `δx` and of the inputs `δu` of the whole horizon, a step minimises
///
/// ```text
/// ½ (δu − G δx)ᵀ H (δu − G δx)        and predicts the measured states        P δx + S δu
/// ```
///
/// within the constraints. Where changes have a weight, that is after an input at its equilibrium.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinearDesign {
    /// The steady Kalman filter, if there is a filter.
    pub filter: Option<SteadyFilter>,
    /// From the target and the load to the equilibrium, if the controller seeks one.
    pub equilibrium: Option<EquilibriumMap>,
    /// `H`.
    pub hessian: Mat<f64>,
    /// `G`. While no constraint binds, its first rows are the feedback law.
    pub gain: Mat<f64>,
    /// `P`.
    pub powers: Mat<f64>,
    /// `S`.
    pub responses: Mat<f64>,
}

impl LiftedMpc {
    /// The design as plain matrices. `None` unless the model [is affine](Model::is_affine).
    pub fn linear_design(&self) -> Option<LinearDesign> {
        let sensing = self.feedback.situation().sensing;
        sensing.model().filter(|model| Model::is_affine(model))?;
        let (objective, planner) = (&self.law.objective, &self.law.planner);
        let (n, variables) = (objective.state_dim, objective.inputs.len());

        let mut lower = Mat::zeros(variables, variables);
        planner
            .condensed
            .clone()
            .hessian_into(objective, &mut lower);
        planner.ending.add_hessian(&mut lower);
        let response = |row: usize| planner.condensed.response(row / n, row % n);

        let lifting = sensing.lifting_slopes().ok()?;
        let to_features = lifting.get(n.., ..);
        Some(LinearDesign {
            filter: self.feedback.steady_filter().cloned(),
            equilibrium: self.feedback.equilibrium_map(&self.law),
            hessian: Mat::from_fn(variables, variables, |i, j| lower[(i.max(j), i.min(j))]),
            gain: &planner.gain * to_features,
            powers: &planner.condensed.powers * to_features,
            responses: Mat::from_fn(objective.states.len(), variables, |row, j| {
                response(row).get(j).copied().unwrap_or(0.0)
            }),
        })
    }
}
