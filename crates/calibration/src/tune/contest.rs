//! Whether held-out runs overrule the likeliest model.
//!
//! The likeliest model is the best that the log allows if the plant is of its kind. If not, another
//! may serve better, and held-out runs can show that. But a disturbance, or a log with few steps,
//! makes their errors differ by chance, and one of many rivals is always lucky. So a rival has to
//! be better beyond the scatter among the folds, by Student's test for pairs:
//!
//! ```text
//! d = ln(error of the likeliest / error of the rival)        mean d > t · deviation of d / √folds
//! ```

use super::report::Ranked;

/// `t`: with four folds, chance passes it once in ten times.
const STUDENT: f64 = 1.64;

/// `ranking`, which holds `likeliest`, with that first unless the leader overrules it.
pub(super) fn settle(mut ranking: Vec<Ranked>, likeliest: &Ranked) -> Vec<Ranked> {
    let place = (ranking.iter()).position(|entry| entry.design == likeliest.design);
    if let Some(place) = place
        && !runs_better(&ranking[0], likeliest)
    {
        ranking[..=place].rotate_right(1);
    }
    ranking
}

fn runs_better(rival: &Ranked, likeliest: &Ranked) -> bool {
    let pairs = likeliest.fold_errors.iter().zip(&rival.fold_errors);
    let gains: Vec<f64> = pairs.map(|(own, its)| (own / its).ln()).collect();
    let folds = gains.len() as f64;

    // A log with a single held-out fold is long enough for the ranking to stand, and so does one of
    // errors that are rounding.
    if gains.len() < 2 || rival.error <= super::ranking::NEGLIGIBLE_ERROR {
        return true;
    }

    let mean = gains.iter().sum::<f64>() / folds;
    let variance = gains.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>() / (folds - 1.0);
    mean > STUDENT * (variance / folds).sqrt()
}
