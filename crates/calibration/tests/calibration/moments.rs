//! What goes into the moments, and what stays out of them.

use liftline_calibration::dynamics::{Episode, Series, Transitions};
use liftline_calibration::features::{Delays, Identity, Polynomial, Sinusoids};
use liftline_calibration::models::{Embedder, Kind, Model, Structure};
use liftline_calibration::{
    Accumulator, Error, Factorization, Fit, FitSettings, Loss, Moments, fit_weighted,
};

use crate::{LOSSES, column, kernels, samples, structure};

/// An episode of one state and one input that never repeats itself.
fn wavering(rows: u32) -> Episode {
    let wave = |rate: f64| -> Vec<f64> { (0..rows).map(|k| (rate * f64::from(k)).sin()).collect() };
    Episode::new(column(&wave(0.37)), column(&wave(1.13))).unwrap()
}

#[test]
fn the_moments_do_not_depend_on_how_the_rows_were_cut() {
    // With 21 embedded values a batch holds about 50,000 transitions, so there are three.
    let delays = Delays::new(10);
    let encoder = Identity::new(delays.embedded_dim(1, 1).unwrap()).unwrap();
    let structure = Structure::linear(encoder, 1).unwrap();
    let empty = Moments::new(&structure.with_delays(delays).unwrap()).unwrap();
    let episodes = [wavering(70_000), wavering(5), wavering(40_000)];

    let mut whole = empty.clone();
    whole.add_episodes(&episodes).unwrap();
    assert_eq!(whole.samples(), 110_000 - 2 * 11);

    for length in [7, 4096, 60_000] {
        let mut moments = empty.clone();
        let mut accumulator = Accumulator::new(&mut moments);
        for episode in &episodes {
            for start in (0..episode.len()).step_by(length) {
                let piece = episode.slice(start..start + length);
                accumulator.push(&piece, start > 0).unwrap();
            }
        }
        accumulator.finish().unwrap();
        assert!(moments == whole, "in pieces of {length} rows");
    }

    let embedded: Transitions = Embedder::embed(delays, &episodes).unwrap();
    let mut moments = empty;
    let mut accumulator = Accumulator::new(&mut moments);
    accumulator.push_transitions(&embedded).unwrap();
    accumulator.finish().unwrap();
    assert!(moments == whole, "as embedded transitions");
}

/// Samples of `x⁺ = x / 2` from these states.
fn halving(states: &[f64]) -> Transitions {
    let next: Vec<f64> = states.iter().map(|x| 0.5 * x).collect();
    Transitions::new(column(states), Series::blank(states.len()), column(&next)).unwrap()
}

fn scalar_structure() -> Structure {
    Structure::koopman(Identity::new(1).unwrap()).unwrap()
}

/// The largest state in the range of the model that `moments` give.
fn highest_state(moments: &Moments) -> f64 {
    let model = moments.fit(&FitSettings::default()).unwrap().model;
    model.metadata().state_range.as_ref().unwrap().upper()[0]
}

fn stored_and_read(moments: &Moments) -> Moments {
    serde_json::from_str(&serde_json::to_string(moments).unwrap()).unwrap()
}

#[test]
fn samples_of_weight_zero_change_nothing_at_all() {
    let clean = samples(1, 40, true);
    let wild = [1e300, -9999.0, 0.5, 7.0];
    let wild = Series::from_flat(2, wild.to_vec()).unwrap();
    let mut dirty = Transitions::new(wild.clone(), column(&[1e300, 5.0]), wild).unwrap();
    dirty.append(&clean).unwrap();
    let weights = [&[0.0; 2][..], &[1.5; 40]].concat();

    // Harmonics have no decoder of their own, so one is fitted.
    let structures = [
        structure(Kind::Bilinear, Polynomial::new(2, 2).unwrap()),
        structure(Kind::Linear, Sinusoids::harmonics(&[9.0; 2], 1).unwrap()),
        structure(Kind::ControlledMarkov, kernels([2, 2], 0.6)),
    ];
    for structure in structures {
        for loss in LOSSES {
            if loss == Loss::FrequencyCount && !structure.kind().is_markov() {
                continue;
            }
            let settings = FitSettings::default().with_loss(loss);
            let expected = fit_weighted(&structure, &clean, &weights[2..], &settings).unwrap();
            let found = fit_weighted(&structure, &dirty, &weights, &settings).unwrap();
            assert_eq!(found.model, expected.model, "{loss}");
            assert_eq!(found.report, expected.report, "{loss}");
        }

        let mut moments = Moments::new(&structure).unwrap();
        moments.add_weighted(&dirty, &[0.0; 42]).unwrap();
        assert_eq!(moments, Moments::new(&structure).unwrap());
    }
}

