//! Boxes of states or inputs.

use serde::{Deserialize, Serialize};

use crate::{Error, Series, check};

/// The search for the ends of a series keeps about this many of each at a time.
const ENDS_ABREAST: usize = 64;

/// A box: a lower and an upper end for each coordinate. Either may be infinite.
///
/// ```
/// use liftline_dynamics::Bounds;
///
/// let bounds = Bounds::new(&[(0.0, 2.0), (-1.0, f64::INFINITY)])?;
/// assert!(bounds.contains(&[2.0, 1e9]));
/// assert!(!bounds.contains(&[2.1, 0.0]));
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Ends>", into = "Vec<Ends>")]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// JSON has no infinity, so an open end is stored as null.
type Ends = (Option<f64>, Option<f64>);

impl Bounds {
    /// A box from one `(lower, upper)` pair per coordinate.
    pub fn new(ranges: &[(f64, f64)]) -> Result<Self, Error> {
        for &(lower, upper) in ranges {
            let is_number = upper > f64::NEG_INFINITY;
            check::setting("an upper bound", upper, is_number, "a number above -inf")?;
            let ordered = lower <= upper && lower < f64::INFINITY;
            check::setting(
                "a lower bound",
                lower,
                ordered,
                "no greater than its upper bound",
            )?;
        }

        let (lower, upper) = ranges.iter().copied().unzip();
        Ok(Self { lower, upper })
    }

    /// The box `|xᵢ| ≤ radii[i]`.
    pub fn symmetric(radii: &[f64]) -> Result<Self, Error> {
        let ranges: Vec<_> = radii.iter().map(|&radius| (-radius, radius)).collect();
        Self::new(&ranges)
    }

    /// The smallest box that holds every vector of `series`.
    pub fn enclosing(series: &Series) -> Result<Self, Error> {
        check::at_least_one("the number of samples", series.len())?;

        // The ends are kept for several samples side by side, so that a short one fills vectors too.
        let dim = series.dim();
        let abreast = ENDS_ABREAST.div_ceil(dim.max(1)).min(series.len());
        let mut lower = series[0].repeat(abreast);
        let mut upper = lower.clone();
        for samples in series.as_flat().chunks(lower.len().max(1)) {
            for ((lower, upper), &value) in lower.iter_mut().zip(&mut upper).zip(samples) {
                *lower = if value < *lower { value } else { *lower };
                *upper = if value > *upper { value } else { *upper };
            }
        }

        for k in dim..lower.len() {
            lower[k % dim] = lower[k % dim].min(lower[k]);
            upper[k % dim] = upper[k % dim].max(upper[k]);
        }
        lower.truncate(dim);
        upper.truncate(dim);
        Ok(Self { lower, upper })
    }

    /// The smallest box that holds both.
    pub fn union(&self, other: &Self) -> Result<Self, Error> {
        check::size("the bounds", self.dim(), other.dim())?;

        let mut ranges = Vec::with_capacity(self.dim());
        for (i, (lower, upper)) in self.ranges().enumerate() {
            ranges.push((lower.min(other.lower[i]), upper.max(other.upper[i])));
        }
        Self::new(&ranges)
    }

    /// The box with each end moved outwards by `fraction` of its coordinate's width.
    pub fn widened(&self, fraction: f64) -> Result<Self, Error> {
        check::non_negative("the margin", fraction)?;

        let mut ranges = Vec::with_capacity(self.dim());
        for (lower, upper) in self.ranges() {
            // Zero times an infinite width would be NaN.
            let margin = if fraction > 0.0 {
                fraction * (upper - lower)
            } else {
                0.0
            };
            ranges.push((lower - margin, upper + margin));
        }
        Self::new(&ranges)
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.lower.len()
    }

    /// The lower ends.
    #[inline]
    pub fn lower(&self) -> &[f64] {
        &self.lower
    }

    /// The upper ends.
    #[inline]
    pub fn upper(&self) -> &[f64] {
        &self.upper
    }

    /// The middle of a finite box.
    pub fn centre(&self) -> Result<Vec<f64>, Error> {
        self.check_finite("the bounds", self.dim())?;
        let middles = self
            .ranges()
            .map(|(lower, upper)| 0.5 * lower + 0.5 * upper);
        Ok(middles.collect())
    }

    /// The `(lower, upper)` pair of each coordinate.
    #[inline]
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = (f64, f64)> + Clone {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }

    /// Whether `point` has this dimension and lies in the box, its faces included.
    pub fn contains(&self, point: &[f64]) -> bool {
        let within = |i: usize| (self.lower[i]..=self.upper[i]).contains(&point[i]);
        point.len() == self.dim() && (0..self.dim()).all(within)
    }

    /// Requires `dim` coordinates, each of finite width.
    pub fn check_finite(&self, what: &'static str, dim: usize) -> Result<(), Error> {
        check::size(what, dim, self.dim())?;
        for (lower, upper) in self.ranges() {
            check::finite(what, &[upper - lower])?;
        }
        Ok(())
    }
}

impl TryFrom<Vec<Ends>> for Bounds {
    type Error = Error;

    fn try_from(ends: Vec<Ends>) -> Result<Self, Error> {
        let mut ranges = Vec::with_capacity(ends.len());
        for (lower, upper) in ends {
            let lower = lower.unwrap_or(f64::NEG_INFINITY);
            let upper = upper.unwrap_or(f64::INFINITY);
            ranges.push((lower, upper));
        }
        Self::new(&ranges)
    }
}

impl From<Bounds> for Vec<Ends> {
    fn from(bounds: Bounds) -> Self {
        let finite = |end: f64| end.is_finite().then_some(end);
        bounds
            .ranges()
            .map(|(lower, upper)| (finite(lower), finite(upper)))
            .collect()
    }
}
