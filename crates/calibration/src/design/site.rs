//! The encoder of one [`Term`], on given ranges and points.

use faer::{Mat, MatRef};
use liftline_dynamics::check;
use liftline_features::{
    Features, GaussianGrid, Gaussians, Grid, Hats, Indicators, Polynomial, Sinusoids, Tanh,
    ThinPlate, k_means,
};

use super::lifting::Term;
use crate::Error;

/// A range narrower than this fraction of its ends is the rounding of a constant.
const CONSTANT_RANGE: f64 = 1e-12;

/// The gentlest friction feature turns over within this share of the largest speed, and each
/// further one within this share of the last.
const FRICTION_WIDTH: f64 = 0.25;
/// Steeper ones would be the same to rounding.
const MAX_FRICTION_STEEPNESSES: usize = 16;

/// Where a term is to be placed.
pub(super) struct Site<'a> {
    /// The lower and upper end of each coordinate.
    pub(super) ranges: &'a [(f64, f64)],
    /// Typical points, one per column; only terms with k-means centres use them.
    pub(super) points: MatRef<'a, f64>,
    pub(super) width: Option<f64>,
    pub(super) seed: u64,
    /// What dry friction would oppose; only friction features use them.
    pub(super) speeds: &'a [Speed],
}

/// A speed in terms of the coordinates: one of them, less another or less a constant.
#[derive(Clone, Copy)]
pub(super) enum Speed {
    Change { newer: usize, older: usize },
    Value { coordinate: usize, zero: f64 },
}

impl Site<'_> {
    pub(super) fn encoder(&self, term: Term) -> Result<Features, Error> {
        let dim = self.ranges.len();
        let width = self.width.or(term.default_width()).unwrap_or(1.0);

        Ok(match term {
            Term::Polynomial(degree) => Polynomial::new(dim, degree)?.into(),
            Term::Gaussian(per_axis) => {
                GaussianGrid::new(self.ranges, &self.knots(per_axis), width)?.into()
            }
            Term::Hats(per_axis) => Hats::new(self.grid(per_axis)?).into(),
            Term::Cells(per_axis) => Indicators::new(self.grid(per_axis)?).into(),
            Term::Voronoi(count) => Indicators::voronoi(self.centres(count)?.as_ref())?.into(),
            Term::Spline(count) => ThinPlate::new(self.centres(count)?.as_ref())?.into(),
            Term::Rbf(count) => {
                let centres = self.centres(count)?;
                Gaussians::isotropic(centres.as_ref(), width * spacing(&centres))?.into()
            }
            Term::Fourier(pairs) => {
                // Distances between points grow as √dim, and so does the length scale.
                let length_scale = 0.5 * width * (dim as f64).sqrt();
                Sinusoids::random(dim, pairs, length_scale, self.seed)?.into()
            }
            Term::Harmonics(order) => Sinusoids::harmonics(&self.periods(), order)?.into(),
            Term::Tanh(count) => {
                let length_scale = 0.5 * width * (dim as f64).sqrt();
                Tanh::random(dim, count, length_scale, self.seed)?.into()
            }
            Term::Friction(steepnesses) => self.friction(steepnesses)?.into(),
            Term::Saturation(per_axis) => self.steps(per_axis, width)?.into(),
        })
    }

    /// `tanh(speed / w)` for each speed and for ever smaller `w`.
    fn friction(&self, steepnesses: usize) -> Result<Tanh, Error> {
        check::within(
            "the steepnesses of friction",
            &[steepnesses],
            MAX_FRICTION_STEEPNESSES,
        )?;
        if self.speeds.is_empty() {
            return Err(Error::Incompatible {
                what: "friction features",
                with: "a reduced state",
            });
        }

        let mut directions = Mat::zeros(self.ranges.len(), self.speeds.len() * steepnesses);
        let mut offsets = Vec::new();
        for &speed in self.speeds {
            let mut direction = Mat::zeros(self.ranges.len(), 1);
            let mut offset = 0.0;
            match speed {
                Speed::Change { newer, older } => {
                    direction[(newer, 0)] = 1.0;
                    direction[(older, 0)] = -1.0;
                }
                Speed::Value { coordinate, zero } => {
                    direction[(coordinate, 0)] = 1.0;
                    offset = -zero;
                }
            }

            let along = direction.transpose() * self.points;
            let largest = along
                .row(0)
                .iter()
                .map(|value| (value + offset).abs())
                .fold(0.0, f64::max);
            let mut width = if largest > 0.0 { largest } else { 1.0 };
            for _ in 0..steepnesses {
                width *= FRICTION_WIDTH;
                directions
                    .subcols_mut(offsets.len(), 1)
                    .copy_from(&direction / width);
                offsets.push(offset / width);
            }
        }
        Ok(Tanh::new(directions.as_ref(), &offsets)?)
    }

    /// Along each coordinate, a smooth step in the middle of each of `per_axis` equal parts.
    fn steps(&self, per_axis: usize, width: f64) -> Result<Tanh, Error> {
        let dim = self.ranges.len();
        let mut directions = Mat::zeros(dim, dim * per_axis);
        let mut offsets = Vec::new();
        for (j, &(lower, upper)) in self.ranges.iter().enumerate() {
            let part = if varies(lower, upper) {
                (upper - lower) / per_axis as f64
            } else {
                1.0
            };
            let slope = 2.0 / (width * part);
            for k in 0..per_axis {
                directions[(j, offsets.len())] = slope;
                offsets.push(-slope * (lower + (k as f64 + 0.5) * part));
            }
        }
        Ok(Tanh::new(directions.as_ref(), &offsets)?)
    }

    /// The number of knots along each coordinate. A constant one gets a single knot.
    fn knots(&self, per_axis: usize) -> Vec<usize> {
        let count = |&(lower, upper): &(f64, f64)| if varies(lower, upper) { per_axis } else { 1 };
        self.ranges.iter().map(count).collect()
    }

    fn grid(&self, per_axis: usize) -> Result<Grid, Error> {
        Ok(Grid::even(self.ranges, &self.knots(per_axis))?)
    }

    fn centres(&self, count: usize) -> Result<Mat<f64>, Error> {
        Ok(k_means(self.points, count, self.seed)?)
    }

    /// Twice the range of each coordinate, so that its two ends are told apart.
    fn periods(&self) -> Vec<f64> {
        let period = |&(lower, upper): &(f64, f64)| {
            if varies(lower, upper) {
                2.0 * (upper - lower)
            } else {
                1.0
            }
        };
        self.ranges.iter().map(period).collect()
    }
}

/// Whether a range is wider than the rounding of its ends.
pub(super) fn varies(lower: f64, upper: f64) -> bool {
    upper - lower > CONSTANT_RANGE * upper.abs().max(lower.abs())
}

/// The mean distance from a centre to its nearest neighbour; 1 if there is a single centre.
fn spacing(centres: &Mat<f64>) -> f64 {
    let count = centres.ncols();
    let squared_distance = |i: usize, j: usize| -> f64 {
        let pairs = centres.col_as_slice(i).iter().zip(centres.col_as_slice(j));
        pairs.map(|(a, b)| (a - b).powi(2)).sum()
    };

    let mut total = 0.0;
    for i in 0..count {
        let others = (0..count).filter(|&j| j != i);
        let nearest = others
            .map(|j| squared_distance(i, j))
            .fold(f64::INFINITY, f64::min);
        total += nearest.sqrt();
    }

    let mean = total / count as f64;
    if mean.is_normal() { mean } else { 1.0 }
}