#[test]
fn faint_samples_shape_no_range_but_a_pinned_one_hides_none() {
    let structure = Structure::koopman(Polynomial::new(1, 1).unwrap()).unwrap();
    let highest = |weights: &[f64]| {
        let mut moments = Moments::new(&structure).unwrap();
        let samples = halving(&[1.0, 2.0, 3.0, 50.0]);
        moments.add_weighted(&samples, weights).unwrap();
        highest_state(&moments)
    };
    assert_eq!(highest(&[1.0, 1.0, 1.0, 1e-9]), 3.0);
    assert_eq!(highest(&[1.0, 1.0, 1.0, 1e-3]), 50.0);
    assert_eq!(highest(&[1e9, 1.0, 1.0, 1.0]), 50.0);
}

#[test]
fn the_ranges_follow_what_is_forgotten_through_storage() {
    // The state falls by 1 with each step. One sample has a share of 1e-6 at an age of 109 steps,
    // and all older ones together have half of that at 138.
    let mut moments = Moments::new(&scalar_structure()).unwrap();
    for step in 0..1000 {
        let state = f64::from(1000 - step);
        moments.forget(0.9).unwrap();
        moments.add(&halving(&[state])).unwrap();
        let stored = stored_and_read(&moments);
        assert_eq!(stored, moments);
        moments = stored;

        let remembered = highest_state(&moments) - state;
        let least = f64::from(step.min(105));
        assert!(
            (least..=145.0).contains(&remembered),
            "{step}: {remembered}"
        );
    }
    assert!(serde_json::to_string(&moments).unwrap().len() < 6000);
}

#[test]
fn only_newer_data_makes_old_data_negligible() {
    let empty = Moments::new(&scalar_structure()).unwrap();
    let mut old = empty.clone();
    old.add(&halving(&[50.0])).unwrap();
    old.forget(1e-9).unwrap();
    assert_eq!(highest_state(&old), 50.0);

    let mut new = empty.clone();
    new.add(&halving(&[2.0])).unwrap();
    new.merge(&old).unwrap();
    assert_eq!(highest_state(&new), 2.0);

    new.forget(0.0).unwrap();
    assert_eq!(new, empty);
}

#[test]
fn a_fit_of_moments_honours_its_factorization() {
    // Powers of a state in [10, 11] are so nearly dependent that their Gram matrix loses one.
    let states: Vec<f64> = (0..200).map(|k| 10.0 + f64::from(k) / 200.0).collect();
    let structure = Structure::koopman(Polynomial::new(1, 4).unwrap()).unwrap();
    let fit = |mut moments: Moments, factorization| {
        moments.add(&halving(&states)).unwrap();
        moments.fit(&FitSettings::default().with_factorization(factorization))
    };
    let gram = || Moments::new(&structure).unwrap();
    let triangle = || Moments::orthogonal(&structure).unwrap();
    let error = |fit: &Fit| (fit.model.weights().unwrap()[(1, 1)] - 0.5).abs();

    for factorization in [Factorization::Auto, Factorization::Orthogonal] {
        let sound = fit(triangle(), factorization).unwrap();
        assert!(error(&sound) < 1e-6 && !sound.report.gram_too_poor);
    }
    for poor in [
        fit(gram(), Factorization::Auto).unwrap(),
        fit(gram(), Factorization::Gram).unwrap(),
        fit(triangle(), Factorization::Gram).unwrap(),
    ] {
        assert!(error(&poor) > 1e-3 && poor.report.gram_too_poor);
        assert_eq!(poor.report.gap, None);
    }
    let refusal = fit(gram(), Factorization::Orthogonal).unwrap_err();
    assert_eq!(refusal, Error::NotOrthogonal);
}

#[test]
fn moments_and_fits_can_be_shared_between_threads() {
    fn is_send_and_sync<T: Send + Sync>() {}

    is_send_and_sync::<Moments>();
    is_send_and_sync::<Model>();
    is_send_and_sync::<Fit>();
    is_send_and_sync::<Error>();
}
