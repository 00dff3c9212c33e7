//! A fit says when it is in doubt, and is silent when it is not.

use liftline_workflow::dynamics::{Episode, Series};
use liftline_workflow::{
    CompareRequest, Data, FitRequest, Monitor, Notice, TuneRequest, compare, fit, tune,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Row, in_memory, lag, linear, log};

/// Independent values within ±1.
fn noise(seed: u64, count: usize) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn notices(data: &Data, request: &FitRequest) -> Vec<Notice> {
    fit(data, request, &Monitor::default())
        .unwrap()
        .report
        .notices
}

fn quick_search() -> TuneRequest {
    let mut request = TuneRequest::default();
    request.budget = 0.5;
    request
}

/// Asserts that some notice matches the pattern.
macro_rules! assert_told {
    ($notices:expr, $pattern:pat) => {
        let notices = $notices;
        let is_told = notices.iter().any(|notice| matches!(notice, $pattern));
        assert!(is_told, "{notices:?}");
    };
}

#[test]
fn the_right_model_of_a_sound_log_raises_no_doubt() {
    let mut y = 0.0;
    let mut rows = Vec::new();
    for (u, disturbance) in noise(1, 2000).into_iter().zip(noise(2, 2000)) {
        rows.push(Row { y, u });
        y = lag(y, u) + 0.1 * disturbance;
    }
    assert_eq!(notices(&in_memory(&rows), &linear()), []);
}

#[test]
fn an_input_that_a_controller_set_from_the_state_is_named() {
    let mut y = 0.0;
    let mut rows = Vec::new();
    for disturbance in noise(3, 2000) {
        let u = -0.3 * y;
        rows.push(Row { y, u });
        y = lag(y, u) + disturbance;
    }

    let told = notices(&in_memory(&rows), &linear());
    assert_told!(told, Notice::InputFromFeedback { .. });
}

#[test]
fn inputs_that_move_together_are_named() {
    let rows = log(lag, 1.0, 1000);
    let states = Series::from_samples(1, rows.iter().map(|row| [row.y])).unwrap();
    let twins = rows.iter().map(|row| [row.u, 3.0 - 2.0 * row.u]);
    let episode = Episode::new(states, Series::from_samples(2, twins).unwrap()).unwrap();

    let told = notices(&Data::from_episodes(vec![episode]).unwrap(), &linear());
    assert_told!(told, Notice::InputsMoveTogether { .. });
}

#[test]
fn a_dead_time_that_the_model_lacks_shows_in_its_errors() {
    let inputs = noise(4, 2000);
    let mut y = 0.0;
    let mut rows = Vec::new();
    for (k, &u) in inputs.iter().enumerate() {
        rows.push(Row { y, u });
        y = lag(y, inputs[k.saturating_sub(3)]);
    }

    let told = notices(&in_memory(&rows), &linear());
    assert_told!(told, Notice::ErrorsFollowInputs { .. });
}

#[test]
fn a_one_step_fit_to_a_noisy_sensor_is_called_biased() {
    let mut rows = log(|y, u| 0.9 * y + 0.2 * u, 1.0, 3000);
    for (row, error) in rows.iter_mut().zip(noise(5, 3000)) {
        row.y += 0.3 * error;
    }

    let told = notices(&in_memory(&rows), &linear());
    assert_told!(told, Notice::BiasedByNoise { .. });
}

#[test]
fn a_winner_on_pure_noise_is_no_better_than_a_guess() {
    let pairs = noise(6, 600).into_iter().zip(noise(7, 600));
    let rows: Vec<Row> = pairs.map(|(y, u)| Row { y, u }).collect();

    let tuned = tune(&in_memory(&rows), &quick_search(), &Monitor::default()).unwrap();
    assert_told!(tuned.report.notices, Notice::NoBetterThanGuessing { .. });
}

#[test]
fn a_chain_that_is_worse_than_holding_a_slow_plant_is_called_so() {
    let mut y = 0.0;
    let mut rows = Vec::new();
    for level in noise(8, 8) {
        for _ in 0..150 {
            rows.push(Row { y, u: level });
            y = 0.995 * y + 0.005 * level;
        }
    }

    let mut request = CompareRequest::default();
    request.budget = 0.5;
    let comparison = compare(&in_memory(&rows), &request, &Monitor::default()).unwrap();
    assert_told!(comparison.notices, Notice::WorseThanHolding { .. });
}
