//! Features by name and size, before any data has given them ranges and centres.

use std::fmt;
use std::str::FromStr;

use liftline_features::Polynomial;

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
    /// `tanh:COUNT`: tanh units in random directions.
    Tanh(usize),
    /// `friction:STEEPNESSES`: ever steeper versions of the sign of each state's last change. For a
    /// state that has no delay and does not integrate, such as a speed, of the state's own sign.
    Friction(usize),
    /// `saturation:PER_AXIS`: smooth steps, evenly spread along each coordinate.
    Saturation(usize),
}

impl Term {
    pub(crate) const IDENTITY: Self = Self::Polynomial(1);

    /// The term that is written `name:size`.
    fn named(name: &str, size: usize) -> Option<Self> {
        match name {
            "poly" => Some(Self::Polynomial(size)),
            "gaussian" => Some(Self::Gaussian(size)),
            "rbf" => Some(Self::Rbf(size)),
            "spline" => Some(Self::Spline(size)),
            "fourier" => Some(Self::Fourier(size)),
            "harmonics" => Some(Self::Harmonics(size)),
            "hats" => Some(Self::Hats(size)),
            "cells" => Some(Self::Cells(size)),
            "voronoi" => Some(Self::Voronoi(size)),
            "tanh" => Some(Self::Tanh(size)),
            "friction" => Some(Self::Friction(size)),
            "saturation" => Some(Self::Saturation(size)),
            _ => None,
        }
    }

    /// What stands before the colon.
    fn name(self) -> &'static str {
        match self {
            Self::Polynomial(_) => "poly",
            Self::Gaussian(_) => "gaussian",
            Self::Rbf(_) => "rbf",
            Self::Spline(_) => "spline",
            Self::Fourier(_) => "fourier",
            Self::Harmonics(_) => "harmonics",
            Self::Hats(_) => "hats",
            Self::Cells(_) => "cells",
            Self::Voronoi(_) => "voronoi",
            Self::Tanh(_) => "tanh",
            Self::Friction(_) => "friction",
            Self::Saturation(_) => "saturation",
        }
    }

    /// What stands after the colon.
    pub(crate) fn size(mut self) -> usize {
        *self.size_mut()
    }

    /// The same family of features with another size.
    pub(crate) fn resized(mut self, size: usize) -> Self {
        *self.size_mut() = size;
        self
    }

    fn size_mut(&mut self) -> &mut usize {
        match self {
            Self::Polynomial(size)
            | Self::Gaussian(size)
            | Self::Rbf(size)
            | Self::Spline(size)
            | Self::Fourier(size)
            | Self::Harmonics(size)
            | Self::Hats(size)
            | Self::Cells(size)
            | Self::Voronoi(size)
            | Self::Tanh(size)
            | Self::Friction(size)
            | Self::Saturation(size) => size,
        }
    }

    pub(crate) fn is_polynomial(self) -> bool {
        matches!(self, Self::Polynomial(_))
    }

    /// Whether the features sit on an even grid, with `size` knots along each coordinate.
    pub(crate) fn is_grid(self) -> bool {
        matches!(self, Self::Gaussian(_) | Self::Hats(_) | Self::Cells(_))
    }

    /// Whether the features are placed on points of the data, as k-means centres are.
    pub(crate) fn needs_points(self) -> bool {
        matches!(
            self,
            Self::Rbf(_) | Self::Spline(_) | Self::Voronoi(_) | Self::Friction(_)
        )
    }

    /// The width that applies if none is given; `None` for a term that has no width.
    pub(crate) fn default_width(self) -> Option<f64> {
        match self {
            Self::Gaussian(_) => Some(KERNEL_WIDTH),
            Self::Rbf(_) | Self::Fourier(_) | Self::Tanh(_) | Self::Saturation(_) => Some(1.0),
            _ => None,
        }
    }

    /// The number of features on `dim` coordinates, at most.
    pub(crate) fn count(self, dim: usize) -> usize {
        match self {
            Self::Polynomial(degree) => Polynomial::count(dim, degree),
            Self::Fourier(pairs) => pairs.saturating_mul(2),
            Self::Tanh(units) => units,
            Self::Friction(each) | Self::Saturation(each) => each.saturating_mul(dim),
            Self::Harmonics(order) => order.saturating_mul(2 * dim),
            Self::Gaussian(knots) | Self::Hats(knots) | Self::Cells(knots) => {
                knots.saturating_pow(dim.try_into().unwrap_or(u32::MAX))
            }
            Self::Rbf(centres) | Self::Spline(centres) | Self::Voronoi(centres) => centres,
        }
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::IDENTITY {
            f.write_str("identity")
        } else {
            write!(f, "{}:{}", self.name(), self.size())
        }
    }
}

impl FromStr for Term {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let unknown = || Error::UnknownFeatures {
            text: text.to_owned(),
        };
        let spelling = text.trim().to_lowercase();
        if spelling == "identity" {
            return Ok(Self::IDENTITY);
        }

        let (name, size) = spelling.split_once(':').ok_or_else(unknown)?;
        match size.parse() {
            Ok(size) if size > 0 => Self::named(name, size).ok_or_else(unknown),
            _ => Err(unknown()),
        }
    }
}

/// One or more [`Term`]s side by side, written as `poly:2+rbf:40`. The default is `identity`.
///
/// ```
/// use liftline_calibration::{Lifting, Term};
///
/// let lifting = Lifting::from(Term::Polynomial(2)).and(Term::Rbf(40));
/// assert_eq!(lifting, "poly:2+rbf:40".parse()?);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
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

    /// The first term, which is the only one in a lifting that a search proposes.
    pub(crate) fn first(&self) -> Term {
        self.0[0]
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
        let names: Vec<String> = self.0.iter().map(Term::to_string).collect();
        f.pad(&names.join("+"))
    }
}

impl FromStr for Lifting {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let terms = text.split('+').map(str::parse).collect::<Result<_, _>>()?;
        Ok(Self(terms))
    }
}
