//! A closed loop on a built-in plant.

use std::fmt;

use liftline_dynamics::{self as dynamics, ClosedLoop, DiscreteSystem, Series, Status};
use liftline_models::Model;
use liftline_plot::{Chart, Color, Figure, Trace};
use serde::Serialize;

use crate::plants::{Plant, time_of};
use crate::{Controller, Error, Names, NoiseRequest, System, Table, values};

/// The settings of a [`Trial`], which are the plant's flags in `liftline control`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TrialRequest {
    /// The plant.
    pub system: System,
    /// Its starting state. One value sets all temperatures of the oven.
    pub from: Vec<f64>,
    /// The steps to run. The default is 150.
    pub steps: usize,
    /// A constant that is added to its input, unknown to the controller.
    pub disturbance: Vec<f64>,
    /// The noise, and the seed.
    pub noise: NoiseRequest,
}

impl TrialRequest {
    /// A run of `system` from a start, without noise or disturbance.
    pub fn new(system: System, from: &[f64]) -> Self {
        Self {
            system,
            from: from.to_vec(),
            steps: 150,
            disturbance: Vec::new(),
            noise: NoiseRequest::default(),
        }
    }
}

/// A built-in plant, wired to the states and inputs of a model.
///
/// The controller sees the states that the model names, such as `x1` alone; under other names, the
/// first ones.
///
/// ```
/// use liftline_workflow::{ControlRequest, Controller, FitRequest, Monitor, SimulateRequest};
/// use liftline_workflow::{System, Trial, TrialRequest, fit, simulate};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.transitions = Some(500);
/// let data = simulate(&log)?.into_data()?;
/// let model = fit(&data, &FitRequest::default(), &Monitor::default())?.model;
///
/// let mut controller = Controller::new(&model, &ControlRequest::default())?;
/// let trial = Trial::new(&model, &TrialRequest::new(System::Duffing, &[1.0, 0.0]))?;
/// let run = trial.run(&mut controller)?;
/// assert!(run.report.final_state.iter().all(|x| x.abs() < 0.01));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
pub struct Trial {
    request: TrialRequest,
    plant: Plant,
    disturbance: Vec<f64>,
    /// The plant's state behind each of the model's.
    measured: Vec<usize>,
}

/// The outcome of a [`Trial`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TrialReport {
    /// The sum of the controller's stage cost over the run, on the true states.
    pub cost: f64,
    /// The plant's state after the last step.
    pub final_state: Vec<f64>,
    /// The number of steps.
    pub steps: usize,
    /// The number of steps whose solve converged.
    pub converged_steps: usize,
}

/// The record of a [`Trial`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TrialRun {
    /// The outcome.
    pub report: TrialReport,
    /// The plant's true states, and the inputs that the controller chose.
    pub record: ClosedLoop,
    names: Names,
    target: Vec<f64>,
    dt: f64,
}

impl Trial {
    /// The plant of `request`, at the sampling period of `model`.
    ///
    /// # Errors
    /// If the model has more states than the plant or other inputs, or the start has another
    /// length.
    pub fn new(model: &Model, request: &TrialRequest) -> Result<Self, Error> {
        let plant = Plant::new(request.system, model.metadata().dt)?;
        let names = Names::of(model);
        if names.states.len() > plant.state_dim() || names.inputs.len() != plant.input_dim() {
            return Err(Error::ForeignPlant {
                model: [names.states.len(), names.inputs.len()],
                plant: [plant.state_dim(), plant.input_dim()],
            });
        }
        let mut request = request.clone();
        if let (System::Oven, &[temperature]) = (request.system, &request.from[..]) {
            request.from = vec![temperature; plant.state_dim()];
        }
        if request.from.len() != plant.state_dim() {
            return Err(Error::StartLength {
                given: request.from.len(),
                states: plant.state_dim(),
            });
        }

        let own = &plant.names.states;
        let position = |name: &String| own.iter().position(|own| own.eq_ignore_ascii_case(name));
        let by_name: Option<Vec<usize>> = names.states.iter().map(position).collect();

        Ok(Self {
            disturbance: values::each("disturbance", &request.disturbance, plant.input_dim(), 0.0)?,
            measured: by_name.unwrap_or_else(|| (0..names.states.len()).collect()),
            request,
            plant,
        })
    }

