//! `liftline control --rehearse`.

use anyhow::Result;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Controller, Rehearsal, RehearsalReport, Transient};

use super::{Args, outputs};
use crate::output::summary::duration;
use crate::output::{self, field, files, numbers, print_json};

pub(super) fn run(args: &Args, rehearsal: &Rehearsal, controller: &mut Controller) -> Result<()> {
    let run = rehearsal.run(controller)?;
    output::tell_all(controller.take_notices());
    output::tell_all(run.report.notices.iter().cloned());

    if let Some(path) = &args.plant.output {
        files::write_csv(path, run.table())?;
    }
    if let Some(path) = &args.plant.plot {
        files::write_text(path, &run.figure().to_svg()?)?;
    }

    if files::takes_stdout(outputs(args)) {
        Ok(())
    } else if args.plant.json {
        print_json(&run.report)
    } else {
        print(&run.report)
    }
}

fn print(report: &RehearsalReport) -> Result<()> {
    let verdict = if report.stable { "stable" } else { "UNSTABLE" };
    field("loop", format!("{verdict}, over {} steps", report.steps))?;

    if report.stable {
        for state in &report.states {
            field("set point", of_the_set_point(state))?;
        }
        field(
            "load",
            format!("{} on {}", numbers(&report.load), report.inputs.join(", ")),
        )?;
        for state in &report.states {
            field("", of_the_load(state))?;
        }
    }

    for (name, &movement) in report.inputs.iter().zip(&report.input_movement) {
        let movement = format_number(movement);
        field(
            "movement",
            format!("{name} changes by {movement} a step, with noise"),
        )?;
    }
    if report.steps > 0 {
        let mean = duration(report.step_seconds);
        let worst = duration(report.worst_step_seconds);
        field("time", format!("{mean} a step, at worst {worst}"))?;
    }
    Ok(())
}

fn of_the_set_point(state: &Transient) -> String {
    let (start, target) = (format_number(state.start), format_number(state.target));
    let mut parts = vec![format!("{} from {start} to {target}", state.name)];
    if let Some(overshoot) = state.overshoot {
        parts.push(settling(state.settling_steps));
        parts.push(format!("overshoot {:.1}%", 100.0 * overshoot));
    }
    parts.extend(state.offset.map(offset));
    parts.join(", ")
}

fn of_the_load(state: &Transient) -> String {
    let peak = format_number(state.load_peak.unwrap_or(0.0));
    let mut parts = vec![format!("{} moves by up to {peak}", state.name)];
    if state.recovery_steps.is_some() {
        parts.push(settling(state.recovery_steps));
    }
    parts.extend(state.load_offset.map(offset));
    parts.join(", ")
}

fn settling(steps: Option<usize>) -> String {
    match steps {
        Some(steps) => format!("settles in {steps} steps"),
        None => "has not settled by the load".to_owned(),
    }
}

fn offset(value: f64) -> String {
    format!("offset {}", format_number(value))
}
