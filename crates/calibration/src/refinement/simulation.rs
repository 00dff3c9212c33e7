//! The multi-step error of a re-lifted model, over segments that each start from measurements.
//!
//! The unknowns `θ` change the readout `C W`, each row in units of its state's spread `σᵢ`:
//!
//! ```text
//! readout[i, j] = start[i, j] + σᵢ θ[i, j]
//! ```
//!
//! They are stored row after row. The residuals are `rᵢ = (simulated xᵢ − measured xᵢ) / σᵢ` at
//! every step of every segment, and the cost is their mean square.

use std::ops::{Range, RangeInclusive};

use liftline_dynamics::{DiscreteSystem, Episode, Transitions};
use liftline_features::Standardized;
use liftline_models::{Embedder, Model, Structure};
use rayon::prelude::*;

use crate::solvers::least_squares::independent_regressors;
use crate::validation::drifting_stride;
use crate::{Cancellation, Error};

/// The segments are summed in this many parts, so that no sum depends on the number of cores.
const SHARDS: usize = 8;
/// A short record has few segments, so several staggered sets of them cover it: up to this many
/// sets, and up to this many steps in all.
const MAX_STAGGERED_SETS: usize = 4;
const MAX_STAGGERED_STEPS: usize = 8192;
/// The rounding that a simulated state gathers, as a share of its size.
const STATE_ROUNDING: f64 = 1e-14;
/// An input is on the scale of the features if its largest value, as the model sees it, is in here.
const ORDER_ONE: RangeInclusive<f64> = 1e-2..=1e2;

/// Consecutive samples of one episode.
pub(super) type Segment = Range<usize>;

/// How many times over the segments cover a record of `transitions`.
pub(crate) fn staggered_sets(transitions: usize) -> usize {
    (MAX_STAGGERED_STEPS / transitions.max(1)).clamp(1, MAX_STAGGERED_SETS)
}

/// The least-squares problem of a refinement.
pub(super) struct Simulation<'a> {
    /// The model at `θ = 0`.
    pub(super) start: Model,
    /// The embedded transitions of all episodes, one after another.
    pub(super) samples: Transitions,
    /// The spread `σ` of each state.
    pub(super) scale: &'a [f64],
    /// The weights of this many leading regressors may change. The others repeat some of them.
    pub(super) free_regressors: usize,
    /// Whether the regressors are free of the data's units, so that their sizes can be compared.
    pub(super) regressors_share_a_scale: bool,
    /// The part of the cost that may be rounding.
    pub(super) rounding: f64,
    pub(super) cancellation: Cancellation,
    /// The samples of each episode.
    episodes: Vec<Range<usize>>,
    segments: Vec<Segment>,
}

impl<'a> Simulation<'a> {
    /// A problem that has no segments until it is [`cut`](Self::cut).
    pub(super) fn new(
        model: &Model,
        episodes: &[Episode],
        scale: &'a [f64],
        cancellation: Cancellation,
    ) -> Result<Self, Error> {
        let delays = model.structure().delays();
        let samples = Embedder::embed(delays, episodes)?;
        if samples.is_empty() {
            return Err(Error::TooFewSamples {
                purpose: "refinement",
                needed: 1,
                found: 0,
            });
        }

        let mut spans = Vec::new();
        let mut first = 0;
        for episode in episodes {
            let count = episode.len().saturating_sub(delays.rows());
            spans.push(first..first + count);
            first += count;
        }

        Ok(Self {
            start: model.clone().with_relift(true),
            scale,
            free_regressors: independent_regressors(model.structure()),
            regressors_share_a_scale: regressors_share_a_scale(model.structure(), &samples),
            rounding: rounding_of_cost(&samples, scale),
            samples,
            cancellation,
            episodes: spans,
            segments: Vec::new(),
        })
    }

    /// Cuts the episodes into segments of up to `length` steps.
    pub(super) fn cut(&mut self, length: usize) {
        let sets = staggered_sets(self.samples.len());
        let stride = drifting_stride(length.div_ceil(sets));

        self.segments.clear();
        for episode in &self.episodes {
            for first in episode.clone().step_by(stride) {
                let end = episode.end.min(first.saturating_add(length));
                self.segments.push(first..end);
            }
        }
    }

