use liftline_dynamics::{Bounds, check};
use serde::{Deserialize, Serialize};

use crate::{Error, Structure};

/// What a model remembers of its data. All of it is optional.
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
    pub(crate) fn check(&self, structure: &Structure) -> Result<(), Error> {
        let (n, m) = (structure.state_dim(), structure.input_dim());
        for (what, names, dim) in [
            ("the state names", &self.state_names, n),
            ("the input names", &self.input_names, m),
        ] {
            check::size(what, if names.is_empty() { 0 } else { dim }, names.len())?;
        }
        for (what, range, dim) in [
            ("the state range", &self.state_range, n),
            ("the input range", &self.input_range, m),
        ] {
            range
                .iter()
                .try_for_each(|range| range.check_finite(what, dim))?;
        }
        self.dt
            .iter()
            .try_for_each(|&dt| check::positive("the sampling period", dt))?;
        if let Some(fit) = &self.fit {
            check::finite(
                "the summary of the fit",
                &[fit.loss, fit.condition.unwrap_or(1.0)],
            )?;
        }
        if let Some(coverage) = &self.coverage {
            check::vector(
                "the coverage histograms",
                10 * (n + m),
                coverage.histograms.as_flattened(),
            )?;
            check::within(
                "the visited cells",
                &[coverage.visited_cells.max(1)],
                coverage.cells,
            )?;
        }
        Ok(())
    }
}
