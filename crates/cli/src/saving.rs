//! What follows a fit: names, warnings, the file and a summary.

use std::path::Path;

use anyhow::{Context, Result};
use liftline_calibration::{Design, Fit, FitReport};
use liftline_dynamics::Status;
use liftline_models::Model;
use liftline_plot::format_number;

use crate::commands::inspect;
use crate::data::{Data, Loaded};
use crate::design;
use crate::output::{self, field, warn};

/// `chosen` is the design and its validation error, if a search chose it.
pub(crate) fn save(
    fit: Fit,
    chosen: Option<(&Design, f64)>,
    data: &Data,
    loaded: &Loaded,
    dt: Option<f64>,
    path: &Path,
) -> Result<Model> {
    let (summary, selection, mut metadata) = (
        &loaded.summary,
        &data.selection,
        fit.model.metadata().clone(),
    );
    (metadata.state_names, metadata.input_names) =
        (summary.state_names.clone(), summary.input_names.clone());
    (metadata.episode_name, metadata.time_name) =
        (selection.episode.clone(), selection.time.clone());
    (metadata.next_names, metadata.dt) = (selection.next.clone(), dt.or(summary.dt));
    let model = fit.model.with_metadata(metadata)?;
    warn_of_the_fit(&model, &fit.report);
    warn_of_the_data(&model);
    output::write(path, &model.to_json().context("cannot save the model")?)?;
    if path == Path::new("-") {
        return Ok(model);
    }
    field(
        "data",
        format_args!(
            "{} rows used, {} set aside",
            summary.rows_used, summary.rows_set_aside
        ),
    )?;
    if let Some((design, error)) = chosen {
        field("chosen", design::flags(design))?;
        field(
            "validation",
            format_args!(
                "RMSE {} standard deviations on held-out rows",
                format_number(error)
            ),
        )?;
    }
    inspect::describe(&model)?;
    field("wrote", path.display())?;
    Ok(model)
}

fn warn_of_the_fit(model: &Model, report: &FitReport) {
    if !report.status.is_converged() {
        let gap = report.gap.map(|gap| {
            format!(
                ", with a loss at most {} above the optimum",
                format_number(gap)
            )
        });
        warn(format_args!(
            "the solver did not converge ({}){}; see --max-iterations and --tolerance",
            report.status,
            gap.unwrap_or_default()
        ));
    }
    if let Some(status) = report.refinement.filter(|status| !status.is_converged()) {
        let remedy = if status == Status::Stalled {
            "; shorter segments or --saturate may take it further"
        } else {
            ""
        };
        output::note(format_args!(
            "refinement did not converge ({status}), and kept its best model{remedy}"
        ));
    }
    let (regressors, samples) = (
        model.structure().regressor_dim(),
        model.metadata().fit.as_ref().map_or(0, |fit| fit.samples),
    );
    if !report.unvisited.is_empty() {
        let rule = if model.kind().is_markov() {
            "the chain stays put there"
        } else {
            "they get no weight"
        };
        warn(format_args!(
            "the data never excites {} of the {regressors} regressors; {rule}",
            report.unvisited.len()
        ));
    }
    if samples < regressors as u64 && !model.kind().is_markov() {
        warn(format_args!(
            "{samples} transition(s) cannot settle {regressors} regressors; use more data or a smaller model"
        ));
    }
}

fn warn_of_the_data(model: &Model) {
    let metadata = model.metadata();
    let inputs = metadata
        .input_range
        .iter()
        .flat_map(|range| range.ranges())
        .zip(&metadata.input_names);
    for (_, name) in inputs.filter(|((low, high), _)| low == high) {
        warn(format_args!(
            "the input {name} never changes, so the model knows nothing of its effect"
        ));
    }
    for (shares, name) in metadata
        .coverage
        .iter()
        .flat_map(|coverage| &coverage.histograms)
        .zip(&metadata.state_names)
    {
        if shares
            .windows(2)
            .any(|pair| (0.995..1.0 - 1e-12).contains(&(pair[0] + pair[1])))
        {
            warn(format_args!(
                "a few rows of {name} lie far from all others; if they are faults, leave their cells empty"
            ));
        }
    }
}
