//! The sums over the samples on which the squared loss depends.

mod accumulator;
mod block;
mod counts;
mod dense;
mod grid;
mod stored;

use std::ops::Range;

use faer::Mat;
use liftline_dynamics::{Bounds, Episode, Transitions, check};
use liftline_models::Structure;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::accumulator::Accumulator;
pub(crate) use self::block::{Block, Samples};
use self::counts::Counts;
pub(crate) use self::dense::Gram;
use self::dense::Triangle;
use crate::{Error, MAX_REGRESSORS};

/// Work is cut by the number of samples alone, so the result does not depend on the number of cores.
const MIN_SHARD: usize = 2048;
const MAX_SHARDS: usize = 16;
const WAVE_VALUES: usize = 1 << 22;

/// The sums `Σ w φ φᵀ`, `Σ w φ z⁺ᵀ` and `Σ w ‖z⁺‖²`, accumulated without holding the lifted data.
///
/// Moments of shards [`merge`](Self::merge), old data can be [forgotten](Self::forget), and they
/// serialise with serde. Markov models on cells or hats keep them sparse, so a chain of 100,000
/// cells is no trouble; all others may have [`MAX_REGRESSORS`] regressors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "stored::Stored", into = "stored::Stored")]
pub struct Moments {
    structure: Structure,
    sums: Sums,
    samples: u64,
    weight: f64,
    /// Of the measured states, and of the inputs.
    ranges: Option<(Bounds, Bounds)>,
}

#[derive(Clone, Debug, PartialEq)]
enum Sums {
    Gram(Gram),
    Triangle(Triangle),
    Counts(Counts),
}

impl Sums {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        match (self, other) {
            (Self::Gram(own), Self::Gram(other)) => own.merge(other),
            (Self::Triangle(own), Self::Triangle(other)) => own.merge(other),
            (Self::Counts(own), Self::Counts(other)) => own.merge(other)?,
            _ => {
                return Err(Error::Incompatible {
                    what: "orthogonal moments",
                    with: "Gram moments",
                });
            }
        }
        Ok(())
    }

    /// Sums of the same form over one range of the samples.
    fn of_shard(
        &self,
        structure: &Structure,
        samples: Samples<'_>,
        range: Range<usize>,
    ) -> Result<Self, Error> {
        Ok(match self {
            Self::Gram(_) => Self::Gram(Gram::of(structure, samples, range)?),
            Self::Triangle(_) => Self::Triangle(Triangle::of(structure, samples, range)?),
            Self::Counts(_) => Self::Counts(Counts::of(structure, samples, range)?),
        })
    }

    fn is_finite(&self) -> bool {
        match self {
            Self::Gram(gram) => {
                gram.energy.is_finite() && gram.gram.is_all_finite() && gram.cross.is_all_finite()
            }
            Self::Triangle(triangle) => triangle.factor.squared_norm_l2().is_finite(),
            Self::Counts(counts) => counts.energy.is_finite(),
        }
    }
}

impl Moments {
    /// Empty moments for fitting `structure`.
    pub fn new(structure: &Structure) -> Result<Self, Error> {
        if Counts::suits(structure) {
            return Ok(Self::empty(structure, Sums::Counts(Counts::default())));
        }
        Ok(Self::empty(
            structure,
            Sums::Gram(Gram::zeros(check_size(structure)?, structure.feature_dim())),
        ))
    }

    /// Empty moments that are kept as a triangular factor, for badly conditioned regressors.
    pub fn orthogonal(structure: &Structure) -> Result<Self, Error> {
        let width = check_size(structure)? + structure.feature_dim();
        Ok(Self::empty(
            structure,
            Sums::Triangle(Triangle {
                factor: Mat::zeros(width, width),
            }),
        ))
    }

    fn empty(structure: &Structure, sums: Sums) -> Self {
        Self {
            structure: structure.clone(),
            sums,
            samples: 0,
            weight: 0.0,
            ranges: None,
        }
    }

    /// Adds `samples`, on all cores. After an error the moments are as they were.
    pub fn add(&mut self, samples: &Transitions) -> Result<(), Error> {
        self.accumulate(Samples::new(&self.structure, samples, None)?)
    }

    /// Adds `samples`, each with a non-negative weight.
    pub fn add_weighted(&mut self, samples: &Transitions, weights: &[f64]) -> Result<(), Error> {
        self.accumulate(Samples::new(&self.structure, samples, Some(weights))?)
    }

