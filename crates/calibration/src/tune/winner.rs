//! The checks that the leader must pass to win.
//!
//! A score is that of fits to three folds, through their Gram matrix. The user gets the fit to all
//! rows, by the design's own factorisation. That can be another model, in two ways:
//!
//! 1. A Gram matrix loses the weakest directions of the regressors, and an orthogonal factorisation
//!    keeps them. They may hold the dynamics, or only noise. Where there are such directions, the
//!    design is cross-validated again, orthogonally, and takes the place that this score gives it.
//! 2. Near the edge of stability, one more fold of data can tip a model over. A leader whose fit to
//!    all rows runs badly gives way to the next.

use super::ranking::{NEGLIGIBLE_ERROR, Ranking};
use super::report::Ranked;
use super::scoring::Scorer;
use super::space::Space;
use crate::design::{Design, Family, integrated};
use crate::{Error, Factorization, Fit};

/// A Gram matrix of this condition has about three digits of its weakest direction left.
const GRAM_CONDITION_LIMIT: f64 = 1e13;
/// An orthogonal score keeps up with a Gram score if it is at most this many times as large.
const RESCORE_ALLOWANCE: f64 = 1.1;
/// The fit to all rows may run this many times worse than its folds did.
const REFIT_ALLOWANCE: f64 = 2.0;
/// If this many leaders in a row run worse, the check cannot tell them apart and the first stands.
const MAX_REFUTED: usize = 8;

/// The ranking from its winner on.
pub(super) fn settle(
    mut ranking: Ranking,
    space: &Space<'_>,
    scorer: &Scorer<'_>,
) -> Result<Vec<Ranked>, Error> {
    let mut rescored = Vec::new();
    let mut refuted = Vec::new();

    while refuted.len() < MAX_REFUTED
        && let Some(leader) = ranking.take_leader()
    {
        // A state-space model is the very one that was scored, and checks its own polishing.
        if leader.design.family == Family::StateSpace {
            return Ok([vec![leader], ranking.into_entries()].concat());
        }

        // The first check. Each design is scored again once at most, so the loop ends.
        scorer.cancellation.check()?;
        let least_ridged = space.representative(&leader.design);
        if !rescored.contains(&least_ridged) && gram_misjudges(&leader, &least_ridged, scorer) {
            let variants = score_orthogonally(&leader, space, scorer)?;
            rescored.extend(
                variants
                    .iter()
                    .map(|variant| space.representative(&variant.design)),
            );
            ranking.reinsert_best(variants);
            continue;
        }

        // The second check.
        scorer.cancellation.check()?;
        if refit_runs_well(&leader, scorer) {
            return Ok([vec![leader], ranking.into_entries()].concat());
        }
        refuted.push(leader);
    }
    Ok([refuted, ranking.into_entries()].concat())
}

/// The variants of `leader`, with the errors of their orthogonal fits.
fn score_orthogonally(
    leader: &Ranked,
    space: &Space<'_>,
    scorer: &Scorer<'_>,
) -> Result<Vec<Ranked>, Error> {
    let score = |variants| scorer.score(variants, Factorization::Orthogonal, f64::INFINITY);
    let mut variants = score(space.variants(&leader.design))?.variants;

    // If all fall short of the Gram score, losing the weakest directions was what made the model
    // good, as on noise-free data with delays to spare. A faint ridge does the same.
    let keeps_up = |variant: &Ranked| variant.error <= RESCORE_ALLOWANCE * leader.error;
    let faintly_ridged = space.faintly_ridged(&leader.design);
    if !variants.iter().any(keeps_up) && !faintly_ridged.is_empty() {
        variants.extend(score(faintly_ridged)?.variants);
    }
    Ok(variants)
}

/// Whether the design's own factorisation would give `leader` another score, or another ridge.
fn gram_misjudges(leader: &Ranked, least_ridged: &Design, scorer: &Scorer<'_>) -> bool {
    let design = &leader.design;
    let is_gram = design.settings.factorization() == Factorization::Gram;
    if design.family == Family::Markov || is_gram {
        return false;
    }
    if fit_beyond_gram(design, scorer).is_some() {
        return true;
    }

    // The leader's own score holds. But its ridge may have won only because the Gram matrix spoilt
    // the fit without one, which would then run clearly better.
    if least_ridged.settings == design.settings || scorer.cancellation.is_cancelled() {
        return false;
    }
    match fit_beyond_gram(least_ridged, scorer) {
        Some(fit) => REFIT_ALLOWANCE * error_on_all_rows(least_ridged, fit, scorer) < leader.error,
        None => false,
    }
}

/// The one-step fit of `design` to all rows, if it uses directions that a Gram matrix loses.
fn fit_beyond_gram(design: &Design, scorer: &Scorer<'_>) -> Option<Fit> {
    let fit = design
        .fit_one_step(&scorer.folds.fitted_by(design).episodes)
        .ok();
    fit.filter(|fit| fit.report.condition > GRAM_CONDITION_LIMIT)
}

/// Whether the fit of a design to all rows runs about as well as its folds did.
fn refit_runs_well(ranked: &Ranked, scorer: &Scorer<'_>) -> bool {
    // A refinement lowers this very error, and independent transitions have no runs to tip over.
    let design = &ranked.design;
    if design.refinement.is_some() || !scorer.folds.is_sequential() {
        return true;
    }

    let allowed = REFIT_ALLOWANCE * ranked.error + NEGLIGIBLE_ERROR;
    match design.fit_one_step(&scorer.folds.fitted_by(design).episodes) {
        Ok(fit) => error_on_all_rows(design, fit, scorer) <= allowed,
        Err(_) => false,
    }
}

/// The error of the one-step `fit` of `design` in runs over all rows; infinite if it diverges.
fn error_on_all_rows(design: &Design, fit: Fit, scorer: &Scorer<'_>) -> f64 {
    let episodes = &scorer.folds.episodes;
    let mut model = design.equip(fit.model, &scorer.folds.fitted_by(design).episodes);
    if design.integrates() {
        model = model.and_then(|model| integrated(&model, &design.integrating, None));
    }
    match model.and_then(|model| scorer.runs(&model, episodes)) {
        Ok(runs) => scorer.error(&runs),
        Err(_) => f64::INFINITY,
    }
}
