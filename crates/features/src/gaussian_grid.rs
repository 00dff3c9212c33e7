use faer::{Mat, MatMut};

use crate::{Encoder, Error, Grid, check};

/// Normalised Gaussian kernels (6) on an even grid, with one diagonal covariance.
///
/// The kernels factor by axis, and neighbours differ by a constant ratio of ratios, so a state
/// costs two exponentials per axis. The result is a distribution however far away the state is.
#[derive(Clone, Debug)]
pub struct GaussianGrid {
    pub(crate) ranges: Vec<(f64, f64)>,
    grid: Grid,
    axes: Vec<Axis>,
    width: f64,
}

#[derive(Clone, Debug)]
struct Axis {
    count: usize,
    first: f64,
    inverse_spacing: f64,
    /// `1 / width²`.
    precision: f64,
    /// `exp(-precision)`, by which the ratio of neighbouring kernels falls with each step.
    decay: f64,
}

impl Axis {
    #[inline]
    fn memberships(&self, value: f64, out: &mut [f64]) {
        if let [only] = out {
            *only = 1.0;
            return;
        }
        let position = (value - self.first) * self.inverse_spacing;
        // The cast saturates. Starting from the nearest kernel keeps every ratio at most 1.
        let nearest = ((position + 0.5) as usize).min(self.count - 1);
        let offset = position - nearest as f64;
        let (below, above) = out.split_at_mut(nearest);
        above[0] = 1.0;
        let total = 1.0
            + self.fall_off(offset, above[1..].iter_mut())
            + self.fall_off(-offset, below.iter_mut().rev());
        let share = total.recip();
        out.iter_mut().for_each(|weight| *weight *= share);
    }

    #[inline]
    fn fall_off<'a>(&self, offset: f64, slots: impl Iterator<Item = &'a mut f64>) -> f64 {
        let mut ratio = ((offset - 0.5) * self.precision).exp();
        let (mut weight, mut total) = (1.0, 0.0);
        for slot in slots {
            weight *= ratio;
            ratio *= self.decay;
            // Products of smaller weights would be subnormal, which slows all later arithmetic.
            *slot = if weight > 1e-60 { weight } else { 0.0 };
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
        let precision = width.powi(-2);
        let axis = |(&(lower, upper), &count): (&(f64, f64), &usize)| Axis {
            count,
            first: lower,
            inverse_spacing: if count > 1 {
                (count - 1) as f64 / (upper - lower)
            } else {
                0.0
            },
            precision,
            decay: (-precision).exp(),
        };
        Ok(Self {
            ranges: ranges.to_vec(),
            axes: ranges.iter().zip(counts).map(axis).collect(),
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
        check::size(
            "the factors",
            self.axes.iter().map(|axis| axis.count).sum(),
            factors.len(),
        )?;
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
        // The product grows in place from the last axis: each axis copies the block so far.
        let mut block = 0;
        for (axis, &value) in self.axes.iter().zip(state).rev() {
            if block <= 1 {
                axis.memberships(value, &mut features[..axis.count]);
                block = axis.count;
            } else if axis.count > 1 {
                // The factors wait at the far end, and each is read before it is overwritten.
                let (end, parked) = (block * axis.count, (block - 1) * axis.count);
                axis.memberships(value, &mut features[parked..end]);
                let first = features[parked];
                for k in 1..axis.count {
                    let factor = features[parked + k];
                    let (source, target) = features.split_at_mut(k * block);
                    target[..block]
                        .iter_mut()
                        .zip(&source[..block])
                        .for_each(|(out, z)| *out = factor * z);
                }
                features[..block].iter_mut().for_each(|z| *z *= first);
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
            stride /= axis.count;
            let runs = || features.chunks_exact(stride).zip((0..axis.count).cycle());
            let mean: f64 = runs()
                .map(|(run, k)| k as f64 * run.iter().sum::<f64>())
                .sum();
            for (index, (run, k)) in runs().enumerate() {
                let slope = (k as f64 - mean) * axis.precision * axis.inverse_spacing;
                run.iter()
                    .enumerate()
                    .for_each(|(i, z)| jacobian[(index * stride + i, j)] = z * slope);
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
