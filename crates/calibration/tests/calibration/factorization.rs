//! The winner of a search is fitted as the user asked, and its score is the score of that fit.

use approx::assert_relative_eq;
use liftline_calibration::dynamics::plants::Duffing;
use liftline_calibration::dynamics::{Bounds, Episode, Sampled, Sampler, Series};
use liftline_calibration::features::Delays;
use liftline_calibration::models::Score;
use liftline_calibration::{Design, Factorization, Family, Term, TuneSettings, tune, validation};

use crate::logs::LagLog;

/// A smooth map of two states that stay within 0.4% of each other. The Gram matrix of their cubic
/// monomials is singular to rounding, and yet the map depends on the cube of their difference.
fn nearly_equal_states(noise: f64) -> Vec<Episode> {
    let transition = |k: i32| {
        let k = f64::from(k);
        let common = (0.7 * k).sin();
        let difference = (1.9 * k).cos();
        let next = difference.powi(3) + noise * (k * k).sin();

        let rows = vec![common, common + 4e-3 * difference, next, next];
        Episode::new(Series::from_flat(2, rows).unwrap(), Series::blank(2)).unwrap()
    };
    (0..200).map(transition).collect()
}

fn cubic(factorization: Factorization) -> Design {
    let mut design = Design::new(Family::Linear);
    design.lifting = Term::Polynomial(3).into();
    design.settings = design.settings.with_factorization(factorization);
    design
}

/// The one-step error of `design` by a cross-validation of our own, in standard deviations.
/// Episodes of equal length go to the four folds in turn.
fn cross_validated(design: &Design, episodes: &[Episode]) -> f64 {
    let mut total = Score::default();
    for held_out in 0..4 {
        let part = |is_held_out: bool| -> Vec<Episode> {
            let members = (0..episodes.len()).filter(|k| (k % 4 == held_out) == is_held_out);
            members.map(|k| episodes[k].clone()).collect()
        };
        let model = design.fit(&part(false)).unwrap().model;
        total
            .merge(&validation::score(&model, &part(true), 1, None).unwrap())
            .unwrap();
    }

    // Both states have the same spread and the same error, to 0.4%.
    let values: Vec<f64> = episodes
        .iter()
        .flat_map(|e| e.states().iter().map(|x| x[0]))
        .collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let variance = values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / values.len() as f64;
    total.rmse()[0] / variance.sqrt()
}

#[test]
fn a_search_keeps_the_factorization_that_it_is_given() {
    let episodes = LagLog::default().record();
    for factorization in [
        Factorization::Auto,
        Factorization::Gram,
        Factorization::Orthogonal,
    ] {
        let settings = TuneSettings::around(cubic(factorization))
            .searching_features()
            .searching_ridge()
            .with_budget(0.05);
        for ranked in tune(&episodes, &settings, |_| ()).unwrap().ranking {
            assert_eq!(ranked.design.settings.factorization(), factorization);
        }
    }

    let settings = TuneSettings::default().with_budget(0.05);
    let winner = tune(&episodes, &settings, |_| ()).unwrap().winner;
    assert_eq!(winner.design.settings.factorization(), Factorization::Auto);
}

#[test]
fn the_score_of_the_winner_is_that_of_its_own_factorization() {
    let episodes = nearly_equal_states(0.01);
    let score = |factorization| {
        let settings = TuneSettings::around(cubic(factorization)).with_horizon(1);
        let winner = tune(&episodes, &settings, |_| ()).unwrap().winner;
        let independent = cross_validated(&winner.design, &episodes);
        assert_relative_eq!(winner.error, independent, max_relative = 0.02);
        winner.error
    };

    // Only the orthogonal path gets down to the noise.
    assert!(score(Factorization::Gram) > 0.1);
    assert!(score(Factorization::Auto) < 0.02);
    assert!(score(Factorization::Orthogonal) < 0.02);
}

#[test]
fn a_searched_fit_keeps_the_digits_that_the_gram_matrix_loses() {
    let episodes = nearly_equal_states(0.0);
    let settings = TuneSettings::around(cubic(Factorization::Auto)).searching_ridge();
    let winner = tune(&episodes, &settings, |_| ()).unwrap().winner;

    let model = winner.design.fit(&episodes).unwrap().model;
    let error = validation::score(&model, &episodes, 1, None)
        .unwrap()
        .rmse()[0];
    assert!(error < 1e-5, "{error} of {winner:?}");
}

#[test]
fn a_winner_takes_a_ridge_if_its_own_factorization_would_fit_the_noise() {
    // In the one episode where the states part, weights on their tiny differences are ruinous.
    let transition = |k: i32| {
        let x = (0.7 * f64::from(k)).sin();
        let apart = if k == 0 {
            5e-5
        } else {
            2e-9 * (1.9 * f64::from(k)).cos()
        };
        let next = 0.5 * x + 0.01 * f64::from(k * k).sin();
        let rows = vec![x, x + apart, next, next];
        Episode::new(Series::from_flat(2, rows).unwrap(), Series::blank(2)).unwrap()
    };
    let episodes: Vec<Episode> = (0..200).map(transition).collect();
    let plain = Design::new(Family::Linear);
    assert!(cross_validated(&plain, &episodes) > 0.2);

    let settings = TuneSettings::around(plain)
        .searching_ridge()
        .with_horizon(1);
    let winner = tune(&episodes, &settings, |_| ()).unwrap().winner;
    let independent = cross_validated(&winner.design, &episodes);
    assert!(independent < 0.05, "{independent} of {winner:?}");
    assert_relative_eq!(winner.error, independent, max_relative = 0.02);
}

#[test]
fn spare_delays_on_noise_free_data_cost_a_search_no_accuracy() {
    // A delay lets a cubic follow the sampled flow closely, but its monomials are nearly dependent.
    let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0]).unwrap(), 3)
        .with_inputs(Bounds::symmetric(&[1.0]).unwrap())
        .with_hold(5);
    let episodes = sampler
        .episodes(&Sampled::new(Duffing, 0.2).unwrap(), 4, 1000)
        .unwrap();

    let error = |factorization| {
        let mut design = cubic(factorization);
        design.delays = Delays::new(1);
        let settings = TuneSettings::around(design)
            .searching_ridge()
            .with_horizon(10);
        let winner = tune(&episodes, &settings, |_| ()).unwrap().winner;
        let model = winner.design.fit(&episodes).unwrap().model;
        validation::score(&model, &episodes, 2, Some(10))
            .unwrap()
            .rmse()[0]
    };
    let by_gram = error(Factorization::Gram);
    let by_default = error(Factorization::Auto);
    assert!(by_default < 2.0 * by_gram, "{by_default} against {by_gram}");
}
