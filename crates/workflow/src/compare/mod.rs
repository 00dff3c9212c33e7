//! The kinds of model side by side, on rows that none of them saw.

mod page;

use std::time::Instant;

use liftline_calibration::{
    self as calibration, Design, Family, Lifting, TuneSettings, validation,
};
use liftline_dynamics::{Episode, Series, check};
use liftline_features::Delays;
use liftline_models::{Model, Score};
use serde::Serialize;

use crate::data::{Capacity, Reading};
use crate::monitor::Job;
use crate::{Data, Error, FitRequest, Monitor, Names, Notice, serialize};

/// The free run that is kept for the page has this many rows at most.
const PLOTTED_ROWS: usize = 1000;
/// One step ahead, noise makes holding the last value hard to beat, so a model is only doubted if
/// it errs this many times as much.
const ONE_STEP_ALLOWANCE: f64 = 1.5;

/// The settings of [`compare`], which are the flags of `liftline compare`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CompareRequest {
    /// The share of the rows, at the end, that no model sees. The default is 0.25.
    pub holdout: f64,
    /// The steps ahead over which errors are shown. The default is 50.
    pub horizon: usize,
    /// The same features for every model, in place of each model's best.
    #[serde(serialize_with = "serialize::optional_text")]
    pub features: Option<Lifting>,
    /// The same delays for every model. By default each has its best, or none with `features`.
    pub delays: Option<usize>,
    /// The work to spend on choosing each model, in estimated seconds. The default is 3.
    pub budget: f64,
    /// The seed of k-means and of random features.
    pub seed: u64,
}

impl Default for CompareRequest {
    fn default() -> Self {
        Self {
            holdout: 0.25,
            horizon: 50,
            features: None,
            delays: None,
            budget: 3.0,
            seed: 0,
        }
    }
}

impl CompareRequest {
    /// The search for the best model of `family`.
    fn search(&self, family: Family) -> TuneSettings {
        let mut design = Design::new(family);
        design.delays = Delays::new(self.delays.unwrap_or(0));

        let settings = match (&self.features, self.delays) {
            (None, None) => TuneSettings::default().with_family(family),
            (None, Some(_)) => TuneSettings::around(design).searching_features(),
            (Some(features), _) => {
                design.lifting = features.clone();
                TuneSettings::around(design)
            }
        };
        settings
            .searching_ridge()
            .searching_relift()
            .with_budget(self.budget)
            .with_seed(self.seed)
    }
}

/// How the kinds of model do on the held-out rows.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The names of the columns.
    pub names: Names,
    /// The sampling period.
    pub dt: Option<f64>,
    /// The number of rows on which the models were chosen and fitted.
    pub training_rows: usize,
    /// The number of rows on which they were scored.
    pub held_out_rows: usize,
    /// Whether those rows are all of the data, and not evenly spread stretches of it.
    pub is_whole: bool,
    /// The measured rows from which every run starts.
    pub warmup: usize,
    /// The most steps ahead that were scored.
    pub horizon: usize,
    /// The models, and last the baseline that holds the last value.
    pub contenders: Vec<Contender>,
    /// What the user should be told.
    pub notices: Vec<Notice>,
    /// The start of the longest held-out episode.
    #[serde(skip)]
    shown: Episode,
}

/// One model of a [`Comparison`]. An error is `None` if the model diverged.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Contender {
    /// Its name in tables and figures.
    pub name: String,
    /// The request that fits it; `None` for the baseline.
    pub request: Option<FitRequest>,
    /// The number of its features; of a state-space model, its hidden states and units.
    pub features: usize,
    /// The seconds that its fit took, without the search.
    pub fit_seconds: Option<f64>,
    /// The RMSE of each state, 1, 2, … steps ahead.
    pub rmse_by_horizon: Option<Vec<Vec<f64>>>,
    /// The RMSE of each state in free runs.
    pub free_run_rmse: Option<Vec<f64>>,
    /// Its free run over the episode that is shown.
    #[serde(skip)]
    shown_run: Option<Series>,
}

/// A model that has yet to be scored.
struct Entrant {
    name: &'static str,
    model: Model,
    request: Option<FitRequest>,
    fit_seconds: Option<f64>,
}

