use approx::assert_abs_diff_eq;
use liftline_features::faer::{Mat, mat};
use liftline_features::*;

#[test]
fn a_full_covariance_follows_its_formula() {
    let covariances = [mat![[2.0, 1.0], [1.0, 1.0]], mat![[1.0, 0.0], [0.0, 4.0]]];
    let kernels = Gaussians::new(mat![[0.0, 1.0], [0.0, 0.0]].as_ref(), &covariances).unwrap();

    // The first inverse is [[1, -1], [-1, 2]], so the squared distances of (1, 2) are 5 and 1.
    let a = (-2.5f64).exp();
    let b = (-0.5f64).exp();
    let normalised = kernels.encode(&[1.0, 2.0]).unwrap();
    assert_abs_diff_eq!(normalised[..], [a / (a + b), b / (a + b)], epsilon = 1e-15);

    let kernels = kernels.scaled(&[2.0, 0.5]).unwrap();
    let scaled = kernels.encode(&[1.0, 2.0]).unwrap();
    assert_abs_diff_eq!(scaled[..], [a / 2.0, b / 0.5], epsilon = 1e-15);
    assert!(!kernels.is_distribution());

    let indefinite = Gaussians::new(mat![[0.0], [0.0]].as_ref(), &[mat![[1.0, 2.0], [2.0, 1.0]]]);
    assert_eq!(
        indefinite.unwrap_err(),
        Error::NotPositiveDefinite { index: 0 }
    );
}

#[test]
fn a_far_state_belongs_to_the_nearest_kernel() {
    let grid = GaussianGrid::new(&[(-1.0, 1.0)], &[3], 0.85).unwrap();
    let centres = grid.grid().nodes();
    let free = Gaussians::isotropic(centres.as_ref(), 0.85).unwrap();
    let cells = Indicators::voronoi(centres.as_ref()).unwrap();
    for encoder in [&grid as &dyn Encoder, &free, &cells] {
        for far in [1e4, 1e20, f64::MAX] {
            assert_eq!(encoder.encode(&[far]).unwrap(), [0.0, 0.0, 1.0]);
            assert_eq!(encoder.encode(&[-far]).unwrap(), [1.0, 0.0, 0.0]);
        }
    }
}

#[test]
fn monomials_have_their_values_and_names() {
    let polynomial = Polynomial::new(2, 3).unwrap();
    assert_eq!(
        polynomial.encode(&[2.0, 3.0]).unwrap(),
        [1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 8.0, 12.0, 18.0, 27.0]
    );
    assert_eq!(
        polynomial.names(&["p".into()])[..8],
        ["1", "p", "x2", "p^2", "p*x2", "x2^2", "p^3", "p^2*x2"]
    );
}

#[test]
fn liftings_that_would_exhaust_memory_are_refused() {
    fn requested<T>(result: Result<T, Error>) -> Option<usize> {
        match result {
            Err(Error::TooLarge { requested, .. }) => Some(requested),
            _ => None,
        }
    }

    assert_eq!(requested(Polynomial::new(30, 10)), Some(847_660_528));
    assert_eq!(requested(Polynomial::new(4000, 60)), Some(usize::MAX));
    assert!(requested(GaussianGrid::new(&[(0.0, 1.0); 12], &[9; 12], 1.0)).is_some());
    assert!(requested(Sinusoids::random(3, usize::MAX, 1.0, 0)).is_some());
    assert!(requested(Delays::new(usize::MAX).embedded_dim(2, 1)).is_some());
}

#[test]
fn sinusoids_and_splines_follow_their_formulas() {
    let harmonics = Sinusoids::harmonics(&[4.0], 2).unwrap();
    let features = harmonics.encode(&[1.0]).unwrap();
    assert_abs_diff_eq!(features[..], [1.0, 0.0, 0.0, -1.0], epsilon = 1e-15);

    // Two states one length scale apart.
    let random = Sinusoids::random(2, 20_000, 2.0, 7).unwrap();
    let a = random.encode(&[0.0, 1.0]).unwrap();
    let b = random.encode(&[2.0, 1.0]).unwrap();
    let kernel = a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / 20_000.0;
    assert_abs_diff_eq!(kernel, (-0.5f64).exp(), epsilon = 0.01);

    let splines = ThinPlate::new(mat![[0.0, 3.0], [0.0, 4.0]].as_ref()).unwrap();
    let features = splines.encode(&[3.0, 4.0]).unwrap();
    assert_abs_diff_eq!(features[..], [25.0 * 5f64.ln(), 0.0], epsilon = 1e-13);
}

