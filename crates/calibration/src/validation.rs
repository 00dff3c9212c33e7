//! Judging a model on data that it was not fitted to.
//!
//! ```
//! use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, plants::VanDerPol};
//! use liftline_calibration::{Design, Family, validation};
//!
//! let sampler = Sampler::uniform(Bounds::symmetric(&[2.0, 2.0])?, 0);
//! let episodes = sampler.episodes(&Sampled::new(VanDerPol, 0.1)?, 20, 50)?;
//! let (training, held_out) = validation::hold_out(&episodes, 0.25)?;
//!
//! let model = Design::new(Family::Linear).fit(&training)?.model;
//! let baseline = validation::hold_last_value(2, episodes[0].inputs().dim())?;
//!
//! // Both predict five steps ahead, after a warm-up of one row.
//! let error = validation::score(&model, &held_out, 1, Some(5))?.rmse();
//! let error_to_beat = validation::score(&baseline, &held_out, 1, Some(5))?.rmse();
//! assert!(error[0] < error_to_beat[0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use faer::Mat;
use liftline_dynamics::{Episode, check};
use liftline_features::Identity;
use liftline_models::{Model, Score, Structure};

use crate::Error;

/// [`score_by_horizon`] spaces its starts so that it takes about this many steps.
const MAX_STEPS: usize = 400_000;
/// [`hold_out`] leaves an episode whole if the held-out part is this many times as long.
const SHORT_EPISODE_RATIO: usize = 4;

const NOTHING_TO_SCORE: Error = Error::TooFewSamples {
    purpose: "a score after the warm-up",
    needed: 1,
    found: 0,
};

/// The errors of [`Model::predict`], pooled over `episodes`.
///
/// # Errors
///
/// [`Error::TooFewSamples`] if no episode is longer than the warm-up, and
/// [`Diverged`](liftline_models::Error::Diverged) in [`Error::Models`] if a run diverges.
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
        return Err(NOTHING_TO_SCORE);
    }
    Ok(total)
}

/// The errors 1, 2, … `horizon` steps ahead, from starts all along `episodes`.
///
/// The list ends early if no episode is long enough.
///
/// # Errors
///
/// As for [`score`].
pub fn score_by_horizon(
    model: &Model,
    episodes: &[Episode],
    warmup: usize,
    horizon: usize,
) -> Result<Vec<Score>, Error> {
    // A run from every row would take this many steps.
    let mut steps: usize = 0;
    for episode in episodes {
        let run = horizon.min(episode.len());
        steps = steps.saturating_add(episode.len().saturating_mul(run));
    }
    let stride = drifting_stride(steps / MAX_STEPS + 1);

    let mut totals: Vec<Score> = Vec::new();
    for episode in episodes {
        let scores = model.horizon_scores(episode, warmup, horizon, stride)?;
        if totals.len() < scores.len() {
            totals.resize(scores.len(), Score::default());
        }
        for (total, score) in totals.iter_mut().zip(&scores) {
            total.merge(score)?;
        }
    }

    if totals.is_empty() {
        return Err(NOTHING_TO_SCORE);
    }
    Ok(totals)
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

    let stride = drifting_stride(horizon);
    let mut total = Score::default();
    for episode in episodes {
        for score in model.horizon_scores(episode, warmup, horizon, stride)? {
            total.merge(&score)?;
        }
    }

    if total.rows() == 0 {
        return Err(NOTHING_TO_SCORE);
    }
    Ok(total)
}

/// One number for all states, free of their units: `√(mean((RMSEᵢ / scaleᵢ)²))`.
pub(crate) fn relative_error(score: &Score, scale: &[f64]) -> f64 {
    let mut squares = 0.0;
    for (error, scale) in score.rmse().iter().zip(scale) {
        squares += (error / scale).powi(2);
    }
    (squares / scale.len() as f64).sqrt()
}

/// The longest stride up to `length` with no factor 2 or 5. Test signals switch at round numbers of
/// rows, and starts that keep in step with them would see one phase of the signal only.
pub(crate) fn drifting_stride(length: usize) -> usize {
    (1..=length)
        .rfind(|stride| stride % 2 != 0 && stride % 5 != 0)
        .unwrap_or(1)
}

/// Splits off the last `fraction` of the rows: `(training, held out)`. An episode is cut only if it
/// is long against the held-out part.
///
/// # Errors
///
/// [`Error::TooFewSamples`] if either side would be left without a transition.
pub fn hold_out(
    episodes: &[Episode],
    fraction: f64,
) -> Result<(Vec<Episode>, Vec<Episode>), Error> {
    let is_proper = fraction > 0.0 && fraction < 1.0;
    check::setting(
        "the held-out fraction",
        fraction,
        is_proper,
        "between 0 and 1",
    )?;
    let total_rows: usize = episodes.iter().map(Episode::len).sum();
    let held_rows = (fraction * total_rows as f64).round() as usize;

    // Fill the training side first. The rows of an episode before `cut` go to it.
    let mut training = Vec::new();
    let mut held_out = Vec::new();
    let mut wanted = total_rows - held_rows;
    for episode in episodes {
        let rows = episode.len();
        let stays_whole = wanted > 0 && SHORT_EPISODE_RATIO * rows <= held_rows;
        let cut = if stays_whole { rows } else { wanted.min(rows) };
        wanted = wanted.saturating_sub(cut);

        // A single row holds no transition.
        if cut > 1 {
            training.push(episode.slice(0..cut));
        }
        if rows - cut > 1 {
            held_out.push(episode.slice(cut..rows));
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

    // x⁺ = [I 0] [x; u]
    let weights = Mat::identity(state_dim, state_dim + input_dim);
    Ok(Model::new(structure, weights.as_ref())?.with_relift(true))
}
