//! State-space models on plants whose equations are known.

use approx::assert_abs_diff_eq;
use liftline_calibration::dynamics::{Episode, Series};
use liftline_calibration::faer::{Mat, mat};
use liftline_calibration::models::{Linearization, Model};
use liftline_calibration::{Design, Family, TuneSettings, Tuning, diagnosis, tune};

use crate::plants::{Linear, Random, episode, worst_error};

fn design(order: usize) -> Design {
    let mut design = Design::new(Family::StateSpace);
    design.order = order;
    design
}

fn search(log: &[Episode]) -> Tuning {
    let settings = TuneSettings::default().with_family(Family::StateSpace);
    tune(log, &settings.with_budget(1.0), |_| ()).unwrap()
}

fn linearization(model: &Model) -> Linearization {
    let system = model.state_space().unwrap();
    system
        .linearization(system.input_scaling().centre())
        .unwrap()
}

#[test]
fn each_input_gets_its_own_dead_time_up_to_hundreds_of_rows() {
    let plant = Linear {
        a: mat![[0.9, 0.0], [0.0, 0.7]],
        b: mat![[0.2, 0.0], [0.0, 0.4]],
        c: mat![[1.0, -1.0]],
        dead_times: vec![240, 7],
    };
    let mut random = Random::new(1);
    let tuning = search(&[plant.log(4000, 20, 0.01, &mut random)]);

    let winner = &tuning.winner.design;
    assert_eq!(
        (winner.dead_times.as_slice(), winner.units),
        (&[240, 7][..], 0)
    );
    let test = plant.log(1000, 20, 0.0, &mut random);
    assert!(worst_error(&tuning.fit.unwrap().model, test, 250) < 0.005);
}

#[test]
fn the_search_hands_over_the_model_that_its_winner_fits_to() {
    let log = [Linear::lag(3).log(600, 10, 0.05, &mut Random::new(2))];
    let tuning = search(&log);
    assert_eq!(tuning.winner.design.fit(&log).ok(), tuning.fit);
}

#[test]
fn an_unstable_plant_is_found_from_a_noisy_closed_loop() {
    // x⁺ = 1.05 x + 0.1 u under u = 3 (r − y), with noise on the state and on the sensor.
    let mut random = Random::new(3);
    let (mut x, mut outputs, mut inputs) = (0.0, Vec::new(), Vec::new());
    for set_point in random.steps(6000, 20) {
        let y = x + 0.05 * random.normal();
        let u = 3.0 * (set_point - y);
        outputs.push(y);
        inputs.push(u);
        x = 1.05 * x + 0.1 * u + 0.02 * random.normal();
    }

    let log = [episode(outputs, inputs)];
    let tuning = search(&log);
    assert!(!tuning.winner.design.delays.feedthrough());
    assert!(diagnosis::input_origins(&log).unwrap()[0].follows_outputs);

    let linear = linearization(&tuning.fit.unwrap().model);
    assert_abs_diff_eq!(linear.poles().unwrap()[0].re, 1.05, epsilon = 0.005);
    assert_abs_diff_eq!(linear.steady_gains().unwrap()[(0, 0)], -2.0, epsilon = 0.15);
}

#[test]
fn a_servo_gets_an_exact_integrator_and_works_far_from_its_log() {
    let servo = Linear {
        a: mat![[1.0, 0.05], [0.0, 0.8]],
        b: mat![[0.0], [0.2]],
        c: mat![[1.0, 0.0]],
        dead_times: vec![0],
    };
    let mut random = Random::new(4);
    let mut design = design(2);
    design.integrating = vec![true];
    let model = design
        .fit(&[servo.log(3000, 10, 0.001, &mut random)])
        .unwrap()
        .model;
    assert!(linearization(&model).steady_gains().unwrap()[(0, 0)].is_infinite());

    let near = servo.log(300, 10, 0.0, &mut random);
    let positions = near.states().as_flat().iter().map(|y| y + 1e4).collect();
    let far = episode(positions, near.inputs().as_flat().to_vec());
    assert!(worst_error(&model, far, 20) < 0.02);
}

