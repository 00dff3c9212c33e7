//! The course of a search.
//!
//! 1. Find the likeliest linear state-space model, with its disturbance.
//! 2. Judge the plant: over how many steps can runs tell models apart?
//! 3. If the likeliest model leaves only noise in its errors, it wins.
//! 4. Otherwise rank rivals of every kind by their held-out runs. The best of them wins if it runs
//!    better than the likeliest model, beyond chance.

use std::borrow::Cow;

use liftline_dynamics::Episode;

use super::folds::Folds;
use super::hidden::HiddenSearch;
use super::ranking::{NEGLIGIBLE_ERROR, Ranking};
use super::report::{Progress, Ranked, Tuning};
use super::rules::Rules;
use super::scoring::Scorer;
use super::search::{Among, Search};
use super::settings::TuneSettings;
use super::space::Space;
use super::{candidates, contest, limits, winner};
use crate::design::{Design, Family, place};
use crate::refinement::state_space::{Log, without_jumps};
use crate::{Error, Factorization, diagnosis};

/// Free runs are scored if the best linear model errs by at most the first of these and most err by
/// less than the second, or if a state-space model meets the first. Both are in standard deviations
/// of the states.
const FREE_RUN_ERROR: f64 = 0.6;
const RUNAWAY_ERROR: f64 = 3.0;
/// The steps over which a plant is judged that allows no free run.
const FINITE_HORIZON: usize = 50;
/// The longest segments of a refinement, unless a horizon is set.
const DEFAULT_SEGMENT: usize = 400;
/// The errors of an integrator add up for ever, so its segments are longer.
const INTEGRATOR_SEGMENT: usize = 2000;

/// If both sorts of model are searched, state-space models get up to this share of the budget, and
/// those on features what they leave.
const STATE_SPACE_SHARE: f64 = 0.45;
/// Designs on features are not refined if their error is this many times a state-space model's.
const OUTCLASSED: f64 = 3.0;
/// They get no features if the linear ones err this many times as much as a linear state-space
/// model.
const OUT_OF_REACH: f64 = 4.0;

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
    let log = Log::new(episodes)?;
    let unwrapped = without_jumps(episodes, &settings.base.angles)?;
    let of_unwrapped = match &unwrapped {
        Cow::Owned(episodes) => Some(Log::new(episodes)?),
        Cow::Borrowed(_) => None,
    };
    let continuous = of_unwrapped.as_ref().unwrap_or(&log);

    let folds = Folds::new(&log, continuous, settings)?;
    let sorts = Sorts::of(settings, &folds);
    let mut hidden = if sorts.state_space {
        Some(HiddenSearch::new(continuous, settings, folds.block_length)?)
    } else {
        None
    };

    // Given features that cannot be built are an error of their own, not a candidate that fails.
    if sorts.features && !settings.open.features {
        let fitted = folds.fitted_by(&settings.base);
        place(&settings.base, &fitted.survey, &fitted.episodes)?;
    }

    let origins = diagnosis::input_origins(continuous.episodes)?;
    let has_feedback = origins.iter().any(|origin| origin.follows_outputs);
    let rules = Rules::new(settings.allows_feedthrough, has_feedback);
    if let Some(hidden) = &mut hidden {
        hidden.find_likeliest(rules, likelihood_budget(settings))?;
    }

    let judgement = judge(&folds, settings, rules, has_feedback, hidden.as_mut())?;
    let space = Space::new(settings, &folds, judgement.rules);
    let mut search = Search::new(&space, &folds, settings, judgement.horizon)?;
    let mut ranking = Vec::new();
    if let Some(hidden) = &mut hidden {
        ranking = conclusive_ranking(hidden, &search.scorer, settings)?;
    }
    if ranking.is_empty() {
        let rivals = Contestants {
            search: &mut search,
            space: &space,
            hidden: hidden.as_mut(),
            sorts,
        };
        ranking = rivals.ranked(settings, &judgement, &mut progress)?;
    }

    let winner = ranking.first().ok_or(Error::NoCandidate)?.clone();
    let tried = search.tried() + hidden.as_ref().map_or(0, HiddenSearch::tried);
    progress(Progress {
        spent: 1.0,
        tried,
        best_error: (ranking.iter().map(|entry| entry.error)).fold(f64::INFINITY, f64::min),
    });

    let fit = match &hidden {
        Some(hidden) if winner.design.family == Family::StateSpace => {
            Some(hidden.fit(&winner.design, &search.scorer)?)
        }
        _ => None,
    };
    let likeliest = hidden.as_ref().and_then(HiddenSearch::likeliest_design);
    let dead_time_limit = hidden.as_ref().and_then(HiddenSearch::dead_time_limit);
    Ok(Tuning {
        limits: limits::reached(&winner, settings, &folds, dead_time_limit),
        holding_error: search.scorer.holding_error()?,
        is_disturbed_loop: judgement.is_disturbed_loop,
        is_likeliest: likeliest == Some(&winner.design),
        leaks: log.deal.leaks,
        dropped: tried.saturating_sub(ranking.len()),
        horizon: judgement.horizon,
        winner,
        ranking,
        fit,
    })
}

