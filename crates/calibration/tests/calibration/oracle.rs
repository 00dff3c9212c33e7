//! The fits as plain cone programs over all samples, solved by Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use liftline_calibration::Loss;
use liftline_calibration::dynamics::Transitions;
use liftline_calibration::models::Structure;

/// The regressors and the next features of each sample.
pub(crate) fn lift(structure: &Structure, samples: &Transitions) -> Vec<(Vec<f64>, Vec<f64>)> {
    let lift = |k: usize| {
        let (features, mut phi) = (
            structure.encoder().encode(&samples.states()[k]).unwrap(),
            vec![0.0; structure.regressor_dim()],
        );
        structure
            .regressors_into(&features, &samples.inputs()[k], &mut phi)
            .unwrap();
        (phi, structure.encoder().encode(&samples.next()[k]).unwrap())
    };
    (0..samples.len()).map(lift).collect()
}

/// The least value of `loss`. The unknowns are the weights, row by row, then bounds on norms.
pub(crate) fn optimum(structure: &Structure, samples: &Transitions, loss: Loss) -> f64 {
    let (lifted, features, regressors) = (
        lift(structure, samples),
        structure.feature_dim(),
        structure.regressor_dim(),
    );
    let entries: Vec<(usize, usize)> = (0..lifted.len())
        .flat_map(|k| (0..features).map(move |i| (k, i)))
        .collect();
    let weights = features * regressors;
    let (mut rows, mut cones) = (Vec::<(Vec<(usize, f64)>, f64)>::new(), Vec::new());
    let group = match loss {
        Loss::Squared => entries.len(),
        Loss::WorstCase => features,
        _ => 1,
    };
    for (index, group) in entries.chunks(group).enumerate() {
        rows.push((
            vec![(weights + if loss == Loss::L1 { index } else { 0 }, -1.0)],
            0.0,
        ));
        rows.extend(group.iter().map(|&(k, i)| {
            (
                (i * regressors..)
                    .zip(lifted[k].0.iter().copied())
                    .collect(),
                lifted[k].1[i],
            )
        }));
        cones.push(SupportedConeT::SecondOrderConeT(1 + group.len()));
    }
    if structure.kind().is_markov() {
        rows.extend((0..regressors).map(|j| {
            (
                (0..features).map(|i| (i * regressors + j, 1.0)).collect(),
                1.0,
            )
        }));
        rows.extend((0..weights).map(|at| (vec![(at, -1.0)], 0.0)));
        cones.extend([
            SupportedConeT::ZeroConeT(regressors),
            SupportedConeT::NonnegativeConeT(weights),
        ]);
    }
    let size = weights + if loss == Loss::L1 { entries.len() } else { 1 };
    let triplets = rows.iter().enumerate().flat_map(|(row, (terms, _))| {
        terms
            .iter()
            .map(move |&(column, value)| (row, (column, value)))
    });
    let (is, (js, values)): (Vec<_>, (Vec<_>, Vec<_>)) = triplets.unzip();
    let matrix = CscMatrix::new_from_triplets(rows.len(), size, is, js, values);
    let right: Vec<f64> = rows.iter().map(|row| row.1).collect();
    let cost: Vec<f64> = (0..size).map(|at| f64::from(at >= weights)).collect();
    let settings = DefaultSettingsBuilder::default()
        .verbose(false)
        .build()
        .unwrap();
    let mut solver = DefaultSolver::new(
        &CscMatrix::zeros((size, size)),
        &cost,
        &matrix,
        &right,
        &cones,
        settings,
    )
    .unwrap();
    solver.solve();
    assert!(
        matches!(
            solver.solution.status,
            SolverStatus::Solved | SolverStatus::AlmostSolved
        ),
        "{:?}",
        solver.solution.status
    );
    let (value, count) = (solver.solution.obj_val, lifted.len() as f64);
    match loss {
        Loss::Squared => value * value / count,
        Loss::WorstCase => value * value,
        Loss::L1 => value / count,
        _ => value,
    }
}
