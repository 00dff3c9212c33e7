//! What holds for every fit. Each property is a function, and `proptest!` draws its arguments.

use liftline_calibration::dynamics::{Episode, Series, Transitions};
use liftline_calibration::faer::Mat;
use liftline_calibration::features::{
    Concat, Features, Grid, Hats, Identity, Indicators, Polynomial,
};
use liftline_calibration::models::{Kind, Model};
use liftline_calibration::{
    Factorization, Fit, FitSettings, Loss, Moments, Sketch, fit, fit_weighted,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestCaseResult;

use crate::{column, kernels, oracle, samples, structure, with_loss};

const KINDS: [Kind; 5] = [
    Kind::Markov,
    Kind::Koopman,
    Kind::ControlledMarkov,
    Kind::Linear,
    Kind::Bilinear,
];

/// Samples with an input if `kind` has one.
fn samples_for(kind: Kind, seed: u64, count: usize) -> Transitions {
    let forced = !matches!(kind, Kind::Markov | Kind::Koopman);
    samples(seed, count, forced)
}

/// The largest difference between the weights.
fn distance(a: &Model, b: &Model) -> f64 {
    (a.weights().unwrap() - b.weights().unwrap()).norm_max()
}

fn grid(counts: [usize; 2]) -> Grid {
    Grid::even(&[(-2.0, 2.0); 2], &counts).unwrap()
}

fn check_optimum(seed: u64, kind: Kind, width: f64, count: usize, loss: Loss) -> TestCaseResult {
    let structure = structure(kind, kernels([2, 3], width));
    let samples = samples_for(kind, seed, count);
    let report = fit(&structure, &samples, &with_loss(loss))?.report;
    let gap = report.gap.unwrap_or(0.0);

    // loss − gap ≤ optimum ≤ loss, to the accuracy of the oracle.
    let optimum = oracle::optimum(&structure, &samples, loss);
    let slack = 1e-4 * optimum + 1e-8;
    prop_assert!(optimum <= report.loss + slack, "{optimum} {report:?}");
    prop_assert!(report.loss - gap <= optimum + slack, "{optimum} {report:?}");

    let tolerance = if loss == Loss::WorstCase { 1e-2 } else { 1e-4 };
    prop_assert!(gap <= tolerance * report.loss + 1e-8, "{report:?}");
    Ok(())
}

fn check_markov_fit(
    seed: u64,
    kind: Kind,
    width: f64,
    count: usize,
    side: usize,
) -> TestCaseResult {
    let structure = structure(kind, kernels([side, 4], width));
    let samples = samples_for(kind, seed, count);
    let Fit { model, report, .. } = fit(&structure, &samples, &FitSettings::default())?;
    prop_assert!(report.status.is_converged(), "{report:?}");

    let weights = model.weights()?;
    for column in weights.col_iter() {
        prop_assert!(column.iter().all(|&probability| probability >= 0.0));
        prop_assert!((column.sum() - 1.0).abs() < 1e-12);
    }

    let direct = oracle::squared_loss(&structure, &samples, &weights);
    let difference = (direct - report.loss).abs();
    prop_assert!(difference < 1e-7 * direct + 1e-8, "{direct} {report:?}");
    Ok(())
}

fn check_model_classes(seed: u64, width: f64) -> TestCaseResult {
    let loss_of = |kind, loss| {
        let structure = structure(kind, kernels([3, 3], width));
        let fitted = fit(&structure, &samples_for(kind, seed, 200), &with_loss(loss));
        fitted.unwrap().report.loss
    };

    // The first is Remark 1 of the paper.
    let markov = loss_of(Kind::Markov, Loss::Squared);
    let linear = loss_of(Kind::Linear, Loss::Squared);
    prop_assert!(loss_of(Kind::Koopman, Loss::Squared) <= markov + 1e-12);
    prop_assert!(markov <= loss_of(Kind::Markov, Loss::FrequencyCount) + 1e-12);
    prop_assert!(loss_of(Kind::Bilinear, Loss::Squared) <= linear + 1e-12);
    Ok(())
}

fn check_count_on_indicators(seed: u64, side: usize, count: usize) -> TestCaseResult {
    let chain = structure(Kind::Markov, Indicators::new(grid([side, 3])));
    let samples = samples(seed, count, false);
    let solved = fit(
        &chain,
        &samples,
        &FitSettings::default().with_tolerance(1e-11),
    )?;
    let counted = fit(&chain, &samples, &with_loss(Loss::FrequencyCount))?;

    prop_assert!(distance(&solved.model, &counted.model) < 1e-5);
    prop_assert!((solved.report.loss - counted.report.loss).abs() < 1e-8);
    prop_assert_eq!(solved.report.unvisited, counted.report.unvisited);
    Ok(())
}

fn check_recovery(
    seed: u64,
    kind: Kind,
    entries: &[f64],
    factorization: Factorization,
) -> TestCaseResult {
    let structure = structure(kind, Identity::new(2)?);
    let truth = Mat::from_fn(2, structure.regressor_dim(), |i, j| entries[2 * j + i]);

    let points = samples(seed, 40, true);
    let mut next = Series::new(2);
    for (x, u) in points.states().iter().zip(points.inputs().iter()) {
        let regressors = match kind {
            Kind::Bilinear => vec![x[0], x[1], x[0] * u[0], x[1] * u[0], u[0]],
            _ => vec![x[0], x[1], u[0]],
        };
        let state = |i: usize| {
            truth
                .row(i)
                .iter()
                .zip(&regressors)
                .map(|(w, r)| w * r)
                .sum()
        };
        next.push(&[state(0), state(1)])?;
    }
    let samples = Transitions::new(points.states().clone(), points.inputs().clone(), next)?;

    let settings = FitSettings::default().with_factorization(factorization);
    let model = fit(&structure, &samples, &settings)?.model;
    prop_assert!((model.weights()? - &truth).norm_max() < 1e-12);
    Ok(())
}

/// The forms in which moments are kept.
#[derive(Clone, Copy, Debug)]
enum Form {
    Gram,
    Triangle,
    /// For a chain on many hats.
    Sparse,
}

fn check_shards(seed: u64, kind: Kind, cut: usize, memory: f64, form: Form) -> TestCaseResult {
    let structure = match form {
        Form::Gram | Form::Triangle => structure(kind, kernels([3, 3], 0.6)),
        Form::Sparse => structure(kind, Hats::new(grid([9, 8]))),
    };
    let empty = match form {
        Form::Gram | Form::Sparse => Moments::new(&structure)?,
        Form::Triangle => Moments::orthogonal(&structure)?,
    };
    let samples = samples_for(kind, seed, 400);

    // An early shard that fades, and a late one that goes through storage.
    let mut merged = empty.clone();
    merged.add(&samples.slice(0..cut))?;
    merged.forget(memory)?;
    let mut late = empty.clone();
    late.add(&samples.slice(cut..400))?;
    let stored: Moments = serde_json::from_str(&serde_json::to_string(&late)?)?;
    prop_assert_eq!(&stored, &late);
    merged.merge(&stored)?;

    let mut whole = empty;
    let weights = [vec![memory; cut], vec![1.0; 400 - cut]].concat();
    whole.add_weighted(&samples, &weights)?;

    let settings = if kind.is_markov() {
        with_loss(Loss::FrequencyCount)
    } else {
        FitSettings::default().with_ridge(1e-6)
    };
    let found = merged.fit(&settings)?;
    let expected = whole.fit(&settings)?;
    prop_assert!(distance(&found.model, &expected.model) < 1e-8);
    prop_assert!((found.report.loss - expected.report.loss).abs() < 1e-10);
    let range = |fit: &Fit| fit.model.metadata().state_range.clone();
    prop_assert_eq!(range(&found), range(&expected));
    Ok(())
}

fn check_fast_moments(
    seed: u64,
    kind: Kind,
    width: f64,
    rows: usize,
    weights: &[f64],
) -> TestCaseResult {
    let samples = samples_for(kind, seed, weights.len());
    let compare = |encoder: Features, settings: FitSettings| {
        // Behind another type, the same features get no fast path.
        let disguised = Concat::new([encoder.clone()])?;
        let fast = fit_weighted(&structure(kind, encoder), &samples, weights, &settings)?;
        let plain = fit_weighted(&structure(kind, disguised), &samples, weights, &settings)?;
        prop_assert!(distance(&fast.model, &plain.model) < 1e-5);
        prop_assert!((fast.report.loss - plain.report.loss).abs() < 1e-10);
        Ok(())
    };

    let precise = FitSettings::default()
        .with_ridge(1e-4)
        .with_tolerance(1e-10);
    compare(kernels([rows, 3], width).into(), precise)?;
    if kind.is_markov() {
        let hats = Hats::new(grid([8 + rows, 8]));
        compare(hats.into(), with_loss(Loss::FrequencyCount))?;
    }
    Ok(())
}

fn check_stable_fit(seed: u64, kind: Kind, radius: f64) -> TestCaseResult {
    let structure = structure(kind, Polynomial::new(2, 2)?);
    let samples = samples_for(kind, seed, 100);
    let free = fit(&structure, &samples, &FitSettings::default())?;
    let stable = fit(
        &structure,
        &samples,
        &FitSettings::default().with_max_radius(radius),
    )?;

    // Under inputs all over the range, the constant keeps its 1 and the rest meet the bound.
    let inputs = stable.model.metadata().input_range.clone().unwrap();
    for level in 0..=50 {
        let share = f64::from(level) / 50.0;
        let held = inputs
            .ranges()
            .map(|(lower, upper)| lower + share * (upper - lower));
        let spectrum = stable.model.spectrum(&held.collect::<Vec<_>>())?;
        prop_assert!((spectrum.eigenvalues()[0] - 1.0).norm() < 1e-12);
        prop_assert!(spectrum.eigenvalues()[1].norm() <= radius * (1.0 + 1e-7));
    }

    // The naive way to the bound scales every weight but those of the constant and of the input.
    let shrinkage = (radius / free.model.held_input_radius()?).min(1.0);
    let mut scaled = free.model.weights()?;
    let features = structure.feature_dim();
    for j in (0..structure.blocks() * features).filter(|j| j % features != 0) {
        for i in 0..features {
            scaled[(i, j)] *= shrinkage;
        }
    }

    let naive = oracle::whitened_loss(&structure, &samples, &scaled);
    let found = oracle::whitened_loss(&structure, &samples, &stable.model.weights()?);
    prop_assert!(found <= naive + 1e-12, "{found} {naive}");
    prop_assert!(free.report.loss <= stable.report.loss + 1e-12);
    Ok(())
}

#[test]
fn a_narrow_peak_between_the_inputs_of_a_coarse_grid_meets_the_bound() {
    check_stable_fit(92666628984862405, Kind::Bilinear, 0.9588569320655198).unwrap();
    check_stable_fit(12086460125029703188, Kind::Bilinear, 0.9764273421993592).unwrap();
}

/// `pieces` are the length of each piece, and whether it continues the last.
fn check_sketch(pieces: &[(usize, bool)], capacity: usize) -> TestCaseResult {
    // The state is a clock, which skips a tick between pieces that are apart.
    let mut sketch = Sketch::new(capacity);
    let mut clock = 0;
    let mut rows = 0;
    for &(length, continues) in pieces {
        if !continues {
            clock += 1;
        }
        let times: Vec<f64> = (clock..clock + length).map(|time| time as f64).collect();
        let piece = Episode::new(column(&times), Series::blank(length))?;
        sketch.push(&piece, continues)?;
        clock += length;
        rows += length;
    }

    let whole = sketch.is_whole();
    let episodes = sketch.into_episodes()?;
    let kept: usize = episodes.iter().map(Episode::len).sum();
    prop_assert!(kept > 0 && kept <= capacity + 8192);
    prop_assert_eq!(whole, kept == rows);
    for episode in &episodes {
        let times = episode.states().as_flat();
        prop_assert!(times.windows(2).all(|pair| pair[1] == pair[0] + 1.0));
    }
    Ok(())
}

proptest! {
    #[test]
    fn every_loss_reaches_clarabels_optimum_within_its_gap(
        seed: u64,
        kind in select(KINDS.to_vec()),
        width in 0.4..1.0f64,
        count in 20..50usize,
        loss in select(vec![Loss::Squared, Loss::WorstCase, Loss::L1, Loss::LInfinity]),
    ) {
        check_optimum(seed, kind, width, count, loss)?;
    }

    #[test]
    fn markov_fits_converge_on_the_simplex_from_any_amount_of_data(
        seed: u64,
        controlled: bool,
        width in 0.15..2.5f64,
        count in prop_oneof![1..20usize, 20..600usize],
        side in 2..7usize,
    ) {
        let kind = if controlled { Kind::ControlledMarkov } else { Kind::Markov };
        check_markov_fit(seed, kind, width, count, side)?;
    }

    #[test]
    fn a_larger_model_class_never_fits_worse(seed: u64, width in 0.4..1.2f64) {
        check_model_classes(seed, width)?;
    }

    #[test]
    fn on_indicators_least_squares_is_the_frequency_count(
        seed: u64,
        side in 2..7usize,
        count in 5..300usize,
    ) {
        check_count_on_indicators(seed, side, count)?;
    }

    #[test]
    fn linear_and_bilinear_systems_are_recovered_exactly(
        seed: u64,
        kind in select(vec![Kind::Linear, Kind::Bilinear]),
        entries in vec(-1.0..1.0f64, 10),
        factorization in select(vec![Factorization::Gram, Factorization::Orthogonal]),
    ) {
        check_recovery(seed, kind, &entries, factorization)?;
    }

    #[test]
    fn merged_stored_and_forgetful_shards_equal_one_weighted_pass(
        seed: u64,
        kind in select(KINDS.to_vec()),
        cut in 0..400usize,
        memory in 0.1..1.0f64,
        form in select(vec![Form::Gram, Form::Triangle, Form::Sparse]),
    ) {
        check_shards(seed, kind, cut, memory, form)?;
    }

    #[test]
    fn fast_moments_equal_plain_ones(
        seed: u64,
        kind in select(KINDS.to_vec()),
        width in 0.3..0.9f64,
        rows in 1..5usize,
        weights in vec(0.0..2.0f64, 300),
    ) {
        check_fast_moments(seed, kind, width, rows, &weights)?;
    }

    #[test]
    fn a_stable_fit_meets_its_bound_and_beats_scaling(
        seed: u64,
        kind in select(vec![Kind::Koopman, Kind::Linear, Kind::Bilinear]),
        radius in 0.5..1.0f64,
    ) {
        check_stable_fit(seed, kind, radius)?;
    }

    #[test]
    fn a_sketch_is_bounded_and_never_joins_what_was_apart(
        pieces in vec((1..5000usize, any::<bool>()), 1..20),
        capacity in 0..30_000usize,
    ) {
        check_sketch(&pieces, capacity)?;
    }
}

proptest! {
    #[test]
    fn the_sketches_of_parts_join_into_that_of_the_whole(
        pieces in proptest::collection::vec((1..3000usize, any::<bool>(), any::<bool>()), 1..40),
        capacity in 1000..30_000usize,
    ) {
        let total_rows = pieces.iter().map(|&(rows, ..)| rows).sum();
        let mut whole = Sketch::new(capacity);
        let mut parts = vec![Sketch::of_part(capacity, 0, total_rows, 1)];

        let mut row = 0;
        for (rows, continues, begins_a_part) in pieces {
            let numbers = Series::from_flat(1, (row..row + rows).map(|k| k as f64).collect())?;
            let piece = Episode::new(numbers, Series::blank(rows))?;
            whole.push(&piece, continues)?;

            // The same rows, with the cut between two parts in their middle.
            let cut = rows.div_ceil(2);
            parts.last_mut().unwrap().push(&piece.slice(0..cut), continues)?;
            if begins_a_part {
                parts.push(Sketch::of_part(capacity, row + cut, total_rows, 1));
            }
            parts.last_mut().unwrap().push(&piece.slice(cut..rows), true)?;
            row += rows;
        }

        let mut joined = parts.remove(0);
        for part in parts {
            joined.append(serde_json::from_str(&serde_json::to_string(&part)?)?)?;
        }
        prop_assert_eq!(joined.is_whole(), whole.is_whole());
        prop_assert_eq!(joined.into_episodes()?, whole.into_episodes()?);
    }
}
