//! The Gram matrix of Gaussians on an even grid, from far fewer distinct moments.
//!
//! Along one axis, kernels `i` and `j` multiply to a constant times the product of the two kernels
//! nearest to `(i + j) / 2`. So an axis of `n` kernels has `2n − 1` distinct products, not `n²`, and
//! the 729² Gram matrix of the paper's controlled chain comes from 17³ moments.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use liftline_dynamics::check;
use liftline_features::{Encoder, GaussianGrid, Scaling};
use liftline_models::kernels::vectorized;
use liftline_models::{Kind, Structure};

use super::{Block, Samples};
use crate::Error;

/// One factor of the Kronecker product that the regressors are.
struct Axis {
    /// Where its values start among the factors of a sample, and how many there are.
    start: usize,
    count: usize,
    /// The two values behind each distinct product.
    products: Vec<(usize, usize)>,
    /// For values `i` and `j`, at `i · count + j`: their distinct product and its coefficient.
    pairs: Vec<(usize, f64)>,
}

impl Axis {
    fn gaussian(start: usize, count: usize, width: f64) -> Self {
        let pair = |(i, j): (usize, usize)| {
            let excess = i.abs_diff(j).pow(2) - (i + j) % 2;
            (i + j, (-(excess as f64) / (4.0 * width * width)).exp())
        };
        let pairs = (0..count * count)
            .map(|k| pair((k / count, k % count)))
            .collect();
        Self {
            start,
            count,
            products: (0..2 * count - 1)
                .map(|sum| (sum / 2, sum.div_ceil(2)))
                .collect(),
            pairs,
        }
    }

    /// The gains `[1, u]` of a bilinear model, whose only structure is symmetry.
    fn plain(count: usize) -> Self {
        let products = (0..count)
            .flat_map(|i| (0..=i).map(move |j| (i, j)))
            .collect();
        let pair = |(i, j): (usize, usize)| (i.max(j) * (i.max(j) + 1) / 2 + i.min(j), 1.0);
        Self {
            start: 0,
            count,
            products,
            pairs: (0..count * count)
                .map(|k| pair((k / count, k % count)))
                .collect(),
        }
    }
}

enum Input<'a> {
    Kernels(&'a GaussianGrid),
    Scaled(&'a Scaling),
}

pub(super) struct GridGram<'a> {
    structure: &'a Structure,
    states: &'a GaussianGrid,
    input: Input<'a>,
    /// The input's axes, then the state's.
    axes: Vec<Axis>,
    first_state_axis: usize,
    /// The distinct products of the axes from `split` on, and of those before it, per sample.
    split: usize,
    inner: Mat<f64>,
    outer: Mat<f64>,
    moments: Mat<f64>,
    /// `Σ φ uᵀ`, for the regressors that are the input itself.
    direct: Mat<f64>,
}

impl<'a> GridGram<'a> {
    /// `None` unless every encoder of `structure` is a [`GaussianGrid`].
    pub(super) fn new(structure: &'a Structure) -> Option<Self> {
        let states = structure.encoder().downcast_ref::<GaussianGrid>()?;
        let mut axes: Vec<Axis> = Vec::new();
        let append = |axes: &mut Vec<Axis>, kernels: &GaussianGrid| {
            for knots in kernels.grid().axes() {
                axes.push(Axis::gaussian(
                    axes.last().map_or(0, |axis| axis.start + axis.count),
                    knots.len(),
                    kernels.width(),
                ));
            }
        };
        let input = match structure.input_scaling() {
            Some(scaling) => Input::Scaled(scaling),
            None => Input::Kernels(structure.input_encoder()?.downcast_ref()?),
        };
        match input {
            Input::Scaled(_) => axes.push(Axis::plain(structure.blocks())),
            Input::Kernels(kernels) => append(&mut axes, kernels),
        }
        let first_state_axis = axes.len();
        append(&mut axes, states);
        let size = |axes: &[Axis]| {
            axes.iter()
                .map(|axis| axis.products.len())
                .product::<usize>()
        };
        let split =
            (1..axes.len()).min_by_key(|&split| size(&axes[..split]) + size(&axes[split..]))?;
        let (outer, inner) = (size(&axes[..split]), size(&axes[split..]));
        let direct = structure.regressor_dim() - structure.blocks() * structure.feature_dim();
        Some(Self {
            inner: Mat::zeros(inner, Block::SAMPLES),
            outer: Mat::zeros(outer, Block::SAMPLES),
            moments: Mat::zeros(inner, outer),
            direct: Mat::zeros(structure.regressor_dim(), direct),
            structure,
            states,
            input,
            axes,
            first_state_axis,
            split,
        })
    }

    /// Adds the samples of `run`, and leaves them lifted in `block`.
    pub(super) fn add(
        &mut self,
        samples: Samples<'_>,
        run: Range<usize>,
        block: &mut Block,
    ) -> Result<(), Error> {
        block.len = run.len();
        vectorized(
            #[inline(always)]
            || self.lift(samples, run.clone(), block),
        )?;
        let (inner, outer) = (
            self.inner.subcols(0, block.len),
            self.outer.subcols(0, block.len),
        );
        matmul(
            &mut self.moments,
            Accum::Add,
            inner,
            outer.transpose(),
            1.0,
            Par::Seq,
        );
        let (phi, m) = (block.regressors(), self.direct.ncols());
        matmul(
            &mut self.direct,
            Accum::Add,
            phi,
            phi.subrows(phi.nrows() - m, m).transpose(),
            1.0,
            Par::Seq,
        );
        Ok(())
    }

