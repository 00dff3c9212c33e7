//! The step of a small Koopman model on a grid of Gaussians, which never forms its features.
//!
//! Sum `i B + b` of its [`GridSums`] is `r_ibᵀ z`, for state `i` and copy `b` of the features.

use faer::{Mat, MatMut};
use liftline_dynamics::check;
use liftline_features::{GridSums, Scaling};

use super::Relifted;
use crate::kernels::vectorized;
use crate::{Error, Structure};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct OnGrid {
    sums: GridSums,
    inputs: Scaling,
    /// The copies of the features, `B`.
    copies: usize,
    /// The weight of each scaled input, state by state.
    direct: Vec<f64>,
}

impl OnGrid {
    /// `None` unless the model is of this kind, has no delays or angles, and needs few sums.
    pub(super) fn new(structure: &Structure, readout: &Mat<f64>) -> Option<Self> {
        let n = structure.state_dim();
        let copies = structure.blocks();
        let is_plain = structure.embedded_dim() == n && structure.angles().is_empty();
        if !is_plain || structure.kind().is_markov() || n * copies > GridSums::COUNT {
            return None;
        }

        let size = structure.feature_dim();
        let weight = |feature: usize, sum: usize| match sum / copies {
            i if i < n => readout[(sum % copies * size + feature, i)],
            _ => 0.0,
        };
        let weights = |feature| std::array::from_fn(|sum| weight(feature, sum));
        Some(Self {
            sums: GridSums::new(structure.encoder(), weights)?,
            inputs: structure.input_scaling()?.clone(),
            copies,
            direct: (0..n)
                .flat_map(|i| readout.col_as_slice(i)[copies * size..].to_vec())
                .collect(),
        })
    }
}

impl Relifted {
    /// One step; returns whether it saturated.
    pub(super) fn advance_on_grid(
        &self,
        grid: &OnGrid,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<bool, Error> {
        vectorized(
            #[inline(always)]
            || self.on_grid::<false>(grid, state, input, next, |_, _, _| ()),
        )
    }

    /// One step, and its derivative by the state and the input.
    pub(super) fn linearize_on_grid(
        &self,
        grid: &OnGrid,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        let n = self.offset.len();
        check::shape("the Jacobian", (n, n + grid.inputs.dim()), jacobian.shape())?;

        let mut total = 0.0;
        vectorized(
            #[inline(always)]
            || {
                self.on_grid::<true>(grid, state, input, next, |i, j, slope| {
                    jacobian[(i, j)] = slope;
                    total += slope.abs();
                })
            },
        )?;
        Ok(check::finite("the Jacobian", &[total])?)
    }

    /// Writes the next state, and gives each entry `(i, j)` of its Jacobian to `write`.
    #[inline(always)]
    fn on_grid<const WITH_SLOPES: bool>(
        &self,
        grid: &OnGrid,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut write: impl FnMut(usize, usize, f64),
    ) -> Result<bool, Error> {
        let n = self.offset.len();
        let m = grid.inputs.dim();
        check::vector("the state", n, state)?;
        check::vector("the input", m, input)?;
        check::size("the next state", n, next.len())?;

        let sums = grid.sums.at::<WITH_SLOPES>(state);
        let (centre, scale) = (grid.inputs.centre(), grid.inputs.scale());
        let scaled = |l: usize| (input[l] - centre[l]) / scale[l];

        let mut saturated = false;
        for (i, value) in next.iter_mut().enumerate() {
            // ∂xᵢ⁺/∂vₗ = dᵢₗ + r_i,1+lᵀ z, with the second term only in a bilinear model.
            let first = i * grid.copies;
            let product = |lanes: &[f64], l| {
                if grid.copies > 1 {
                    lanes[first + 1 + l]
                } else {
                    0.0
                }
            };
            let by_input = |l: usize| grid.direct[i * m + l] + product(&sums.values, l);

            // xᵢ⁺ = cᵢ + r_i0ᵀ z + Σₗ vₗ ∂xᵢ⁺/∂vₗ
            *value = self.offset[i] + sums.values[first];
            for l in 0..m {
                *value += scaled(l) * by_input(l);
            }
            let is_held = self.clamp(i, value);
            saturated |= is_held;
            if !WITH_SLOPES {
                continue;
            }

            // A state that is held at its bound depends on nothing.
            let unless_held = |slope: f64| if is_held { 0.0 } else { slope };
            for (j, slopes) in sums.slopes.iter().enumerate().take(n) {
                let products: f64 = (0..m).map(|l| scaled(l) * product(slopes, l)).sum();
                write(i, j, unless_held(slopes[first] + products));
            }
            for (l, scale) in scale.iter().enumerate() {
                write(i, n + l, unless_held(by_input(l) / scale));
            }
        }
        check::finite("the next state", next)?;
        Ok(saturated)
    }
}
