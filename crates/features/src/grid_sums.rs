//! Weighted sums of Gaussians on a grid, without forming the features.
//!
//! A feature is a product `aᵢ bⱼ cₖ` of one kernel along each axis, so a sum over the features is
//! taken one axis at a time:
//!
//! ```text
//! Σᵢⱼₖ wᵢⱼₖ aᵢ bⱼ cₖ = Σᵢ aᵢ (Σⱼ bⱼ (Σₖ cₖ wᵢⱼₖ))
//! ```
//!
//! Its slope along an axis is the same sum with that axis's kernels replaced by their slopes.

use crate::gaussian_grid::Axis;
use crate::{Concat, Features, GaussianGrid, Polynomial, Scaling, Standardized};

/// One number for each of the sums, which are all taken at once.
pub type Lanes = [f64; GridSums::COUNT];

const AXES: usize = 3;
const MAX_KERNELS: usize = 16;
/// This many lines of the grid are summed side by side, which fills the processor's vectors.
const LINES: usize = 4;

/// The weights of one node on each of those lines.
type Bundle = [f64; LINES * GridSums::COUNT];

/// A few weighted sums of the features of a [`GaussianGrid`] of up to three axes. The grid may be
/// standardised, and may follow the constant and the state.
#[derive(Clone, Debug, PartialEq)]
pub struct GridSums {
    scaling: Scaling,
    axes: Vec<Axis>,
    /// The weights of the constant and then of each scaled coordinate.
    affine: [Lanes; 1 + AXES],
    /// The weights of the grid: plane by plane, and in each by bundles of lines along the last axis.
    bundles: Vec<Bundle>,
}

/// The sums at one state.
pub struct Sums {
    /// Their values.
    pub values: Lanes,
    /// Their slopes along each coordinate, if those were asked for.
    pub slopes: [Lanes; AXES],
}

/// The kernels of one axis at a point, and their slopes.
struct Factors {
    count: usize,
    values: [f64; MAX_KERNELS],
    slopes: [f64; MAX_KERNELS],
}

impl GridSums {
    /// The number of sums.
    pub const COUNT: usize = 4;

    /// The sums in which feature `i` has `weights(i)`. `None` for any other kind of encoder.
    pub fn new(encoder: &Features, weights: impl Fn(usize) -> Lanes) -> Option<Self> {
        let dim = encoder.state_dim();
        let (scaling, inner) = match encoder.downcast_ref::<Standardized>() {
            Some(standardized) => (standardized.scaling.clone(), &standardized.inner),
            None => (Scaling::identity(dim).ok()?, encoder),
        };
        let (leading, last) = match inner.downcast_ref::<Concat>().map(|all| &all.parts[..]) {
            Some([first, last]) if first.downcast_ref::<Polynomial>()?.degree == 1 => {
                (1 + dim, last)
            }
            Some(_) => return None,
            None => (0, inner),
        };

        let grid = last.downcast_ref::<GaussianGrid>()?;
        if dim > AXES || grid.axes.iter().any(|axis| axis.count > MAX_KERNELS) {
            return None;
        }

        // Lines past the end of a plane have no weight.
        let none = [0.0; Self::COUNT];
        let mut counts = grid.axes.iter().rev().map(|axis| axis.count);
        let nodes = counts.next()?;
        let lines = counts.next().unwrap_or(1);
        let mut bundles = Vec::new();
        for plane in 0..counts.next().unwrap_or(1) {
            for first_line in (0..lines).step_by(LINES) {
                for node in 0..nodes {
                    let mut bundle = [0.0; LINES * Self::COUNT];
                    for (lanes, line) in bundle.as_chunks_mut().0.iter_mut().zip(first_line..lines)
                    {
                        *lanes = weights(leading + (plane * lines + line) * nodes + node);
                    }
                    bundles.push(bundle);
                }
            }
        }

        Some(Self {
            scaling,
            axes: grid.axes.clone(),
            affine: std::array::from_fn(|i| if i < leading { weights(i) } else { none }),
            bundles,
        })
    }

