//! Small fits whose answers are known.

use approx::assert_abs_diff_eq;
use liftline_calibration::dynamics::{self, Series, Status, Transitions};
use liftline_calibration::features::{Grid, Identity, Indicators, Polynomial, Sinusoids};
use liftline_calibration::models::{Kind, Structure};
use liftline_calibration::{Error, Factorization, Fit, FitSettings, Loss, fit, fit_weighted};

use crate::{column, kernels, samples, structure, with_loss};

/// Samples of one state and no input.
fn scalar(from: &[f64], to: &[f64]) -> Transitions {
    Transitions::new(column(from), Series::blank(from.len()), column(to)).unwrap()
}

fn pairs<const COUNT: usize>(values: [[f64; 2]; COUNT]) -> Series {
    Series::from_samples(2, values).unwrap()
}

/// `x⁺ = A x`, on this many states.
fn plain_linear(states: usize) -> Structure {
    structure(Kind::Koopman, Identity::new(states).unwrap())
}

fn weight(fit: &Fit, row: usize, column: usize) -> f64 {
    fit.model.weights().unwrap()[(row, column)]
}

/// The `a` of `x⁺ = a x`.
fn gain(samples: &Transitions, settings: &FitSettings) -> f64 {
    weight(&fit(&plain_linear(1), samples, settings).unwrap(), 0, 0)
}

#[test]
fn each_loss_gives_its_own_kind_of_average() {
    let samples = scalar(&[1.0; 3], &[1.0, 2.0, 9.0]);
    let average = |loss| gain(&samples, &with_loss(loss).with_tolerance(1e-6));

    // The mean, the median, and for both maxima the middle of the range.
    assert_abs_diff_eq!(average(Loss::Squared), 4.0, epsilon = 1e-12);
    assert_abs_diff_eq!(average(Loss::L1), 2.0, epsilon = 1e-6);
    assert_abs_diff_eq!(average(Loss::LInfinity), 5.0, epsilon = 1e-6);
    assert_abs_diff_eq!(average(Loss::WorstCase), 5.0, epsilon = 1e-4);
}

#[test]
fn each_loss_weighs_its_samples() {
    let samples = scalar(&[1.0; 3], &[1.0, 2.0, 9.0]);
    let average = |loss| {
        let settings = with_loss(loss).with_tolerance(1e-6);
        let fitted = fit_weighted(&plain_linear(1), &samples, &[1.0, 1.0, 9.0], &settings);
        weight(&fitted.unwrap(), 0, 0)
    };

    // The two maxima balance where a − 1 = 9 (9 − a), and where (a − 1)² = 9 (9 − a)².
    assert_abs_diff_eq!(average(Loss::Squared), 84.0 / 11.0, epsilon = 1e-4);
    assert_abs_diff_eq!(average(Loss::L1), 9.0, epsilon = 1e-4);
    assert_abs_diff_eq!(average(Loss::LInfinity), 8.2, epsilon = 1e-4);
    assert_abs_diff_eq!(average(Loss::WorstCase), 7.0, epsilon = 1e-4);
}

#[test]
fn ridge_and_stability_have_their_closed_forms() {
    let samples = scalar(&[1.0, -1.0], &[3.0, -3.0]);

    // a = 3 / (1 + ridge)
    for factorization in [Factorization::Gram, Factorization::Orthogonal] {
        let settings = FitSettings::default()
            .with_ridge(0.5)
            .with_factorization(factorization);
        assert_abs_diff_eq!(gain(&samples, &settings), 2.0, epsilon = 1e-12);
    }

    let stable = FitSettings::default().with_max_radius(1.0);
    assert_abs_diff_eq!(gain(&samples, &stable), 1.0, epsilon = 1e-9);
}

#[test]
fn a_strong_nonlinear_ridge_leaves_the_linear_fit() {
    let data = samples(1, 200, true);
    let step = |kind, degree, settings: FitSettings| {
        let structure = structure(kind, Polynomial::new(2, degree).unwrap());
        let model = fit(&structure, &data, &settings).unwrap().model;
        model.rollout(&[1.0, -0.5], &column(&[0.7])).unwrap()[1].to_vec()
    };

    let ridged = step(
        Kind::Bilinear,
        3,
        FitSettings::default().with_nonlinear_ridge(1e9),
    );
    let linear = step(Kind::Linear, 1, FitSettings::default());
    assert_abs_diff_eq!(ridged[..], linear[..], epsilon = 1e-7);
}

