//! The data of a job: files or frames with their columns chosen, here or on other machines, or
//! episodes in memory.

mod ahead;
pub mod distributed;
mod faults;
mod passes;
mod record;
mod scan;
mod spool;

use std::path::Path;

use liftline_data::{Finding, PassedOver, ReadOptions, Selection, Source};
use liftline_dynamics::{Episode, Transitions, check};
use liftline_models::Model;
use serde::{Deserialize, Serialize};

use self::distributed::Remote;
pub use self::faults::Fault;
pub(crate) use self::passes::{Capacity, Loaded, Reading};
pub(crate) use self::record::Record;
use crate::{Error, Names, Notice};

/// Which columns and rows of the files to use, and how to read them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataRequest {
    /// The columns and rows. An episode or time column that is left open is detected, as
    /// [`Source::layout`] describes.
    pub selection: Selection,
    /// The format of the files, where it is not to be detected.
    pub options: ReadOptions,
    /// Keeps the spikes and frozen stretches of sensors, which a fit otherwise sets aside.
    pub keep_faults: bool,
}

impl DataRequest {
    /// These state and input columns, in all rows.
    pub fn new(
        states: impl IntoIterator<Item = impl AsRef<str>>,
        inputs: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        Self {
            selection: Selection::new(states, inputs),
            ..Self::default()
        }
    }
}

/// Logged states and inputs. Files stay on disk, and are streamed by each job.
///
/// The same rows give the same model, whether they come from files or from memory.
///
/// ```
/// use liftline_workflow::files::{ReadOptions, Selection, Source};
/// use liftline_workflow::{Data, FitRequest, Monitor, fit};
///
/// let text = "t,y,u\n0,0,1\n2,1,0\n4,0.5,2\n6,2.25,0\n8,1.125,1\n10,1.5625,0\n";
/// let source = Source::from_bytes("log.csv", text, &ReadOptions::default())?;
/// let data = Data::from_source(source, &Selection::new(["y"], ["u"]), None)?;
///
/// let model = fit(&data, &FitRequest::default(), &Monitor::default())?.model;
/// assert_eq!(model.metadata().dt, Some(2.0));
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
#[derive(Debug)]
pub struct Data {
    rows: Rows,
    /// What was detected when the files were opened. Each job tells it.
    findings: Vec<Detected>,
    keeps_faults: bool,
}

#[derive(Debug)]
enum Rows {
    Files {
        source: Source,
        selection: Selection,
    },
    Episodes {
        episodes: Vec<Episode>,
        /// Whether each episode is one independent transition.
        independent: bool,
    },
    Elsewhere(Remote),
}

impl Data {
    /// Opens text, NumPy, MATLAB, Excel or Parquet files. The path `-` is standard input.
    ///
    /// # Errors
    /// If a file is unreadable, or no states are named. Columns are looked up by the first job.
    pub fn open(paths: &[impl AsRef<Path>], request: &DataRequest) -> Result<Self, Error> {
        let source = Source::open(paths, &request.options)?;
        Ok(
            Self::from_source(source, &request.selection, None)?
                .keeping_faults(request.keep_faults),
        )
    }

    /// Like [`Data::open`], with the columns of `model` for those that the request leaves out.
    pub fn open_for(
        model: &Model,
        paths: &[impl AsRef<Path>],
        request: &DataRequest,
    ) -> Result<Self, Error> {
        let source = Source::open(paths, &request.options)?;
        let data = Self::from_source(source, &request.selection, Some(model))?;
        Ok(data.keeping_faults(request.keep_faults))
    }

    /// Files or frames that are already open, with the columns of any `model` for those left out.
    pub fn from_source(
        source: Source,
        selection: &Selection,
        model: Option<&Model>,
    ) -> Result<Self, Error> {
        let mut given = source.with_whole_names(selection)?;
        let mut earlier = Selection::default();
        if let Some(model) = model {
            let metadata = model.metadata();
            earlier.episode.clone_from(&metadata.episode_name);
            earlier.time.clone_from(&metadata.time_name);
            if given.states.is_empty() {
                earlier.next.clone_from(&metadata.next_names);
            }

            let names = Names::of(model);
            default_to("states", &mut given.states, names.states)?;
            default_to("inputs", &mut given.inputs, names.inputs)?;
        }
        if given.states.is_empty() {
            let columns = source.columns()?;
            return Err(Error::NoStates { columns });
        }

        let layout = source.layout(&given, &earlier)?;
        Ok(Self {
            rows: Rows::Files {
                source,
                selection: layout.selection,
            },
            findings: layout
                .findings
                .into_iter()
                .filter_map(Detected::of)
                .collect(),
            keeps_faults: false,
        })
    }

