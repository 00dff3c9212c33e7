//! The multi-step error of a re-lifted model over shooting segments, with its exact derivatives.
//!
//! The unknowns are the model's readout, each row in units of its state's spread. Sensitivities run
//! forward beside the state; only the newest state needs new ones, since the delayed ones shift.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, Par};
use liftline_dynamics::{DiscreteSystem, Episode, Transitions};
use liftline_models::kernels::add_scaled;
use liftline_models::{Embedder, Model};
use rayon::prelude::*;

use crate::Error;
use crate::moments::Block;
use crate::solvers::least_squares::independent_regressors;
use crate::validation::drifting_stride;

/// A fixed number, so that the sums do not depend on the number of cores.
const SHARDS: usize = 8;
/// Short records are covered by up to four staggered sets of segments, up to this many rows in all.
const STAGGERED_ROWS: usize = 8192;

pub(crate) struct Simulation<'a> {
    samples: Transitions,
    /// The samples of each episode.
    episodes: Vec<Range<usize>>,
    segments: Vec<Range<usize>>,
    scale: &'a [f64],
    /// The regressors whose weights may change.
    free: usize,
}

/// The mean squared error, and the Gauss–Newton terms `JᵀJ` (lower triangle) and `Jᵀr` as means.
pub(crate) struct Normal {
    pub(crate) cost: f64,
    pub(crate) curvature: Mat<f64>,
    pub(crate) gradient: Vec<f64>,
    /// The trace that the curvature would have for a one-step error.
    pub(crate) one_step_trace: f64,
}

impl<'a> Simulation<'a> {
    pub(crate) fn new(
        model: &Model,
        episodes: &[Episode],
        scale: &'a [f64],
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
        let spans = episodes.iter().scan(0, |end, episode| {
            let start = std::mem::replace(end, *end + episode.len().saturating_sub(delays.rows()));
            Some(start..*end)
        });
        Ok(Self {
            samples,
            episodes: spans.collect(),
            segments: Vec::new(),
            scale,
            free: independent_regressors(model.structure()),
        })
    }

    pub(crate) fn staggering(samples: usize) -> usize {
        (STAGGERED_ROWS / samples.max(1)).clamp(1, 4)
    }

    /// Cuts the episodes into segments of `length` steps, each of which starts from measurements.
    pub(crate) fn cut(&mut self, length: usize) {
        let stride = drifting_stride(length.div_ceil(Self::staggering(self.samples.len())));
        let segments = |span: &Range<usize>| {
            let end = span.end;
            span.clone()
                .step_by(stride)
                .map(move |start| start..end.min(start.saturating_add(length)))
        };
        self.segments = self.episodes.iter().flat_map(segments).collect();
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.scale.len() * self.free
    }

    /// `start` with `change` added to its readout.
    pub(crate) fn shifted(&self, start: &Model, change: &[f64]) -> Result<Model, Error> {
        let mut readout = start.relifted().readout().to_owned();
        for (i, row) in change.chunks_exact(self.free).enumerate() {
            row.iter()
                .enumerate()
                .for_each(|(j, value)| readout[(i, j)] += self.scale[i] * value);
        }
        Ok(start.replacing_readout(readout.as_ref())?)
    }

    fn shards(&self) -> impl IndexedParallelIterator<Item = &[Range<usize>]> {
        self.segments
            .par_chunks(self.segments.len().div_ceil(SHARDS).max(1))
    }

    fn residuals(&self) -> f64 {
        (self.scale.len() * self.segments.iter().map(Range::len).sum::<usize>()) as f64
    }

    /// The mean squared error; infinite if a segment diverges.
    pub(crate) fn cost(&self, model: &Model) -> f64 {
        let run = |segment: &Range<usize>| {
            let mut state = self.samples.states()[segment.start].to_vec();
            let (mut next, mut sum) = (state.clone(), 0.0);
            for k in segment.clone() {
                model
                    .relifted()
                    .step_into(&state, &self.samples.inputs()[k], &mut next)
                    .ok()?;
                std::mem::swap(&mut state, &mut next);
                sum += self
                    .errors(&state, k)
                    .map(|error| error * error)
                    .sum::<f64>();
            }
            Some(sum)
        };
        let sums: Vec<Option<f64>> = self
            .shards()
            .map(|shard| shard.iter().map(run).sum())
            .collect();
        sums.into_iter()
            .sum::<Option<f64>>()
            .map_or(f64::INFINITY, |sum| sum / self.residuals())
    }

    fn errors(&self, predicted: &[f64], k: usize) -> impl Iterator<Item = f64> {
        predicted
            .iter()
            .zip(&self.samples.next()[k])
            .zip(self.scale)
            .map(|((predicted, measured), scale)| (predicted - measured) / scale)
    }

    /// `None` if a segment or its sensitivity diverges.
    pub(crate) fn normal(&self, model: &Model) -> Option<Normal> {
        let parts: Vec<Normal> = self
            .shards()
            .map(|shard| self.accumulate(model, shard).ok())
            .collect::<Option<_>>()?;
        let mut total = parts.into_iter().reduce(|mut total, part| {
            total.curvature += &part.curvature;
            add_scaled(&mut total.gradient, 1.0, &part.gradient);
            (total.cost, total.one_step_trace) = (
                total.cost + part.cost,
                total.one_step_trace + part.one_step_trace,
            );
            total
        })?;
        let share = self.residuals().recip();
        total.curvature *= faer::Scale(share);
        total
            .gradient
            .iter_mut()
            .chain([&mut total.cost, &mut total.one_step_trace])
            .for_each(|value| *value *= share);
        (total.cost.is_finite() && total.curvature.is_all_finite()).then_some(total)
    }

