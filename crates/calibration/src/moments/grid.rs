//! The Gram matrix of Gaussians on an even grid, from far fewer distinct moments.
//!
//! On a grid the regressors are a Kronecker product `φ = a ⊗ b ⊗ …`, with a short vector for each
//! axis, so an entry of `φ φᵀ` is `(aᵢ aⱼ) (bₖ bₗ) …`. For kernels of width `σ`, in spacings,
//!
//! ```text
//! aᵢ aⱼ = exp(−((i − j)² − (q − p)²) / 4σ²) · a_p a_q,   p = ⌊(i + j) / 2⌋, q = ⌈(i + j) / 2⌉.
//! ```
//!
//! So an axis of `n` kernels has `2n − 1` distinct products, not `n²`, and the 729² Gram matrix of
//! the paper's controlled chain comes from 17³ moments. To sum those by a matrix product, the axes
//! are split into an outer and an inner group, and the moments are `Σ w inner outerᵀ`.

use std::ops::Range;

use faer::Mat;
use liftline_dynamics::check;
use liftline_features::{GaussianGrid, Scaling};
use liftline_models::kernels::vectorized;
use liftline_models::{Kind, Structure};

use super::block::{add_product, multiply};
use super::{Block, Samples};
use crate::Error;

/// An entry with a smaller coefficient is far below rounding. It is set to zero, since a subnormal
/// number would slow the solvers.
const LEAST_COEFFICIENT: f64 = 1e-100;

/// One factor of the Kronecker product.
struct Axis {
    /// Where its values start among those of all axes.
    start: usize,
    /// The number of its values.
    count: usize,
    /// The indices `[p, q]` of the two values in each distinct product.
    products: Vec<[usize; 2]>,
    /// `multiples[i][j]` gives the product of values `i` and `j`.
    multiples: Vec<Vec<Multiple>>,
}

/// `coefficient` times the distinct product, or the distinct moment, number `index`.
#[derive(Clone, Copy)]
struct Multiple {
    index: usize,
    coefficient: f64,
}

impl Axis {
    fn gaussian(start: usize, count: usize, width: f64) -> Self {
        let products = (0..2 * count - 1).map(|sum| [sum / 2, sum.div_ceil(2)]);
        Self::new(start, count, products.collect(), |i, j| {
            let excess = i.abs_diff(j).pow(2) - (i + j) % 2;
            Multiple {
                index: i + j,
                coefficient: (-(excess as f64) / (4.0 * width * width)).exp(),
            }
        })
    }

    /// The gains `[1, u]` of a bilinear model, or the single gain 1 of any other Koopman model.
    /// Their only structure is symmetry, so the distinct products are a lower triangle.
    fn gains(count: usize) -> Self {
        let products = (0..count).flat_map(|i| (0..=i).map(move |j| [i, j]));
        Self::new(0, count, products.collect(), |i, j| {
            let row = i.max(j);
            Multiple {
                index: row * (row + 1) / 2 + i.min(j),
                coefficient: 1.0,
            }
        })
    }

    fn new(
        start: usize,
        count: usize,
        products: Vec<[usize; 2]>,
        multiple: impl Fn(usize, usize) -> Multiple,
    ) -> Self {
        let row = |i| (0..count).map(|j| multiple(i, j)).collect();
        Self {
            start,
            count,
            products,
            multiples: (0..count).map(row).collect(),
        }
    }

    fn end(&self) -> usize {
        self.start + self.count
    }
}

fn append_axes(axes: &mut Vec<Axis>, kernels: &GaussianGrid) {
    for knots in kernels.grid().axes() {
        let start = axes.last().map_or(0, Axis::end);
        axes.push(Axis::gaussian(start, knots.len(), kernels.width()));
    }
}

/// The number of distinct products of `axes` together.
fn distinct_products(axes: &[Axis]) -> usize {
    axes.iter().map(|axis| axis.products.len()).product()
}