    #[inline(always)]
    fn lift(
        &mut self,
        samples: Samples<'_>,
        run: Range<usize>,
        block: &mut Block,
    ) -> Result<(), Error> {
        let (data, copies) = (
            samples.transitions,
            self.structure.blocks() * self.states.feature_dim(),
        );
        let (state_axes, gains) = (
            &self.axes[self.first_state_axis..],
            self.axes[self.first_state_axis].start,
        );
        let mut factors = vec![1.0; self.axes.iter().map(|axis| axis.count).sum()];
        let mut products = vec![
            0.0;
            self.axes
                .iter()
                .map(|axis| axis.products.len())
                .max()
                .unwrap_or(0)
        ];
        for (column, k) in run.enumerate() {
            let (weight, (regressors, direct)) = (
                samples.weight(k),
                block
                    .regressors
                    .col_as_slice_mut(column)
                    .split_at_mut(copies),
            );
            let root = weight.sqrt();
            match self.input {
                Input::Kernels(kernels) => {
                    kernels.factors_into(&data.inputs()[k], &mut factors[..gains])?
                }
                Input::Scaled(scaling) => scaling.apply_into(&data.inputs()[k], direct)?,
            }
            if self.structure.kind() == Kind::Bilinear {
                factors[1..gains].copy_from_slice(direct);
            }
            direct.iter_mut().for_each(|value| *value *= root);
            self.states
                .factors_into(&data.states()[k], &mut factors[gains..])?;
            kronecker(&self.axes, &factors, root, regressors);
            for (axes, scale, out) in [
                (&self.axes[self.split..], 1.0, &mut self.inner),
                (&self.axes[..self.split], weight, &mut self.outer),
            ] {
                let out = out.col_as_slice_mut(column);
                let mut filled = 0;
                for axis in axes.iter().rev() {
                    let (values, products) =
                        (&factors[axis.start..], &mut products[..axis.products.len()]);
                    products
                        .iter_mut()
                        .zip(&axis.products)
                        .for_each(|(out, &(i, j))| *out = values[i] * values[j]);
                    filled = expand(out, filled, products, scale);
                }
            }
            self.states
                .factors_into(&data.next()[k], &mut factors[gains..])?;
            kronecker(
                state_axes,
                &factors,
                root,
                block.targets.col_as_slice_mut(column),
            );
        }
        Ok(check::finite("the input", &factors)?)
    }

    /// Spreads the distinct moments over the lower triangle of the Gram matrix.
    pub(super) fn write_lower(&self, gram: &mut Mat<f64>) {
        let flat: Vec<f64> = self
            .moments
            .col_iter()
            .flat_map(|column| column.iter().copied())
            .collect();
        let (copies, m) = (gram.nrows() - self.direct.ncols(), self.direct.ncols());
        let (mut entries, mut wider) = (Vec::new(), Vec::new());
        for j in 0..copies {
            entries.clear();
            entries.push((0, 1.0));
            let mut stride = copies;
            for axis in &self.axes {
                stride /= axis.count;
                let pairs = &axis.pairs[j / stride % axis.count * axis.count..][..axis.count];
                wider.clear();
                for &(index, coefficient) in &entries {
                    wider.extend(pairs.iter().map(|&(own, factor)| {
                        (index * axis.products.len() + own, coefficient * factor)
                    }));
                }
                std::mem::swap(&mut entries, &mut wider);
            }
            let column = gram.col_as_slice_mut(j).iter_mut().zip(&entries).skip(j);
            // Subnormal entries would slow the solvers, and are far below rounding.
            column.for_each(|(out, &(index, coefficient))| {
                *out = if coefficient > 1e-100 {
                    coefficient * flat[index]
                } else {
                    0.0
                }
            });
        }
        gram.subrows_mut(copies, m)
            .copy_from(self.direct.transpose());
    }
}

/// Writes `scale` times the Kronecker product of the values of `axes`.
#[inline(always)]
fn kronecker(axes: &[Axis], factors: &[f64], scale: f64, out: &mut [f64]) {
    let mut filled = 0;
    for axis in axes.iter().rev() {
        filled = expand(
            out,
            filled,
            &factors[axis.start..axis.start + axis.count],
            scale,
        );
    }
}

/// Replaces `out[..filled]` by `values ⊗ out[..filled]`, or starts it as `scale · values`.
#[inline(always)]
fn expand(out: &mut [f64], filled: usize, values: &[f64], scale: f64) -> usize {
    if filled == 0 {
        out.iter_mut()
            .zip(values)
            .for_each(|(out, value)| *out = scale * value);
        return values.len();
    }
    let (first, rest) = out.split_at_mut(filled);
    for (copy, value) in rest.chunks_exact_mut(filled).zip(&values[1..]) {
        copy.iter_mut()
            .zip(&*first)
            .for_each(|(out, inner)| *out = value * inner);
    }
    first.iter_mut().for_each(|inner| *inner *= values[0]);
    filled * values.len()
}
