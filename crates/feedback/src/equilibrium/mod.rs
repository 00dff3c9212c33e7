//! The references `x̄` and `ū` of each stage, and the equilibria that go with them.
//!
//! | | `x̄` | `ū` |
//! |---|---|---|
//! | by default | the cost's target | the cost's input target |
//! | with a steady input | the same | the input that holds the system nearest to `x̄` |
//! | with a given series | its rows | its rows, if it has inputs; else as above |
//!
//! A plan steers an angle the short way round. A target past a bound that has a margin is drawn
//! back to it, or its pull would make the plant use that margin up.

mod forecast;
mod hidden;
mod map;
mod search;

use liftline_dynamics::Status;
use liftline_models::kernels::add_scaled;
use liftline_models::{Error, Model};

pub use self::forecast::Forecast;
pub use self::hidden::HiddenState;
pub use self::map::EquilibriumMap;
pub(crate) use self::search::Plant;
use self::search::{Aim, Search, is_settled};
use crate::Inputs;
use crate::deadline::Deadline;
use crate::preview::Position;
use crate::stages::{stage, stage_mut};
use crate::state::{Given, SteadyInputs};
use crate::task::Task;

/// What the law is to steer to in this period, stage after stage. A stage is an input and the state
/// that it leads to.
#[derive(Clone, Debug)]
pub struct References {
    /// The measured states.
    pub states: Vec<f64>,
    /// The chosen inputs.
    pub inputs: Vec<f64>,
    /// The measured inputs.
    pub measured: Vec<f64>,
    /// The measured and hidden states at which the plant rests under those inputs, where they are
    /// sought.
    pub equilibria: Vec<f64>,
    /// `Converged`, unless a search for one failed.
    pub status: Status,
    /// How often they have been written. While it stays, so do they and the disturbance.
    pub revision: u64,
}

/// What the references of a period depend on.
#[derive(Clone, Copy)]
pub(crate) struct Occasion<'a> {
    pub(crate) given: &'a Given,
    /// The system's state; empty before there is one.
    pub(crate) state: &'a [f64],
    pub(crate) disturbance: Option<&'a [f64]>,
    pub(crate) forecast: Option<&'a Forecast>,
    pub(crate) deadline: Deadline,
}

#[derive(Clone, Debug)]
pub(crate) struct Equilibria {
    /// Whether the law plans, and the number of its stages.
    plans: bool,
    horizon: usize,
    input_target: Vec<f64>,
    /// The periods from now to that of the measured inputs of the first stage. With feedthrough it
    /// is 1, since those of now have acted already.
    pub(crate) measured_lead: usize,
    /// `None` unless the task asks for a steady input.
    search: Option<Search>,
    /// Without one, the search for the hidden state of an equilibrium, if there is such a state.
    hidden: Option<HiddenState>,
    pub(crate) references: References,
    /// The previews that those were written for, if they depend on nothing else.
    written_for: Option<[Position; 3]>,
    /// Room for an equilibrium.
    state: Vec<f64>,
    input: Vec<f64>,
}

impl Equilibria {
    pub(crate) fn new(plant: Plant<'_>, task: &Task) -> Result<Self, Error> {
        let sensing = plant.sensing;
        let horizon = task.horizon.unwrap_or(1);
        let input_target = task.cost.input_target().to_vec();
        let search = (task.steady_input).then(|| Search::new(plant, &task.cost));
        let hidden = sensing.model().and_then(Model::state_space);
        let hidden = hidden.filter(|_| task.horizon.is_some() && !task.steady_input);

        Ok(Self {
            plans: task.horizon.is_some(),
            horizon,
            measured_lead: sensing.delays.feedthrough().into(),
            search: search.transpose()?,
            hidden: hidden.map(HiddenState::new).transpose()?,
            references: References {
                states: vec![0.0; horizon * sensing.outputs],
                inputs: input_target.repeat(horizon),
                measured: vec![0.0; horizon * sensing.roles.measured().len()],
                equilibria: vec![0.0; horizon * sensing.newest_dim],
                status: Status::Converged,
                revision: 0,
            },
            written_for: None,
            state: vec![0.0; sensing.newest_dim],
            input: input_target.clone(),
            input_target,
        })
    }

    /// Has the next period write the references, whatever it brings.
    pub(crate) fn forget(&mut self) {
        self.written_for = None;
    }

    /// Makes the references those of `occasion`.
    #[inline]
    pub(crate) fn find(
        &mut self,
        plant: Plant<'_>,
        occasion: Occasion<'_>,
        steady: &mut SteadyInputs,
    ) -> Result<(), Error> {
        let given = occasion.given;
        let previews = [&given.targets, &given.input_targets, &given.measured];
        let positions = Some(previews.map(|preview| preview.position()));
        if self.written_for == positions {
            return Ok(());
        }

        self.written_for = None;
        self.references.revision += 1;
        self.references.status = Status::Converged;
        self.write_given(plant, occasion);
        self.write_hidden_states(plant, occasion.deadline)?;
        self.write_steady_inputs(plant, occasion, steady)?;

        let turns = self.plans && !plant.sensing.angles.is_empty();
        if occasion.disturbance.is_none() && !turns && !occasion.deadline.has_passed() {
            self.written_for = positions;
        }
        Ok(())
    }