    /// Resets `controller` and runs the loop. The controller keeps its notices.
    pub fn run(&self, controller: &mut Controller) -> Result<TrialRun, Error> {
        let steps = self.request.steps;
        dynamics::check::at_least_one("the number of steps", steps)?;
        let noise = self.request.noise.noise(self.plant.state_dim())?;
        let mut sensor = Sensor {
            trial: self,
            controller,
        };
        let plant = DisturbedPlant { trial: self };
        let record = ClosedLoop::with_noise(&plant, &mut sensor, &self.request.from, steps, noise)?;

        let mut cost = 0.0;
        for k in 0..steps {
            let reached = self.measure(&record.states[k + 1]);
            cost += controller.stage_cost(&reached, &record.inputs[k])?;
        }

        let converged = record.statuses.iter().filter(|end| end.is_converged());
        let report = TrialReport {
            cost,
            final_state: record.states[steps].to_vec(),
            steps,
            converged_steps: converged.count(),
        };
        Ok(TrialRun {
            report,
            record,
            names: self.plant.names.clone(),
            target: controller.cost().target().to_vec(),
            dt: self.plant.dynamics.dt(),
        })
    }

    fn measure(&self, state: &[f64]) -> Vec<f64> {
        self.measured.iter().map(|&i| state[i]).collect()
    }
}

impl fmt::Debug for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trial")
            .field("request", &self.request)
            .finish_non_exhaustive()
    }
}

/// The plant with the disturbance on its input.
struct DisturbedPlant<'a> {
    trial: &'a Trial,
}

impl DiscreteSystem for DisturbedPlant<'_> {
    fn state_dim(&self) -> usize {
        self.trial.plant.state_dim()
    }

    fn input_dim(&self) -> usize {
        self.trial.plant.input_dim()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        let pairs = input.iter().zip(&self.trial.disturbance);
        let disturbed: Vec<f64> = pairs.map(|(input, load)| input + load).collect();
        self.trial.plant.dynamics.step_into(state, &disturbed, next)
    }
}

/// The controller behind sensors that pass on only the measured states.
struct Sensor<'a> {
    trial: &'a Trial,
    controller: &'a mut Controller,
}

impl dynamics::Controller for Sensor<'_> {
    fn state_dim(&self) -> usize {
        self.trial.plant.state_dim()
    }

    fn input_dim(&self) -> usize {
        self.trial.plant.input_dim()
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.controller
            .control_into(&self.trial.measure(state), input)
    }

    fn reset(&mut self) {
        self.controller.reset();
    }
}

impl TrialRun {
    /// The rows `step, t, states, inputs`.
    pub fn table(&self) -> Table<'_> {
        let leading = ["step", "t"].map(String::from);
        let header = [&leading[..], &self.names.states, &self.names.inputs].concat();
        let row = |k: usize| {
            let leading = [k as f64, time_of(k, self.dt)];
            [&leading, &self.record.states[k], &self.record.inputs[k]].concat()
        };
        Table::new(header, (0..self.report.steps).map(row))
    }

    /// The states with their targets, and the inputs, over time.
    pub fn figure(&self) -> Figure {
        let steps = self.report.steps;
        // The last input is repeated, to give its step a width.
        let points = |series: &Series, i: usize| -> Vec<(f64, f64)> {
            let point = |k: usize| (k as f64 * self.dt, series[k.min(series.len() - 1)][i]);
            (0..=steps).map(point).collect()
        };

        let mut states = Chart::new("time", "state");
        for &target in &self.target {
            let line = Trace::line("target", [(0.0, target), (steps as f64 * self.dt, target)]);
            states = states.trace(line.color(Color::Grey).dashed());
        }
        for (i, name) in self.names.states.iter().enumerate() {
            states = states.trace(Trace::line(name.as_str(), points(&self.record.states, i)));
        }

        let mut inputs = Chart::new("time", "input");
        for (l, name) in self.names.inputs.iter().enumerate() {
            inputs = inputs.trace(Trace::steps(name.as_str(), points(&self.record.inputs, l)));
        }

        Figure::new([states, inputs]).title("Closed loop")
    }
}
