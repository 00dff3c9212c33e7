//! The running sums of one structure, with the weight and the ranges of their data.

use faer::{Mat, Scale};
use liftline_dynamics::{Transitions, check};
use liftline_models::Structure;

use super::history::History;
use super::sums::Sums;
use super::triangle::Triangle;
use super::{Counts, Extent, Gram, Samples, counts};
use crate::{Error, MAX_REGRESSORS};

/// The sums `Σ w φ φᵀ`, `Σ w φ z⁺ᵀ` and `Σ w ‖z⁺‖²`, accumulated without holding the lifted data.
///
/// Moments of shards [`merge`](Self::merge), old data can be [forgotten](Self::forget), and they
/// serialise with serde. Markov models on cells or hats keep them sparse, so a chain of 100,000
/// cells is no trouble; all others may have [`MAX_REGRESSORS`] regressors.
///
/// ```
/// use liftline_calibration::dynamics::{Series, Transitions};
/// use liftline_calibration::{FitSettings, Moments, features::Identity, models::Structure};
///
/// let step_from_one_to = |next: f64| {
///     let states = Series::from_flat(1, vec![1.0])?;
///     Transitions::new(states, Series::blank(1), Series::from_flat(1, vec![next])?)
/// };
///
/// // The gain was 0.9 and is now 0.6. The newer sample counts twice as much.
/// let mut moments = Moments::new(&Structure::koopman(Identity::new(1)?)?)?;
/// moments.add(&step_from_one_to(0.9)?)?;
/// moments.forget(0.5)?;
/// moments.add(&step_from_one_to(0.6)?)?;
///
/// let model = moments.fit(&FitSettings::default())?.model;
/// assert!((model.weights()?[(0, 0)] - 0.7).abs() < 1e-12);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Moments {
    pub(super) structure: Structure,
    pub(super) sums: Sums,
    pub(super) samples: u64,
    pub(super) weight: f64,
    pub(super) history: History,
}

impl Moments {
    /// Empty moments for fitting `structure`.
    ///
    /// # Errors
    ///
    /// If they would be dense, with more than [`MAX_REGRESSORS`] regressors.
    pub fn new(structure: &Structure) -> Result<Self, Error> {
        let sums = if Counts::suits(structure) {
            Sums::Counts(Counts::default())
        } else {
            let regressors = dense_regressors(structure)?;
            Sums::Gram(Gram::zeros(regressors, structure.feature_dim()))
        };
        Ok(Self::empty(structure, sums))
    }

    /// Empty moments that are kept as a triangular factor, for badly conditioned regressors.
    ///
    /// # Errors
    ///
    /// If there are more than [`MAX_REGRESSORS`] regressors.
    pub fn orthogonal(structure: &Structure) -> Result<Self, Error> {
        let width = dense_regressors(structure)? + structure.feature_dim();
        let sums = Sums::Triangle(Triangle::zeros(width));
        Ok(Self::empty(structure, sums))
    }

    fn empty(structure: &Structure, sums: Sums) -> Self {
        Self {
            structure: structure.clone(),
            sums,
            samples: 0,
            weight: 0.0,
            history: History::default(),
        }
    }

    /// Adds `samples`, on all cores.
    ///
    /// # Errors
    ///
    /// If their sizes are not the structure's, or the squares of their features overflow. After an
    /// error the moments are as they were.
    pub fn add(&mut self, samples: &Transitions) -> Result<(), Error> {
        let samples = self.structure.centred(samples)?;
        self.accumulate(Samples::new(&self.structure, &samples, None)?)
    }

    /// Adds `samples`, each with a non-negative weight.
    ///
    /// A sample of weight zero is left out altogether. One with under a millionth of the weight of
    /// the heavy samples counts in the sums, but not in the ranges of the data.
    ///
    /// # Errors
    ///
    /// Those of [`Moments::add`].
    pub fn add_weighted(&mut self, samples: &Transitions, weights: &[f64]) -> Result<(), Error> {
        let samples = self.structure.centred(samples)?;
        let samples = Samples::new(&self.structure, &samples, Some(weights))?;
        samples.without_weightless(|samples| self.accumulate(samples))
    }

