use approx::assert_abs_diff_eq;
use liftline_mdp::dynamics::plants::{CartPole, Lorenz};
use liftline_mdp::dynamics::{
    Bounds, Controller, InputLimits, QuadraticCost, Sampled, Status, closed_loop,
};
use liftline_mdp::faer::{Mat, mat};
use liftline_mdp::features::{Grid, Hats, Identity};
use liftline_mdp::models::{Model, Structure, TransitionMatrix};
use liftline_mdp::*;

/// Two states that alternate, at costs 1 and 0.
fn alternating() -> Mdp {
    Mdp::new(
        TransitionMatrix::from_dense(mat![[0.0, 1.0], [1.0, 0.0]].as_ref()).unwrap(),
        mat![[1.0], [0.0]].as_ref(),
    )
    .unwrap()
}

/// The policy for `x⁺ = 1.1 x + u` with unit weights.
fn regulator(
    change: impl FnOnce(PolicySettings) -> PolicySettings,
    target: f64,
) -> (Model, Policy) {
    let model = Model::new(
        Structure::linear(Identity::new(1).unwrap(), 1).unwrap(),
        mat![[1.1, 1.0]].as_ref(),
    )
    .unwrap();
    let cost = QuadraticCost::diagonal(&[1.0], &[1.0])
        .unwrap()
        .with_target(&[target])
        .unwrap();
    let range = Bounds::new(&[(-3.0, 4.0)]).unwrap();
    let policy = Policy::synthesize(
        &model,
        &change(PolicySettings::new(cost).with_ranges(range.clone(), range)),
    )
    .unwrap()
    .policy;
    (model, policy)
}

#[test]
fn value_iteration_that_stops_early_says_so() {
    let settings = SolveSettings::default().with_method(Method::ValueIteration);
    let exact = 1.0 / (1.0 - 0.999f64.powi(2));
    let early = alternating()
        .solve(0.999, &settings.clone().with_max_iterations(100))
        .unwrap();
    assert!(
        early.status == Status::IterationLimit
            && early.error_bound > 1.0
            && (early.values[0] - exact).abs() <= early.error_bound
    );
    assert_abs_diff_eq!(
        alternating().solve(0.999, &settings).unwrap().values[0],
        exact,
        epsilon = 1e-5
    );
}

#[test]
fn only_a_finite_horizon_takes_a_discount_of_one() {
    assert!(alternating().solve(1.0, &SolveSettings::default()).is_err());
    assert_eq!(
        alternating()
            .solve_finite(1.0, 5, &[0.0, 10.0])
            .unwrap()
            .values[0],
        [13.0, 2.0]
    );
    assert!(alternating().solve_finite(1.0, 5, &[0.0]).is_err());
}

#[test]
fn a_state_needs_an_allowed_action() {
    let stuck = Mdp::new(
        alternating().transitions().clone(),
        mat![[1.0], [f64::INFINITY]].as_ref(),
    );
    assert_eq!(stuck, Err(Error::NoAction { state: 1 }));
}

#[test]
fn a_long_sparse_corridor_has_its_geometric_values() {
    let n = 3000;
    let moves: Vec<_> = (0..n)
        .flat_map(|j: usize| [(j, j, 1.0), (j.saturating_sub(1), n + j, 1.0)])
        .collect();
    let costs = Mat::from_fn(n, 2, |j, _| f64::from(j > 0));
    let mdp = Mdp::new(
        TransitionMatrix::from_triplets(n, 2, &moves).unwrap(),
        costs.as_ref(),
    )
    .unwrap();
    for method in [Method::PolicyIteration, Method::ModifiedPolicyIteration] {
        let solution = mdp
            .solve(0.9, &SolveSettings::default().with_method(method))
            .unwrap();
        assert!(solution.status.is_converged());
        assert_abs_diff_eq!(
            solution.values[20],
            10.0 * (1.0 - 0.9f64.powi(20)),
            epsilon = 1e-6
        );
    }
}

#[test]
fn the_decoded_law_weighs_actions_by_membership() {
    let hats = |ends| Hats::new(Grid::even(&[ends], &[2]).unwrap());
    let structure = Structure::controlled_markov(hats((0.0, 1.0)), hats((-2.0, 6.0))).unwrap();
    let model = Model::new(
        structure,
        mat![[1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0]].as_ref(),
    )
    .unwrap();
    assert_eq!(
        Policy::decode(&model, &[1, 0])
            .unwrap()
            .control(&[0.25])
            .unwrap()
            .0,
        [0.75 * 6.0 - 0.25 * 2.0]
    );
    let mdp = Mdp::from_model(&model, &QuadraticCost::diagonal(&[1.0], &[0.5]).unwrap()).unwrap();
    assert_eq!(mdp.costs(), mat![[2.0, 18.0], [3.0, 19.0]]);
}

