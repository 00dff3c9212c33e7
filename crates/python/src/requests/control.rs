//! The keywords of a controller.

use liftline_workflow::{ControlRequest, Method, Names, OffsetFree, Terminal, Weights};
use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};

use crate::arrays;
use crate::keywords::{
    Keywords, Reader, count, flag, number, one_of, seconds, switch, wrong_type, wrong_value,
};
use crate::messages::OrRaise;

const METHODS: &[(&str, Method)] = &[("mpc", Method::Mpc), ("policy", Method::Policy)];
const TERMINALS: &[(&str, Terminal)] = &[("none", Terminal::None), ("lqr", Terminal::Lqr)];

/// The request for a controller of a model with these `names`.
pub(crate) fn request(given: &Keywords<'_>, names: &Names) -> PyResult<ControlRequest> {
    let mut request = ControlRequest::default();
    given.set(&mut request.method, "method", one_of(METHODS))?;
    given.set(&mut request.paper, "paper", flag)?;
    given.set(&mut request.relinearize, "relinearize", flag)?;
    request.measured = given.columns("measured")?;
    request.time_limit = given.get("time_limit", seconds)?;

    let states = &names.states;
    let inputs = &request.chosen_inputs(names).or_raise()?;
    given.set(&mut request.q, "q", weights(states))?;
    given.set(&mut request.r, "r", weights(inputs))?;
    request.r_delta = given.numbers("r_delta", inputs)?;
    request.target = given.numbers("target", states)?;
    given.set(&mut request.horizon, "horizon", count)?;
    given.set(&mut request.terminal, "terminal", one_of(TERMINALS))?;
    given.set(&mut request.discount, "discount", number)?;
    given.set(
        &mut request.offset_free,
        "offset_free",
        switch(OffsetFree::Estimated, gain),
    )?;
    request.drift = given.get("drift", number)?;

    request.u_min = given.limits("u_min", inputs, f64::NEG_INFINITY)?;
    request.u_max = given.limits("u_max", inputs, f64::INFINITY)?;
    request.du_max = given.limits("du_max", inputs, f64::INFINITY)?;
    given.set(&mut request.u_levels, "u_levels", levels(inputs))?;
    request.u_start = given.numbers("u_start", inputs)?;
    request.x_min = given.limits("x_min", states, f64::NEG_INFINITY)?;
    request.x_max = given.limits("x_max", states, f64::INFINITY)?;
    request.soft = given.get("soft", number)?;
    Ok(request)
}

fn weights(names: &[String]) -> impl Reader<Weights> {
    move |name: &str, value: &Bound<'_, PyAny>| {
        if !value.is_instance_of::<PyString>() {
            Ok(arrays::vector(name, value, names)?.into())
        } else if value.eq("auto")? {
            Ok(Weights::Auto)
        } else {
            Err(wrong_value(name, "numbers or \"auto\"", value))
        }
    }
}

fn gain(name: &str, value: &Bound<'_, PyAny>) -> PyResult<OffsetFree> {
    number(name, value).map(OffsetFree::Gain)
}

/// Levels in the order of the `inputs`, or by their names. An input that is left out is continuous.
fn levels(inputs: &[String]) -> impl Reader<Vec<Vec<f64>>> {
    move |name: &str, value: &Bound<'_, PyAny>| {
        let Ok(by_name) = value.cast::<PyMapping>() else {
            return levels_in_order(name, value);
        };

        let mut lists = vec![Vec::new(); inputs.len()];
        for key in by_name.keys()? {
            let label = key.to_string();
            let Some(place) = inputs.iter().position(|input| *input == label) else {
                let expected = format!("by the names of the inputs {inputs:?}");
                return Err(wrong_value(name, &expected, value));
            };
            lists[place] = levels_of_one_input(name, &by_name.get_item(key)?)?;
        }
        Ok(lists)
    }
}

/// One list of levels, or one for each input.
fn levels_in_order(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Vec<Vec<f64>>> {
    let items = value.try_iter();
    let items = items.map_err(|_| wrong_type(name, "a list of values for each input", value))?;
    let items: Vec<_> = items.collect::<PyResult<_>>()?;

    let is_number = |item: &Bound<'_, PyAny>| !item.is_none() && item.try_iter().is_err();
    if !items.is_empty() && items.iter().all(is_number) {
        return Ok(vec![arrays::vector(name, value, &[])?]);
    }
    let lists = items.iter().map(|item| levels_of_one_input(name, item));
    lists.collect()
}

/// `None` is a continuous input.
fn levels_of_one_input(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
    if value.is_none() {
        Ok(Vec::new())
    } else {
        arrays::vector(name, value, &[])
    }
}