    /// Episodes in memory. Their columns are named `x1, x2, …` and `u` or `u1, u2, …`.
    ///
    /// # Errors
    /// If there are none, or their numbers of states or inputs differ.
    pub fn from_episodes(episodes: Vec<Episode>) -> Result<Self, Error> {
        Self::in_memory(episodes, false)
    }

    /// Independent transitions in memory, named as in [`Data::from_episodes`].
    pub fn from_transitions(transitions: &Transitions) -> Result<Self, Error> {
        Self::in_memory(transitions.to_episodes()?, true)
    }

    fn in_memory(episodes: Vec<Episode>, independent: bool) -> Result<Self, Error> {
        check::at_least_one("the number of episodes", episodes.len())?;
        let columns = |episode: &Episode| (episode.states().dim(), episode.inputs().dim());
        for episode in &episodes {
            check::shape(
                "the columns of an episode",
                columns(&episodes[0]),
                columns(episode),
            )?;
        }

        Ok(Self {
            rows: Rows::Episodes {
                episodes,
                independent,
            },
            findings: Vec::new(),
            keeps_faults: false,
        })
    }

    /// Says whether to keep the spikes and frozen stretches of sensors. By default they are set
    /// aside.
    #[must_use]
    pub fn keeping_faults(self, keeps_faults: bool) -> Self {
        Self {
            keeps_faults,
            ..self
        }
    }

    /// The number of state columns.
    pub fn state_dim(&self) -> usize {
        match &self.rows {
            Rows::Files { selection, .. } | Rows::Elsewhere(Remote { selection, .. }) => {
                selection.states.len()
            }
            Rows::Episodes { episodes, .. } => episodes[0].states().dim(),
        }
    }

    /// The number of input columns.
    pub fn input_dim(&self) -> usize {
        match &self.rows {
            Rows::Files { selection, .. } | Rows::Elsewhere(Remote { selection, .. }) => {
                selection.inputs.len()
            }
            Rows::Episodes { episodes, .. } => episodes[0].inputs().dim(),
        }
    }

    /// The columns that are read from the files, detected ones included.
    pub fn selection(&self) -> Option<&Selection> {
        match &self.rows {
            Rows::Files { selection, .. } | Rows::Elsewhere(Remote { selection, .. }) => {
                Some(selection)
            }
            Rows::Episodes { .. } => None,
        }
    }

    /// Whether the rows are independent transitions, which have no past.
    pub(crate) fn is_independent(&self) -> bool {
        match &self.rows {
            Rows::Files { selection, .. } | Rows::Elsewhere(Remote { selection, .. }) => {
                !selection.next.is_empty()
            }
            Rows::Episodes { independent, .. } => *independent,
        }
    }
}

/// Fills `columns` with the model's `own` if it is empty, and otherwise requires as many.
fn default_to(
    setting: &'static str,
    columns: &mut Vec<String>,
    own: Vec<String>,
) -> Result<(), Error> {
    if columns.is_empty() {
        *columns = own;
    } else if columns.len() != own.len() {
        return Err(Error::ColumnCount {
            setting,
            given: columns.len(),
            own,
        });
    }
    Ok(())
}

/// What was detected in the first file, in a form that can travel between machines.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Detected {
    EpisodeColumn(String),
    TimeColumn(String),
    UnusedTimeColumn { name: String, cause: String },
    PassedOver(String),
    UnusedNextColumns,
}

impl Detected {
    fn of(finding: Finding) -> Option<Self> {
        match finding {
            Finding::EpisodeColumn(name) => Some(Self::EpisodeColumn(name)),
            Finding::TimeColumn(name) => Some(Self::TimeColumn(name)),
            Finding::UnusedTimeColumn { name, cause } => {
                Some(Self::UnusedTimeColumn { name, cause })
            }
            Finding::PassedOver(variables) => Some(Self::PassedOver(PassedOver::list(&variables))),
            Finding::UnusedNextColumns => Some(Self::UnusedNextColumns),
            _ => None,
        }
    }

    fn notice(&self) -> Notice {
        match self.clone() {
            Self::EpisodeColumn(name) => Notice::EpisodeColumn { name },
            Self::TimeColumn(name) => Notice::TimeColumn { name },
            Self::UnusedTimeColumn { name, cause } => Notice::UnusedTimeColumn { name, cause },
            Self::PassedOver(variables) => Notice::PassedOver { variables },
            Self::UnusedNextColumns => Notice::UnusedNextColumns,
        }
    }
}