#[test]
fn a_synthesised_policy_is_the_linear_quadratic_regulator() {
    let to_go = (0..200).fold(1.0, |p: f64, _| 1.0 + 1.21 * p / (1.0 + p));
    let (_, mut policy) = regulator(|settings| settings, 0.0);
    for state in [-2.0, -0.3, 0.0, 0.7, 3.0] {
        assert_abs_diff_eq!(
            policy.control(&[state]).unwrap().0[0],
            -1.1 * to_go / (1.0 + to_go) * state,
            epsilon = 0.01
        );
    }
}

#[test]
fn a_policy_reaches_its_target_within_its_limits_and_survives_a_file() {
    let limits = InputLimits::default()
        .with_bounds(Bounds::symmetric(&[0.7]).unwrap())
        .with_rates(&[0.3])
        .unwrap();
    let (model, mut policy) = regulator(
        |settings| settings.with_limits(limits).with_steady_input(),
        2.0,
    );
    let run = closed_loop(model.relifted(), &mut policy, &[-1.0], 60).unwrap();
    assert_abs_diff_eq!(run.states[60][0], 2.0, epsilon = 1e-6);
    assert!(
        run.inputs
            .as_flat()
            .windows(2)
            .all(|u| u[1].abs() <= 0.7 && (u[1] - u[0]).abs() <= 0.3)
    );
    let mut loaded = Policy::from_json(&policy.to_json().unwrap()).unwrap();
    assert_eq!(
        closed_loop(model.relifted(), &mut loaded, &[-1.0], 60).unwrap(),
        run
    );
}

#[test]
fn a_version_1_policy_file_still_opens() {
    let text = include_str!("../fixtures/policy-1.json");
    assert_eq!(
        Policy::from_json(text).unwrap().control(&[0.25]).unwrap().0,
        [4.0]
    );
    assert_eq!(
        Policy::from_json(&text.replace("\"version\":1", "\"version\":9")).unwrap_err(),
        Error::Version { found: 9 }
    );
}

#[test]
fn too_many_dimensions_point_to_mpc() {
    let wide = Model::new(
        Structure::linear(Identity::new(5).unwrap(), 1).unwrap(),
        Mat::zeros(5, 6).as_ref(),
    )
    .unwrap();
    let settings = |n| PolicySettings::new(QuadraticCost::diagonal(&vec![1.0; n], &[1.0]).unwrap());
    assert!(
        Policy::synthesize(&wide, &settings(5))
            .unwrap_err()
            .to_string()
            .contains("use MPC")
    );
    assert!(
        Policy::synthesize_for(
            &Sampled::new(CartPole, 0.1).unwrap(),
            &settings(4).with_knots(500, 9)
        )
        .unwrap_err()
        .to_string()
        .contains("limit")
    );
    assert!(matches!(
        Policy::synthesize_for(&Sampled::new(Lorenz, 0.1).unwrap(), &settings(3)),
        Err(Error::Missing { .. })
    ));
}

#[test]
fn a_slow_walk_to_a_goal_is_solved_by_default() {
    let steps = (1..100)
        .flat_map(|j: usize| [(j - 1, j, 0.5), ((j + 1).min(99), j, 0.5)])
        .chain([(0, 0, 1.0)]);
    let walk = TransitionMatrix::from_triplets(100, 1, &steps.collect::<Vec<_>>()).unwrap();
    let mdp = Mdp::new(
        walk,
        Mat::from_fn(100, 1, |j, _| f64::from(j == 0)).as_ref(),
    )
    .unwrap();
    let solution = mdp.solve(0.99999, &SolveSettings::default()).unwrap();
    assert!(solution.status.is_converged());
    assert_abs_diff_eq!(
        solution.values[..],
        mdp.evaluate(&[0; 100], 0.99999).unwrap().values[..],
        epsilon = 2e-3
    );
}

#[test]
fn a_policy_can_push_both_ways_from_a_steady_input_near_its_bound() {
    let limits = InputLimits::default().with_bounds(Bounds::new(&[(-0.21, 4.0)]).unwrap());
    let (_, mut policy) = regulator(
        |settings| settings.with_limits(limits).with_steady_input(),
        2.0,
    );
    assert_eq!(policy.control(&[2.08]).unwrap().0, [-0.21]);
}
