//! The keywords that choose data.

use liftline_workflow::DataRequest;
use liftline_workflow::files::{DateOrder, TimeUnit};
use pyo3::prelude::*;

use crate::keywords::{Keywords, character, column, count, flag, one_of, period, rows, text};

const DATE_ORDERS: &[(&str, DateOrder)] =
    &[("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst)];
const TIME_UNITS: &[(&str, TimeUnit)] = &[
    ("ns", TimeUnit::Nanoseconds),
    ("us", TimeUnit::Microseconds),
    ("ms", TimeUnit::Milliseconds),
    ("s", TimeUnit::Seconds),
    ("min", TimeUnit::Minutes),
    ("h", TimeUnit::Hours),
    ("day", TimeUnit::Days),
];

pub(crate) fn time_unit(name: &str, value: &Bound<'_, PyAny>) -> PyResult<TimeUnit> {
    one_of(TIME_UNITS)(name, value)
}

pub(crate) fn request(given: &Keywords<'_>) -> PyResult<DataRequest> {
    let mut request = DataRequest::new(given.columns("states")?, given.columns("inputs")?);
    given.set(&mut request.keep_faults, "keep_faults", flag)?;

    let selection = &mut request.selection;
    selection.episode = given.get("episode", column)?;
    selection.time = given.get("time", column)?;
    selection.next = given.columns("next")?;
    selection.rows = given.get("rows", rows)?;
    selection.resample = given.get("resample", period)?;

    let options = &mut request.options;
    options.delimiter = given.get("delimiter", character)?;
    options.decimal = given.get("decimal", character)?;
    options.encoding = given.get("encoding", text)?;
    options.header = given.get("header", flag)?;
    options.skip_lines = given.get("skip_lines", count)?;
    options.sheet = given.get("sheet", column)?;
    options.date_order = given.get("date_order", one_of(DATE_ORDERS))?;
    options.time_unit = given.get("time_unit", time_unit)?;
    Ok(request)
}
