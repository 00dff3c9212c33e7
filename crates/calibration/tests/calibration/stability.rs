//! The fit with a bound on its eigenvalues.

use approx::assert_abs_diff_eq;
use liftline_calibration::dynamics::{Bounds, Series, Status, Transitions};
use liftline_calibration::features::{
    self, Concat, Encoder, Features, Grid, Hats, Identity, Polynomial,
};
use liftline_calibration::models::{Model, Structure};
use liftline_calibration::{Error, Fit, FitSettings, fit};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::column;

fn stable(radius: f64) -> FitSettings {
    FitSettings::default().with_max_radius(radius)
}

/// Samples of `x⁺ = step(x, u)`, on a grid of `x` from `lowest` to `lowest + 2` and `u` in
/// `[−1, 1]`.
fn scalar_plant(lowest: f64, step: impl Fn(f64, f64) -> f64) -> Transitions {
    let mut states = Vec::new();
    let mut inputs = Vec::new();
    let mut next = Vec::new();
    for i in 0..=20 {
        for j in 0..=10 {
            let x = lowest + 0.1 * f64::from(i);
            let u = 0.2 * f64::from(j) - 1.0;
            states.push(x);
            inputs.push(u);
            next.push(step(x, u));
        }
    }
    Transitions::new(column(&states), column(&inputs), column(&next)).unwrap()
}

/// The state after `input` has been held for 2,000 steps from `start`.
fn rest(model: &Model, start: f64, input: f64) -> f64 {
    let states = model.rollout(&[start], &column(&[input; 2000])).unwrap();
    states[2000][0]
}

/// The features `offset + slope · x`, as a user might write them.
#[derive(Debug)]
struct Lines {
    offsets: [f64; 2],
    slopes: [f64; 2],
    declares_constant: bool,
}

impl Encoder for Lines {
    fn state_dim(&self) -> usize {
        1
    }

    fn feature_dim(&self) -> usize {
        2
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), features::Error> {
        for (j, feature) in features.iter_mut().enumerate() {
            *feature = self.offsets[j] + self.slopes[j] * state[0];
        }
        Ok(())
    }

    fn spans_constant(&self) -> bool {
        self.declares_constant
    }
}

/// Features that span the affine functions on `[−10, 10]`, each with the constant in another guise.
fn affine_encoders() -> Vec<Features> {
    let hats = || Features::from(Hats::new(Grid::new(vec![vec![-10.0, 10.0]]).unwrap()));
    let monomials = || Features::from(Polynomial::new(1, 1).unwrap());
    let identity = Features::from(Identity::new(1).unwrap());
    let undeclared = Lines {
        offsets: [0.0, 1.0],
        slopes: [1.0, 0.0],
        declares_constant: false,
    };
    let mixed = Lines {
        offsets: [3.0, 2.0],
        slopes: [1.0, -5.0],
        declares_constant: true,
    };
    vec![
        monomials(),
        hats(),
        Concat::new([identity, hats()]).unwrap().into(),
        Concat::new([monomials(), hats()]).unwrap().into(),
        undeclared.into(),
        mixed.into(),
    ]
}

#[test]
fn a_bound_that_the_plant_meets_costs_nothing() {
    let samples = scalar_plant(1.0, |x, u| 0.9 * x + 0.2 * u + 0.3);
    for encoder in affine_encoders() {
        for structure in [
            Structure::linear(&encoder, 1),
            Structure::bilinear(&encoder, 1),
        ] {
            let Fit { model, report, .. } =
                fit(&structure.unwrap(), &samples, &stable(0.95)).unwrap();

            assert_eq!(report.status, Status::Converged);
            assert_eq!(report.iterations, 0, "{encoder:?}");
            assert_abs_diff_eq!(rest(&model, 1.0, 0.5), 4.0, epsilon = 1e-8);
        }
    }
}

#[test]
fn a_binding_bound_keeps_the_constant_and_the_mean() {
    // With the slope at its bound, the best line goes through the mean: x⁺ = 2.2 + 0.8 (x − 2) +
    // 0.2 u.
    let samples = scalar_plant(1.0, |x, u| 1.1 * x + 0.2 * u);
    for encoder in affine_encoders() {
        let structure = Structure::linear(&encoder, 1).unwrap();
        let Fit { model, report, .. } = fit(&structure, &samples, &stable(0.8)).unwrap();

        assert_eq!(report.status, Status::Converged, "{encoder:?}");
        assert_abs_diff_eq!(rest(&model, 1.0, 0.5), 3.5, epsilon = 1e-7);
    }
}

#[test]
fn an_unstable_plant_is_not_left_to_ramp() {
    // The gain goes inside the unit circle by a tenth of its excess, and by at most 0.01.
    for (gain, expected) in [(1.05, 0.995), (1.5, 0.99), (1.0001, 0.99999)] {
        let samples = scalar_plant(-1.0, |x, u| gain * x + 0.2 * u);
        let structure = Structure::linear(Identity::new(1).unwrap(), 1).unwrap();
        let model = fit(&structure, &samples, &stable(1.0)).unwrap().model;
        assert_abs_diff_eq!(model.held_input_radius().unwrap(), expected, epsilon = 1e-9);
    }
}

