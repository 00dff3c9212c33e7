//! The checks that the leader must pass to win.
//!
//! A score is that of fits to three folds, but the user gets the fit to all rows. Near the edge of
//! stability, one more fold of data can tip a model over.

use super::ranking::{NEGLIGIBLE_ERROR, Ranking};
use super::report::Ranked;
use super::scoring::Scorer;
use crate::Error;

/// The fit to all rows may run this many times worse than its folds did.
const REFIT_ALLOWANCE: f64 = 2.0;
/// If this many leaders in a row fail, the check cannot tell them apart and the first one stands.
const MAX_REFITS: usize = 8;

/// The ranking from its winner on.
pub(super) fn settle(ranking: Ranking, scorer: &Scorer<'_>) -> Result<Vec<Ranked>, Error> {
    let mut entries = ranking.into_entries();
    for place in 0..entries.len().min(MAX_REFITS) {
        scorer.cancellation.check()?;
        if refit_runs_well(&entries[place], scorer) {
            return Ok(entries.split_off(place));
        }
    }
    Ok(entries)
}

/// Whether the fit of a design to all rows runs about as well as its folds did.
fn refit_runs_well(ranked: &Ranked, scorer: &Scorer<'_>) -> bool {
    // A refinement lowers this very error, and independent transitions have no runs to tip over.
    if ranked.design.refinement.is_some() || !scorer.folds.is_sequential() {
        return true;
    }

    let episodes = &scorer.folds.episodes;
    let Ok(fit) = ranked.design.fit(episodes) else {
        return false;
    };
    let Ok(runs) = scorer.runs(&fit.model, episodes) else {
        return false;
    };
    scorer.error(&runs) <= REFIT_ALLOWANCE * ranked.error + NEGLIGIBLE_ERROR
}
