//! The QP solver against Clarabel and the conditions of optimality.

use liftline_mpc::QpSolver;
use liftline_mpc::dynamics::Status;
use liftline_mpc::faer::{Col, Mat};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::oracle::{Face, clarabel};
use crate::qp::Degenerate;
use crate::support::{Random, distance, matrix};

/// Solves for a gradient and bounds that are drawn from `data`, and checks the answer.
fn check_solve(solver: &mut QpSolver, hessian: &Mat<f64>, normals: &Mat<f64>, data: &[f64]) {
    let (rows, size) = normals.shape();
    let gradient: Vec<f64> = data[..size].iter().map(|g| 4.0 * g).collect();
    let upper: Vec<f64> = data[8..8 + rows].iter().map(|b| b + 0.7).collect();
    let lower_of = |i: usize| match data[24 + i] {
        ..0.0 => f64::NEG_INFINITY,
        0.9.. => upper[i],
        width => upper[i] - 4.0 * width,
    };
    let lower: Vec<f64> = (0..rows).map(lower_of).collect();

    let status = solver.solve(&gradient, &lower, &upper).unwrap();
    let faces_of = |i| Face::between(lower[i], normals.row(i).iter().copied().collect(), upper[i]);
    let faces: Vec<Face> = (0..rows).flat_map(faces_of).collect();
    let Some(oracle) = clarabel(hessian, &gradient, &faces) else {
        return assert_eq!(status, Status::Infeasible);
    };
    assert_eq!(status, Status::Converged);

    let x = Col::from_iter(solver.solution().iter().copied());
    let y = Col::from_iter(solver.multipliers());
    let scale = 1.0 + x.norm_max() + y.norm_max();
    assert!(distance(solver.solution(), &oracle) < 1e-4 * scale);

    // H x + g + Aᵀ y = 0, each row holds, and one with a multiplier is at its bound.
    let stationarity = hessian * &x + Col::from_iter(gradient) + normals.transpose() * &y;
    assert!(stationarity.norm_max() < 1e-8 * scale);
    for (i, &value) in (normals * &x).iter().enumerate() {
        assert!((lower[i] - value).max(value - upper[i]) <= 1e-8 * scale);
        if y[i] != 0.0 {
            let bound = if y[i] > 0.0 { upper[i] } else { lower[i] };
            assert!((value - bound).abs() < 1e-8 * scale);
        }
    }
}

proptest! {
    #[test]
    fn warm_started_answers_meet_kkt_and_match_clarabel(
        size in 1..9usize,
        rows in 0..16usize,
        pool in vec(-1.0..1.0f64, 200),
        problems in vec(vec(-1.0..1.0f64, 40), 4),
        rows_repeat: bool,
    ) {
        let root = matrix(size, size, &pool);
        let hessian = &root * root.transpose() + Mat::<f64>::identity(size, size) * 0.05;
        let source = |i: usize| if rows_repeat { i % 3 } else { i };
        let normals = Mat::from_fn(rows, size, |i, j| pool[64 + source(i) * size + j]);

        let mut solver = QpSolver::new(hessian.as_ref(), normals.as_ref())?;
        for data in problems {
            check_solve(&mut solver, &hessian, &normals, &data);
        }
    }

    #[test]
    fn nearly_dependent_rows_are_never_called_infeasible(seed: u64, digits in 3.0..16.0f64) {
        let program = Degenerate::new(&mut Random(seed), 10f64.powf(-digits));
        prop_assert_ne!(program.solve(&[1.0; 12], 1e-4), Status::Infeasible);
    }
}
