//! Whether held-out runs overrule the likeliest model.
//!
//! The likeliest model is the best that the log allows if the plant is of its kind. If not, another
//! may serve better, and held-out runs can show that. But a disturbance makes their errors differ
//! by chance, and one of many rivals is always lucky. So where there is one, a rival has to be
//! better beyond the scatter among the folds, by Student's test for pairs:
//!
//! ```text
//! d = ln(error of the likeliest / error of the rival)        mean d > t · deviation of d / √folds
//! ```
//!
//! The search for the likeliest model can fall short, as on a plant with many outputs. A linear
//! rival on delays shows that by passing the same test one step ahead, where no disturbance
//! dominates. A nonlinear one shows nothing by it, and still has to run better.

use super::ranking::NEGLIGIBLE_ERROR;
use super::report::Ranked;
use crate::Error;
use crate::design::{Design, Family};

/// `t`: with four folds, chance passes it once in ten times.
const STUDENT: f64 = 1.64;
/// A model that errs this many times as much is worse, even if a single fold makes it so.
const BEYOND_CHANCE: f64 = 2.0;

/// `ranking`, which holds `likeliest`, with its leader put back where the runs do not bear it out.
/// `one_step_ahead` scores a design anew by its held-out errors one step ahead.
pub(super) fn settle(
    mut ranking: Vec<Ranked>,
    likeliest: &Design,
    mut one_step_ahead: impl FnMut(&Design) -> Result<Option<Ranked>, Error>,
) -> Result<Vec<Ranked>, Error> {
    // The likelihood has found no use for more states, so they have to earn their place.
    let is_hidden = |entry: &Ranked| entry.design.family == Family::StateSpace;
    let is_as_small = |entry: &Ranked| is_hidden(entry) && entry.design.order <= likeliest.order;
    if ranking.first().is_some_and(is_hidden) {
        defend(&mut ranking, is_as_small);
    }

    // So has a model without the disturbance, which can only imitate it.
    if likeliest.disturbance.terms().is_empty() {
        return Ok(ranking);
    }
    let is_on_delays = |entry: &&Ranked| !is_hidden(entry) && entry.design.is_linear(true);
    if let Some(rival) = ranking.first().filter(is_on_delays)
        && let Some(rival) = one_step_ahead(&rival.design)?
        && let Some(own) = one_step_ahead(likeliest)?
        && is_better(&rival, &own)
    {
        return Ok(ranking);
    }
    defend(&mut ranking, |entry| entry.design == *likeliest);
    Ok(ranking)
}

/// Puts the first entry that `is_preferred` in the lead, unless the leader runs better than it.
fn defend(ranking: &mut [Ranked], is_preferred: impl Fn(&Ranked) -> bool) {
    if let Some(place) = ranking.iter().position(is_preferred)
        && !is_better(&ranking[0], &ranking[place])
    {
        ranking[..=place].rotate_right(1);
    }
}

fn is_better(rival: &Ranked, preferred: &Ranked) -> bool {
    let pairs = preferred.fold_errors.iter().zip(&rival.fold_errors);
    let gains = pairs.map(|(own, its)| (own / its).ln());
    let gains: Vec<f64> = gains.filter(|gain| gain.is_finite()).collect();
    let folds = gains.len() as f64;

    // A log with a single held-out fold is long enough for the ranking to stand.
    let is_beyond_doubt = rival.error <= NEGLIGIBLE_ERROR
        || preferred.error > BEYOND_CHANCE * rival.error
        || gains.len() < 2;
    if is_beyond_doubt {
        return true;
    }

    let mean = gains.iter().sum::<f64>() / folds;
    let variance = gains.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>() / (folds - 1.0);
    mean > STUDENT * (variance / folds).sqrt()
}

#[cfg(test)]
mod tests {
    use liftline_models::DisturbanceKind;

    use super::*;

    fn ranked(design: &Design, fold_errors: [f64; 4]) -> Ranked {
        Ranked {
            design: design.clone(),
            error: fold_errors.iter().sum::<f64>() / 4.0,
            parameters: 1,
            failed_probes: 0,
            unbounded_share: 0.0,
            step_seconds: 0.0,
            fold_errors: fold_errors.to_vec(),
        }
    }

    #[test]
    fn a_rival_that_runs_better_by_chance_wins_only_if_it_is_linear_and_predicts_better() {
        let mut likeliest = Design::new(Family::StateSpace);
        likeliest.disturbance = likeliest.disturbance.and(DisturbanceKind::Walk.into());
        let mut linear = Design::new(Family::Linear);
        linear.lifting = "identity".parse().unwrap();
        let mut nonlinear = linear.clone();
        nonlinear.lifting = "tanh:12".parse().unwrap();

        let cases = [
            (&linear, 0.9, &linear),
            (&linear, 1.1, &likeliest),
            (&nonlinear, 0.9, &likeliest),
        ];
        for (rival, rival_one_step, winner) in cases {
            let runs = vec![
                ranked(rival, [0.3, 1.1, 1.0, 1.1]),
                ranked(&likeliest, [1.0; 4]),
            ];
            let one_step = |design: &Design| {
                let error = if design == rival { rival_one_step } else { 1.0 };
                Ok(Some(ranked(design, [error; 4])))
            };
            let ranking = settle(runs, &likeliest, one_step).unwrap();
            assert_eq!(ranking[0].design, *winner);
        }
    }
}
