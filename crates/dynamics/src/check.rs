//! Argument checks with uniform messages, also for your own systems and controllers.

use faer::MatRef;

use crate::Error;

/// The most numbers that one array may hold: 4 GiB of them.
pub const MAX_VALUES: usize = 1 << 29;

/// Requires a size.
#[inline]
pub fn size(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found {
        Ok(())
    } else {
        Err(Error::Shape {
            what,
            expected,
            found,
        })
    }
}

/// Requires the numbers of rows and columns of a matrix.
#[inline]
pub fn shape(
    what: &'static str,
    expected: (usize, usize),
    found: (usize, usize),
) -> Result<(), Error> {
    size(what, expected.0, found.0)?;
    size(what, expected.1, found.1)
}

/// Requires every value to be finite.
#[inline]
pub fn finite(what: &'static str, values: &[f64]) -> Result<(), Error> {
    // No early exit, so that the loop vectorises.
    let all = values
        .iter()
        .fold(true, |all, value| all & value.is_finite());
    if all {
        Ok(())
    } else {
        Err(Error::NotFinite { what })
    }
}

/// Requires a finite vector of a given length.
#[inline]
pub fn vector(what: &'static str, length: usize, values: &[f64]) -> Result<(), Error> {
    size(what, length, values.len())?;
    finite(what, values)
}

/// Requires a finite matrix with given numbers of rows and columns.
pub fn matrix(
    what: &'static str,
    expected: (usize, usize),
    values: MatRef<'_, f64>,
) -> Result<(), Error> {
    shape(what, expected, values.shape())?;
    if values.is_all_finite() {
        Ok(())
    } else {
        Err(Error::NotFinite { what })
    }
}

/// Requires `holds`, which `requirement` puts in words that follow "must be".
#[inline]
pub fn setting(
    what: &'static str,
    value: f64,
    holds: bool,
    requirement: &'static str,
) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::Setting {
            what,
            value,
            requirement,
        })
    }
}

/// Requires a finite value above zero.
pub fn positive(what: &'static str, value: f64) -> Result<(), Error> {
    let holds = value > 0.0 && value.is_finite();
    setting(what, value, holds, "positive and finite")
}

/// Requires a finite value that is zero or more.
pub fn non_negative(what: &'static str, value: f64) -> Result<(), Error> {
    let holds = value >= 0.0 && value.is_finite();
    setting(what, value, holds, "zero or more, and finite")
}

/// Requires a count of one or more.
pub fn at_least_one(what: &'static str, count: usize) -> Result<(), Error> {
    setting(what, count as f64, count > 0, "at least 1")
}

/// Returns the product of `factors` if it is within `limit`, without overflowing.
pub fn within(what: &'static str, factors: &[usize], limit: usize) -> Result<usize, Error> {
    let requested = factors.iter().copied().fold(1, usize::saturating_mul);
    if requested <= limit {
        Ok(requested)
    } else {
        Err(Error::TooLarge {
            what,
            requested,
            limit,
        })
    }
}
