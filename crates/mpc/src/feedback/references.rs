//! The references `x̄` and `ū` of each stage of the horizon.
//!
//! | | `x̄` | `ū` |
//! |---|---|---|
//! | by default | the cost's target | the cost's input target |
//! | with a steady input | the same | the input that holds the system nearest to `x̄` |
//! | with a given series | its rows | its rows, if it has inputs; else as above |
//!
//! An angle is steered the short way round. A target past a bound that has a margin is drawn back
//! to it, or its pull would make the plant use that margin up.

use liftline_dynamics::{Angles, DiscreteSystem, QuadraticCost, Series, Status, check};
use liftline_models::RestingState;
use liftline_models::kernels::add_scaled;

use super::steady::{Rest, SteadyInput};
use super::{Forecast, Inputs, MeasuredInputs, Sensing};
use crate::constraints::Constraints;
use crate::deadline::Deadline;
use crate::objective::Objective;
use crate::settings::OffsetRule;
use crate::stages::{stage, stage_mut};
use crate::{Error, MpcSettings};

/// A nonlinear model is linearised anew once its target has moved by this share of a spread.
const TERMINAL_REACH: f64 = 0.2;

/// What the references of a period depend on.
pub(super) struct Situation<'a> {
    pub(super) sensing: &'a Sensing,
    pub(super) constraints: &'a Constraints,
    pub(super) measured: &'a MeasuredInputs,
    /// The system's state, once there is one.
    pub(super) state: Option<&'a [f64]>,
    /// The disturbance that is expected to last, and the course of the rest.
    pub(super) disturbance: Option<&'a [f64]>,
    pub(super) forecast: Option<&'a Forecast>,
    pub(super) deadline: Deadline,
}

#[derive(Clone, Debug)]
pub(super) struct References {
    /// Whether they have to be written again, even if the disturbance is as it was.
    pub(super) is_stale: bool,
    cost: QuadraticCost,
    /// `None` unless the settings ask for a steady input.
    steady: Option<SteadyInput>,
    /// Without one, the search for the hidden state of a rest, if there is such a state.
    resting: Option<RestingState>,
    /// The given series. One that is empty was not given.
    given_states: Series,
    given_inputs: Series,
    /// The row of the given series that belongs to this period.
    time: usize,
    /// For each stage, the measured and hidden states of its rest, and their number.
    rests: Vec<f64>,
    rest_dim: usize,
    /// The rests of the first stage in the last period, which stand in when a search fails.
    last_disturbed: Rest,
    last_undisturbed: Rest,
    /// Room for the rest of a later stage.
    later: Rest,
    /// The target for which the cost beyond the horizon was solved.
    terminal_target: Vec<f64>,
}

impl References {
    pub(super) fn new(
        settings: &MpcSettings,
        sensing: &Sensing,
        constraints: &Constraints,
    ) -> Result<Self, Error> {
        // Where several inputs hold the target, a running plant keeps to those that it has.
        let mut cost = settings.cost.clone();
        if let (Some(OffsetRule::Filter { .. }), Some(input)) =
            (settings.offset_rule, &settings.first_input)
            && settings.first_input_is_known
        {
            check::vector("the first input", cost.input_target().len(), input)?;
            cost = cost.with_input_target(input)?;
        }

        let hidden = sensing.state_space();
        let rest_dim = hidden.map_or(sensing.measured, DiscreteSystem::state_dim);
        let mut steady = None;
        let mut resting = None;
        if settings.steady_input {
            steady = Some(SteadyInput::new(&cost, sensing, constraints)?);
        } else {
            resting = hidden.map(RestingState::new).transpose()?;
        }

        let rest = Rest::new(rest_dim, cost.input_target());
        Ok(Self {
            is_stale: false,
            steady,
            resting,
            given_states: Series::new(cost.target().len()),
            given_inputs: Series::new(cost.input_target().len()),
            time: 0,
            rests: vec![0.0; settings.horizon * rest_dim],
            rest_dim,
            last_disturbed: rest.clone(),
            last_undisturbed: rest.clone(),
            later: rest,
            terminal_target: cost.target().to_vec(),
            cost,
        })
    }