#[test]
fn a_ridge_does_not_wear_the_constant_away() {
    let samples = scalar_plant(-1.0, |x, _| 0.5 * x + 1.0);
    let structure = Structure::linear(Polynomial::new(1, 1).unwrap(), 1).unwrap();
    let model = fit(&structure, &samples, &stable(0.9).with_ridge(1e-3))
        .unwrap()
        .model;
    assert_abs_diff_eq!(rest(&model, 0.0, 0.0), 2.0, epsilon = 1e-2);
}

#[test]
fn a_bilinear_model_meets_the_bound_at_the_end_of_its_inputs() {
    // The gain 0.8 + 0.4 u must fall by 0.3 at u = 1. The least mean square of a change α + β u
    // with α + β = −0.3 has α = β mean u², and mean u² is 0.4 on this grid.
    let samples = scalar_plant(-1.0, |x, u| (0.8 + 0.4 * u) * x);
    let structure = Structure::bilinear(Identity::new(1).unwrap(), 1).unwrap();
    let Fit { model, report, .. } = fit(&structure, &samples, &stable(0.9)).unwrap();

    let gain = |input: f64| model.state_matrix(&[input]).unwrap()[(0, 0)];
    assert_eq!(report.status, Status::Converged);
    assert_abs_diff_eq!(gain(1.0), 0.9, epsilon = 1e-9);
    assert_abs_diff_eq!(gain(0.0), 0.8 - 0.3 * 0.4 / 1.4, epsilon = 1e-9);
}

#[test]
fn a_peak_between_the_ends_of_the_inputs_is_found() {
    // The eigenvalues are ±1.02 √((1.3 + u) (0.7 − u)): largest at u = −0.3, and under 0.99 at u =
    // ±1.
    let points = crate::samples(1, 200, true);
    let step = |(x, u): (&[f64], &[f64])| [1.02 * (1.3 + u[0]) * x[1], 1.02 * (0.7 - u[0]) * x[0]];
    let pairs = points.states().iter().zip(points.inputs().iter());
    let next = Series::from_samples(2, pairs.map(step)).unwrap();
    let samples = Transitions::new(points.states().clone(), points.inputs().clone(), next).unwrap();

    let structure = Structure::bilinear(Identity::new(2).unwrap(), 1).unwrap();
    let model = fit(&structure, &samples, &stable(0.99)).unwrap().model;
    let radius = |k: i32| model.spectrum(&[f64::from(k) / 1000.0]).unwrap().radius();
    let largest = (-950..=950).map(radius).fold(0.0, f64::max);
    assert!(largest <= 0.99 + 1e-9 && largest > 0.9899, "{largest}");
}

#[test]
fn the_worst_corner_of_many_inputs_is_found() {
    // Nine inputs have too many corners for a grid.
    for inputs in [2, 4, 9] {
        // The gain is 0.5 + 0.6 (u₁ − u₂ + u₃ − …) / m, which is 1.1 at one corner.
        let sign = |l: usize| if l.is_multiple_of(2) { 1.0 } else { -1.0 };
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut states = Vec::new();
        let mut held = Series::new(inputs);
        let mut next = Vec::new();
        for _ in 0..500 {
            let x = rng.random_range(-1.0..1.0);
            let u: Vec<f64> = (0..inputs).map(|_| rng.random_range(-1.0..1.0)).collect();
            let sum: f64 = u.iter().enumerate().map(|(l, u)| sign(l) * u).sum();
            states.push(x);
            held.push(&u).unwrap();
            next.push((0.5 + 0.6 * sum / inputs as f64) * x);
        }

        let range = Bounds::enclosing(&held).unwrap();
        let ends = range.ranges().enumerate();
        let corner: Vec<f64> = ends
            .map(|(l, (lower, upper))| if sign(l) > 0.0 { upper } else { lower })
            .collect();
        let samples = Transitions::new(column(&states), held, column(&next)).unwrap();
        let structure = Structure::bilinear(Identity::new(1).unwrap(), inputs).unwrap();
        let model = fit(&structure, &samples, &stable(0.9)).unwrap().model;

        let gain = model.state_matrix(&corner).unwrap()[(0, 0)];
        assert_abs_diff_eq!(gain, 0.9, epsilon = 1e-9);
    }
}

#[test]
fn unscaled_cubic_features_meet_the_bound_or_are_refused() {
    let mut verified = 0;
    for (lowest, unit) in [
        (1.0, 1e-6),
        (1.0, 1e5),
        (30.0, 1.0),
        (300.0, 1.0),
        (3000.0, 1e2),
    ] {
        let plain = scalar_plant(lowest, |x, u| {
            let offset = x - lowest - 1.0;
            x + 0.05 * offset - 0.02 * offset.powi(3) + 0.1 * u
        });
        let samples = crate::units::rescaled(&plain, &[unit], 1.0);
        let structure = Structure::linear(Polynomial::new(1, 3).unwrap(), 1).unwrap();

        match fit(&structure, &samples, &stable(0.95)) {
            Ok(Fit { model, .. }) => {
                let radius = model.held_input_radius().unwrap();
                assert!(radius <= 0.95 * (1.0 + 1e-9) && radius > 0.9, "{radius}");
                let centre = (lowest + 1.0) * unit;
                assert_abs_diff_eq!(rest(&model, centre, 0.0), centre, epsilon = unit);
                verified += 1;
            }
            Err(error) => assert!(matches!(error, Error::StabilityNotVerified { .. })),
        }
    }
    assert!(verified >= 4, "{verified}");
}
