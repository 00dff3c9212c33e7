//! Designs, refinement and the search, on simulated noisy plants.

use liftline_calibration::dynamics::plants::{Duffing, Pendulum};
use liftline_calibration::dynamics::{
    self, Bounds, DiscreteSystem, Episode, Noise, Sampled, Sampler, Series,
};
use liftline_calibration::features::Delays;
use liftline_calibration::*;

/// `x⁺ = 0.9 x + u`, which stops at `ceiling`.
struct Lag {
    ceiling: f64,
}

impl DiscreteSystem for Lag {
    fn state_dim(&self) -> usize {
        1
    }
    fn input_dim(&self) -> usize {
        1
    }
    fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), dynamics::Error> {
        next[0] = (0.9 * x[0] + u[0]).min(self.ceiling);
        Ok(())
    }
}

fn log(
    plant: &impl DiscreteSystem,
    seed: u64,
    rows: usize,
    hold: usize,
    noise: f64,
) -> Vec<Episode> {
    let n = plant.state_dim();
    let sampler = Sampler::uniform(Bounds::symmetric(&vec![0.1; n]).unwrap(), seed)
        .with_inputs(Bounds::symmetric(&[1.0]).unwrap());
    sampler
        .with_hold(hold)
        .with_noise(Noise::new(seed).with_measurement(&vec![noise; n]).unwrap())
        .episodes(plant, 1, rows)
        .unwrap()
}

#[test]
fn refinement_removes_the_bias_of_output_noise() {
    let plant = Lag {
        ceiling: f64::INFINITY,
    };
    let (training, held_out) = (log(&plant, 1, 4000, 1, 0.5), log(&plant, 2, 1000, 1, 0.5));
    let start = Design::new(Family::Linear).fit(&training).unwrap().model;
    let refined = refine(&start, &training, &held_out, &RefineSettings::default()).unwrap();
    let pole = |model: &models::Model| {
        model.relifted().step(&[1.0], &[0.0]).unwrap()[0]
            - model.relifted().step(&[0.0], &[0.0]).unwrap()[0]
    };
    assert!(
        pole(&start) < 0.82 && (pole(&refined.model) - 0.9).abs() < 0.01,
        "{} {}",
        pole(&start),
        pole(&refined.model)
    );
    assert!(refined.status.is_converged() && refined.error_after < 0.8 * refined.error_before);
}

#[test]
fn refinement_never_validates_worse_than_its_start() {
    let (clean, other) = (
        log(
            &Lag {
                ceiling: f64::INFINITY,
            },
            1,
            500,
            1,
            0.0,
        ),
        log(&Lag { ceiling: 0.5 }, 2, 500, 1, 0.1),
    );
    let start = Design::new(Family::Linear).fit(&clean).unwrap().model;
    assert_eq!(
        refine(&start, &other, &clean, &RefineSettings::default())
            .unwrap()
            .model,
        start
    );
}

#[test]
fn saturation_keeps_a_hard_limit_and_widens_the_other_side() {
    let episodes = log(&Lag { ceiling: 2.0 }, 1, 2000, 10, 0.0);
    let mut design = Design::new(Family::Linear);
    (design.lifting, design.saturation) = (Term::Polynomial(5).into(), Some(1.0));
    let model = design.fit(&episodes).unwrap().model;
    let lowest = model.metadata().state_range.as_ref().unwrap().lower()[0];
    assert_eq!(
        model.saturation().unwrap().ranges().next(),
        Some((lowest - (2.0 - lowest), 2.0))
    );
    let far = model
        .rollout(&[1e3], &Series::from_flat(1, vec![-1e3; 200]).unwrap())
        .unwrap();
    assert!(
        far.iter()
            .skip(1)
            .all(|state| model.saturation().unwrap().contains(state))
    );
}

#[test]
fn the_search_finds_memory_and_nonlinearity_and_repeats_itself() {
    // Only the position is measured. The offset keeps the oscillator in one well.
    let plant = Sampled::new(Duffing, 0.3).unwrap();
    let position = |seed, noise| {
        let sampler = Sampler::uniform(Bounds::new(&[(1.5, 1.5), (0.0, 0.0)]).unwrap(), seed)
            .with_inputs(Bounds::new(&[(1.0, 4.0)]).unwrap());
        let run = sampler
            .with_hold(3)
            .with_noise(Noise::new(seed).with_measurement(&[noise; 2]).unwrap())
            .episodes(&plant, 1, 1200)
            .unwrap();
        [Episode::new(
            Series::from_samples(1, run[0].states().iter().map(|x| [x[0]])).unwrap(),
            run[0].inputs().clone(),
        )
        .unwrap()]
    };
    let (training, test, settings) = (
        position(1, 0.01),
        position(2, 0.0),
        TuneSettings::default().with_budget(2.0),
    );
    let tuning = tune(&training, &settings, |_| ()).unwrap();
    assert_eq!(tuning, tune(&training, &settings, |_| ()).unwrap());
    let mut linear = Design::new(Family::Linear);
    linear.delays = Delays::new(10);
    let error = |design: &Design| {
        validation::score(&design.fit(&training).unwrap().model, &test, 20, None)
            .unwrap()
            .rmse()[0]
    };
    assert!(
        error(&tuning.winner.design) < 0.2 * error(&linear),
        "{:?}",
        tuning.winner
    );
    assert_eq!(tuning.horizon, None);
}

#[test]
fn the_search_prefers_the_smallest_exact_model() {
    let tuning = tune(
        &log(
            &Lag {
                ceiling: f64::INFINITY,
            },
            1,
            600,
            1,
            0.0,
        ),
        &TuneSettings::default().with_budget(0.5),
        |_| (),
    )
    .unwrap();
    assert_eq!(tuning.winner.parameters, 3, "{:?}", tuning.winner);
}

#[test]
fn an_unstable_plant_is_scored_over_a_finite_horizon() {
    let (plant, dither) = (
        Sampled::new(Pendulum, 0.02).unwrap(),
        log(&Lag { ceiling: 1.0 }, 1, 4000, 25, 0.0),
    );
    let (mut states, mut inputs, mut state) = (Series::new(2), Series::new(1), vec![0.0; 2]);
    for (k, push) in dither[0].inputs().iter().enumerate() {
        let input = [push[0] - 4.0 * state[0] - 3.0 * state[1]];
        states.push(&state).unwrap();
        inputs.push(&input).unwrap();
        // The input also meets a disturbance that is not logged.
        state = plant
            .step(&state, &[input[0] + 0.02 * (k as f64).powi(2).sin()])
            .unwrap();
    }
    let tuning = tune(
        &[Episode::new(states, inputs).unwrap()],
        &TuneSettings::default().with_budget(1.0),
        |_| (),
    )
    .unwrap();
    assert!(
        tuning.horizon == Some(50) && tuning.winner.error < 0.05,
        "{:?} {:?}",
        tuning.horizon,
        tuning.winner
    );
}

#[test]
fn liftings_read_and_write_their_names() {
    let text =
        "identity+poly:3+gaussian:9+rbf:20+spline:5+fourier:8+harmonics:2+hats:4+cells:6+voronoi:7";
    assert_eq!(text.parse::<Lifting>().unwrap().to_string(), text);
    assert!(
        ["", "poly", "poly:0", "poly:-1", "cubic:3"]
            .iter()
            .all(|text| text.parse::<Lifting>().is_err())
    );
}
