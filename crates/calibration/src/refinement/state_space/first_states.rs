//! The state from which each segment starts, before it is refined with everything else.

use super::criterion::NEARLY_EXACT;
use super::effort::TRIAL;
use super::marquardt::{self, Stop};
use super::objective::{Objective, Point};
use super::parameters::{Free, Layout, Parameters};
use super::run::Segment;
use super::start;
use crate::{Cancellation, Error};

/// A first state is estimated from this many rows.
const FIRST_ROWS: usize = 64;
/// On data that is nearly exact, it gets this many more iterations.
const EXACT_ITERATIONS: usize = 12;

/// `parameters` with the first state of each segment fitted to its first rows.
pub(super) fn fitted(
    parameters: Parameters,
    segments: &[Segment<'_>],
    cancellation: &Cancellation,
) -> Result<Point, Error> {
    let heads: Vec<Segment<'_>> = segments
        .iter()
        .map(|segment| segment.head(FIRST_ROWS))
        .collect();
    let objective = Objective {
        segments: &heads,
        layout: Layout::new(&parameters, Free::NOTHING),
        output_weights: vec![1.0; parameters.network.outputs],
        ridges: Vec::new(),
    };
    let stop = Stop {
        iterations: if parameters.network.unit_count() == 0 {
            3
        } else {
            10
        },
        tolerance: TRIAL.tolerance,
        floor: 0.0,
    };

    let guess = Point {
        first_states: start::guessed_first_states(&parameters, segments),
        parameters,
    };
    let descent = marquardt::descend(&objective, guess, stop, None, cancellation)?;

    // Without noise, what is left of their errors would be all that a gain is fitted to.
    let rows: usize = heads.iter().map(|head| head.len()).sum();
    if objective.value(&descent.point) > NEARLY_EXACT.powi(2) * rows as f64 {
        return Ok(descent.point);
    }
    let stop = Stop {
        iterations: EXACT_ITERATIONS,
        ..stop
    };
    let damping = Some(descent.damping);
    Ok(marquardt::descend(&objective, descent.point, stop, damping, cancellation)?.point)
}
