//! What a fit minimises, and how.

use std::fmt;

use liftline_dynamics::check;
use liftline_models::{Kind, Structure};

use crate::Error;

/// The default tolerance and iteration limit.
const TOLERANCE: f64 = 1e-6;
const MAX_ITERATIONS: usize = 500;
/// Those of the worst-case fit, whose iteration gains digits far more slowly.
const WORST_CASE_TOLERANCE: f64 = 1e-2;
const WORST_CASE_MAX_ITERATIONS: usize = 3000;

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
    /// [`Moments::fit`](crate::Moments::fit), which has no data to go back to, only reports that.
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
///
/// They are checked when they are used.
///
/// ```
/// use liftline_calibration::{FitSettings, Loss};
///
/// let settings = FitSettings::default().with_ridge(1e-6).with_max_radius(0.99);
/// assert_eq!(settings.loss(), Loss::Squared);
/// ```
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
    ///
    /// Strength is measured on the regressors as they are, so scale them first. The same holds for
    /// a ridge. A [`Design`](crate::Design) scales them by itself.
    #[must_use]
    pub fn with_rank(self, rank: usize) -> Self {
        Self {
            rank: Some(rank),
            ..self
        }
    }

    /// Keeps the eigenvalues of a Koopman model within this modulus, under any input that is held
    /// within the range of the data. The lifted state then stays bounded, unless the bound is above
    /// 1 or the free fit itself is an integrator that meets it. A model with an input or a constant
    /// that has to be changed ends strictly inside the unit circle, by at most 0.01.
    ///
    /// The eigenvalue 1 of a constant among the features is kept exactly, and is exempt. Apart from
    /// that, a fit that meets the bound is left as it is. Any other is changed as little as
    /// possible, measured on whitened features so that their units do not matter. The set is not
    /// convex, so that is a local optimum. Where many eigenvalues crowd on the bound, the search
    /// may stop short of it. Its status then says so, and the bound still holds.
    ///
    /// The bound is verified on the result, to a relative 1e-9, or the fit fails with
    /// [`Error::StabilityNotVerified`]. For a bilinear model the inputs are searched, and a very
    /// narrow peak can be missed. The bound says nothing about a model that re-lifts, whose
    /// predictions only a [saturation](liftline_models::Model::with_saturation) bounds.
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
        let ridge = |nonlinear| {
            if nonlinear {
                self.ridge + self.nonlinear_ridge
            } else {
                self.ridge
            }
        };
        nonlinear_regressors(structure).map(ridge).collect()
    }

    pub(crate) fn tolerance(&self) -> f64 {
        match self.tolerance {
            Some(tolerance) => tolerance,
            None if self.loss == Loss::WorstCase => WORST_CASE_TOLERANCE,
            None => TOLERANCE,
        }
    }

    pub(crate) fn max_iterations(&self) -> usize {
        match self.max_iterations {
            Some(iterations) => iterations,
            None if self.loss == Loss::WorstCase => WORST_CASE_MAX_ITERATIONS,
            None => MAX_ITERATIONS,
        }
    }

    /// Checks that each setting is in its range, and that they suit each other and `kind`.
    pub(crate) fn check(&self, kind: Kind) -> Result<(), Error> {
        check::non_negative("the ridge", self.ridge)?;
        check::non_negative("the nonlinear ridge", self.nonlinear_ridge)?;
        check::positive("the tolerance", self.tolerance())?;
        if let Some(radius) = self.max_radius {
            check::positive("the largest spectral radius", radius)?;
        }
        if let Some(rank) = self.rank {
            check::at_least_one("the rank", rank)?;
        }
        check::at_least_one("the iteration limit", self.max_iterations())?;

        self.check_loss()?;
        self.check_kind(kind)
    }

    fn check_loss(&self) -> Result<(), Error> {
        if self.loss == Loss::Squared {
            return Ok(());
        }

        let what = if self.ridge > 0.0 || self.nonlinear_ridge > 0.0 {
            "a ridge"
        } else if self.rank.is_some() {
            "rank truncation"
        } else if self.max_radius.is_some() {
            "a stability constraint"
        } else {
            return Ok(());
        };
        Err(Error::Incompatible {
            what,
            with: "any loss but the squared one",
        })
    }

    fn check_kind(&self, kind: Kind) -> Result<(), Error> {
        if !kind.is_markov() {
            if self.loss == Loss::FrequencyCount {
                return Err(Error::Incompatible {
                    what: "the frequency count",
                    with: "a Koopman model",
                });
            }
            return Ok(());
        }

        let what = if self.nonlinear_ridge > 0.0 {
            "a nonlinear ridge"
        } else if self.rank.is_some() {
            "rank truncation"
        } else if self.max_radius.is_some_and(|radius| radius < 1.0) {
            "a spectral radius under 1"
        } else {
            return Ok(());
        };
        Err(Error::Incompatible {
            what,
            with: "a Markov model",
        })
    }
}

/// For each regressor of a Koopman model, whether it is nonlinear in the state and the input.
pub(crate) fn nonlinear_regressors(structure: &Structure) -> impl Iterator<Item = bool> {
    (0..structure.regressor_dim()).map(|regressor| is_nonlinear(structure, regressor))
}

fn is_nonlinear(structure: &Structure, regressor: usize) -> bool {
    // The regressors are blocks: the features, their products with each input, then the input.
    let block = regressor / structure.feature_dim();
    let feature = regressor % structure.feature_dim();
    if block >= structure.blocks() {
        return false;
    }
    if !structure.encoder().is_affine(feature) {
        return true;
    }

    // An affine feature times an input is linear only if the feature is the constant. That is the
    // one affine feature that the decoder has no use for.
    let is_constant = structure
        .decoder()
        .is_some_and(|decoder| decoder.matrix().col(feature).norm_max() == 0.0);
    block > 0 && !is_constant
}
