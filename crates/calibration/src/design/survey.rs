//! What the rows of some episodes look like: their ranges, centres and spreads.

use liftline_dynamics::{Bounds, Episode, Series};
use liftline_features::Scaling;
use liftline_models::Coverage;

use crate::Error;

/// The joint grid of [`Survey::coverage`] has at most this many cells.
const COVERAGE_CELLS: f64 = 1000.0;

pub(crate) struct Survey {
    states: Series,
    inputs: Series,
    pub(crate) state_range: Bounds,
    pub(crate) input_range: Bounds,
    /// Means and standard deviations.
    pub(crate) state_spread: Scaling,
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
        let (mut states, mut inputs) = (
            Series::new(first.states().dim()),
            Series::new(first.inputs().dim()),
        );
        for episode in episodes {
            states.append(episode.states())?;
            inputs.append(episode.inputs())?;
        }
        let (state_range, input_range) = (Bounds::enclosing(&states)?, Bounds::enclosing(&inputs)?);
        state_range.check_finite("the range of the states", states.dim())?;
        input_range.check_finite("the range of the inputs", inputs.dim())?;
        let (state_spread, input_spread) = (
            Scaling::standardize(states.as_mat())?,
            Scaling::standardize(inputs.as_mat())?,
        );
        Ok(Self {
            states,
            inputs,
            state_range,
            input_range,
            state_spread,
            input_spread,
        })
    }

    pub(crate) fn dims(&self) -> (usize, usize) {
        (self.states.dim(), self.inputs.dim())
    }

    /// `range` widened by `margin` of its width, except where the state itself saturates.
    pub(crate) fn saturation(&self, range: &Bounds, margin: f64) -> Result<Bounds, Error> {
        let wide = range.widened(margin)?;
        let side =
            |i: usize, end: f64, beyond: f64| if self.saturates(i, end) { end } else { beyond };
        let ends = range.ranges().zip(wide.ranges()).enumerate();
        let ends = ends.map(|(i, (own, wide))| (side(i, own.0, wide.0), side(i, own.1, wide.1)));
        Ok(Bounds::new(&ends.collect::<Vec<_>>())?)
    }

    /// Whether state `i` runs into exactly `end`, more than once, and stays there for 1% of the rows.
    /// A coarsely quantised state sits on every level, so the end must also outweigh its neighbour.
    fn saturates(&self, i: usize, end: f64) -> bool {
        let values = || self.states.iter().map(|state| state[i]);
        let arrivals = values()
            .zip(values().skip(1))
            .filter(|&(before, now)| now == end && before != end)
            .count();
        let neighbour = values()
            .filter(|&value| value != end)
            .min_by(|a, b| (a - end).abs().total_cmp(&(b - end).abs()));
        let count = |level: f64| values().filter(|&value| value == level).count();
        arrivals >= 2
            && count(end) >= 10.max(self.states.len() / 100)
            && count(end) >= 4 * neighbour.map_or(0, count)
    }

    pub(crate) fn coverage(&self) -> Coverage {
        let ranges: Vec<_> = self
            .state_range
            .ranges()
            .chain(self.input_range.ranges())
            .collect();
        // Past nine coordinates even two cells each are too many, and the first nine stand for all.
        let axes = ranges.len().min(9);
        let per_axis = (COVERAGE_CELLS.powf(1.0 / axes as f64).round() as usize).clamp(2, 10);
        let mut visited = vec![false; per_axis.pow(axes as u32)];
        let mut coverage = Coverage::default();
        coverage.histograms = vec![[0.0; 10]; ranges.len()];
        for (state, input) in self.states.iter().zip(self.inputs.iter()) {
            let mut cell = 0;
            for (j, (value, (lower, upper))) in state.iter().chain(input).zip(&ranges).enumerate() {
                let bin = |bins: usize| {
                    (((value - lower) / (upper - lower) * bins as f64) as usize).min(bins - 1)
                };
                coverage.histograms[j][bin(10)] += 1.0;
                cell = if j < axes {
                    cell * per_axis + bin(per_axis)
                } else {
                    cell
                };
            }
            visited[cell] = true;
        }
        coverage
            .histograms
            .as_flattened_mut()
            .iter_mut()
            .for_each(|count| *count /= self.states.len() as f64);
        (coverage.cells, coverage.visited_cells) =
            (visited.len(), visited.iter().filter(|&&seen| seen).count());
        coverage
    }
}
