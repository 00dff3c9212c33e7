//! Spikes, frozen sensors and missing readings.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use liftline_workflow::files::{ReadOptions, Selection, Source};
use liftline_workflow::{Data, Error, Fault, Monitor, Notice, PredictRequest, fit, predict};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{Row, in_a_file, in_memory, lag, linear, log, model, next};

/// A log of `y⁺ = plant(y, u)` under steps of 25 rows within ±1, read with this much `noise`.
fn stepped(plant: impl Fn(f64, f64) -> f64, noise: f64, seed: u64) -> Vec<Row> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (mut y, mut u) = (0.0, 0.0);
    let mut rows = Vec::new();
    for k in 0..1000 {
        if k % 25 == 0 {
            u = random.random_range(-1.0..1.0);
        }
        let reading = y + noise * random.sample::<f64, _>(StandardNormal);
        rows.push(Row { y: reading, u });
        y = plant(y, u);
    }
    rows
}

fn slow(y: f64, u: f64) -> f64 {
    0.9 * y + 0.2 * u
}

fn read_as(rows: &[Row], sensor: impl Fn(f64) -> f64) -> Vec<Row> {
    let read = |row: &Row| Row {
        y: sensor(row.y),
        u: row.u,
    };
    rows.iter().map(read).collect()
}

fn faults(data: &Data) -> Vec<(Fault, Range<usize>)> {
    let report = fit(data, &linear(), &Monitor::default()).unwrap().report;
    let mut found = Vec::new();
    for notice in report.notices {
        if let Notice::SensorFault { fault, rows, .. } = notice {
            found.extend(rows.into_iter().map(|rows| (fault, rows)));
        }
    }
    found
}

#[test]
fn spikes_and_a_frozen_stretch_are_named_and_spoil_nothing_unless_they_are_kept() {
    let mut rows = stepped(slow, 0.0, 1);
    for (k, spike) in [(0, 9.0), (200, 20.0), (400, -3.0), (401, -4.0)] {
        rows[k].y += spike;
    }
    let stuck = rows[610].y;
    rows[610..680].iter_mut().for_each(|row| row.y = stuck);

    let spikes = [0..1, 200..201, 400..402].map(|rows| (Fault::Spikes, rows));
    let expected = [&spikes[..], &[(Fault::Frozen, 611..680)]].concat();
    assert_eq!(faults(&in_memory(&rows)), expected);
    assert_eq!(faults(&in_a_file(&rows, |_| 1.0)), expected);

    let miss = |data: Data| (next(&model(&data, &linear()), 1.0, 1.0) - 1.1).abs();
    assert!(miss(in_memory(&rows)) < 1e-9);
    assert!(miss(in_memory(&rows).keeping_faults(true)) > 0.1);
}

#[test]
fn a_noisy_sensor_that_sticks_or_drops_out_is_found() {
    let mut rows = read_as(&stepped(slow, 0.02, 2), |y| 50.0 + y);
    let stuck = rows[320].y;
    rows[320..332].iter_mut().for_each(|row| row.y = stuck);
    rows[715..790].iter_mut().for_each(|row| row.y = 0.0);
    rows[100].y = 0.0;
    let expected = [
        (Fault::Dropout, 715..790),
        (Fault::Spikes, 100..101),
        (Fault::Frozen, 321..332),
    ];
    assert_eq!(faults(&in_memory(&rows)), expected);
}

#[test]
fn a_spike_does_not_turn_a_stop_into_a_fault_nor_is_a_pump_that_is_off_one() {
    let mut rows = read_as(&stepped(slow, 0.02, 3), |y| y.clamp(-0.8, 0.8));
    rows[500].y = 30.0;
    assert_eq!(faults(&in_memory(&rows)), [(Fault::Spikes, 500..501)]);

    let mut rows = read_as(&stepped(slow, 0.02, 3), |y| 50.0 + y);
    for k in 300..360 {
        rows[k].u = -20.0;
        rows[k + 3].y = 0.0;
    }
    assert_eq!(faults(&in_memory(&rows)), []);
}

#[test]
fn a_long_log_is_judged_alike_in_memory_and_in_pieces() {
    let mut rows: Vec<Row> = (0..70).flat_map(|seed| stepped(slow, 0.01, seed)).collect();
    for k in [4096, 32_767, 32_790, 69_000] {
        rows[k].y += 30.0;
    }
    let [from_memory, from_file] = [in_memory(&rows), in_a_file(&rows, |_| 1.0)];
    assert_eq!(faults(&from_memory).len(), 4);
    assert_eq!(model(&from_memory, &linear()), model(&from_file, &linear()));
}

#[test]
fn the_answers_to_an_impulse_test_are_no_spikes() {
    let is_pushed = |k: usize| k % 100 == 50;
    let row = |k: usize| Row {
        y: f64::from(is_pushed(k + 83)) + 0.01 * ((k * k) as f64).sin(),
        u: f64::from(is_pushed(k)),
    };
    let mut rows: Vec<Row> = (0..1000).map(row).collect();
    rows[500].y += 5.0;
    assert_eq!(faults(&in_memory(&rows)), [(Fault::Spikes, 500..501)]);
}

