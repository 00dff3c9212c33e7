//! Whole jobs with their defaults: what the `liftline` command does, as a library.
//!
//! ```no_run
#![doc = include_str!("../examples/log_to_loop.rs")]
//! ```
//!
//! | Job | Request | Result |
//! |---|---|---|
//! | [`fit()`] | [`FitRequest`] | a model, with the features chosen if none are given |
//! | [`tune()`] | [`TuneRequest`] | the model that best predicts held-out rows |
//! | [`predict()`] | [`PredictRequest`] | a model's run over logged inputs, and its score |
//! | [`inspect()`] | | a model's spectrum, stability and coverage |
//! | [`compare()`] | [`CompareRequest`] | the kinds of model side by side |
//! | [`Controller::new`] | [`ControlRequest`] | a supervised controller |
//! | [`simulate()`] | [`SimulateRequest`] | a log of a built-in plant |
//! | [`Trial::run`] | [`TrialRequest`] | a closed loop on a built-in plant |
//! | [`Rehearsal::run`] | [`RehearsalRequest`] | a set-point step and a load, on a model with its noise |
//!
//! The fields of a request are the flags of the command, and have its defaults. Reports own their
//! content and serialise with serde. Nothing here prints: what a user should be told is a
//! [`Notice`], and a [`Monitor`] follows a long job or cancels it.

mod angles;
mod charts;
mod columns;
mod compare;
mod control;
mod data;
mod error;
mod fit;
mod inspect;
mod monitor;
mod names;
mod notice;
mod plants;
mod predict;
mod rehearsal;
mod serialize;
mod simulate;
mod spelling;
mod table;
mod trial;
mod tune;
mod values;

pub use compare::{CompareRequest, Comparison, Contender, compare};
pub use control::{
    Checkpoint, ControlRequest, Controller, ControllerDesign, DEFAULT_OFFSET_GAIN, Method,
    OffsetFree, Recorder, Terminal, Weights,
};
#[doc(hidden)]
pub use data::distributed;
pub use data::{Data, DataRequest, Fault};
pub use error::Error;
pub use fit::{Choice, FitReport, FitRequest, Fitted, Placement, accumulate, fit, place};
#[doc(hidden)]
pub use inspect::describe_disturbance;
pub use inspect::{Inspection, Response, central_input, inspect};
pub use liftline_calibration::Cancellation;
pub use monitor::{Monitor, Progress};
pub use names::Names;
pub use notice::{Notice, Severity};
pub use plants::{NoiseRequest, System};
pub use predict::{PredictReport, PredictRequest, Predicted, predict};
pub use rehearsal::{Rehearsal, RehearsalReport, RehearsalRequest, RehearsalRun, Transient};
pub use simulate::{SimulateRequest, Simulated, simulate};
pub use spelling::Spelling;
pub use table::Table;
#[doc(hidden)]
pub use table::csv_header;
pub use trial::{Trial, TrialReport, TrialRequest, TrialRun};
pub use tune::{Ranking, TuneRequest, Tuned, tune};

pub use liftline_calibration as calibration;
pub use liftline_data as files;
pub use liftline_dynamics as dynamics;
pub use liftline_estimation as estimation;
pub use liftline_features as features;
pub use liftline_feedback as feedback;
pub use liftline_mdp as mdp;
pub use liftline_models as models;
pub use liftline_mpc as mpc;
pub use liftline_plot as plot;

/// A figure shows this many states at most, so that they can be told apart.
const PLOTTED_STATES: usize = 12;
