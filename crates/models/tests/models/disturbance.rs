//! The disturbance of a state-space model, in its file of version 3.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::{Episode, Series};
use liftline_models::estimation::{Covariance, NoiseModel};
use liftline_models::{Error, Model};

const FILE: &str = include_str!("../fixtures/state-space-3.json");

/// The plant of the file under its disturbance, by the formulas of the file format.
fn episode(rows: usize) -> Episode {
    let input = |row: usize| 1.0 + (row.saturating_sub(2) as f64).powi(2).sin();
    let angle = f64::atan2(0.8, 0.6);

    let (mut x, mut outputs) = (0.0, Vec::new());
    for row in 0..rows {
        let time = row as f64;
        let disturbance = 3.0 + 0.05 * time + 0.4 * 0.8f64.powf(time) + (angle * time).sin();
        outputs.push(20.0 + 5.0 * x + disturbance);
        x = 0.5 * x + (input(row.saturating_sub(1)) - 1.0) / 2.0;
    }

    let series = |values| Series::from_flat(1, values).unwrap();
    Episode::new(series(outputs), series((0..rows).map(input).collect())).unwrap()
}

#[test]
fn a_forecast_carries_the_disturbance_on_and_the_plant_alone_does_not() {
    let model = Model::from_json(FILE).unwrap();
    let error = |model: &Model| model.predict(&episode(200), 30, None).unwrap().score.rmse()[0];
    assert!(error(&model) < 1e-4);

    let by_horizon = model.horizon_scores(&episode(200), 30, 20, 7).unwrap();
    assert!(by_horizon[19].rmse()[0] < 1e-4);

    let plant = model.with_disturbance(None).unwrap();
    assert!(error(&plant) > 5.0);
    assert!(plant.to_json().unwrap().contains("\"version\":2"));
}

#[test]
fn poles_and_gains_are_those_of_the_plant() {
    let model = Model::from_json(FILE).unwrap();
    assert_eq!(model.spectrum(&[1.0]).unwrap().eigenvalues().len(), 1);

    let linear = model.state_space().unwrap().linearization(&[1.0]).unwrap();
    assert_abs_diff_eq!(linear.steady_gains().unwrap()[(0, 0)], 5.0, epsilon = 1e-12);
}

#[test]
fn a_version_3_file_loses_nothing_even_with_other_noise() {
    let value = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    let model = Model::from_json(FILE).unwrap();
    assert_eq!(value(&model.to_json().unwrap()), value(FILE));

    let deviations = |values: &[f64]| Covariance::from_deviations(values).unwrap();
    let noise = NoiseModel::new(deviations(&[0.1, 0.2]), deviations(&[0.3]));
    let model = model.with_noise(noise).unwrap();
    assert_eq!(model.noise().unwrap().process.deviations(), [0.1, 0.2]);
    assert_eq!(Model::from_json(&model.to_json().unwrap()).unwrap(), model);
}

#[test]
fn a_damaged_version_3_file_is_refused() {
    for (good, bad) in [
        ("\"version\":3", "\"version\":2"),
        ("\"states\":1", "\"states\":2"),
        ("\"states\":1", "\"states\":18446744073709551615"),
        ("\"trend\"", "\"drift\""),
        ("\"sizes\":[0.5]", "\"sizes\":[]"),
        ("6.776", "-1"),
        (",[0.0,0.0,0.0,0.0,0.0]],\"noise\"", "],\"noise\""),
        ("[[0.0],[0.0],[1e-7],[0.0],[0.0]]", "[[],[],[],[],[]]"),
    ] {
        let loaded = Model::from_json(&FILE.replace(good, bad));
        assert!(matches!(loaded, Err(Error::Format { .. })), "{bad}");
    }
}