#[test]
fn k_means_finds_separate_clusters() {
    let points = Mat::from_fn(1, 90, |_, k| 100.0 * (k % 3) as f64 + (k / 3) as f64 * 0.1);
    let centres = k_means(points.as_ref(), 3, 1).unwrap();
    let mut centres: Vec<f64> = centres.row(0).iter().copied().collect();
    centres.sort_by(f64::total_cmp);
    assert_abs_diff_eq!(centres[..], [1.45, 101.45, 201.45], epsilon = 1e-10);

    let of_two_distinct = k_means(mat![[1.0, 2.0, 1.0]].as_ref(), 5, 1).unwrap();
    assert_eq!(of_two_distinct.ncols(), 2);
}

#[test]
fn a_fitted_decoder_is_exact_where_it_can_be_and_beats_the_expectation() {
    let points = Mat::from_fn(1, 3_000, |_, k| 1e3 + k as f64 / 1_500.0);
    let fit = |encoder: &dyn Encoder| Decoder::fit(encoder, points.as_ref()).unwrap();

    let hats = Hats::new(Grid::even(&[(1e3, 1e3 + 2.0)], &[4]).unwrap());
    let error = fit(&hats).reconstruction_error(&hats, &[1000.77]).unwrap();
    assert_abs_diff_eq!(error[0], 0.0, epsilon = 1e-9);

    let kernels = GaussianGrid::new(&[(1e3, 1e3 + 2.0)], &[9], 0.85).unwrap();
    let at_edge =
        |decoder: Decoder| decoder.reconstruction_error(&kernels, &[1e3]).unwrap()[0].abs();
    assert!(at_edge(fit(&kernels)) < 0.2 * at_edge(kernels.decoder().unwrap()));
}

#[test]
fn standardising_copes_with_constant_huge_and_tiny_columns() {
    let points = mat![
        [1.0, 3.0],
        [5.0, 5.0],
        [0.0, 0.0],
        [1e300, -1e300],
        [1e-300, -1e-300]
    ];
    let scaling = Scaling::standardize(points.as_ref()).unwrap();
    let mut scaled = [0.0; 5];
    scaling
        .apply_into(&[3.0, 5.0, 0.0, 1e300, 1e-300], &mut scaled)
        .unwrap();
    assert_abs_diff_eq!(scaled[..], [1.0, 0.0, 0.0, 1.0, 1.0], epsilon = 1e-14);
}

#[test]
fn delays_shift_and_name_their_history() {
    let delays = Delays::new(1).with_feedthrough(true);
    let mut embedded = delays.at_rest(&[1.0], &[10.0]).unwrap();
    delays.shift(&mut embedded, &[20.0], &[2.0]).unwrap();
    assert_eq!(embedded, [2.0, 1.0, 20.0, 10.0]);

    let names = |delays: Delays| delays.names(&["y".into()], &["u".into()]).unwrap();
    assert_eq!(names(delays), ["y", "y[-1]", "u", "u[-1]"]);
    assert_eq!(names(Delays::new(0).with_inputs(1)), ["y", "u[-1]"]);
}

#[test]
fn an_encoder_of_ones_own_gets_a_jacobian_but_is_not_saved() {
    #[derive(Debug)]
    struct Exponential;
    impl Encoder for Exponential {
        fn state_dim(&self) -> usize {
            1
        }
        fn feature_dim(&self) -> usize {
            1
        }
        fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
            features[0] = state[0].exp();
            Ok(())
        }
    }

    let joined = Features::from(
        Concat::new([Identity::new(1).unwrap().into(), Exponential.into()]).unwrap(),
    );
    let mut jacobian = Mat::zeros(2, 1);
    joined
        .linearize_into(&[1.0], &mut [0.0; 2], jacobian.as_mut())
        .unwrap();
    assert_abs_diff_eq!(jacobian[(1, 0)], std::f64::consts::E, epsilon = 1e-9);

    let refusal = serde_json::to_string(&joined).unwrap_err();
    assert!(refusal.to_string().contains("built-in"));
}
