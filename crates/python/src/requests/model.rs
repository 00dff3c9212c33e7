//! The keywords of the jobs that make and run models.

use liftline_workflow::calibration::{
    Decoding, DisturbanceTerms, Factorization, Family, Lifting, Loss,
};
use liftline_workflow::{CompareRequest, FitRequest, PredictRequest, TuneRequest};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::pythonize;

use crate::keywords::{Keywords, column, count, flag, number, one_of, seconds, seed, switch, text};
use crate::messages::OrRaise;

const FAMILIES: &[(&str, Family)] = &[
    ("linear", Family::Linear),
    ("bilinear", Family::Bilinear),
    ("markov", Family::Markov),
    ("state-space", Family::StateSpace),
];
const DECODERS: &[(&str, Decoding)] = &[
    ("expectation", Decoding::Expectation),
    ("fitted", Decoding::Fitted),
];
const LOSSES: &[(&str, Loss)] = &[
    ("squared", Loss::Squared),
    ("l2", Loss::Squared),
    ("worst-case", Loss::WorstCase),
    ("max", Loss::WorstCase),
    ("l1", Loss::L1),
    ("linf", Loss::LInfinity),
    ("count", Loss::FrequencyCount),
];
const FACTORIZATIONS: &[(&str, Factorization)] = &[
    ("auto", Factorization::Auto),
    ("gram", Factorization::Gram),
    ("orthogonal", Factorization::Orthogonal),
];

fn lifting(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Lifting> {
    text(name, value)?.parse::<Lifting>().or_raise()
}

fn disturbance(name: &str, value: &Bound<'_, PyAny>) -> PyResult<DisturbanceTerms> {
    text(name, value)?.parse::<DisturbanceTerms>().or_raise()
}

/// `relift`, or the command's `no_relift`.
fn relift(given: &Keywords<'_>) -> PyResult<Option<bool>> {
    if given.get("no_relift", flag)? == Some(true) {
        return Ok(Some(false));
    }
    given.get("relift", flag)
}

pub(crate) fn fit(given: &Keywords<'_>) -> PyResult<FitRequest> {
    let mut request = FitRequest::default();
    given.set(&mut request.model, "model", one_of(FAMILIES))?;
    request.features = given.get("features", lifting)?;
    given.set(&mut request.delays, "delays", count)?;
    request.input_delays = given.get("input_delays", count)?;
    request.feature_delays = given.list("feature_delays", count)?;
    given.set(&mut request.feedthrough, "feedthrough", flag)?;
    request.width = given.get("width", number)?;
    request.actions = given.get("actions", count)?;
    request.x_range = given.intervals("x_range")?;
    request.u_range = given.intervals("u_range")?;
    given.set(&mut request.decoder, "decoder", one_of(DECODERS))?;
    request.relift = relift(given)?;
    request.saturate = given.get("saturate", number)?;
    given.set(&mut request.seed, "seed", seed)?;
    request.integrating = given.list("integrating", flag)?;
    request.angles = given.columns("angles")?;
    request.dt = given.get("dt", seconds)?;

    request.order = given.get("order", count)?;
    request.units = given.get("units", count)?;
    request.dead_time = given.list("dead_time", count)?;
    request.disturbance = given.get("disturbance", disturbance)?;
    given.set(&mut request.no_refine, "no_refine", flag)?;

    given.set(&mut request.loss, "loss", one_of(LOSSES))?;
    request.ridge = given.get("ridge", number)?;
    request.nonlinear_ridge = given.get("nonlinear_ridge", number)?;
    request.rank = given.get("rank", count)?;
    given.set(
        &mut request.stable,
        "stable",
        switch(FitRequest::USUAL_RADIUS, number),
    )?;
    given.set(
        &mut request.refine,
        "refine",
        switch(FitRequest::USUAL_SEGMENT, count),
    )?;
    given.set(
        &mut request.factorization,
        "factorization",
        one_of(FACTORIZATIONS),
    )?;
    request.tolerance = given.get("tolerance", number)?;
    request.max_iterations = given.get("max_iterations", count)?;
    request.weights = given.get("weights", column)?;
    request.forget = given.get("forget", number)?;
    Ok(request)
}

/// The keywords that give `request` again: the kind of model, and all that is not a default.
pub(crate) fn keywords_of<'py>(
    py: Python<'py>,
    request: &FitRequest,
) -> PyResult<Bound<'py, PyDict>> {
    let defaults = pythonize(py, &FitRequest::default())?;
    let keywords = PyDict::new(py);
    for (name, value) in pythonize(py, request)?.cast::<PyDict>()? {
        if name.eq("model")? || value.ne(defaults.get_item(&name)?)? {
            keywords.set_item(name, value)?;
        }
    }
    Ok(keywords)
}

pub(crate) fn tune(given: &Keywords<'_>) -> PyResult<TuneRequest> {
    let mut request = TuneRequest::default();
    request.model = given.get("model", one_of(FAMILIES))?;
    request.units = given.get("units", count)?;
    given.set(&mut request.budget, "budget", number)?;
    given.set(&mut request.max_delays, "max_delays", count)?;
    request.horizon = given.get("horizon", count)?;
    given.set(&mut request.no_feedthrough, "no_feedthrough", flag)?;
    request.warmup = given.get("warmup", count)?;
    request.angles = given.columns("angles")?;
    request.dt = given.get("dt", seconds)?;
    given.set(&mut request.seed, "seed", seed)?;
    Ok(request)
}

pub(crate) fn compare(given: &Keywords<'_>) -> PyResult<CompareRequest> {
    let mut request = CompareRequest::default();
    given.set(&mut request.holdout, "holdout", number)?;
    given.set(&mut request.horizon, "horizon", count)?;
    request.features = given.get("features", lifting)?;
    request.delays = given.get("delays", count)?;
    given.set(&mut request.budget, "budget", number)?;
    given.set(&mut request.seed, "seed", seed)?;
    Ok(request)
}

pub(crate) fn predict(given: &Keywords<'_>) -> PyResult<PredictRequest> {
    let mut request = PredictRequest::default();
    request.warmup = given.get("warmup", count)?;
    request.horizon = given.get("horizon", count)?;
    request.relift = relift(given)?;
    Ok(request)
}
