//! What a policy is asked for, and the sizes of the grids that follow.

use liftline_dynamics::{Bounds, InputLimits, QuadraticCost, check};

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

    /// The knots for a system with an embedded state of length `states`, if its chain can be held.
    pub(super) fn checked_knots(&self, states: usize, inputs: usize) -> Result<Knots, Error> {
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
        factors.extend(vec![knots.per_input; inputs]);
        check::within(
            "the probabilities of the policy's chain",
            &factors,
            MAX_PROBABILITIES,
        )?;
        Ok(knots)
    }

    /// The boxes that the grids span: those of the settings or else of the `data`, with the inputs
    /// cut to their limits.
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
        self.limits.check(inputs)?;
        if let Some(bounds) = &self.state_bounds {
            check::size("the state bounds", states, bounds.dim())?;
        }

        let mut admissible = Vec::new();
        for (l, (lower, upper)) in ranges.inputs.ranges().enumerate() {
            let (least, most) = self.limits.range(l);
            admissible.push((lower.clamp(least, most), upper.clamp(least, most)));
        }
        Ok(Ranges {
            states: ranges.states.clone(),
            inputs: Bounds::new(&admissible)?,
        })
    }
}
