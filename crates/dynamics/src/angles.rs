//! States that come round to the same place after 2π.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use crate::{Episode, Error, Series, check};

/// Which of the measured states are angles, in radians. The default has none.
///
/// An angle has many values, a turn apart. Each method here picks one of them: its *branch*.
///
/// ```
/// use liftline_dynamics::Angles;
///
/// // From 3 to −3 radians is a short way forwards, and from 3 to −3 metres a long way back.
/// let angles = Angles::new(&[0]);
/// assert!((angles.difference(0, -3.0, 3.0) - 0.283).abs() < 1e-3);
/// assert_eq!(angles.difference(1, -3.0, 3.0), -6.0);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<usize>", into = "Vec<usize>")]
pub struct Angles {
    /// In increasing order.
    states: Vec<usize>,
}

impl Angles {
    /// The states with these 0-based numbers.
    pub fn new(states: &[usize]) -> Self {
        states.to_vec().into()
    }

    /// Requires the angles to be among `state_dim` states.
    pub fn check(&self, state_dim: usize) -> Result<(), Error> {
        for &i in &self.states {
            let requirement = "the 0-based number of a measured state";
            check::setting("an angle", i as f64, i < state_dim, requirement)?;
        }
        Ok(())
    }

    /// The numbers of the states that are angles, in increasing order.
    #[inline]
    pub fn states(&self) -> &[usize] {
        &self.states
    }

    /// Whether no state is an angle.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    /// Whether state `i` is an angle.
    #[inline]
    pub fn contains(&self, i: usize) -> bool {
        self.states.contains(&i)
    }

    /// `value` of state `i`, on the branch within π of `reference` if it is an angle.
    #[inline]
    pub fn near(&self, i: usize, value: f64, reference: f64) -> f64 {
        if self.contains(i) && (value - reference).abs() > PI {
            let moved = value - TAU * ((value - reference) / TAU).round();
            if moved.is_finite() { moved } else { value }
        } else {
            value
        }
    }

    /// `value − reference` for state `i`, the short way round if it is an angle.
    #[inline]
    pub fn difference(&self, i: usize, value: f64, reference: f64) -> f64 {
        self.near(i, value, reference) - reference
    }

    /// Moves each angle of `state` onto the branch of its entry in `reference`.
    #[inline]
    pub fn move_near(&self, state: &mut [f64], reference: &[f64]) {
        for &i in &self.states {
            if let (Some(value), Some(&reference)) = (state.get_mut(i), reference.get(i)) {
                *value = self.near(i, *value, reference);
            }
        }
    }

    /// Chooses the branches of some `rows` of `state_dim` states, newest first: the newest within
    /// ±π, and each older one within π of the row that follows it.
    #[inline]
    pub fn centre(&self, rows: &mut [f64], state_dim: usize) {
        for &i in &self.states {
            let mut reference = 0.0;
            for value in rows.iter_mut().skip(i).step_by(state_dim.max(1)) {
                *value = self.near(i, *value, reference);
                reference = *value;
            }
        }
    }

    /// `episode` with every angle within ±π.
    pub fn wrapped(&self, episode: &Episode) -> Result<Episode, Error> {
        self.on_branches(episode, |_| None, &vec![0.0; episode.states().dim()])
    }

    /// `episodes` without the jumps of their angles. Each starts within π of the mean direction of
    /// all rows, so that episodes which stay in one place share a branch.
    pub fn unwrapped(&self, episodes: &[Episode]) -> Result<Vec<Episode>, Error> {
        let state_dim = episodes.first().map_or(0, |first| first.states().dim());
        self.check(state_dim)?;

        let mut mean = vec![0.0; state_dim];
        for &i in &self.states {
            let rows = episodes.iter().flat_map(|episode| episode.states().iter());
            let angles = rows.filter_map(|row| row.get(i));
            let sine: f64 = angles.clone().map(|angle| angle.sin()).sum();
            let cosine: f64 = angles.map(|angle| angle.cos()).sum();
            mean[i] = sine.atan2(cosine);
        }

        let unwrapped = |episode| self.on_branches(episode, Series::last, &mean);
        episodes.iter().map(unwrapped).collect()
    }

    /// `episode` with each row on the branch of what `reference` picks from the rows so far, or
    /// else on that of `otherwise`.
    fn on_branches(
        &self,
        episode: &Episode,
        reference: impl Fn(&Series) -> Option<&[f64]>,
        otherwise: &[f64],
    ) -> Result<Episode, Error> {
        self.check(episode.states().dim())?;

        let mut states = Series::new(episode.states().dim());
        let mut state = vec![0.0; states.dim()];
        for row in episode.states().iter() {
            state.copy_from_slice(row);
            self.move_near(&mut state, reference(&states).unwrap_or(otherwise));
            states.push(&state)?;
        }

        let mut moved = Episode::new(states, episode.inputs().clone())?;
        moved.missing.clone_from(&episode.missing);
        Ok(moved)
    }
}

impl From<Vec<usize>> for Angles {
    fn from(mut states: Vec<usize>) -> Self {
        states.sort_unstable();
        states.dedup();
        Self { states }
    }
}

impl From<Angles> for Vec<usize> {
    fn from(angles: Angles) -> Self {
        angles.states
    }
}
