//! The jobs of `liftline-workflow`, from keywords to plain values.

use std::sync::Arc;

use liftline_workflow::{self as workflow, Choice, FitReport, FitRequest};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Columns, Rows};
use crate::data::Log;
use crate::drawing::Drawing;
use crate::keywords::Keywords;
use crate::messages::{OrRaise, report};
use crate::model::Model;
use crate::requests::{self, model::keywords_of};
use crate::runner;

type Listener = Option<Py<PyAny>>;
type Fields<'py> = Bound<'py, PyAny>;

#[pyfunction]
pub(crate) fn fit<'py>(
    py: Python<'py>,
    log: Log,
    keywords: Keywords<'_>,
    listener: Listener,
) -> PyResult<(Model, Fields<'py>)> {
    let columns = requests::data::request(&keywords)?;
    let request = requests::model::fit(&keywords)?;
    let fitted = runner::run(py, listener, move |context| {
        workflow::fit(
            &log.open(&columns, None, context)?,
            &request,
            &context.monitor,
        )
    })?;
    Ok((fitted.model.into(), fit_report(py, &fitted.report)?))
}

#[pyfunction]
pub(crate) fn tune<'py>(
    py: Python<'py>,
    log: Log,
    keywords: Keywords<'_>,
    listener: Listener,
) -> PyResult<(Model, Fields<'py>)> {
    let columns = requests::data::request(&keywords)?;
    let request = requests::model::tune(&keywords)?;
    let tuned = runner::run(py, listener, move |context| {
        workflow::tune(
            &log.open(&columns, None, context)?,
            &request,
            &context.monitor,
        )
    })?;

    let fields = fit_report(py, &tuned.report)?;
    let ranking = tuned
        .ranking
        .choices
        .iter()
        .map(|ranked| choice(py, ranked));
    fields.set_item("ranking", ranking.collect::<PyResult<Vec<_>>>()?)?;
    fields.set_item("horizon", tuned.ranking.horizon)?;
    fields.set_item("dropped", tuned.ranking.dropped)?;
    Ok((tuned.model.into(), fields))
}

fn fit_report<'py>(py: Python<'py>, account: &FitReport) -> PyResult<Fields<'py>> {
    let fields = report(py, account, &account.notices)?;
    if let Some(chosen) = &account.chosen {
        fields.set_item("chosen", choice(py, chosen)?)?;
    }
    Ok(fields)
}

fn choice<'py>(py: Python<'py>, choice: &Choice) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("keywords", keywords_of(py, &choice.request)?)?;
    fields.set_item("error", choice.error)?;
    fields.set_item("weights", choice.weights)?;
    Ok(fields)
}

/// The report, the table of errors, and the HTML page.
#[pyfunction]
pub(crate) fn compare<'py>(
    py: Python<'py>,
    log: Log,
    keywords: Keywords<'_>,
    listener: Listener,
    title: &str,
) -> PyResult<(Fields<'py>, Vec<Vec<String>>, String)> {
    let columns = requests::data::request(&keywords)?;
    let request = requests::model::compare(&keywords)?;
    let comparison = runner::run(py, listener, move |context| {
        workflow::compare(
            &log.open(&columns, None, context)?,
            &request,
            &context.monitor,
        )
    })?;

    let fields = report(py, &comparison, &comparison.notices)?;
    let entries = fields.get_item("contenders")?;
    for (entry, contender) in entries.try_iter()?.zip(&comparison.contenders) {
        let entry = entry?;
        let request = contender.request.as_ref();
        entry.del_item("request")?;
        entry.set_item("keywords", request.map(|r| keywords_of(py, r)).transpose()?)?;
    }

    let spell = |request: &FitRequest| spelled(py, request).unwrap_or_default();
    let page = comparison.to_html(title, spell).or_raise()?;
    Ok((fields, comparison.error_table(), page))
}

/// `request` as the arguments of a call.
fn spelled(py: Python<'_>, request: &FitRequest) -> PyResult<String> {
    let keywords = keywords_of(py, request)?;
    let arguments = keywords
        .iter()
        .map(|(name, value)| format!("{name}={value:?}"));
    Ok(arguments.collect::<Vec<_>>().join(", "))
}

#[pyfunction]
pub(crate) fn predict<'py>(
    py: Python<'py>,
    model: &Model,
    log: Log,
    keywords: Keywords<'_>,
    listener: Listener,
) -> PyResult<(Fields<'py>, Columns<'py>, Drawing)> {
    let columns = requests::data::request(&keywords)?;
    let request = requests::model::predict(&keywords)?;
    let model = Arc::clone(&model.0);
    let (predicted, rows) = runner::run(py, listener, move |context| {
        let data = log.open(&columns, Some(&model), context)?;
        let predicted = workflow::predict(&model, &data, &request, &context.monitor)?;
        let rows = Rows::of(predicted.table());
        Ok((predicted, rows))
    })?;

    let fields = report(py, &predicted.report, &predicted.report.notices)?;
    let drawing = Drawing::of(move || Ok(predicted.figure()));
    Ok((fields, rows.into_columns(py)?, drawing))
}

#[pyfunction]
pub(crate) fn inspect<'py>(
    py: Python<'py>,
    model: &Model,
    log: Option<Log>,
    keywords: Keywords<'_>,
    listener: Listener,
) -> PyResult<(Fields<'py>, Drawing)> {
    let columns = requests::data::request(&keywords)?;
    let model = Arc::clone(&model.0);
    let inspection = runner::run(py, listener, move |context| {
        let data = log.map(|log| log.open(&columns, Some(&model), context));
        workflow::inspect(&model, data.transpose()?.as_ref(), &context.monitor)
    })?;

    let fields = report(py, &inspection, &inspection.notices)?;
    Ok((fields, Drawing::of(move || inspection.figure())))
}

#[pyfunction]
pub(crate) fn simulate<'py>(
    system: &Bound<'py, PyAny>,
    keywords: Keywords<'_>,
) -> PyResult<Columns<'py>> {
    let request = requests::plant::simulate(system, &keywords)?;
    let job = move |_: &_| Ok(Rows::of(workflow::simulate(&request)?.table()));
    runner::run(system.py(), None, job)?.into_columns(system.py())
}
