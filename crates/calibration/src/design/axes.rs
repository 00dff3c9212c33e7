//! The coordinates that features see: centred, and scaled so that the data lies within [−1, 1].

use std::f64::consts::PI;

use liftline_dynamics::{Angles, Bounds};
use liftline_features::{Delays, Scaling};

use super::site::varies;
use crate::Error;

/// The ranges and the scaling of some coordinates.
pub(super) struct Axes {
    pub(super) range: Bounds,
    pub(super) scaling: Scaling,
}

impl Axes {
    /// Axes that are centred on the mean of the data, and take a range into [−1, 1]: the `given`
    /// one, or else that of the `data`.
    pub(super) fn new(
        given: Option<&Bounds>,
        data: &Bounds,
        spread: &Scaling,
    ) -> Result<Self, Error> {
        let range = given.unwrap_or(data);
        range.check_finite("the range", spread.dim())?;

        let mut centres = Vec::new();
        let mut scales = Vec::new();
        for (j, (lower, upper)) in range.ranges().enumerate() {
            // The mean of a constant column can round off its value; the clamp makes it exact.
            let centre = spread.centre()[j].clamp(lower, upper);
            let reach = (upper - centre).max(centre - lower);
            centres.push(centre);

            // The spread of a constant column is only a stand-in, which a given range overrules.
            let is_constant = !varies(data.lower()[j], data.upper()[j]);
            if is_constant && varies(lower, upper) {
                scales.push(reach);
            } else {
                scales.push(reach.max(spread.scale()[j]));
            }
        }
        Ok(Self {
            range: range.clone(),
            scaling: Scaling::new(&centres, &scales)?,
        })
    }

    /// These axes with a whole turn for each of the `angles`, which features then see within ±1.
    pub(super) fn with_whole_turns(self, angles: &Angles) -> Result<Self, Error> {
        angles.check(self.dim())?;
        let mut ranges = self.ranges();
        let mut centres = self.scaling.centre().to_vec();
        let mut scales = self.scaling.scale().to_vec();
        for &j in angles.states() {
            ranges[j] = (-PI, PI);
            centres[j] = 0.0;
            scales[j] = PI;
        }
        Ok(Self {
            range: Bounds::new(&ranges)?,
            scaling: Scaling::new(&centres, &scales)?,
        })
    }

    /// The axes of the embedded state: those of the states and inputs, once for each delay.
    pub(super) fn embedded(delays: Delays, states: &Self, inputs: &Self) -> Result<Self, Error> {
        let lower = delays.at_rest(states.range.lower(), inputs.range.lower())?;
        let upper = delays.at_rest(states.range.upper(), inputs.range.upper())?;
        let centre = delays.at_rest(states.scaling.centre(), inputs.scaling.centre())?;
        let scale = delays.at_rest(states.scaling.scale(), inputs.scaling.scale())?;

        let ranges: Vec<_> = lower.into_iter().zip(upper).collect();
        Ok(Self {
            range: Bounds::new(&ranges)?,
            scaling: Scaling::new(&centre, &scale)?,
        })
    }

    pub(super) fn dim(&self) -> usize {
        self.range.dim()
    }

    pub(super) fn ranges(&self) -> Vec<(f64, f64)> {
        self.range.ranges().collect()
    }

    /// A `value` of coordinate `j`, as the features see it.
    pub(super) fn scaled(&self, j: usize, value: f64) -> f64 {
        (value - self.scaling.centre()[j]) / self.scaling.scale()[j]
    }

    pub(super) fn scaled_range(&self, j: usize) -> (f64, f64) {
        (
            self.scaled(j, self.range.lower()[j]),
            self.scaled(j, self.range.upper()[j]),
        )
    }
}
