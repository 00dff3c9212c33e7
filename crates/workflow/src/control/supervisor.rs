//! Watching a running loop for what its user should know, without flooding the log.

use liftline_dynamics::{Bounds, InputLimits, Series, Status};
use liftline_models::Model;
use serde::{Deserialize, Serialize};

use super::task::Task;
use crate::{Error, Notice, angles};

/// A value counts as within the data's range up to this share of its width beyond it.
const RANGE_MARGIN: f64 = 0.01;
/// A state that rides on its bound is off it by the model's error: this share of its range.
const BOUND_MARGIN: f64 = 1e-3;

/// What was seen in one step.
pub(super) struct Step<'a> {
    /// The readings, with the estimate for any that is missing; empty if there is neither.
    pub(super) state: &'a [f64],
    pub(super) estimate: Option<&'a [f64]>,
    pub(super) input: &'a [f64],
    pub(super) status: Status,
}

#[derive(Clone, Debug)]
pub(super) struct Supervisor {
    state_range: Option<Bounds>,
    input_range: Option<Bounds>,
    state_bounds: Option<Bounds>,
    /// The limits that the user can change; a saved policy has none.
    limits: Option<InputLimits>,
    pub(super) run: Run,
}

/// What has happened since the last reset.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Run {
    steps: usize,
    /// How the last solve ended.
    status: Option<Status>,
    unconverged_steps: usize,
    told_state_range: bool,
    told_input_range: bool,
    told_target_range: bool,
    outside_bounds: Spells,
    infeasible: Spells,
    unsolved: Spells,
}

/// Counts the spells of consecutive steps in which something is wrong.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Spells {
    count: usize,
    ongoing: bool,
}

impl Spells {
    /// Whether this step begins the 1st, 10th, 100th … spell.
    pub(super) fn is_worth_telling(&mut self, is_wrong: bool) -> bool {
        let begins = is_wrong && !self.ongoing;
        self.ongoing = is_wrong;
        if !begins {
            return false;
        }

        self.count = self.count.saturating_add(1);
        self.count == 10usize.pow(self.count.ilog10())
    }
}

impl Supervisor {
    pub(super) fn new(model: &Model, task: &Task, is_saved_policy: bool) -> Result<Self, Error> {
        let state_range = angles::state_range(model, RANGE_MARGIN);
        let input_range = (task.input_range.as_ref()).map(|range| range.widened(RANGE_MARGIN));
        let input_range = input_range.transpose()?;

        let mut state_bounds = task.state_bounds.clone();
        if let (Some(bounds), Some(range)) = (&mut state_bounds, &model.metadata().state_range) {
            let ease = |((lower, upper), (least, most)): ((f64, f64), (f64, f64))| {
                let margin = BOUND_MARGIN * (most - least);
                (lower - margin, upper + margin)
            };
            let ends: Vec<_> = bounds.ranges().zip(range.ranges()).map(ease).collect();
            *bounds = Bounds::new(&ends)?;
        }

        Ok(Self {
            state_range,
            input_range,
            state_bounds,
            limits: (!is_saved_policy).then(|| task.limits.clone()),
            run: Run::default(),
        })
    }

    pub(super) fn steps(&self) -> usize {
        self.run.steps
    }

    pub(super) fn status(&self) -> Status {
        self.run.status.unwrap_or(Status::Converged)
    }

    pub(super) fn reset(&mut self) {
        self.run = Run::default();
    }

    /// Counts a period that had no usable measurement.
    pub(super) fn skip(&mut self) {
        self.run.steps = self.run.steps.saturating_add(1);
    }

    /// Counts a step, and adds to `notices` what is new about it. `failure` is asked for the cause
    /// of a solve that fell short.
    pub(super) fn observe(
        &mut self,
        seen: &Step<'_>,
        failure: impl FnOnce() -> Option<String>,
        notices: &mut Vec<Notice>,
    ) {
        self.run.status = Some(seen.status);
        self.run.steps = self.run.steps.saturating_add(1);
        let step = self.run.steps;

        if !self.run.told_state_range && is_outside(&self.state_range, seen.state) {
            self.run.told_state_range = true;
            let state = seen.state.to_vec();
            notices.push(Notice::StateOutsideRange { step, state });
        }
        if !self.run.told_input_range && is_outside(&self.input_range, seen.input) {
            self.run.told_input_range = true;
            notices.push(Notice::InputOutsideRange {
                step,
                input: seen.input.to_vec(),
                unbounded: self.left_on_open_side(seen.input),
            });
        }

        // Noise takes a reading past a bound more often than the plant goes there.
        let estimate = seen.estimate.unwrap_or_default();
        let breaks_bounds = is_outside(&self.state_bounds, estimate);
        if self.run.outside_bounds.is_worth_telling(breaks_bounds) {
            notices.push(Notice::StateOutsideBounds {
                step,
                state: estimate.to_vec(),
                times: self.run.outside_bounds.count,
            });
        }

        let status = seen.status;
        let is_infeasible = status == Status::Infeasible;
        let is_unsolved = !status.is_converged() && !is_infeasible;
        let tell_infeasible = self.run.infeasible.is_worth_telling(is_infeasible);
        let tell_unsolved = self.run.unsolved.is_worth_telling(is_unsolved);
        if tell_infeasible || tell_unsolved {
            notices.push(Notice::SolveUnconverged {
                step,
                status,
                cause: failure(),
            });
        }
        if !status.is_converged() {
            self.run.unconverged_steps = self.run.unconverged_steps.saturating_add(1);
        }
    }

    /// Tells of the first new target in this run that is outside the range of the data.
    pub(super) fn check_targets(&mut self, targets: &Series, notices: &mut Vec<Notice>) {
        let mut outside = (targets.iter()).filter(|target| is_outside(&self.state_range, target));
        if !self.run.told_target_range
            && let Some(target) = outside.next()
        {
            self.run.told_target_range = true;
            let target = target.to_vec();
            notices.push(Notice::TargetOutsideRange { target });
        }
    }

    /// Whether an input is past the data on a side where a bound could still be given.
    fn left_on_open_side(&self, input: &[f64]) -> bool {
        let (Some(range), Some(limits)) = (&self.input_range, &self.limits) else {
            return false;
        };
        range.ranges().enumerate().any(|(l, (least, most))| {
            let (lower, upper) = limits.range(l);
            (input[l] < least && lower.is_infinite()) || (input[l] > most && upper.is_infinite())
        })
    }

    pub(super) fn summary(&self) -> Option<Notice> {
        if self.run.unconverged_steps <= 1 {
            return None;
        }
        Some(Notice::UnconvergedSolves {
            count: self.run.unconverged_steps,
            steps: self.run.steps,
        })
    }
}

fn is_outside(bounds: &Option<Bounds>, point: &[f64]) -> bool {
    (bounds.as_ref()).is_some_and(|bounds| !point.is_empty() && !bounds.contains(point))
}
