//! Parsers for the values of flags. What they refuse is wrong usage.

use std::ops::Range;
use std::time::Duration;

use liftline_workflow::Weights;

/// The number that `text` spells, if it meets the requirement.
fn number_that(text: &str, holds: fn(f64) -> bool, requirement: &str) -> Result<f64, String> {
    match text.trim().parse() {
        Ok(value) if holds(value) => Ok(value),
        _ => Err(format!("expected {requirement}")),
    }
}

pub(crate) fn finite(text: &str) -> Result<f64, String> {
    number_that(text, f64::is_finite, "a finite number")
}

pub(crate) fn bound(text: &str) -> Result<f64, String> {
    number_that(text, |x| !x.is_nan(), "a number, or inf or -inf for none")
}

pub(crate) fn positive(text: &str) -> Result<f64, String> {
    number_that(text, |x| x > 0.0 && x.is_finite(), "a number above 0")
}

pub(crate) fn non_negative(text: &str) -> Result<f64, String> {
    let holds = |x: f64| x >= 0.0 && x.is_finite();
    number_that(text, holds, "a number that is 0 or more")
}

pub(crate) fn fraction(text: &str) -> Result<f64, String> {
    number_that(text, |x| x > 0.0 && x < 1.0, "a number between 0 and 1")
}

pub(crate) fn gain(text: &str) -> Result<f64, String> {
    let holds = |x: f64| x > 0.0 && x <= 1.0;
    number_that(text, holds, "a number above 0 and at most 1")
}

/// `auto`, or weights of 0 or more separated by commas.
pub(crate) fn state_weights(text: &str) -> Result<Weights, String> {
    weights(text, non_negative)
}

/// The same with weights above 0.
pub(crate) fn input_weights(text: &str) -> Result<Weights, String> {
    weights(text, positive)
}

fn weights(text: &str, weight: fn(&str) -> Result<f64, String>) -> Result<Weights, String> {
    if text.trim() == "auto" {
        return Ok(Weights::Auto);
    }
    let values: Result<Vec<f64>, String> = text.split(',').map(weight).collect();
    values
        .map(Weights::Given)
        .map_err(|error| error + ", or auto")
}

/// The values that one input may take.
#[derive(Clone)]
pub(crate) struct Levels(pub(crate) Vec<f64>);

/// Numbers separated by commas, or `any` for an input that is continuous.
pub(crate) fn levels(text: &str) -> Result<Levels, String> {
    if text.trim() == "any" {
        return Ok(Levels(Vec::new()));
    }
    let values: Result<Vec<f64>, String> = text.split(',').map(finite).collect();
    values.map(Levels).map_err(|error| error + ", or any")
}

pub(crate) fn count(text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(count) if count > 0 => Ok(count),
        _ => Err("expected a whole number that is 1 or more".to_owned()),
    }
}

/// `START:END`, of which either may be left out.
pub(crate) fn rows(text: &str) -> Result<Range<usize>, String> {
    let row_or = |text: &str, default: usize| match text {
        "" => Some(default),
        _ => text.parse().ok(),
    };

    if let Some((start, end)) = text.split_once(':')
        && let (Some(start), Some(end)) = (row_or(start, 0), row_or(end, usize::MAX))
        && start < end
    {
        return Ok(start..end);
    }
    Err("expected START:END with START below END, such as 0:750 or 500:".to_owned())
}

/// `LOW:HIGH`.
pub(crate) fn interval(text: &str) -> Result<(f64, f64), String> {
    if let Some((low, high)) = text.split_once(':')
        && let (Ok(low), Ok(high)) = (finite(low), finite(high))
        && low <= high
    {
        return Ok((low, high));
    }
    Err("expected LOW:HIGH with LOW no greater than HIGH, such as -5:5".to_owned())
}

pub(crate) fn character(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text
            .parse()
            .map_err(|_| "expected one character, or tab or space".to_owned()),
    }
}

/// A positive number of seconds.
pub(crate) fn period(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok();
    let period = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    (period.filter(|period| !period.is_zero())).ok_or("expected seconds, from 1e-9 up")
}
