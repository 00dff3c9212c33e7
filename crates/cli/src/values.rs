//! Parsers for the values of flags. What they refuse is wrong usage.

use std::ops::Range;

use anyhow::Result;
use liftline_dynamics::Bounds;

use crate::output::usage;

fn number_that(text: &str, holds: fn(f64) -> bool, requirement: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|&value| holds(value))
        .ok_or_else(|| format!("expected {requirement}"))
}

pub(crate) fn finite(text: &str) -> Result<f64, String> {
    number_that(text, f64::is_finite, "a finite number")
}

pub(crate) fn bound(text: &str) -> Result<f64, String> {
    number_that(
        text,
        |value| !value.is_nan(),
        "a number, or inf or -inf for none",
    )
}

pub(crate) fn positive(text: &str) -> Result<f64, String> {
    number_that(
        text,
        |value| value > 0.0 && value.is_finite(),
        "a number above 0",
    )
}

pub(crate) fn non_negative(text: &str) -> Result<f64, String> {
    number_that(
        text,
        |value| value >= 0.0 && value.is_finite(),
        "a number that is 0 or more",
    )
}

pub(crate) fn fraction(text: &str) -> Result<f64, String> {
    number_that(
        text,
        |value| value > 0.0 && value < 1.0,
        "a number between 0 and 1",
    )
}

pub(crate) fn gain(text: &str) -> Result<f64, String> {
    number_that(
        text,
        |value| value > 0.0 && value <= 1.0,
        "a number above 0 and at most 1",
    )
}

pub(crate) fn count(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|&count| count > 0)
        .ok_or_else(|| "expected a whole number that is 1 or more".to_owned())
}

/// `START:END`, of which either may be left out.
pub(crate) fn rows(text: &str) -> Result<Range<usize>, String> {
    let end = |text: &str, default| {
        if text.is_empty() {
            Some(default)
        } else {
            text.parse().ok()
        }
    };
    let range = text
        .split_once(':')
        .and_then(|(first, last)| Some(end(first, 0)?..end(last, usize::MAX)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "expected START:END with START below END, such as 0:750 or 500:".to_owned())
}

/// `LOW:HIGH`.
pub(crate) fn interval(text: &str) -> Result<(f64, f64), String> {
    let ends = text
        .split_once(':')
        .and_then(|(low, high)| finite(low).ok().zip(finite(high).ok()));
    ends.filter(|(low, high)| low <= high)
        .ok_or_else(|| "expected LOW:HIGH with LOW no greater than HIGH, such as -5:5".to_owned())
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

/// One value for each of `dim` coordinates: those given, the only one for all, or `default`.
pub(crate) fn each<T: Copy>(flag: &str, given: &[T], dim: usize, default: T) -> Result<Vec<T>> {
    match given {
        [] => Ok(vec![default; dim]),
        [only] => Ok(vec![*only; dim]),
        _ if given.len() == dim => Ok(given.to_vec()),
        _ => Err(usage(format_args!(
            "{flag} has {} values, but it takes {dim}, or one for all",
            given.len()
        ))),
    }
}

/// The box that a flag gives, if it is there.
pub(crate) fn ranges(flag: &str, given: &[(f64, f64)], dim: usize) -> Result<Option<Bounds>> {
    given
        .first()
        .map(|&first| Ok(Bounds::new(&each(flag, given, dim, first)?)?))
        .transpose()
}
