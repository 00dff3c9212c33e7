//! Notes on the data and the fit that stay with a model.

use liftline_dynamics::{Bounds, check};
use serde::{Deserialize, Serialize};

use crate::{Error, Structure};

/// What a model remembers of its data. All of it is optional.
///
/// ```
/// use liftline_models::{Metadata, Model, Structure, faer::mat, features::Identity};
///
/// let mut metadata = Metadata::default();
/// metadata.state_names = vec!["level".to_owned()];
/// metadata.dt = Some(0.1);
/// let model = Model::new(Structure::koopman(Identity::new(1)?)?, mat![[0.9]].as_ref())?;
/// assert_eq!(model.with_metadata(metadata)?.metadata().dt, Some(0.1));
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Metadata {
    /// The names of the measured states, or none.
    pub state_names: Vec<String>,
    /// The names of the inputs, or none.
    pub input_names: Vec<String>,
    /// The names of the columns of next states, if the data were independent transitions.
    pub next_names: Vec<String>,
    /// The column that labelled the episodes.
    pub episode_name: Option<String>,
    /// The column that held the time.
    pub time_name: Option<String>,
    /// The sampling period.
    pub dt: Option<f64>,
    /// The range of the measured states in the data.
    pub state_range: Option<Bounds>,
    /// The range of the inputs in the data.
    pub input_range: Option<Bounds>,
    /// The features, in words.
    pub features: Option<String>,
    /// How the fit went.
    pub fit: Option<FitSummary>,
    /// How evenly the data fills its range.
    pub coverage: Option<Coverage>,
}

/// The figures of a fit that stay with its model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FitSummary {
    /// The number of transitions.
    pub samples: u64,
    /// The name of the loss.
    pub loss_name: String,
    /// Its value.
    pub loss: f64,
    /// The numerical rank of the regressors, where it was computed.
    pub rank: Option<usize>,
    /// The condition number of their Gram matrix, where it was computed.
    pub condition: Option<f64>,
    /// Whether the solver met its tolerance.
    pub converged: bool,
}

/// How evenly data fills the box that encloses it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Coverage {
    /// For each state and then each input, the share of the samples in each tenth of its range.
    pub histograms: Vec<[f64; 10]>,
    /// The number of cells in an even grid over all states and inputs together.
    pub cells: usize,
    /// The number of those cells that hold a sample.
    pub visited_cells: usize,
}

impl Metadata {
    /// Requires whatever is present to be finite and to have the sizes of `structure`.
    pub(crate) fn check(&self, structure: &Structure) -> Result<(), Error> {
        let n = structure.state_dim();
        let m = structure.input_dim();

        if !self.state_names.is_empty() {
            check::size("the state names", n, self.state_names.len())?;
        }
        if !self.input_names.is_empty() {
            check::size("the input names", m, self.input_names.len())?;
        }

        if let Some(range) = &self.state_range {
            range.check_finite("the state range", n)?;
        }
        if let Some(range) = &self.input_range {
            range.check_finite("the input range", m)?;
        }
        if let Some(dt) = self.dt {
            check::positive("the sampling period", dt)?;
        }

        if let Some(fit) = &self.fit {
            let figures = [fit.loss, fit.condition.unwrap_or(1.0)];
            check::finite("the summary of the fit", &figures)?;
        }
        if let Some(coverage) = &self.coverage {
            let shares = coverage.histograms.as_flattened();
            check::vector("the coverage histograms", 10 * (n + m), shares)?;
            let visited = coverage.visited_cells.max(1);
            check::within("the visited cells", &[visited], coverage.cells)?;
        }
        Ok(())
    }
}
