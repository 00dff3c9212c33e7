//! The paper's encoder, evaluated axis by axis.
//!
//! Along one axis, with `t` the position in spacings and `p = 1 / width²`, kernel `k` is
//! `wₖ = exp(−p (t − k)² / 2)`. The ratio of neighbours, `wₖ₊₁ / wₖ = exp(p (t − k − ½))`, falls by
//! `exp(−p)` from each kernel to the next. A feature is a product of one normalised `w` per axis.

use faer::{Mat, MatMut};

use crate::{Encoder, Error, Grid, check};

/// Smaller weights are zero. Their products would be subnormal, which slows all later arithmetic.
const NEGLIGIBLE: f64 = 1e-60;

/// Normalised Gaussian kernels (6) on an even grid, with one diagonal covariance.
///
/// The kernels factor by axis, and neighbours differ by a constant ratio of ratios, so a state
/// costs two exponentials per axis. The result is a distribution however far away the state is.
///
/// ```
/// use liftline_features::{Encoder, GaussianGrid};
///
/// let encoder = GaussianGrid::new(&[(-3.5, 3.5), (-6.0, 6.0)], &[9, 9], 0.85)?;
/// let distribution = encoder.encode(&[1.0, -2.0])?;
/// assert_eq!(distribution.len(), 81);
/// assert!((distribution.iter().sum::<f64>() - 1.0).abs() < 1e-14);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct GaussianGrid {
    pub(crate) ranges: Vec<(f64, f64)>,
    grid: Grid,
    pub(crate) axes: Vec<Axis>,
    width: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Axis {
    pub(crate) count: usize,
    first: f64,
    inverse_spacing: f64,
    /// `1 / width²`.
    precision: f64,
    /// `exp(-precision)`, by which the ratio of neighbouring kernels falls with each step.
    decay: f64,
}

impl Axis {
    fn new((lower, upper): (f64, f64), count: usize, width: f64) -> Self {
        let precision = width.powi(-2);
        let inverse_spacing = if count > 1 {
            (count - 1) as f64 / (upper - lower)
        } else {
            0.0
        };
        Self {
            count,
            first: lower,
            inverse_spacing,
            precision,
            decay: (-precision).exp(),
        }
    }

    /// Writes the distribution over this axis's kernels at `value`.
    #[inline(always)]
    pub(crate) fn memberships(&self, value: f64, weights: &mut [f64]) {
        if let [only] = weights {
            *only = 1.0;
            return;
        }

        // Find the nearest kernel. The cast saturates for a value outside the grid.
        let position = (value - self.first) * self.inverse_spacing;
        let nearest = ((position + 0.5) as usize).min(self.count - 1);
        let offset = position - nearest as f64;

        // Give it the weight 1 and work outwards, so that no ratio exceeds 1.
        let (below, above) = weights.split_at_mut(nearest);
        above[0] = 1.0;
        let sum_above = self.fall_off(offset, above[1..].iter_mut());
        let sum_below = self.fall_off(-offset, below.iter_mut().rev());

        let share = (1.0 + sum_above + sum_below).recip();
        for weight in weights {
            *weight *= share;
        }
    }

    /// Writes the slopes of these memberships: `wₖ (k − k̄) p / spacing`, where `k̄` is the mean of
    /// `k` under them.
    #[inline(always)]
    pub(crate) fn slopes(&self, weights: &[f64], slopes: &mut [f64]) {
        let numbered = weights.iter().zip((0..).map(|k: i32| f64::from(k)));
        let mean: f64 = numbered.clone().map(|(weight, k)| k * weight).sum();
        let steepness = self.precision * self.inverse_spacing;
        for (slope, (weight, k)) in slopes.iter_mut().zip(numbered) {
            *slope = weight * (k - mean) * steepness;
        }
    }

    /// Writes the weights on one side of the nearest kernel, and returns their sum. The value lies
    /// `offset` spacings from that kernel towards them.
    #[inline]
    fn fall_off<'a>(&self, offset: f64, slots: impl Iterator<Item = &'a mut f64>) -> f64 {
        let mut ratio = ((offset - 0.5) * self.precision).exp();
        let mut weight = 1.0;
        let mut total = 0.0;
        for slot in slots {
            weight *= ratio;
            ratio *= self.decay;
            *slot = if weight > NEGLIGIBLE { weight } else { 0.0 };
            total += weight;
        }
        total
    }
}