    /// Adds the transitions within `episodes`, embedded with the structure's delays.
    pub fn add_episodes(&mut self, episodes: &[Episode]) -> Result<(), Error> {
        let mut accumulator = Accumulator::new(self);
        for episode in episodes {
            accumulator.push(episode, false)?;
        }
        accumulator.finish()
    }

    pub(crate) fn accumulate(&mut self, samples: Samples<'_>) -> Result<(), Error> {
        let count = samples.len();
        let regressors = self.structure.regressor_dim().min(MAX_REGRESSORS);
        let shards = 1
            << (count / MIN_SHARD.max(24 * regressors))
                .clamp(1, MAX_SHARDS)
                .ilog2();
        let length = count.div_ceil(shards).max(1);
        let starts: Vec<usize> = (0..count).step_by(length).collect();
        let mut added: Option<Sums> = None;
        // In waves, so that memory holds one large shard's sums per core.
        for wave in
            starts.chunks(rayon::current_num_threads().max(WAVE_VALUES / (regressors * regressors)))
        {
            let shard = |&start: &usize| {
                self.sums
                    .of_shard(&self.structure, samples, start..count.min(start + length))
            };
            for sums in wave.par_iter().map(shard).collect::<Result<Vec<_>, _>>()? {
                match &mut added {
                    Some(added) => added.merge(&sums)?,
                    None => added = Some(sums),
                }
            }
        }
        let Some(added) = added else { return Ok(()) };
        let ranges = samples.ranges(self.structure.state_dim())?;
        self.absorb(&added, count as u64, samples.total_weight(), Some(&ranges))
    }

    /// Adds the moments of other data, for the same structure.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if self.structure != other.structure {
            return Err(Error::Incompatible {
                what: "the moments of one structure",
                with: "those of another",
            });
        }
        self.absorb(
            &other.sums,
            other.samples,
            other.weight,
            other.ranges.as_ref(),
        )
    }

    fn absorb(
        &mut self,
        sums: &Sums,
        samples: u64,
        weight: f64,
        ranges: Option<&(Bounds, Bounds)>,
    ) -> Result<(), Error> {
        check::finite(
            "the sums of the squared features",
            &[if sums.is_finite() {
                self.weight + weight
            } else {
                f64::NAN
            }],
        )?;
        self.sums.merge(sums)?;
        (self.samples, self.weight) = (self.samples.saturating_add(samples), self.weight + weight);
        self.ranges = match (&self.ranges, ranges) {
            (Some(own), Some(other)) => Some((own.0.union(&other.0)?, own.1.union(&other.1)?)),
            (own, other) => own.as_ref().or(other).cloned(),
        };
        Ok(())
    }

    /// Multiplies the weight of everything so far by `factor`, from 0 to 1.
    pub fn forget(&mut self, factor: f64) -> Result<(), Error> {
        check::setting(
            "the forgetting factor",
            factor,
            (0.0..=1.0).contains(&factor),
            "from 0 to 1",
        )?;
        self.weight *= factor;
        match &mut self.sums {
            Sums::Gram(gram) => gram.scale(factor),
            Sums::Triangle(triangle) => triangle.factor *= faer::Scale(factor.sqrt()),
            Sums::Counts(counts) => counts.scale(factor),
        }
        Ok(())
    }

    /// The structure that these moments are for.
    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    /// The number of samples that were added.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Their total weight, after any forgetting.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    pub(crate) fn ranges(&self) -> Option<&(Bounds, Bounds)> {
        self.ranges.as_ref()
    }

    /// The dense moments, divided by the total weight.
    pub(crate) fn means(&self) -> Result<Gram, Error> {
        let (regressors, features) = (check_size(&self.structure)?, self.structure.feature_dim());
        let mut means = match &self.sums {
            Sums::Gram(gram) => gram.clone(),
            Sums::Triangle(triangle) => triangle.to_gram(regressors),
            Sums::Counts(counts) => counts.to_gram(regressors, features),
        };
        means.scale(self.weight.recip());
        check::finite(
            "the moments",
            &[means.gram.norm_max(), means.cross.norm_max(), means.energy],
        )?;
        Ok(means)
    }

    /// The triangular factor of the means of `[φ; z⁺] [φ; z⁺]ᵀ`, if that is what is kept.
    pub(crate) fn triangle(&self) -> Option<Mat<f64>> {
        let Sums::Triangle(triangle) = &self.sums else {
            return None;
        };
        Some(&triangle.factor * faer::Scale(self.weight.sqrt().recip()))
    }
}

fn check_size(structure: &Structure) -> Result<usize, Error> {
    Ok(check::within(
        "the number of regressors",
        &[structure.regressor_dim()],
        MAX_REGRESSORS,
    )?)
}
