//! A rollout in progress, and the test of whether it has diverged.

use std::ops::RangeInclusive;

use liftline_dynamics::check;

use crate::{Error, Model};

/// A state that is this many widths of the data's range from its middle has diverged.
const RUNAWAY: f64 = 1e6;
/// A spread under this share of a state's size is rounding, and gives the state no scale.
const ROUNDING: f64 = 1e-12;
/// The limit of a state without a scale: beyond any unit, and with a finite square.
const UNSCALED_LIMIT: f64 = 1e100;

pub(super) struct Cursor<'a> {
    model: &'a Model,
    /// The embedded state if the model re-lifts, and otherwise the features.
    current: Vec<f64>,
    /// Room for the successor of `current`.
    next: Vec<f64>,
    /// The embedded state that the features stand for, if the model does not re-lift.
    decoded: Vec<f64>,
    /// For each measured state, the range outside which it has diverged.
    limits: Vec<RangeInclusive<f64>>,
    saturated: bool,
}

impl<'a> Cursor<'a> {
    /// A rollout from the embedded state `start`.
    pub(super) fn new(model: &'a Model, start: &[f64]) -> Result<Self, Error> {
        let structure = model.structure();
        check::vector("the start", structure.embedded_dim(), start)?;
        let current = if model.relift() {
            start.to_vec()
        } else {
            structure.encoder().encode(start)?
        };

        let mut limits = vec![f64::MIN..=f64::MAX; structure.state_dim()];
        if let Some(data) = &model.metadata().state_range {
            for (i, limit) in limits.iter_mut().enumerate() {
                *limit = plausible_range(data.lower()[i], data.upper()[i], start[i]);
            }
        }

        Ok(Self {
            model,
            next: current.clone(),
            current,
            decoded: start.to_vec(),
            limits,
            saturated: false,
        })
    }

    /// The embedded state as the model sees it, before any saturation.
    pub(super) fn embedded(&self) -> Result<Vec<f64>, Error> {
        if self.model.relift() {
            Ok(self.current.clone())
        } else {
            Ok(self.model.decoder.decode(&self.current)?)
        }
    }

    /// The measured state after the last step.
    pub(super) fn measured(&self) -> &[f64] {
        let n = self.limits.len();
        if self.model.relift() {
            &self.current[..n]
        } else {
            &self.decoded[..n]
        }
    }

    /// Whether the model's saturation has held any step back.
    pub(super) fn saturated(&self) -> bool {
        self.saturated
    }

    /// Applies `input`. A divergence is reported as that of `step`.
    pub(super) fn advance(&mut self, input: &[f64], step: usize) -> Result<(), Error> {
        self.step(input).map_err(|error| error.at_step(step))?;
        for (value, limit) in self.measured().iter().zip(&self.limits) {
            if !limit.contains(value) {
                return Err(Error::Diverged { step });
            }
        }
        Ok(())
    }

    fn step(&mut self, input: &[f64]) -> Result<(), Error> {
        let model = self.model;
        if model.relift() {
            self.saturated |= model
                .relifted()
                .advance(&self.current, input, &mut self.next)?;
        } else {
            // The features run free, and only what is decoded from them is clamped.
            model.advance_into(&self.current, input, &mut self.next)?;
            model.decoder.decode_into(&self.next, &mut self.decoded)?;
            for i in 0..self.limits.len() {
                self.saturated |= model.relifted().clamp(i, &mut self.decoded[i]);
            }
        }
        std::mem::swap(&mut self.current, &mut self.next);
        Ok(())
    }
}

/// Where a state may go from `start`, if its data lay between `lower` and `upper`.
fn plausible_range(lower: f64, upper: f64, start: f64) -> RangeInclusive<f64> {
    let middle = 0.5 * lower + 0.5 * upper;
    let spread = f64::max(upper - lower, (start - middle).abs());
    let limit = if spread > ROUNDING * middle.abs() {
        RUNAWAY * spread
    } else {
        UNSCALED_LIMIT
    };
    middle - limit..=middle + limit
}