    pub(crate) fn accumulate(&mut self, samples: Samples<'_>) -> Result<(), Error> {
        let Some(sums) = self.sums.same_form_over(&self.structure, samples)? else {
            return Ok(());
        };
        let prominent = samples.prominent(&self.structure)?;
        self.absorb(&Self {
            structure: self.structure.clone(),
            sums,
            samples: samples.len() as u64,
            weight: samples.total_weight(),
            history: History {
                fading: Vec::new(),
                recent: Some(Extent::of(&self.structure, &prominent)?),
            },
        })
    }

    /// Adds the moments of other data.
    ///
    /// # Errors
    ///
    /// [`Error::Incompatible`] if they are for another structure, or if only one of the two is
    /// [`orthogonal`](Self::orthogonal).
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if self.structure != other.structure {
            return Err(Error::Incompatible {
                what: "the moments of one structure",
                with: "those of another",
            });
        }
        self.absorb(other)
    }

    fn absorb(&mut self, other: &Self) -> Result<(), Error> {
        let weight = self.weight + other.weight;
        check::finite("the total weight", &[weight])?;
        other
            .sums
            .check_finite("the sums of the squared features")?;

        self.sums.merge(&other.sums)?;
        self.samples = self.samples.saturating_add(other.samples);
        self.weight = weight;
        self.history.merge(&other.history, weight);
        Ok(())
    }

    /// Multiplies the weight of everything so far by `factor`, from 0 to 1.
    ///
    /// Old data stops shaping the ranges of a fitted model once newer data leaves it about a
    /// millionth of the weight. A factor of 0 empties the moments.
    pub fn forget(&mut self, factor: f64) -> Result<(), Error> {
        let in_range = (0.0..=1.0).contains(&factor);
        check::setting("the forgetting factor", factor, in_range, "from 0 to 1")?;
        if factor == 1.0 {
            return Ok(());
        }

        self.history.forget(factor, self.weight);
        self.weight *= factor;
        self.sums.scale(factor);
        if self.weight == 0.0 {
            self.sums.clear();
            self.samples = 0;
            self.history = History::default();
        }
        Ok(())
    }

    /// The structure that these moments are for.
    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    /// The number of samples that were added, but for those of weight zero.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Their total weight, after any forgetting.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The ranges of the data that is not forgotten, if there is any.
    pub(crate) fn extent(&self) -> Option<Extent> {
        self.history.extent()
    }

    /// Whether each sample excites a single regressor of a chain.
    pub(crate) fn is_indicator(&self) -> bool {
        self.structure.kind().is_markov() && counts::max_nonzeros(&self.structure) == 1
    }

    /// The dense moments, divided by the total weight.
    pub(crate) fn means(&self) -> Result<Gram, Error> {
        let regressors = dense_regressors(&self.structure)?;
        let mut means = match &self.sums {
            Sums::Gram(gram) => gram.clone(),
            Sums::Triangle(triangle) => triangle.to_gram(regressors),
            Sums::Counts(counts) => counts.to_gram(regressors, self.structure.feature_dim()),
        };

        means.scale(self.weight.recip());
        let sizes = [means.gram.norm_max(), means.cross.norm_max(), means.energy];
        check::finite("the moments", &sizes)?;
        Ok(means)
    }

    /// The triangular factor of the means of `[φ; z⁺] [φ; z⁺]ᵀ`, if that is what is kept.
    pub(crate) fn triangle(&self) -> Option<Mat<f64>> {
        match &self.sums {
            Sums::Triangle(triangle) => Some(&triangle.factor * Scale(self.weight.sqrt().recip())),
            Sums::Gram(_) | Sums::Counts(_) => None,
        }
    }

    /// The sparse sums, if that is what is kept.
    pub(crate) fn counts(&self) -> Option<&Counts> {
        match &self.sums {
            Sums::Counts(counts) => Some(counts),
            Sums::Gram(_) | Sums::Triangle(_) => None,
        }
    }
}

/// The number of regressors, if it is small enough for dense moments.
pub(super) fn dense_regressors(structure: &Structure) -> Result<usize, Error> {
    let regressors = structure.regressor_dim();
    check::within("the number of regressors", &[regressors], MAX_REGRESSORS)?;
    Ok(regressors)
}