#[test]
fn a_sensor_on_every_fifth_row_gives_the_model() {
    let mut random = Random::new(5);
    let full = Linear::lag(0).log(2000, 30, 0.001, &mut random);
    let reading = |(k, &y): (usize, &f64)| (k % 5 == 0).then_some(y);
    let readings: Vec<_> = full
        .states()
        .as_flat()
        .iter()
        .enumerate()
        .map(reading)
        .collect();
    let log = [Episode::with_gaps(1, &readings, full.inputs().clone()).unwrap()];

    let tuning = tune(&log, &TuneSettings::default().with_budget(1.0), |_| ()).unwrap();
    let test = Linear::lag(0).log(500, 30, 0.0, &mut random);
    assert!(worst_error(&tuning.fit.unwrap().model, test, 20) < 0.005);
}

#[test]
fn units_follow_a_saturating_actuator_behind_noise() {
    let log = |seed: u64, noise: f64| {
        let mut random = Random::new(seed);
        let inputs = random.steps(1500, 8);
        let (mut x, mut outputs) = (0.0, Vec::new());
        for u in &inputs {
            outputs.push(x + noise * random.normal());
            x = 0.8 * x + 0.4 * (3.0 * u + 1.0).tanh();
        }
        episode(outputs, inputs)
    };

    let mut design = design(1);
    design.refinement = Some(200);
    let mut error_with = |units: usize| {
        design.units = units;
        worst_error(&design.fit(&[log(6, 0.05)]).unwrap().model, log(7, 0.0), 30)
    };
    assert!(error_with(0) > 0.15);
    assert!(error_with(2) < 0.02);
}

#[test]
fn a_log_that_repeats_its_input_is_not_validated_on_the_repeats() {
    // The output is noise that repeats with the input. A large model can recite one playing from
    // another, and only folds that keep them together show that nothing is to be predicted.
    let mut random = Random::new(8);
    let inputs: Vec<f64> = (0..600).map(|_| random.normal()).collect();
    let outputs: Vec<f64> = (0..600).map(|_| random.normal()).collect();
    let log = [episode(outputs.repeat(5), inputs.repeat(5))];

    let mut design = Design::new(Family::Linear);
    design.lifting = "rbf:300".parse().unwrap();
    design.delays = liftline_calibration::features::Delays::new(2);
    let settings = TuneSettings::around(design).with_horizon(1);
    let tuning = tune(&log, &settings, |_| ()).unwrap();
    assert!(
        tuning.winner.error > 1.0 && !tuning.leaks,
        "{}",
        tuning.winner.error
    );
}

mod properties {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;

    /// A stable plant with poles well apart, which every input reaches and every output shows.
    fn random_plant(order: usize, inputs: usize, outputs: usize, random: &mut Random) -> Linear {
        let mut a = Mat::zeros(order, order);
        for i in 0..order {
            a[(i, i)] = 0.9 - 0.35 * i as f64 + 0.03 * random.normal().tanh();
        }
        if order >= 2 && random.normal() > 0.0 {
            a.submatrix_mut(0, 0, 2, 2)
                .copy_from(mat![[0.8, 0.4], [-0.4, 0.8]]);
        }

        let mut away_from_zero = |_, _| {
            let value = random.normal();
            value + 0.5 * value.signum()
        };
        Linear {
            a,
            b: Mat::from_fn(order, inputs, &mut away_from_zero),
            c: Mat::from_fn(outputs, order, &mut away_from_zero),
            dead_times: (0..inputs).map(|_| random.0.random_range(0..4)).collect(),
        }
    }

    fn in_other_units(episode: &Episode, scale: f64, offset: f64) -> Episode {
        let changed = |series: &Series, factor: f64| {
            let values = series
                .as_flat()
                .iter()
                .map(|value| factor * (value + offset));
            Series::from_flat(series.dim(), values.collect()).unwrap()
        };
        Episode::new(
            changed(episode.states(), scale),
            changed(episode.inputs(), 1.0 / scale),
        )
        .unwrap()
    }

