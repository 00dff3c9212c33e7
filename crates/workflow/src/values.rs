//! Settings that take one value for each coordinate, or one for all.

use liftline_dynamics::Bounds;

use crate::Error;

/// One value for each of `dim` coordinates: those given, the only one for all, or `default`.
pub(crate) fn each<T: Copy>(
    setting: &'static str,
    given: &[T],
    dim: usize,
    default: T,
) -> Result<Vec<T>, Error> {
    match given {
        [] => Ok(vec![default; dim]),
        [only] => Ok(vec![*only; dim]),
        _ if given.len() == dim => Ok(given.to_vec()),
        _ => Err(Error::ValueCount {
            setting,
            given: given.len(),
            expected: dim,
        }),
    }
}

/// The box that a setting gives, if it is there.
pub(crate) fn ranges(
    setting: &'static str,
    given: &[(f64, f64)],
    dim: usize,
) -> Result<Option<Bounds>, Error> {
    let Some(&first) = given.first() else {
        return Ok(None);
    };
    Ok(Some(Bounds::new(&each(setting, given, dim, first)?)?))
}