    pub(super) fn follow(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        check_series("the reference", states, self.given_states.dim())?;
        match inputs {
            Some(inputs) => {
                check_series("the reference", inputs, self.given_inputs.dim())?;
                overwrite(&mut self.given_inputs, inputs)?;
            }
            None => self.given_inputs.clear(),
        }
        overwrite(&mut self.given_states, states)?;
        self.time = 0;
        self.is_stale = true;
        Ok(())
    }

    /// Where several inputs hold the target, takes those nearest to `input` from now on.
    pub(super) fn prefer(&mut self, input: &[f64]) {
        if let Some(steady) = &mut self.steady {
            steady.prefer(input);
        }
    }

    /// The chosen inputs that would hold the system nearest to `state`, if they are found.
    pub(super) fn holding(
        &mut self,
        system: &impl DiscreteSystem,
        situation: &Situation<'_>,
        state: &[f64],
    ) -> Option<&[f64]> {
        let steady = self.steady.as_mut()?;
        steady.status = Status::Converged;
        (steady.search).set_surroundings(situation.measured.stage(0), &[]);
        steady
            .find(system, situation, state, &mut self.later)
            .ok()?;

        let status = std::mem::replace(&mut steady.status, Status::Converged);
        status.is_converged().then_some(&self.later.input)
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        self.time += 1;
        self.is_stale |= self.time < self.given_states.len().max(self.given_inputs.len());
    }

    pub(super) fn restart(&mut self) {
        self.time = 0;
        self.is_stale = true;
        let input = self.cost.input_target();
        self.last_disturbed.input.copy_from_slice(input);
        self.last_undisturbed.input.copy_from_slice(input);
        if let Some(steady) = &mut self.steady {
            steady.prefer(input);
        }
    }

    /// `Converged`, unless a search for a steady input failed in the last [`Self::write`].
    #[inline]
    pub(super) fn status(&self) -> Status {
        self.steady
            .as_ref()
            .map_or(Status::Converged, |steady| steady.status)
    }

    /// The measured and hidden states of the rest of stage `t`.
    pub(super) fn rest(&self, t: usize) -> &[f64] {
        stage(&self.rests, t, self.rest_dim)
    }

    /// Writes the references of this period into `objective`.
    pub(super) fn write(
        &mut self,
        system: &impl DiscreteSystem,
        situation: &Situation<'_>,
        objective: &mut Objective,
    ) -> Result<(), Error> {
        self.write_given(situation, objective);
        let Some(steady) = &mut self.steady else {
            self.is_stale = false;
            return self.write_hidden_rests(situation, objective);
        };
        steady.status = Status::Converged;

        let n = objective.state_dim;
        let m = objective.input_dim;
        let measured = situation.measured;
        let target = |t: usize| stage(&objective.states, t, n);
        let mut find = |t: usize, disturbance: Option<&[f64]>, rest: &mut Rest| {
            let search = &mut steady.search;
            search.set_surroundings(measured.stage(t), disturbance.unwrap_or_default());
            steady.find(system, situation, target(t), rest)
        };
        find(0, situation.disturbance, &mut self.last_disturbed)?;

        // Given inputs know nothing of the disturbance d, so they get what it changes:
        // ū += steady input with d − steady input without d
        let has_inputs = !self.given_inputs.is_empty();
        if has_inputs && situation.disturbance.is_some() {
            find(0, None, &mut self.last_undisturbed)?;
            for input in objective.inputs.chunks_exact_mut(m) {
                add_scaled(input, 1.0, &self.last_disturbed.input);
                add_scaled(input, -1.0, &self.last_undisturbed.input);
            }
        }

        // Search once for each run of equal stages, as far as there is a use and time for it.
        let mut is_complete = true;
        self.later.copy_from(&self.last_disturbed);
        for t in 0..objective.horizon {
            let is_new =
                t > 0 && (target(t) != target(t - 1) || measured.stage(t) != measured.stage(t - 1));
            let is_used = !has_inputs || objective.beyond.is_some() || self.rest_dim > n;
            if is_new && is_used {
                is_complete &= !situation.deadline.has_passed();
                if is_complete {
                    find(t, situation.disturbance, &mut self.later)?;
                }
            }

            stage_mut(&mut self.rests, t, self.rest_dim).copy_from_slice(&self.later.state);
            if !has_inputs {
                stage_mut(&mut objective.inputs, t, m).copy_from_slice(&self.later.input);
            }
        }
        if let Some(forecast) = situation.forecast {
            forecast.shift(&mut objective.inputs, &mut self.rests);
        }
        self.is_stale = !is_complete;
        Ok(())
    }