/// The estimated seconds for the likeliest linear model, and again for its units. All else leans on
/// it, so it gets all of a budget under 1.
fn likelihood_budget(settings: &TuneSettings) -> f64 {
    settings.budget.min(settings.budget.sqrt())
}

/// The likeliest models, if the first of them leaves nothing to explain. Otherwise none.
fn conclusive_ranking(
    hidden: &mut HiddenSearch<'_>,
    scorer: &Scorer<'_>,
    settings: &TuneSettings,
) -> Result<Vec<Ranked>, Error> {
    // Units cannot show what depends on an angle through many turns.
    let may_conclude = hidden.likeliest_may_win() && settings.base.angles.is_empty();
    let Some(likeliest) = hidden.likeliest(scorer).filter(|_| may_conclude) else {
        return Ok(Vec::new());
    };

    // Exact data leaves no noise to test. Only a disturbance rules out a smaller model of another
    // kind.
    let is_conclusive = if likeliest.error <= NEGLIGIBLE_ERROR {
        hidden.is_disturbed()
    } else {
        hidden.likeliest_is_complete()?
    };
    if !is_conclusive {
        return Ok(Vec::new());
    }
    Ok([vec![likeliest], hidden.runners_up(scorer)].concat())
}

/// The searches that rank designs by their held-out runs.
struct Contestants<'s, 'a, 'h> {
    search: &'s mut Search<'a>,
    space: &'s Space<'a>,
    hidden: Option<&'s mut HiddenSearch<'h>>,
    sorts: Sorts,
}

impl Contestants<'_, '_, '_> {
    /// All designs that are not dropped, from the winner on.
    fn ranked(
        mut self,
        settings: &TuneSettings,
        judgement: &Judgement,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Vec<Ranked>, Error> {
        let search = self.search;
        let hidden_budget = self.sorts.state_space_share() * settings.budget;
        let mut hidden_ranking = Ranking::new(search.scorer.folds, judgement.horizon);
        if let Some(hidden) = &mut self.hidden {
            hidden_ranking =
                hidden.run(&search.scorer, judgement.rules, hidden_budget, progress)?;
        }

        if self.sorts.features {
            // Progress goes on from where the state-space models left it.
            let rivals = Rivals::of(&hidden_ranking);
            let (tried, spent) = (self.hidden.as_ref())
                .map_or((0, 0.0), |hidden| (hidden.tried(), hidden.all_spent()));
            let done = (spent / settings.budget).min(1.0);
            let mut report = |own: Progress| {
                progress(Progress {
                    spent: done + (1.0 - done) * own.spent,
                    tried: tried + own.tried,
                    best_error: own.best_error.min(rivals.error),
                });
            };
            search.begin(settings.budget - spent.min(hidden_budget), judgement.spent);
            search_features(search, self.space, rivals, &mut report)?;
        }
        let mut ranking = search.ranking.clone();
        ranking.absorb(hidden_ranking);

        let scorer = &search.scorer;
        let Some(hidden) = self.hidden else {
            return winner::settle(ranking, self.space, scorer);
        };
        if hidden.is_disturbed() && settings.allows_one_step_fit() {
            hidden.grow_likeliest(likelihood_budget(settings))?;
        }
        let may_win = hidden.likeliest_may_win();
        let Some(likeliest) = may_win.then(|| hidden.likeliest(scorer)).flatten() else {
            return winner::settle(ranking, self.space, scorer);
        };

        ranking.retain(|entry| entry.design != likeliest.design);
        ranking.insert_best(vec![likeliest.clone()]);
        let ranking = winner::settle(ranking, self.space, scorer)?;

        let one_step = Scorer::new(scorer.folds, settings, Some(1))?;
        contest::settle(ranking, &likeliest.design, |design| {
            if design.family == Family::StateSpace {
                return Ok(hidden.likeliest(&one_step));
            }
            let scored =
                one_step.score(vec![design.clone()], Factorization::Gram, f64::INFINITY)?;
            Ok(scored.variants.into_iter().next())
        })
    }
}

/// Which sorts of model are searched.
struct Sorts {
    /// Markov and Koopman models.
    features: bool,
    state_space: bool,
}

impl Sorts {
    fn of(settings: &TuneSettings, folds: &Folds) -> Self {
        let is_asked_for = settings.base.family == Family::StateSpace;
        Self {
            features: !is_asked_for && !folds.has_gaps,
            state_space: folds.searches_state_space,
        }
    }

