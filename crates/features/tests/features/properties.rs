use liftline_features::faer::{Mat, mat};
use liftline_features::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

/// One of each built-in encoder, on two states.
fn catalogue(centres: &[f64], width: f64) -> Result<Vec<Features>, Error> {
    let centres = Mat::from_fn(2, centres.len() / 2, |j, i| centres[2 * i + j]);
    let (centres, count) = (centres.as_ref(), centres.ncols());
    let grid = Grid::new(vec![
        vec![-2.0, -0.3, width + 0.1],
        vec![-1.0, 0.2, 0.5, 3.0],
    ])?;
    let covariances = vec![mat![[width, 0.3 * width], [0.3 * width, 2.0 * width]]; count];
    let scaling = Scaling::new(&[0.5, -1.0], &[width, 2.0])?;
    let joined = Concat::new([
        Identity::new(2)?.into(),
        Selected::new(2, &[1], Polynomial::new(1, 3)?)?.into(),
    ])?;
    Ok(vec![
        GaussianGrid::new(&[(-2.0, 2.0), (-1.0, 3.0)], &[4, 5], width)?.into(),
        Gaussians::new(centres, &covariances)?.into(),
        Gaussians::new(centres, &covariances)?
            .scaled(&vec![width; count])?
            .into(),
        Gaussians::isotropic(centres, width)?.into(),
        Indicators::new(grid.clone()).into(),
        Indicators::voronoi(centres)?.into(),
        Standardized::new(scaling.clone(), Hats::new(grid))?.into(),
        Polynomial::new(2, 4)?.into(),
        Sinusoids::random(2, 3, width, 1)?.into(),
        ThinPlate::new(centres)?.into(),
        Standardized::new(scaling, joined)?.into(),
    ])
}

fn encoders() -> impl Strategy<Value = Vec<Features>> {
    (vec(-2.0..2.0f64, 10), 0.3..2.0f64)
        .prop_map(|(centres, width)| catalogue(&centres, width).unwrap())
}

fn any_size() -> impl Strategy<Value = f64> {
    prop_oneof![
        -4.0..4.0f64,
        prop::num::f64::NORMAL,
        Just(f64::MAX),
        Just(f64::MIN)
    ]
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        f64::NAN,
        f64::INFINITY,
        0.0,
        1e300,
        -1e300,
        1e-300,
        0.5,
        -1.0,
        2.0,
        1.0,
    ])
}

proptest! {
    #[test]
    fn encodings_stay_on_the_simplex(encoders in encoders(), state in vec(any_size(), 2)) {
        for encoder in encoders.iter().filter(|encoder| encoder.is_distribution()) {
            let features = encoder.encode(&state)?;
            prop_assert!(features.iter().all(|&z| z >= 0.0), "{encoder:?}");
            prop_assert!((features.iter().sum::<f64>() - 1.0).abs() < 1e-13, "{encoder:?}");
        }
    }

    #[test]
    fn jacobians_match_differences(encoders in encoders(), state in vec(-3.0..3.0f64, 2)) {
        for encoder in encoders {
            let size = encoder.feature_dim();
            let (mut features, mut jacobian) = (vec![0.0; size], Mat::full(size, 2, f64::NAN));
            encoder.linearize_into(&state, &mut features, jacobian.as_mut())?;
            prop_assert_eq!(&features, &encoder.encode(&state)?);
            for j in 0..2 {
                let moved = |step: f64| encoder.encode(&[0, 1].map(|k| state[k] + if k == j { step } else { 0.0 }));
                let (above, below) = (moved(1e-7)?, moved(-1e-7)?);
                for i in 0..size {
                    // One side may cross a knot.
                    let slopes = [above[i] - features[i], features[i] - below[i]].map(|rise| rise / 1e-7);
                    prop_assert!(slopes.iter().any(|slope| (slope - jacobian[(i, j)]).abs() < 1e-4), "{encoder:?}");
                }
            }
        }
    }

    #[test]
    fn the_factored_grid_equals_plain_kernels(
        counts in vec(1..7usize, 1..4), width in 0.2..3.0f64, state in vec(-3.0..9.0f64, 3),
    ) {
        let ranges: Vec<_> = counts.iter().map(|&count| (0.0, (count as f64 - 1.0).max(1.0))).collect();
        let fast = GaussianGrid::new(&ranges, &counts, width)?;
        let plain = Gaussians::isotropic(fast.grid().nodes().as_ref(), width)?;
        let state = &state[..counts.len()];
        for (fast, plain) in fast.encode(state)?.iter().zip(plain.encode(state)?) {
            prop_assert!((fast - plain).abs() < 1e-11);
        }
    }

    #[test]
    fn grid_cells_are_voronoi_cells_and_hats_decode_exactly(state in vec(-2.0..2.0f64, 2), scale in 1.0..9.0f64) {
        let grid = Grid::new(vec![vec![-2.0, 0.1, 0.5, 2.0], vec![-2.0, 1.0, 2.0]])?;
        let far = [state[0] * scale, state[1] * scale];
        prop_assert_eq!(Indicators::new(grid.clone()).cell(&far)?, Indicators::voronoi(grid.nodes().as_ref())?.cell(&far)?);
        let hats = Hats::new(grid);
        prop_assert!(hats.decoder().unwrap().reconstruction_error(&hats, &state)?.iter().all(|e| e.abs() < 1e-14));
    }

    #[test]
    fn sparse_and_stored_forms_give_the_same_features(encoders in encoders(), state in vec(-3.0..3.0f64, 2)) {
        for encoder in encoders {
            let (mut entries, mut scattered) = (vec![(0, 9.0)], vec![0.0; encoder.feature_dim()]);
            encoder.encode_sparse_into(&state, &mut entries)?;
            prop_assert!(entries.len() <= encoder.max_nonzeros());
            entries.iter().for_each(|&(i, z)| scattered[i] += z);
            prop_assert_eq!(&scattered, &encoder.encode(&state)?);
            let loaded: Features = serde_json::from_str(&serde_json::to_string(&encoder)?)?;
            prop_assert_eq!(&scattered, &loaded.encode(&state)?);
            prop_assert_eq!(loaded.names(&[]).len(), scattered.len());
            prop_assert_eq!(loaded, encoder);
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        centres in vec(hostile(), 0..6), width in hostile(), state in vec(hostile(), 1..4), count in 0..4usize,
    ) {
        let points = Mat::from_fn(2, centres.len() / 2, |j, i| centres[2 * i + j]);
        prop_assert!(k_means(points.as_ref(), count, 0).map_or(true, |centres| centres.is_all_finite()));
        prop_assert_eq!(Scaling::standardize(points.as_ref()).is_ok(), points.ncols() > 0 && points.is_all_finite());
        let odd = catalogue(&centres, width).unwrap_or_default();
        for encoder in odd.into_iter().chain(catalogue(&[0.0, 1.0, 2.0, 1.0], 1.0)?) {
            let mut features = vec![0.0; encoder.feature_dim()];
            let mut jacobian = Mat::zeros(features.len(), state.len());
            let linearized = encoder.linearize_into(&state, &mut features, jacobian.as_mut());
            prop_assert!(linearized.is_err() || jacobian.is_all_finite() && features.iter().all(|z| z.is_finite()));
            prop_assert!(Decoder::fit(&*encoder, points.as_ref()).map_or(true, |fit| fit.matrix().is_all_finite()));
            prop_assert!(encoder.encode_into(&state, &mut []).is_err());
        }
    }
}
