//! Argument checks. This crate stands alone, so it has its own few.

use faer::MatRef;

use crate::{Encoder, Error, MAX_FEATURES, MAX_STATES};

/// The most numbers in one array that an encoder keeps or builds: 1 GiB of them.
pub(crate) const MAX_VALUES: usize = 1 << 27;

#[inline]
pub(crate) fn size(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected != found {
        return Err(Error::Shape {
            what,
            expected,
            found,
        });
    }
    Ok(())
}

#[inline]
pub(crate) fn finite(what: &'static str, values: &[f64]) -> Result<(), Error> {
    // No early exit, so that the loop vectorises.
    let all = values
        .iter()
        .fold(true, |all, value| all & value.is_finite());
    if !all {
        return Err(Error::NotFinite { what });
    }
    Ok(())
}

pub(crate) fn matrix(what: &'static str, values: MatRef<'_, f64>) -> Result<(), Error> {
    if !values.is_all_finite() {
        return Err(Error::NotFinite { what });
    }
    Ok(())
}

/// Requires `holds`, which `requirement` puts in words that follow "must be".
pub(crate) fn setting(
    what: &'static str,
    value: f64,
    holds: bool,
    requirement: &'static str,
) -> Result<(), Error> {
    if !holds {
        return Err(Error::Setting {
            what,
            value,
            requirement,
        });
    }
    Ok(())
}

/// Subnormal values are refused because their reciprocals overflow.
pub(crate) fn positive(what: &'static str, value: f64) -> Result<(), Error> {
    let holds = value > 0.0 && value.is_normal();
    setting(what, value, holds, "positive and finite")
}

/// Returns the product of `factors` if it is from 1 to `limit`.
pub(crate) fn count(what: &'static str, factors: &[usize], limit: usize) -> Result<usize, Error> {
    let requested = factors.iter().copied().fold(1, usize::saturating_mul);
    setting(what, 0.0, requested > 0, "at least 1")?;
    if requested > limit {
        return Err(Error::TooLarge {
            what,
            requested,
            limit,
        });
    }
    Ok(requested)
}

pub(crate) fn state_dim(dim: usize) -> Result<usize, Error> {
    count("the number of states", &[dim], MAX_STATES)
}

pub(crate) fn feature_dim(factors: &[usize]) -> Result<usize, Error> {
    count("the number of features", factors, MAX_FEATURES)
}

#[inline]
pub(crate) fn state(dim: usize, state: &[f64]) -> Result<(), Error> {
    size("the state", dim, state.len())?;
    finite("the state", state)
}

/// The arguments of [`Encoder::encode_into`].
#[inline]
pub(crate) fn call(
    encoder: &(impl Encoder + ?Sized),
    point: &[f64],
    features: &[f64],
) -> Result<(), Error> {
    size("the features", encoder.feature_dim(), features.len())?;
    state(encoder.state_dim(), point)
}

/// The matrix argument of [`Encoder::linearize_into`].
#[inline]
pub(crate) fn jacobian(
    encoder: &(impl Encoder + ?Sized),
    shape: (usize, usize),
) -> Result<(), Error> {
    size("the rows of the Jacobian", encoder.feature_dim(), shape.0)?;
    size("the columns of the Jacobian", encoder.state_dim(), shape.1)
}

/// Requires whole, finite `states` one after another, and room for the features of each.
pub(crate) fn each<E: Encoder + ?Sized>(
    encoder: &E,
    states: &[f64],
    features: &[f64],
) -> Result<(), Error> {
    let dim = state_dim(encoder.state_dim())?;
    let size_of_each = feature_dim(&[encoder.feature_dim()])?;
    let count = states.len().div_ceil(dim);
    state(count * dim, states)?;
    size(
        "the features",
        count.saturating_mul(size_of_each),
        features.len(),
    )
}
