//! Round values along an axis, with short labels.
//!
//! A tick is an integer times a power of ten, so labels are exact and always distinct.

use crate::axis::{Axis, Scale};

/// Ticks that need more digits than this are labelled relative to an offset.
const MAX_DIGITS: i32 = 5;
/// Lets a tick that rounding has moved just past an end of the axis stay.
const SLACK: f64 = 1e-6;

#[derive(Debug, Default)]
pub(crate) struct Ticks {
    /// The position of each tick as a fraction of the axis, and its label.
    pub marks: Vec<(f64, String)>,
    /// The factor and offset that turn labels into values. Empty if there is neither.
    pub note: String,
}

impl Ticks {
    /// Ticks that divide `axis` into no more than about `intervals` parts.
    pub(crate) fn new(axis: Axis, intervals: f64) -> Self {
        let decades = axis.high - axis.low;
        match axis.scale {
            Scale::Linear => Self::even(axis, axis, intervals),
            Scale::Log if decades >= 1.0 => Self::logarithmic(axis, intervals),
            Scale::Log => {
                let [low, high] = [axis.low, axis.high].map(|end| 10f64.powf(end).min(f64::MAX));
                let scale = Scale::Linear;
                Self::even(axis, Axis { scale, low, high }, intervals)
            }
        }
    }

    /// Evenly spaced ticks over the range of `values`, placed on `axis`.
    fn even(axis: Axis, values: Axis, intervals: f64) -> Self {
        let Some((step, exponent)) = round_step(values.half_span() / (intervals / 2.0)) else {
            return Self::default();
        };

        // The multiples of the step that lie on the axis, in units of 10^exponent.
        let first = (values.low / value(1, exponent) / step as f64).floor() as i64;
        let (positions, integers): (Vec<f64>, Vec<i64>) = (0..intervals as i64 + 3)
            .map(|index| first.saturating_add(index).saturating_mul(step))
            .filter_map(|integer| Some((position(axis, value(integer, exponent))?, integer)))
            .unzip();

        // Long labels are shortened by an offset, and very large or small ones by a factor.
        let roundest = integers
            .iter()
            .copied()
            .max_by_key(|&integer| trailing_zeros(integer));
        let offset = roundest
            .filter(|_| most_digits(&integers) > MAX_DIGITS)
            .unwrap_or(0);
        let integers: Vec<i64> = integers.iter().map(|integer| integer - offset).collect();
        let magnitude = most_digits(&integers) - 1 + exponent;
        let factor = if exponent < -4 || magnitude > 5 {
            magnitude
        } else {
            0
        };

        let mut note = Vec::new();
        if factor != 0 {
            note.push(format!("×{}", power_of_ten(factor)));
        }
        if offset != 0 {
            let sign = if offset < 0 { '−' } else { '+' };
            note.push(format!(
                "{sign}{}",
                compact(offset.saturating_abs(), exponent)
            ));
        }

        let labels = integers
            .iter()
            .map(|&integer| decimal(integer, exponent - factor));
        Self {
            marks: positions.into_iter().zip(labels).collect(),
            note: note.join(" "),
        }
    }

    /// Ticks at powers of ten, and within two decades also at twice and five times them.
    fn logarithmic(axis: Axis, intervals: f64) -> Self {
        let decades = axis.high - axis.low;
        let mantissas: &[i64] = if decades < 2.0 { &[1, 2, 5] } else { &[1] };
        let stride = match round_step((decades / intervals).max(1.0)) {
            Some((step, exponent)) => value(step, exponent) as i32,
            None => 1,
        };
        let all_plain = decades < 2.0 && axis.low >= -4.0 && axis.high < 5.0;
        let label = |mantissa, exponent| match mantissa {
            _ if all_plain => decimal(mantissa, exponent),
            1 => power_of_ten(exponent),
            _ => format!("{mantissa}×{}", power_of_ten(exponent)),
        };

        // Ticks are placed by their logarithms, as the values may be beyond the range of `f64`.
        let logarithms = Axis {
            scale: Scale::Linear,
            ..axis
        };
        let mut marks = Vec::new();
        for exponent in axis.low.floor() as i32..=axis.high.ceil() as i32 {
            if exponent % stride != 0 {
                continue;
            }
            for &mantissa in mantissas {
                let logarithm = f64::from(exponent) + (mantissa as f64).log10();
                if let Some(fraction) = position(logarithms, logarithm) {
                    marks.push((fraction, label(mantissa, exponent)));
                }
            }
        }
        Self {
            marks,
            note: String::new(),
        }
    }
}

fn position(axis: Axis, value: f64) -> Option<f64> {
    axis.fraction(value)
        .filter(|fraction| (-SLACK..=1.0 + SLACK).contains(fraction))
}

/// The least of 1, 2 and 5 times a power of ten that reaches `least`, as (multiple, exponent).
fn round_step(least: f64) -> Option<(i64, i32)> {
    if !least.is_normal() {
        return None;
    }
    let exponent = least.log10().floor() as i32;
    for step in [1, 2, 5] {
        if value(step, exponent) >= least * (1.0 - SLACK) {
            return Some((step, exponent));
        }
    }
    Some((1, exponent + 1))
}

/// `integer × 10^exponent`. Parsing rounds correctly at every exponent, which `powi` does not.
fn value(integer: i64, exponent: i32) -> f64 {
    format!("{integer}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn most_digits(integers: &[i64]) -> i32 {
    let largest = integers
        .iter()
        .map(|integer| integer.unsigned_abs())
        .max()
        .unwrap_or(0);
    largest.checked_ilog10().unwrap_or(0) as i32 + 1
}

fn trailing_zeros(integer: i64) -> usize {
    integer
        .to_string()
        .bytes()
        .rev()
        .take_while(|&digit| digit == b'0')
        .count()
}

fn decimal(integer: i64, exponent: i32) -> String {
    let decimals = if integer == 0 {
        0
    } else {
        (-exponent).max(0) as usize
    };
    format!("{:.decimals$}", value(integer, exponent)).replace('-', "−")
}

/// A positive number with all its digits, written in full or with a power of ten.
fn compact(integer: i64, exponent: i32) -> String {
    let number = value(integer, exponent);
    let plain = number.to_string();
    let scientific = format!("{number:e}");
    match scientific.split_once('e') {
        Some((mantissa, power)) if plain.len() > mantissa.len() + 5 => {
            let power = power_of_ten(power.parse().unwrap_or(0));
            if mantissa == "1" {
                power
            } else {
                format!("{mantissa}×{power}")
            }
        }
        _ => plain,
    }
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |symbol: char| {
        symbol
            .to_digit(10)
            .map_or('⁻', |digit| RAISED[digit as usize])
    };
    "10".chars()
        .chain(exponent.to_string().chars().map(raise))
        .collect()
}
