//! The model as a plant: where it starts, what loads it, and its runs under a controller.

use std::borrow::Cow;
use std::time::Instant;

use liftline_dynamics::{Bounds, Controller as _, DiscreteSystem, InputRoles, Series};
use liftline_estimation::Covariance;
use liftline_models::{EquilibriumSearch, EquilibriumTask, Model};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::RehearsalRequest;
use crate::{Controller, Error, angles, values};

/// The default load, as a share of an input's range in the data.
const LOAD_SHARE: f64 = 0.1;
/// A set point has to move by this many standard deviations for its step to show.
const VISIBLE_STEP: f64 = 0.3;
/// A state has run away once it is this many standard deviations further off than it started.
const RUNAWAY: f64 = 100.0;
/// So has one that ends this many widths outside the data, where a model's clamp may hold it.
const FAR_OUTSIDE: f64 = 0.9;
/// A loop still swings if the last eighth of its run spans this many standard deviations, and this
/// share of what the eighth before it did. Inputs on levels always leave a ripple.
const SWING: f64 = 0.02;
const SWING_ON_LEVELS: f64 = 1.5;
const LASTING: f64 = 0.8;

pub(super) struct Stage<'a> {
    /// The plant, with any disturbance among its states.
    plant: Cow<'a, Model>,
    roles: InputRoles,
    /// The embedded state of the first rest, and all inputs that hold it.
    start: Vec<f64>,
    first_inputs: Vec<f64>,
    pub(super) target: Vec<f64>,
    /// The standard deviation of each measured state in the data.
    pub(super) spreads: Vec<f64>,
    /// The load on each chosen input, and the first step that it acts in.
    pub(super) load: Vec<f64>,
    pub(super) load_step: usize,
}

/// One run.
pub(super) struct Record {
    /// One more than there are inputs, with each angle on the branch of its target.
    pub(super) readings: Series,
    pub(super) estimates: Series,
    pub(super) inputs: Series,
    pub(super) converged_steps: usize,
    pub(super) ran_away: bool,
    /// The time of all steps of the controller, and of the longest.
    pub(super) seconds: f64,
    pub(super) worst_seconds: f64,
}

impl<'a> Stage<'a> {
    pub(super) fn new(
        plant: &'a Model,
        controller: &Controller,
        request: &RehearsalRequest,
    ) -> Result<Self, Error> {
        let roles = controller.roles.clone();
        let own = [controller.state_dim(), roles.input_dim()];
        let theirs = [plant.structure().state_dim(), plant.structure().input_dim()];
        if own != theirs {
            return Err(Error::ForeignPlant {
                model: own,
                plant: theirs,
            });
        }

        // The plant rests as near to its start as it can, with the measured inputs at their means.
        let spreads = plant.spreads()?;
        let from = match request.from.as_slice() {
            [] => default_start(plant, controller)?,
            given => values::each("from", given, controller.state_dim(), 0.0)?,
        };
        let mut first_inputs = spreads.inputs.centre().to_vec();
        let cost = (controller.cost().clone().with_target(&from)?)
            .with_input_target(&roles.chosen_of(&first_inputs))?;
        let task = EquilibriumTask {
            cost: &cost,
            limits: &controller.limits,
            roles: &roles,
            constraints: &[],
        };
        let mut search = EquilibriumSearch::of(plant, false, task)?;
        search.nearest_of(plant)?;
        roles.join(search.input(), &[], &mut first_inputs);

        let load = match request.disturbance.as_slice() {
            [] => default_load(plant, &roles),
            given => values::each("disturbance", given, roles.chosen().len(), 0.0)?,
        };

        // The model's own disturbance starts at zero, and only its noise moves it.
        let plant = plant.with_disturbance_as_states()?;
        let structure = plant.structure();
        let mut rest = search.state().to_vec();
        rest.resize(structure.state_dim() + structure.hidden_dim(), 0.0);
        Ok(Self {
            start: structure.delays().at_rest(&rest, &first_inputs)?,
            first_inputs,
            target: controller.cost().target().to_vec(),
            spreads: spreads.states.scale().to_vec(),
            load,
            load_step: request.steps / 2,
            plant,
            roles,
        })
    }