    fn state_space_share(&self) -> f64 {
        match (self.state_space, self.features) {
            (true, true) => STATE_SPACE_SHARE,
            (true, false) => 1.0,
            (false, _) => 0.0,
        }
    }
}

/// How the designs of a search are to be scored, and what they may be.
struct Judgement {
    horizon: Option<usize>,
    rules: Rules,
    is_disturbed_loop: bool,
    /// The work of the pilots on delays, in estimated seconds.
    spent: f64,
}

/// Judges the plant by the likeliest model, and by a few linear ones on delays, the *pilots*.
fn judge(
    folds: &Folds,
    settings: &TuneSettings,
    rules: Rules,
    has_feedback: bool,
    mut hidden: Option<&mut HiddenSearch<'_>>,
) -> Result<Judgement, Error> {
    let mut judgement = Judgement {
        horizon: settings.horizon,
        rules,
        is_disturbed_loop: false,
        spent: 0.0,
    };
    if settings.horizon.is_some() {
        return Ok(judgement);
    }

    let space = Space::new(settings, folds, judgement.rules);
    let mut piloted = Search::new(&space, folds, settings, None)?;
    if !folds.has_gaps {
        piloted.try_all(candidates::pilots(&space), WHOLE_BUDGET, &mut |_| ())?;
    }
    judgement.spent = piloted.spent();
    let mut likeliest_error = |horizon| hidden.as_mut()?.likeliest_error(horizon, &piloted.scorer);

    // In a loop, the inputs tell of the disturbances that the controller answered. If those drive
    // the plant, the model that runs best is not the plant's, and only one step ahead is unbiased.
    let is_large = |error: f64| error > FREE_RUN_ERROR;
    if has_feedback && likeliest_error(Some(FINITE_HORIZON)).is_some_and(is_large) {
        judgement.horizon = Some(1);
        judgement.rules.allows_refinement = false;
        judgement.is_disturbed_loop = true;
    } else if !allows_free_runs(&piloted, likeliest_error(None)) {
        judgement.horizon = Some(FINITE_HORIZON);
    }
    Ok(judgement)
}

/// Whether the pilots ran free well enough. If not, the plant is unstable, chaotic or
/// self-oscillating, and free runs would tell nothing about any model of it.
fn allows_free_runs(on_delays: &Search<'_>, likeliest_error: Option<f64>) -> bool {
    let pilots = on_delays.ranking.entries();
    let bounded = pilots.iter().filter(|pilot| pilot.error < RUNAWAY_ERROR);
    let delays_run_free =
        on_delays.ranking.best_error() <= FREE_RUN_ERROR && 2 * bounded.count() > on_delays.tried();
    delays_run_free || likeliest_error.is_some_and(|error| error <= FREE_RUN_ERROR)
}

/// The least errors of the state-space models; infinite if there are none.
#[derive(Clone, Copy)]
struct Rivals {
    error: f64,
    linear_error: f64,
}

impl Rivals {
    fn of(ranking: &Ranking) -> Self {
        let linear = ranking
            .entries()
            .iter()
            .filter(|entry| entry.design.units == 0);
        Self {
            error: ranking.best_error(),
            linear_error: linear
                .map(|entry| entry.error)
                .fold(f64::INFINITY, f64::min)
                .max(NEGLIGIBLE_ERROR),
        }
    }
}

/// The three rounds of Markov and Koopman models.
fn search_features(
    search: &mut Search<'_>,
    space: &Space<'_>,
    rivals: Rivals,
    progress: &mut dyn FnMut(Progress),
) -> Result<(), Error> {
    // First round: linear models, which find the plant's memory.
    search.try_all(candidates::linear(space), LINEAR_SHARE, progress)?;

    // Features cannot make up for memory that the delays do not reach, such as a long dead time.
    if search.ranking.best_error() > OUT_OF_REACH * rivals.linear_error {
        return Ok(());
    }

    // Second round: nonlinear features.
    let share = if space.has_refinement() {
        UNREFINED_SHARE
    } else {
        WHOLE_BUDGET
    };
    let nonlinear = candidates::nonlinear(space, search.ranking.entries());
    search.try_all(nonlinear, NONLINEAR_PART * share, progress)?;
    search.climb(Among::Unrefined, share, progress)?;

    // Third round: refinement.
    if space.has_refinement() && search.ranking.best_error() <= OUTCLASSED * rivals.error {
        let horizon = search.scorer.horizon;
        let block_length = search.scorer.folds.block_length;
        let segment = |design: &Design| {
            let longest = if design.integrates() {
                INTEGRATOR_SEGMENT
            } else {
                DEFAULT_SEGMENT
            };
            horizon.unwrap_or(longest).min(block_length)
        };
        let refined = candidates::refined(space, search.ranking.entries(), segment);
        search.try_all(refined, REFINED_SHARE, progress)?;
        search.climb(Among::Refined, WHOLE_BUDGET, progress)?;
    }
    Ok(())
}
