//! The eigensolver against closed forms, and against residuals in the matrix's own coordinates.

use std::f64::consts::{PI, TAU};

use liftline_models::eigen::{eigenpairs, eigentriples, eigenvalues, spectral_radius};
use liftline_models::faer::{Mat, MatRef, c64, mat};
use liftline_models::features::{Grid, Identity, Indicators};
use liftline_models::{Error, Model, Structure};

/// The successor of each cell in a chain on which faer's default iteration never ends.
const ENDLESS: [usize; 100] = [
    52, 79, 99, 96, 17, 55, 92, 53, 10, 13, 39, 41, 91, 30, 83, 73, 9, 90, 87, 75, 5, 28, 25, 35,
    47, 37, 28, 85, 62, 44, 12, 15, 14, 78, 81, 83, 81, 38, 96, 28, 94, 93, 14, 31, 52, 86, 9, 13,
    6, 13, 62, 15, 19, 55, 5, 27, 16, 37, 73, 81, 92, 33, 12, 53, 42, 20, 84, 19, 55, 21, 33, 33,
    70, 68, 94, 20, 57, 38, 55, 85, 62, 78, 37, 32, 21, 49, 3, 20, 39, 36, 96, 58, 52, 72, 82, 36,
    0, 61, 73, 30,
];

fn deterministic_chain(next: &[usize]) -> Mat<f64> {
    Mat::from_fn(next.len(), next.len(), |i, j| f64::from(next[j] == i))
}

/// A cycle of length `L` gives the `L`th roots of unity, and every other cell gives a zero.
fn deterministic_spectrum(next: &[usize]) -> Vec<c64> {
    let eigenvalue = |cell: usize| {
        let mut orbit = vec![cell];
        while orbit.len() <= next.len() {
            let successor = next[orbit[orbit.len() - 1]];
            if successor == cell {
                let rank = orbit.iter().filter(|&&other| other < cell).count();
                return c64::cis(TAU * rank as f64 / orbit.len() as f64);
            }
            orbit.push(successor);
        }
        c64::from(0.0)
    };
    (0..next.len()).map(eigenvalue).collect()
}

