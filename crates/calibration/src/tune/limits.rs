//! Whether the winner sits at an edge of the search, so that a better model may lie beyond it.

use super::folds::Folds;
use super::hidden::{MAX_SEARCHED_ORDER, MAX_SEARCHED_UNITS};
use super::ranking::NEGLIGIBLE_ERROR;
use super::report::{Limit, Ranked};
use super::settings::TuneSettings;
use crate::design::Family;

/// The limits that `winner` has reached. `longest_dead_time` is the longest that was looked for.
pub(super) fn reached(
    winner: &Ranked,
    settings: &TuneSettings,
    folds: &Folds,
    longest_dead_time: Option<usize>,
) -> Vec<Limit> {
    let mut limits = Vec::new();
    let design = &winner.design;
    let open = settings.open;
    if winner.error <= NEGLIGIBLE_ERROR {
        return limits;
    }

    if design.family != Family::StateSpace {
        let delays = design.delays.rows() - 1;
        if open.delays && delays > 0 && delays == folds.max_delays {
            limits.push(Limit::Delays(delays));
        }
        return limits;
    }

    if open.order && design.order >= MAX_SEARCHED_ORDER {
        limits.push(Limit::Order(design.order));
    }
    if open.units && design.units >= MAX_SEARCHED_UNITS {
        limits.push(Limit::Units(design.units));
    }
    if let Some(longest) = longest_dead_time
        && longest > 0
        && design.dead_times.iter().any(|&rows| rows >= longest)
    {
        limits.push(Limit::DeadTime(longest));
    }
    limits
}