    pub(super) fn unknowns(&self) -> usize {
        self.scale.len() * self.free_regressors
    }

    /// The model at `θ = change`.
    pub(super) fn model_at(&self, change: &[f64]) -> Result<Model, Error> {
        let mut readout = self.start.relifted().readout().to_owned();
        for (i, row) in change.chunks_exact(self.free_regressors).enumerate() {
            for (j, value) in row.iter().enumerate() {
                readout[(i, j)] += self.scale[i] * value;
            }
        }
        Ok(self.start.replacing_readout(readout.as_ref())?)
    }

    /// The segments, in parts that can be summed side by side.
    pub(super) fn shards(&self) -> impl IndexedParallelIterator<Item = &[Segment]> {
        let per_shard = self.segments.len().div_ceil(SHARDS).max(1);
        self.segments.par_chunks(per_shard)
    }

    pub(super) fn residual_count(&self) -> usize {
        let steps: usize = self.segments.iter().map(Range::len).sum();
        steps * self.scale.len()
    }

    /// The residual of each measured state, where `simulated` is the outcome of sample `k`.
    pub(super) fn residuals(&self, simulated: &[f64], k: usize) -> impl Iterator<Item = f64> {
        let angles = self.start.structure().angles();
        let measured = &self.samples.next()[k];
        let scales = self.scale.iter().enumerate();
        scales.map(move |(i, scale)| angles.difference(i, simulated[i], measured[i]) / scale)
    }

    /// The mean squared residual of `model`; infinite if a segment diverges.
    pub(super) fn cost(&self, model: &Model) -> Result<f64, Error> {
        let sum_of_shard = |shard: &[Segment]| -> Result<f64, Error> {
            shard
                .iter()
                .map(|segment| self.squared_residuals(model, segment))
                .sum()
        };
        let sums: Result<Vec<f64>, Error> = self.shards().map(sum_of_shard).collect();
        self.cancellation.check()?;

        match sums {
            Ok(sums) => Ok(sums.iter().sum::<f64>() / self.residual_count() as f64),
            // The sizes were checked, so a step fails only if it leaves the finite numbers.
            Err(_) => Ok(f64::INFINITY),
        }
    }

    /// `Σ r²` along one segment.
    fn squared_residuals(&self, model: &Model, segment: &Segment) -> Result<f64, Error> {
        self.cancellation.check()?;
        let mut state = self.samples.states()[segment.start].to_vec();
        let mut next = state.clone();

        let mut sum = 0.0;
        for k in segment.clone() {
            model
                .relifted()
                .step_into(&state, &self.samples.inputs()[k], &mut next)?;
            std::mem::swap(&mut state, &mut next);
            sum += self.residuals(&state, k).map(|r| r * r).sum::<f64>();
        }
        Ok(sum)
    }
}

/// Whether the features and the scaled inputs are all of order 1, as those of a design are.
fn regressors_share_a_scale(structure: &Structure, samples: &Transitions) -> bool {
    let encoder = structure.encoder();
    if !encoder.is_distribution() && encoder.downcast_ref::<Standardized>().is_none() {
        return false;
    }
    let Some(scaling) = structure.input_scaling() else {
        return true;
    };

    (0..scaling.dim()).all(|l| {
        let distances = samples
            .inputs()
            .iter()
            .map(|u| (u[l] - scaling.centre()[l]).abs());
        let largest = distances.fold(0.0, f64::max) / scaling.scale()[l];
        largest == 0.0 || ORDER_ONE.contains(&largest)
    })
}

/// The mean square of the residuals of an exact model. A state that lies far from zero against its
/// spread, such as a pressure in pascals, has fewer digits of that spread.
fn rounding_of_cost(samples: &Transitions, scale: &[f64]) -> f64 {
    let mut squares = 0.0;
    for (i, &spread) in scale.iter().enumerate() {
        let size = samples
            .next()
            .iter()
            .map(|x| x[i].abs())
            .fold(spread, f64::max);
        squares += (STATE_ROUNDING * size / spread).powi(2);
    }
    squares / scale.len() as f64
}