    /// The chosen inputs that would hold the system nearest to `state`, if they are found.
    pub(crate) fn holding(
        &mut self,
        plant: Plant<'_>,
        state: &[f64],
        given: &Given,
        steady: &SteadyInputs,
    ) -> Option<&[f64]> {
        let aim = Aim {
            target: state,
            preferred_input: &steady.preferred,
            measured: given.measured.row(self.measured_lead),
            disturbance: &[],
        };
        let search = self.search.as_mut()?;
        let status = search.find(plant, aim, &mut self.state, &mut self.input);
        is_settled(status.ok()?).then_some(&self.input)
    }

    /// Writes the references as the user gave them. Stage `t` of a plan has the inputs of row `t`
    /// from now, and the state of the row after it.
    fn write_given(&mut self, plant: Plant<'_>, occasion: Occasion<'_>) {
        let (given, references) = (occasion.given, &mut self.references);
        let n = plant.sensing.outputs;
        for t in 0..self.horizon {
            let (earlier, later) = references.states.split_at_mut(t * n);
            let state = &mut later[..n];
            state.copy_from_slice(given.targets.row(t + usize::from(self.plans)));
            if self.plans {
                let before = match t {
                    0 => occasion.state,
                    _ => &earlier[(t - 1) * n..],
                };
                plant.sensing.angles.move_near(state, before);
            }
            plant.constraints.draw_within_margins(state);

            let input = match given.input_targets.row(t) {
                [] => &self.input_target,
                row => row,
            };
            stage_mut(&mut references.inputs, t, input.len()).copy_from_slice(input);
            if !given.measured.is_empty() {
                let row = given.measured.row(self.measured_lead + t);
                stage_mut(&mut references.measured, t, row.len()).copy_from_slice(row);
            }
        }
    }

    /// Writes the equilibrium of each stage, and makes its input the reference.
    fn write_steady_inputs(
        &mut self,
        plant: Plant<'_>,
        occasion: Occasion<'_>,
        steady: &mut SteadyInputs,
    ) -> Result<(), Error> {
        let Some(search) = &mut self.search else {
            return Ok(());
        };
        let references = &mut self.references;
        let (sensing, m) = (plant.sensing, self.input.len());
        let lasting = (occasion.forecast.map(Forecast::lasting)).or(occasion.disturbance);
        let aim = |t: usize| Aim {
            target: stage(&references.states, t, sensing.outputs),
            preferred_input: &steady.preferred,
            measured: stage(&references.measured, t, sensing.roles.measured().len()),
            disturbance: lasting.unwrap_or_default(),
        };
        let mut find = |aim: Aim<'_>, state: &mut [f64], input: &mut [f64]| {
            let status = search.find(plant, aim, state, input)?;
            // A plan can make do with the least drift. A table that is moved there cannot.
            if !(status.is_converged() || (self.plans && is_settled(status))) {
                references.status = status;
            }
            Ok::<_, Error>(())
        };

        // Given inputs know nothing of the disturbance d, so they get what it changes:
        // ū += steady input with d − steady input without d
        let has_inputs = !occasion.given.input_targets.is_empty();
        let corrects_inputs = has_inputs && lasting.is_some();
        if corrects_inputs {
            let disturbance = &[];
            let undisturbed = Aim {
                disturbance,
                ..aim(0)
            };
            find(undisturbed, &mut self.state, &mut steady.undisturbed)?;
        }
        find(aim(0), &mut steady.state, &mut steady.disturbed)?;
        self.state.copy_from_slice(&steady.state);
        self.input.copy_from_slice(&steady.disturbed);

        // Search once for each run of equal stages, as far as there is time for it.
        for t in 0..self.horizon {
            let (this, last) = (aim(t), aim(t.saturating_sub(1)));
            let is_new = this.target != last.target || this.measured != last.measured;
            if is_new && !occasion.deadline.has_passed() {
                find(this, &mut self.state, &mut self.input)?;
            }

            stage_mut(&mut references.equilibria, t, self.state.len()).copy_from_slice(&self.state);
            let input = stage_mut(&mut references.inputs, t, m);
            if corrects_inputs {
                add_scaled(input, 1.0, &steady.disturbed);
                add_scaled(input, -1.0, &steady.undisturbed);
            } else if !has_inputs {
                input.copy_from_slice(&self.input);
            }
        }
        if let Some(forecast) = occasion.forecast {
            forecast.shift(&mut references.inputs, &mut references.equilibria);
        }
        Ok(())
    }

    /// Without a steady input, a stage's equilibrium has the hidden state that suits its
    /// references.
    fn write_hidden_states(&mut self, plant: Plant<'_>, deadline: Deadline) -> Result<(), Error> {
        let Some(hidden) = &mut self.hidden else {
            return Ok(());
        };
        let references = &mut self.references;
        let roles = &plant.sensing.roles;
        let target = |t: usize| stage(&references.states, t, plant.sensing.outputs);
        let input = |t: usize| stage(&references.inputs, t, roles.chosen().len());
        let mut inputs = Inputs::from_elem(0.0, roles.input_dim());

        for t in 0..self.horizon {
            let is_new = || target(t) != target(t - 1) || input(t) != input(t - 1);
            if t == 0 || (is_new() && !deadline.has_passed()) {
                let measured = stage(&references.measured, t, roles.measured().len());
                roles.join(input(t), measured, &mut inputs);
                self.state.copy_from_slice(hidden.find(target(t), &inputs)?);
            }
            stage_mut(&mut references.equilibria, t, self.state.len()).copy_from_slice(&self.state);
        }
        Ok(())
    }
}
