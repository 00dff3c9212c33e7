//! What holds for every process and every policy.

use liftline_mdp::dynamics::plants::Duffing;
use liftline_mdp::dynamics::{Bounds, Controller, Integrator, QuadraticCost, Sampled};
use liftline_mdp::faer::{Mat, Scale};
use liftline_mdp::models::TransitionMatrix;
use liftline_mdp::{Mdp, Method, Policy, PolicySettings, Solution, SolveSettings};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

const METHODS: [Method; 3] = [
    Method::ValueIteration,
    Method::PolicyIteration,
    Method::ModifiedPolicyIteration,
];
const MAX_STATES: usize = 11;
const MAX_ACTIONS: usize = 3;

/// Processes from dense to deterministic, in which any action but the first may be forbidden.
fn processes() -> impl Strategy<Value = Mdp> {
    let sizes = (1..=MAX_STATES, 1..=MAX_ACTIONS);
    let draws = vec(0.0..1.0f64, MAX_STATES * MAX_STATES * MAX_ACTIONS);
    let costs = vec(-3.0..5.0f64, MAX_STATES * MAX_ACTIONS);

    (sizes, 0.0..1.0f64, draws, costs).prop_map(|((states, actions), sparsity, draws, costs)| {
        let costs = Mat::from_fn(states, actions, |j, l| {
            let cost = costs[j * MAX_ACTIONS + l];
            if l > 0 && cost > 4.0 {
                f64::INFINITY
            } else {
                cost
            }
        });
        Mdp::new(
            transitions(states, actions, sparsity, &draws),
            costs.as_ref(),
        )
        .unwrap()
    })
}

/// Columns that keep the `draws` above `sparsity`, and always have one entry.
fn transitions(states: usize, actions: usize, sparsity: f64, draws: &[f64]) -> TransitionMatrix {
    let mut matrix = Mat::zeros(states, states * actions);
    for (j, draws) in draws.chunks(states).take(states * actions).enumerate() {
        let mut odds: Vec<f64> = draws
            .iter()
            .map(|draw| (draw - sparsity).max(0.0))
            .collect();
        odds[(draws[0] * states as f64) as usize] += 0.1;

        let total: f64 = odds.iter().sum();
        for (i, odds) in odds.iter().enumerate() {
            matrix[(i, j)] = odds / total;
        }
    }
    TransitionMatrix::from_dense(matrix.as_ref()).unwrap()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    let differences = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    differences.fold(0.0, f64::max)
}

fn using(method: Method) -> SolveSettings {
    SolveSettings::default().with_method(method)
}

fn check_bellman(mdp: &Mdp, values: &[f64], discount: f64) -> Result<(), TestCaseError> {
    let states = mdp.transitions().states();
    let first = &values[..states];
    let second = &values[states..2 * states];
    let (after_first, _) = mdp.bellman(first, discount)?;
    let (after_second, _) = mdp.bellman(second, discount)?;

    let contracted = discount * distance(first, second);
    prop_assert!(distance(&after_first, &after_second) <= contracted + 1e-12);

    // (27), from the dense matrix.
    let dense = mdp.transitions().to_dense()?;
    let mut expected = vec![f64::INFINITY; states];
    for (j, least) in expected.iter_mut().enumerate() {
        for l in 0..mdp.transitions().actions() {
            let ahead: f64 = (0..states)
                .map(|i| dense[(i, l * states + j)] * first[i])
                .sum();
            *least = least.min(mdp.costs()[(j, l)] + discount * ahead);
        }
    }
    prop_assert!(distance(&after_first, &expected) < 1e-12);
    Ok(())
}

fn check_methods(mdp: &Mdp, discount: f64, cut: usize) -> Result<(), TestCaseError> {
    let optimal = mdp.solve(discount, &using(Method::PolicyIteration))?.policy;
    let exact = mdp.evaluate(&optimal, discount)?.values;

    let program = mdp.solve_linear_program(discount)?;
    prop_assert!(program.status.is_converged());
    prop_assert!(distance(&program.values, &exact) < 1e-4);

    let long_horizon = mdp.solve_finite(discount, 3000, &vec![0.0; exact.len()])?;
    prop_assert!(distance(&long_horizon.values[0], &exact) < 1e-8);

    for method in METHODS {
        let full = mdp.solve(discount, &using(method))?;
        prop_assert!(full.status.is_converged());
        prop_assert!(distance(&full.values, &exact) < 1e-5);

        // A solve that is cut short still bounds its values, and the loss of its policy.
        let early = mdp.solve(discount, &using(method).with_max_iterations(cut))?;
        let achieved = mdp.evaluate(&early.policy, discount)?.values;
        prop_assert!(distance(&early.values, &exact) <= early.error_bound + 1e-9);
        prop_assert!(distance(&achieved, &exact) <= 2.0 * early.error_bound + 1e-9);
    }
    Ok(())
}

