//! A model's run over logged inputs, scored against the measurements.

mod figure;
mod starts;

use liftline_data::{Note, TimeAxis};
use liftline_dynamics::{Episode, Series, check};
use liftline_models::{Model, Prediction, Score};
use serde::Serialize;

use crate::data::{Reading, Record};
use crate::monitor::Job;
use crate::{Data, Error, Monitor, Notice, Table, angles};

/// Periods that differ by more than this share are not the same.
const PERIOD_TOLERANCE: f64 = 0.02;
/// A row is well outside the model's range if it is past it by this share of its width.
const RANGE_MARGIN: f64 = 0.1;

/// The settings of [`predict`], which are the flags of `liftline predict`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PredictRequest {
    /// The rows at the start of each episode that are measured and not scored. The default is the
    /// fewest that the model needs.
    pub warmup: Option<usize>,
    /// Predicts each row from the measurements this many rows before it, instead of running free.
    pub horizon: Option<usize>,
    /// Whether to encode the state anew at every step, if not as the model says.
    pub relift: Option<bool>,
}

/// The scores of a prediction, pooled over its episodes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PredictReport {
    /// The root mean square error of each state. It is empty if no row was scored, and NaN, with a
    /// notice, for a state without a reading in those rows.
    pub rmse: Vec<f64>,
    /// The names of the states.
    pub states: Vec<String>,
    /// The number of rows scored.
    pub rows: usize,
    /// The number of rows that were predicted and have no reading: the forecast.
    pub forecast_rows: usize,
    /// The number of episodes.
    pub episodes: usize,
    /// The rows of each episode that were measured.
    pub warmup: usize,
    /// The steps ahead; `None` for a free run.
    pub horizon: Option<usize>,
    /// Whether the model re-lifted.
    pub relift: bool,
    /// Whether the model's saturation held the prediction back.
    pub saturated: bool,
    /// What the user should be told.
    pub notices: Vec<Notice>,
}

/// The predicted states beside the measured ones.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predicted {
    /// The scores.
    pub report: PredictReport,
    runs: Vec<Run>,
    inputs: Vec<String>,
    time_axis: Option<TimeAxis>,
    dt: Option<f64>,
}

/// One episode and its prediction.
#[derive(Clone, Debug)]
struct Run {
    record: Record,
    prediction: Prediction,
}

/// Simulates `model` over the inputs of `data`, and scores it against the states. Rows whose states
/// are empty are forecast.
///
/// ```
/// use liftline_workflow::{FitRequest, Monitor, PredictRequest, SimulateRequest, System};
/// use liftline_workflow::{fit, predict, simulate};
///
/// let mut log = SimulateRequest::new(System::Duffing);
/// log.transitions = Some(500);
/// let monitor = Monitor::default();
/// let model = fit(&simulate(&log)?.into_data()?, &FitRequest::default(), &monitor)?.model;
///
/// log.noise.seed = 1;
/// let test = simulate(&log)?.into_data()?;
/// let predicted = predict(&model, &test, &PredictRequest::default(), &monitor)?;
/// assert!(predicted.report.rmse.iter().all(|&error| error < 0.01));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
///
/// # Errors
/// [`Error::InEpisode`] names the episode and the step at which a run diverged.
pub fn predict(
    model: &Model,
    data: &Data,
    request: &PredictRequest,
    monitor: &Monitor,
) -> Result<Predicted, Error> {
    if let Some(steps) = request.horizon {
        check::at_least_one("the horizon", steps)?;
    }

    let relift = request.relift.unwrap_or(model.relift());
    let model = model.clone().with_relift(relift);
    let needed = model.warmup();
    let warmup = request.warmup.unwrap_or(needed).max(1);
    if warmup < needed && model.state_space().is_none() {
        return Err(Error::ShortWarmup { needed });
    }

    let mut job = Job::new(monitor);
    if warmup < needed {
        job.tell(Notice::ShortWarmup { needed });
    }
    let reading = Reading {
        keep_faults: true,
        may_forecast: true,
        ..Reading::keeping_gaps(true)
    };
    let (mut records, summary) = data.records(reading, &mut job)?;
    if records.iter().any(|record| lacks_readings(&record.episode)) {
        let is_it = |note: &&Note| matches!(note, Note::MissingReadings(_));
        for note in summary.notes.iter().filter(is_it).cloned() {
            job.tell(Notice::Reading { note });
        }
    }
    if model.state_space().is_none() {
        let notice;
        (records, notice) = starts::split(records, warmup);
        if let Some(notice) = notice {
            job.tell(notice);
        }
    }
    if let (Some(own), Some(theirs)) = (model.metadata().dt, summary.dt)
        && (own - theirs).abs() > PERIOD_TOLERANCE * own
    {
        job.tell(Notice::DifferentPeriod {
            model: own,
            data: theirs,
        });
    }

    let mut runs = Vec::with_capacity(records.len());
    let mut score = Score::default();
    for (episode, record) in records.into_iter().enumerate() {
        monitor.cancellation().check()?;
        let prediction = model
            .predict(&record.episode, warmup, request.horizon)
            .map_err(|cause| Error::InEpisode {
                episode,
                first_row: record.first_row,
                cause,
            })?;
        score.merge(&prediction.score)?;
        runs.push(Run { record, prediction });
    }
    let predicted_rows = |run: &Run| run.record.episode.len().saturating_sub(warmup);
    let forecast_rows = runs.iter().map(predicted_rows).sum::<usize>() - score.rows();
    if score.rows() + forecast_rows == 0 {
        return Err(Error::NothingToScore { warmup });
    }

    let mut rmse = score.rmse();
    for (state, _) in score
        .readings()
        .iter()
        .enumerate()
        .filter(|(_, count)| **count == 0)
    {
        let name = summary.state_names[state].clone();
        job.tell(Notice::Unscored { name });
        rmse[state] = f64::NAN;
    }
    tell_of_trouble(&model, &runs, warmup, &mut job);

    let report = PredictReport {
        rmse,
        forecast_rows,
        states: summary.state_names,
        rows: score.rows(),
        episodes: runs.len(),
        warmup,
        horizon: request.horizon,
        relift: model.relift(),
        saturated: (runs.iter()).any(|run| run.prediction.first_saturated.is_some()),
        notices: job.notices,
    };
    Ok(Predicted {
        report,
        runs,
        inputs: summary.input_names,
        time_axis: summary.time_axis,
        dt: summary.dt.or(model.metadata().dt),
    })
}

