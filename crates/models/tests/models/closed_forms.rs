//! Small models whose predictions and spectra are known in closed form.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::{Bounds, Episode, Series, Transitions};
use liftline_models::faer::{Mat, c64, mat};
use liftline_models::features::{
    Delays, Features, Grid, Identity, Indicators, Polynomial, Sinusoids,
};
use liftline_models::*;

fn column(values: &[f64]) -> Series {
    Series::from_flat(1, values.to_vec()).unwrap()
}

/// A chain on the cells around 0 and 10, whose second eigenvalue is 0.6.
fn two_cells() -> Model {
    let cells = Indicators::new(Grid::new(vec![vec![0.0, 10.0]]).unwrap());
    let structure = Structure::markov(cells).unwrap();
    Model::new(structure, mat![[0.9, 0.3], [0.1, 0.7]].as_ref()).unwrap()
}

fn koopman(encoder: impl Into<Features>, weights: Mat<f64>) -> Model {
    Model::new(Structure::koopman(encoder).unwrap(), weights.as_ref()).unwrap()
}

#[test]
fn a_markov_model_needs_a_distribution_and_any_model_a_decoder() {
    let polynomial = || Polynomial::new(1, 2).unwrap();
    assert_eq!(
        Structure::markov(polynomial()),
        Err(Error::NotDistribution { what: "state" })
    );
    let cells = two_cells().structure().encoder().clone();
    assert_eq!(
        Structure::controlled_markov(cells, polynomial()),
        Err(Error::NotDistribution { what: "input" })
    );
    let waves = Structure::koopman(Sinusoids::harmonics(&[1.0], 1).unwrap()).unwrap();
    assert_eq!(
        Model::new(waves, mat![[1.0, 0.0], [0.0, 1.0]].as_ref()),
        Err(Error::NoDecoder)
    );
}

#[test]
fn probabilities_that_sum_to_nearly_one_are_rescaled() {
    let nearly =
        TransitionMatrix::from_dense(mat![[0.33333, 0.0], [0.66666, 1.0]].as_ref()).unwrap();
    assert_abs_diff_eq!(
        nearly.column(0).1,
        &[1.0 / 3.0, 2.0 / 3.0][..],
        epsilon = 1e-15
    );
    let by_rows = TransitionMatrix::from_dense(mat![[0.9, 0.1], [0.3, 0.7]].as_ref());
    assert!(matches!(
        by_rows,
        Err(Error::NotStochastic { column: 0, .. })
    ));
}

#[test]
fn a_two_state_chain_has_its_known_mean_spread_and_paths() {
    let model = two_cells();
    let steps = Series::blank(3);

    // The probability of the upper cell after three steps from the lower.
    let upper = 0.25 * (1.0 - 0.6f64.powi(3));
    let mean = model.rollout(&[1.0], &steps).unwrap()[3][0];
    assert_abs_diff_eq!(mean, 10.0 * upper, epsilon = 1e-14);

    let distributions = model.rollout_features(&[1.0], &steps).unwrap();
    let variance = model.covariance(&distributions[3]).unwrap()[(0, 0)];
    assert_abs_diff_eq!(variance, 100.0 * upper * (1.0 - upper), epsilon = 1e-12);

    // A long path spends a quarter of its time there.
    let path = || {
        model
            .sample_path(&[1.0], &Series::blank(40_000), 1)
            .unwrap()
    };
    let average = path().as_flat().iter().sum::<f64>() / 40_001.0;
    assert_abs_diff_eq!(average, 2.5, epsilon = 0.15);
    assert_eq!(path(), path());

    let time_scale = model.spectrum(&[]).unwrap().time_scales()[1];
    assert_abs_diff_eq!(time_scale, -1.0 / 0.6f64.ln(), epsilon = 1e-12);
}

#[test]
fn a_reducible_chain_has_one_distribution_per_closed_class() {
    // State 0 is transient, 1 and 2 alternate, and 3 absorbs.
    let triplets = [
        (1, 0, 0.5),
        (3, 0, 0.5),
        (2, 1, 1.0),
        (1, 2, 1.0),
        (3, 3, 1.0),
    ];
    let classes = TransitionMatrix::from_triplets(4, 1, &triplets)
        .unwrap()
        .stationary_distributions()
        .unwrap();
    let found: Vec<_> = classes
        .into_iter()
        .map(|class| (class.states, class.probabilities))
        .collect();
    assert_eq!(found, [(vec![1, 2], vec![0.5, 0.5]), (vec![3], vec![1.0])]);
}

