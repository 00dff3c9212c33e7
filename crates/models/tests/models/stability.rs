//! The radius under held inputs, and the time scales of modes that persist.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::Bounds;
use liftline_models::faer::{Mat, mat};
use liftline_models::features::{Grid, Hats, Identity, Polynomial, Scaling};
use liftline_models::{Error, Metadata, Model, Structure};

fn with_input_range(structure: Structure, weights: &Mat<f64>, range: &[(f64, f64)]) -> Model {
    let mut metadata = Metadata::default();
    metadata.input_range = Some(Bounds::new(range).unwrap());
    let model = Model::new(structure, weights.as_ref()).unwrap();
    model.with_metadata(metadata).unwrap()
}

/// An autonomous model on the features `[1, x]`.
fn affine(weights: &Mat<f64>) -> Model {
    let structure = Structure::koopman(Polynomial::new(1, 1).unwrap()).unwrap();
    Model::new(structure, weights.as_ref()).unwrap()
}

fn hats() -> Hats {
    Hats::new(Grid::new(vec![vec![0.0, 1.0]]).unwrap())
}

#[test]
fn a_bilinear_model_is_judged_at_the_ends_of_its_input_range() {
    // x⁺ = (0.5 + 0.2 v) x + v, where v is the scaled input, within [−1, 3].
    let weights = mat![[1.0, 0.0, 0.0, 0.0, 0.0], [0.0, 0.5, 0.0, 0.2, 1.0]];
    for (centre, scale) in [(0.0, 1.0), (101_325.0, 1e3), (0.0, 1e-9)] {
        let structure = Structure::bilinear(Polynomial::new(1, 1).unwrap(), 1)
            .unwrap()
            .with_input_scaling(Scaling::new(&[centre], &[scale]).unwrap())
            .unwrap();
        let model = with_input_range(
            structure,
            &weights,
            &[(centre - scale, centre + 3.0 * scale)],
        );
        assert_abs_diff_eq!(model.held_input_radius().unwrap(), 1.1, epsilon = 1e-12);
    }
}

#[test]
fn a_peak_inside_the_range_is_found() {
    // A(u) = [0, 1 + u; 1 − u, 0] has the radius √(1 − u²), which is zero at u = −1.
    let weights = mat![[0.0, 1.0, 0.0, 1.0, 0.0], [1.0, 0.0, -1.0, 0.0, 0.0]];
    let structure = Structure::bilinear(Identity::new(2).unwrap(), 1).unwrap();
    let model = with_input_range(structure, &weights, &[(-1.0, 0.6)]);
    assert_abs_diff_eq!(model.held_input_radius().unwrap(), 1.0, epsilon = 1e-12);
}

#[test]
fn mixed_corners_count_and_many_inputs_stay_cheap() {
    // x⁺ = (0.5 + 0.01 Σ ± uₗ) x
    for (inputs, falling) in [(2, 1), (9, 4), (70, 0)] {
        let weights = Mat::from_fn(1, 1 + 2 * inputs, |_, j| match j {
            0 => 0.5,
            j if j <= falling => -0.01,
            j if j <= inputs => 0.01,
            _ => 0.0,
        });
        let structure = Structure::bilinear(Identity::new(1).unwrap(), inputs).unwrap();
        let model = with_input_range(structure, &weights, &vec![(-1.0, 1.0); inputs]);
        let expected = 0.5 + 0.01 * inputs as f64;
        assert_abs_diff_eq!(
            model.held_input_radius().unwrap(),
            expected,
            epsilon = 1e-12
        );
    }
}

#[test]
fn only_the_mode_of_the_constant_is_left_out() {
    let lag = affine(&mat![[1.0 + 1e-10, 0.0], [2.0, 0.9]]);
    assert_eq!(lag.held_input_radius(), Ok(0.9));

    let integrator = affine(&mat![[1.0, 0.0], [2.0, 1.0]]);
    assert_eq!(integrator.held_input_radius(), Ok(1.0));

    let growing_constant = affine(&mat![[1.01, 0.0], [2.0, 0.9]]);
    assert_eq!(growing_constant.held_input_radius(), Ok(1.01));

    let structure = Structure::linear(Identity::new(1).unwrap(), 1).unwrap();
    let without_constant = Model::new(structure, mat![[1.0, 1.0]].as_ref()).unwrap();
    assert_eq!(without_constant.held_input_radius(), Ok(1.0));
}

#[test]
fn a_distribution_spans_the_constant() {
    // The second eigenvalue of a two-state chain is its trace less 1: here 0.6 and 0.8.
    let weights = mat![[0.9, 0.3, 0.9, 0.1], [0.1, 0.7, 0.1, 0.9]];
    let structure = Structure::controlled_markov(hats(), hats()).unwrap();
    let model = with_input_range(structure.clone(), &weights, &[(0.0, 0.5)]);
    assert_abs_diff_eq!(model.held_input_radius().unwrap(), 0.7, epsilon = 1e-12);

    let without_range = Model::new(structure, weights.as_ref()).unwrap();
    assert_eq!(without_range.held_input_radius(), Err(Error::NoInputRange));
}

#[test]
fn a_modulus_of_one_to_rounding_persists_for_ever() {
    let time_scales = |weights: Mat<f64>| affine(&weights).spectrum(&[]).unwrap().time_scales();
    for error in [1e-7, 1e-11, -1e-11, -1e-7] {
        let found = time_scales(mat![[1.0 + error, 0.0], [2.0, 0.5]]);
        assert_eq!(found, [f64::INFINITY, -1.0 / 0.5f64.ln()]);
    }

    let alternating = time_scales(mat![[1.0, 0.0], [2.0, -1.0 - 1e-10]]);
    assert_eq!(alternating, [f64::INFINITY; 2]);

    let slow = time_scales(mat![[1.0, 0.0], [0.0, 1.0 - 1e-7]]);
    assert_abs_diff_eq!(slow[1], 1e7, epsilon = 1.0);
}
