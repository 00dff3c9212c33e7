//! The state from which each segment starts, before it is refined with everything else.

use super::criterion::{Errors, NEARLY_EXACT};
use super::effort::TRIAL;
use super::objective::{COURSE, Objective, Point};
use super::parameters::{Free, Layout, Parameters};
use super::run::Segment;
use super::start;
use crate::refinement::levenberg_marquardt::Course;
use crate::{Cancellation, Error};

/// A first state is estimated from this many rows.
const FIRST_ROWS: usize = 64;
/// On data that is nearly exact, it gets this many more iterations.
const EXACT_ITERATIONS: usize = 12;
/// A linear model's errors are linear in its first states, so a step with this damping finds them.
const LINEAR_DAMPING: f64 = 1e-9;

/// `parameters` with the first state of each segment fitted to its first rows.
///
/// A disturbance carries its first state on through the whole segment, and so may a predictor with
/// a small gain. Those are fitted to all of it.
pub(super) fn fitted(
    parameters: Parameters,
    segments: &[Segment<'_>],
    errors: Errors,
    cancellation: &Cancellation,
) -> Result<Point, Error> {
    let is_linear = parameters.network.unit_count() == 0;
    let lasts = !parameters.disturbance.is_empty() || (is_linear && errors.free.gain);
    let rows = if lasts { usize::MAX } else { FIRST_ROWS };
    let heads: Vec<Segment<'_>> = segments.iter().map(|segment| segment.head(rows)).collect();

    let layout = Layout::new(&parameters, Free::NOTHING);
    let objective = Objective::new(&heads, layout, vec![1.0; parameters.network.outputs]);
    let (damping, iterations) = match (is_linear, lasts) {
        (true, true) => (LINEAR_DAMPING, 1),
        (true, false) => (COURSE.damping, 3),
        (false, _) => (COURSE.damping, 10),
    };
    let course = Course {
        damping,
        iterations,
        tolerance: TRIAL.tolerance,
        ..COURSE
    };

    let guess = Point {
        first_states: start::guessed_first_states(&parameters, segments),
        parameters,
    };
    let descent = objective.descend(guess, course, cancellation)?;

    // Without noise, what is left of their errors would be all that a gain is fitted to.
    let rows: usize = heads.iter().map(|head| head.len()).sum();
    if objective.at(&descent.point) > NEARLY_EXACT.powi(2) * rows as f64 {
        return Ok(descent.point);
    }
    let course = Course {
        damping: descent.damping,
        iterations: EXACT_ITERATIONS,
        ..course
    };
    Ok(objective
        .descend(descent.point, course, cancellation)?
        .point)
}
