//! The nearest equilibrium with bounded inputs, against Clarabel.

use liftline_mpc::dynamics::{Equilibrium, QuadraticCost, Status};
use liftline_mpc::faer::linalg::solvers::Solve;
use liftline_mpc::faer::{Col, Mat};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::oracle::{Face, clarabel};
use crate::support::{distance, linear, matrix, times, with_data, within};

/// A stable linear model rests at `x = G u` with `G = (I − A)⁻¹ B`, so the nearest rest is a
/// quadratic program in `u`. Only the first `weighted` states count.
fn check_rest(n: usize, m: usize, weighted: usize, pool: &[f64], target: &[f64]) {
    let mut weights = matrix(n, n + m, pool);
    weights
        .subcols_mut(0, n)
        .copy_from(matrix(n, n, pool) * 0.2);
    let settling = Mat::<f64>::identity(n, n) - weights.subcols(0, n);
    let gain = settling.partial_piv_lu().solve(weights.subcols(n, m));

    let root = Mat::from_fn(n, n, |i, j| match i < weighted && j < weighted {
        true => f64::from(i == j) + 0.2 * pool[32 + i * n + j],
        false => 0.0,
    });
    let q = root.transpose() * &root;
    let r = Mat::from_fn(m, m, |l, k| if l == k { 1.0 + l as f64 } else { 0.2 });
    let cost = QuadraticCost::new(q.as_ref(), r.as_ref()).unwrap();
    let cost = cost.with_target(&target[..n]).unwrap();

    // minimise (G u − x̄)ᵀ Q (G u − x̄) with |u| ≤ 1
    let axis = |l: usize| (0..m).map(|k| f64::from(k == l)).collect();
    let mut faces: Vec<Face> = (0..m)
        .flat_map(|l| Face::between(-1.0, axis(l), 1.0))
        .collect();
    let gradient = times(&-(gain.transpose() * &q), &target[..n]);
    let best = clarabel(&(gain.transpose() * &q * &gain), &gradient, &faces).unwrap();
    let miss = |input: &[f64]| cost.stage(&times(&gain, input), &vec![0.0; m]).unwrap();

    let model = linear(&weights);
    let limits = within(&vec![1.0; m]);
    let rest = Equilibrium::nearest(model.relifted(), &cost, &limits).unwrap();
    assert_eq!(rest.status, Status::Converged);
    assert!(rest.input.iter().all(|u| u.abs() <= 1.0));
    assert!(distance(&rest.state, &times(&gain, &rest.input)) < 1e-9);
    assert!(miss(&rest.input) <= miss(&best) + 1e-9);

    // The ranges of a model's data change the units of the search, and not its answer.
    let fitted = with_data(model, &vec![30.0; n], &vec![0.1; m]);
    assert!(
        distance(
            &fitted.equilibrium(&cost, &limits).unwrap().input,
            &rest.input
        ) < 1e-7
    );

    // Where the target is held, no input that holds it is cheaper.
    if miss(&rest.input) < 1e-20 {
        for (row, &held) in gain.row_iter().zip(&target[..weighted]) {
            faces.extend(Face::between(held, row.iter().copied().collect(), held));
        }
        let cheapest = Col::from_iter(clarabel(&r, &vec![0.0; m], &faces).unwrap());
        let found = Col::from_iter(rest.input);
        let price = |u: &Col<f64>| u.transpose() * &r * u;
        assert!(price(&found) <= price(&cheapest) + 1e-6);
    }
}

proptest! {
    #[test]
    fn the_nearest_rest_with_bounded_inputs_matches_clarabel(
        n in 1..5usize,
        m in 1..5usize,
        weighted in 1..5usize,
        pool in vec(-1.0..1.0f64, 48),
        target in vec(-1.5..1.5f64, 4),
    ) {
        check_rest(n, m, weighted.min(n), &pool, &target);
    }
}