#[test]
fn truncation_and_stability_touch_only_what_they_must() {
    // A = diag(2, 0.5), and the first state is the stronger in the data.
    let states = pairs([[3.0, 0.0], [0.0, 1.0]]);
    let next = pairs([[6.0, 0.0], [0.0, 0.5]]);
    let samples = Transitions::new(states, Series::blank(2), next).unwrap();
    let diagonal = |settings: FitSettings| {
        let fitted = fit(&plain_linear(2), &samples, &settings).unwrap();
        assert_eq!(fitted.report.status, Status::Converged);
        [weight(&fitted, 0, 0), weight(&fitted, 1, 1)]
    };

    let truncated = diagonal(FitSettings::default().with_rank(1));
    let stable = diagonal(FitSettings::default().with_max_radius(1.0));
    assert_abs_diff_eq!(truncated[..], [2.0, 0.0], epsilon = 1e-12);
    assert_abs_diff_eq!(stable[..], [1.0, 0.5], epsilon = 1e-8);
}

#[test]
fn a_rank_that_truncates_nothing_keeps_a_state_in_small_units() {
    let states = pairs([[1e6, 0.0], [0.0, 1e-6]]);
    let next = pairs([[0.9e6, 0.0], [0.0, 0.5e-6]]);
    let samples = Transitions::new(states, Series::blank(2), next).unwrap();

    let settings = FitSettings::default().with_rank(2);
    let fitted = fit(&plain_linear(2), &samples, &settings).unwrap();
    assert_abs_diff_eq!(weight(&fitted, 1, 1), 0.5, epsilon = 1e-12);
}

#[test]
fn the_orthogonal_path_keeps_the_digits_that_the_gram_matrix_loses() {
    let from: Vec<f64> = (0..200).map(|k| 10.0 + f64::from(k) / 200.0).collect();
    let to: Vec<f64> = from.iter().map(|x| 0.5 * x).collect();
    let quartic = structure(Kind::Koopman, Polynomial::new(1, 4).unwrap());
    let error = |factorization| {
        let settings = FitSettings::default().with_factorization(factorization);
        let fitted = fit(&quartic, &scalar(&from, &to), &settings).unwrap();
        (weight(&fitted, 1, 1) - 0.5).abs()
    };

    assert!(error(Factorization::Gram) > 1e-3);
    assert!(error(Factorization::Auto) < 1e-6);
}

#[test]
fn a_zero_input_and_a_constant_state_get_a_rank_and_right_predictions() {
    let states = pairs([[1.0, 7.0], [2.0, 7.0], [4.0, 7.0]]);
    let next = pairs([[0.5, 7.0], [1.0, 7.0], [2.0, 7.0]]);
    let samples = Transitions::new(states, column(&[0.0; 3]), next).unwrap();
    let affine = structure(Kind::Linear, Polynomial::new(2, 1).unwrap());
    let Fit { model, report, .. } = fit(&affine, &samples, &FitSettings::default()).unwrap();

    // Of the regressors [1, x₁, x₂, u], the third repeats the first and the last is never excited.
    assert_eq!(report.rank, Some(2));
    assert_eq!(report.unvisited, [3]);
    let predicted = model.rollout(&[3.0, 7.0], &column(&[5.0])).unwrap();
    assert_abs_diff_eq!(predicted[1], [1.5, 7.0], epsilon = 1e-12);
}

#[test]
fn a_state_seen_only_last_stays_put_and_is_reported() {
    let cells = Indicators::new(Grid::new(vec![vec![0.0, 1.0, 2.0]]).unwrap());
    let chain = structure(Kind::Markov, cells);
    let samples = scalar(&[0.0, 1.0], &[1.0, 2.0]);

    for loss in crate::LOSSES {
        let fitted = fit(&chain, &samples, &with_loss(loss)).unwrap();
        assert_eq!(fitted.report.unvisited, [2]);
        assert_eq!(weight(&fitted, 2, 2), 1.0);
    }
}

