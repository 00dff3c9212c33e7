//! The course of a search: the choice of a horizon, three rounds of candidates, and the winner.

use liftline_dynamics::Episode;

use super::folds::Folds;
use super::report::{Progress, Tuning};
use super::search::{Among, Search};
use super::settings::TuneSettings;
use super::space::Space;
use super::{candidates, winner};
use crate::Error;

/// A plant allows a free run if some linear model has no more than this error, and most have less
/// than that of a runaway. Both are in standard deviations of the states.
const FREE_RUN_ERROR: f64 = 0.6;
const RUNAWAY_ERROR: f64 = 3.0;
/// The steps over which a plant is judged that allows no free run.
const FINITE_HORIZON: usize = 50;
/// The longest segments of a refinement, unless a horizon is set.
const DEFAULT_SEGMENT: usize = 400;

// Each share of the budget limits all the work so far, so a round inherits what earlier ones left.
const WHOLE_BUDGET: f64 = 1.0;
/// The end of the linear round.
const LINEAR_SHARE: f64 = 0.15;
/// The end of all unrefined designs, if there is refinement to follow.
const UNREFINED_SHARE: f64 = 0.4;
/// The part of the unrefined designs' share after which only their climb goes on.
const NONLINEAR_PART: f64 = 0.65;
/// The end of the first refined designs. Their climb has the rest.
const REFINED_SHARE: f64 = 0.7;

/// Searches for the best [`Design`](crate::Design) by cross-validation within `episodes`, on all
/// cores. It calls `progress` after each batch of candidates.
///
/// The result depends on the data and the settings only: the budget counts work, not time.
///
/// ```
/// use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, plants::Duffing};
/// use liftline_calibration::{TuneSettings, tune};
///
/// let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0])?, 0)
///     .with_inputs(Bounds::symmetric(&[1.0])?);
/// let episodes = sampler.episodes(&Sampled::new(Duffing, 0.1)?, 20, 30)?;
///
/// let settings = TuneSettings::default().with_budget(0.5);
/// let winner = tune(&episodes, &settings, |_| ())?.winner;
/// assert!(winner.error < 0.01);
///
/// let model = winner.design.fit(&episodes)?.model;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// - [`Error::TooFewSamples`] unless there are 16 transitions, and some for each of four folds.
/// - [`Error::NoCandidate`] if every design diverges or cannot be fitted.
/// - [`Error::Cancelled`] once the [cancellation](TuneSettings::with_cancellation) is set.
pub fn tune(
    episodes: &[Episode],
    settings: &TuneSettings,
    mut progress: impl FnMut(Progress),
) -> Result<Tuning, Error> {
    settings.check()?;
    let folds = Folds::new(episodes, settings)?;
    let space = Space::new(settings, &folds);
    let mut search = Search::new(&space, &folds, settings, &mut progress);

    // Given features that cannot be built are an error of their own, not a candidate that fails.
    if !settings.open.features {
        settings.base.structure(&folds.episodes)?;
    }

    // Decide how long the runs are by which designs are scored.
    let mut horizon = settings.horizon;
    if horizon.is_none() {
        search.try_all(candidates::probes(&space), WHOLE_BUDGET)?;
        if !allows_free_runs(&search) {
            horizon = Some(FINITE_HORIZON);
        }
        search.restart(horizon);
    }

    // First round: linear models, which find the plant's memory.
    search.try_all(candidates::linear(&space), LINEAR_SHARE)?;

    // Second round: nonlinear features.
    let share = if space.has_refinement() {
        UNREFINED_SHARE
    } else {
        WHOLE_BUDGET
    };
    let nonlinear = candidates::nonlinear(&space, search.ranking.leader());
    search.try_all(nonlinear, NONLINEAR_PART * share)?;
    search.climb(Among::Unrefined, share)?;

    // Third round: refinement.
    if space.has_refinement() {
        let segment = horizon.unwrap_or(DEFAULT_SEGMENT).min(folds.block_length);
        let refined = candidates::refined(&space, search.ranking.entries(), segment);
        search.try_all(refined, REFINED_SHARE)?;
        search.climb(Among::Refined, WHOLE_BUDGET)?;
    }

    let tried = search.tried();
    let ranking = winner::settle(search.ranking, &space, &search.scorer)?;
    Ok(Tuning {
        winner: ranking.first().ok_or(Error::NoCandidate)?.clone(),
        dropped: tried - ranking.len(),
        ranking,
        horizon,
    })
}

/// Whether the probes ran free well enough. If not, the plant is unstable, chaotic or
/// self-oscillating, and free runs would tell nothing about any model of it.
fn allows_free_runs(probed: &Search<'_>) -> bool {
    let probes = probed.ranking.entries();
    let bounded = probes
        .iter()
        .filter(|probe| probe.error < RUNAWAY_ERROR)
        .count();
    probed.ranking.best_error() <= FREE_RUN_ERROR && 2 * bounded > probed.tried()
}
