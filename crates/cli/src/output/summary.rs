//! The lines that describe a model and its fit.

use std::path::Path;

use anyhow::Result;
use liftline_workflow::dynamics::Bounds;
use liftline_workflow::models::{FitSummary, Model, StateSpace};
use liftline_workflow::plot::format_number;
use liftline_workflow::{FitReport, Names, describe_disturbance};

use super::{field, numbers};
use crate::flags;

const LISTED_COLUMNS: usize = 24;

/// The data, any choice of a search, the model, and the file that it went to.
pub(crate) fn print_fit(model: &Model, report: &FitReport, path: &Path) -> Result<()> {
    let used = report.rows_used;
    let set_aside = report.rows_set_aside;
    field("data", format!("{used} rows used, {set_aside} set aside"))?;

    if let Some(choice) = &report.chosen {
        let error = format_number(choice.error);
        field("chosen", flags::model::spelled(&choice.request))?;
        field(
            "validation",
            format!("RMSE {error} standard deviations on held-out rows"),
        )?;
    }

    print_model(model)?;
    if let Some(seconds) = report.control_step_seconds {
        let estimate = duration(seconds);
        field(
            "control",
            format!("about {estimate} for a step of MPC, estimated from the sizes"),
        )?;
    }
    field("wrote", path.display())
}

/// The size of a model, its columns, and how its fit went.
pub(crate) fn print_model(model: &Model) -> Result<()> {
    let metadata = model.metadata();
    let names = Names::of(model);

    field("model", size(model))?;
    field(
        "states",
        spans(&names.states, metadata.state_range.as_ref()),
    )?;
    let angles = names.of_states(model.structure().angles().states());
    if !angles.is_empty() {
        field("angles", angles.join(", "))?;
    }
    if !names.inputs.is_empty() {
        field(
            "inputs",
            spans(&names.inputs, metadata.input_range.as_ref()),
        )?;
    }

    let delays = model.structure().delays();
    if let Some(system) = model.state_space() {
        if !names.inputs.is_empty() {
            field("dead times", dead_times(system, &names))?;
        }
        for (k, sentence) in describe_disturbance(model).into_iter().enumerate() {
            field(if k == 0 { "disturbance" } else { "" }, sentence)?;
        }
    } else if delays.rows() > 1 || delays.feedthrough() {
        let mut text = format!(
            "{} of the states, {} of the inputs",
            delays.states(),
            delays.inputs()
        );
        if delays.feedthrough() {
            text += ", with feedthrough";
        }
        field("delays", text)?;
    }

    if let Some(dt) = metadata.dt {
        field("period", format_number(dt))?;
    }
    if model.saturation().is_some() {
        field("saturation", spans(&names.states, model.saturation()))?;
    }
    if let Some(fit) = &metadata.fit {
        field("fit", outcome(fit, model))?;
    }
    Ok(())
}

/// A time to two digits, in a unit that suits it.
pub(crate) fn duration(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        1e-3..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    let last_digit = 10f64.powf(value.log10().floor() - 1.0);
    format!(
        "{} {unit}",
        format_number((value / last_digit).round() * last_digit)
    )
}

fn dead_times(system: &StateSpace, names: &Names) -> String {
    let mut parts = Vec::new();
    for (name, rows) in names.inputs.iter().zip(system.dead_times()) {
        parts.push(format!("{name} {rows} row(s)"));
    }
    if system.feedthrough() {
        parts.push("with feedthrough".to_owned());
    }
    parts.join(", ")
}

fn size(model: &Model) -> String {
    if let Some(system) = model.state_space() {
        let units = match system.unit_count() {
            0 => "linear".to_owned(),
            count => format!("{count} tanh units"),
        };
        let start = format!("starts from {} rows", model.warmup());
        return format!("state-space, order {}, {units}, {start}", system.order());
    }

    let structure = model.structure();
    let mut text = format!("{}, {} features", model.kind(), structure.feature_dim());
    if let Some(features) = &model.metadata().features {
        text += &format!(" ({features})");
    }

    let rollout = if model.relift() {
        "re-lifted"
    } else {
        "not re-lifted"
    };
    format!(
        "{text}, {} regressors, {rollout}",
        structure.regressor_dim()
    )
}

fn outcome(fit: &FitSummary, model: &Model) -> String {
    let mut parts = vec![
        format!("{} transitions", fit.samples),
        format!("{} loss {}", fit.loss_name, format_number(fit.loss)),
    ];
    if let Some(rank) = fit.rank {
        parts.push(format!("rank {rank}"));
    }
    match fit.condition {
        Some(condition) => parts.push(format!("condition {condition:.1e}")),
        None if model.state_space().is_none() => parts.push("singular".to_owned()),
        None => {}
    }
    parts.push(
        if fit.converged {
            "converged"
        } else {
            "NOT converged"
        }
        .to_owned(),
    );
    parts.join(", ")
}

/// The names, each with its range if that is known.
fn spans(names: &[String], bounds: Option<&Bounds>) -> String {
    let Some(bounds) = bounds else {
        return names.join(", ");
    };

    let mut spans = Vec::new();
    for (name, (lower, upper)) in names.iter().zip(bounds.ranges()).take(LISTED_COLUMNS) {
        spans.push(format!("{name} in [{}]", numbers(&[lower, upper])));
    }
    if names.len() > LISTED_COLUMNS {
        spans.push(format!("and {} more", names.len() - LISTED_COLUMNS));
    }
    spans.join(", ")
}