/// Chooses and fits each kind of model on the first rows of `data`, and scores them on the rest.
///
/// ```
/// use liftline_workflow::{CompareRequest, Monitor, SimulateRequest, System, compare, simulate};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.episodes = 12;
/// let mut request = CompareRequest::default();
/// request.budget = 0.05;
///
/// let comparison = compare(&simulate(&log)?.into_data()?, &request, &Monitor::default())?;
/// assert_eq!(comparison.contenders[0].name, "Markov chain");
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
///
/// # Errors
/// A kind that cannot be fitted is only a [`Notice`]; [`Error::NoContender`] if none can.
pub fn compare(
    data: &Data,
    request: &CompareRequest,
    monitor: &Monitor,
) -> Result<Comparison, Error> {
    check::positive("the budget", request.budget)?;
    check::at_least_one("the horizon", request.horizon)?;
    let mut job = Job::new(monitor);
    let loaded = data.load(Capacity::Sketch, Reading::default(), &mut job)?;
    let (training, held_out) = validation::hold_out(&loaded.episodes, request.holdout)?;
    let entrants = entrants(data, request, &training, &mut job)?;

    // One warm-up for all, so that they are scored on the same rows.
    let rows_needed = |entrant: &Entrant| entrant.model.warmup();
    let warmup = entrants.iter().map(rows_needed).max().unwrap_or(1);
    let longest = (held_out.iter().rev())
        .max_by_key(|episode| episode.len())
        .filter(|episode| episode.len() > warmup)
        .ok_or(Error::ShortHoldout { warmup })?;
    let horizon = request.horizon.min(longest.len() - warmup);
    let shown = longest.slice(0..PLOTTED_ROWS);

    let score = |entrant: Entrant| {
        let model = &entrant.model;
        let by_horizon = validation::score_by_horizon(model, &held_out, warmup, horizon).ok();
        let free_run = validation::score(model, &held_out, warmup, None).ok();
        let shown_run = model.predict(&shown, warmup, None).ok();
        Contender {
            name: entrant.name.to_owned(),
            request: entrant.request,
            features: match model.state_space() {
                Some(system) => system.order() + system.unit_count(),
                None => model.structure().feature_dim(),
            },
            fit_seconds: entrant.fit_seconds,
            rmse_by_horizon: by_horizon.map(|scores| scores.iter().map(Score::rmse).collect()),
            free_run_rmse: free_run.map(|score| score.rmse()),
            shown_run: shown_run.map(|prediction| prediction.states),
        }
    };
    let contenders: Vec<Contender> = entrants.into_iter().map(score).collect();
    tell_of_weak_contenders(&contenders, horizon, &mut job);

    let rows = |episodes: &[Episode]| episodes.iter().map(Episode::len).sum();
    Ok(Comparison {
        names: Names {
            states: loaded.summary.state_names,
            inputs: loaded.summary.input_names,
        },
        dt: loaded.summary.dt,
        training_rows: rows(&training),
        held_out_rows: rows(&held_out),
        is_whole: loaded.is_whole,
        warmup,
        horizon,
        contenders,
        notices: job.notices,
        shown,
    })
}

/// Tells of each model that holding the last value beats, one step ahead or at the `horizon`.
fn tell_of_weak_contenders(contenders: &[Contender], horizon: usize, job: &mut Job) {
    let Some((holding, models)) = contenders.split_last() else {
        return;
    };

    for model in models {
        for (steps, allowance) in [(1, ONE_STEP_ALLOWANCE), (horizon, 1.0)] {
            let (Some(own), Some(held)) = (model.ahead(steps), holding.ahead(steps)) else {
                continue;
            };
            let ratios = own.iter().zip(held).map(|(own, held)| own / held);
            let ratio = ratios.filter(|ratio| ratio.is_finite()).fold(0.0, f64::max);
            if ratio > allowance {
                let name = model.name.clone();
                job.tell(Notice::WorseThanHolding { name, steps, ratio });
                break;
            }
        }
    }
}

/// The best model of each kind that can be fitted, and then the baseline.
fn entrants(
    data: &Data,
    request: &CompareRequest,
    training: &[Episode],
    job: &mut Job,
) -> Result<Vec<Entrant>, Error> {
    let mut families = vec![("Markov chain", Family::Markov)];
    if data.input_dim() == 0 {
        families.push(("Koopman", Family::Linear));
    } else {
        families.push(("Koopman, linear", Family::Linear));
        families.push(("Koopman, bilinear", Family::Bilinear));
    }
    // Given features or delays say nothing about a hidden state, and transitions show none.
    if request.features.is_none() && request.delays.is_none() && !data.is_independent() {
        families.push(("State space", Family::StateSpace));
    }

    let mut entrants = Vec::new();
    for (name, family) in families {
        match best_of(name, request.search(family), training, &job.monitor) {
            Ok(entrant) => entrants.push(entrant),
            Err(calibration::Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => job.tell(Notice::ContenderFailed {
                family,
                name: name.to_owned(),
                cause: error.to_string(),
            }),
        }
    }
    if entrants.is_empty() {
        return Err(Error::NoContender);
    }

    entrants.push(Entrant {
        name: "Hold last value",
        model: validation::hold_last_value(data.state_dim(), data.input_dim())?,
        request: None,
        fit_seconds: None,
    });
    Ok(entrants)
}

fn best_of(
    name: &'static str,
    search: TuneSettings,
    training: &[Episode],
    monitor: &Monitor,
) -> Result<Entrant, calibration::Error> {
    let design = monitor.search(training, search)?.winner.design;

    let start = Instant::now();
    let model = design
        .fit_cancellable(training, monitor.cancellation())?
        .model;
    Ok(Entrant {
        name,
        model,
        request: Some(FitRequest::default().settled_as(&design)),
        fit_seconds: Some(start.elapsed().as_secs_f64()),
    })
}
