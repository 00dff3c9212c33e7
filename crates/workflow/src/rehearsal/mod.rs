//! A closed loop on a model, before any plant is connected.
//!
//! The model starts at rest, the set point steps to the controller's target, and half-way a load
//! joins the input. That is run twice. A run without noise shows the transients, and goes on long
//! enough to show whether the loop comes to rest. A run with the model's own noise shows how much
//! the input moves, and is the one that is kept.

mod figure;
mod stage;
mod transient;

use liftline_dynamics::{Controller as _, Series, check};
use liftline_models::Model;
use serde::Serialize;

use self::stage::{Record, Stage};
pub use self::transient::Transient;
use crate::{Controller, Error, Names, Notice, Table};

/// By default a rehearsal has this many steps, or this many horizons if that is more.
const LEAST_STEPS: usize = 600;
const HORIZONS: usize = 12;
/// The run without noise is this many times as long.
const LONG_RUN: usize = 2;
/// Periods that differ by more than this share are not the same.
const PERIOD_TOLERANCE: f64 = 0.02;

/// The settings of a [`Rehearsal`], which are the plant's flags in `liftline control --rehearse`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RehearsalRequest {
    /// The states near which the plant rests at first. The default is the mean of its data, or one
    /// standard deviation from the target if that is too near to show a step.
    pub from: Vec<f64>,
    /// The steps to run.
    pub steps: usize,
    /// The load on each chosen input. The default is a tenth of its range in the data.
    pub disturbance: Vec<f64>,
    /// The seed of the noise.
    pub seed: u64,
}

impl RehearsalRequest {
    /// A rehearsal that is long enough for a controller with this `horizon`.
    pub fn for_horizon(horizon: usize) -> Self {
        Self {
            from: Vec::new(),
            steps: LEAST_STEPS.max(horizon.saturating_mul(HORIZONS)),
            disturbance: Vec::new(),
            seed: 0,
        }
    }
}

/// A model that stands in for the plant: the controller's own, or another fit of the same columns.
///
/// ```
/// use liftline_workflow::dynamics::faer::mat;
/// use liftline_workflow::features::Identity;
/// use liftline_workflow::models::{Model, Structure};
/// use liftline_workflow::{ControlRequest, Controller, Rehearsal, RehearsalRequest};
///
/// // The plant has ten times the gain that the controller was made for.
/// let structure = Structure::linear(Identity::new(1)?, 1)?;
/// let model = Model::new(structure.clone(), mat![[0.9, 1.0]].as_ref())?;
/// let plant = Model::new(structure, mat![[0.9, 10.0]].as_ref())?;
///
/// let mut controller = Controller::new(&model, &ControlRequest::default())?;
/// let request = RehearsalRequest::for_horizon(50);
/// assert!(Rehearsal::new(&model, &model, &request)?.run(&mut controller)?.report.stable);
/// assert!(!Rehearsal::new(&model, &plant, &request)?.run(&mut controller)?.report.stable);
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Rehearsal {
    plant: Model,
    request: RehearsalRequest,
    notices: Vec<Notice>,
}

/// The outcome of a [`Rehearsal`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RehearsalReport {
    /// Whether the loop comes to rest without noise. If not, the transients mean little.
    pub stable: bool,
    /// The number of steps, which is less than was asked for if the loop ran away.
    pub steps: usize,
    /// The number of those whose solve converged.
    pub converged_steps: usize,
    /// The sum of the controller's stage cost over the run with noise.
    pub cost: f64,
    /// The measured states after its last step.
    pub final_state: Vec<f64>,
    /// How each state answers the set point and the load.
    pub states: Vec<Transient>,
    /// The names of the chosen inputs.
    pub inputs: Vec<String>,
    /// The load on each.
    pub load: Vec<f64>,
    /// The mean size of each one's change per step, in the run with noise.
    pub input_movement: Vec<f64>,
    /// The mean time that the controller took for a step, in seconds.
    pub step_seconds: f64,
    /// The longest such time.
    pub worst_step_seconds: f64,
    /// What the user should be told.
    pub notices: Vec<Notice>,
}

/// The record of a [`Rehearsal`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RehearsalRun {
    /// The outcome.
    pub report: RehearsalReport,
    /// The readings of the run with noise: the first, and then one for each input.
    pub readings: Series,
    /// The controller's estimate at each input.
    pub estimates: Series,
    /// The chosen inputs, without the load.
    pub inputs: Series,
    target: Vec<f64>,
    dt: Option<f64>,
}

