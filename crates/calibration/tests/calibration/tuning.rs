//! The search, on simulated plants.

use liftline_calibration::dynamics::plants::{Duffing, Pendulum};
use liftline_calibration::dynamics::{
    Bounds, DiscreteSystem, Episode, Noise, Sampled, Sampler, Series,
};
use liftline_calibration::features::Delays;
use liftline_calibration::{Design, Family, TuneSettings, Tuning, tune, validation};

use crate::logs::LagLog;

fn search(episodes: &[Episode], budget: f64) -> Tuning {
    let settings = TuneSettings::default().with_budget(budget);
    tune(episodes, &settings, |_| ()).unwrap()
}

/// The Duffing oscillator with only its position measured. The inputs keep it in one well.
fn duffing_position(seed: u64, noise: f64) -> [Episode; 1] {
    let start = Bounds::new(&[(1.5, 1.5), (0.0, 0.0)]).unwrap();
    let sampler = Sampler::uniform(start, seed)
        .with_inputs(Bounds::new(&[(1.0, 4.0)]).unwrap())
        .with_hold(3)
        .with_noise(Noise::new(seed).with_measurement(&[noise; 2]).unwrap());
    let plant = Sampled::new(Duffing, 0.3).unwrap();
    let run = sampler.episodes(&plant, 1, 1200).unwrap().remove(0);

    let positions = Series::from_samples(1, run.states().iter().map(|x| [x[0]])).unwrap();
    [Episode::new(positions, run.inputs().clone()).unwrap()]
}

/// An upright pendulum under feedback, with a dither and with a disturbance that is not logged.
fn balanced_pendulum() -> [Episode; 1] {
    let plant = Sampled::new(Pendulum, 0.02).unwrap();
    let dither = LagLog {
        steps: 4000,
        hold: 25,
        ..LagLog::default()
    }
    .record();

    let mut states = Series::new(2);
    let mut inputs = Series::new(1);
    let mut state = vec![0.0; 2];
    for (k, push) in dither[0].inputs().iter().enumerate() {
        let input = push[0] - 4.0 * state[0] - 3.0 * state[1];
        let disturbance = 0.02 * (k as f64).powi(2).sin();
        states.push(&state).unwrap();
        inputs.push(&[input]).unwrap();
        state = plant.step(&state, &[input + disturbance]).unwrap();
    }
    [Episode::new(states, inputs).unwrap()]
}

#[test]
fn the_search_finds_memory_and_nonlinearity_and_repeats_itself() {
    let training = duffing_position(1, 0.01);
    let tuning = search(&training, 2.0);
    assert_eq!(tuning, search(&training, 2.0));
    assert_eq!(tuning.horizon, None);

    let test = duffing_position(2, 0.0);
    let test_error = |design: &Design| {
        let model = design.fit(&training).unwrap().model;
        validation::score(&model, &test, 20, None).unwrap().rmse()[0]
    };
    let mut linear = Design::new(Family::Linear);
    linear.delays = Delays::new(10);
    let winner = tuning.winner;
    assert!(
        test_error(&winner.design) < 0.2 * test_error(&linear),
        "{winner:?}"
    );
}

#[test]
fn the_search_prefers_the_smallest_exact_model() {
    let episodes = LagLog {
        steps: 600,
        ..LagLog::default()
    }
    .record();

    // One weight each for the state, the input and the constant.
    let winner = search(&episodes, 0.5).winner;
    assert_eq!(winner.parameters, 3, "{winner:?}");
}

#[test]
fn an_unstable_plant_is_scored_over_a_finite_horizon() {
    let tuning = search(&balanced_pendulum(), 1.0);
    assert_eq!(tuning.horizon, Some(50));
    assert!(tuning.winner.error < 0.05, "{:?}", tuning.winner);
}