/// How the input enters the regressors.
enum Input<'a> {
    Kernels(&'a GaussianGrid),
    Scaled(&'a Scaling),
}

/// The distinct moments of the samples so far.
pub(super) struct GridGram<'a> {
    structure: &'a Structure,
    states: &'a GaussianGrid,
    input: Input<'a>,
    /// The input's axes, then the state's.
    axes: Vec<Axis>,
    first_state_axis: usize,
    first_inner_axis: usize,
    /// The distinct products of the inner axes, a column for each sample of a block.
    inner: Mat<f64>,
    /// Those of the outer axes, times the weight of the sample.
    outer: Mat<f64>,
    /// `Σ w inner outerᵀ`.
    moments: Mat<f64>,
    /// `Σ w φ uᵀ`, for the last regressors, which are the input itself and no part of the product.
    input_moments: Mat<f64>,
}

impl<'a> GridGram<'a> {
    /// `None` unless every encoder of `structure` is a [`GaussianGrid`].
    pub(super) fn new(structure: &'a Structure) -> Option<Self> {
        let states = structure.encoder().downcast_ref::<GaussianGrid>()?;
        let input = match structure.input_scaling() {
            Some(scaling) => Input::Scaled(scaling),
            None => Input::Kernels(structure.input_encoder()?.downcast_ref()?),
        };

        let mut axes = Vec::new();
        match input {
            Input::Scaled(_) => axes.push(Axis::gains(structure.blocks())),
            Input::Kernels(kernels) => append_axes(&mut axes, kernels),
        }
        let first_state_axis = axes.len();
        append_axes(&mut axes, states);

        // Split the axes where a sample has the fewest products to write.
        let first_inner_axis = (1..axes.len()).min_by_key(|&split| {
            distinct_products(&axes[..split]) + distinct_products(&axes[split..])
        })?;
        let outer = distinct_products(&axes[..first_inner_axis]);
        let inner = distinct_products(&axes[first_inner_axis..]);

        let regressors = structure.regressor_dim();
        let inputs = regressors - structure.blocks() * structure.feature_dim();
        Some(Self {
            structure,
            states,
            input,
            axes,
            first_state_axis,
            first_inner_axis,
            inner: Mat::zeros(inner, Block::SAMPLES),
            outer: Mat::zeros(outer, Block::SAMPLES),
            moments: Mat::zeros(inner, outer),
            input_moments: Mat::zeros(regressors, inputs),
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
        block.subtract_baseline(samples);

        let inner = self.inner.subcols(0, block.len);
        let outer = self.outer.subcols(0, block.len);
        add_product(&mut self.moments, inner, outer);

        let (_, inputs) = block.regressors().split_at_row(self.product_len());
        add_product(&mut self.input_moments, block.regressors(), inputs);
        Ok(())
    }

    /// The number of regressors in the Kronecker product.
    fn product_len(&self) -> usize {
        self.input_moments.nrows() - self.input_moments.ncols()
    }

    /// Fills `block`, and the inner and outer products, with the samples of `run`.
    #[inline(always)]
    fn lift(
        &mut self,
        samples: Samples<'_>,
        run: Range<usize>,
        block: &mut Block,
    ) -> Result<(), Error> {
        let data = samples.transitions;
        let product_len = self.product_len();
        let (outer_axes, inner_axes) = self.axes.split_at(self.first_inner_axis);
        let state_axes = &self.axes[self.first_state_axis..];
        let first_state_value = state_axes[0].start;

        // The values of all axes at one sample. The first gain of a Koopman model stays 1.
        let mut values = vec![1.0; self.axes.last().map_or(0, Axis::end)];
        let most_products = self.axes.iter().map(|axis| axis.products.len()).max();
        let mut scratch = vec![0.0; most_products.unwrap_or(0)];

        for (column, k) in run.enumerate() {
            let weight = samples.weight(k);
            let root = weight.sqrt();
            let regressors = block.regressors.col_as_slice_mut(column);
            let (product, scaled_input) = regressors.split_at_mut(product_len);

            // The values at (x, u).
            let (of_input, of_state) = values.split_at_mut(first_state_value);
            match self.input {
                Input::Kernels(kernels) => kernels.factors_into(&data.inputs()[k], of_input)?,
                Input::Scaled(scaling) => scaling.apply_into(&data.inputs()[k], scaled_input)?,
            }
            if self.structure.kind() == Kind::Bilinear {
                of_input[1..].copy_from_slice(scaled_input);
            }
            self.states.factors_into(&data.states()[k], of_state)?;

            // √w φ, and the distinct products.
            multiply(scaled_input, root);
            write_values(&self.axes, &values, root, product);
            let inner = self.inner.col_as_slice_mut(column);
            let outer = self.outer.col_as_slice_mut(column);
            write_products(inner_axes, &values, 1.0, &mut scratch, inner);
            write_products(outer_axes, &values, weight, &mut scratch, outer);

            // √w z⁺
            let of_state = &mut values[first_state_value..];
            self.states.factors_into(&data.next()[k], of_state)?;
            let target = block.targets.col_as_slice_mut(column);
            write_values(state_axes, &values, root, target);
        }
        Ok(check::finite("the input", &values)?)
    }

    /// Spreads the distinct moments over the lower triangle of the Gram matrix.
    pub(super) fn write_lower(&self, gram: &mut Mat<f64>) {
        // Column by column, the moments are in the order of the Kronecker product.
        let columns = self.moments.col_iter();
        let moments: Vec<f64> = columns.flat_map(|column| column.iter().copied()).collect();

        let mut multiples = Vec::new();
        let mut scratch = Vec::new();
        for j in 0..self.product_len() {
            self.multiples_of_column(j, &mut multiples, &mut scratch);
            let column = gram.col_as_slice_mut(j);
            for (entry, multiple) in column[j..].iter_mut().zip(&multiples[j..]) {
                *entry = if multiple.coefficient > LEAST_COEFFICIENT {
                    multiple.coefficient * moments[multiple.index]
                } else {
                    0.0
                };
            }
        }

        let mut input_rows = gram.subrows_mut(self.product_len(), self.input_moments.ncols());
        input_rows.copy_from(self.input_moments.transpose());
    }

    /// Writes each entry of column `j` of the Gram matrix as a multiple of a distinct moment.
    fn multiples_of_column(
        &self,
        j: usize,
        multiples: &mut Vec<Multiple>,
        scratch: &mut Vec<Multiple>,
    ) {
        multiples.clear();
        multiples.push(Multiple {
            index: 0,
            coefficient: 1.0,
        });

        // Each axis splits every entry so far into one for each of its values.
        let mut stride = self.product_len();
        for axis in &self.axes {
            stride /= axis.count;
            let along_axis = &axis.multiples[j / stride % axis.count];

            scratch.clear();
            for coarse in multiples.iter() {
                scratch.extend(along_axis.iter().map(|fine| Multiple {
                    index: coarse.index * axis.products.len() + fine.index,
                    coefficient: coarse.coefficient * fine.coefficient,
                }));
            }
            std::mem::swap(multiples, scratch);
        }
    }
}

/// Writes `scale` times the Kronecker product of the values of `axes`.
#[inline(always)]
fn write_values(axes: &[Axis], values: &[f64], scale: f64, out: &mut [f64]) {
    let mut filled = 0;
    for axis in axes.iter().rev() {
        filled = prepend_factor(out, filled, &values[axis.start..axis.end()], scale);
    }
}

/// Writes `scale` times the Kronecker product of the distinct products of `axes`.
#[inline(always)]
fn write_products(axes: &[Axis], values: &[f64], scale: f64, scratch: &mut [f64], out: &mut [f64]) {
    let mut filled = 0;
    for axis in axes.iter().rev() {
        let values = &values[axis.start..];
        let products = &mut scratch[..axis.products.len()];
        for (product, &[p, q]) in products.iter_mut().zip(&axis.products) {
            *product = values[p] * values[q];
        }
        filled = prepend_factor(out, filled, products, scale);
    }
}

/// Replaces `out[..filled]` by `factor ⊗ out[..filled]`, or starts it as `scale · factor`. Returns
/// the new length.
#[inline(always)]
fn prepend_factor(out: &mut [f64], filled: usize, factor: &[f64], scale: f64) -> usize {
    if filled == 0 {
        for (out, value) in out.iter_mut().zip(factor) {
            *out = scale * value;
        }
        return factor.len();
    }

    // The first copy is the source of the others, so it is scaled last.
    let (first, rest) = out.split_at_mut(filled);
    for (copy, value) in rest.chunks_exact_mut(filled).zip(&factor[1..]) {
        for (out, source) in copy.iter_mut().zip(&*first) {
            *out = value * source;
        }
    }
    multiply(first, factor[0]);
    filled * factor.len()
}
