//! A draft as the rows of its log judge it.

use std::f64::consts::TAU;

use faer::c64;
use liftline_models::{Model, eigen};

use super::criterion::output_weights;
use super::disturbance::Component;
use super::objective::{Objective, Point};
use super::parameters::Layout;
use super::run::Segment;
use super::whitening::Statistics;
use super::{Draft, assembly, effort, evidence, first_states, residuals};
use crate::Error;
use crate::subspace::stretch::{Stretch, Units};

/// A draft is examined on about this many rows at most.
const MOST_ROWS: usize = 20_000;
/// A component is idle if its deviation is under this share of that of the errors.
const IDLE_SHARE: f64 = 0.25;
/// There, errors count as at least this large, in standard deviations of the outputs.
const NEGLIGIBLE: f64 = 1e-4;
/// A mode rings if its damping ratio is under this.
const RINGING: f64 = 0.3;

/// The run of a draft's predictor over all of some stretches.
pub(crate) struct Examination<'a> {
    draft: &'a Draft,
    segments: Vec<Segment<'a>>,
    point: Point,
    statistics: Statistics,
}

impl Draft {
    pub(crate) fn examine<'a>(
        &'a self,
        stretches: &'a [Stretch],
    ) -> Result<Examination<'a>, Error> {
        let errors = self.errors();
        let segments = effort::segments(stretches, errors.segment, MOST_ROWS);
        let parameters = self.parameters.clone();
        let point = first_states::fitted(parameters, &segments, errors, &self.cancellation)?;
        Ok(Examination {
            draft: self,
            statistics: Statistics::of(&point, &segments),
            segments,
            point,
        })
    }
}

impl Examination<'_> {
    /// The number of readings.
    pub(crate) fn readings(&self) -> f64 {
        self.statistics.readings.iter().sum()
    }

    /// The information criterion for each reading; lower is better.
    pub(crate) fn criterion(&self) -> f64 {
        let shape = self.draft.shape();
        evidence::criterion(&self.point, shape, &self.segments, &self.statistics)
    }

    /// Whether the errors are no more than rounding.
    pub(crate) fn is_exact(&self) -> bool {
        let variances = self.statistics.errors.diagonal().column_vector();
        (variances.iter()).all(|&variance| variance <= evidence::EXACT_ERROR.powi(2))
    }

    /// Whether a component of the disturbance is too small to matter beside the noise.
    pub(crate) fn has_idle_component(&self) -> bool {
        let Statistics {
            mean,
            second_moment,
            errors,
            ..
        } = &self.statistics;
        let network = &self.point.parameters.network;

        let is_idle_in = |component: &Component, output: usize| {
            let shown = component.shown_state(output);
            let row = network.outputs + shown;
            let variance = second_moment[(row, row)] - mean[(row, 0)].powi(2);
            variance < IDLE_SHARE.powi(2) * errors[(output, output)].max(NEGLIGIBLE.powi(2))
        };
        let is_idle = |own: &Component| (0..network.outputs).all(|i| is_idle_in(own, i));
        self.point.parameters.disturbance.iter().any(is_idle)
    }

    /// Whether the errors are noise, with nothing left in them that a model could explain.
    pub(crate) fn leaves_only_noise(&self) -> bool {
        !residuals::are_dependent(&self.statistics) && !self.is_nonlinear()
    }

    /// Whether more units would explain some of the errors.
    pub(crate) fn is_nonlinear(&self) -> bool {
        let seed = self.draft.shape().seed;
        residuals::are_nonlinear(&self.point, &self.segments, &self.statistics, seed)
    }

    /// The period of an oscillation that is left in the errors, in rows.
    pub(crate) fn period(&self) -> Option<f64> {
        residuals::period(&self.statistics, &self.segments)
    }

    /// The period of the plant's least damped mode, in rows, if that rings.
    pub(crate) fn resonance(&self) -> Option<f64> {
        let parameters = &self.point.parameters;
        let slopes = parameters.slopes();
        let poles = eigen::eigenvalues(parameters.free_dynamics(slopes.as_ref())).ok()?;

        // A pole e^{−σ + iω} has about the damping ratio σ / ω.
        let damping = |pole: &c64| -pole.norm().ln() / pole.arg();
        let oscillating = poles.into_iter().filter(|pole| pole.im > 0.0);
        let least = oscillating.min_by(|a, b| damping(a).total_cmp(&damping(b)))?;
        (damping(&least) < RINGING).then(|| TAU / least.arg())
    }

    /// The model that was run.
    pub(crate) fn model(&self, units: &Units) -> Result<Model, Error> {
        let (parameters, shape) = (&self.point.parameters, self.draft.shape());
        assembly::assemble(parameters, &self.statistics, shape, units)
    }

    /// The inputs whose steady gains the log leaves open.
    pub(super) fn undetermined_gains(&self) -> Vec<usize> {
        let errors = self.draft.errors();
        let layout = Layout::new(&self.point.parameters, errors.free);
        let weights = output_weights(&self.statistics, errors);
        let objective = Objective::new(&self.segments, layout, weights);
        evidence::undetermined_gains(&objective, &self.point, &self.statistics)
    }
}
