//! The JSON lines of `control --stdio`.
//!
//! Each field of a line stands by itself: one that cannot be used is told and left out, and the
//! others still count. Without a usable `state`, the last input is held.

use anyhow::Result;
use liftline_workflow::dynamics::{Controller as _, Series};
use liftline_workflow::{Controller, Error};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::flags::Flags;
use crate::output;

#[derive(Serialize)]
struct Answer<'a> {
    input: &'a [f64],
    status: &'a str,
    estimate: Option<&'a [f64]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a str>,
}

/// Passes one period, and returns the answer to its `line`.
pub(super) fn answer(controller: &mut Controller, line: &[u8]) -> Result<String> {
    let number = controller.steps() + 1;
    let mut problems = Vec::new();
    let mut fields = match parse(line) {
        Ok(fields) => fields,
        Err(error) => {
            problems.push(format!("it is not a JSON object ({error})"));
            Map::new()
        }
    };

    let state = fields.remove("state");
    for (key, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
        if let Err(problem) = take_news(controller, key, value) {
            problems.push(format!("\"{}\" is left out: {problem}", key.escape_debug()));
        }
    }

    let (input, status) = match step(controller, state.as_ref()) {
        Ok(input) => (input, controller.status().to_string()),
        Err(problem) => {
            problems.push(format!("{problem}; holding the last input"));
            (controller.hold()?.to_vec(), "held".to_owned())
        }
    };

    let error = (!problems.is_empty()).then(|| problems.join("; "));
    if let Some(error) = &error {
        output::tell("warning", format_args!("line {number}: {error}"));
    }
    Ok(serde_json::to_string(&Answer {
        input: &input,
        status: &status,
        estimate: controller.estimate(),
        error: error.as_deref(),
    })?)
}

/// The fields of a line. Python writes a missing number as `NaN`, which is read as `null`.
fn parse(line: &[u8]) -> serde_json::Result<Map<String, Value>> {
    serde_json::from_slice(line).or_else(|_| {
        let text = String::from_utf8_lossy(line);
        serde_json::from_str(&text.replace("NaN", "null"))
    })
}

fn take_news(controller: &mut Controller, key: &str, value: &Value) -> Result<(), String> {
    let outcome = match key {
        "target" => controller.set_reference(&rows(value)?, None),
        "measured" => controller.set_measured(&rows(value)?),
        "applied" => controller.set_applied(&row(value)?),
        _ => return Err("the fields are state, target, measured and applied".to_owned()),
    };
    outcome.map_err(|error| error.spelled(&Flags))
}

fn step(controller: &mut Controller, state: Option<&Value>) -> Result<Vec<f64>, String> {
    let count = controller.state_dim();
    let expected = || format!("expected a \"state\" of {count} number(s) or null(s)");

    let reading = |value: &Value| match value {
        Value::Null => Ok(None),
        _ => value.as_f64().map(Some).ok_or_else(expected),
    };
    let readings: Vec<Option<f64>> = match state.ok_or_else(expected)? {
        Value::Null => vec![None; count],
        Value::Array(values) => values.iter().map(reading).collect::<Result<_, _>>()?,
        only => vec![reading(only)?],
    };
    let input = controller.step_from(&readings);
    input.map(<[f64]>::to_vec).map_err(|_: Error| expected())
}

/// A list of numbers, or one number alone.
fn row(value: &Value) -> Result<Vec<f64>, String> {
    let values = match value {
        Value::Array(values) => values.as_slice(),
        only => std::slice::from_ref(only),
    };
    let numbers: Option<Vec<f64>> = values.iter().map(Value::as_f64).collect();
    numbers.ok_or_else(|| "expected a list of numbers".to_owned())
}

/// One row, or a list of rows of one length.
fn rows(value: &Value) -> Result<Series, String> {
    let rows = match value {
        Value::Array(rows) if rows.first().is_some_and(Value::is_array) => rows.as_slice(),
        only => std::slice::from_ref(only),
    };
    let rows: Vec<Vec<f64>> = rows.iter().map(row).collect::<Result<_, _>>()?;
    Series::from_samples(rows[0].len(), &rows).map_err(|_| "its rows differ in length".to_owned())
}
