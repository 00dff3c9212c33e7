//! The JSON lines of `control --stdio`.
//!
//! Each field of a line stands by itself: one that cannot be used is told and left out, and the
//! others still count. Without a usable `state`, the last input is held.

use anyhow::Result;
use liftline_workflow::Controller;
use liftline_workflow::dynamics::{Controller as _, Series};
use liftline_workflow::feedback::{Period, Readings};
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

/// The usable fields of a line, and what is wrong with the others.
#[derive(Clone, Default)]
pub(super) struct Line {
    readings: Option<Vec<Option<f64>>>,
    target: Option<Series>,
    measured: Option<Series>,
    applied: Option<Vec<f64>>,
    problems: Vec<String>,
}

impl Line {
    pub(super) fn read(controller: &Controller, text: &[u8]) -> Self {
        let mut line = Self::default();
        let mut fields = parse(text).unwrap_or_else(|error| {
            (line.problems).push(format!("it is not a JSON object ({error})"));
            Map::new()
        });

        let state = fields.remove("state");
        for (key, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
            if let Err(problem) = line.take_news(controller, key, value) {
                let key = key.escape_debug();
                line.problems
                    .push(format!("\"{key}\" is left out: {problem}"));
            }
        }

        let count = controller.state_dim();
        line.readings = state.and_then(|state| readings(&state, count));
        if line.readings.is_none() {
            line.problems.push(format!(
                "expected a \"state\" of {count} number(s) or null(s); holding the last input"
            ));
        }
        line
    }

    /// Keeps the field if the controller can use it.
    fn take_news(
        &mut self,
        controller: &Controller,
        key: &str,
        value: &Value,
    ) -> Result<(), String> {
        let mut with_it = self.clone();
        match key {
            "target" => with_it.target = Some(rows(value)?),
            "measured" => with_it.measured = Some(rows(value)?),
            "applied" => with_it.applied = Some(row(value)?),
            _ => return Err("the fields are state, target, measured and applied".to_owned()),
        }
        (controller.check(with_it.period())).map_err(|error| error.spelled(&Flags))?;
        *self = with_it;
        Ok(())
    }

    pub(super) fn period(&self) -> Period<'_> {
        let readings = self.readings.as_deref();
        let mut period = Period::new(readings.map_or(Readings::Unusable, Readings::Partial));
        period.target = self.target.as_ref();
        period.measured = self.measured.as_ref();
        period.applied = self.applied.as_deref();
        period
    }

    /// The answer of a `controller` that has passed this line's period, and given `input`.
    pub(super) fn answer(
        &self,
        controller: &Controller,
        input: &[f64],
        number: u64,
    ) -> Result<String> {
        let error = (!self.problems.is_empty()).then(|| self.problems.join("; "));
        if let Some(error) = &error {
            output::tell("warning", format_args!("line {number}: {error}"));
        }
        let status = match self.readings {
            Some(_) => controller.status().to_string(),
            None => "held".to_owned(),
        };
        Ok(serde_json::to_string(&Answer {
            input,
            status: &status,
            estimate: controller.estimate(),
            error: error.as_deref(),
        })?)
    }
}

/// The fields of a line. Python writes a missing number as `NaN`, which is read as `null`.
fn parse(line: &[u8]) -> serde_json::Result<Map<String, Value>> {
    serde_json::from_slice(line).or_else(|_| {
        let text = String::from_utf8_lossy(line);
        serde_json::from_str(&text.replace("NaN", "null"))
    })
}

/// `count` numbers or nulls, or one alone. A null alone stands for all.
fn readings(state: &Value, count: usize) -> Option<Vec<Option<f64>>> {
    let reading = |value: &Value| match value {
        Value::Null => Some(None),
        _ => value.as_f64().map(Some),
    };
    let readings: Vec<Option<f64>> = match state {
        Value::Null => vec![None; count],
        Value::Array(values) => values.iter().map(reading).collect::<Option<_>>()?,
        only => vec![reading(only)?],
    };
    (readings.len() == count).then_some(readings)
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
