//! Quadratic programs that are hard on rounding.

use liftline_mpc::QpSolver;
use liftline_mpc::dynamics::Status;
use liftline_mpc::faer::{Mat, mat};

use crate::support::{Random, times};

/// A program whose constraints, up to four for each variable, mostly pass through one feasible
/// point.
pub(crate) struct Degenerate {
    hessian: Mat<f64>,
    gradient: Vec<f64>,
    normals: Mat<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    point: Vec<f64>,
}

impl Degenerate {
    /// Half the rows are combinations of two earlier ones, each entry then changed by up to `blur`.
    pub(crate) fn new(random: &mut Random, blur: f64) -> Self {
        let size = 1 + random.below(12);
        let rows = 1 + random.below(4 * size);
        let root = Mat::from_fn(size, size, |_, _| random.signed());
        let point: Vec<f64> = (0..size).map(|_| random.signed()).collect();

        let mut normals = Mat::from_fn(rows, size, |_, _| random.signed());
        for i in (1..rows).step_by(2) {
            let earlier = [random.below(i), random.below(i)];
            let shares = [random.signed(), random.signed().max(0.0)];
            for j in 0..size {
                let terms = [0, 1].map(|k| shares[k] * normals[(earlier[k], j)]);
                normals[(i, j)] = terms[0] + terms[1] + blur * random.signed();
            }
        }

        let mut lower = times(&normals, &point);
        let mut upper = lower.clone();
        for i in 0..rows {
            match random.below(8) {
                0 => {}
                1..=3 => lower[i] = f64::NEG_INFINITY,
                4..=6 => upper[i] = f64::INFINITY,
                _ => upper[i] += random.share(),
            }
        }

        Self {
            hessian: &root * root.transpose() + Mat::<f64>::identity(size, size) * 0.05,
            gradient: (0..size).map(|_| 5.0 * random.signed()).collect(),
            normals,
            lower,
            upper,
            point,
        }
    }

    fn cost(&self, x: &[f64]) -> f64 {
        let curved = times(&self.hessian, x);
        (0..x.len())
            .map(|j| x[j] * (0.5 * curved[j] + self.gradient[j]))
            .sum()
    }

    /// Solves with variable `j` multiplied by `units[j]`. A solution that is said to have converged
    /// must be feasible within `tolerance`, and no worse than the known point.
    pub(crate) fn solve(&self, units: &[f64], tolerance: f64) -> Status {
        let (rows, size) = self.normals.shape();
        let hessian = Mat::from_fn(size, size, |i, j| {
            self.hessian[(i, j)] / units[i] / units[j]
        });
        let normals = Mat::from_fn(rows, size, |i, j| self.normals[(i, j)] / units[j]);
        let gradient: Vec<f64> = (0..size).map(|j| self.gradient[j] / units[j]).collect();

        let mut solver = QpSolver::new(hessian.as_ref(), normals.as_ref()).unwrap();
        let status = solver.solve(&gradient, &self.lower, &self.upper).unwrap();
        if status.is_converged() {
            let x: Vec<f64> = (0..size).map(|j| solver.solution()[j] / units[j]).collect();
            for (i, value) in times(&self.normals, &x).into_iter().enumerate() {
                assert!((self.lower[i] - value).max(value - self.upper[i]) < tolerance);
            }
            assert!(self.cost(&x) < self.cost(&self.point) + 100.0 * tolerance);
        }
        status
    }
}

#[test]
fn nine_thousand_degenerate_programs_are_solved_in_any_units() {
    let mut random = Random(1);
    for case in 0..9000 {
        let program = Degenerate::new(&mut random, 0.0);
        let units = [(); 12].map(|()| 10f64.powf(6.0 * random.signed()));
        assert_eq!(program.solve(&[1.0; 12], 1e-7), Status::Converged, "{case}");
        assert_eq!(program.solve(&units, 1e-7), Status::Converged, "{case}");
    }
}

#[test]
fn a_slight_contradiction_is_still_one() {
    let normals = mat![[1.0, 1.0], [3.0, 3.0]];
    let mut solver = QpSolver::new(Mat::identity(2, 2).as_ref(), normals.as_ref()).unwrap();
    let status = solver.solve(&[-4.0, 1.0], &[0.0, 3.000_000_1], &[1.0, 9.0]);
    assert_eq!(status, Ok(Status::Infeasible));
}

#[test]
fn a_huge_gradient_does_not_hide_another_variables_bound() {
    let mut solver =
        QpSolver::new(Mat::identity(2, 2).as_ref(), mat![[0.0, 1.0]].as_ref()).unwrap();
    solver
        .solve(&[-1e13, -5.0], &[f64::NEG_INFINITY], &[1.0])
        .unwrap();
    assert_eq!(solver.solution(), [1e13, 1.0]);
}

#[test]
fn refinement_does_not_leave_a_row_pulling_the_wrong_way() {
    // Here the first multipliers are so inaccurate that refinement changes their signs.
    let blur = 10f64.powf(-7.415_945_391_206_184);
    let program = Degenerate::new(&mut Random(11_311_528_114_516_042_964), blur);
    assert_ne!(program.solve(&[1.0; 12], 1e-4), Status::Infeasible);
}
