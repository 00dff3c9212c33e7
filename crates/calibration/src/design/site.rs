//! The encoder of one [`Term`], on given ranges and points.

use faer::{Mat, MatRef};
use liftline_features::{
    Features, GaussianGrid, Gaussians, Grid, Hats, Indicators, Polynomial, Sinusoids, ThinPlate,
    k_means,
};

use super::lifting::Term;
use crate::Error;

/// A range narrower than this fraction of its ends is the rounding of a constant.
const CONSTANT_RANGE: f64 = 1e-12;

/// Where a term is to be placed.
pub(super) struct Site<'a> {
    /// The lower and upper end of each coordinate.
    pub(super) ranges: &'a [(f64, f64)],
    /// Typical points, one per column; only terms with k-means centres use them.
    pub(super) points: MatRef<'a, f64>,
    pub(super) width: Option<f64>,
    pub(super) seed: u64,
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
        })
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