    /// The sums at a finite `state` of the encoder's length.
    #[inline(always)]
    pub fn at<const WITH_SLOPES: bool>(&self, state: &[f64]) -> Sums {
        // A grid of fewer axes has leading ones with a single kernel.
        let padding = AXES - self.axes.len();
        let mut factors = [Factors::SINGLE; AXES];
        let mut affine = self.affine[0];
        for (j, axis) in self.axes.iter().enumerate() {
            let scaled = (state[j] - self.scaling.centre()[j]) / self.scaling.scale()[j];
            let scaled = scaled.clamp(f64::MIN, f64::MAX);
            add(&mut affine, scaled, &self.affine[1 + j]);
            factors[padding + j].set::<WITH_SLOPES>(axis, scaled);
        }

        let mut sums = self.contract::<WITH_SLOPES>(&factors);
        add(&mut sums.values, 1.0, &affine);
        if WITH_SLOPES {
            for (j, scale) in self.scaling.scale().iter().enumerate() {
                let mut slope = sums.slopes[padding + j];
                add(&mut slope, 1.0, &self.affine[1 + j]);
                sums.slopes[j] = slope.map(|lane| lane / scale);
            }
        }
        sums
    }

    #[inline(always)]
    fn contract<const WITH_SLOPES: bool>(&self, [a, b, c]: &[Factors; AXES]) -> Sums {
        let mut total = Sums::ZERO;
        let planes = self.bundles.chunks_exact(b.count.div_ceil(LINES) * c.count);
        for (plane, (a, a_slope)) in planes.zip(a.pairs()) {
            let mut of_plane = Sums::ZERO;
            for (group, lines) in plane.chunks_exact(c.count).enumerate() {
                let mut values: Bundle = [0.0; _];
                let mut slopes: Bundle = [0.0; _];
                for (weights, (c, c_slope)) in lines.iter().zip(c.pairs()) {
                    add(&mut values, c, weights);
                    if WITH_SLOPES {
                        add(&mut slopes, c_slope, weights);
                    }
                }

                let of_lines = values.as_chunks().0.iter().zip(slopes.as_chunks().0);
                for ((value, slope), k) in of_lines.zip(group * LINES..) {
                    add(&mut of_plane.values, b.values[k], value);
                    add(&mut of_plane.slopes[1], b.slopes[k], value);
                    add(&mut of_plane.slopes[2], b.values[k], slope);
                }
            }

            add(&mut total.values, a, &of_plane.values);
            add(&mut total.slopes[0], a_slope, &of_plane.values);
            add(&mut total.slopes[1], a, &of_plane.slopes[1]);
            add(&mut total.slopes[2], a, &of_plane.slopes[2]);
        }
        total
    }
}

impl Sums {
    const ZERO: Self = Self {
        values: [0.0; GridSums::COUNT],
        slopes: [[0.0; GridSums::COUNT]; AXES],
    };
}

impl Factors {
    const SINGLE: Self = Self {
        count: 1,
        values: {
            let mut values = [0.0; MAX_KERNELS];
            values[0] = 1.0;
            values
        },
        slopes: [0.0; MAX_KERNELS],
    };

    #[inline(always)]
    fn set<const WITH_SLOPES: bool>(&mut self, axis: &Axis, position: f64) {
        self.count = axis.count;
        let values = &mut self.values[..axis.count];
        axis.memberships(position, values);
        if WITH_SLOPES {
            axis.slopes(values, &mut self.slopes);
        }
    }

    #[inline(always)]
    fn pairs(&self) -> impl Iterator<Item = (f64, f64)> {
        self.values.iter().copied().zip(self.slopes.iter().copied())
    }
}

/// `sum += factor · lanes`.
#[inline(always)]
fn add<const N: usize>(sum: &mut [f64; N], factor: f64, lanes: &[f64; N]) {
    for lane in 0..N {
        sum[lane] += factor * lanes[lane];
    }
}