#[test]
fn a_long_chain_settles_to_its_geometric_law() {
    let n = 50_000;
    let restart = |j: usize| [(0, j, 0.5), ((j + 1) % n, j, 0.5)];
    let chain =
        TransitionMatrix::from_triplets(n, 1, &(0..n).flat_map(restart).collect::<Vec<_>>())
            .unwrap();
    let class = &chain.stationary_distributions().unwrap()[0];
    assert!(class.status.is_converged());
    assert_abs_diff_eq!(
        class.probabilities[..3],
        [0.5, 0.25, 0.125],
        epsilon = 1e-10
    );
}

#[test]
fn a_damped_rotation_has_its_known_spectrum() {
    let value = c64::from_polar(0.9, 0.5);
    let weights = mat![[value.re, -value.im], [value.im, value.re]];
    let model = koopman(Identity::new(2).unwrap(), weights);

    let spectrum = model.spectrum(&[]).unwrap();
    assert!((spectrum.eigenvalues()[0] - value).norm() < 1e-14);
    let frequency = 0.5 / std::f64::consts::TAU;
    assert_abs_diff_eq!(spectrum.frequencies()[0], frequency, epsilon = 1e-14);

    // x(5) = Σ vₖ λₖ⁵ ψₖ(x(0))
    let modes = spectrum.modes().unwrap();
    let start = spectrum.eigenfunctions(&[1.0, 2.0]).unwrap();
    let term = |k: usize| modes[(0, k)] * spectrum.eigenvalues()[k].powi(5) * start[k];
    let expected = (value.powi(5) * c64::new(1.0, 2.0)).re;
    assert!((term(0) + term(1) - expected).norm() < 1e-13);
}

#[test]
fn residuals_tell_a_real_eigenvalue_from_a_spurious_one() {
    // For x⁺ = x / 2, the eigenvalues of 1 and x are right, and x² has 0.25, not 0.1.
    let weights = mat![[1.0, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 0.1]];
    let model = koopman(Polynomial::new(1, 2).unwrap(), weights);
    let states = column(&[1.0, -2.0, 3.0]);
    let next = column(&[0.5, -1.0, 1.5]);
    let samples = Transitions::new(states, Series::blank(3), next).unwrap();

    let residuals = model.spectrum(&[]).unwrap().residuals(&samples).unwrap();
    assert_abs_diff_eq!(residuals[..], [0.0, 0.0, 0.15], epsilon = 1e-14);
}

#[test]
fn divergence_names_its_step_and_saturation_prevents_it() {
    let squaring = mat![[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]];
    let model = koopman(Polynomial::new(1, 2).unwrap(), squaring).with_relift(true);
    let run = model.rollout(&[2.0], &Series::blank(50));
    assert_eq!(run, Err(Error::Diverged { step: 10 }));

    let misshapen = model.rollout(&[2.0, 1.0], &Series::blank(5));
    assert!(matches!(
        misshapen,
        Err(Error::Dynamics(dynamics::Error::Shape { .. }))
    ));

    let bounds = Bounds::symmetric(&[20.0]).unwrap();
    let bounded = model.with_saturation(Some(bounds)).unwrap();
    let episode = Episode::new(column(&[2.0; 5]), Series::blank(5)).unwrap();
    let prediction = bounded.predict(&episode, 1, None).unwrap();
    assert_eq!(prediction.states.as_flat(), [2.0, 4.0, 16.0, 20.0, 20.0]);
    assert_eq!(prediction.first_saturated, Some(3));
}

#[test]
fn prediction_uses_the_right_rows_with_delays_and_feedthrough() {
    // y(k+1) = y(k−1) + 10 u(k) + 100 u(k+1), on the embedded state [y, y[-1], u].
    let delays = Delays::new(1).with_inputs(0).with_feedthrough(true);
    let structure = Structure::linear(Identity::new(3).unwrap(), 1).unwrap();
    let structure = structure.with_delays(delays).unwrap();
    let weights = mat![
        [0.0, 1.0, 10.0, 100.0],
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 1.0]
    ];
    let states = column(&[1.0, 2.0, 0.0, 0.0, 0.0]);
    let inputs = column(&[9.0, 1.0, 2.0, 3.0, 4.0]);
    let episode = Episode::new(states, inputs).unwrap();

    for relift in [false, true] {
        let model = Model::new(structure.clone(), weights.as_ref()).unwrap();
        let model = model.with_relift(relift);

        let free = model.predict(&episode, 2, None).unwrap();
        assert_eq!(free.states.as_flat(), [1.0, 2.0, 211.0, 322.0, 641.0]);
        let two_ahead = model.predict(&episode, 2, Some(2)).unwrap();
        assert_eq!(two_ahead.states.as_flat()[2..], [211.0, 322.0, 430.0]);
        let scores = model.horizon_scores(&episode, 2, 3, 1).unwrap();
        assert_eq!(scores[2].rmse(), [641.0]);

        // One row does not fill the delays.
        assert!(model.predict(&episode, 1, None).is_err());
    }
}