/// Whether a reading is missing before the forecast, which is the rows without any that end it.
fn lacks_readings(episode: &Episode) -> bool {
    let has_reading = |&row: &usize| episode.readings(row).any(|reading| reading.is_some());
    let last = (0..episode.len()).rfind(has_reading);
    last.is_some_and(|last| (0..=last).any(|row| !episode.is_complete(row)))
}

fn tell_of_trouble(model: &Model, runs: &[Run], warmup: usize, job: &mut Job) {
    let episodes = || runs.iter().map(|run| &run.record.episode);

    let count = episodes().filter(|episode| episode.len() <= warmup).count();
    if count > 0 {
        job.tell(Notice::UnscoredEpisodes { count });
    }

    for (episode, run) in runs.iter().enumerate() {
        if let Some(step) = run.prediction.first_saturated {
            job.tell(Notice::Saturated { episode, step });
            break;
        }
    }

    if let Some(range) = angles::state_range(model, RANGE_MARGIN) {
        let rows_outside = |episode: &Episode| {
            let is_outside = |&row: &usize| {
                let mut readings = episode.readings(row).zip(range.ranges());
                readings.any(|(own, (low, high))| own.is_some_and(|own| own < low || own > high))
            };
            (0..episode.len()).filter(is_outside).count()
        };
        let count = episodes().map(rows_outside).sum();
        if count > 0 {
            job.tell(Notice::RowsOutsideRange { count });
        }
    }
}

impl Predicted {
    /// The states of each episode: measured during the warm-up, and predicted after it.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &Series> {
        self.runs.iter().map(|run| &run.prediction.states)
    }

    /// One row for each row that was run: `episode`, `row`, `scored`, `t` if there is a time
    /// column, each predicted state under its own name, then each as `NAME_measured`. A missing
    /// reading is NaN.
    pub fn table(&self) -> Table<'_> {
        let names = &self.report.states;
        let is_timed = self.runs.iter().all(|run| run.record.times.is_some());

        let mut header = ["episode", "row", "scored"].map(String::from).to_vec();
        if is_timed {
            header.push("t".to_owned());
        }
        header.extend(names.iter().cloned());
        header.extend(names.iter().map(|name| format!("{name}_measured")));

        let row = move |episode: usize, run: &Run, k: usize| {
            let has_reading = run
                .record
                .episode
                .readings(k)
                .any(|reading| reading.is_some());
            let is_scored = k >= self.report.warmup && has_reading;
            let row_number = run.record.first_row + k;
            let mut row = vec![episode as f64, row_number as f64, f64::from(is_scored)];
            if is_timed && let Some(times) = &run.record.times {
                row.push(times[k]);
            }
            row.extend(&run.prediction.states[k]);
            let readings = run.record.episode.readings(k);
            row.extend(readings.map(|reading| reading.unwrap_or(f64::NAN)));
            row
        };
        let rows = self
            .runs
            .iter()
            .enumerate()
            .flat_map(move |(episode, run)| {
                (0..run.record.episode.len()).map(move |k| row(episode, run, k))
            });
        Table::new(header, rows)
    }
}
