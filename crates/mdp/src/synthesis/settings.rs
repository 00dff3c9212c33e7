//! What a policy is asked for, and the sizes of the grids that follow.

use liftline_dynamics::{Bounds, InputLimits, Levels, QuadraticCost, check};

use crate::Error;

/// The default knots per axis, by the number of states and by the number of inputs.
const STATE_KNOTS: [usize; 4] = [401, 81, 31, 15];
const INPUT_KNOTS: [usize; 3] = [41, 13, 7];
/// With its row, a probability takes 12 bytes, so this is 1.5 GiB.
const MAX_PROBABILITIES: usize = 1 << 27;

/// The number of knots along each axis of the two grids.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Knots {
    pub(super) per_state: usize,
    pub(super) per_input: usize,
}

/// The boxes of the measured states and of the inputs.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Ranges {
    pub(super) states: Bounds,
    pub(super) inputs: Bounds,
}

/// The settings of [`Policy::synthesize`](crate::Policy::synthesize).
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | discount | 0.999 | 0 to below 1 |
/// | knots per state | 401, 81, 31 or 15 for 1 to 4 states | 3 or more |
/// | knots per input | 41, 13 or 7 for 1 to 3 inputs | 3 or more |
/// | ranges | those of the model's data | finite |
#[derive(Clone, Debug, PartialEq)]
pub struct PolicySettings {
    pub(super) cost: QuadraticCost,
    pub(super) discount: f64,
    knots: Option<Knots>,
    ranges: Option<Ranges>,
    pub(super) limits: InputLimits,
    pub(super) levels: Levels,
    change_weights: Vec<f64>,
    pub(super) has_estimator: bool,
    pub(super) state_bounds: Option<Bounds>,
    pub(super) steady_input: bool,
}

impl PolicySettings {
    /// Minimises the discounted sum of `cost`.
    pub fn new(cost: QuadraticCost) -> Self {
        Self {
            cost,
            discount: 0.999,
            knots: None,
            ranges: None,
            limits: InputLimits::default(),
            levels: Levels::default(),
            change_weights: Vec::new(),
            has_estimator: false,
            state_bounds: None,
            steady_input: false,
        }
    }

    /// Sets the discount `λ`.
    #[must_use]
    pub fn with_discount(self, discount: f64) -> Self {
        Self { discount, ..self }
    }

    /// Sets the number of knots along each state and each input.
    #[must_use]
    pub fn with_knots(self, per_state: usize, per_input: usize) -> Self {
        Self {
            knots: Some(Knots {
                per_state,
                per_input,
            }),
            ..self
        }
    }

    /// Sets the boxes that the grids of states and of inputs span.
    #[must_use]
    pub fn with_ranges(self, states: Bounds, inputs: Bounds) -> Self {
        Self {
            ranges: Some(Ranges { states, inputs }),
            ..self
        }
    }

    /// Plans within the bounds of `limits`, and clamps to their rates afterwards.
    #[must_use]
    pub fn with_limits(self, limits: InputLimits) -> Self {
        Self { limits, ..self }
    }

    /// Restricts the inputs to `levels`, which are then the actions of the chain.
    #[must_use]
    pub fn with_levels(self, levels: Levels) -> Self {
        Self { levels, ..self }
    }

    /// Adds `Σ weights[l] (u[l] − last u[l])²` to the cost. The grid then has an axis for the last
    /// value of each input, which counts as a state unless that input has levels.
    #[must_use]
    pub fn with_change_weights(self, weights: &[f64]) -> Self {
        Self {
            change_weights: weights.to_vec(),
            ..self
        }
    }

    /// Puts a Kalman filter with the model's own noise in front of the policy. A state-space model
    /// always has one.
    #[must_use]
    pub fn with_estimator(self) -> Self {
        Self {
            has_estimator: true,
            ..self
        }
    }

    /// Penalises states outside `bounds` heavily. This is no guarantee; MPC has hard constraints.
    #[must_use]
    pub fn with_state_bounds(self, bounds: Bounds) -> Self {
        Self {
            state_bounds: Some(bounds),
            ..self
        }
    }

    /// Replaces the cost's input target by the input that holds the system at its target,
    /// or as near to it as the system can rest.
    #[must_use]
    pub fn with_steady_input(self) -> Self {
        Self {
            steady_input: true,
            ..self
        }
    }

    /// The weight on the change of each of `inputs`; none if no change has one.
    pub(super) fn checked_change_weights(&self, inputs: usize) -> Result<&[f64], Error> {
        let weights = &self.change_weights;
        for &weight in weights {
            check::non_negative("a weight on a change", weight)?;
        }
        if weights.iter().all(|&weight| weight == 0.0) {
            return Ok(&[]);
        }
        check::size("the weights on the changes", inputs, weights.len())?;
        Ok(weights)
    }

    /// The knots for a system with an embedded state of length `states`, if its chain can be held.
    pub(super) fn checked_knots(&self, mut states: usize, inputs: usize) -> Result<Knots, Error> {
        let last_inputs = self.checked_change_weights(inputs)?.len();
        let level_count = |l: usize| self.levels.of(l).len();
        states += (0..last_inputs).filter(|&l| level_count(l) == 0).count();

        let fits = match states {
            1..=3 => (1..=3).contains(&inputs),
            4 => inputs == 1,
            _ => false,
        };
        if !fits {
            return Err(Error::TooManyDimensions { states, inputs });
        }

        let knots = self.knots.unwrap_or(Knots {
            per_state: STATE_KNOTS[states - 1],
            per_input: INPUT_KNOTS[inputs - 1],
        });
        let fewest = knots.per_state.min(knots.per_input);
        check::setting(
            "the number of knots",
            fewest as f64,
            fewest >= 3,
            "at least 3",
        )?;

        // From each node under each action, the chain moves to the 2ⁿ corners of a cell.
        let mut factors = vec![knots.per_state.saturating_mul(2); states];
        factors.extend((0..last_inputs).map(|l| level_count(l).max(1)));
        factors.extend((0..inputs).map(|l| match level_count(l) {
            0 => knots.per_input,
            count => count,
        }));
        check::within(
            "the probabilities of the policy's chain",
            &factors,
            MAX_PROBABILITIES,
        )?;
        Ok(knots)
    }

    /// The boxes that the grids span: those of the settings or else of the `data`, with the inputs
    /// cut to their limits or to their levels.
    pub(super) fn checked_ranges(&self, data: Option<&Ranges>) -> Result<Ranges, Error> {
        let Some(ranges) = self.ranges.as_ref().or(data) else {
            return Err(Error::Missing {
                what: "the range of the policy's grid",
                remedy: "give it in the settings",
            });
        };

        let states = self.cost.target().len();
        let inputs = self.cost.input_target().len();
        ranges.states.check_finite("the state range", states)?;
        ranges.inputs.check_finite("the input range", inputs)?;
        let limits = self.levels.narrow(&self.limits, inputs)?;
        if let Some(bounds) = &self.state_bounds {
            check::size("the state bounds", states, bounds.dim())?;
        }

        let mut admissible = Vec::new();
        for (l, (lower, upper)) in ranges.inputs.ranges().enumerate() {
            let (least, most) = limits.range(l);
            admissible.push(match self.levels.of(l) {
                [] => (lower.clamp(least, most), upper.clamp(least, most)),
                _ => (least, most),
            });
        }
        Ok(Ranges {
            states: ranges.states.clone(),
            inputs: Bounds::new(&admissible)?,
        })
    }
}
