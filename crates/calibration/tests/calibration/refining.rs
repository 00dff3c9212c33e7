//! Refinement, on a lag whose pole is known.

use liftline_calibration::dynamics::DiscreteSystem;
use liftline_calibration::models::Model;
use liftline_calibration::{Design, Family, RefineSettings, refine};

use crate::logs::LagLog;

/// The `a` of a model `x⁺ = a x + b u + c`.
fn pole(model: &Model) -> f64 {
    let step = |state: f64| model.relifted().step(&[state], &[0.0]).unwrap()[0];
    step(1.0) - step(0.0)
}

#[test]
fn refinement_removes_the_bias_of_output_noise() {
    let noisy = |seed, steps| LagLog {
        seed,
        steps,
        noise: 0.5,
        ..LagLog::default()
    };
    let training = noisy(1, 4000).record();
    let held_out = noisy(2, 1000).record();

    let start = Design::new(Family::Linear).fit(&training).unwrap().model;
    assert!(pole(&start) < 0.82, "{}", pole(&start));

    let refined = refine(&start, &training, &held_out, &RefineSettings::default()).unwrap();
    approx::assert_abs_diff_eq!(pole(&refined.model), 0.9, epsilon = 0.01);
    assert!(refined.status.is_converged());
    assert!(refined.error_after < 0.8 * refined.error_before);
}

#[test]
fn refinement_never_validates_worse_than_its_start() {
    let clean = LagLog::default().record();
    let of_another_plant = LagLog {
        seed: 2,
        noise: 0.1,
        ceiling: 0.5,
        ..LagLog::default()
    }
    .record();

    let start = Design::new(Family::Linear).fit(&clean).unwrap().model;
    let refined = refine(
        &start,
        &of_another_plant,
        &clean,
        &RefineSettings::default(),
    )
    .unwrap();
    assert_eq!(refined.model, start);
}
