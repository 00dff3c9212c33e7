//! Features by name and size, before any data has given them ranges and centres.

use std::fmt;
use std::str::FromStr;

use faer::{Mat, MatRef};
use liftline_features::{
    Features, GaussianGrid, Gaussians, Grid, Hats, Indicators, Polynomial, Sinusoids, ThinPlate,
    k_means,
};

use crate::Error;

/// The width of the paper's state kernels, in spacings.
const KERNEL_WIDTH: f64 = 0.85;

/// One family of features, with its size. The text form is given with each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Term {
    /// `poly:DEGREE`: all monomials. Degree 1, the state and a constant, is `identity`.
    Polynomial(usize),
    /// `gaussian:PER_AXIS`: normalised Gaussians on an even grid.
    Gaussian(usize),
    /// `rbf:COUNT`: normalised Gaussians at k-means centres, for many states.
    Rbf(usize),
    /// `spline:COUNT`: thin-plate splines at k-means centres.
    Spline(usize),
    /// `fourier:PAIRS`: random Fourier features.
    Fourier(usize),
    /// `harmonics:ORDER`: sines and cosines of each coordinate, with twice its range as the period.
    Harmonics(usize),
    /// `hats:PER_AXIS`: multilinear hats on an even grid.
    Hats(usize),
    /// `cells:PER_AXIS`: indicator cells on an even grid.
    Cells(usize),
    /// `voronoi:COUNT`: indicator cells around k-means centres.
    Voronoi(usize),
}

type Constructor = fn(usize) -> Term;

const NAMES: [(&str, Constructor); 9] = [
    ("poly", Term::Polynomial),
    ("gaussian", Term::Gaussian),
    ("rbf", Term::Rbf),
    ("spline", Term::Spline),
    ("fourier", Term::Fourier),
    ("harmonics", Term::Harmonics),
    ("hats", Term::Hats),
    ("cells", Term::Cells),
    ("voronoi", Term::Voronoi),
];

/// Where a term is to be placed.
pub(crate) struct Site<'a> {
    pub(crate) ranges: &'a [(f64, f64)],
    /// Typical points, one per column; only terms with k-means centres use them.
    pub(crate) points: MatRef<'a, f64>,
    pub(crate) width: Option<f64>,
    pub(crate) seed: u64,
}

impl Term {
    pub(crate) const IDENTITY: Self = Self::Polynomial(1);

    pub(crate) fn size(self) -> usize {
        let (Self::Polynomial(size)
        | Self::Gaussian(size)
        | Self::Rbf(size)
        | Self::Spline(size)
        | Self::Fourier(size)
        | Self::Harmonics(size)
        | Self::Hats(size)
        | Self::Cells(size)
        | Self::Voronoi(size)) = self;
        size
    }

    fn entry(self) -> (&'static str, Constructor) {
        NAMES
            .into_iter()
            .find(|(_, new)| new(self.size()) == self)
            .unwrap_or(NAMES[0])
    }

    pub(crate) fn resized(self, size: usize) -> Self {
        self.entry().1(size)
    }

    pub(crate) fn is_grid(self) -> bool {
        matches!(self, Self::Gaussian(_) | Self::Hats(_) | Self::Cells(_))
    }

    pub(crate) fn needs_points(self) -> bool {
        matches!(self, Self::Rbf(_) | Self::Spline(_) | Self::Voronoi(_))
    }

    /// The width that applies if none is given; `None` for a term that has no width.
    pub(crate) fn default_width(self) -> Option<f64> {
        match self {
            Self::Gaussian(_) => Some(KERNEL_WIDTH),
            Self::Rbf(_) | Self::Fourier(_) => Some(1.0),
            _ => None,
        }
    }

    /// The number of features on `dim` coordinates, at most.
    pub(crate) fn count(self, dim: usize) -> usize {
        match self {
            Self::Polynomial(degree) => Polynomial::count(dim, degree),
            Self::Fourier(pairs) => pairs.saturating_mul(2),
            Self::Harmonics(order) => order.saturating_mul(2 * dim),
            _ if self.is_grid() => self
                .size()
                .saturating_pow(dim.try_into().unwrap_or(u32::MAX)),
            _ => self.size(),
        }
    }

