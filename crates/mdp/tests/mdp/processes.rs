//! Decision processes whose values are known in closed form.

use approx::assert_abs_diff_eq;
use liftline_mdp::dynamics::Status;
use liftline_mdp::faer::{Mat, mat};
use liftline_mdp::models::TransitionMatrix;
use liftline_mdp::{Error, Mdp, Method, SolveSettings};

/// Two states that alternate, at costs 1 and 0.
fn alternating() -> Mdp {
    let swap = TransitionMatrix::from_dense(mat![[0.0, 1.0], [1.0, 0.0]].as_ref()).unwrap();
    Mdp::new(swap, mat![[1.0], [0.0]].as_ref()).unwrap()
}

#[test]
fn value_iteration_that_stops_early_says_so() {
    let settings = SolveSettings::default().with_method(Method::ValueIteration);
    let exact = 1.0 / (1.0 - 0.999f64.powi(2));

    let full = alternating().solve(0.999, &settings).unwrap();
    assert_abs_diff_eq!(full.values[0], exact, epsilon = 1e-5);

    let early = alternating()
        .solve(0.999, &settings.with_max_iterations(100))
        .unwrap();
    assert_eq!(early.status, Status::IterationLimit);
    assert!(early.error_bound > 1.0);
    assert!((early.values[0] - exact).abs() <= early.error_bound);
}

#[test]
fn only_a_finite_horizon_takes_a_discount_of_one() {
    let mdp = alternating();
    assert!(mdp.solve(1.0, &SolveSettings::default()).is_err());

    // From state 0, five steps cost 3 and end in state 1.
    let finite = mdp.solve_finite(1.0, 5, &[0.0, 10.0]).unwrap();
    assert_eq!(finite.values[0], [13.0, 2.0]);
    assert!(mdp.solve_finite(1.0, 5, &[0.0]).is_err());
}

#[test]
fn a_state_needs_an_allowed_action() {
    let costs = mat![[1.0], [f64::INFINITY]];
    let stuck = Mdp::new(alternating().transitions().clone(), costs.as_ref());
    assert_eq!(stuck, Err(Error::NoAction { state: 1 }));
}

#[test]
fn a_long_sparse_corridor_has_its_geometric_values() {
    // One action stays and the other moves towards state 0, which alone is free.
    let states: usize = 3000;
    let mut moves = Vec::new();
    for j in 0..states {
        moves.push((j, j, 1.0));
        moves.push((j.saturating_sub(1), states + j, 1.0));
    }
    let transitions = TransitionMatrix::from_triplets(states, 2, &moves).unwrap();
    let costs = Mat::from_fn(states, 2, |j, _| if j == 0 { 0.0 } else { 1.0 });
    let mdp = Mdp::new(transitions, costs.as_ref()).unwrap();

    let twenty_steps = 10.0 * (1.0 - 0.9f64.powi(20));
    for method in [Method::PolicyIteration, Method::ModifiedPolicyIteration] {
        let settings = SolveSettings::default().with_method(method);
        let solution = mdp.solve(0.9, &settings).unwrap();
        assert!(solution.status.is_converged());
        assert_abs_diff_eq!(solution.values[20], twenty_steps, epsilon = 1e-6);
    }
}

#[test]
fn a_slow_walk_to_a_goal_is_solved_by_default() {
    // A random walk that ends in state 0, which alone has a cost.
    let mut steps = vec![(0, 0, 1.0)];
    for j in 1..100 {
        steps.push((j - 1, j, 0.5));
        steps.push(((j + 1).min(99), j, 0.5));
    }
    let walk = TransitionMatrix::from_triplets(100, 1, &steps).unwrap();
    let costs = Mat::from_fn(100, 1, |j, _| if j == 0 { 1.0 } else { 0.0 });
    let mdp = Mdp::new(walk, costs.as_ref()).unwrap();

    let solution = mdp.solve(0.99999, &SolveSettings::default()).unwrap();
    let by_elimination = mdp.evaluate(&[0; 100], 0.99999).unwrap();
    assert!(solution.status.is_converged());
    assert_abs_diff_eq!(
        solution.values[..],
        by_elimination.values[..],
        epsilon = 2e-3
    );
}
