//! Koopman models and their search, on logs that integrate, are noisy, short or wide.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use liftline_calibration::dynamics::{Episode, Series};
use liftline_calibration::faer::mat;
use liftline_calibration::features::Delays;
use liftline_calibration::models::Model;
use liftline_calibration::{Design, Family, FitSettings, TuneSettings, Tuning, tune};

use crate::plants::{Linear, Random, episode, worst_error};

fn search(log: &[Episode]) -> Tuning {
    tune(log, &TuneSettings::default().with_budget(2.0), |_| ()).unwrap()
}

/// The position of a slide with viscous and dry friction, from `start` under forces within ±1.
fn slide(start: f64, rows: usize, seed: u64) -> Episode {
    let forces = Random::new(seed).steps(rows, 30);
    let (mut position, mut speed) = (start, 0.0f64);
    let mut positions = Vec::new();
    for force in &forces {
        positions.push(position);
        speed = 0.9 * speed + 0.1 * force - 0.02 * (speed / 0.05).tanh();
        position += speed;
    }
    episode(positions, forces)
}

#[test]
fn a_model_that_integrates_predicts_as_well_far_from_its_log() {
    let mut design = Design::new(Family::Linear);
    design.integrating = vec![true];
    let log = [slide(0.0, 2000, 1)];
    let without_friction = design.fit(&log).unwrap().model;
    design.lifting = "friction:3".parse().unwrap();
    let model = design.fit(&log).unwrap().model;

    let near = worst_error(&model, slide(0.0, 300, 2), 3);
    let far = worst_error(&model, slide(1e5, 300, 2), 3);
    assert_relative_eq!(near, far, max_relative = 1e-3);
    assert!(near < 0.1 * worst_error(&without_friction, slide(0.0, 300, 2), 3));

    let loaded = Model::from_json(&model.to_json().unwrap()).unwrap();
    assert_eq!(worst_error(&loaded, slide(0.0, 300, 2), 3), near);
}

#[test]
fn a_state_that_integrates_can_stand_beside_one_that_does_not() {
    let servo = Linear {
        a: mat![[1.0, 0.05], [0.0, 0.8]],
        b: mat![[0.01], [0.2]],
        c: mat![[1.0, 0.0], [0.0, 1.0]],
        dead_times: vec![1],
    };
    let mut random = Random::new(3);
    let log = [servo.log(500, 5, 0.0, &mut random)];

    for family in [Family::Linear, Family::Bilinear] {
        let mut design = Design::new(family);
        design.integrating = vec![true, false];
        design.delays = Delays::new(0).with_inputs(1);
        let model = design.fit(&log).unwrap().model;

        let error = worst_error(&model, servo.log(200, 5, 0.0, &mut random), 4);
        assert!(error < 1e-6, "{family}: {error}");
    }
}

#[test]
fn saturation_features_follow_a_sensor_that_levels_off() {
    let log = |seed: u64| {
        let inputs = Random::new(seed).steps(1500, 4);
        let (mut x, mut outputs) = (0.0f64, Vec::new());
        for u in &inputs {
            outputs.push(x);
            x = 0.9 * (2.0 * x).tanh() / 2.0 + u;
        }
        episode(outputs, inputs)
    };
    let error_with = |features: &str| {
        let mut design = Design::new(Family::Linear);
        design.lifting = features.parse().unwrap();
        worst_error(&design.fit(&[log(4)]).unwrap().model, log(5), 1)
    };

    let linear = error_with("identity");
    assert!(error_with("saturation:6") < 0.1 * linear);
    assert!(error_with("tanh:12") < 0.1 * linear);
}

#[test]
fn a_fit_tells_the_noise_of_its_sensor_from_that_of_its_process() {
    let noise_of = |process: f64, sensor: f64| {
        let mut random = Random::new(6);
        let inputs = random.steps(4000, 10);
        let (mut x, mut outputs) = (0.0, Vec::new());
        for u in &inputs {
            outputs.push(x + sensor * random.normal());
            x = 0.9 * x + 0.2 * u + process * random.normal();
        }

        let design = Design::new(Family::Linear);
        let model = design.fit(&[episode(outputs, inputs)]).unwrap().model;
        let noise = model.noise().unwrap();
        [&noise.process, &noise.measurement].map(|covariance| covariance.deviations()[0])
    };

    let [process, sensor] = noise_of(0.02, 0.0);
    assert_relative_eq!(process, 0.02, max_relative = 0.1);
    assert_eq!(sensor, 0.0);

    let [process, sensor] = noise_of(0.02, 0.03);
    assert_relative_eq!(process, 0.02, max_relative = 0.3);
    assert_relative_eq!(sensor, 0.03, max_relative = 0.15);
}