    fn accumulate(&self, model: &Model, segments: &[Range<usize>]) -> Result<Normal, Error> {
        let (structure, unknowns, n) = (model.structure(), self.unknowns(), self.scale.len());
        let (dim, lags) = (structure.embedded_dim(), structure.delays().states() + 1);
        let mut normal = Normal {
            cost: 0.0,
            curvature: Mat::zeros(unknowns, unknowns),
            gradient: vec![0.0; unknowns],
            one_step_trace: 0.0,
        };
        let (mut features, mut regressors) = (
            vec![0.0; structure.feature_dim()],
            vec![0.0; structure.regressor_dim()],
        );
        let (mut next, mut jacobian) =
            (vec![0.0; dim], Mat::zeros(dim, dim + structure.input_dim()));
        // The sensitivities of the last `lags` states, as a ring; and those not yet in the curvature.
        let (mut ring, mut pending, mut waiting) = (
            Mat::zeros(unknowns, lags * n),
            Mat::zeros(unknowns, Block::SAMPLES + n),
            0,
        );
        for segment in segments {
            let mut state = self.samples.states()[segment.start].to_vec();
            for (step, k) in segment.clone().enumerate() {
                let input = &self.samples.inputs()[k];
                structure.encoder().encode_into(&state, &mut features)?;
                structure.regressors_into(&features, input, &mut regressors)?;
                model
                    .relifted()
                    .linearize_into(&state, input, &mut next, jacobian.as_mut())?;
                std::mem::swap(&mut state, &mut next);
                for (i, error) in self.errors(&state, k).enumerate() {
                    let slopes = pending.col_as_slice_mut(waiting + i);
                    slopes.fill(0.0);
                    if model.saturation().is_none_or(|bounds| {
                        bounds.lower()[i] < state[i] && state[i] < bounds.upper()[i]
                    }) {
                        slopes[i * self.free..][..self.free]
                            .copy_from_slice(&regressors[..self.free]);
                    }
                    for (lag, j) in
                        (0..lags.min(step)).flat_map(|lag| (0..n).map(move |j| (lag, j)))
                    {
                        let factor = jacobian[(i, lag * n + j)] * self.scale[j] / self.scale[i];
                        add_scaled(
                            slopes,
                            factor,
                            ring.col_as_slice((step - 1 - lag) % lags * n + j),
                        );
                    }
                    add_scaled(&mut normal.gradient, error, slopes);
                    normal.cost += error * error;
                }
                normal.one_step_trace +=
                    n as f64 * liftline_models::kernels::dot(&regressors[..self.free], &regressors);
                (0..n).for_each(|i| {
                    ring.col_as_slice_mut(step % lags * n + i)
                        .copy_from_slice(pending.col_as_slice(waiting + i))
                });
                waiting += n;
                if waiting >= Block::SAMPLES {
                    flush(&mut normal.curvature, &pending, &mut waiting);
                }
            }
        }
        flush(&mut normal.curvature, &pending, &mut waiting);
        Ok(normal)
    }
}

fn flush(curvature: &mut Mat<f64>, pending: &Mat<f64>, waiting: &mut usize) {
    let (slopes, full) = (
        pending.subcols(0, std::mem::take(waiting)),
        BlockStructure::Rectangular,
    );
    triangular::matmul(
        curvature,
        BlockStructure::TriangularLower,
        Accum::Add,
        slopes,
        full,
        slopes.transpose(),
        full,
        1.0,
        Par::Seq,
    );
}

#[cfg(test)]
mod properties {
    use liftline_dynamics::{Bounds, Sampled, Sampler, plants::Duffing};
    use liftline_features::Delays;
    use proptest::prelude::*;

    use super::*;
    use crate::{Design, Family, Term};

    proptest! {
        #[test]
        fn the_gradient_matches_differences(seed: u64, delays in 0..3usize, length in 1..9usize, along in 0..1000usize) {
            let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0])?, seed).with_inputs(Bounds::symmetric(&[1.0])?);
            let episodes = sampler.episodes(&Sampled::new(Duffing, 0.2)?, 6, 20)?;
            let mut design = Design::new(Family::Bilinear);
            (design.lifting, design.delays) = (Term::Polynomial(2).into(), Delays::new(delays));
            design.settings = design.settings.with_ridge(1e-2);
            let model = design.fit(&episodes)?.model;
            let mut simulation = Simulation::new(&model, &episodes, &[0.7, 1.3])?;
            simulation.cut(length);
            let along = along % simulation.unknowns();
            let cost = |step: f64| {
                let change: Vec<f64> = (0..simulation.unknowns()).map(|j| if j == along { step } else { 0.0 }).collect();
                simulation.shifted(&model, &change).map(|model| simulation.cost(&model))
            };
            let (normal, slope) = (simulation.normal(&model).unwrap(), (cost(1e-6)? - cost(-1e-6)?) / 2e-6);
            prop_assert!((2.0 * normal.gradient[along] - slope).abs() < 1e-6 * (1.0 + slope.abs()));
            prop_assert!((normal.cost - cost(0.0)?).abs() < 1e-12);
        }
    }
}
