//! Recorded data: unbroken episodes, and independent transitions.

use std::ops::Range;

use crate::{Error, Series, check};

/// An unbroken record at a fixed period. Input `k` is applied at state `k`.
///
/// ```
/// use liftline_dynamics::{Episode, Series};
///
/// let levels = Series::from_flat(1, vec![0.0, 0.5, 0.75])?;
/// let pump = Series::from_flat(1, vec![1.0, 1.0, 0.0])?;
/// let episode = Episode::new(levels, pump)?;
/// assert_eq!(episode.slice(1..3).states().as_flat(), [0.5, 0.75]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Episode {
    states: Series,
    inputs: Series,
    /// The positions in `states` that were not measured, in ascending order.
    pub(crate) missing: Vec<usize>,
}

impl Episode {
    /// Pairs states with as many inputs; [`Series::blank`] stands for no input.
    pub fn new(states: Series, inputs: Series) -> Result<Self, Error> {
        check::at_least_one("the number of states", states.dim())?;
        check::size("the inputs of an episode", states.len(), inputs.len())?;
        Ok(Self {
            states,
            inputs,
            missing: Vec::new(),
        })
    }

    /// The measured states.
    pub fn states(&self) -> &Series {
        &self.states
    }

    /// The applied inputs.
    pub fn inputs(&self) -> &Series {
        &self.inputs
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.states.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// A copy of the rows whose index is in `range`.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let position = |row: usize| row.min(self.len()) * self.states.dim();
        let first = position(range.start);
        let end = position(range.end).max(first);
        let missing_before = |limit: usize| self.missing.partition_point(|&at| at < limit);
        let missing = &self.missing[missing_before(first)..missing_before(end)];

        Self {
            missing: missing.iter().map(|at| at - first).collect(),
            states: self.states.slice(range.clone()),
            inputs: self.inputs.slice(range),
        }
    }

    /// Appends rows that directly follow this episode's last.
    pub fn append(&mut self, later: &Self) -> Result<(), Error> {
        // Checked first, so that a refusal changes nothing.
        let input_dim = self.inputs.dim();
        check::size("the dimension of the inputs", input_dim, later.inputs.dim())?;

        let offset = self.states.as_flat().len();
        self.states.append(&later.states)?;
        self.missing
            .extend(later.missing.iter().map(|at| at + offset));
        self.inputs.append(&later.inputs)
    }
}

/// Independent samples `(x, u, x⁺)` of one step of a system.
///
/// ```
/// use liftline_dynamics::{Episode, Series, Transitions};
///
/// let episode = Episode::new(Series::from_flat(1, vec![4.0, 2.0, 1.0])?, Series::blank(3))?;
/// let samples = Transitions::from_episodes(&[episode])?;
/// assert_eq!(samples.states().as_flat(), [4.0, 2.0]);
/// assert_eq!(samples.next().as_flat(), [2.0, 1.0]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Transitions {
    states: Series,
    inputs: Series,
    next: Series,
}

impl Transitions {
    /// Joins three series of one length; [`Series::blank`] stands for no input.
    pub fn new(states: Series, inputs: Series, next: Series) -> Result<Self, Error> {
        check::at_least_one("the number of states", states.dim())?;
        check::size("the number of inputs", states.len(), inputs.len())?;
        let shape = (states.dim(), states.len());
        check::shape("the next states", shape, (next.dim(), next.len()))?;
        Ok(Self {
            states,
            inputs,
            next,
        })
    }

    /// The steps within each episode. None leads from one episode into another, or touches a row
    /// that lacks a reading.
    pub fn from_episodes(episodes: &[Episode]) -> Result<Self, Error> {
        check::at_least_one("the number of episodes", episodes.len())?;

        let mut all = Self::within(&episodes[0].slice(0..0));
        for episode in episodes {
            if episode.has_gaps() {
                for part in episode.complete_parts() {
                    all.append(&Self::within(&part))?;
                }
            } else {
                all.append(&Self::within(episode))?;
            }
        }
        Ok(all)
    }

    fn within(episode: &Episode) -> Self {
        let steps = episode.len().saturating_sub(1);
        Self {
            states: episode.states.slice(0..steps),
            inputs: episode.inputs.slice(0..steps),
            next: episode.states.slice(1..steps + 1),
        }
    }

    /// Each sample as an episode of two rows; the second repeats the input.
    pub fn to_episodes(&self) -> Result<Vec<Episode>, Error> {
        let episode = |k: usize| {
            let states = Series::from_samples(self.states.dim(), [&self.states[k], &self.next[k]])?;
            let inputs = Series::from_samples(self.inputs.dim(), [&self.inputs[k]; 2])?;
            Episode::new(states, inputs)
        };
        (0..self.len()).map(episode).collect()
    }

    /// The states `x`.
    pub fn states(&self) -> &Series {
        &self.states
    }

    /// The inputs `u`.
    pub fn inputs(&self) -> &Series {
        &self.inputs
    }

    /// The next states `x⁺`.
    pub fn next(&self) -> &Series {
        &self.next
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        self.states.len()
    }

    /// Whether there are no samples.
    pub fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// A copy of the samples whose index is in `range`.
    pub fn slice(&self, range: Range<usize>) -> Self {
        Self {
            states: self.states.slice(range.clone()),
            inputs: self.inputs.slice(range.clone()),
            next: self.next.slice(range),
        }
    }

    /// A copy of the samples at `indices`, in that order.
    pub fn select(&self, indices: &[usize]) -> Result<Self, Error> {
        for &k in indices {
            let inside = k < self.len();
            check::setting(
                "a sample index",
                k as f64,
                inside,
                "below the number of samples",
            )?;
        }

        let pick =
            |from: &Series| Series::from_samples(from.dim(), indices.iter().map(|&k| &from[k]));
        Self::new(pick(&self.states)?, pick(&self.inputs)?, pick(&self.next)?)
    }

    /// Appends all of `other`.
    pub fn append(&mut self, other: &Self) -> Result<(), Error> {
        // Checked first, so that a refusal changes nothing.
        let input_dim = self.inputs.dim();
        check::size("the dimension of the inputs", input_dim, other.inputs.dim())?;

        self.states.append(&other.states)?;
        self.inputs.append(&other.inputs)?;
        self.next.append(&other.next)
    }

    /// Removes all samples, and keeps their memory for the next.
    pub fn clear(&mut self) {
        self.states.clear();
        self.inputs.clear();
        self.next.clear();
    }
}