    pub(crate) fn place(self, site: &Site<'_>) -> Result<Features, Error> {
        let (ranges, dim) = (site.ranges, site.ranges.len());
        let width = site.width.or(self.default_width()).unwrap_or(1.0);
        // A constant coordinate gets a single knot.
        let spread =
            |(lower, upper): (f64, f64)| upper - lower > 1e-12 * upper.abs().max(lower.abs());
        let counts: Vec<usize> = ranges
            .iter()
            .map(|&range| if spread(range) { self.size() } else { 1 })
            .collect();
        let centres = || k_means(site.points, self.size(), site.seed);
        Ok(match self {
            Self::Polynomial(degree) => Polynomial::new(dim, degree)?.into(),
            Self::Gaussian(_) => GaussianGrid::new(ranges, &counts, width)?.into(),
            Self::Hats(_) => Hats::new(Grid::even(ranges, &counts)?).into(),
            Self::Cells(_) => Indicators::new(Grid::even(ranges, &counts)?).into(),
            Self::Voronoi(_) => Indicators::voronoi(centres()?.as_ref())?.into(),
            Self::Spline(_) => ThinPlate::new(centres()?.as_ref())?.into(),
            Self::Rbf(_) => {
                let centres = centres()?;
                Gaussians::isotropic(centres.as_ref(), width * spacing(&centres))?.into()
            }
            Self::Fourier(pairs) => {
                Sinusoids::random(dim, pairs, 0.5 * width * (dim as f64).sqrt(), site.seed)?.into()
            }
            Self::Harmonics(order) => {
                let periods: Vec<f64> = ranges
                    .iter()
                    .map(|&range| {
                        if spread(range) {
                            2.0 * (range.1 - range.0)
                        } else {
                            1.0
                        }
                    })
                    .collect();
                Sinusoids::harmonics(&periods, order)?.into()
            }
        })
    }
}

/// The mean distance from a centre to its nearest neighbour.
fn spacing(centres: &Mat<f64>) -> f64 {
    let count = centres.ncols();
    let distance = |i: usize, j: usize| {
        centres
            .col_as_slice(i)
            .iter()
            .zip(centres.col_as_slice(j))
            .map(|(a, b)| (a - b).powi(2))
            .sum::<f64>()
    };
    let nearest = |i: usize| {
        (0..count)
            .filter(|&j| j != i)
            .map(|j| distance(i, j))
            .fold(f64::INFINITY, f64::min)
            .sqrt()
    };
    Some((0..count).map(nearest).sum::<f64>() / count as f64)
        .filter(|spacing| spacing.is_normal())
        .unwrap_or(1.0)
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::IDENTITY {
            f.write_str("identity")
        } else {
            write!(f, "{}:{}", self.entry().0, self.size())
        }
    }
}

impl FromStr for Term {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let lower = text.trim().to_lowercase();
        let (name, size) = if lower == "identity" {
            ("poly", "1")
        } else {
            lower.split_once(':').unwrap_or(("", ""))
        };
        let new = NAMES
            .iter()
            .find(|(known, _)| *known == name)
            .map(|&(_, new)| new);
        let term = new
            .zip(size.parse().ok().filter(|&size| size > 0))
            .map(|(new, size)| new(size));
        term.ok_or_else(|| Error::UnknownFeatures {
            text: text.to_owned(),
        })
    }
}

/// One or more [`Term`]s side by side, written as `poly:2+rbf:40`. The default is `identity`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lifting(Vec<Term>);

impl Lifting {
    /// Adds the features of `term`.
    #[must_use]
    pub fn and(mut self, term: Term) -> Self {
        self.0.push(term);
        self
    }

    /// The terms, of which there is at least one.
    pub fn terms(&self) -> &[Term] {
        &self.0
    }

    /// Whether the features are just the state and a constant.
    pub fn is_identity(&self) -> bool {
        self.0.iter().all(|&term| term == Term::IDENTITY)
    }
}

impl Default for Lifting {
    fn default() -> Self {
        Term::IDENTITY.into()
    }
}

impl From<Term> for Lifting {
    fn from(term: Term) -> Self {
        Self(vec![term])
    }
}

impl fmt::Display for Lifting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(
            &self
                .0
                .iter()
                .map(Term::to_string)
                .collect::<Vec<_>>()
                .join("+"),
        )
    }
}

impl FromStr for Lifting {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.split('+')
            .map(str::parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}