fn check_cost_unit(mdp: &Mdp, discount: f64, unit: f64) -> Result<(), TestCaseError> {
    let costs = mdp.costs() * Scale(unit);
    let scaled = Mdp::new(mdp.transitions().clone(), costs.as_ref())?;

    let solve_all = |mdp: &Mdp| -> Result<Vec<Solution>, liftline_mdp::Error> {
        let mut solutions = vec![mdp.solve_linear_program(discount)?];
        for method in METHODS {
            solutions.push(mdp.solve(discount, &using(method))?);
        }
        solutions.push(mdp.evaluate(&vec![0; costs.nrows()], discount)?);
        Ok(solutions)
    };
    for (plain, scaled) in solve_all(mdp)?.into_iter().zip(solve_all(&scaled)?) {
        let values: Vec<f64> = scaled.values.iter().map(|value| value / unit).collect();
        prop_assert!(distance(&values, &plain.values) < 1e-6);
        prop_assert_eq!(scaled.policy, plain.policy);
        prop_assert_eq!(scaled.status, plain.status);
    }
    Ok(())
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

fn is_finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

/// Whatever is not refused has finite values, and only an `odd` argument can be a reason to refuse.
fn check_hostile_process(mdp: &Mdp, odd: &[f64], count: usize) -> Result<(), TestCaseError> {
    let (states, actions) = mdp.costs().shape();
    let odd_costs = Mat::from_fn(states, actions, |j, l| odd[(j + l) % 2]);
    let odd_process = Mdp::new(mdp.transitions().clone(), odd_costs.as_ref());
    let discount = odd[2];
    let settings = SolveSettings::default().with_tolerance(odd[3]);

    let is_valid = (0.0..1.0).contains(&discount) && odd[3] > 0.0 && odd[3].is_finite();
    prop_assert_eq!(mdp.solve(discount, &settings).is_ok(), is_valid);

    for mdp in odd_process.iter().chain([mdp]) {
        let outcomes = [
            mdp.solve(discount, &settings),
            mdp.solve_linear_program(discount),
            mdp.evaluate(&vec![count; states], discount),
        ];
        for solution in outcomes.into_iter().flatten() {
            prop_assert!(is_finite(&solution.values) && solution.error_bound >= 0.0);
        }
        if let Ok(finite_horizon) = mdp.solve_finite(discount, count, &odd[..count]) {
            prop_assert!(is_finite(&finite_horizon.values[0]));
        }
    }
    Ok(())
}

/// A policy on an `odd` range gives, at an odd state, an error or an input within its range.
fn check_hostile_policy(odd: &[f64], knots: usize) -> Result<(), TestCaseError> {
    let Ok(range) = Bounds::symmetric(&odd[..2]) else {
        return Ok(());
    };
    let plant = Sampled::new(Duffing, 0.1)?.with_integrator(Integrator::Euler(1))?;
    let settings = PolicySettings::new(QuadraticCost::diagonal(&[1.0, 1.0], &[1.0])?)
        .with_knots(knots, 3)
        .with_ranges(range, Bounds::symmetric(&[1.0])?)
        .with_steady_input();

    if let Ok(mut synthesis) = Policy::synthesize_for(&plant, &settings)
        && let Ok((input, _)) = synthesis.policy.control(&odd[2..])
    {
        prop_assert!(input[0].abs() <= 1.0 + 1e-12);
    }
    Ok(())
}

proptest! {
    #[test]
    fn the_bellman_operator_follows_its_formula_and_contracts(
        mdp in processes(),
        values in vec(-9.0..9.0f64, 2 * MAX_STATES),
        discount in 0.0..1.0f64,
    ) {
        check_bellman(&mdp, &values, discount)?;
    }

    #[test]
    fn all_methods_agree_within_their_bounds(
        mdp in processes(),
        discount in 0.0..0.99f64,
        cut in 1..9usize,
    ) {
        check_methods(&mdp, discount, cut)?;
    }

    #[test]
    fn the_unit_of_cost_changes_no_solution(
        mdp in processes(),
        discount in 0.0..0.99f64,
        decades in -18.0..18.0f64,
    ) {
        check_cost_unit(&mdp, discount, 10f64.powf(decades))?;
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        mdp in processes(),
        odd in vec(hostile(), 4),
        count in 0..5usize,
    ) {
        check_hostile_process(&mdp, &odd, count)?;
        check_hostile_policy(&odd, count)?;
    }
}
