//! State-space models against closed forms, and their files of version 2.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::{DiscreteSystem, Episode, Series};
use liftline_models::estimation::{Covariance, NoiseModel};
use liftline_models::faer::{Mat, mat};
use liftline_models::{Error, Model, StateSpace};

const STATE_SPACE: &str = include_str!("../fixtures/state-space-2.json");
const WITH_NOISE: &str = include_str!("../fixtures/linear-2.json");
const WITH_TANH: &str = include_str!("../fixtures/koopman-2.json");

/// `y⁺ = x⁺ = 0.5 x + u` behind a dead time, with a little noise on `y` alone.
fn lag(dead_time: usize) -> Model {
    let weights = mat![[0.5, 1.0, 0.0], [0.5, 1.0, 0.0]];
    let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, 3).as_ref(), 1).unwrap();
    let deviations = |values: &[f64]| Covariance::from_deviations(values).unwrap();
    let noise = NoiseModel::new(deviations(&[1e-9, 0.0]), deviations(&[0.0]));
    Model::from_state_space(system.with_dead_times(&[dead_time]).unwrap(), noise).unwrap()
}

#[test]
fn the_first_state_comes_from_the_warm_up_and_missing_readings_are_not_scored() {
    // From 16 at row 2, with a pulse at row 2 that arrives after two more rows.
    let expected = [7.0, 7.0, 16.0, 8.0, 4.0, 3.0, 1.5];
    let mut readings = expected.map(Some);
    readings[5] = None;
    let inputs = Series::from_flat(1, vec![0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]).unwrap();
    let episode = Episode::with_gaps(1, &readings, inputs).unwrap();

    let model = lag(2);
    let prediction = model.predict(&episode, model.warmup(), None).unwrap();
    assert_abs_diff_eq!(prediction.states.as_flat(), &expected[..], epsilon = 1e-9);
    assert_eq!((model.warmup(), prediction.score.rows()), (4, 2));
}

#[test]
fn poles_gains_and_the_step_response_are_those_of_the_lag() {
    let model = lag(2);
    let linear = model.state_space().unwrap().linearization(&[0.0]).unwrap();

    assert_eq!(model.spectrum(&[0.0]).unwrap().radius(), 0.5);
    assert_abs_diff_eq!(linear.steady_gains().unwrap()[(0, 0)], 2.0, epsilon = 1e-12);
    let response = linear.step_response(0, 6).unwrap();
    assert_eq!(response.as_flat(), [0.0, 0.0, 0.0, 1.0, 1.5, 1.75]);
}

#[test]
fn the_jacobian_on_the_embedded_state_equals_differences() {
    let model = Model::from_json(STATE_SPACE).unwrap();
    let system = model.relifted();
    let dim = system.state_dim();
    let point: Vec<f64> = (0..dim + 2).map(|k| (k as f64).sin()).collect();
    let step = |point: &[f64]| system.step(&point[..dim], &point[dim..]).unwrap();

    let mut jacobian = Mat::zeros(dim, dim + 2);
    let (state, input) = point.split_at(dim);
    (system.linearize_into(state, input, &mut vec![0.0; dim], jacobian.as_mut())).unwrap();
    for j in 0..point.len() {
        let mut moved = point.clone();
        moved[j] += 1e-7;
        for (i, (after, before)) in step(&moved).iter().zip(step(&point)).enumerate() {
            assert_abs_diff_eq!(jacobian[(i, j)], (after - before) / 1e-7, epsilon = 1e-5);
        }
    }
}

#[test]
fn a_version_2_file_predicts_what_its_format_says() {
    // The first input arrives from two rows back, as 3, and the second at once, as 0.5.
    let model = Model::from_json(STATE_SPACE).unwrap();
    let start = [0.0, 0.4, 9.0, 9.0, 3.0, 9.0];
    let inputs = Series::from_flat(2, vec![9.0, 0.5]).unwrap();

    let (x, v1, v2) = (0.4, (3.0 - 1.0) / 2.0, 0.5);
    let unit = f64::tanh(1.0 * x - 0.5 * v1 + 0.25 * v2 + 0.1);
    let y = 0.9 * x + 0.2 * v1 - 0.1 * v2 + 0.05 + 0.3 * unit;
    let states = model.rollout(&start, &inputs).unwrap();
    assert_abs_diff_eq!(states[1][0], 20.0 + 5.0 * y, epsilon = 1e-12);
}

#[test]
fn version_2_files_lose_nothing() {
    let value = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    for file in [STATE_SPACE, WITH_NOISE] {
        let model = Model::from_json(file).unwrap();
        assert!(model.noise().is_some());
        assert_eq!(value(&model.to_json().unwrap()), value(file));
    }
}

#[test]
fn the_encoders_of_version_2_load_as_documented() {
    let model = Model::from_json(WITH_TANH).unwrap();
    assert_eq!(model.to_json().unwrap().trim_end(), WITH_TANH.trim_end());

    let y = 0.4f64;
    let unit = (2.0 * y + 0.5 * -y + 0.25).tanh();
    let next = model.relifted().step(&[y], &[]).unwrap();
    assert_abs_diff_eq!(next[0], 0.5 * y + 0.3 * unit, epsilon = 1e-12);
}

#[test]
fn a_damaged_version_2_file_is_refused() {
    let damaged = [
        WITH_NOISE.replace("\"version\":2", "\"version\":1"),
        WITH_TANH.replace("\"version\":2", "\"version\":1"),
        STATE_SPACE.replace("\"version\":2", "\"version\":1"),
        STATE_SPACE.replace("[2,0]", "[2]"),
        STATE_SPACE.replace("[2,0]", "[99999999999,0]"),
        STATE_SPACE.replace("0.25,0.1]", "0.25]"),
        STATE_SPACE.replace("[[0.1],[0.01]]", "[[0.1]]"),
    ];
    for file in damaged {
        assert!(
            matches!(Model::from_json(&file), Err(Error::Format { .. })),
            "{file}"
        );
    }
}
