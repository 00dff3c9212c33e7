//! What a user should be told beside a result.

mod wording;

use std::fmt;
use std::ops::Range;

use liftline_calibration::Family;
use liftline_dynamics::Status;
use serde::Serialize;

use crate::spelling::{Fields, respelled};
use crate::{Fault, Spelling, serialize};

/// How much a [`Notice`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// Something was chosen or assumed, and is probably right.
    Note,
    /// The result may be wrong or unsafe.
    Warning,
}

/// A guess, a doubt or a solver that fell short, with its cause and its remedy.
///
/// `Display` names settings as the fields of a request; [`Notice::spelled`] takes other words.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "notice", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Notice {
    /// The reader set rows aside, or assumed something about a file.
    Reading {
        /// What it was.
        #[serde(serialize_with = "serialize::text")]
        note: liftline_data::Note,
    },
    /// The index of a frame shows that its rows may not follow each other.
    BrokenIndex {
        /// The name of the frame, or of its file.
        file: String,
    },
    /// A column was taken to label the episodes.
    EpisodeColumn {
        /// Its name.
        name: String,
    },
    /// A column was taken for the time.
    TimeColumn {
        /// Its name.
        name: String,
    },
    /// A column with the name of a time cannot be used as one.
    UnusedTimeColumn {
        /// Its name.
        name: String,
        /// Why not.
        cause: String,
    },
    /// Some variables of a file give no columns.
    PassedOver {
        /// Their names, each with what it is.
        variables: String,
    },
    /// Faulty readings of a state were set aside.
    SensorFault {
        /// The name of the state.
        name: String,
        /// What is wrong with them.
        fault: Fault,
        /// Their number.
        readings: usize,
        /// The first few stretches of them, as 0-based data rows of their files.
        rows: Vec<Range<usize>>,
    },
    /// Missing readings cut the run of a model without a filter.
    Restarts {
        /// How often it started again from the readings.
        restarts: usize,
        /// The rows before its first start in each episode.
        rows_left_out: usize,
    },
    /// A state has no reading to score its prediction by.
    Unscored {
        /// Its name.
        name: String,
    },
    /// The file has unused columns that look like next states.
    UnusedNextColumns,

    /// With this loss a chain's features are not searched.
    ChainNotSearched,
    /// There is too little data to choose features, so they are the plainest.
    FeaturesNotChosen,
    /// There is too little data to choose a state-space model, so it is the plainest.
    ShapeNotChosen {
        /// Its order.
        order: usize,
    },
    /// The log is too long to fit this model to all of it.
    FittedOnPart,
    /// The log is too long to refine on all of it.
    RefinedOnPart,
    /// The solver of the fit did not converge.
    FitUnconverged {
        /// How it ended.
        #[serde(serialize_with = "serialize::text")]
        status: Status,
        /// How far the loss may be above the optimum.
        gap: Option<f64>,
    },
    /// The Gram matrix has lost directions of the regressors.
    GramTooPoor,
    /// Refinement did not converge.
    RefinementUnconverged {
        /// How it ended.
        #[serde(serialize_with = "serialize::text")]
        status: Status,
    },
    /// The data never excites some regressors.
    UnexcitedRegressors {
        /// How many.
        count: usize,
        /// Out of how many.
        regressors: usize,
        /// Whether the model is a Markov chain.
        chain: bool,
    },
    /// There are fewer transitions than regressors.
    Underdetermined {
        /// The number of transitions.
        samples: u64,
        /// The number of regressors.
        regressors: usize,
    },
    /// An input never changes.
    ConstantInput {
        /// Its name.
        name: String,
    },
    /// An angle does not look like radians that can be followed from row to row.
    DoubtfulAngle {
        /// Its name.
        name: String,
    },
    /// A few rows of a state lie far from all others.
    Outliers {
        /// Its name.
        name: String,
    },
    /// Earlier rows predict the log better than its current states do.
    DelaysWouldHelp,
    /// The model has feedthrough, and the log was taken under feedback.
    FeedthroughUnderFeedback,
    /// An input is a function of the states, so the plant cannot be told from its controller.
    InputFromFeedback {
        /// Its name.
        name: String,
    },
    /// The log leaves the steady gains of some inputs open.
    UndeterminedGains {
        /// Their names.
        names: Vec<String>,
    },
    /// A log under feedback holds an oscillation, which its inputs may have been too smooth to show
    /// as a resonance of the plant.
    PossibleResonance {
        /// Its period, in rows.
        period: f64,
    },
    /// Inputs move together, so their effects cannot be told apart.
    InputsMoveTogether {
        /// Their names.
        names: Vec<String>,
    },
    /// The model's errors still correlate with earlier inputs.
    ErrorsFollowInputs {
        /// The states whose errors do.
        names: Vec<String>,
    },
    /// Noise on the sensors biases this one-step fit.
    BiasedByNoise {
        /// The noisy states.
        names: Vec<String>,
    },
    /// The winner sits at an edge of the search.
    AtLimit {
        /// The field of the request that goes further.
        setting: &'static str,
        /// The winner's value.
        value: usize,
    },
    /// The winner predicts held-out rows no better than their mean, or than holding the last value.
    NoBetterThanGuessing {
        /// Its error, in standard deviations. That of the mean is 1.
        error: f64,
        /// The error of holding the last value.
        holding_error: f64,
    },
    /// The winner runs away under amplified or held inputs.
    RunsAway,
    /// A step of MPC on the model is estimated to take longer than the sampling period.
    SlowControl {
        /// The estimate.
        seconds: f64,
        /// The period.
        period: f64,
    },
    /// The log is of a loop that disturbances drive, so models were scored one step ahead.
    DisturbedLoop,
    /// The input repeats so soon that validation could not hold any of it out.
    InputRepeats,
    /// One of the compared models is worse than holding the last value.
    WorseThanHolding {
        /// Its name in the comparison.
        name: String,
        /// The steps ahead at which it is.
        steps: usize,
        /// Its error as a multiple of that of holding, on the state where this is largest.
        ratio: f64,
    },
    /// One of the compared kinds could not be fitted.
    ContenderFailed {
        /// The kind.
        #[serde(serialize_with = "serialize::text")]
        family: Family,
        /// Its name in the comparison.
        name: String,
        /// Why.
        cause: String,
    },

    /// The data has another sampling period than the model.
    DifferentPeriod {
        /// The model's period.
        model: f64,
        /// The data's.
        data: f64,
    },
    /// The warm-up is too short to determine a state-space model's first state.
    ShortWarmup {
        /// The rows that would do.
        needed: usize,
    },
    /// Episodes end within the warm-up.
    UnscoredEpisodes {
        /// How many.
        count: usize,
    },
    /// The prediction was held back by the model's saturation.
    Saturated {
        /// The first episode in which it was.
        episode: usize,
        /// The first step.
        step: usize,
    },
    /// Rows lie well outside the range of the model's data.
    RowsOutsideRange {
        /// How many.
        count: usize,
    },
    /// Eigenvalues could not be computed.
    NoSpectrum {
        /// Why.
        cause: String,
    },

    /// The target is outside the range of the model's data.
    TargetOutsideRange {
        /// The target.
        target: Vec<f64>,
    },
    /// No admissible input holds the model at the target.
    TargetNotHeld {
        /// The nearest state at which it rests.
        rest: Vec<f64>,
    },
    /// Inputs without bounds were given those of the model's data.
    InputsKeptToData,
    /// The policy's grid is coarse.
    CoarsePolicy,
    /// The policy's solver did not converge.
    PolicyUnconverged {
        /// How it ended.
        #[serde(serialize_with = "serialize::text")]
        status: Status,
    },
    /// The state has left the range of the model's data, for the first time in this run.
    StateOutsideRange {
        /// The step, counted from 1.
        step: usize,
        /// The state.
        state: Vec<f64>,
    },
    /// The input has left the range of the model's data, for the first time in this run.
    InputOutsideRange {
        /// The step, counted from 1.
        step: usize,
        /// The input.
        input: Vec<f64>,
        /// Whether it left on a side that has no bound.
        unbounded: bool,
    },
    /// The state has left its bounds. This is told the 1st, 10th, 100th … time.
    StateOutsideBounds {
        /// The step, counted from 1.
        step: usize,
        /// The state.
        state: Vec<f64>,
        /// How often it has left them in this run.
        times: usize,
    },
    /// Solves have begun to end without converging. This is told the 1st, 10th, 100th … time.
    SolveUnconverged {
        /// The step, counted from 1.
        step: usize,
        /// How the solve ended.
        #[serde(serialize_with = "serialize::text")]
        status: Status,
        /// The error of the model that ended it, if there was one.
        cause: Option<String>,
    },
    /// Several solves of a run did not converge.
    UnconvergedSolves {
        /// How many.
        count: usize,
        /// Out of how many steps.
        steps: usize,
    },
    /// The horizon ends before the slowest input can act, so MPC leaves that input at its target.
    HorizonWithinDeadTime {
        /// The horizon.
        horizon: usize,
        /// The longest dead time, in rows.
        dead_time: usize,
    },
    /// The weights make every input too costly to answer an error.
    WeakFeedback {
        /// About the share of an error that feedback removes.
        share: f64,
    },
    /// A drift was given, but the model allows no filter to estimate a load.
    DriftUnused,
    /// A step was taken before the measured inputs were given.
    MeasuredNotGiven,
    /// A saved policy keeps no estimate of a load, which it may have been made with.
    PolicyWithoutLoad,
    /// A checkpoint or a row of the log could not be written. This is told the 1st, 10th, 100th …
    /// time that it begins.
    NotRecorded {
        /// The step, counted from 1.
        step: usize,
        /// The file.
        path: String,
        /// Why not.
        cause: String,
    },
    /// In a rehearsal, the loop ran away or kept swinging.
    UnstableLoop,
    /// The model of a rehearsal does not know its noise, so the run has none.
    RehearsedWithoutNoise,
}

impl Notice {
    /// How much it matters.
    pub fn severity(&self) -> Severity {
        match self {
            Self::EpisodeColumn { .. }
            | Self::TimeColumn { .. }
            | Self::PassedOver { .. }
            | Self::ChainNotSearched
            | Self::FeaturesNotChosen
            | Self::ShapeNotChosen { .. }
            | Self::FittedOnPart
            | Self::DisturbedLoop
            | Self::SlowControl { .. }
            | Self::RefinedOnPart
            | Self::RefinementUnconverged { .. }
            | Self::DelaysWouldHelp
            | Self::RehearsedWithoutNoise
            | Self::InputsKeptToData => Severity::Note,
            _ => Severity::Warning,
        }
    }

    /// The cause and any remedy as one line, with settings in the words of a front end.
    pub fn spelled(&self, words: &dyn Spelling) -> String {
        let cause = match self {
            Self::Reading { .. } | Self::UnusedTimeColumn { .. } => respelled(&self.cause(), words),
            _ => self.cause(),
        };
        match self.remedy(words) {
            Some(remedy) => format!("{cause}; {remedy}"),
            None => cause,
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(&Fields))
    }
}
