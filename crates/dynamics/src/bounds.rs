use serde::{Deserialize, Serialize};

use crate::{Error, Series, check};

/// A box: a lower and an upper end for each coordinate. Either may be infinite.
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
            check::setting(
                "an upper bound",
                upper,
                upper > f64::NEG_INFINITY,
                "a number above -inf",
            )?;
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
        Self::new(
            &radii
                .iter()
                .map(|&radius| (-radius, radius))
                .collect::<Vec<_>>(),
        )
    }

    /// The smallest box that holds every vector of `series`.
    pub fn enclosing(series: &Series) -> Result<Self, Error> {
        check::at_least_one("the number of samples", series.len())?;
        let mut bounds = Self {
            lower: series[0].to_vec(),
            upper: series[0].to_vec(),
        };
        for sample in series.iter() {
            for ((lower, upper), &value) in
                bounds.lower.iter_mut().zip(&mut bounds.upper).zip(sample)
            {
                (*lower, *upper) = (lower.min(value), upper.max(value));
            }
        }
        Ok(bounds)
    }

    /// The smallest box that holds both.
    pub fn union(&self, other: &Self) -> Result<Self, Error> {
        check::size("the bounds", self.dim(), other.dim())?;
        let ends = self
            .ranges()
            .zip(other.ranges())
            .map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)));
        Self::new(&ends.collect::<Vec<_>>())
    }

    /// The box with each end moved outwards by `fraction` of its coordinate's width.
    pub fn widened(&self, fraction: f64) -> Result<Self, Error> {
        check::non_negative("the margin", fraction)?;
        let widen = |(lower, upper): (f64, f64)| {
            let margin = if fraction > 0.0 {
                fraction * (upper - lower)
            } else {
                0.0
            };
            (lower - margin, upper + margin)
        };
        Self::new(&self.ranges().map(widen).collect::<Vec<_>>())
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
        Ok(self
            .ranges()
            .map(|(lower, upper)| 0.5 * lower + 0.5 * upper)
            .collect())
    }

    /// The `(lower, upper)` pair of each coordinate.
    #[inline]
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = (f64, f64)> + Clone {
        self.lower.iter().copied().zip(self.upper.iter().copied())
    }

    /// Whether `point` has this dimension and lies in the box, its faces included.
    pub fn contains(&self, point: &[f64]) -> bool {
        point.len() == self.dim()
            && self
                .ranges()
                .zip(point)
                .all(|((lower, upper), value)| (lower..=upper).contains(value))
    }

    /// Requires `dim` coordinates, each of finite width.
    pub fn check_finite(&self, what: &'static str, dim: usize) -> Result<(), Error> {
        check::size(what, dim, self.dim())?;
        self.ranges()
            .try_for_each(|(lower, upper)| check::finite(what, &[upper - lower]))
    }
}

impl TryFrom<Vec<Ends>> for Bounds {
    type Error = Error;

    fn try_from(ends: Vec<Ends>) -> Result<Self, Error> {
        let close = |(lower, upper): Ends| {
            (
                lower.unwrap_or(f64::NEG_INFINITY),
                upper.unwrap_or(f64::INFINITY),
            )
        };
        Self::new(&ends.into_iter().map(close).collect::<Vec<_>>())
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