#[test]
fn a_chain_of_100_000_cells_is_counted_sparsely() {
    // From each cell, two samples stay and one moves on to the next.
    let mut from = Vec::new();
    let mut to = Vec::new();
    for cell in 0..100_000 {
        from.extend([cell; 3].map(f64::from));
        to.extend([cell, cell, (cell + 1) % 100_000].map(f64::from));
    }
    let cells = Indicators::new(Grid::even(&[(0.0, 99_999.0)], &[100_000]).unwrap());
    let chain = structure(Kind::Markov, cells);
    let fitted = fit(&chain, &scalar(&from, &to), &FitSettings::default()).unwrap();

    let matrix = fitted.model.transition_matrix().unwrap();
    let entries: Vec<_> = matrix.entries(500).collect();
    assert_eq!(entries, [(500, 2.0 / 3.0), (501, 1.0 / 3.0)]);
    assert_abs_diff_eq!(fitted.report.loss, 4.0 / 9.0, epsilon = 1e-9);
}

#[test]
fn a_chain_with_almost_no_data_converges() {
    // Its Gram matrix has a rank of 2 to 7, and the gains of the last Newton steps are under the
    // rounding of the dual function.
    for (seed, count, side, width) in [
        (124, 3, 6, 1.9538571962911133),
        (1115, 2, 3, 0.5105650271295806),
        (1615, 2, 6, 2.087309644101562),
        (1796, 7, 5, 0.5336911954454197),
        (2389, 3, 5, 0.26051031117418977),
    ] {
        let chain = structure(Kind::ControlledMarkov, kernels([side, 4], width));
        let fitted = fit(&chain, &samples(seed, count, true), &FitSettings::default());
        let report = fitted.unwrap().report;
        assert_eq!(report.status, Status::Converged);
        assert!(report.iterations < 150, "{report:?}");
    }
}

#[test]
fn a_fit_that_is_cut_short_says_so() {
    let after_one_iteration = |structure: &Structure, count, loss| {
        let settings = with_loss(loss).with_max_iterations(1);
        let fitted = fit(structure, &samples(1, count, false), &settings);
        fitted.unwrap().report
    };

    let chain = structure(Kind::Markov, kernels([5, 5], 0.85));
    for loss in [Loss::Squared, Loss::WorstCase] {
        let report = after_one_iteration(&chain, 500, loss);
        assert_eq!(report.status, Status::IterationLimit);
        assert!(report.gap.unwrap() > 1e-2 * report.loss, "{report:?}");
    }

    let koopman = structure(Kind::Koopman, kernels([2, 2], 0.85));
    let report = after_one_iteration(&koopman, 50, Loss::L1);
    assert_eq!(report.status, Status::IterationLimit);
    assert_eq!(report.gap, None);
}

#[test]
fn features_without_the_state_get_a_fitted_decoder() {
    let states: Vec<f64> = (0..100).map(|k| f64::from(k) / 100.0).collect();
    let waves = structure(Kind::Koopman, Sinusoids::harmonics(&[4.0], 3).unwrap());
    let fitted = fit(&waves, &scalar(&states, &states), &FitSettings::default()).unwrap();

    let predicted = fitted.model.rollout(&[0.3], &Series::blank(2)).unwrap();
    assert_abs_diff_eq!(predicted[2][0], 0.3, epsilon = 1e-4);
}

#[test]
fn oversized_and_contradictory_requests_are_refused() {
    let data = samples(1, 1000, false);
    let refusal = |side, data: &Transitions, settings: FitSettings| {
        let structure = structure(Kind::Koopman, kernels([side, side], 1.0));
        fit(&structure, data, &settings).unwrap_err()
    };
    let is_too_large = |error| matches!(error, Error::Dynamics(dynamics::Error::TooLarge { .. }));

    assert!(is_too_large(refusal(100, &data, FitSettings::default())));
    assert!(is_too_large(refusal(9, &data, with_loss(Loss::L1))));

    let ridged = refusal(2, &data, with_loss(Loss::L1).with_ridge(1.0));
    assert!(matches!(ridged, Error::Incompatible { .. }));

    let empty = refusal(2, &data.slice(0..0), FitSettings::default());
    assert!(matches!(empty, Error::TooFewSamples { .. }));
}

#[test]
fn the_number_of_cores_does_not_change_the_result() {
    let chain = structure(Kind::ControlledMarkov, kernels([5, 5], 0.85));
    let data = samples(1, 20_000, true);
    let model_on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let fitted = pool
            .unwrap()
            .install(|| fit(&chain, &data, &FitSettings::default()));
        fitted.unwrap().model
    };
    assert_eq!(model_on(1), model_on(3));
}
