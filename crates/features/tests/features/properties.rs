use liftline_features::faer::{Mat, mat};
use liftline_features::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

type Outcome = Result<(), TestCaseError>;

/// One of each built-in encoder, on two states.
fn catalogue(centres: &[f64], width: f64) -> Result<Vec<Features>, Error> {
    let centres = Mat::from_fn(2, centres.len() / 2, |j, i| centres[2 * i + j]);
    let centres = centres.as_ref();
    let count = centres.ncols();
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
        Tanh::random(2, 3, width, 1)?.into(),
        Projected::new(centres.subcols(0, 1), Polynomial::new(1, 2)?)?.into(),
        Projected::new(centres, Sinusoids::random(count, 2, 4.0, 1)?)?.into(),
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

fn check_jacobian(encoder: &Features, state: &[f64]) -> Outcome {
    const STEP: f64 = 1e-7;
    let size = encoder.feature_dim();
    let mut features = vec![0.0; size];
    let mut jacobian = Mat::full(size, 2, f64::NAN);
    encoder.linearize_into(state, &mut features, jacobian.as_mut())?;
    prop_assert_eq!(&features, &encoder.encode(state)?);

    for j in 0..2 {
        let moved = |step: f64| {
            let mut state = state.to_vec();
            state[j] += step;
            encoder.encode(&state)
        };
        let above = moved(STEP)?;
        let below = moved(-STEP)?;

        // One side may cross a knot.
        for i in 0..size {
            let matches = |rise: f64| (rise / STEP - jacobian[(i, j)]).abs() < 1e-4;
            let either = matches(above[i] - features[i]) || matches(features[i] - below[i]);
            prop_assert!(either, "{encoder:?}");
        }
    }
    Ok(())
}

fn check_factored_grid(counts: &[usize], width: f64, state: &[f64]) -> Outcome {
    // A spacing of 1 makes the width a standard deviation.
    let range = |&count: &usize| (0.0, (count as f64 - 1.0).max(1.0));
    let ranges: Vec<_> = counts.iter().map(range).collect();
    let factored = GaussianGrid::new(&ranges, counts, width)?;
    let plain = Gaussians::isotropic(factored.grid().nodes().as_ref(), width)?;

    for (factored, plain) in factored.encode(state)?.iter().zip(plain.encode(state)?) {
        prop_assert!((factored - plain).abs() < 1e-11);
    }
    Ok(())
}

fn check_cells_and_hats(state: &[f64], scale: f64) -> Outcome {
    let grid = Grid::new(vec![vec![-2.0, 0.1, 0.5, 2.0], vec![-2.0, 1.0, 2.0]])?;

    let far = [state[0] * scale, state[1] * scale];
    let boxes = Indicators::new(grid.clone());
    let voronoi = Indicators::voronoi(grid.nodes().as_ref())?;
    prop_assert_eq!(boxes.cell(&far)?, voronoi.cell(&far)?);

    let hats = Hats::new(grid);
    let errors = hats.decoder().unwrap().reconstruction_error(&hats, state)?;
    prop_assert!(errors.iter().all(|error| error.abs() < 1e-14));
    Ok(())
}

fn check_sparse_and_stored(encoder: &Features, state: &[f64]) -> Outcome {
    let features = encoder.encode(state)?;

    // The stale entry must go.
    let mut entries = vec![(0, 9.0)];
    encoder.encode_sparse_into(state, &mut entries)?;
    prop_assert!(entries.len() <= encoder.max_nonzeros());
    let mut scattered = vec![0.0; features.len()];
    for (i, z) in entries {
        scattered[i] += z;
    }
    prop_assert_eq!(&scattered, &features);

    let loaded: Features = serde_json::from_str(&serde_json::to_string(encoder)?)?;
    prop_assert_eq!(&loaded.encode(state)?, &features);
    prop_assert_eq!(loaded.names(&[]).len(), features.len());
    prop_assert_eq!(&loaded, encoder);
    Ok(())
}

fn check_finite_or_refused(centres: &[f64], width: f64, state: &[f64], count: usize) -> Outcome {
    let points = Mat::from_fn(2, centres.len() / 2, |j, i| centres[2 * i + j]);
    if let Ok(centres) = k_means(points.as_ref(), count, 0) {
        prop_assert!(centres.is_all_finite());
    }
    let usable = points.ncols() > 0 && points.is_all_finite();
    prop_assert_eq!(Scaling::standardize(points.as_ref()).is_ok(), usable);

    let mut encoders = catalogue(centres, width).unwrap_or_default();
    encoders.extend(catalogue(&[0.0, 1.0, 2.0, 1.0], 1.0)?);
    for encoder in encoders {
        let mut features = vec![0.0; encoder.feature_dim()];
        let mut jacobian = Mat::zeros(features.len(), state.len());
        let linearized = encoder.linearize_into(state, &mut features, jacobian.as_mut());
        if linearized.is_ok() {
            prop_assert!(jacobian.is_all_finite() && features.iter().all(|z| z.is_finite()));
        }
        if let Ok(decoder) = Decoder::fit(&*encoder, points.as_ref()) {
            prop_assert!(decoder.matrix().is_all_finite());
        }
        prop_assert!(encoder.encode_into(state, &mut []).is_err());
    }
    Ok(())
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
            check_jacobian(&encoder, &state)?;
        }
    }

    #[test]
    fn the_factored_grid_equals_plain_kernels(
        counts in vec(1..7usize, 1..4),
        width in 0.2..3.0f64,
        state in vec(-3.0..9.0f64, 3),
    ) {
        check_factored_grid(&counts, width, &state[..counts.len()])?;
    }

    #[test]
    fn grid_cells_are_voronoi_cells_and_hats_decode_exactly(
        state in vec(-2.0..2.0f64, 2),
        scale in 1.0..9.0f64,
    ) {
        check_cells_and_hats(&state, scale)?;
    }

    #[test]
    fn sparse_and_stored_forms_give_the_same_features(
        encoders in encoders(),
        state in vec(-3.0..3.0f64, 2),
    ) {
        for encoder in encoders {
            check_sparse_and_stored(&encoder, &state)?;
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        centres in vec(hostile(), 0..6),
        width in hostile(),
        state in vec(hostile(), 1..4),
        count in 0..4usize,
    ) {
        check_finite_or_refused(&centres, width, &state, count)?;
    }
}
