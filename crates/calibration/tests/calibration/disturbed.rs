//! Logs that drift, are short or were taken under feedback, of plants whose gains are known.

use std::f64::consts::TAU;

use approx::assert_abs_diff_eq;
use liftline_calibration::dynamics::{Episode, Series};
use liftline_calibration::faer::{Mat, mat};
use liftline_calibration::models::{DisturbanceComponent, DisturbanceKind, Model};
use liftline_calibration::{
    Design, DisturbanceTerms, Error, Family, TuneSettings, Tuning, diagnosis, tune,
};

use crate::plants::{Linear, Random, episode, worst_error};

/// The search over every kind of model.
fn search(log: &[Episode]) -> Tuning {
    tune(log, &TuneSettings::default().with_budget(4.0), |_| ()).unwrap()
}

fn winner(log: &[Episode]) -> Model {
    search(log).fit.expect("a state-space model wins").model
}

fn gains(model: &Model) -> Mat<f64> {
    let system = model.state_space().unwrap();
    let linear = system.linearization(system.input_scaling().centre());
    linear.unwrap().steady_gains().unwrap()
}

fn only_component(model: &Model) -> &DisturbanceComponent {
    match model.disturbance().unwrap().components() {
        [only] => only,
        others => panic!("{others:?}"),
    }
}

/// `log` with `disturbance(row, output)` added to its readings; a NaN loses the reading.
fn disturbed(log: &Episode, mut disturbance: impl FnMut(usize, usize) -> f64) -> Episode {
    let mut readings = Vec::new();
    for (row, outputs) in log.states().iter().enumerate() {
        for (i, output) in outputs.iter().enumerate() {
            readings.push(Some(output + disturbance(row, i)).filter(|value| !value.is_nan()));
        }
    }
    Episode::with_gaps(log.states().dim(), &readings, log.inputs().clone()).unwrap()
}

fn walk(rows: usize, step: f64, random: &mut Random) -> Vec<f64> {
    let positions = (0..rows).scan(0.0, |position, _| {
        *position += step * random.normal();
        Some(*position)
    });
    positions.collect()
}

/// A step test of the lag with a gain of 2, behind a dead time of 3.
fn step_test(rows: usize, random: &mut Random) -> Episode {
    Linear::lag(3).log(rows, 30, 0.02, random)
}

#[test]
fn a_clean_log_gets_no_disturbance_and_ends_the_search() {
    let tuning = search(&[step_test(1000, &mut Random::new(1))]);

    let design = &tuning.winner.design;
    assert_eq!(design.disturbance.to_string(), "none");
    assert_eq!((design.order, design.units), (1, 0));
    assert_eq!(design.dead_times, [3]);
    let is_likelihood = |design: &Design| design.refinement.is_none() && design.units == 0;
    assert!(tuning.ranking.iter().all(|own| is_likelihood(&own.design)));
    assert!(tuning.fit.unwrap().report.undetermined_gains.is_empty());
}

#[test]
fn a_trend_is_found_with_its_slope_and_is_forecast() {
    let mut random = Random::new(2);
    let rise = |row: usize, _| 0.004 * row as f64;
    let log = [disturbed(&step_test(1000, &mut random), rise)];
    let tuning = search(&log);
    assert_eq!(tuning.winner.design.fit(&log).ok(), tuning.fit);

    let model = tuning.fit.unwrap().model;
    assert_abs_diff_eq!(gains(&model)[(0, 0)], 2.0, epsilon = 0.01);
    assert_eq!(only_component(&model).kind, DisturbanceKind::Trend);
    assert_abs_diff_eq!(only_component(&model).sizes[0], 0.004, epsilon = 2e-5);

    // Over the 400 rows of the forecast, the trend alone adds 1.6.
    let later = disturbed(&step_test(600, &mut random), rise);
    assert!(worst_error(&model, later, 200) < 0.04);
}

#[test]
fn each_episode_gets_an_offset_of_its_own() {
    let mut random = Random::new(3);
    let log = [5.0, -3.0, 1.0].map(|offset| disturbed(&step_test(300, &mut random), |_, _| offset));

    let model = winner(&log);
    assert_abs_diff_eq!(gains(&model)[(0, 0)], 2.0, epsilon = 0.01);
    assert_eq!(only_component(&model).kind, DisturbanceKind::Offset);
    assert_abs_diff_eq!(only_component(&model).sizes[0], 3.27, epsilon = 0.02);
}

