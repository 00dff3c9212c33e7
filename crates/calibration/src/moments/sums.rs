//! The three forms of the sums, and how the work on them is shared between cores.

use std::ops::Range;

use liftline_dynamics as dynamics;
use liftline_models::Structure;
use rayon::prelude::*;

use super::triangle::Triangle;
use super::{Block, Counts, Gram, Samples};
use crate::{Error, MAX_REGRESSORS};

/// A shard has at least this many samples, and at least so many for each regressor, so that
/// summing it outweighs merging it.
const MIN_SHARD: usize = 2048;
const MIN_SHARD_PER_REGRESSOR: usize = 24;
const MAX_SHARDS: usize = 16;
/// Shards are summed together while their Gram matrices hold no more numbers than this: 32 MiB.
const WAVE_VALUES: usize = 1 << 22;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Sums {
    Gram(Gram),
    Triangle(Triangle),
    Counts(Counts),
}

impl Sums {
    /// New sums over `samples`, in the same form as these. None if there are no samples.
    ///
    /// The shards are cut by the number of samples alone and merged in order, so the result does
    /// not depend on the number of cores.
    pub(super) fn same_form_over(
        &self,
        structure: &Structure,
        samples: Samples<'_>,
    ) -> Result<Option<Self>, Error> {
        // A power of two of shards divides evenly among the usual numbers of cores.
        let regressors = structure.regressor_dim().min(MAX_REGRESSORS);
        let least_length = MIN_SHARD.max(MIN_SHARD_PER_REGRESSOR * regressors);
        let most_shards = (samples.len() / least_length).clamp(1, MAX_SHARDS);
        let length = samples.len().div_ceil(1 << most_shards.ilog2()).max(1);
        let shards: Vec<Range<usize>> = Block::runs(0..samples.len(), length).collect();

        // Large sums are made in waves, so that memory holds only one for each core.
        let wave_size = rayon::current_num_threads().max(WAVE_VALUES / (regressors * regressors));
        let mut total: Option<Self> = None;
        for wave in shards.chunks(wave_size) {
            let parts: Vec<Self> = wave
                .par_iter()
                .map(|shard| self.same_form_over_shard(structure, samples, shard.clone()))
                .collect::<Result<_, _>>()?;
            for part in parts {
                match &mut total {
                    Some(total) => total.merge(&part)?,
                    None => total = Some(part),
                }
            }
        }
        Ok(total)
    }

    fn same_form_over_shard(
        &self,
        structure: &Structure,
        samples: Samples<'_>,
        shard: Range<usize>,
    ) -> Result<Self, Error> {
        match self {
            Self::Gram(_) => Gram::of(structure, samples, shard).map(Self::Gram),
            Self::Triangle(_) => Triangle::of(structure, samples, shard).map(Self::Triangle),
            Self::Counts(_) => Counts::of(structure, samples, shard).map(Self::Counts),
        }
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<(), Error> {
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

    /// Multiplies the weight of every sample by `factor`.
    pub(super) fn scale(&mut self, factor: f64) {
        match self {
            Self::Gram(gram) => gram.scale(factor),
            Self::Triangle(triangle) => triangle.scale(factor),
            Self::Counts(counts) => counts.scale(factor),
        }
    }

    /// Removes every sample.
    pub(super) fn clear(&mut self) {
        match self {
            Self::Gram(sums) => *sums = Gram::zeros(sums.cross.nrows(), sums.cross.ncols()),
            Self::Triangle(triangle) => triangle.factor.fill(0.0),
            Self::Counts(counts) => *counts = Counts::default(),
        }
    }

    /// Refuses sums that have overflowed, and calls them `what`.
    pub(super) fn check_finite(&self, what: &'static str) -> Result<(), Error> {
        let finite = match self {
            Self::Gram(sums) => {
                sums.energy.is_finite() && sums.gram.is_all_finite() && sums.cross.is_all_finite()
            }
            Self::Triangle(triangle) => triangle.factor.squared_norm_l2().is_finite(),
            Self::Counts(counts) => counts.energy.is_finite(),
        };
        if finite {
            Ok(())
        } else {
            Err(dynamics::Error::NotFinite { what }.into())
        }
    }
}
