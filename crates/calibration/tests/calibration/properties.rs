use liftline_calibration::dynamics::{Episode, Series, Transitions};
use liftline_calibration::faer::Mat;
use liftline_calibration::features::{
    Concat, Delays, Features, Grid, Hats, Identity, Indicators, Polynomial,
};
use liftline_calibration::models::{Model, Structure};
use liftline_calibration::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::{kernels, oracle, samples, structure};

fn with_loss(loss: Loss) -> FitSettings {
    FitSettings::default().with_loss(loss)
}

fn distance(a: &Model, b: &Model) -> f64 {
    (a.weights().unwrap() - b.weights().unwrap()).norm_max()
}

fn grid(counts: [usize; 2]) -> Grid {
    Grid::even(&[(-2.0, 2.0); 2], &counts).unwrap()
}

/// The same features behind another type, so that no fast path applies.
fn disguised(encoder: impl Into<Features>) -> Concat {
    Concat::new([encoder.into()]).unwrap()
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        0.0, 1e300, -1e300, 1e150, 1e-300, 1e-160, 0.5, -1.0, 2.0,
    ])
}

proptest! {
    #[test]
    fn every_loss_reaches_clarabels_optimum_within_its_gap(
        seed: u64, kind in 0..5usize, width in 0.4..1.0f64, count in 20..50usize,
        loss in select(vec![Loss::Squared, Loss::WorstCase, Loss::L1, Loss::LInfinity]),
    ) {
        let (structure, samples) = (structure(kind, kernels([2, 3], width)), samples(seed, count, kind >= 2));
        let report = fit(&structure, &samples, &with_loss(loss))?.report;
        let (optimum, gap) = (oracle::optimum(&structure, &samples, loss), report.gap.unwrap_or(0.0));
        let slack = 1e-4 * optimum + 1e-8;
        prop_assert!(report.loss >= optimum - slack && report.loss - gap <= optimum + slack, "{report:?} against {optimum}");
        prop_assert!(gap <= if loss == Loss::WorstCase { 1e-2 } else { 1e-4 } * report.loss + 1e-8, "{report:?}");
    }

    #[test]
    fn markov_fits_converge_on_the_simplex_from_any_amount_of_data(
        seed: u64, forced: bool, width in 0.15..2.5f64, count in prop_oneof![1..20usize, 20..600usize], side in 2..7usize,
    ) {
        let (structure, samples) = (structure(2 * usize::from(forced), kernels([side, 4], width)), samples(seed, count, forced));
        let Fit { model, report, .. } = fit(&structure, &samples, &FitSettings::default())?;
        prop_assert!(report.status.is_converged(), "{report:?}");
        let weights = model.weights()?;
        prop_assert!(weights.col_iter().all(|column| column.iter().all(|&p| p >= 0.0) && (column.sum() - 1.0f64).abs() < 1e-12));
        let error = |(phi, next): (Vec<f64>, Vec<f64>)| {
            weights.row_iter().zip(next).map(|(row, z)| (z - row.iter().zip(&phi).map(|(w, r)| w * r).sum::<f64>()).powi(2)).sum::<f64>()
        };
        let direct = oracle::lift(&structure, &samples).into_iter().map(error).sum::<f64>() / count as f64;
        prop_assert!((direct - report.loss).abs() < 1e-7 * direct + 1e-8, "{direct} {report:?}");
    }

    #[test]
    fn a_larger_model_class_never_fits_worse(seed: u64, width in 0.4..1.2f64) {
        let loss = |kind: usize, loss| {
            fit(&structure(kind, kernels([3, 3], width)), &samples(seed, 200, kind >= 2), &with_loss(loss)).map(|fit| fit.report.loss)
        };
        // Remark 1.
        prop_assert!(loss(1, Loss::Squared)? <= loss(0, Loss::Squared)? + 1e-12);
        prop_assert!(loss(0, Loss::Squared)? <= loss(0, Loss::FrequencyCount)? + 1e-12);
        prop_assert!(loss(4, Loss::Squared)? <= loss(3, Loss::Squared)? + 1e-12);
    }

    #[test]
    fn on_indicators_least_squares_is_the_frequency_count(seed: u64, side in 2..7usize, count in 5..300usize) {
        let (structure, samples) = (structure(0, Indicators::new(grid([side, 3]))), samples(seed, count, false));
        let (solved, counted) = (fit(&structure, &samples, &FitSettings::default().with_tolerance(1e-11))?, fit(&structure, &samples, &with_loss(Loss::FrequencyCount))?);
        prop_assert!(distance(&solved.model, &counted.model) < 1e-5);
        prop_assert!((solved.report.loss - counted.report.loss).abs() < 1e-8);
        prop_assert_eq!(solved.report.unvisited, counted.report.unvisited);
    }

    #[test]
    fn linear_and_bilinear_systems_are_recovered_exactly(
        seed: u64, bilinear: bool, entries in vec(-1.0..1.0f64, 10), how in select(vec![Factorization::Gram, Factorization::Orthogonal]),
    ) {
        let structure = structure(3 + usize::from(bilinear), Identity::new(2)?);
        let truth = Mat::from_fn(2, structure.regressor_dim(), |i, j| entries[2 * j + i]);
        let points = samples(seed, 40, true);
        let step = |(x, u): (&[f64], &[f64])| {
            let phi = if bilinear { vec![x[0], x[1], x[0] * u[0], x[1] * u[0], u[0]] } else { vec![x[0], x[1], u[0]] };
            [0, 1].map(|i| truth.row(i).iter().zip(&phi).map(|(w, r)| w * r).sum::<f64>())
        };
        let next = Series::from_samples(2, points.states().iter().zip(points.inputs().iter()).map(step))?;
        let samples = Transitions::new(points.states().clone(), points.inputs().clone(), next)?;
        let fitted = fit(&structure, &samples, &FitSettings::default().with_factorization(how))?;
        prop_assert!((fitted.model.weights()? - &truth).norm_max() < 1e-12);
    }

    #[test]
    fn merged_stored_and_forgetful_shards_equal_one_weighted_pass(
        seed: u64, kind in 0..5usize, cut in 0..400usize, memory in 0.1..1.0f64, form in 0..3usize,
    ) {
        let encoder: Features = if form == 2 { Hats::new(grid([9, 8])).into() } else { kernels([3, 3], 0.6).into() };
        let (structure, samples) = (structure(kind, encoder), samples(seed, 400, kind >= 2));
        let empty = if form == 1 { Moments::orthogonal(&structure)? } else { Moments::new(&structure)? };
        let (mut early, mut late, mut whole) = (empty.clone(), empty.clone(), empty);
        early.add(&samples.slice(0..cut))?;
        early.forget(memory)?;
        late.add(&samples.slice(cut..400))?;
        let stored: Moments = serde_json::from_str(&serde_json::to_string(&late)?)?;
        prop_assert_eq!(&stored, &late);
        early.merge(&stored)?;
        whole.add_weighted(&samples, &(0..400).map(|k| if k < cut { memory } else { 1.0 }).collect::<Vec<_>>())?;
        let settings = if structure.kind().is_markov() { with_loss(Loss::FrequencyCount) } else { FitSettings::default().with_ridge(1e-6) };
        let (merged, single) = (early.fit(&settings)?, whole.fit(&settings)?);
        prop_assert!(distance(&merged.model, &single.model) < 1e-8 && (merged.report.loss - single.report.loss).abs() < 1e-10);
        prop_assert_eq!(&merged.model.metadata().state_range, &single.model.metadata().state_range);
    }

    #[test]
    fn fast_moments_equal_plain_ones(seed: u64, kind in 0..5usize, width in 0.3..0.9f64, rows in 1..5usize, weights in vec(0.0..2.0f64, 300)) {
        let samples = samples(seed, 300, kind >= 2);
        let both = |encoder: Features, settings: FitSettings| {
            let fitted = |encoder: Features| fit_weighted(&structure(kind, encoder), &samples, &weights, &settings).unwrap();
            let (fast, plain) = (fitted(encoder.clone()), fitted(disguised(encoder).into()));
            distance(&fast.model, &plain.model) < 1e-5 && (fast.report.loss - plain.report.loss).abs() < 1e-10
        };
        prop_assert!(both(kernels([rows, 3], width).into(), FitSettings::default().with_ridge(1e-4).with_tolerance(1e-10)));
        prop_assert!(kind != 0 && kind != 2 || both(Hats::new(grid([8 + rows, 8])).into(), with_loss(Loss::FrequencyCount)));
    }

    #[test]
    fn a_stable_fit_meets_its_bound_and_beats_scaling(seed: u64, kind in select(vec![1, 3, 4]), radius in 0.5..1.0f64) {
        let (structure, samples) = (structure(kind, Polynomial::new(2, 2)?), samples(seed, 100, kind >= 2));
        let free = fit(&structure, &samples, &FitSettings::default())?;
        let stable = fit(&structure, &samples, &FitSettings::default().with_max_radius(radius))?;
        let input = vec![0.0; structure.input_dim()];
        prop_assert!(stable.model.spectrum(&input)?.radius() <= radius * (1.0 + 1e-7));
        let (weights, shrink) = (free.model.weights()?, radius / free.model.spectrum(&input)?.radius());
        let error = |(phi, next): (Vec<f64>, Vec<f64>)| {
            let predicted = |i: usize| phi.iter().enumerate().map(|(j, r)| r * weights[(i, j)] * if j < 6 { shrink } else { 1.0 }).sum::<f64>();
            (0..6).map(|i| (next[i] - predicted(i)).powi(2)).sum::<f64>() / 100.0
        };
        let scaled: f64 = oracle::lift(&structure, &samples).into_iter().map(error).sum();
        prop_assert!(free.report.loss <= stable.report.loss && stable.report.loss < scaled);
    }

    #[test]
    fn a_sketch_is_bounded_and_never_joins_what_was_apart(pieces in vec((1..5000usize, any::<bool>()), 1..20), capacity in 0..30_000usize) {
        let (mut sketch, mut clock, mut rows) = (Sketch::new(capacity), 0, 0);
        for (length, continues) in pieces {
            clock += usize::from(!continues);
            let times = Series::from_flat(1, (clock..clock + length).map(|time| time as f64).collect())?;
            sketch.push(&Episode::new(times, Series::blank(length))?, continues)?;
            (clock, rows) = (clock + length, rows + length);
        }
        let (whole, episodes) = (sketch.is_whole(), sketch.into_episodes()?);
        let kept: usize = episodes.iter().map(Episode::len).sum();
        prop_assert!(kept > 0 && kept <= capacity + 8192 && whole == (kept == rows));
        prop_assert!(episodes.iter().all(|episode| episode.states().as_flat().windows(2).all(|pair| pair[1] == pair[0] + 1.0)));
    }

    #[test]
    fn hostile_data_gives_an_error_or_a_finite_fit(
        values in vec(hostile(), 0..60), family in select(vec![Family::Markov, Family::Linear, Family::Bilinear]),
        features in select(vec!["identity", "poly:3", "gaussian:3", "rbf:3", "hats:2", "cells:2", "voronoi:2", "fourier:2+spline:2", "harmonics:1"]),
        loss in select(vec![Loss::Squared, Loss::Squared, Loss::WorstCase, Loss::L1, Loss::FrequencyCount]),
        delays in 0..2usize, extra in 0..6usize, odd in select(vec![f64::NAN, f64::INFINITY, -1.0, 0.0, 1e-300, 0.5, 1e300]),
    ) {
        let rows = values.len() / 2;
        let episodes = [Episode::new(crate::column(&values[..rows]), crate::column(&values[rows..2 * rows]))?];
        let mut design = Design::new(family);
        let settings = with_loss(loss).with_max_iterations(50);
        (design.lifting, design.delays, design.refinement) = (features.parse()?, Delays::new(delays), (extra == 0).then_some(4));
        design.settings = match extra {
            1 => settings.with_ridge(odd),
            2 => settings.with_max_radius(odd),
            3 => settings.with_rank(1),
            _ => settings,
        };
        let sound = |fit: Fit| fit.report.loss.is_finite() && !fit.report.condition.is_nan() && fit.report.gap.is_none_or(f64::is_finite);
        prop_assert!(design.fit(&episodes).map_or(true, sound));
        let raw = Structure::linear(Polynomial::new(1, 2)?, 1)?;
        let samples = Transitions::from_episodes(&episodes)?;
        prop_assert!(fit(&raw, &samples, &design.settings).map_or(true, sound));
        prop_assert!(fit_weighted(&raw, &samples, &vec![odd; samples.len()], &design.settings).map_or(true, sound));
        prop_assert!(tune(&episodes, &TuneSettings::default().with_budget(0.002), |_| ()).map_or(true, |tuning| tuning.winner.error.is_finite()));
    }
}
