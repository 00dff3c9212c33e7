//! All that changes from one period to the next.

use liftline_dynamics::{self as dynamics, check};
use serde::{Deserialize, Serialize};

use crate::numbers::Numbers;
use crate::preview::Preview;

/// All that a controller has learned and been told. Another of the same design
/// [resumes](crate::Loop::resume) from it, and gives the same inputs.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    pub(crate) feedback: Memory,
    /// What the law keeps, such as the plan that its next solve starts from.
    pub(crate) law: serde_json::Value,
}

/// What the stages around the law keep.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Memory {
    pub(crate) estimate: Estimate,
    pub(crate) surprises: Surprises,
    pub(crate) by_gain: ByGain,
    pub(crate) given: Given,
    pub(crate) steady: SteadyInputs,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Estimate {
    pub(crate) tracking: Tracking,
    /// Whether the delays hold anything yet.
    pub(crate) has_started: bool,
    /// Whether the plant is known to have been running under `input`, until a filter has started.
    pub(crate) was_running: bool,
    /// All inputs, as last applied.
    pub(crate) input: Vec<f64>,
    pub(crate) embedded: Numbers,
    /// The measured states, without their noise if there is a filter.
    pub(crate) outputs: Numbers,
    /// Without a filter, the last value of each, if it has had one.
    pub(crate) latest: Vec<Option<f64>>,
    /// The filter's state, and the square root of its covariance.
    pub(crate) mean: Numbers,
    pub(crate) square_root: Numbers,
    /// The readings still to come before the hidden state is determined.
    pub(crate) readings_to_settle: usize,
    /// Those that are still to confirm that the plant was at rest.
    pub(crate) readings_to_check: usize,
}

/// What the estimate rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Tracking {
    /// There is no estimate: no reading has come yet, or the numbers overflowed.
    Lost,
    /// There have been too few readings since the start to determine the hidden state.
    Starting,
    /// A reading was missing or wild, so the estimate is a prediction.
    Coasting,
    /// Every reading was taken in.
    Following,
}

/// What the [gate](crate::gate) has seen.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Surprises {
    /// For each output, the miss of the last reading that was believed.
    pub(crate) last_misses: Numbers,
    pub(crate) in_a_row: usize,
    /// The readings that are still believed whatever they say, since the plant was lost.
    pub(crate) on_trust: usize,
}

/// The [disturbance](crate::offset) that follows errors at a fixed gain.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ByGain {
    pub(crate) disturbance: Numbers,
    /// The system's state in the last period, if the law found an input there.
    pub(crate) state: Numbers,
    pub(crate) has_state: bool,
    /// The coming errors that a glitch has entered.
    pub(crate) spoiled_errors: usize,
}

/// The signals that the user gives.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Given {
    pub(crate) targets: Preview,
    /// Whether the law has yet to decide with them.
    pub(crate) has_new_target: bool,
    /// Empty unless they came with the targets.
    pub(crate) input_targets: Preview,
    pub(crate) measured: Preview,
}

/// What the search for an equilibrium starts from.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SteadyInputs {
    /// Where several inputs hold the target, those nearest to these are taken.
    pub(crate) preferred: Vec<f64>,
    /// The last that were found with the disturbance and without. They stand in if a search fails.
    pub(crate) disturbed: Vec<f64>,
    pub(crate) undisturbed: Vec<f64>,
    /// The measured and hidden states that go with the first of those.
    pub(crate) state: Vec<f64>,
}

impl Surprises {
    pub(crate) fn forget(&mut self) {
        self.last_misses.fill(0.0);
        self.in_a_row = 0;
        self.on_trust = 0;
    }
}

impl ByGain {
    pub(crate) fn forget(&mut self) {
        self.disturbance.fill(0.0);
        self.has_state = false;
        self.spoiled_errors = 0;
    }
}

impl Memory {
    /// Requires `other`, which may come from a damaged file, to be fit to stand in for this one.
    pub(crate) fn check_replacement(&self, other: &Self) -> Result<(), dynamics::Error> {
        for (own, its) in self.sizes().into_iter().zip(other.sizes()) {
            check::size("a part of the saved state", own, its)?;
        }
        let steady = &other.steady;
        let inputs = [&steady.preferred, &steady.disturbed, &steady.undisturbed];
        for input in inputs.into_iter().chain([&other.estimate.input]) {
            check::finite("a saved input", input)?;
        }
        check::finite("the saved disturbance", &other.by_gain.disturbance)
    }

    fn sizes(&self) -> [usize; 18] {
        let (estimate, given) = (&self.estimate, &self.given);
        let width = |preview: &Preview| preview.checked_width().unwrap_or(usize::MAX);
        [
            estimate.input.len(),
            estimate.embedded.len(),
            estimate.outputs.len(),
            estimate.latest.len(),
            estimate.mean.len(),
            estimate.square_root.len(),
            self.surprises.last_misses.len(),
            self.by_gain.disturbance.len(),
            self.by_gain.state.len(),
            width(&given.targets),
            width(&given.input_targets),
            width(&given.measured),
            given.targets.row(0).len(),
            given.measured.row(0).len(),
            self.steady.preferred.len(),
            self.steady.disturbed.len(),
            self.steady.undisturbed.len(),
            self.steady.state.len(),
        ]
    }
}
