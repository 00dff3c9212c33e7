//! Clarabel, as an independent solver of quadratic programs.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use liftline_mpc::faer::Mat;

/// `normal · x ≤ upper`.
#[derive(Clone, Debug)]
pub(crate) struct Face {
    pub(crate) normal: Vec<f64>,
    pub(crate) upper: f64,
}

impl Face {
    /// The finite ones of the two faces of `lower ≤ normal · x ≤ upper`.
    pub(crate) fn between(lower: f64, normal: Vec<f64>, upper: f64) -> Vec<Self> {
        let below = Self {
            normal: normal.iter().map(|a| -a).collect(),
            upper: -lower,
        };
        let mut faces = vec![below, Self { normal, upper }];
        faces.retain(|face| face.upper.is_finite());
        faces
    }
}

/// The minimum of `½ xᵀ H x + gᵀ x` within `faces`, or `None` if nothing is feasible.
pub(crate) fn clarabel(hessian: &Mat<f64>, gradient: &[f64], faces: &[Face]) -> Option<Vec<f64>> {
    let rows = hessian.row_iter().map(|row| row.iter().copied().collect());
    let hessian: Vec<Vec<f64>> = rows.collect();

    // Clarabel needs at least one constraint, so `0 ≤ 1` comes first.
    let mut normals = vec![vec![0.0; gradient.len()]];
    let mut bounds = vec![1.0];
    for face in faces {
        normals.push(face.normal.clone());
        bounds.push(face.upper);
    }

    // Long steps make Clarabel cycle on a rare program, which shorter ones then solve.
    for step_fraction in [0.99, 0.8, 0.5] {
        let settings = DefaultSettingsBuilder::default()
            .verbose(false)
            .tol_gap_abs(1e-11)
            .tol_gap_rel(1e-11)
            .max_step_fraction(step_fraction)
            .build()
            .unwrap();
        let mut solver = DefaultSolver::new(
            &CscMatrix::from(&hessian).to_triu(),
            gradient,
            &CscMatrix::from(&normals),
            &bounds,
            &[SupportedConeT::NonnegativeConeT(bounds.len())],
            settings,
        )
        .unwrap();
        solver.solve();

        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => return Some(solver.solution.x),
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => return None,
            _ => {}
        }
    }
    panic!("Clarabel reached no verdict");
}
