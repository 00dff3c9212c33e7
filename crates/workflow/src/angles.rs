//! The states of a log that come round after 2π.

use std::f64::consts::PI;

use liftline_dynamics::{Angles, Bounds, Episode};
use liftline_models::Model;

use crate::data::Loaded;
use crate::monitor::Job;
use crate::{Data, Error, Notice, columns};

/// An angle in degrees jumps by at least this much when it comes round.
const JUMP_IN_DEGREES: f64 = 300.0;
/// An angle that moves this far between rows, in this share of them, may have gone either way.
const AMBIGUOUS_STEP: f64 = 0.8 * PI;
const AMBIGUOUS_SHARE: f64 = 0.01;

/// The states that `names` says are angles. It wraps them in the rows that were `loaded`, and tells
/// of those that do not look like radians.
pub(crate) fn settle(
    names: &[String],
    data: &Data,
    loaded: &mut Loaded,
    job: &mut Job,
) -> Result<Angles, Error> {
    if names.is_empty() {
        return Ok(Angles::default());
    }

    // A column that was chosen by its number may be named by that again.
    let own = &loaded.summary.state_names;
    let as_chosen = data.selection().map_or(own, |selection| &selection.states);
    let places = columns::find("angles", names, own)
        .or_else(|error| columns::find("angles", names, as_chosen).or(Err(error)))?;
    let angles = Angles::new(&places);

    for &i in angles.states() {
        if is_doubtful(&angles, i, &loaded.episodes) {
            let name = own[i].clone();
            job.tell(Notice::DoubtfulAngle { name });
        }
    }
    for episode in &mut loaded.episodes {
        *episode = angles.wrapped(episode)?;
    }
    Ok(angles)
}

fn is_doubtful(angles: &Angles, i: usize, episodes: &[Episode]) -> bool {
    let mut steps = 0.0;
    let mut ambiguous = 0.0;
    for states in episodes.iter().map(Episode::states) {
        for (before, after) in states.iter().zip(states.iter().skip(1)) {
            if (after[i] - before[i]).abs() >= JUMP_IN_DEGREES {
                return true;
            }
            steps += 1.0;
            ambiguous +=
                f64::from(angles.difference(i, after[i], before[i]).abs() > AMBIGUOUS_STEP);
        }
    }
    ambiguous > AMBIGUOUS_SHARE * steps
}

/// The range of the states in the data of `model`, widened on each side by `margin` of its width.
/// No value of an angle is outside it.
pub(crate) fn state_range(model: &Model, margin: f64) -> Option<Bounds> {
    let range = model
        .metadata()
        .state_range
        .as_ref()?
        .widened(margin)
        .ok()?;
    let mut ends: Vec<(f64, f64)> = range.ranges().collect();
    for &i in model.structure().angles().states() {
        ends[i] = (f64::NEG_INFINITY, f64::INFINITY);
    }
    Bounds::new(&ends).ok()
}