impl Rehearsal {
    /// A rehearsal on `plant` for a controller that is made from `model`.
    ///
    /// # Errors
    /// If the two have other numbers of states or inputs.
    pub fn new(model: &Model, plant: &Model, request: &RehearsalRequest) -> Result<Self, Error> {
        let columns =
            |model: &Model| [model.structure().state_dim(), model.structure().input_dim()];
        if columns(model) != columns(plant) {
            return Err(Error::ForeignPlant {
                model: columns(model),
                plant: columns(plant),
            });
        }
        let steps = request.steps;
        check::setting(
            "the number of steps",
            steps as f64,
            steps >= 8,
            "at least 8",
        )?;
        let values = [steps, LONG_RUN, 2 * columns(plant).iter().sum::<usize>()];
        check::within("the values of a rehearsal", &values, check::MAX_VALUES)?;

        let mut notices = Vec::new();
        if let (Some(own), Some(theirs)) = (model.metadata().dt, plant.metadata().dt)
            && (own - theirs).abs() > PERIOD_TOLERANCE * own
        {
            notices.push(Notice::DifferentPeriod {
                model: own,
                data: theirs,
            });
        }
        if plant.noise().is_none() {
            notices.push(Notice::RehearsedWithoutNoise);
        }

        Ok(Self {
            plant: plant.clone(),
            request: request.clone(),
            notices,
        })
    }

    /// Resets `controller` and runs the loop. The controller keeps the notices of the run with
    /// noise.
    pub fn run(&self, controller: &mut Controller) -> Result<RehearsalRun, Error> {
        let stage = Stage::new(&self.plant, controller, &self.request)?;
        let steps = self.request.steps;
        let mut notices = controller.take_notices();
        notices.extend(self.notices.iter().cloned());

        let clean = stage.run(controller, LONG_RUN * steps, None)?;
        controller.take_notices();
        let noisy = stage.run(controller, steps, Some(self.request.seed))?;

        let stable = stage.comes_to_rest(&clean, controller) && !noisy.ran_away;
        if !stable {
            notices.push(Notice::UnstableLoop);
        }
        Ok(RehearsalRun {
            report: RehearsalReport {
                stable,
                notices,
                ..self.report(&stage, &clean, &noisy, controller)?
            },
            readings: noisy.readings,
            estimates: noisy.estimates,
            inputs: noisy.inputs,
            target: stage.target,
            dt: self.plant.metadata().dt,
        })
    }

    /// The figures of both runs, with no verdict yet.
    fn report(
        &self,
        stage: &Stage<'_>,
        clean: &Record,
        noisy: &Record,
        controller: &Controller,
    ) -> Result<RehearsalReport, Error> {
        let names = Names::of(&self.plant);
        let steps = noisy.inputs.len();

        let mut cost = 0.0;
        for (state, input) in noisy.readings.iter().skip(1).zip(noisy.inputs.iter()) {
            cost += controller.stage_cost(state, input)?;
        }
        let movement = |l: usize| {
            let pairs = noisy.inputs.iter().zip(noisy.inputs.iter().skip(1));
            let total: f64 = pairs
                .map(|(before, after)| (after[l] - before[l]).abs())
                .sum();
            total / steps.max(1) as f64
        };
        let transient = |(i, name)| Transient::of(name, i, stage, clean, self.request.steps);
        let chosen = controller.roles.chosen();

        Ok(RehearsalReport {
            stable: false,
            steps,
            converged_steps: noisy.converged_steps,
            cost,
            final_state: noisy.readings[steps].to_vec(),
            states: names
                .states
                .into_iter()
                .enumerate()
                .map(transient)
                .collect(),
            inputs: chosen.iter().map(|&l| names.inputs[l].clone()).collect(),
            load: stage.load.clone(),
            input_movement: (0..controller.input_dim()).map(movement).collect(),
            step_seconds: noisy.seconds / steps.max(1) as f64,
            worst_step_seconds: noisy.worst_seconds,
            notices: Vec::new(),
        })
    }
}

impl RehearsalRun {
    /// The rows `step, t`, the readings, each estimate as `NAME_estimate`, and the chosen inputs.
    pub fn table(&self) -> Table<'_> {
        let states = self.report.states.iter().map(|state| &state.name);
        let mut header = ["step", "t"].map(String::from).to_vec();
        header.extend(states.clone().cloned());
        header.extend(states.map(|name| format!("{name}_estimate")));
        header.extend(self.report.inputs.iter().cloned());

        let row = |k: usize| {
            let leading = [k as f64, self.time_of(k)];
            [
                &leading,
                &self.readings[k],
                &self.estimates[k],
                &self.inputs[k],
            ]
            .concat()
        };
        Table::new(header, (0..self.inputs.len()).map(row))
    }

    fn time_of(&self, step: usize) -> f64 {
        crate::plants::time_of(step, self.dt.unwrap_or(1.0))
    }
}
