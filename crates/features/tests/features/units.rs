//! A change of scale or of offset changes no answer.

use approx::assert_abs_diff_eq;
use liftline_features::faer::{Mat, MatRef, mat};
use liftline_features::*;

/// Offsets and scales: a value `v` reads `offset + scale · v`.
const UNITS: [(f64, f64); 6] = [
    (0.0, 1.0),
    (0.0, 1e-12),
    (0.0, 1e12),
    (101_325.0, 1.0),
    (1e10, 1.0),
    (-1e-3, 1e-9),
];

/// Readings of `count` values spread evenly over `[−1, 1]`.
fn readings(count: usize, offset: f64, scale: f64) -> Mat<f64> {
    Mat::from_fn(1, count, |_, k| {
        offset + scale * (2.0 * k as f64 / (count - 1) as f64 - 1.0)
    })
}

#[test]
fn a_default_jacobian_follows_the_scale_of_the_state() {
    #[derive(Debug)]
    struct Sine {
        offset: f64,
        scale: f64,
    }

    impl Encoder for Sine {
        fn state_dim(&self) -> usize {
            1
        }

        fn feature_dim(&self) -> usize {
            1
        }

        fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
            features[0] = 1.0 + ((state[0] - self.offset) / self.scale).sin();
            Ok(())
        }
    }

    for (offset, scale) in UNITS {
        for value in [0.0, 0.5f64] {
            let mut jacobian = Mat::zeros(1, 1);
            let state = [offset + scale * value];
            Sine { offset, scale }
                .linearize_into(&state, &mut [0.0], jacobian.as_mut())
                .unwrap();
            assert_abs_diff_eq!(jacobian[(0, 0)] * scale, value.cos(), epsilon = 1e-6);
        }
    }
}

#[test]
fn a_fitted_decoder_recovers_a_state_that_is_among_the_features() {
    for (offset, scale) in UNITS {
        // The constant and the repeated state are both redundant.
        let parts = [
            Polynomial::new(1, 1).unwrap().into(),
            Identity::new(1).unwrap().into(),
        ];
        let encoder = Concat::new(parts).unwrap();
        let decoder = Decoder::fit(&encoder, readings(3_000, offset, scale).as_ref()).unwrap();

        let error = decoder
            .reconstruction_error(&encoder, &[offset + 0.7 * scale])
            .unwrap();
        assert_abs_diff_eq!(error[0] / scale, 0.0, epsilon = 1e-5);
    }
}

#[test]
fn a_fitted_decoder_gives_no_weight_to_rounding() {
    let points = Mat::from_fn(1, 100, |_, k| 0.3 + f64::EPSILON * (k % 2) as f64);
    let decoder = Decoder::fit(&Polynomial::new(1, 2).unwrap(), points.as_ref()).unwrap();
    assert_eq!(decoder.matrix().norm_max(), 0.0);
    assert_abs_diff_eq!(decoder.offset()[0], 0.3, epsilon = 1e-15);
}

#[test]
fn standardising_finds_a_small_spread_on_a_large_offset() {
    for (offset, scale) in UNITS.into_iter().chain([(1e12, 1.0)]) {
        let scaling = Scaling::standardize(readings(200_001, offset, scale).as_ref()).unwrap();
        assert_abs_diff_eq!((scaling.centre()[0] - offset) / scale, 0.0, epsilon = 1e-3);
        assert_abs_diff_eq!(
            scaling.scale()[0] / scale,
            3f64.sqrt().recip(),
            epsilon = 1e-3
        );
    }
}

#[test]
fn k_means_finds_the_same_centres() {
    let values = Mat::from_fn(1, 500, |_, k| (k as f64).sin());
    let expected = k_means(values.as_ref(), 5, 3).unwrap();
    for (offset, scale) in UNITS {
        let points = Mat::from_fn(1, 500, |_, k| offset + scale * values[(0, k)]);
        let centres = k_means(points.as_ref(), 5, 3).unwrap();
        for i in 0..5 {
            let value = (centres[(0, i)] - offset) / scale;
            assert_abs_diff_eq!(value, expected[(0, i)], epsilon = 1e-4);
        }
    }
}

#[test]
fn kernels_and_the_check_of_their_covariance_are_the_same() {
    let encode = |covariance: MatRef<'_, f64>, unit: f64| {
        let units = [1.0, unit];
        let covariance = Mat::from_fn(2, 2, |i, j| covariance[(i, j)] * units[i] * units[j]);
        let centres = mat![[0.0, 1.0], [0.0, unit]];
        Gaussians::new(centres.as_ref(), &[covariance.clone(), covariance])?.encode(&[0.2, unit])
    };
    let symmetric = mat![[1.0, 0.5], [0.5, 2.0]];
    let lopsided = mat![[1.0, 0.5], [0.0, 2.0]];

    let expected = encode(symmetric.as_ref(), 1.0).unwrap();
    for unit in [1e-12, 1.0, 1e12] {
        let found = encode(symmetric.as_ref(), unit).unwrap();
        assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-14);
        let refused = encode(lopsided.as_ref(), unit);
        assert_eq!(refused, Err(Error::NotPositiveDefinite { index: 0 }));
    }
}
