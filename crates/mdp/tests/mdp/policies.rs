//! Decoded and synthesised policies, against closed forms.

use approx::assert_abs_diff_eq;
use liftline_mdp::dynamics::plants::{CartPole, Lorenz};
use liftline_mdp::dynamics::{
    Bounds, Controller, InputLimits, QuadraticCost, Sampled, closed_loop,
};
use liftline_mdp::faer::{Mat, mat};
use liftline_mdp::features::{Grid, Hats, Identity};
use liftline_mdp::models::{Model, Structure};
use liftline_mdp::{Error, Mdp, Policy, PolicySettings};

/// The model `x⁺ = pole · x + u`.
fn scalar_model(pole: f64) -> Model {
    let structure = Structure::linear(Identity::new(1).unwrap(), 1).unwrap();
    Model::new(structure, mat![[pole, 1.0]].as_ref()).unwrap()
}

/// Unit weights around `target`, on a grid of states and inputs from −3 to 4.
fn regulator(target: f64) -> PolicySettings {
    let cost = QuadraticCost::diagonal(&[1.0], &[1.0]).unwrap();
    let range = Bounds::new(&[(-3.0, 4.0)]).unwrap();
    PolicySettings::new(cost.with_target(&[target]).unwrap()).with_ranges(range.clone(), range)
}

fn inputs_between(lower: f64, upper: f64) -> InputLimits {
    InputLimits::default().with_bounds(Bounds::new(&[(lower, upper)]).unwrap())
}

fn input_at(policy: &mut Policy, state: f64) -> f64 {
    let (input, _) = policy.control(&[state]).unwrap();
    input[0]
}

#[test]
fn the_decoded_law_weighs_actions_by_membership() {
    // The states stand for 0 and 1, and the actions for −2 and 6.
    let hats = |ends| Hats::new(Grid::even(&[ends], &[2]).unwrap());
    let structure = Structure::controlled_markov(hats((0.0, 1.0)), hats((-2.0, 6.0))).unwrap();
    let transitions = mat![[1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 1.0]];
    let model = Model::new(structure, transitions.as_ref()).unwrap();

    let mut policy = Policy::decode(&model, &[1, 0]).unwrap();
    assert_eq!(input_at(&mut policy, 0.25), 0.75 * 6.0 - 0.25 * 2.0);

    let cost = QuadraticCost::diagonal(&[1.0], &[0.5]).unwrap();
    let mdp = Mdp::from_model(&model, &cost).unwrap();
    assert_eq!(mdp.costs(), mat![[2.0, 18.0], [3.0, 19.0]]);
}

#[test]
fn a_synthesised_policy_is_the_linear_quadratic_regulator() {
    // The Riccati recursion of x⁺ = 1.1 x + u.
    let mut to_go = 1.0;
    for _ in 0..200 {
        to_go = 1.0 + 1.21 * to_go / (1.0 + to_go);
    }
    let gain = 1.1 * to_go / (1.0 + to_go);

    let mut policy = Policy::synthesize(&scalar_model(1.1), &regulator(0.0))
        .unwrap()
        .policy;
    for state in [-2.0, -0.3, 0.0, 0.7, 3.0] {
        assert_abs_diff_eq!(input_at(&mut policy, state), -gain * state, epsilon = 0.01);
    }
}

#[test]
fn a_policy_reaches_its_target_within_its_limits_and_survives_a_file() {
    let model = scalar_model(1.1);
    let limits = inputs_between(-0.7, 0.7).with_rates(&[0.3]).unwrap();
    let settings = regulator(2.0).with_limits(limits).with_steady_input();
    let mut policy = Policy::synthesize(&model, &settings).unwrap().policy;

    let run = closed_loop(model.relifted(), &mut policy, &[-1.0], 60).unwrap();
    assert_abs_diff_eq!(run.states[60][0], 2.0, epsilon = 1e-6);
    for inputs in run.inputs.as_flat().windows(2) {
        assert!(inputs[1].abs() <= 0.7);
        assert!((inputs[1] - inputs[0]).abs() <= 0.3);
    }

    let mut loaded = Policy::from_json(&policy.to_json().unwrap()).unwrap();
    let repeated = closed_loop(model.relifted(), &mut loaded, &[-1.0], 60).unwrap();
    assert_eq!(repeated, run);
}

#[test]
fn a_policy_can_push_both_ways_from_a_steady_input_near_its_bound() {
    // The steady input is −0.2.
    let settings = regulator(2.0)
        .with_limits(inputs_between(-0.21, 4.0))
        .with_steady_input();
    let mut policy = Policy::synthesize(&scalar_model(1.1), &settings)
        .unwrap()
        .policy;
    assert_eq!(input_at(&mut policy, 2.08), -0.21);
}

#[test]
fn a_steady_input_that_holds_nothing_is_refused() {
    // An integrator rests only at u = 0, which these limits rule out.
    let integrator = scalar_model(1.0);
    let drifting = regulator(2.0).with_limits(inputs_between(0.5, 1.0));
    assert!(Policy::synthesize(&integrator, &drifting).is_ok());

    let settings = drifting.with_steady_input();
    let of_model = Policy::synthesize(&integrator, &settings);
    let of_system = Policy::synthesize_for(integrator.relifted(), &settings);
    for outcome in [of_model, of_system] {
        assert!(matches!(outcome, Err(Error::NoSteadyInput { .. })));
    }
}

#[test]
fn a_version_1_policy_file_still_opens() {
    let text = include_str!("../fixtures/policy-1.json");
    assert_eq!(input_at(&mut Policy::from_json(text).unwrap(), 0.25), 4.0);

    let later = text.replace("\"version\":1", "\"version\":9");
    assert_eq!(
        Policy::from_json(&later).unwrap_err(),
        Error::Version { found: 9 }
    );
}

#[test]
fn a_policy_can_move_to_another_thread() {
    let mut policy = Policy::from_json(include_str!("../fixtures/policy-1.json")).unwrap();
    let worker = std::thread::spawn(move || input_at(&mut policy, 0.25));
    assert_eq!(worker.join().unwrap(), 4.0);
}

fn unit_weights(states: usize) -> PolicySettings {
    PolicySettings::new(QuadraticCost::diagonal(&vec![1.0; states], &[1.0]).unwrap())
}

#[test]
fn too_many_dimensions_point_to_mpc() {
    let structure = Structure::linear(Identity::new(5).unwrap(), 1).unwrap();
    let wide = Model::new(structure, Mat::zeros(5, 6).as_ref()).unwrap();
    let error = Policy::synthesize(&wide, &unit_weights(5)).unwrap_err();
    assert!(error.to_string().contains("use MPC"), "{error}");
}

#[test]
fn too_many_knots_are_refused() {
    let plant = Sampled::new(CartPole, 0.1).unwrap();
    let error = Policy::synthesize_for(&plant, &unit_weights(4).with_knots(500, 9)).unwrap_err();
    assert!(error.to_string().contains("limit"), "{error}");
}

#[test]
fn a_system_of_your_own_needs_its_ranges() {
    let plant = Sampled::new(Lorenz, 0.1).unwrap();
    let outcome = Policy::synthesize_for(&plant, &unit_weights(3));
    assert!(matches!(outcome, Err(Error::Missing { .. })));
}
