//! What the chosen inputs may do, and where the states may go.

use liftline_dynamics::{Bounds, InputLimits, Levels};
use liftline_models::Model;

use crate::{ControlRequest, Error, Method, values};

/// The levels of each of the chosen `inputs`.
pub(super) fn levels(request: &ControlRequest, inputs: usize) -> Result<Levels, Error> {
    let lists: Vec<&[f64]> = request.u_levels.iter().map(Vec::as_slice).collect();
    Levels::new(&values::each("u_levels", &lists, inputs, &[])?).map_err(invalid_levels)
}

/// The bounds and rates of the chosen `inputs`. They end at the outermost `levels`, and on an open
/// side at the end of the `confining` range, if there is one.
pub(super) fn of_inputs(
    request: &ControlRequest,
    inputs: usize,
    levels: &Levels,
    confining: Option<&Bounds>,
) -> Result<InputLimits, Error> {
    let rates = values::each("du_max", &request.du_max, inputs, f64::INFINITY)?;
    let mut limits = (InputLimits::default().with_rates(&rates)).map_err(|cause| {
        let settings = &["du_max"];
        Error::InvalidSettings { settings, cause }
    })?;
    if let Some(bounds) = between(&["u_min", "u_max"], &request.u_min, &request.u_max, inputs)? {
        limits = limits.with_bounds(bounds);
    }

    let limits = levels.narrow(&limits, inputs).map_err(invalid_levels)?;
    let Some(seen) = confining else {
        return Ok(limits);
    };

    // An open side is closed at the end of the data, but never past the side that was given.
    let mut ends = Vec::with_capacity(inputs);
    for (l, (least_seen, most_seen)) in seen.ranges().enumerate() {
        let (given_lower, given_upper) = limits.range(l);
        let mut range = (given_lower, given_upper);
        if levels.of(l).is_empty() && request.u_min.is_empty() {
            range.0 = least_seen.min(given_upper);
        }
        if levels.of(l).is_empty() && request.u_max.is_empty() {
            range.1 = most_seen.max(given_lower);
        }
        ends.push(range);
    }
    Ok(limits.with_bounds(Bounds::new(&ends)?))
}

/// Whether MPC has to keep to the range of the data's inputs where the request gives no bound.
///
/// A model that is not affine in its inputs says nothing of those that it never saw.
pub(super) fn is_confined(model: &Model, request: &ControlRequest) -> bool {
    let has_open_side = request.u_min.is_empty() || request.u_max.is_empty();
    let has_free_input = request.u_levels.is_empty() || request.u_levels.iter().any(Vec::is_empty);
    request.method == Method::Mpc && has_open_side && has_free_input && !model.is_affine_in_inputs()
}

/// The box between a pair of settings, if either is given.
pub(super) fn between(
    settings: &'static [&'static str; 2],
    lower: &[f64],
    upper: &[f64],
    dim: usize,
) -> Result<Option<Bounds>, Error> {
    if lower.is_empty() && upper.is_empty() {
        return Ok(None);
    }

    let lower = values::each(settings[0], lower, dim, f64::NEG_INFINITY)?;
    let upper = values::each(settings[1], upper, dim, f64::INFINITY)?;
    let ends: Vec<(f64, f64)> = lower.into_iter().zip(upper).collect();
    match Bounds::new(&ends) {
        Ok(bounds) => Ok(Some(bounds)),
        Err(cause) => Err(Error::InvalidSettings { settings, cause }),
    }
}

fn invalid_levels(cause: liftline_dynamics::Error) -> Error {
    let settings = &["u_levels"];
    Error::InvalidSettings { settings, cause }
}
