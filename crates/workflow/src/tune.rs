//! The search over kinds, delays, features and refinement, and the fit of its winner.

use liftline_calibration::{Family, Ranked, TuneSettings};
use liftline_dynamics::Episode;
use liftline_models::Model;
use serde::Serialize;

use crate::data::{Capacity, Reading};
use crate::fit::{Placement, doubts};
use crate::monitor::Job;
use crate::{Choice, Data, Error, FitReport, FitRequest, Monitor, angles, serialize};

/// The settings of [`tune`], which are the flags of `liftline tune`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TuneRequest {
    /// Searches this kind of model only.
    #[serde(serialize_with = "serialize::optional_text")]
    pub model: Option<Family>,
    /// Searches only state-space models with this many tanh units. With 0 they are linear.
    pub units: Option<usize>,
    /// The work to spend, in estimated seconds on two cores. The default is 50.
    pub budget: f64,
    /// The most delays to try. The default is 16.
    pub max_delays: usize,
    /// Scores runs of this many steps. By default they are free, or 50 steps long if the plant
    /// allows no free run.
    pub horizon: Option<usize>,
    /// Keeps to models in which no input acts on the states of its own row.
    pub no_feedthrough: bool,
    /// Keeps to models that can start from this many measured rows.
    pub warmup: Option<usize>,
    /// The names of the states that come round after 2π.
    pub angles: Vec<String>,
    /// The sampling period, if the data has no time column.
    pub dt: Option<f64>,
    /// The seed of k-means and of random features.
    pub seed: u64,
}

impl Default for TuneRequest {
    fn default() -> Self {
        Self {
            model: None,
            units: None,
            budget: 50.0,
            max_delays: 16,
            horizon: None,
            no_feedthrough: false,
            warmup: None,
            angles: Vec::new(),
            dt: None,
            seed: 0,
        }
    }
}

impl TuneRequest {
    fn settings(&self) -> TuneSettings {
        let mut settings = TuneSettings::default()
            .with_budget(self.budget)
            .with_max_delays(self.max_delays)
            .with_seed(self.seed);

        if let Some(family) = self.model {
            settings = settings.with_family(family);
        }
        if let Some(units) = self.units {
            settings = settings.with_units(units);
        }
        if let Some(steps) = self.horizon {
            settings = settings.with_horizon(steps);
        }
        if self.no_feedthrough {
            settings = settings.without_feedthrough();
        }
        if let Some(rows) = self.warmup {
            settings = settings.with_warmup(rows);
        }
        settings
    }
}

/// The winner of a search, fitted on all of the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The model, with the names and the period of its data.
    pub model: Model,
    /// The account of its fit, with the notices of the whole job.
    pub report: FitReport,
    /// The account of the search.
    pub ranking: Ranking,
}

/// Every model that a search scored.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// The models, the winner first. A larger one ranks higher only if it is clearly better.
    pub choices: Vec<Choice>,
    /// The steps over which they were scored; `None` for free runs.
    pub horizon: Option<usize>,
    /// The number of models that diverged, fell far behind or could not be fitted.
    pub dropped: usize,
    /// Whether the winner is the likeliest state-space model, which no other beat beyond chance. It
    /// may then have a larger error than the next.
    pub is_likeliest: bool,
}

/// Searches for the model that best predicts held-out parts of `data`, and fits it to all of it.
///
/// ```
/// use liftline_workflow::{Monitor, SimulateRequest, System, TuneRequest, fit, simulate, tune};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.episodes = 10;
/// let data = simulate(&log)?.into_data()?;
/// let mut request = TuneRequest::default();
/// request.budget = 0.1;
///
/// let tuned = tune(&data, &request, &Monitor::default())?;
/// let again = fit(&data, &tuned.ranking.choices[0].request, &Monitor::default())?;
/// assert_eq!(again.model, tuned.model);
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
pub fn tune(data: &Data, request: &TuneRequest, monitor: &Monitor) -> Result<Tuned, Error> {
    let mut job = Job::new(monitor);
    let may_filter = request
        .model
        .is_none_or(|family| family == Family::StateSpace);
    if request.units.is_some() && !may_filter {
        return Err(Error::NeedsStateSpace);
    }
    let mut sketch = data.load(
        Capacity::SketchForFit,
        Reading::keeping_gaps(may_filter),
        &mut job,
    )?;
    let angles = angles::settle(&request.angles, data, &mut sketch, &mut job)?;
    let mut settings = request.settings().with_angles(angles);
    if let Some(period) = request.dt.or(sketch.summary.dt) {
        settings = settings.with_period(period);
    }
    let tuning = monitor.search(&sketch.episodes, settings)?;

    doubts::of_the_search(&tuning, &mut job);

    let common = FitRequest {
        angles: request.angles.clone(),
        dt: request.dt,
        ..FitRequest::default()
    };
    let choice = |ranked: &Ranked| Choice {
        request: common.settled_as(&ranked.design),
        error: ranked.error,
        weights: ranked.parameters,
    };
    let ranking = Ranking {
        choices: tuning.ranking.iter().map(choice).collect(),
        horizon: tuning.horizon,
        dropped: tuning.dropped,
        is_likeliest: tuning.is_likeliest,
    };

    // A model on delays is fitted to the complete rows alone, just as `fit` would read them.
    let winner_filters = tuning.winner.design.family == Family::StateSpace;
    if !winner_filters && sketch.episodes.iter().any(Episode::has_gaps) {
        let mut again = job.without_notices();
        sketch = data.load(Capacity::SketchForFit, Reading::default(), &mut again)?;
        angles::settle(&request.angles, data, &mut sketch, &mut again)?;
        for notice in again.notices {
            if !job.notices.contains(&notice) {
                job.tell(notice);
            }
        }
    }

    let winner = common.settled_as(&tuning.winner.design);
    let fitted = Placement::new(data, winner, tuning.into(), sketch, job)?.fit_to(data)?;
    Ok(Tuned {
        model: fitted.model,
        report: fitted.report,
        ranking,
    })
}
