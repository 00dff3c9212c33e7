//! From data to a model, in three stages that every fit shares.
//!
//! 1. **Place:** read a sketch of the data, choose what is open, and scale and centre the features.
//! 2. **Accumulate:** add every transition to the moments, here or on other machines.
//! 3. **Solve:** find the weights from the moments, then refine and annotate the model.

pub(crate) mod doubts;
mod request;
mod search;
mod weighting;

use liftline_calibration::{self as calibration, Design, Family, Fit, Moments};
use liftline_data::Selection;
use liftline_dynamics::{Bounds, Episode, Series};
use liftline_models::{Embedder, Model, Structure};
use serde::Serialize;

pub use self::request::FitRequest;
pub(crate) use self::search::Settled;
use self::weighting::Weighted;
use crate::data::{Capacity, Loaded, Reading};
use crate::monitor::Job;
use crate::{Data, Error, Monitor, Notice, angles};

/// A model, and how it came about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The model, with the names and the period of its data.
    pub model: Model,
    /// The account of the fit. Its loss, rank and condition are in the model's metadata.
    pub report: FitReport,
}

/// The account of a fit.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FitReport {
    /// The number of rows that were read.
    pub rows_used: usize,
    /// The number of rows left out because they lack a value.
    pub rows_set_aside: usize,
    /// What a search chose, if there was one.
    pub chosen: Option<Choice>,
    /// The estimated seconds of one step of the default MPC on the model, if it has inputs.
    pub control_step_seconds: Option<f64>,
    /// What the user should be told.
    pub notices: Vec<Notice>,
}

/// A model that a search scored.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Choice {
    /// The request that fits it with no search.
    pub request: FitRequest,
    /// Its RMSE on held-out training rows, in standard deviations of the states.
    pub error: f64,
    /// The number of weights that its predictions depend on.
    pub weights: usize,
}

/// Fits a model to `data`, and chooses by cross-validation what the request leaves open.
///
/// A log of any length streams, unless the loss or the weighting needs every row.
///
/// ```
/// use liftline_workflow::{FitRequest, Monitor, SimulateRequest, System, fit, simulate};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.transitions = Some(500);
/// let data = simulate(&log)?.into_data()?;
///
/// let fitted = fit(&data, &FitRequest::default(), &Monitor::default())?;
/// assert!(fitted.report.chosen.is_some_and(|choice| choice.error < 0.01));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
///
/// # Errors
/// [`Error::TooLargeToHold`] if every row is needed and they take more than 2 GiB.
pub fn fit(data: &Data, request: &FitRequest, monitor: &Monitor) -> Result<Fitted, Error> {
    place_with(Capacity::SketchForFit, data, request, monitor)?.fit_to(data)
}

/// The first stage of [`fit`]: settles the design and places its features on a sketch of `data`.
pub fn place(data: &Data, request: &FitRequest, monitor: &Monitor) -> Result<Placement, Error> {
    place_with(Capacity::Sketch, data, request, monitor)
}

/// `sketch` is what to keep of the data, unless the request needs all of it.
fn place_with(
    sketch: Capacity,
    data: &Data,
    request: &FitRequest,
    monitor: &Monitor,
) -> Result<Placement, Error> {
    let mut job = Job::new(monitor);
    let mut design = request.design(data)?;

    let capacity = if request.is_weighted() || request.has_per_sample_loss() {
        Capacity::Whole
    } else {
        sketch
    };
    let reading = Reading {
        extra_input: request.weights.as_deref(),
        ..Reading::keeping_gaps(request.model == Family::StateSpace)
    };
    let mut loaded = data.load(capacity, reading, &mut job)?;
    let is_single_row = |episode: &Episode| episode.len() < 2;
    if loaded.summary.rows_set_aside > 0 && loaded.episodes.iter().all(is_single_row) {
        return Err(Error::SparseReadings);
    }
    design.angles = angles::settle(&request.angles, data, &mut loaded, &mut job)?;

    let mut weighted = None;
    if request.is_weighted() {
        let has_column = request.weights.is_some();
        if has_column {
            loaded.summary.input_names.pop();
        }
        let mut log = Weighted::new(&loaded.episodes, has_column, request.forget, design.delays)?;
        loaded.episodes = std::mem::take(&mut log.prominent);
        weighted = Some(log);
    }

    let settled = search::settle(request, design, &loaded.episodes, &mut job)?;
    let mut placement = Placement::new(data, request.clone(), settled, loaded, job)?;
    placement.weighted = weighted;
    Ok(placement)
}

