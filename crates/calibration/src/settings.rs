use std::fmt;

use liftline_dynamics::check;
use liftline_models::{Kind, Structure};

use crate::Error;

/// What a fit minimises, over the residuals `r = z⁺ − W φ` with sample weights `w`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// The weighted mean of `‖r‖₂²`, (8) and (20).
    #[default]
    Squared,
    /// The largest `w ‖r‖₂²`: (8) with the maximum in place of the sum.
    WorstCase,
    /// The weighted mean of `‖r‖₁`, which resists outliers.
    ///
    /// This is a linear program: samples × features × regressors may be at most 5,000,000, and a
    /// Markov model may have at most 4,096 weights.
    L1,
    /// The largest `w ‖r‖∞`. A linear program, with the limits of [`Loss::L1`].
    LInfinity,
    /// No minimisation: the frequency count (9) of a Markov model. It reports its squared loss.
    FrequencyCount,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Squared => "squared",
            Self::WorstCase => "worst-case",
            Self::L1 => "l1",
            Self::LInfinity => "linf",
            Self::FrequencyCount => "count",
        })
    }
}

/// How a Koopman least-squares problem is factored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Factorization {
    /// The Gram matrix, then again orthogonally if it is singular or its condition is above 1e10.
    #[default]
    Auto,
    /// The Gram matrix: fastest, but it squares the condition number.
    Gram,
    /// A QR factorisation, updated block by block, which keeps twice the digits.
    Orthogonal,
}

/// The settings of [`fit`](crate::fit).
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | loss | squared | |
/// | ridge, and nonlinear ridge | 0 | 0 or more |
/// | rank | full | 1 or more |
/// | largest spectral radius | none | above 0 |
/// | factorization | auto | |
/// | tolerance | 1e-6; for the worst case 1e-2 | above 0 |
/// | iterations | 500; for the worst case 3,000 | 1 or more |
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FitSettings {
    pub(crate) loss: Loss,
    pub(crate) ridge: f64,
    pub(crate) nonlinear_ridge: f64,
    pub(crate) rank: Option<usize>,
    pub(crate) max_radius: Option<f64>,
    pub(crate) factorization: Factorization,
    tolerance: Option<f64>,
    max_iterations: Option<usize>,
}

impl FitSettings {
    /// Minimises `loss`.
    #[must_use]
    pub fn with_loss(self, loss: Loss) -> Self {
        Self { loss, ..self }
    }

    /// Adds `ridge · ‖W‖²` to the mean squared loss.
    #[must_use]
    pub fn with_ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// Adds a ridge on the weights of a Koopman model's nonlinear regressors alone, which pulls it
    /// towards the best linear model and not towards zero.
    #[must_use]
    pub fn with_nonlinear_ridge(self, ridge: f64) -> Self {
        Self {
            nonlinear_ridge: ridge,
            ..self
        }
    }

    /// Keeps only the `rank` strongest directions of the regressors, as truncated DMD does.
    #[must_use]
    pub fn with_rank(self, rank: usize) -> Self {
        Self {
            rank: Some(rank),
            ..self
        }
    }

    /// Constrains the eigenvalues of a Koopman model's `A` to this modulus; 1 means stable.
    ///
    /// The set is not convex, so the fit is a local optimum. The bound itself always holds.
    #[must_use]
    pub fn with_max_radius(self, radius: f64) -> Self {
        Self {
            max_radius: Some(radius),
            ..self
        }
    }

    /// Chooses how Koopman least squares is factored.
    #[must_use]
    pub fn with_factorization(self, factorization: Factorization) -> Self {
        Self {
            factorization,
            ..self
        }
    }

    /// Stops an iterative fit once its optimality gap is this fraction of its loss.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Stops an iterative fit after this many iterations.
    #[must_use]
    pub fn with_max_iterations(self, iterations: usize) -> Self {
        Self {
            max_iterations: Some(iterations),
            ..self
        }
    }

    /// The loss.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// How least squares is factored.
    pub fn factorization(&self) -> Factorization {
        self.factorization
    }

    /// The ridge.
    pub fn ridge(&self) -> f64 {
        self.ridge
    }

    /// The ridge on nonlinear regressors.
    pub fn nonlinear_ridge(&self) -> f64 {
        self.nonlinear_ridge
    }

    /// The whole ridge on each regressor.
    pub(crate) fn ridges(&self, structure: &Structure) -> Vec<f64> {
        nonlinear_regressors(structure)
            .map(|nonlinear| self.ridge + f64::from(nonlinear) * self.nonlinear_ridge)
            .collect()
    }

    pub(crate) fn tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(if self.loss == Loss::WorstCase {
            1e-2
        } else {
            1e-6
        })
    }

    pub(crate) fn max_iterations(&self) -> usize {
        self.max_iterations
            .unwrap_or(if self.loss == Loss::WorstCase {
                3000
            } else {
                500
            })
    }

    pub(crate) fn check(&self, kind: Kind) -> Result<(), Error> {
        check::non_negative("the ridge", self.ridge)?;
        check::non_negative("the nonlinear ridge", self.nonlinear_ridge)?;
        check::positive("the tolerance", self.tolerance())?;
        check::positive(
            "the largest spectral radius",
            self.max_radius.unwrap_or(1.0),
        )?;
        check::at_least_one("the rank", self.rank.unwrap_or(1))?;
        check::at_least_one("the iteration limit", self.max_iterations())?;
        let (markov, other_loss) = (kind.is_markov(), self.loss != Loss::Squared);
        let conflicts = [
            (
                self.nonlinear_ridge > 0.0 && markov,
                "a nonlinear ridge",
                "a Markov model",
            ),
            (
                self.ridge + self.nonlinear_ridge > 0.0 && other_loss,
                "a ridge",
                "any loss but the squared one",
            ),
            (
                self.rank.is_some() && other_loss,
                "rank truncation",
                "any loss but the squared one",
            ),
            (
                self.max_radius.is_some() && other_loss,
                "a stability constraint",
                "any loss but the squared one",
            ),
            (
                self.rank.is_some() && markov,
                "rank truncation",
                "a Markov model",
            ),
            (
                self.max_radius.is_some_and(|radius| radius < 1.0) && markov,
                "a spectral radius under 1",
                "a Markov model",
            ),
            (
                self.loss == Loss::FrequencyCount && !markov,
                "the frequency count",
                "a Koopman model",
            ),
        ];
        Error::first_conflict(conflicts)
    }
}

/// For each regressor of a Koopman model, whether it is nonlinear in the state and the input.
pub(crate) fn nonlinear_regressors(structure: &Structure) -> impl Iterator<Item = bool> {
    let (encoder, size) = (structure.encoder(), structure.feature_dim());
    // Of the products with an input only that with the constant is linear; it is the one affine
    // feature that the decoder has no use for.
    let is_constant = move |j: usize| {
        structure
            .decoder()
            .is_some_and(|decoder| decoder.matrix().col(j).norm_max() == 0.0)
    };
    let products = (0..structure.blocks() * size)
        .map(move |at| !encoder.is_affine(at % size) || at >= size && !is_constant(at % size));
    products
        .chain(std::iter::repeat(false))
        .take(structure.regressor_dim())
}
