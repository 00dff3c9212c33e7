//! The fits as plain cone programs over all samples, solved by Clarabel.
//!
//! Every loss is a sum or a maximum of Euclidean norms of groups of residuals. So each is
//!
//! ```text
//! minimise Σ t   subject to ‖a group of residuals‖₂ ≤ its t.
//! ```
//!
//! | loss | a group | bounds `t` |
//! |---|---|---|
//! | squared | all residuals | one |
//! | worst case | those of one sample | one |
//! | L1 | one residual | one for each |
//! | L∞ | one residual | one |

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use liftline_calibration::Loss;
use liftline_calibration::dynamics::Transitions;
use liftline_calibration::faer::Mat;
use liftline_calibration::faer::linalg::solvers::Solve;
use liftline_calibration::models::Structure;

/// `φ` and `z⁺` of one sample.
struct Lifted {
    regressors: Vec<f64>,
    next: Vec<f64>,
}

fn lift(structure: &Structure, samples: &Transitions) -> Vec<Lifted> {
    let encoder = structure.encoder();
    let mut lifted = Vec::new();
    for k in 0..samples.len() {
        let features = encoder.encode(&samples.states()[k]).unwrap();
        let mut regressors = vec![0.0; structure.regressor_dim()];
        structure
            .regressors_into(&features, &samples.inputs()[k], &mut regressors)
            .unwrap();
        let next = encoder.encode(&samples.next()[k]).unwrap();
        lifted.push(Lifted { regressors, next });
    }
    lifted
}

/// The mean of `‖z⁺ − W φ‖²`, sample by sample.
pub(crate) fn squared_loss(
    structure: &Structure,
    samples: &Transitions,
    weights: &Mat<f64>,
) -> f64 {
    let mut sum = 0.0;
    for Lifted { regressors, next } in lift(structure, samples) {
        for (row, z) in weights.row_iter().zip(next) {
            let predicted: f64 = row.iter().zip(&regressors).map(|(w, phi)| w * phi).sum();
            sum += (z - predicted).powi(2);
        }
    }
    sum / samples.len() as f64
}

/// The mean of `rᵀ (mean z zᵀ)⁻¹ r` over the residuals `r`, which no change of units alters.
pub(crate) fn whitened_loss(
    structure: &Structure,
    samples: &Transitions,
    weights: &Mat<f64>,
) -> f64 {
    let lifted = lift(structure, samples);
    let size = structure.feature_dim();
    let count = lifted.len();
    let regressors = Mat::from_fn(weights.ncols(), count, |j, k| lifted[k].regressors[j]);
    let residuals = Mat::from_fn(size, count, |i, k| lifted[k].next[i]) - weights * &regressors;

    let features = regressors.subrows(0, size);
    let gram = features * features.transpose();
    let ratio = gram
        .partial_piv_lu()
        .solve(&residuals * residuals.transpose());
    ratio.diagonal().column_vector().sum()
}

/// The least value of `loss`.
pub(crate) fn optimum(structure: &Structure, samples: &Transitions, loss: Loss) -> f64 {
    let features = structure.feature_dim();
    let regressors = structure.regressor_dim();
    let residuals = samples.len() * features;

    // The unknowns are the weights, row by row, then the bounds t.
    let weight = |i: usize, j: usize| i * regressors + j;
    let first_bound = features * regressors;
    let (group_size, bounds) = match loss {
        Loss::Squared => (residuals, 1),
        Loss::WorstCase => (features, 1),
        Loss::L1 => (1, residuals),
        _ => (1, 1),
    };

    // A cone for each group: its bound, then its residuals.
    let mut program = ConeProgram::default();
    let lifted = lift(structure, samples);
    for group in 0..residuals / group_size {
        program.add_row(0.0, [(first_bound + group % bounds, -1.0)]);
        for residual in group * group_size..(group + 1) * group_size {
            let sample = &lifted[residual / features];
            let i = residual % features;
            let terms = (0..regressors).map(|j| (weight(i, j), sample.regressors[j]));
            program.add_row(sample.next[i], terms);
        }
        let cone = SupportedConeT::SecondOrderConeT(1 + group_size);
        program.cones.push(cone);
    }

    // The columns of a chain sum to 1, and its weights are not negative.
    if structure.kind().is_markov() {
        for j in 0..regressors {
            program.add_row(1.0, (0..features).map(|i| (weight(i, j), 1.0)));
        }
        program.cones.push(SupportedConeT::ZeroConeT(regressors));
        for unknown in 0..first_bound {
            program.add_row(0.0, [(unknown, -1.0)]);
        }
        let cone = SupportedConeT::NonnegativeConeT(first_bound);
        program.cones.push(cone);
    }

    let cost = [vec![0.0; first_bound], vec![1.0; bounds]].concat();
    let value = program.minimise(&cost);
    let count = samples.len() as f64;
    match loss {
        Loss::Squared => value * value / count,
        Loss::WorstCase => value * value,
        Loss::L1 => value / count,
        _ => value,
    }
}

/// Clarabel's form of the constraints: `b − A x` lies in the cones, which take its rows in turn.
#[derive(Default)]
struct ConeProgram {
    /// The entries of `A`.
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    /// `b`.
    constants: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
}

impl ConeProgram {
    /// Adds `constant − Σ coefficient · unknown`, for the `(unknown, coefficient)` of `terms`.
    fn add_row(&mut self, constant: f64, terms: impl IntoIterator<Item = (usize, f64)>) {
        for (unknown, coefficient) in terms {
            self.rows.push(self.constants.len());
            self.columns.push(unknown);
            self.values.push(coefficient);
        }
        self.constants.push(constant);
    }

    /// The least value of `costᵀ x`.
    fn minimise(self, cost: &[f64]) -> f64 {
        let size = cost.len();
        let height = self.constants.len();
        let quadratic = CscMatrix::zeros((size, size));
        let matrix =
            CscMatrix::new_from_triplets(height, size, self.rows, self.columns, self.values);
        let settings = DefaultSettingsBuilder::default().verbose(false).build();

        let mut solver = DefaultSolver::new(
            &quadratic,
            cost,
            &matrix,
            &self.constants,
            &self.cones,
            settings.unwrap(),
        )
        .unwrap();
        solver.solve();

        let status = solver.solution.status;
        let solved = matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved);
        assert!(solved, "{status:?}");
        solver.solution.obj_val
    }
}
