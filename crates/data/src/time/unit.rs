//! The unit of a time column that holds plain numbers, as its name or its values show it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::name::split_unit;

/// The seconds from 1970 to the years 1990 and 2100.
pub(super) const EPOCH_SECONDS: Range<f64> = 6.3e8..4.1e9;
/// The day numbers of those years, in spreadsheets and in MATLAB.
const DAY_NUMBERS: [Range<f64>; 2] = [32_874.0..73_051.0, 726_834.0..767_011.0];

/// A period that is within this share of another is taken to be it.
const SAME_PERIOD: f64 = 0.005;
/// Periods that people choose: these times a power of ten, and the parts of a day below.
const ROUND_DIGITS: [f64; 6] = [1.0, 2.0, 2.5, 4.0, 5.0, 10.0];
const CLOCK_PERIODS: [f64; 18] = [
    15.0, 30.0, 60.0, 90.0, 120.0, 180.0, 240.0, 300.0, 600.0, 900.0, 1200.0, 1800.0, 3600.0,
    7200.0, 10_800.0, 21_600.0, 43_200.0, 86_400.0,
];
/// Past this many seconds, a period is one of a clock.
const LONGEST_FREE_PERIOD: f64 = 75.0;

/// The unit of a time column that holds plain numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TimeUnit {
    /// 10⁻⁹ s.
    Nanoseconds,
    /// 10⁻⁶ s.
    Microseconds,
    /// 10⁻³ s.
    Milliseconds,
    /// 1 s.
    Seconds,
    /// 60 s.
    Minutes,
    /// 3,600 s.
    Hours,
    /// 86,400 s.
    Days,
}

impl TimeUnit {
    /// The seconds in `count` of this unit.
    pub fn seconds(self, count: f64) -> f64 {
        // Dividing by 1000 is exact where 0.001 is not.
        match self {
            Self::Nanoseconds => count / 1e9,
            Self::Microseconds => count / 1e6,
            Self::Milliseconds => count / 1e3,
            Self::Seconds => count,
            Self::Minutes => count * 60.0,
            Self::Hours => count * 3600.0,
            Self::Days => count * 86_400.0,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Nanoseconds => "nanoseconds",
            Self::Microseconds => "microseconds",
            Self::Milliseconds => "milliseconds",
            Self::Seconds => "seconds",
            Self::Minutes => "minutes",
            Self::Hours => "hours",
            Self::Days => "days",
        }
    }

    /// The unit in a name such as `t (ms)`, `time_nsec`, `TimeUS` or `millis`.
    pub(crate) fn of_name(name: &str) -> Option<Self> {
        let (bare, bracketed) = split_unit(name);
        if let Some(text) = bracketed.filter(|text| !text.is_empty()) {
            return text.split_whitespace().find_map(Self::of_word);
        }

        // A name of one letter is no unit.
        let bare = bare.to_lowercase();
        let last_word = bare.rsplit(['_', '/', ' ', '.', '-']).next()?;
        let after = |stem| last_word.strip_prefix(stem).and_then(Self::of_word);
        let whole = Self::of_word(last_word).filter(|_| bare.chars().count() > 1);
        whole
            .or_else(|| after("timestamp"))
            .or_else(|| after("time"))
    }

    pub(crate) fn of_word(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let singular = word.strip_suffix('s').filter(|rest| rest.len() > 1);
        let of = |word: &str| match word {
            "ns" | "nsec" | "nano" | "nanosec" | "nanosecond" => Some(Self::Nanoseconds),
            "us" | "µs" | "μs" | "usec" | "µsec" | "micro" | "microsec" | "microsecond" => {
                Some(Self::Microseconds)
            }
            "ms" | "msec" | "milli" | "millisec" | "millisecond" => Some(Self::Milliseconds),
            "s" | "sec" | "second" => Some(Self::Seconds),
            "min" | "minute" => Some(Self::Minutes),
            "h" | "hr" | "hour" => Some(Self::Hours),
            "d" | "day" => Some(Self::Days),
            _ => None,
        };
        of(&word).or_else(|| of(singular?))
    }

    /// The unit in which `stamp` is a time since 1970 that a log could have.
    pub(super) fn of_epoch(stamp: f64) -> Option<Self> {
        let units = [Self::Milliseconds, Self::Microseconds, Self::Nanoseconds];
        (units.into_iter()).find(|unit| EPOCH_SECONDS.contains(&unit.seconds(stamp)))
    }
}

pub(super) fn could_be_day_number(stamp: f64) -> bool {
    DAY_NUMBERS.iter().any(|days| days.contains(&stamp))
}

/// Whether a `step` is a period that people choose if it counts days, and not if it counts seconds.
pub(super) fn is_step_of_days(step: f64) -> bool {
    let seconds = TimeUnit::Days.seconds(step);
    (is_round(seconds) || is_of_a_clock(seconds)) && step < 1.0 && !is_round(step)
}

/// Whether a logger could well have a period of this many `seconds`.
pub(super) fn is_plausible(seconds: f64) -> bool {
    seconds <= LONGEST_FREE_PERIOD || is_of_a_clock(seconds)
}

fn is_round(period: f64) -> bool {
    let digits = period / 10f64.powf(period.log10().floor());
    ROUND_DIGITS.iter().any(|round| is_same(digits, *round))
}

fn is_of_a_clock(seconds: f64) -> bool {
    CLOCK_PERIODS.iter().any(|period| is_same(seconds, *period))
}

fn is_same(period: f64, other: f64) -> bool {
    (period / other - 1.0).abs() <= SAME_PERIOD
}
