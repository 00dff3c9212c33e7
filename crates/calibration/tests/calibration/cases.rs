use approx::assert_abs_diff_eq;
use liftline_calibration::dynamics::{self, Series, Status, Transitions};
use liftline_calibration::features::{Grid, Identity, Indicators, Polynomial, Sinusoids};
use liftline_calibration::models::Structure;
use liftline_calibration::*;

use crate::{column, kernels, samples, structure};

fn scalar(from: &[f64], to: &[f64]) -> Transitions {
    Transitions::new(column(from), Series::blank(from.len()), column(to)).unwrap()
}

fn gain(samples: &Transitions, settings: FitSettings) -> f64 {
    fit(&structure(1, Identity::new(1).unwrap()), samples, &settings)
        .unwrap()
        .model
        .weights()
        .unwrap()[(0, 0)]
}

#[test]
fn each_loss_gives_its_own_kind_of_average() {
    let samples = scalar(&[1.0; 3], &[1.0, 2.0, 9.0]);
    let settings = |loss| FitSettings::default().with_loss(loss).with_tolerance(1e-6);
    assert_abs_diff_eq!(
        gain(&samples, settings(Loss::Squared)),
        4.0,
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(gain(&samples, settings(Loss::L1)), 2.0, epsilon = 1e-6);
    assert_abs_diff_eq!(
        gain(&samples, settings(Loss::LInfinity)),
        5.0,
        epsilon = 1e-6
    );
    assert_abs_diff_eq!(
        gain(&samples, settings(Loss::WorstCase)),
        5.0,
        epsilon = 1e-4
    );
    let weighted = |loss| {
        let fitted = fit_weighted(
            &structure(1, Identity::new(1).unwrap()),
            &samples,
            &[1.0, 1.0, 9.0],
            &settings(loss),
        );
        fitted.unwrap().model.weights().unwrap()[(0, 0)]
    };
    let found = [Loss::Squared, Loss::L1, Loss::LInfinity, Loss::WorstCase].map(weighted);
    assert_abs_diff_eq!(found[..], [84.0 / 11.0, 9.0, 8.2, 7.0], epsilon = 1e-4);
}

#[test]
fn ridge_and_stability_have_their_closed_forms() {
    let samples = scalar(&[1.0, -1.0], &[3.0, -3.0]);
    for how in [Factorization::Gram, Factorization::Orthogonal] {
        assert_abs_diff_eq!(
            gain(
                &samples,
                FitSettings::default()
                    .with_ridge(0.5)
                    .with_factorization(how)
            ),
            2.0,
            epsilon = 1e-12
        );
    }
    assert_abs_diff_eq!(
        gain(&samples, FitSettings::default().with_max_radius(1.0)),
        1.0,
        epsilon = 1e-9
    );
}

#[test]
fn a_strong_nonlinear_ridge_leaves_the_linear_fit() {
    let data = samples(1, 200, true);
    let step = |kind, degree, settings: FitSettings| {
        let model = fit(
            &structure(kind, Polynomial::new(2, degree).unwrap()),
            &data,
            &settings,
        )
        .unwrap()
        .model;
        model.rollout(&[1.0, -0.5], &column(&[0.7])).unwrap()[1].to_vec()
    };
    assert_abs_diff_eq!(
        step(4, 3, FitSettings::default().with_nonlinear_ridge(1e9))[..],
        step(3, 1, FitSettings::default())[..],
        epsilon = 1e-7
    );
}

#[test]
fn truncation_and_stability_touch_only_what_they_must() {
    let states = Series::from_samples(2, [[3.0, 0.0], [0.0, 1.0]]).unwrap();
    let samples = Transitions::new(
        states,
        Series::blank(2),
        Series::from_samples(2, [[6.0, 0.0], [0.0, 0.5]]).unwrap(),
    )
    .unwrap();
    let diagonal = |settings: FitSettings| {
        let Fit { model, report, .. } = fit(
            &structure(1, Identity::new(2).unwrap()),
            &samples,
            &settings,
        )
        .unwrap();
        assert_eq!(report.status, Status::Converged);
        [0, 1].map(|i| model.weights().unwrap()[(i, i)])
    };
    assert_abs_diff_eq!(
        diagonal(FitSettings::default().with_rank(1))[..],
        [2.0, 0.0],
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(
        diagonal(FitSettings::default().with_max_radius(1.0))[..],
        [1.0, 0.5],
        epsilon = 1e-8
    );
}

#[test]
fn the_orthogonal_path_keeps_the_digits_that_the_gram_matrix_loses() {
    let from: Vec<f64> = (0..200).map(|k| 10.0 + f64::from(k) / 200.0).collect();
    let samples = scalar(&from, &from.iter().map(|x| 0.5 * x).collect::<Vec<_>>());
    let error = |how| {
        let fitted = fit(
            &structure(1, Polynomial::new(1, 4).unwrap()),
            &samples,
            &FitSettings::default().with_factorization(how),
        );
        (fitted.unwrap().model.weights().unwrap()[(1, 1)] - 0.5).abs()
    };
    assert!(error(Factorization::Gram) > 1e-3 && error(Factorization::Auto) < 1e-6);
}

#[test]
fn a_zero_input_and_a_constant_state_get_a_rank_and_right_predictions() {
    let states = Series::from_samples(2, [[1.0, 7.0], [2.0, 7.0], [4.0, 7.0]]).unwrap();
    let next = Series::from_samples(2, [[0.5, 7.0], [1.0, 7.0], [2.0, 7.0]]).unwrap();
    let samples = Transitions::new(states, column(&[0.0; 3]), next).unwrap();
    let Fit { model, report, .. } = fit(
        &structure(3, Polynomial::new(2, 1).unwrap()),
        &samples,
        &FitSettings::default(),
    )
    .unwrap();
    assert_eq!((report.rank, report.unvisited), (Some(2), vec![3]));
    assert_abs_diff_eq!(
        model.rollout(&[3.0, 7.0], &column(&[5.0])).unwrap()[1],
        [1.5, 7.0],
        epsilon = 1e-12
    );
}

#[test]
fn a_state_seen_only_last_stays_put_and_is_reported() {
    let cells = Indicators::new(Grid::new(vec![vec![0.0, 1.0, 2.0]]).unwrap());
    for loss in [
        Loss::Squared,
        Loss::FrequencyCount,
        Loss::L1,
        Loss::WorstCase,
    ] {
        let settings = FitSettings::default().with_loss(loss);
        let Fit { model, report, .. } = fit(
            &structure(0, cells.clone()),
            &scalar(&[0.0, 1.0], &[1.0, 2.0]),
            &settings,
        )
        .unwrap();
        assert_eq!(
            (report.unvisited, model.weights().unwrap()[(2, 2)]),
            (vec![2], 1.0)
        );
    }
}

#[test]
fn a_chain_of_100_000_cells_is_counted_sparsely() {
    let cells = Indicators::new(Grid::even(&[(0.0, 99_999.0)], &[100_000]).unwrap());
    let from: Vec<f64> = (0..300_000).map(|k| f64::from(k / 3)).collect();
    let to: Vec<f64> = (0..300_000)
        .map(|k| f64::from((k / 3 + k % 3 / 2) % 100_000))
        .collect();
    let Fit { model, report, .. } = fit(
        &structure(0, cells),
        &scalar(&from, &to),
        &FitSettings::default(),
    )
    .unwrap();
    assert_eq!(
        model
            .transition_matrix()
            .unwrap()
            .entries(500)
            .collect::<Vec<_>>(),
        [(500, 2.0 / 3.0), (501, 1.0 / 3.0)]
    );
    assert_abs_diff_eq!(report.loss, 4.0 / 9.0, epsilon = 1e-9);
}

#[test]
fn a_fit_that_is_cut_short_says_so() {
    for loss in [Loss::Squared, Loss::WorstCase] {
        let settings = FitSettings::default()
            .with_loss(loss)
            .with_max_iterations(1);
        let report = fit(
            &structure(0, kernels([5, 5], 0.85)),
            &samples(1, 500, false),
            &settings,
        )
        .unwrap()
        .report;
        assert!(
            report.status == Status::IterationLimit && report.gap.unwrap() > 1e-2 * report.loss,
            "{report:?}"
        );
    }
    let settings = FitSettings::default()
        .with_loss(Loss::L1)
        .with_max_iterations(1);
    let report = fit(
        &structure(1, kernels([2, 2], 0.85)),
        &samples(1, 50, false),
        &settings,
    )
    .unwrap()
    .report;
    assert_eq!((report.status, report.gap), (Status::IterationLimit, None));
}

#[test]
fn features_without_the_state_get_a_fitted_decoder() {
    let from: Vec<f64> = (0..100).map(|k| f64::from(k) / 100.0).collect();
    let waves = structure(1, Sinusoids::harmonics(&[4.0], 3).unwrap());
    let model = fit(&waves, &scalar(&from, &from), &FitSettings::default())
        .unwrap()
        .model;
    assert_abs_diff_eq!(
        model.rollout(&[0.3], &Series::blank(2)).unwrap()[2][0],
        0.3,
        epsilon = 1e-4
    );
}

#[test]
fn oversized_and_contradictory_requests_are_refused() {
    let too_large = |result: Result<Fit, Error>| {
        matches!(
            result,
            Err(Error::Dynamics(dynamics::Error::TooLarge { .. }))
        )
    };
    let (data, l1) = (
        samples(1, 1000, false),
        FitSettings::default().with_loss(Loss::L1),
    );
    assert!(too_large(fit(
        &structure(1, kernels([100, 100], 1.0)),
        &data,
        &FitSettings::default()
    )));
    assert!(too_large(fit(
        &structure(1, kernels([9, 9], 1.0)),
        &data,
        &l1
    )));
    let small = Structure::koopman(kernels([2, 2], 1.0)).unwrap();
    assert!(matches!(
        fit(&small, &data, &l1.with_ridge(1.0)),
        Err(Error::Incompatible { .. })
    ));
    assert!(matches!(
        fit(&small, &data.slice(0..0), &FitSettings::default()),
        Err(Error::TooFewSamples { .. })
    ));
}

#[test]
fn the_number_of_cores_does_not_change_the_result() {
    let (structure, data) = (
        structure(2, kernels([5, 5], 0.85)),
        samples(1, 20_000, true),
    );
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| fit(&structure, &data, &FitSettings::default()))
            .unwrap()
            .model
    };
    assert_eq!(on(1), on(3));
}