impl GaussianGrid {
    /// `counts[j]` centres that include both ends of `ranges[j]`, with a standard deviation of
    /// `width` (0.001 to 1,000) times their spacing.
    pub fn new(ranges: &[(f64, f64)], counts: &[usize], width: f64) -> Result<Self, Error> {
        let grid = Grid::even(ranges, counts)?;
        check::setting(
            "the kernel width",
            width,
            (1e-3..=1e3).contains(&width),
            "from 0.001 to 1000 spacings",
        )?;

        let axis = |j: usize| Axis::new(ranges[j], counts[j], width);
        Ok(Self {
            ranges: ranges.to_vec(),
            axes: (0..ranges.len()).map(axis).collect(),
            grid,
            width,
        })
    }

    /// The grid of centres.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The standard deviation, in spacings.
    pub fn width(&self) -> f64 {
        self.width
    }

    /// Writes the distribution over each axis, one after another. The features are their products.
    #[doc(hidden)]
    #[inline]
    pub fn factors_into(&self, state: &[f64], mut factors: &mut [f64]) -> Result<(), Error> {
        check::state(self.axes.len(), state)?;
        let count = self.axes.iter().map(|axis| axis.count).sum();
        check::size("the factors", count, factors.len())?;

        for (axis, &value) in self.axes.iter().zip(state) {
            let (own, rest) = factors.split_at_mut(axis.count);
            axis.memberships(value, own);
            factors = rest;
        }
        Ok(())
    }
}

impl Encoder for GaussianGrid {
    fn state_dim(&self) -> usize {
        self.axes.len()
    }

    fn feature_dim(&self) -> usize {
        self.grid.node_count()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;

        // From the last axis on, `features[..block]` holds the product over the axes so far.
        let mut block = 0;
        for (axis, &value) in self.axes.iter().zip(state).rev() {
            if block <= 1 {
                axis.memberships(value, &mut features[..axis.count]);
                block = axis.count;
            } else if axis.count > 1 {
                // Keep this axis's factors at the end of the grown product. Copy k of the block
                // reaches factor k at the earliest, and only after it has been read.
                let end = block * axis.count;
                let factors = end - axis.count;
                axis.memberships(value, &mut features[factors..end]);
                let first_factor = features[factors];

                // Copy k is the block times factor k. Copy 0 is the source, so it comes last.
                for k in 1..axis.count {
                    let factor = features[factors + k];
                    let (source, target) = features.split_at_mut(k * block);
                    for (copy, z) in target[..block].iter_mut().zip(&source[..block]) {
                        *copy = factor * z;
                    }
                }
                for z in &mut features[..block] {
                    *z *= first_factor;
                }
                block = end;
            }
        }
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;

        let mut stride = features.len();
        for (j, axis) in self.axes.iter().enumerate() {
            // The features come in runs that share the kernel k of this axis.
            stride /= axis.count;
            let runs = || features.chunks_exact(stride).zip((0..axis.count).cycle());

            // ∂z/∂xⱼ = z (k − k̄) p / spacing, where k̄ is the mean of k under z.
            let mean: f64 = runs()
                .map(|(run, k)| k as f64 * run.iter().sum::<f64>())
                .sum();
            for (index, (run, k)) in runs().enumerate() {
                let slope = (k as f64 - mean) * axis.precision * axis.inverse_spacing;
                for (i, z) in run.iter().enumerate() {
                    jacobian[(index * stride + i, j)] = z * slope;
                }
            }
        }
        check::matrix("the Jacobian", jacobian.as_ref())
    }

    fn name(&self, index: usize, _: &[String]) -> String {
        self.grid.node_name("gaussian", index)
    }

    fn is_distribution(&self) -> bool {
        true
    }

    fn centres(&self) -> Option<Mat<f64>> {
        Some(self.grid.nodes())
    }
}