    /// Fits a plant with `[order, inputs, outputs]` to exact data, and checks a run on other data.
    fn check_recovery(seed: u64, sizes: [usize; 3], episodes: usize, is_refined: bool) {
        let [order, inputs, outputs] = sizes;
        let mut random = Random::new(seed);
        let plant = random_plant(order, inputs, outputs, &mut random);
        let log: Vec<_> = (0..episodes)
            .map(|_| plant.log(200, 2, 0.0, &mut random))
            .collect();

        let mut design = design(order);
        design.dead_times.clone_from(&plant.dead_times);
        design.refinement = is_refined.then_some(100);
        let model = design.fit(&log).unwrap().model;

        // A mode that the outputs barely show takes the filter some more rows to find.
        let test = plant.log(100, 5, 0.0, &mut random);
        let error = worst_error(&model, test, model.warmup() + 30);
        assert!(error < 1e-6, "{error}");
        assert_eq!(Model::from_json(&model.to_json().unwrap()).unwrap(), model);
    }

    #[test]
    fn a_gain_does_not_hide_a_faint_mode_from_a_one_step_fit() {
        check_recovery(10_574_573_512_991_844_841, [4, 1, 1], 1, false);
        check_recovery(11_198_239_780_626_021_762, [4, 1, 2], 2, false);
        check_recovery(17_829_455_742_087_216_300, [4, 1, 1], 3, false);
        check_recovery(17_190_438_105_066_946_912, [4, 1, 1], 3, false);
    }

    proptest! {
        #[test]
        fn a_random_linear_plant_is_recovered_exactly(
            seed: u64,
            order in 1..5usize,
            inputs in 1..3usize,
            outputs in 1..3usize,
            episodes in 1..4usize,
            is_refined: bool,
        ) {
            check_recovery(seed, [order, inputs, outputs], episodes, is_refined);
        }

        #[test]
        fn the_units_of_a_log_change_no_prediction(
            seed: u64,
            decades in -9.0..9.0f64,
            offset in -100.0..100.0f64,
            is_refined: bool,
            units in 0..3usize,
        ) {
            let mut random = Random::new(seed);
            let log = Linear::lag(0).log(300, 5, 0.05, &mut random);
            let test = Linear::lag(0).log(50, 5, 0.0, &mut random);
            let mut design = design(1);
            design.refinement = is_refined.then_some(100);
            design.units = units;
            let error = |scale: f64, offset: f64| {
                let model = design.fit(&[in_other_units(&log, scale, offset)]).unwrap().model;
                worst_error(&model, in_other_units(&test, scale, offset), 5) / scale
            };

            let miss = (error(10f64.powf(decades), offset) - error(1.0, 0.0)).abs();
            prop_assert!(miss < 1e-6, "{miss}");
        }
    }
}

/// A conical tank behind a lagging pump, whose own lag grows tenfold with its level.
fn conical_tank(random: &mut Random) -> Episode {
    let inputs: Vec<f64> = (random.steps(1600, 60).iter())
        .map(|step| 57.0 + 22.0 * step.clamp(-1.0, 1.0))
        .collect();
    let (mut level, mut flow) = (30.0_f64, 55.0);
    let mut outputs = Vec::new();
    for input in &inputs {
        outputs.push(level + 0.15 * random.normal());
        level += (flow - 10.0 * level.sqrt()) / (0.029 * level * level);
        flow += (input - flow) / 3.0;
    }
    episode(outputs, inputs)
}

#[test]
fn spare_states_leave_a_nonlinear_model_bounded_and_near_the_noise() {
    for seed in 0..4 {
        let log = [conical_tank(&mut Random::new(seed))];
        let mut design = design(3);
        design.units = 2;
        design.refinement = Some(1024);
        let model = design.fit(&log).unwrap().model;

        let error = model.predict(&log[0], 20, None).unwrap().score.rmse()[0];
        assert!(error < 0.25, "seed {seed}: {error}");

        // Far out, the units are flat and the linear part is all there is.
        let far = model.rollout(&[30.0, 1e3, -1e3, 1e3], &held(57.0, 20_000));
        assert!(far.is_ok(), "seed {seed}");
    }
}

fn held(input: f64, rows: usize) -> Series {
    Series::from_flat(1, vec![input; rows]).unwrap()
}