#[test]
fn a_linear_plant_gets_a_linear_model_without_a_clamp() {
    let mut random = Random::new(7);
    let log = [Linear::lag(0).log(1500, 10, 0.01, &mut random)];
    let model = search(&log).winner.design.fit(&log).unwrap().model;
    assert!(model.saturation().is_none());

    let near = Linear::lag(0).log(300, 10, 0.0, &mut random);
    let amplified = |series: &Series| series.as_flat().iter().map(|v| 1e3 * v).collect();
    let far = episode(amplified(near.states()), amplified(near.inputs()));
    assert!(worst_error(&model, far, 20) < 10.0);
}

#[test]
fn a_model_that_runs_away_under_larger_inputs_fails_the_probes() {
    // The cubic term throws the state off for good once it passes 1.3.
    let log = |curvature: f64| {
        let inputs = Random::new(8).steps(1500, 10);
        let (mut x, mut outputs) = (0.0f64, Vec::new());
        for u in &inputs {
            outputs.push(x);
            x = 0.5 * x + curvature * x.powi(3) + 0.22 * u;
        }
        [episode(outputs, inputs)]
    };
    let failed_probes = |curvature: f64| {
        let mut design = Design::new(Family::Linear);
        design.lifting = "poly:3".parse().unwrap();
        let tuning = tune(&log(curvature), &TuneSettings::around(design), |_| ());
        tuning.unwrap().winner.failed_probes
    };

    assert!(failed_probes(0.35) > 0);
    assert_eq!(failed_probes(-0.35), 0);
}

#[test]
fn episodes_of_four_rows_are_enough_for_one_delay() {
    let plant = Linear {
        a: mat![[0.9, 0.2], [-0.2, 0.9]],
        b: mat![[0.0], [0.5]],
        c: mat![[1.0, 0.0]],
        dead_times: vec![0],
    };
    let mut random = Random::new(9);
    let log: Vec<_> = (0..200)
        .map(|_| plant.log(4, 1, 0.0, &mut random))
        .collect();

    let model = search(&log).winner.design.fit(&log).unwrap().model;
    assert!(worst_error(&model, plant.log(100, 1, 0.0, &mut random), 2) < 1e-6);
}

#[test]
fn a_rank_reduces_a_wide_state_and_finds_the_frequency_of_a_wave() {
    const POINTS: usize = 6000;
    let snapshot = |k: usize| -> Vec<f64> {
        let phase = |i: usize| 0.01 * i as f64 + 0.4 * k as f64;
        (0..POINTS).map(|i| phase(i).sin()).collect()
    };
    let states = Series::from_samples(POINTS, (0..30).map(snapshot)).unwrap();
    let wave = Episode::new(states, Series::from_samples(0, [[]; 30]).unwrap()).unwrap();

    let mut design = Design::new(Family::Linear);
    design.settings = FitSettings::default().with_rank(3);
    let model = design.fit(std::slice::from_ref(&wave)).unwrap().model;

    let spectrum = model.spectrum(&[]).unwrap();
    let angles = spectrum.eigenvalues().iter().map(|value| value.arg());
    assert_abs_diff_eq!(angles.fold(0.0, f64::max), 0.4, epsilon = 1e-8);
    assert!(worst_error(&model, wave, 1) < 1e-6);
}

#[test]
fn one_missing_reading_among_short_episodes_leaves_every_kind_in_the_search() {
    let mut random = Random::new(10);
    let burst = |_| Linear::lag(0).log(6, 1, 0.0, &mut random);
    let mut log: Vec<_> = (0..100).map(burst).collect();
    let mut readings: Vec<_> = log[0].states().as_flat().iter().map(|&y| Some(y)).collect();
    readings[3] = None;
    log[0] = Episode::with_gaps(1, &readings, log[0].inputs().clone()).unwrap();

    let ranking = search(&log).ranking;
    assert!(
        ranking
            .iter()
            .any(|entry| entry.design.family == Family::Linear)
    );
}
