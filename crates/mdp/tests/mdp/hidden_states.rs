//! Policies for state-space models, and their files of version 2.

use approx::assert_abs_diff_eq;
use liftline_mdp::dynamics::{Bounds, Controller, InputLimits, QuadraticCost, Status};
use liftline_mdp::faer::{Mat, mat};
use liftline_mdp::features::Scaling;
use liftline_mdp::models::estimation::{Covariance, NoiseModel, Riccati};
use liftline_mdp::models::{Model, StateSpace};
use liftline_mdp::{Error, Policy, PolicySettings};

const VERSION_2: &str = include_str!("../fixtures/policy-2.json");
const POLE: f64 = 1.1;

/// The unstable `x⁺ = 1.1 x + u` with `y = 20 + 5 x`, behind a dead time.
fn model(dead_time: usize, feedthrough: bool) -> Model {
    let weights = mat![[POLE, 1.0, 0.0], [POLE, 1.0, 0.0]];
    let outputs = Scaling::new(&[20.0], &[5.0]).unwrap();
    let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, 3).as_ref(), 1)
        .and_then(|system| system.with_scalings(outputs, Scaling::identity(1)?))
        .and_then(|system| system.with_dead_times(&[dead_time]));
    let deviations = |values: &[f64]| Covariance::from_deviations(values).unwrap();
    let noise = NoiseModel::new(deviations(&[1e-9, 0.0]), deviations(&[0.0]));
    Model::from_state_space(system.unwrap().with_feedthrough(feedthrough), noise).unwrap()
}

/// Unit weights on `x` and `u`, around `x = 1`.
fn settings() -> PolicySettings {
    let cost = QuadraticCost::diagonal(&[0.04], &[1.0]).unwrap();
    let inputs = Bounds::symmetric(&[2.0]).unwrap();
    PolicySettings::new(cost.with_target(&[25.0]).unwrap())
        .with_ranges(Bounds::new(&[(5.0, 35.0)]).unwrap(), inputs.clone())
        .with_limits(InputLimits::default().with_bounds(inputs))
        .with_knots(41, 21)
        .with_steady_input()
}

/// The states and the inputs of a loop with a dead time of 1, from rest at zero.
fn run(policy: Policy, sensor: impl Fn(usize, f64) -> f64) -> (Vec<f64>, Vec<f64>) {
    let mut policy = policy.with_first_input(&[0.0]).unwrap();
    let (mut states, mut inputs) = (vec![0.0], vec![0.0]);
    for step in 0..80 {
        let reading = sensor(step, 20.0 + 5.0 * states[step]);
        inputs.push(policy.control(&[reading]).unwrap().0[0]);
        states.push(POLE * states[step] + inputs[step]);
    }
    (states, inputs)
}

#[test]
fn a_policy_on_the_output_is_lqr_on_the_state_after_the_dead_time() {
    let (a, one) = (mat![[POLE]], mat![[1.0]]);
    let lqr = Riccati::regulator(a.as_ref(), one.as_ref(), one.as_ref(), one.as_ref()).unwrap();

    for feedthrough in [false, true] {
        let synthesis = Policy::synthesize(&model(1, feedthrough), &settings()).unwrap();
        assert_eq!(synthesis.solution.values.len(), 41 * 41);

        let (states, inputs) = run(synthesis.policy, |_, y| y);
        for step in 1..80 {
            let best = 1.0 - POLE - lqr.gain[(0, 0)] * (states[step] - 1.0);
            assert_abs_diff_eq!(inputs[step], best, epsilon = 0.03);
        }
        assert_abs_diff_eq!(states[80], 1.0, epsilon = 1e-6);
    }
}

#[test]
fn a_saved_policy_carries_its_filter_through_noise_and_wild_readings() {
    let policy = Policy::synthesize(&model(1, false), &settings())
        .unwrap()
        .policy;
    let text = policy.to_json().unwrap();
    let loaded = Policy::from_json(&text).unwrap();
    assert_eq!(loaded.to_json().unwrap(), text);

    let sensor = |step: usize, y: f64| match step {
        0 | 30 => f64::MAX,
        20..23 => -1e9,
        _ => y + 0.1 * (step as f64).powi(2).sin(),
    };
    let (states, inputs) = run(loaded, sensor);
    assert!(inputs.iter().all(|input| input.abs() <= 2.0));
    assert_abs_diff_eq!(states[80], 1.0, epsilon = 0.05);
    assert_eq!(run(policy, sensor).1, inputs);
}

#[test]
fn a_long_dead_time_is_refused() {
    let refusal = Policy::synthesize(&model(4, false), &settings()).unwrap_err();
    assert_eq!(
        refusal,
        Error::TooManyDimensions {
            states: 5,
            inputs: 1
        }
    );
}

#[test]
fn a_version_2_policy_file_does_what_its_format_says() {
    // The table is u = −½ x − ½ u₋₁. The plant x⁺ = ½ x + u₋₁ rests at x = 2 under u = 1.
    let mut policy = Policy::from_json(VERSION_2).unwrap();
    for (reading, expected) in [(30.0, -1.5), (30.0, -0.25), (17.5, 0.375)] {
        let (input, status) = policy.control(&[reading]).unwrap();
        assert_abs_diff_eq!(input[0], expected, epsilon = 1e-6);
        assert_eq!(status, Status::Converged);
    }
}

#[test]
fn version_2_is_written_only_when_needed_and_a_damaged_file_is_refused() {
    let plain = Policy::from_json(include_str!("../fixtures/policy-1.json")).unwrap();
    let text = plain.to_json().unwrap();
    assert!(text.contains("\"version\":1") && !text.contains("model"));

    let damaged = [
        VERSION_2.replacen("\"version\":2", "\"version\":1", 1),
        VERSION_2.replace("\"state_dim\":1", "\"state_dim\":2"),
        VERSION_2.replace("\"dead_times\":[1]", "\"dead_times\":[2]"),
        VERSION_2.replace("[[0.1],[0.01]]", "[[0.1]]"),
    ];
    for file in damaged {
        assert!(
            matches!(Policy::from_json(&file), Err(Error::Format { .. })),
            "{file}"
        );
    }
}
