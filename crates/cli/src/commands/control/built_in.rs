//! A run against a built-in plant, and its report.

use anyhow::Result;
use liftline_dynamics::{
    self as dynamics, ClosedLoop, Controller, DiscreteSystem, QuadraticCost, Series, Status,
};
use liftline_models::Model;
use liftline_plot::{Chart, Color, Figure, Trace, format_number};

use super::Args;
use super::session::Session;
use crate::output::{self, field, print, usage};
use crate::systems::{self, Plant, System};
use crate::values;

pub(super) struct Setup {
    plant: Plant,
    disturbance: Vec<f64>,
    /// The plant's state behind each of the model's.
    measured: Vec<usize>,
}

impl DiscreteSystem for Setup {
    fn state_dim(&self) -> usize {
        self.plant.states.len()
    }

    fn input_dim(&self) -> usize {
        self.plant.inputs.len()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        let disturbed: Vec<f64> = input
            .iter()
            .zip(&self.disturbance)
            .map(|(input, push)| input + push)
            .collect();
        self.plant.dynamics.step_into(state, &disturbed, next)
    }
}

/// The session, which sees only the measured states.
struct Sensor<'a>(&'a Setup, &'a mut Session);

impl Controller for Sensor<'_> {
    fn state_dim(&self) -> usize {
        self.0.state_dim()
    }

    fn input_dim(&self) -> usize {
        self.0.input_dim()
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        self.1.answer(&self.0.measure(state), input)
    }
}

impl Setup {
    pub(super) fn new(args: &Args, system: System, model: &Model) -> Result<Self> {
        let plant = system.plant(model.metadata().dt)?;
        let (n, m, (states, inputs)) =
            (plant.states.len(), plant.inputs.len(), output::names(model));
        let own = systems::names(n, m).0;
        let by_name: Option<Vec<usize>> = states
            .iter()
            .map(|name| own.iter().position(|own| own.eq_ignore_ascii_case(name)))
            .collect();
        if states.len() > n || inputs.len() != m {
            return Err(usage(format_args!(
                "the model has {} state(s) and {} input(s), but this plant has {n} and {m}",
                states.len(),
                inputs.len()
            )));
        }
        if args.from.len() != n {
            return Err(usage(format_args!(
                "--from has {} value(s), but this plant has {n} states",
                args.from.len()
            )));
        }
        let measured = by_name.unwrap_or_else(|| (0..states.len()).collect());
        Ok(Self {
            disturbance: values::each("--disturbance", &args.disturbance, m, 0.0)?,
            plant,
            measured,
        })
    }

    fn measure(&self, state: &[f64]) -> Vec<f64> {
        self.measured.iter().map(|&i| state[i]).collect()
    }

    pub(super) fn run(
        &self,
        args: &Args,
        session: &mut Session,
        cost: &QuadraticCost,
    ) -> Result<()> {
        let run = ClosedLoop::with_noise(
            self,
            &mut Sensor(self, session),
            &args.from,
            args.steps,
            args.noise.noise(self.state_dim())?,
        )?;
        let ((states, inputs), dt) = (
            systems::names(self.state_dim(), self.input_dim()),
            self.plant.dynamics.dt(),
        );
        if let Some(path) = &args.output {
            let rows = (0..args.steps).map(|k| {
                [
                    &[k as f64, systems::time(k, dt)],
                    &run.states[k],
                    &run.inputs[k],
                ]
                .concat()
            });
            output::write_csv(
                path,
                &[
                    &["step".to_owned(), "t".to_owned()],
                    &states[..],
                    &inputs[..],
                ]
                .concat(),
                rows,
            )?;
        }
        if let Some(path) = &args.plot {
            let points = |series: &Series, i: usize| {
                (0..=args.steps)
                    .map(|k| (k as f64 * dt, series[k.min(series.len() - 1)][i]))
                    .collect::<Vec<_>>()
            };
            let lines = states
                .iter()
                .enumerate()
                .map(|(i, name)| Trace::line(name.as_str(), points(&run.states, i)));
            let targets = cost.target().iter().map(|&x| {
                Trace::line("target", [(0.0, x), (args.steps as f64 * dt, x)])
                    .color(Color::Grey)
                    .dashed()
            });
            let steps = inputs
                .iter()
                .enumerate()
                .map(|(l, name)| Trace::steps(name.as_str(), points(&run.inputs, l)));
            let charts = [
                Chart::new("time", "state").traces(targets).traces(lines),
                Chart::new("time", "input").traces(steps),
            ];
            output::write(path, &Figure::new(charts).title("Closed loop").to_svg()?)?;
        }
        if args
            .output
            .iter()
            .chain(&args.plot)
            .any(|path| path.as_os_str() == "-")
        {
            return Ok(());
        }
        let total = (0..args.steps)
            .map(|k| cost.stage(&self.measure(&run.states[k + 1]), &run.inputs[k]))
            .sum::<Result<f64, _>>()?;
        let (last, converged) = (
            &run.states[args.steps],
            run.statuses
                .iter()
                .filter(|status| status.is_converged())
                .count(),
        );
        if args.json {
            return print(
                serde_json::json!({ "cost": total, "final_state": last, "steps": args.steps, "converged_steps": converged }),
            );
        }
        field(
            "cost",
            format_args!("{} over {} steps", format_number(total), args.steps),
        )?;
        field("final state", output::numbers(last))
    }
}
