//! What the rows of some episodes look like: their ranges, centres and spreads.

use std::sync::OnceLock;

use liftline_dynamics::{Bounds, Episode, Series};
use liftline_features::Scaling;
use liftline_models::Coverage;

use super::end_stops::EndStops;
use crate::Error;

/// The joint grid of [`Survey::coverage`] has about this many cells at most.
const COVERAGE_CELLS: f64 = 1000.0;
/// Past this many coordinates even two cells each are too many, and the first ones stand for all.
const COVERAGE_AXES: usize = 9;
/// The bins of each coordinate's histogram, as the model file holds them.
const HISTOGRAM_BINS: usize = 10;

/// The numbers of measured states and of inputs, `n` and `m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dimensions {
    pub(crate) states: usize,
    pub(crate) inputs: usize,
}

/// All rows of some episodes, with their statistics.
pub(crate) struct Survey {
    states: Series,
    inputs: Series,
    /// The first row of each episode.
    starts: Vec<usize>,
    /// Found when they are first asked for, since that takes a sort.
    end_stops: OnceLock<EndStops>,
    pub(crate) state_range: Bounds,
    pub(crate) input_range: Bounds,
    /// The means and standard deviations of the states.
    pub(crate) state_spread: Scaling,
    /// The means and standard deviations of the inputs.
    pub(crate) input_spread: Scaling,
}

impl Survey {
    pub(crate) fn new(episodes: &[Episode]) -> Result<Self, Error> {
        let Some(first) = episodes.iter().find(|episode| episode.len() > 1) else {
            return Err(Error::TooFewSamples {
                purpose: "a fit",
                needed: 1,
                found: 0,
            });
        };

        let mut states = Series::new(first.states().dim());
        let mut inputs = Series::new(first.inputs().dim());
        let mut starts = Vec::new();
        for episode in episodes {
            starts.push(states.len());
            if episode.has_gaps() {
                append_measured(episode, &mut states, &mut inputs)?
            } else {
                states.append(episode.states())?;
                inputs.append(episode.inputs())?;
            }
        }

        let state_range = Bounds::enclosing(&states)?;
        let input_range = Bounds::enclosing(&inputs)?;
        state_range.check_finite("the range of the states", states.dim())?;
        input_range.check_finite("the range of the inputs", inputs.dim())?;

        Ok(Self {
            state_spread: Scaling::standardize(states.as_mat())?,
            input_spread: Scaling::standardize(inputs.as_mat())?,
            state_range,
            input_range,
            states,
            inputs,
            starts,
            end_stops: OnceLock::new(),
        })
    }

    pub(crate) fn dimensions(&self) -> Dimensions {
        Dimensions {
            states: self.states.dim(),
            inputs: self.inputs.dim(),
        }
    }

    pub(crate) fn end_stops(&self) -> &EndStops {
        (self.end_stops).get_or_init(|| EndStops::find(&self.states, &self.starts))
    }

    /// `range` widened by `margin` of its width, except where the state itself stops.
    pub(super) fn saturation(&self, range: &Bounds, margin: f64) -> Result<Bounds, Error> {
        let stops = self.end_stops();
        let mut limits: Vec<_> = range.widened(margin)?.ranges().collect();
        for (i, (lowest, highest)) in range.ranges().enumerate() {
            let (lower, upper) = &mut limits[i];
            if stops.lower[i] == Some(lowest) {
                *lower = lowest;
            }
            if stops.upper[i] == Some(highest) {
                *upper = highest;
            }
        }
        Ok(Bounds::new(&limits)?)
    }

    /// How the rows fill their ranges: a histogram of each state and input, and the number of cells
    /// of a joint grid that they visit.
    pub(crate) fn coverage(&self) -> Coverage {
        let ranges: Vec<_> = self
            .state_range
            .ranges()
            .chain(self.input_range.ranges())
            .collect();
        let axes = ranges.len().min(COVERAGE_AXES);
        let cells_per_axis = COVERAGE_CELLS.powf(1.0 / axes as f64).round() as usize;
        let cells_per_axis = cells_per_axis.clamp(2, HISTOGRAM_BINS);

        // Count each row in the bin of each of its coordinates, and mark its cell.
        let mut histograms = vec![[0.0; HISTOGRAM_BINS]; ranges.len()];
        let mut visited = vec![false; cells_per_axis.pow(axes as u32)];
        for (state, input) in self.states.iter().zip(self.inputs.iter()) {
            let mut cell = 0;
            for (j, value) in state.iter().chain(input).enumerate() {
                let (lower, upper) = ranges[j];
                let position = (value - lower) / (upper - lower);
                histograms[j][bin(position, HISTOGRAM_BINS)] += 1.0;
                if j < axes {
                    cell = cell * cells_per_axis + bin(position, cells_per_axis);
                }
            }
            visited[cell] = true;
        }

        // From counts to shares of the rows.
        for count in histograms.as_flattened_mut() {
            *count /= self.states.len() as f64;
        }

        let mut coverage = Coverage::default();
        coverage.histograms = histograms;
        coverage.cells = visited.len();
        coverage.visited_cells = visited.iter().filter(|&&seen| seen).count();
        coverage
    }
}

/// Appends the rows of `episode` from the first by which every state has had a reading. A missing
/// reading repeats the one before it.
fn append_measured(
    episode: &Episode,
    states: &mut Series,
    inputs: &mut Series,
) -> Result<(), Error> {
    let mut latest = vec![None; episode.states().dim()];
    for row in 0..episode.len() {
        for (held, reading) in latest.iter_mut().zip(episode.readings(row)) {
            *held = reading.or(*held);
        }
        if let Some(state) = latest.iter().copied().collect::<Option<Vec<f64>>>() {
            states.push(&state)?;
            inputs.push(&episode.inputs()[row])?;
        }
    }
    Ok(())
}

/// Which of `bins` equal parts of [0, 1] holds `position`. The 0/0 of a constant is in the first.
fn bin(position: f64, bins: usize) -> usize {
    ((position * bins as f64) as usize).min(bins - 1)
}