#[test]
fn a_periodic_load_is_no_mode_of_the_plant() {
    let load = |row: usize, _| 0.5 * (TAU * row as f64 / 47.0).sin();
    let model = winner(&[disturbed(&step_test(1000, &mut Random::new(4)), load)]);

    assert_eq!(model.state_space().unwrap().order(), 1);
    assert_abs_diff_eq!(gains(&model)[(0, 0)], 2.0, epsilon = 0.01);
    assert_eq!(only_component(&model).kind, DisturbanceKind::Periodic);
    assert_abs_diff_eq!(only_component(&model).period.unwrap(), 47.0, epsilon = 0.02);
}

#[test]
fn a_walk_does_not_bend_the_gain_where_readings_are_missing() {
    let mut random = Random::new(5);
    let drift = walk(1500, 0.02, &mut random);
    let log = step_test(1500, &mut random);
    let lost = |row: usize, _| match random.normal() > 0.8 {
        true => f64::NAN,
        false => drift[row],
    };

    let model = winner(&[disturbed(&log, lost)]);
    assert!(model.disturbance().is_some());
    assert_abs_diff_eq!(gains(&model)[(0, 0)], 2.0, epsilon = 0.06);
}

#[test]
fn one_drift_of_two_outputs_leaves_all_four_gains() {
    let plant = Linear {
        a: mat![[0.9, 0.0], [0.0, 0.8]],
        b: mat![[0.2, 0.05], [-0.1, 0.3]],
        c: mat![[1.0, 0.0], [0.0, 1.0]],
        dead_times: vec![0, 0],
    };
    let mut random = Random::new(6);
    let drift = walk(1000, 0.02, &mut random);
    let log = plant.log(1000, 30, 0.02, &mut random);

    let model = winner(&[disturbed(&log, |row, i| drift[row] * [1.0, 0.6][i])]);
    assert_eq!(model.state_space().unwrap().order(), 2);
    assert!((gains(&model) - mat![[2.0, 0.5], [-0.5, 1.5]]).norm_max() < 0.06);
}

#[test]
fn the_weak_direction_of_two_outputs_keeps_its_state() {
    // The outputs differ only by a fast mode, a hundredth as large and no larger than the noise.
    let plant = Linear {
        a: mat![[0.97, 0.0], [0.0, 0.7]],
        b: mat![[0.03, -0.03], [0.0, 0.3]],
        c: mat![[1.0, 0.015], [1.0, -0.015]],
        dead_times: vec![0, 0],
    };
    let model = winner(&[plant.log(1000, 40, 0.01, &mut Random::new(7))]);

    // The determinant of the gains is −0.03.
    assert_abs_diff_eq!(gains(&model).determinant(), -0.03, epsilon = 0.004);
}

#[test]
fn units_follow_a_saturating_actuator_beside_a_trend() {
    let log = |seed: u64, slope: f64| {
        let mut random = Random::new(seed);
        let inputs = random.steps(1200, 12);
        let (mut x, mut outputs) = (0.0, Vec::new());
        for (row, u) in inputs.iter().enumerate() {
            outputs.push(x + slope * row as f64 + 0.02 * random.normal());
            x = 0.8 * x + 0.4 * (2.0 * u + 0.5).tanh();
        }
        episode(outputs, inputs)
    };

    let model = winner(&[log(8, 0.005)]);
    assert!(model.state_space().unwrap().unit_count() > 0);
    assert_eq!(only_component(&model).kind, DisturbanceKind::Trend);
    assert!(worst_error(&model, log(9, -0.005), 600) < 0.04);
}

/// A heat-up of two lags with a gain of 2, for this many `rows` after a step in row 10.
fn heat_up(rows: usize, seed: u64) -> Episode {
    let mut random = Random::new(seed);
    let inputs = [vec![0.0; 10], vec![50.0; rows]].concat();
    let (mut element, mut temperature, mut outputs) = (0.0, 0.0, Vec::new());
    for u in &inputs {
        outputs.push(20.0 + temperature + 0.3 * random.normal());
        temperature += 0.025 * (element - temperature);
        element += 0.2 * (2.0 * u - element);
    }
    episode(outputs, inputs)
}

#[test]
fn a_single_early_step_gives_the_gain_or_says_that_it_cannot() {
    let fit = search(&[heat_up(100, 10)]).fit.unwrap();
    assert_abs_diff_eq!(gains(&fit.model)[(0, 0)], 2.0, epsilon = 0.05);
    assert!(fit.report.undetermined_gains.is_empty());

    // After a third of the lag, the temperature still rises in a straight line.
    let mut design = Design::new(Family::StateSpace);
    design.disturbance = "none".parse().unwrap();
    let fit = design.fit(&[heat_up(14, 10)]).unwrap();
    assert_eq!(fit.report.undetermined_gains, [0]);
}

