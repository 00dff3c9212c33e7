//! Each fast path against the plain way to the same numbers.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::DiscreteSystem;
use liftline_models::faer::linalg::solvers::Solve;
use liftline_models::faer::{Col, Mat};
use liftline_models::features::{
    Concat, Features, GaussianGrid, Polynomial, Scaling, Standardized,
};
use liftline_models::kernels::GrowingCholesky;
use liftline_models::{Model, Structure};
use proptest::collection::vec;
use proptest::prelude::*;

/// A grid with these `counts`, alone or as a fit places it.
fn grid(counts: &[usize], is_placed: bool) -> Features {
    let dim = counts.len();
    let grid = GaussianGrid::new(&vec![(-1.0, 1.0); dim], counts, 1.2).unwrap();
    if !is_placed {
        return grid.into();
    }
    let both = Concat::new([Polynomial::new(dim, 1).unwrap().into(), grid.into()]).unwrap();
    let scaling = Scaling::new(&[0.3, -0.2, 0.1][..dim], &[2.0, 0.5, 1.5][..dim]).unwrap();
    Standardized::new(scaling, both).unwrap().into()
}

/// `C W φ(g(x), u) + c` at `point = [x; u]`.
fn plain_step(model: &Model, point: &[f64]) -> Vec<f64> {
    let encoder = model.structure().encoder();
    let (state, input) = point.split_at(encoder.state_dim());
    let mut next = vec![0.0; encoder.feature_dim()];
    (model.advance_into(&encoder.encode(state).unwrap(), input, &mut next)).unwrap();
    model.decoder().decode(&next).unwrap()
}

mod properties {
    use super::*;

    proptest! {
        #[test]
        fn a_step_on_a_grid_is_that_of_its_features(
            counts in vec(2..8usize, 1..4),
            is_placed: bool,
            is_bilinear: bool,
            inputs in 1..3usize,
            pool in vec(-1.0..1.0, 37),
        ) {
            let new = if is_bilinear { Structure::bilinear } else { Structure::linear };
            let scaling = Scaling::new(&[0.4, -1.0][..inputs], &[3.0, 0.5][..inputs])?;
            let structure = new(grid(&counts, is_placed), inputs)?.with_input_scaling(scaling)?;
            let (rows, columns) = (structure.feature_dim(), structure.regressor_dim());
            let weights = Mat::from_fn(rows, columns, |i, j| pool[(5 * i + j) % 37] / rows as f64);
            let model = Model::new(structure, weights.as_ref())?;

            let n = counts.len();
            let point = &pool[..n + inputs];
            let mut next = vec![0.0; n];
            let mut jacobian = Mat::zeros(n, n + inputs);
            model.relifted().linearize_into(&point[..n], &point[n..], &mut next, jacobian.as_mut())?;
            assert_abs_diff_eq!(next[..], plain_step(&model, point)[..], epsilon = 1e-12);
            prop_assert_eq!(next, model.relifted().step(&point[..n], &point[n..])?);

            for j in 0..n + inputs {
                let [above, below] = [1e-5, -1e-5].map(|change| {
                    let mut moved = point.to_vec();
                    moved[j] += change;
                    plain_step(&model, &moved)
                });
                for i in 0..n {
                    assert_abs_diff_eq!(jacobian[(i, j)], (above[i] - below[i]) / 2e-5, epsilon = 1e-6);
                }
            }
        }

        #[test]
        fn states_are_encoded_together_as_they_are_alone(states in vec(-3.0..3.0, 12), degree in 1..5usize) {
            let scaling = Scaling::new(&[0.3, -0.2], &[2.0, 0.5])?;
            let monomials = Standardized::new(scaling, Polynomial::new(2, degree)?)?;
            for encoder in [monomials.into(), grid(&[3, 2], true)] {
                let mut together = vec![0.0; 6 * encoder.feature_dim()];
                encoder.encode_each_into(&states, &mut together)?;
                let alone = states.chunks(2).flat_map(|state| encoder.encode(state).unwrap());
                prop_assert_eq!(together, alone.collect::<Vec<_>>());
            }
        }

        #[test]
        fn an_updated_factor_solves_as_a_fresh_one(
            size in 1..30usize,
            pool in vec(-1.0..1.0, 101),
            removals in vec(0..30usize, 0..4),
        ) {
            let root = Mat::from_fn(size, size, |i, j| pool[(i * size + j) % 101]);
            let matrix = &root * root.transpose() + Mat::<f64>::identity(size, size);
            let mut factor = GrowingCholesky::default();
            for i in 0..size {
                let mut row = matrix.col_as_slice(i)[..i].to_vec();
                let pivot = factor.pivot(&mut row, matrix[(i, i)]);
                factor.push(&row, pivot);
            }

            let mut kept: Vec<usize> = (0..size).collect();
            for removal in removals.into_iter().take(size - 1) {
                factor.remove(removal % kept.len());
                kept.remove(removal % kept.len());
            }
            let count = kept.len();
            let rest = Mat::from_fn(count, count, |i, j| matrix[(kept[i], kept[j])]);
            let expected = rest.partial_piv_lu().solve(Col::from_fn(count, |i| pool[i]));

            // The forward solve stops half-way, and is taken up again.
            let mut solution = pool[..count].to_vec();
            factor.forward_from(0, &mut solution[..count / 2]);
            factor.forward_after(count / 2, &mut solution);
            factor.backward(&mut solution);
            for (found, expected) in solution.iter().zip(expected.iter()) {
                assert_abs_diff_eq!(found, expected, epsilon = 1e-10);
            }
        }
    }
}