    /// Runs `controller` for `steps` from its reset, with the model's noise if there is a `seed`.
    pub(super) fn run(
        &self,
        controller: &mut Controller,
        steps: usize,
        seed: Option<u64>,
    ) -> Result<Record, Error> {
        let mut noise = (self.plant.noise()).zip(seed.map(ChaCha8Rng::seed_from_u64));
        let mut state = self.start.clone();
        let mut next = state.clone();
        let mut inputs = self.first_inputs.clone();
        let mut reading = state[..self.target.len()].to_vec();
        let mut record = self.begin(controller)?;

        for step in 0..steps {
            let started = Instant::now();
            let chosen = controller.step(&reading)?;
            let seconds = started.elapsed().as_secs_f64();

            let mut loaded = chosen.to_vec();
            if step >= self.load_step {
                liftline_models::kernels::add_scaled(&mut loaded, 1.0, &self.load);
            }
            self.roles.join(&loaded, &[], &mut inputs);
            let stepped = self.plant.relifted().step_into(&state, &inputs, &mut next);
            std::mem::swap(&mut state, &mut next);
            if stepped.is_err() || self.has_run_away(&state) {
                record.ran_away = true;
                break;
            }

            record.inputs.push(chosen)?;
            let estimate = controller.estimate().unwrap_or(&reading);
            record.estimates.push(&self.on_branch_of_target(estimate))?;
            record.converged_steps += usize::from(controller.status().is_converged());
            record.seconds += seconds;
            record.worst_seconds = record.worst_seconds.max(seconds);

            if let Some((noise, random)) = &mut noise {
                add_draw(&mut state, &noise.process, random);
            }
            reading.copy_from_slice(&state[..self.target.len()]);
            if let Some((noise, random)) = &mut noise {
                add_draw(&mut reading, &noise.measurement, random);
            }
            record.readings.push(&self.on_branch_of_target(&reading))?;
        }
        Ok(record)
    }

    /// Hands the resting plant over to `controller`.
    fn begin(&self, controller: &mut Controller) -> Result<Record, Error> {
        controller.reset();
        controller.set_applied(&self.roles.chosen_of(&self.first_inputs))?;
        let measured = self.roles.measured_of(&self.first_inputs);
        if !measured.is_empty() {
            controller.set_measured(&Series::from_samples(measured.len(), [&measured])?)?;
        }

        let states = self.target.len();
        let first = self.on_branch_of_target(&self.start[..states]);
        Ok(Record {
            readings: Series::from_samples(states, [first])?,
            estimates: Series::new(states),
            inputs: Series::new(self.load.len()),
            converged_steps: 0,
            ran_away: false,
            seconds: 0.0,
            worst_seconds: 0.0,
        })
    }

    fn on_branch_of_target(&self, state: &[f64]) -> Vec<f64> {
        let mut state = state.to_vec();
        (self.plant.structure().angles()).move_near(&mut state, &self.target);
        state
    }

    fn has_run_away(&self, state: &[f64]) -> bool {
        let angles = self.plant.structure().angles();
        let distance =
            |i: usize, state: &[f64]| angles.difference(i, state[i], self.target[i]).abs();
        (0..self.target.len())
            .any(|i| distance(i, state) > distance(i, &self.start) + RUNAWAY * self.spreads[i])
    }

    /// Whether a `run` without noise ends at rest, or on its way there.
    pub(super) fn comes_to_rest(&self, run: &Record, controller: &Controller) -> bool {
        let rows = run.readings.len();
        let left_the_data = |range: Bounds| {
            range.contains(&self.target) && !range.contains(&run.readings[rows - 1])
        };
        if run.ran_away || angles::state_range(&self.plant, FAR_OUTSIDE).is_some_and(left_the_data)
        {
            return false;
        }

        let least_swing = if controller.has_levels {
            SWING_ON_LEVELS
        } else {
            SWING
        };
        (0..self.target.len()).all(|i| {
            let swing = |eighth: usize| {
                let values =
                    (eighth * rows / 8..(eighth + 1) * rows / 8).map(|k| run.readings[k][i]);
                values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
            };
            swing(7) <= least_swing * self.spreads[i] || swing(7) <= LASTING * swing(6)
        })
    }
}

/// The mean of the data, unless the target is so near that its step would not show.
fn default_start(plant: &Model, controller: &Controller) -> Result<Vec<f64>, Error> {
    let spreads = plant.spreads()?.states;
    let cost = controller.cost();
    let mut start = spreads.centre().to_vec();

    let weighted = || (0..spreads.dim()).filter(|&i| cost.q()[(i, i)] > 0.0);
    let shows = |i: usize| (cost.target()[i] - start[i]).abs() >= VISIBLE_STEP * spreads.scale()[i];
    if !weighted().any(shows) {
        for i in weighted() {
            start[i] = cost.target()[i] - spreads.scale()[i];
        }
    }
    Ok(start)
}

fn default_load(plant: &Model, roles: &InputRoles) -> Vec<f64> {
    let widths: Vec<f64> = match &plant.metadata().input_range {
        Some(range) => range.ranges().map(|(lower, upper)| upper - lower).collect(),
        None => vec![1.0; roles.input_dim()],
    };
    let chosen = roles.chosen_of(&widths).into_iter();
    chosen.map(|width| LOAD_SHARE * width).collect()
}

/// Adds a draw with this `covariance` to the leading `values`.
fn add_draw(values: &mut [f64], covariance: &Covariance, random: &mut ChaCha8Rng) {
    for source in covariance.factor().col_iter() {
        let draw: f64 = random.sample(StandardNormal);
        for (value, share) in values.iter_mut().zip(source.iter()) {
            *value += draw * share;
        }
    }
}
