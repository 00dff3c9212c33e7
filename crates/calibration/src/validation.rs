//! Judging a model on data that it was not fitted to.

use faer::Mat;
use liftline_dynamics::{Episode, check};
use liftline_features::Identity;
use liftline_models::{Model, Score, Structure};

use crate::Error;

/// [`score_by_horizon`] spaces its starts so that it takes about this many steps.
const STEPS: usize = 400_000;

/// The errors of [`Model::predict`], pooled over `episodes`.
pub fn score(
    model: &Model,
    episodes: &[Episode],
    warmup: usize,
    horizon: Option<usize>,
) -> Result<Score, Error> {
    let mut total = Score::default();
    for episode in episodes {
        total.merge(&model.predict(episode, warmup, horizon)?.score)?;
    }
    if total.rows() == 0 {
        Err(nothing_to_score())
    } else {
        Ok(total)
    }
}

/// The errors 1, 2, … `horizon` steps ahead, from starts all along `episodes`.
pub fn score_by_horizon(
    model: &Model,
    episodes: &[Episode],
    warmup: usize,
    horizon: usize,
) -> Result<Vec<Score>, Error> {
    let steps = episodes
        .iter()
        .map(|episode| episode.len().saturating_mul(horizon.min(episode.len())))
        .fold(0, usize::saturating_add);
    let mut totals: Vec<Score> = Vec::new();
    for episode in episodes {
        let scores = model.horizon_scores(episode, warmup, horizon, drifting(steps / STEPS + 1))?;
        totals.resize(totals.len().max(scores.len()), Score::default());
        totals
            .iter_mut()
            .zip(&scores)
            .try_for_each(|(total, score)| total.merge(score))?;
    }
    if totals.is_empty() {
        Err(nothing_to_score())
    } else {
        Ok(totals)
    }
}

/// The errors of free runs, or of all steps of runs of `horizon` steps that about tile `episodes`.
pub(crate) fn score_runs(
    model: &Model,
    episodes: &[Episode],
    warmup: usize,
    horizon: Option<usize>,
) -> Result<Score, Error> {
    let Some(horizon) = horizon else {
        return score(model, episodes, warmup, None);
    };
    let mut total = Score::default();
    for episode in episodes {
        let scores = model.horizon_scores(episode, warmup, horizon, drifting(horizon))?;
        scores.iter().try_for_each(|score| total.merge(score))?;
    }
    if total.rows() == 0 {
        Err(nothing_to_score())
    } else {
        Ok(total)
    }
}

/// A stride just under `length` with no factor 2 or 5. Test signals switch at round numbers of
/// rows, and starts that keep in step with them would see one phase of the signal only.
pub(crate) fn drifting(length: usize) -> usize {
    (1..=length)
        .rfind(|stride| stride % 2 != 0 && stride % 5 != 0)
        .unwrap_or(1)
}

fn nothing_to_score() -> Error {
    Error::TooFewSamples {
        purpose: "a score after the warm-up",
        needed: 1,
        found: 0,
    }
}

/// Splits off the last `fraction` of the rows: `(training, held out)`. An episode is cut only if it
/// is long against the held-out part.
pub fn hold_out(
    episodes: &[Episode],
    fraction: f64,
) -> Result<(Vec<Episode>, Vec<Episode>), Error> {
    check::setting(
        "the held-out fraction",
        fraction,
        fraction > 0.0 && fraction < 1.0,
        "between 0 and 1",
    )?;
    let total: usize = episodes.iter().map(Episode::len).sum();
    let held = (fraction * total as f64).round() as usize;
    let (mut training, mut held_out, mut remaining) = (Vec::new(), Vec::new(), total - held);
    for episode in episodes {
        let cut = if remaining > 0 && 4 * episode.len() <= held {
            episode.len()
        } else {
            remaining.min(episode.len())
        };
        remaining = remaining.saturating_sub(cut);
        for (part, rows) in [(&mut training, 0..cut), (&mut held_out, cut..episode.len())] {
            part.extend(Some(episode.slice(rows)).filter(|piece| piece.len() > 1));
        }
    }
    if training.is_empty() || held_out.is_empty() {
        return Err(Error::TooFewSamples {
            purpose: "each side of a hold-out split",
            needed: 1,
            found: 0,
        });
    }
    Ok((training, held_out))
}

/// The baseline that any model should beat: the state stays at its last measured value.
pub fn hold_last_value(state_dim: usize, input_dim: usize) -> Result<Model, Error> {
    let encoder = Identity::new(state_dim)?;
    let structure = if input_dim == 0 {
        Structure::koopman(encoder)?
    } else {
        Structure::linear(encoder, input_dim)?
    };
    Ok(Model::new(
        structure,
        Mat::identity(state_dim, state_dim + input_dim).as_ref(),
    )?
    .with_relift(true))
}

/// The root mean square over the states of their errors, each in units of its own `scale`.
pub(crate) fn relative(score: &Score, scale: &[f64]) -> f64 {
    (score
        .rmse()
        .iter()
        .zip(scale)
        .map(|(error, scale)| (error / scale).powi(2))
        .sum::<f64>()
        / scale.len() as f64)
        .sqrt()
}