#[test]
fn a_garbage_input_is_replaced_and_a_real_pulse_is_kept() {
    let mut rows = stepped(slow, 0.0, 4);
    for k in [310, 705] {
        rows[k].u = 655.0;
    }
    let expected = [310..311, 705..706].map(|rows| (Fault::Spikes, rows));
    assert_eq!(faults(&in_memory(&rows)), expected);
    assert!((next(&model(&in_memory(&rows), &linear()), 1.0, 1.0) - 1.1).abs() < 1e-9);

    // Now the plant feels them.
    for k in 1..rows.len() {
        rows[k].y = slow(rows[k - 1].y, rows[k - 1].u);
    }
    assert_eq!(faults(&in_memory(&rows)), []);
}

#[test]
fn a_brief_answer_to_each_step_of_the_input_is_no_spike() {
    // An accelerometer: it shows the change of the input, two rows late.
    let steps = stepped(|_, _| 0.0, 0.005, 5);
    let mut rows = steps.clone();
    for k in 3..rows.len() {
        rows[k].y += steps[k - 2].u - steps[k - 3].u;
    }
    assert_eq!(faults(&in_memory(&rows)), []);

    rows[512].y += 1.0;
    assert_eq!(faults(&in_memory(&rows)), [(Fault::Spikes, 512..513)]);
}

#[test]
fn an_angle_that_flickers_at_its_seam_has_only_its_true_spikes() {
    let rows = stepped(|y, u| 0.9 * y + 0.002 * u, 0.004, 6);
    for lowest in [-PI, 0.0] {
        let mut rows = read_as(&rows, |y| lowest + (y - 0.015).rem_euclid(TAU));
        assert!(rows.iter().any(|row| row.y < lowest + 1.0));
        assert_eq!(faults(&in_memory(&rows)), []);

        rows[400].y = lowest + PI;
        assert!(faults(&in_memory(&rows)).contains(&(Fault::Spikes, 400..401)));
    }
}

/// The log as a file in which only the rows that are `read` have a state.
fn with_readings(rows: &[Row], read: impl Fn(usize) -> bool) -> Data {
    let mut text = "x1,u\n".to_owned();
    for (k, row) in rows.iter().enumerate() {
        let reading = read(k).then(|| row.y.to_string());
        text += &format!("{},{}\n", reading.unwrap_or_default(), row.u);
    }
    let source = Source::from_bytes("log.csv", text, &ReadOptions::default()).unwrap();
    Data::from_source(source, &Selection::new(["x1"], ["u"]), None).unwrap()
}

#[test]
fn empty_states_are_forecast_and_sparse_ones_are_scored() {
    let rows = log(lag, 1.0, 40);
    let model = model(&in_memory(&rows), &linear());

    for (until, every, scored) in [(1, 1, 0), (5, 1, 4), (40, 5, 7)] {
        for horizon in [None, Some(2)] {
            let mut request = PredictRequest::default();
            request.horizon = horizon;
            let data = with_readings(&rows, |k| k < until && k % every == 0);
            let predicted = predict(&model, &data, &request, &Monitor::default()).unwrap();

            let report = &predicted.report;
            assert_eq!((report.rows, report.forecast_rows), (scored, 39 - scored));
            let states = predicted.states().next().unwrap();
            assert!((0..40).all(|k| (states[k][0] - rows[k].y).abs() < 1e-9));
        }
    }
}

#[test]
fn a_run_that_starts_anew_after_missing_readings_says_so() {
    let rows = log(lag, 1.0, 40);
    let model = model(&in_memory(&rows), &linear());
    let data = with_readings(&rows, |k| k % 10 > 1);
    let predicted = predict(
        &model,
        &data,
        &PredictRequest::default(),
        &Monitor::default(),
    );
    let notice = Notice::Restarts {
        restarts: 3,
        rows_left_out: 2,
    };
    assert!(predicted.unwrap().report.notices.contains(&notice));
}

#[test]
fn a_fit_without_a_filter_says_what_to_do_about_a_slow_sensor() {
    let data = with_readings(&log(lag, 1.0, 200), |k| k % 5 == 0);
    let outcome = fit(&data, &linear(), &Monitor::default());
    assert!(matches!(outcome, Err(Error::SparseReadings)));
}

mod properties {
    use super::*;

    proptest! {
        #[test]
        fn steps_stops_wraps_and_coarse_sensors_are_no_faults(
            seed: u64,
            pole in prop_oneof![Just(0.0), 0.0..0.98f64],
            noise in prop_oneof![Just(0.0), 0.0..0.05f64],
            resolution in 1e-4..0.3f64,
        ) {
            let rows = stepped(|y, u| pole * y + (1.0 - pole) * u, noise, seed);
            let sensors: [&dyn Fn(f64) -> f64; 4] = [
                &|y| y,
                &|y| y.clamp(-0.5, 0.4),
                &|y| resolution * (y / resolution).round(),
                &|y| (y + TAU).rem_euclid(TAU) - PI,
            ];
            for (index, sensor) in sensors.into_iter().enumerate() {
                prop_assert_eq!(faults(&in_memory(&read_as(&rows, sensor))), [], "sensor {}", index);
            }
        }

        #[test]
        fn a_spike_is_found_in_any_units(seed: u64, row in 5..995usize, decades in -9.0..9.0f64) {
            let mut rows = stepped(slow, 0.01, seed);
            rows[row].y += 4.0;
            let rows = read_as(&rows, |y| 10f64.powf(decades) * (y + 300.0));
            prop_assert_eq!(faults(&in_memory(&rows)), [(Fault::Spikes, row..row + 1)]);
        }
    }
}