    /// Writes the references as the user gave them. Stage `t` has the input of row `t` from now,
    /// and the state of the row after it.
    fn write_given(&self, situation: &Situation<'_>, objective: &mut Objective) {
        let n = objective.state_dim;
        for t in 0..objective.horizon {
            let (earlier, later) = objective.states.split_at_mut(t * n);
            let state = &mut later[..n];
            state.copy_from_slice(self.target_of_row(self.time + t + 1));
            let before = match t {
                0 => situation.state.unwrap_or_default(),
                _ => &earlier[(t - 1) * n..],
            };
            situation.sensing.angles.move_near(state, before);
            situation.constraints.draw_within_margins(state);

            let input = if self.given_inputs.is_empty() {
                self.cost.input_target()
            } else {
                row_or_last(&self.given_inputs, self.time + t)
            };
            stage_mut(&mut objective.inputs, t, input.len()).copy_from_slice(input);
        }
    }

    fn target_of_row(&self, row: usize) -> &[f64] {
        if self.given_states.is_empty() {
            self.cost.target()
        } else {
            row_or_last(&self.given_states, row)
        }
    }

    /// Without a steady input, the rest of a stage is the hidden state that suits its references.
    fn write_hidden_rests(
        &mut self,
        situation: &Situation<'_>,
        objective: &Objective,
    ) -> Result<(), Error> {
        let Some(resting) = &mut self.resting else {
            return Ok(());
        };
        let mut inputs = Inputs::from_elem(0.0, situation.measured.roles().input_dim());

        for t in 0..objective.horizon {
            let is_new = t == 0 || !objective.has_same_references(t - 1, t);
            if t == 0 || (is_new && !situation.deadline.has_passed()) {
                let chosen = stage(&objective.inputs, t, objective.input_dim);
                situation.measured.join(t, chosen, &mut inputs);
                let target = stage(&objective.states, t, objective.state_dim);
                (self.later.state).copy_from_slice(resting.find(target, &inputs)?);
            }
            stage_mut(&mut self.rests, t, self.rest_dim).copy_from_slice(&self.later.state);
        }
        Ok(())
    }

    /// Moves the angles of each stage's target and rest to the branch of its `planned` states.
    pub(super) fn follow_turns<'a>(
        &mut self,
        angles: &Angles,
        planned: impl Fn(usize) -> &'a [f64],
        objective: &mut Objective,
    ) {
        for t in 0..objective.horizon {
            let target = stage_mut(&mut objective.states, t, objective.state_dim);
            angles.move_near(target, planned(t));
            angles.move_near(stage_mut(&mut self.rests, t, self.rest_dim), target);
        }
    }

    /// Remembers the target of the last stage, as that of the cost beyond the horizon.
    pub(super) fn note_terminal_target(&mut self, objective: &Objective) {
        let target = stage(
            &objective.states,
            objective.horizon - 1,
            objective.state_dim,
        );
        self.terminal_target.copy_from_slice(target);
    }

    /// Whether the target at the end of `horizon` is far from the remembered one. Without data to
    /// measure it by, any distance is.
    pub(super) fn has_left_terminal_target(&self, sensing: &Sensing, horizon: usize) -> bool {
        let target = self.target_of_row(self.time + horizon);
        (0..target.len()).any(|i| {
            let distance = (sensing.angles).difference(i, target[i], self.terminal_target[i]);
            distance.abs() > TERMINAL_REACH * sensing.spreads.get(i).unwrap_or(&0.0)
        })
    }
}

pub(super) fn check_series(what: &'static str, series: &Series, dim: usize) -> Result<(), Error> {
    check::size(what, dim, series.dim())?;
    check::at_least_one("the length of the reference", series.len())?;
    Ok(())
}

/// Copies `new` into the room that `series` has.
pub(super) fn overwrite(series: &mut Series, new: &Series) -> Result<(), Error> {
    series.clear();
    Ok(series.append(new)?)
}

pub(super) fn row_or_last(series: &Series, row: usize) -> &[f64] {
    &series[row.min(series.len() - 1)]
}
