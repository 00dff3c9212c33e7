use liftline_calibration as calibration;

use crate::Spelling;
use crate::spelling::{Fields, respelled};

/// Why a job could not be done.
///
/// `Display` names settings as the fields of a request; [`Error::spelled`] takes other words.
#[derive(Debug, thiserror::Error)]
#[error("{}", self.spelled(&Fields))]
#[non_exhaustive]
pub enum Error {
    /// The data could not be read.
    #[error(transparent)]
    Data(#[from] liftline_data::Error),
    /// An argument has the wrong size or value.
    #[error(transparent)]
    Dynamics(#[from] liftline_dynamics::Error),
    /// An encoder or decoder refused its argument.
    #[error(transparent)]
    Features(#[from] liftline_features::Error),
    /// The model could not be built or run.
    #[error(transparent)]
    Models(#[from] liftline_models::Error),
    /// The fit or the search failed.
    #[error(transparent)]
    Calibration(calibration::Error),
    /// The policy could not be made.
    #[error(transparent)]
    Mdp(#[from] liftline_mdp::Error),
    /// The predictive controller could not be made.
    #[error(transparent)]
    Mpc(#[from] liftline_mpc::Error),
    /// A figure could not be drawn.
    #[error(transparent)]
    Plot(#[from] liftline_plot::Error),

    /// The job was cancelled through its [`Monitor`](crate::Monitor).
    Cancelled,
    /// A setting has neither one value nor one for each coordinate.
    ValueCount {
        /// The field of the request.
        setting: &'static str,
        /// The number of its values.
        given: usize,
        /// The number of coordinates.
        expected: usize,
    },
    /// Settings have values that make no sense.
    InvalidSettings {
        /// The fields of the request.
        settings: &'static [&'static str],
        /// What is wrong with them.
        cause: liftline_dynamics::Error,
    },
    /// Two settings exclude each other.
    Conflict {
        /// One field of the request.
        setting: &'static str,
        /// The other.
        with: &'static str,
    },
    /// Settings were given that belong to another method of control.
    WrongMethod {
        /// The fields of the request.
        settings: &'static [&'static str],
        /// The method that they belong to.
        method: &'static str,
    },

    /// No state columns were named.
    NoStates {
        /// The columns of the file.
        columns: Vec<String>,
    },
    /// The number of columns named is not the model's.
    ColumnCount {
        /// `states` or `inputs`.
        setting: &'static str,
        /// The number named.
        given: usize,
        /// The model's own columns.
        own: Vec<String>,
    },
    /// A setting names a column that is not among those that it can choose from.
    UnknownColumn {
        /// The field of the request.
        setting: &'static str,
        /// The name.
        name: String,
        /// The columns to choose from.
        own: Vec<String>,
    },
    /// The job holds all rows, and they are past the limit of 2 GiB.
    TooLargeToHold,
    /// Independent transitions were given delays or feedthrough.
    DelaysOfTransitions,
    /// An order, units or dead times were given for a model that is not a state-space one.
    NeedsStateSpace,
    /// A state-space model was asked of independent transitions.
    HiddenStateOfTransitions,
    /// A state-space model was given weights or forgetting.
    WeightedStateSpace,
    /// Feedthrough was asked for without inputs.
    FeedthroughWithoutInputs,
    /// A column of weights was named for data that has no named columns.
    WeightsWithoutFile,
    /// No step has any weight.
    NoWeight,
    /// The model, the loss or the weighting needs every row, so the fit cannot be solved from
    /// moments.
    NeedsEveryRow,
    /// The job needs every row in one place, and the rows are on other machines.
    RowsElsewhere,
    /// The machines that hold the rows failed, or answered with something that cannot be read.
    Workers {
        /// What went wrong.
        cause: String,
    },

    /// The warm-up is shorter than the model needs.
    ShortWarmup {
        /// The rows that it needs.
        needed: usize,
    },
    /// No episode is longer than the warm-up.
    NothingToScore {
        /// The rows of the warm-up.
        warmup: usize,
    },
    /// So many rows lack a state that no two complete ones follow each other.
    SparseReadings,
    /// The prediction of one episode failed.
    InEpisode {
        /// The episode, counted from 0.
        episode: usize,
        /// Its first data row.
        first_row: usize,
        /// The failure.
        cause: liftline_models::Error,
    },
    /// None of the compared kinds could be fitted.
    NoContender,
    /// The held-out rows end within the warm-up.
    ShortHoldout {
        /// The rows of the warm-up.
        warmup: usize,
    },
    /// There is no spectrum to plot.
    NoSpectrum,

    /// The model has no inputs, or all are measured.
    NothingToControl,
    /// MPC in the lifted space was asked of a Markov model.
    LiftedMpcOnChain,
    /// The paper's policy was asked of a Koopman model, or with state bounds.
    PaperPolicy,
    /// A saved policy has other states or inputs than the model.
    ForeignPolicy,
    /// A policy with a fixed target was given a reference to follow.
    ReferenceForPolicy,
    /// A policy was to be offset-free by a fixed gain.
    GainForPolicy,
    /// A drift was given, but no filter estimates a load.
    DriftWithoutLoad,
    /// Measured inputs were given to a controller that has none.
    NothingMeasured,
    /// The text is not a valid controller or checkpoint file.
    Format {
        /// Which of the two it should be.
        file: &'static str,
        /// What is wrong, and where.
        reason: String,
    },
    /// Such a file has a format version that this release does not know.
    Version {
        /// Which of the two it is.
        file: &'static str,
        /// Its version.
        found: u64,
    },
    /// A checkpoint is of a controller with another model or another task.
    ForeignCheckpoint,
    /// A checkpoint or a log cannot be opened.
    Record {
        /// The field of the request that names it.
        setting: &'static str,
        /// The file.
        path: std::path::PathBuf,
        /// Why not.
        cause: std::io::Error,
    },
    /// The model's states and inputs are not those of the plant.
    ForeignPlant {
        /// The model's numbers of states and of inputs.
        model: [usize; 2],
        /// The plant's.
        plant: [usize; 2],
    },
    /// The start has another length than the plant's state.
    StartLength {
        /// The number of values.
        given: usize,
        /// The number of states.
        states: usize,
    },
}

impl From<calibration::Error> for Error {
    fn from(error: calibration::Error) -> Self {
        match error {
            calibration::Error::Cancelled => Self::Cancelled,
            other => Self::Calibration(other),
        }
    }
}

impl Error {
    /// Whether the request is at fault, and not the data or the model.
    pub fn is_usage(&self) -> bool {
        match self {
            Self::Data(error) => error.is_usage(),
            Self::Calibration(error) => matches!(error, calibration::Error::Incompatible { .. }),
            Self::ValueCount { .. }
            | Self::InvalidSettings { .. }
            | Self::Conflict { .. }
            | Self::WrongMethod { .. }
            | Self::NoStates { .. }
            | Self::ColumnCount { .. }
            | Self::UnknownColumn { .. }
            | Self::DelaysOfTransitions
            | Self::NeedsStateSpace
            | Self::HiddenStateOfTransitions
            | Self::WeightedStateSpace
            | Self::FeedthroughWithoutInputs
            | Self::WeightsWithoutFile
            | Self::NeedsEveryRow
            | Self::RowsElsewhere
            | Self::ShortWarmup { .. }
            | Self::LiftedMpcOnChain
            | Self::PaperPolicy
            | Self::ReferenceForPolicy
            | Self::GainForPolicy
            | Self::DriftWithoutLoad
            | Self::NothingMeasured
            | Self::ForeignPlant { .. }
            | Self::StartLength { .. } => true,
            _ => false,
        }
    }

    /// The cause and the remedy, with settings in the words of a front end.
    pub fn spelled(&self, words: &dyn Spelling) -> String {
        let name = |field: &str| words.setting(field);

        match self {
            Self::Data(error) => respelled(error, words),
            Self::Dynamics(error) => error.to_string(),
            Self::Features(error) => error.to_string(),
            Self::Models(error) => error.to_string(),
            Self::Calibration(error) => error.to_string(),
            Self::Mdp(liftline_mdp::Error::NoSteadyInput { status }) => format!(
                "the search for an input that holds the model still ended as \"{status}\"; check {}, \
                 widen {} and {}, or use {}",
                name("target"),
                name("u_min"),
                name("u_max"),
                words.assignment("method", "mpc")
            ),
            Self::Mdp(error) => error.to_string(),
            Self::Mpc(error) => error.to_string(),
            Self::Plot(error) => error.to_string(),

            Self::Cancelled => "the job was cancelled".to_owned(),
            Self::ValueCount {
                setting,
                given,
                expected,
            } => format!(
                "{} has {given} values, but it takes {expected}, or one for all",
                name(setting)
            ),
            Self::InvalidSettings { settings, cause } => {
                format!("{}: {cause}", listed(settings, words))
            }
            Self::Conflict { setting, with } => format!(
                "{} cannot be used with {}; leave one of them out",
                name(setting),
                name(with)
            ),
            Self::WrongMethod { settings, method } => format!(
                "{} {} to {}",
                listed(settings, words),
                if settings.len() == 1 {
                    "belongs"
                } else {
                    "belong"
                },
                words.assignment("method", method)
            ),

            Self::NoStates { columns } => format!(
                "name the state columns with {}; the columns are: {}",
                name("states"),
                columns.join(", ")
            ),
            Self::ColumnCount {
                setting,
                given,
                own,
            } => format!(
                "{} names {given} column(s), but the model has {}: {}",
                name(setting),
                own.len(),
                own.join(", ")
            ),
            Self::UnknownColumn {
                setting,
                name: column,
                own,
            } => format!(
                "{} names \"{column}\", but it can only name {}",
                name(setting),
                if own.is_empty() {
                    "nothing".to_owned()
                } else {
                    own.join(", ")
                }
            ),
            Self::TooLargeToHold => format!(
                "this job holds all rows, and they are past the limit of 2 GiB in memory; \
                 take a part with {}",
                name("rows")
            ),
            Self::DelaysOfTransitions => format!(
                "the rows of {} are independent, so they have no delays or feedthrough; \
                 leave one or the other out",
                name("next")
            ),
            Self::NeedsStateSpace => format!(
                "{} belong to {}",
                listed(&["order", "units", "disturbance", "dead_time"], words),
                words.assignment("model", "state-space")
            ),
            Self::HiddenStateOfTransitions => format!(
                "the rows of {} are independent, so they show no hidden state; use another {}",
                name("next"),
                name("model")
            ),
            Self::WeightedStateSpace => format!(
                "a state-space model takes neither {} nor {}; leave the cells of bad readings \
                 empty, or choose {}",
                name("weights"),
                name("forget"),
                name("rows")
            ),
            Self::FeedthroughWithoutInputs => {
                format!("{} needs {}", name("feedthrough"), name("inputs"))
            }
            Self::WeightsWithoutFile => format!(
                "{} names a column, but these episodes have none; open the data from a file",
                name("weights")
            ),
            Self::NoWeight => format!(
                "no step has a weight above zero; check the column of {}",
                name("weights")
            ),
            Self::NeedsEveryRow => format!(
                "this model, loss or weighting needs every row, and cannot be solved from \
                 moments; use {}",
                words.job("fit")
            ),
            Self::RowsElsewhere => format!(
                "{}, {} and any {} but squared and count need every row in one place, so they \
                 cannot be distributed; leave them out, or give a part of the log to {}",
                name("weights"),
                name("forget"),
                name("loss"),
                words.job("fit")
            ),
            Self::Workers { cause } => format!(
                "the workers gave no usable answer ({cause}); check that they run this version of \
                 liftline"
            ),

            Self::ShortWarmup { needed } => format!(
                "the model needs {needed} measured rows to start from; use {} or more",
                words.assignment("warmup", &needed.to_string())
            ),
            Self::NothingToScore { warmup } => format!(
                "no episode is longer than the warm-up of {warmup} row(s); lower {}, \
                 or give more rows",
                name("warmup")
            ),
            Self::SparseReadings => format!(
                "no two consecutive rows have every state; use {} or {}, which run through \
                 missing readings, or {} with the period of the slowest sensor",
                words.job("tune"),
                words.assignment("model", "state-space"),
                name("resample")
            ),
            Self::InEpisode {
                episode,
                first_row,
                cause,
            } => format!("in episode {episode}, which starts at row {first_row}: {cause}"),
            Self::NoContender => "no model could be fitted".to_owned(),
            Self::ShortHoldout { warmup } => format!(
                "the held-out part ends within the warm-up of {warmup} rows; raise {}",
                name("holdout")
            ),
            Self::NoSpectrum => "there is no spectrum to plot".to_owned(),

            Self::NothingToControl => format!(
                "this model has no inputs to control with; fit it with {}, and leave one out of {}",
                name("inputs"),
                name("measured")
            ),
            Self::LiftedMpcOnChain => format!(
                "MPC in the lifted space needs a Koopman model; for a chain, the paper uses {}",
                words.assignment("method", "policy")
            ),
            Self::PaperPolicy => format!(
                "the paper's policy needs a Markov model, and has no state bounds; leave out {}",
                name("paper")
            ),
            Self::ForeignPolicy => "the policy has other states or inputs than the model; \
                 give the model that it was made from"
                .to_owned(),
            Self::ReferenceForPolicy => format!(
                "this policy is solved for one target, and cannot follow a reference; use {}",
                words.assignment("method", "mpc")
            ),
            Self::GainForPolicy => format!(
                "a policy takes {} only without a gain, and on a model that knows its noise; fit \
                 the model again, or use {}",
                name("offset_free"),
                words.assignment("method", "mpc")
            ),
            Self::DriftWithoutLoad => format!(
                "{} belongs to {} without a gain",
                name("drift"),
                name("offset_free")
            ),
            Self::NothingMeasured => format!(
                "this controller has no measured inputs; name them with {}",
                name("measured")
            ),
            Self::Format { file, reason } => format!("not a valid liftline {file} file: {reason}"),
            Self::Version { file, found } => format!(
                "the {file} file has format version {found}, which this release does not know; \
                 upgrade liftline"
            ),
            Self::ForeignCheckpoint => format!(
                "the checkpoint is of a controller with another model or other settings; use that \
                 controller, or start anew with another {}",
                name("checkpoint")
            ),
            Self::Record {
                setting,
                path,
                cause,
            } => format!(
                "cannot use {}: {cause}; give {} another file",
                path.display(),
                name(setting)
            ),
            Self::ForeignPlant { model, plant } => format!(
                "the model has {} state(s) and {} input(s), but this plant has {} and {}",
                model[0], model[1], plant[0], plant[1]
            ),
            Self::StartLength { given, states } => format!(
                "{} has {given} value(s), but this plant has {states} states",
                name("from")
            ),
        }
    }
}

/// `a`, `a and b`, or `a, b and c`.
fn listed(settings: &[&str], words: &dyn Spelling) -> String {
    let names: Vec<String> = settings.iter().map(|field| words.setting(field)).collect();
    match names.as_slice() {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}