/// Requires the same values with the same multiplicities, in any order.
#[track_caller]
fn assert_same_values(found: &[c64], expected: &[c64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let mut unmatched = found.to_vec();
    for value in expected {
        let near = |other: &c64| (other - value).norm() <= tolerance;
        let Some(position) = unmatched.iter().position(near) else {
            panic!("{value} is not among {unmatched:?}");
        };
        unmatched.swap_remove(position);
    }
}

#[track_caller]
fn assert_eigenvectors(matrix: MatRef<'_, f64>, values: &[c64], vectors: &Mat<c64>) {
    let size = values.len();
    let images = Mat::from_fn(size, size, |i, j| c64::from(matrix[(i, j)])) * vectors;
    for (k, value) in values.iter().enumerate() {
        let miss = |i: usize| (images[(i, k)] - value * vectors[(i, k)]).norm_sqr();
        let residual = (0..size).map(miss).sum::<f64>().sqrt();
        assert!(residual < 1e-9, "{value} has the residual {residual}");
        assert!((vectors.col(k).norm_l2() - 1.0).abs() < 1e-12);
    }
}

/// Requires the spectrum `expected` from both routes, and true eigenvectors on both sides.
#[track_caller]
fn assert_solves(matrix: &Mat<f64>, expected: &[c64], tolerance: f64) {
    assert_same_values(&eigenvalues(matrix.as_ref()).unwrap(), expected, tolerance);

    let triples = eigentriples(matrix.as_ref()).unwrap();
    assert_same_values(&triples.values, expected, tolerance);
    assert!(triples.values.is_sorted_by(|a, b| a.norm() >= b.norm()));
    assert_eigenvectors(matrix.as_ref(), &triples.values, &triples.right);
    assert_eigenvectors(matrix.transpose(), &triples.values, &triples.left);
}

/// The same map with coordinate `i` multiplied by `units[i]`.
fn in_units(matrix: &Mat<f64>, units: &[f64]) -> Mat<f64> {
    let size = matrix.nrows();
    Mat::from_fn(size, size, |i, j| matrix[(i, j)] * (units[i] / units[j]))
}

#[test]
fn a_deterministic_chain_has_roots_of_unity_and_zeros() {
    let matrix = deterministic_chain(&ENDLESS);
    let expected = deterministic_spectrum(&ENDLESS);
    assert_solves(&matrix, &expected, 1e-12);

    let knots = (0..100).map(f64::from).collect();
    let cells = Indicators::new(Grid::new(vec![knots]).unwrap());
    let model = Model::new(Structure::markov(cells).unwrap(), matrix.as_ref()).unwrap();
    let spectrum = model.spectrum(&[]).unwrap();
    assert_same_values(spectrum.eigenvalues(), &expected, 1e-12);

    // ψ(x⁺) = λ ψ(x)
    for (cell, &next) in ENDLESS.iter().enumerate() {
        let before = spectrum.eigenfunctions(&[cell as f64]).unwrap();
        let after = spectrum.eigenfunctions(&[next as f64]).unwrap();
        for (k, value) in spectrum.eigenvalues().iter().enumerate() {
            assert!((after[k] - value * before[k]).norm() < 1e-12);
        }
    }
}

#[test]
fn a_cycle_has_the_roots_of_unity() {
    for length in [1, 2, 3, 4, 16, 75, 128, 401] {
        let next: Vec<usize> = (0..length).map(|cell| (cell + 1) % length).collect();
        let expected = deterministic_spectrum(&next);
        assert_solves(&deterministic_chain(&next), &expected, 1e-11);
    }
}

#[test]
fn a_large_spectrum_is_exactly_symmetric() {
    // A tridiagonal Toeplitz matrix has the eigenvalues a + 2 √(b c) cos(k π / (n + 1)).
    let size = 401;
    let matrix = Mat::from_fn(size, size, |i, j| match i as isize - j as isize {
        0 => 0.3,
        1 => 0.4,
        -1 => -0.4,
        _ => 0.0,
    });
    let wave = |k: usize| c64::new(0.3, 0.8 * (k as f64 * PI / (size + 1) as f64).cos());
    let expected: Vec<c64> = (1..=size).map(wave).collect();

    let found = eigenvalues(matrix.as_ref()).unwrap();
    assert_same_values(&found, &expected, 1e-11);
    let mirrored: Vec<c64> = found.iter().map(|value| value.conj()).collect();
    assert_same_values(&found, &mirrored, 0.0);
}

#[test]
fn large_chains_have_true_eigenpairs() {
    let size = 420;
    let next: Vec<usize> = (0..size).map(|cell| (cell * cell + 7) % size).collect();
    assert_solves(
        &deterministic_chain(&next),
        &deterministic_spectrum(&next),
        1e-11,
    );

    // A contraction blurred by a Gaussian kernel, whose small eigenvalues are ill-conditioned.
    let kernel = Mat::from_fn(size, size, |i, j| {
        (-(i as f64 - 0.8 * j as f64 - 30.0).powi(2) / 18.0).exp()
    });
    let sums: Vec<f64> = kernel.col_iter().map(|column| column.sum()).collect();
    let chain = Mat::from_fn(size, size, |i, j| kernel[(i, j)] / sums[j]);
    let pairs = eigenpairs(chain.transpose()).unwrap();
    assert_eigenvectors(chain.transpose(), &pairs.values, &pairs.right);
    assert_same_values(&pairs.values[..3], &[1.0, 0.8, 0.64].map(c64::from), 1e-8);
}

#[test]
fn a_jordan_block_has_its_exact_eigenvalue_and_no_modes() {
    for size in [2, 5, 120] {
        for value in [0.0, 0.7] {
            let entry = |i, j| value * f64::from(i == j) + f64::from(i == j + 1);
            let block = Mat::from_fn(size, size, entry);
            assert_solves(&block, &vec![c64::from(value); size], 0.0);

            let structure = Structure::koopman(Identity::new(size).unwrap()).unwrap();
            let model = Model::new(structure, block.as_ref()).unwrap();
            let modes = model.spectrum(&[]).unwrap().modes();
            assert_eq!(modes, Err(Error::Decomposition { what: "the modes" }));
        }
    }
}

#[test]
fn a_dense_defective_matrix_is_solved_to_the_root_of_rounding() {
    let nilpotent = mat![[5.0, -3.0, 2.0], [15.0, -9.0, 6.0], [10.0, -6.0, 4.0]];
    assert_solves(&nilpotent, &[c64::from(0.0); 3], 1e-6);

    // The companion matrix of (λ − 1)³.
    let companion = mat![[3.0, -3.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];
    assert_solves(&companion, &[c64::from(1.0); 3], 1e-4);
}

#[test]
fn eigenvalues_survive_eigenvectors_that_overflow() {
    let size = 200;
    let stay = |j: usize| 0.5 + 1e-6 * j as f64;
    let matrix = Mat::from_fn(size, size, |i, j| {
        stay(j) * f64::from(i == j) + 0.5 * f64::from(i == j + 1)
    });
    let structure = Structure::koopman(Identity::new(size).unwrap()).unwrap();
    let model = Model::new(structure, matrix.as_ref()).unwrap();

    let spectrum = model.spectrum(&[]).unwrap();
    assert_eq!(spectrum.radius(), stay(size - 1));
    let eigenfunctions = spectrum.eigenfunctions(&vec![1.0; size]);
    assert!(matches!(eigenfunctions, Err(Error::Decomposition { .. })));
}

#[test]
fn empty_zero_extreme_and_invalid_matrices() {
    assert_solves(&Mat::zeros(0, 0), &[], 0.0);
    assert_solves(&Mat::zeros(3, 3), &[c64::from(0.0); 3], 0.0);
    for size in [1e-300, 1e300] {
        let rotation = mat![[0.6 * size, -0.8 * size], [0.8 * size, 0.6 * size]];
        assert!((spectral_radius(rotation.as_ref()).unwrap() / size - 1.0).abs() < 1e-14);
    }

    let overflowing = eigenvalues(Mat::full(2, 2, f64::MAX).as_ref());
    assert!(matches!(overflowing, Err(Error::Decomposition { .. })));
    for invalid in [Mat::zeros(2, 3), mat![[f64::NAN]]] {
        assert!(matches!(
            eigenvalues(invalid.as_ref()),
            Err(Error::Dynamics(_))
        ));
        assert!(matches!(
            eigenpairs(invalid.as_ref()),
            Err(Error::Dynamics(_))
        ));
    }
}

#[test]
fn modes_and_local_radius_do_not_depend_on_the_units() {
    let coupled = mat![[0.5, 0.2, 0.1], [-0.3, 0.6, 0.2], [0.1, -0.1, 0.8]];
    let cascade = mat![[0.5, 0.2, 0.1], [0.0, 0.6, 0.2], [0.0, 0.0, 0.8]];
    let start = [1.0, -2.0, 3.0];
    for matrix in [coupled, cascade] {
        let radius = spectral_radius(matrix.as_ref()).unwrap();
        for units in [[1e-9, 1.0, 1e9], [1e12, 1e-12, 1.0], [1e9, 1.0, 1e-9]] {
            let structure = Structure::koopman(Identity::new(3).unwrap()).unwrap();
            let model = Model::new(structure, in_units(&matrix, &units).as_ref()).unwrap();
            let state: Vec<f64> = start.iter().zip(units).map(|(x, unit)| x * unit).collect();
            let local = model.relifted().local_radius(&state, &[]).unwrap();
            assert!((local - radius).abs() < 1e-13);

            // A x = Σ vₖ λₖ ψₖ(x)
            let spectrum = model.spectrum(&[]).unwrap();
            let modes = spectrum.modes().unwrap();
            let psi = spectrum.eigenfunctions(&state).unwrap();
            for i in 0..3 {
                let term = |k: usize| modes[(i, k)] * spectrum.eigenvalues()[k] * psi[k];
                let found: c64 = (0..3).map(term).sum();
                let expected: f64 = (0..3).map(|j| matrix[(i, j)] * start[j]).sum();
                assert!((found / units[i] - expected).norm() < 1e-10, "{units:?}");
            }
        }
    }
}

mod properties {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn successors() -> impl Strategy<Value = Vec<usize>> {
        (1..140usize).prop_flat_map(|size| vec(0..size, size))
    }

    fn permutations() -> impl Strategy<Value = Vec<usize>> {
        (1..140usize).prop_flat_map(|size| Just((0..size).collect::<Vec<_>>()).prop_shuffle())
    }

    /// Chains in which each cell has at most two successors, often with equal or extreme odds.
    fn sparse_chains() -> impl Strategy<Value = Mat<f64>> {
        let columns = |size: usize| {
            let odds = prop_oneof![Just(0.0), Just(0.5), Just(1e-12), 0.0..1.0];
            vec((0..size, 0..size, odds), size)
        };
        (1..140usize).prop_flat_map(columns).prop_map(|columns| {
            let mut matrix = Mat::zeros(columns.len(), columns.len());
            for (cell, (first, second, odds)) in columns.into_iter().enumerate() {
                matrix[(first, cell)] += odds;
                matrix[(second, cell)] += 1.0 - odds;
            }
            matrix
        })
    }

    /// Requires the radius 1, true eigenvectors, and `Σ λᵖ = tr Aᵖ` for the first few powers.
    fn assert_solves_chain(matrix: &Mat<f64>) {
        let pairs = eigenpairs(matrix.transpose()).unwrap();
        assert_eigenvectors(matrix.transpose(), &pairs.values, &pairs.right);

        let values = eigenvalues(matrix.as_ref()).unwrap();
        assert!((values[0].norm() - 1.0).abs() < 1e-10);
        let mut power = matrix.clone();
        for exponent in 1..=4 {
            let sum: c64 = values.iter().map(|value| value.powi(exponent)).sum();
            assert!((sum - power.diagonal().column_vector().sum()).norm() < 1e-8);
            power = &power * matrix;
        }
    }

    /// A symmetric matrix has a second solver, whatever units it is then put in.
    fn assert_units_change_nothing(entries: &[f64], exponents: &[f64]) {
        let size = exponents.len();
        let symmetric = Mat::from_fn(size, size, |i, j| entries[i.min(j) * size + i.max(j)]);
        let side = liftline_models::faer::Side::Lower;
        let expected = symmetric.self_adjoint_eigenvalues(side).unwrap();
        let expected: Vec<c64> = expected.into_iter().map(c64::from).collect();

        let units: Vec<f64> = exponents.iter().map(|&power| 10f64.powf(power)).collect();
        let matrix = in_units(&symmetric, &units);
        assert_same_values(&eigenvalues(matrix.as_ref()).unwrap(), &expected, 1e-10);
        assert_same_values(
            &eigenpairs(matrix.as_ref()).unwrap().values,
            &expected,
            1e-10,
        );
    }

    proptest! {
        #[test]
        fn deterministic_chains_have_their_closed_form(
            next in prop_oneof![successors(), permutations()],
        ) {
            assert_solves(&deterministic_chain(&next), &deterministic_spectrum(&next), 1e-11);
        }

        #[test]
        fn sparse_chains_have_true_eigenpairs(matrix in sparse_chains()) {
            assert_solves_chain(&matrix);
        }

        #[test]
        fn units_change_no_eigenvalue(
            entries in vec(prop_oneof![Just(0.0), -1.0..1.0f64], 64),
            exponents in vec(-12.0..12.0f64, 1..=8),
        ) {
            assert_units_change_nothing(&entries, &exponents);
        }
    }
}