/// The second stage of [`fit`]: adds every transition of `data` to `moments`.
///
/// Moments serialise and merge, so each part of a log can be accumulated where it is stored.
pub fn accumulate(data: &Data, moments: &mut Moments, monitor: &Monitor) -> Result<(), Error> {
    data.add_to(moments, None, monitor)
}

/// A design with its features placed, which lacks only its weights. [`place`] makes one.
///
/// ```
/// use liftline_workflow::{FitRequest, Monitor, SimulateRequest, System};
/// use liftline_workflow::{accumulate, place, simulate};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.transitions = Some(500);
/// let first = simulate(&log)?.into_data()?;
/// log.noise.seed = 1;
/// let second = simulate(&log)?.into_data()?;
///
/// let monitor = Monitor::default();
/// let fitted = place(&first, &FitRequest::default(), &monitor)?.solve(|total| {
///     let mut elsewhere = total.clone();
///     accumulate(&first, total, &monitor)?;
///     accumulate(&second, &mut elsewhere, &monitor)?;
///     Ok(total.merge(&elsewhere)?)
/// })?;
/// assert_eq!(fitted.model.metadata().fit.as_ref().map(|fit| fit.samples), Some(1000));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Placement {
    request: FitRequest,
    design: Design,
    chosen: Option<Choice>,
    /// `None` for a model that is not fitted from moments of the states.
    structure: Option<Structure>,
    /// The fit, if the search has made it already.
    searched_fit: Option<Fit>,
    /// The rows on which the features were placed.
    sketch: Loaded,
    weighted: Option<Weighted>,
    /// The columns of the files, which the model remembers.
    selection: Selection,
    job: Job,
}

impl Placement {
    pub(crate) fn new(
        data: &Data,
        request: FitRequest,
        settled: Settled,
        sketch: Loaded,
        job: Job,
    ) -> Result<Self, Error> {
        let design = settled.design;
        let chosen = settled.score.map(|score| Choice {
            request: request.settled_as(&design),
            error: score.error,
            weights: score.weights,
        });

        let structure = match design.family {
            Family::StateSpace => None,
            _ if design.integrates() => None,
            _ => Some(design.structure(&sketch.episodes)?),
        };

        Ok(Self {
            structure,
            searched_fit: settled.fit,
            request,
            design,
            chosen,
            sketch,
            weighted: None,
            selection: data.selection().cloned().unwrap_or_default(),
            job,
        })
    }

    /// The encoders, delays and sizes of the model to be; `None` for a state-space model, and
    /// with integrating states.
    pub fn structure(&self) -> Option<&Structure> {
        self.structure.as_ref()
    }

    /// The last stage of [`fit`]. `feed` is given empty moments, and adds all of the data to them.
    ///
    /// If the regressors turn out badly conditioned, `feed` is called a second time, with moments
    /// that are kept as a triangular factor.
    ///
    /// # Errors
    /// [`Error::NeedsEveryRow`] for a state-space model, and with integrating states, weights,
    /// forgetting or a loss other than the squared one and the count.
    pub fn solve(
        self,
        feed: impl FnMut(&mut Moments) -> Result<(), Error>,
    ) -> Result<Fitted, Error> {
        let needs_rows = self.request.is_weighted() || self.request.has_per_sample_loss();
        let Some(structure) = self.structure.as_ref().filter(|_| !needs_rows) else {
            return Err(Error::NeedsEveryRow);
        };
        let one_step = Moments::fit_with(structure, &self.design.settings_for(structure), feed)?;
        self.finish(one_step)
    }

    /// Accumulates and solves, on the data that the features were placed on.
    pub(crate) fn fit_to(self, data: &Data) -> Result<Fitted, Error> {
        let is_at_hand = self.sketch.is_whole && self.weighted.is_none();
        let Some(structure) = self.structure.as_ref().filter(|_| !is_at_hand) else {
            return self.fit_sketch();
        };
        let settings = &self.design.settings_for(structure);
        let episodes = &self.sketch.episodes;

        let one_step = if let Some(log) = &self.weighted {
            let samples = Embedder::embed(structure.delays(), &log.episodes)?;
            let fit = calibration::fit_weighted(structure, &samples, &log.weights, settings)?;
            match self.request.forget {
                Some(_) => with_ranges_of(episodes, fit)?,
                None => fit,
            }
        } else {
            let monitor = &self.job.monitor;
            Moments::fit_with(structure, settings, |moments| {
                data.add_to(moments, Some(&self.sketch), monitor)
            })?
        };
        self.finish(one_step)
    }