/// A lag with a gain of 2 under PI control and a wandering load. The set point is 0 until the row
/// `first`, then moves `by` so much, and back.
fn under_pi(by: f64, first: usize, seed: u64) -> Episode {
    let mut random = Random::new(seed);
    let (mut x, mut load, mut integral) = (0.0, 0.0, 0.0);
    let (mut outputs, mut inputs) = (Vec::new(), Vec::new());
    for row in 0..first + 1000 {
        let y = x + 0.02 * random.normal();
        let error = by * f64::from((first..first + 500).contains(&row)) - y;
        integral += 0.05 * error;
        outputs.push(y);
        inputs.push(integral + 0.6 * error);

        load = 0.99 * load + 0.01 * random.normal();
        x = 0.9 * x + 0.2 * (inputs[row] + load);
    }
    episode(outputs, inputs)
}

#[test]
fn a_log_under_pi_gives_the_gain_if_its_set_point_moves_and_says_so_if_not() {
    let moving = [under_pi(3.0, 500, 11)];
    let origin = diagnosis::input_origins(&moving).unwrap()[0];
    assert!(origin.follows_outputs && !origin.is_function_of_outputs);
    assert_abs_diff_eq!(gains(&winner(&moving))[(0, 0)], 2.0, epsilon = 0.15);

    let origin = diagnosis::input_origins(&[under_pi(0.0, 500, 11)]).unwrap()[0];
    assert!(origin.is_function_of_outputs);
}

#[test]
fn a_late_move_of_the_set_point_counts() {
    let origin = diagnosis::input_origins(&[under_pi(3.0, 6000, 11)]).unwrap()[0];
    assert!(origin.follows_outputs && !origin.is_function_of_outputs);
}

#[test]
fn an_exact_plant_with_feedthrough_is_not_taken_for_a_controller() {
    let mut random = Random::new(12);
    let inputs: Vec<f64> = (0..500).map(|_| random.normal()).collect();
    let (mut x, mut outputs) = (0.0, Vec::new());
    for u in &inputs {
        outputs.push(x + u);
        x = 0.9 * x + 0.2 * u;
    }
    let origin = diagnosis::input_origins(&[episode(outputs, inputs)]).unwrap()[0];
    assert!(!origin.follows_outputs && !origin.is_function_of_outputs);
}

#[test]
fn a_lightly_damped_structure_of_high_order_is_judged_by_free_runs() {
    // Six modes of like size, which no model of a few states or delays can run.
    let mut a = Mat::zeros(12, 12);
    for mode in 0..6 {
        let (sin, cos) = (0.15 + 0.13 * mode as f64).sin_cos();
        let rotation = mat![[cos, sin], [-sin, cos]] * 0.99;
        (a.submatrix_mut(2 * mode, 2 * mode, 2, 2)).copy_from(rotation);
    }
    let plant = Linear {
        a,
        b: Mat::full(12, 1, 0.1),
        c: Mat::from_fn(1, 12, |_, j| if j % 4 < 2 { 1.0 } else { -1.0 }),
        dead_times: vec![0],
    };

    let mut random = Random::new(13);
    let tuning = search(&[plant.log(3000, 1, 0.05, &mut random)]);
    assert_eq!(tuning.horizon, None);

    // The output has a deviation of 1.
    let test = plant.log(1000, 1, 0.0, &mut random);
    assert!(worst_error(&tuning.fit.unwrap().model, test, 100) < 0.03);
}

#[test]
fn given_units_are_kept_beside_a_disturbance() {
    let log = disturbed(&step_test(400, &mut Random::new(14)), |row, _| {
        0.01 * row as f64
    });
    for units in [0, 2] {
        let settings = TuneSettings::default().with_units(units).with_budget(1.0);
        let tuning = tune(std::slice::from_ref(&log), &settings, |_| ()).unwrap();
        assert!(tuning.ranking.iter().all(|own| own.design.units == units));
        assert!(tuning.fit.unwrap().model.disturbance().is_some());
    }
}

#[test]
fn a_disturbance_that_cannot_be_read_or_fitted_is_refused() {
    let seven = "coloured+".repeat(6) + "coloured";
    for text in [
        "",
        "drift",
        "periodic",
        "periodic:2",
        "cycle:nan",
        "walk:3",
        &seven,
    ] {
        let parsed = text.parse::<DisturbanceTerms>();
        assert!(
            matches!(parsed, Err(Error::UnknownDisturbance { .. })),
            "{text}"
        );
    }

    let log = [Episode::new(
        Series::from_flat(1, vec![0.0; 9]).unwrap(),
        Series::blank(9),
    )
    .unwrap()];
    for (family, refinement) in [(Family::Linear, None), (Family::StateSpace, Some(50))] {
        let mut design = Design::new(family);
        design.disturbance = "walk".parse().unwrap();
        design.refinement = refinement;
        assert!(matches!(design.fit(&log), Err(Error::Incompatible { .. })));
    }
}
