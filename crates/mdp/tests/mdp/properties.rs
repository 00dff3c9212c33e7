use liftline_mdp::dynamics::plants::Duffing;
use liftline_mdp::dynamics::{Bounds, Controller, QuadraticCost, Sampled};
use liftline_mdp::faer::Mat;
use liftline_mdp::models::TransitionMatrix;
use liftline_mdp::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

/// Processes from dense to deterministic, in which any action but the first may be forbidden.
fn processes() -> impl Strategy<Value = Mdp> {
    (
        1..12usize,
        1..4usize,
        0.0..1.0f64,
        vec(0.0..1.0f64, 401),
        vec(-3.0..5.0f64, 36),
    )
        .prop_map(|(n, actions, sparsity, pool, costs)| {
            let draw = |i: usize, j: usize| pool[(i + j * n) % 401];
            let raw = Mat::from_fn(n, n * actions, |i, j| {
                (draw(i, j) - sparsity).max(0.0)
                    + 0.1 * f64::from(i == (draw(0, j) * n as f64) as usize)
            });
            let transitions = TransitionMatrix::from_dense(
                Mat::from_fn(n, n * actions, |i, j| raw[(i, j)] / raw.col(j).sum()).as_ref(),
            );
            let cost = |j: usize, l: usize| {
                if l > 0 && costs[j * 3 + l] > 4.0 {
                    f64::INFINITY
                } else {
                    costs[j * 3 + l]
                }
            };
            Mdp::new(
                transitions.unwrap(),
                Mat::from_fn(n, actions, cost).as_ref(),
            )
            .unwrap()
        })
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, f64::max)
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        0.0,
        1e308,
        -1e308,
        1e-300,
        0.5,
        0.9,
        1.0,
    ])
}

proptest! {
    #[test]
    fn the_bellman_operator_follows_its_formula_and_contracts(mdp in processes(), values in vec(-9.0..9.0f64, 24), discount in 0.0..1.0f64) {
        let (n, dense) = (mdp.transitions().states(), mdp.transitions().to_dense()?);
        let (a, b) = (&values[..n], &values[n..2 * n]);
        let after = mdp.bellman(a, discount)?.0;
        prop_assert!(distance(&after, &mdp.bellman(b, discount)?.0) <= discount * distance(a, b) + 1e-12);
        let value = |j: usize, l: usize| mdp.costs()[(j, l)] + discount * (0..n).map(|i| dense[(i, l * n + j)] * a[i]).sum::<f64>();
        let plain: Vec<f64> = (0..n).map(|j| (0..mdp.costs().ncols()).map(|l| value(j, l)).fold(f64::INFINITY, f64::min)).collect();
        prop_assert!(distance(&after, &plain) < 1e-12);
    }

    #[test]
    fn all_methods_agree_within_their_bounds(mdp in processes(), discount in 0.0..0.99f64, cut in 1..9usize) {
        let with = |method| SolveSettings::default().with_method(method);
        let exact = mdp.evaluate(&mdp.solve(discount, &with(Method::PolicyIteration))?.policy, discount)?.values;
        let program = mdp.solve_linear_program(discount)?;
        prop_assert!(program.status.is_converged() && distance(&program.values, &exact) < 1e-4);
        for method in [Method::ValueIteration, Method::PolicyIteration, Method::ModifiedPolicyIteration] {
            let (full, early) = (mdp.solve(discount, &with(method))?, mdp.solve(discount, &with(method).with_max_iterations(cut))?);
            prop_assert!(full.status.is_converged() && distance(&full.values, &exact) < 1e-5);
            prop_assert!(distance(&early.values, &exact) <= early.error_bound + 1e-9);
            prop_assert!(distance(&mdp.evaluate(&early.policy, discount)?.values, &exact) <= 2.0 * early.error_bound + 1e-9);
        }
        prop_assert!(distance(&mdp.solve_finite(discount, 3000, &vec![0.0; exact.len()])?.values[0], &exact) < 1e-8);
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(mdp in processes(), odd in vec(hostile(), 4), count in 0..5usize) {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let costs = Mat::from_fn(mdp.costs().nrows(), mdp.costs().ncols(), |j, l| odd[(j + l) % 2]);
        for mdp in Mdp::new(mdp.transitions().clone(), costs.as_ref()).into_iter().chain([mdp]) {
            let sound = |solution: Solution| finite(&solution.values) && solution.error_bound >= 0.0;
            prop_assert!(mdp.solve(odd[2], &SolveSettings::default().with_tolerance(odd[3])).map_or(true, sound));
            prop_assert!(mdp.solve_linear_program(odd[2]).map_or(true, sound));
            prop_assert!(mdp.evaluate(&vec![count; costs.nrows()], odd[2]).map_or(true, sound));
            prop_assert!(mdp.solve_finite(odd[2], count, &odd[..count]).map_or(true, |solved| finite(&solved.values[0])));
        }
        let Ok(range) = Bounds::symmetric(&odd[..2]) else { return Ok(()) };
        let settings = PolicySettings::new(QuadraticCost::diagonal(&[1.0, 1.0], &[1.0])?).with_knots(count, 3).with_steady_input();
        let plant = Sampled::new(Duffing, 0.1)?.with_integrator(dynamics::Integrator::Euler(1))?;
        if let Ok(mut synthesis) = Policy::synthesize_for(&plant, &settings.with_ranges(range, Bounds::symmetric(&[1.0])?)) {
            prop_assert!(synthesis.policy.control(&odd[2..]).map_or(true, |(input, _)| input[0].abs() <= 1.0 + 1e-12));
        }
    }
}