    /// Fits the rows of the sketch: all of the data, or as many as a design that needs rows can
    /// get.
    fn fit_sketch(mut self) -> Result<Fitted, Error> {
        if !self.sketch.is_whole {
            self.job.tell(Notice::FittedOnPart);
        }
        let cancellation = self.job.monitor.cancellation();
        let fit = match self.searched_fit.take() {
            Some(fit) => fit,
            None => self
                .design
                .fit_cancellable(&self.sketch.episodes, cancellation)?,
        };
        self.report(fit)
    }

    /// Saturates and refines the one-step fit, as the design asks.
    fn finish(mut self, one_step: Fit) -> Result<Fitted, Error> {
        let episodes = &self.sketch.episodes;
        if self.design.refinement.is_some() && !self.sketch.is_whole {
            self.job.tell(Notice::RefinedOnPart);
        }
        let cancellation = self.job.monitor.cancellation();
        let fit = (self.design).finish_cancellable(one_step, episodes, cancellation)?;
        self.report(fit)
    }

    /// Names the columns of the model, and tells what is doubtful about it.
    fn report(mut self, fit: Fit) -> Result<Fitted, Error> {
        let episodes = &self.sketch.episodes;
        let model = self.named(fit.model)?;

        doubts::of_the_fit(&model, &fit.report, &mut self.job);
        doubts::of_the_data(&model, &mut self.job);
        let has_feedback = doubts::of_the_inputs(&model, episodes, &mut self.job);
        doubts::of_the_errors(&model, &self.design, has_feedback, episodes, &mut self.job);
        if self.took_states_for_whole() && doubts::delays_would_help(&model, episodes) {
            self.job.tell(Notice::DelaysWouldHelp);
        }

        let has_inputs = model.structure().input_dim() > 0;
        let control_step_seconds = has_inputs.then(|| calibration::control_step_seconds(&model));
        if let (Some(seconds), Some(period)) = (control_step_seconds, model.metadata().dt)
            && seconds > period
        {
            self.job.tell(Notice::SlowControl { seconds, period });
        }

        let report = FitReport {
            control_step_seconds,
            rows_used: self.sketch.summary.rows_used,
            rows_set_aside: self.sketch.summary.rows_set_aside,
            chosen: self.chosen,
            notices: self.job.notices,
        };
        Ok(Fitted { model, report })
    }

    /// Whether features were searched for a Koopman model that was given no delays.
    fn took_states_for_whole(&self) -> bool {
        let searched_features = self.request.features.is_none() && self.chosen.is_some();
        let is_koopman = matches!(self.design.family, Family::Linear | Family::Bilinear);
        searched_features && is_koopman && self.design.delays.rows() == 1
    }

    /// `model` with the columns and the period of the data.
    fn named(&self, model: Model) -> Result<Model, Error> {
        let summary = &self.sketch.summary;

        let mut metadata = model.metadata().clone();
        metadata.state_names.clone_from(&summary.state_names);
        metadata.input_names.clone_from(&summary.input_names);
        metadata.next_names.clone_from(&self.selection.next);
        metadata.episode_name.clone_from(&self.selection.episode);
        metadata.time_name.clone_from(&self.selection.time);
        metadata.dt = self.request.dt.or(summary.dt);
        Ok(model.with_metadata(metadata)?)
    }
}

/// `fit` with the ranges of `episodes`, in place of ranges that faint old rows have widened.
fn with_ranges_of(episodes: &[Episode], mut fit: Fit) -> Result<Fit, Error> {
    let structure = fit.model.structure();
    let mut states = Series::new(structure.state_dim());
    let mut inputs = Series::new(structure.input_dim());
    for episode in episodes {
        states.append(episode.states())?;
        inputs.append(episode.inputs())?;
    }

    let mut metadata = fit.model.metadata().clone();
    metadata.state_range = Some(Bounds::enclosing(&states)?);
    metadata.input_range = Some(Bounds::enclosing(&inputs)?);
    fit.model = fit.model.with_metadata(metadata)?;
    Ok(fit)
}
