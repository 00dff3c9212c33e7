//! The levels at which a state stops, as a full tank or a speed limiter does.
//!
//! A clamp describes a stop exactly, and no smooth feature does. So a model is clamped there, and
//! the transitions that end at a stop are not fitted: they show the stop, not the dynamics.

use std::borrow::Cow;

use liftline_dynamics::{Episode, Series};
use liftline_features::Delays;

/// A state whose values hardly repeat stops at a level if it has this many rows exactly there.
const UNLIKELY_ROWS: usize = 3;
/// Its values hardly repeat if this share of them is new.
const NEW_SHARE: f64 = 0.99;
/// A level this near to the next, as a share of the range, is where a simulation converged.
const CONVERGED: f64 = 1e-9;

/// Any other state has to arrive there this often, and sit there for this many rows and this share
/// of all, …
const ARRIVALS: usize = 2;
const ROWS: usize = 10;
const SHARE: f64 = 0.01;
/// … and for this many times as long as on the nearest other level. Without this, a coarsely
/// quantised state would stop at both ends of its range.
const EXCESS: usize = 4;

/// Stops are rare if they hold less than this share of the rows.
const RARE_SHARE: f64 = 0.03;

/// For each state, the level that it stops at from above and from below, if any.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EndStops {
    pub(super) lower: Vec<Option<f64>>,
    pub(super) upper: Vec<Option<f64>>,
}

impl EndStops {
    /// The stops of `states`, in which the rows `starts` each begin an episode.
    pub(super) fn find(states: &Series, starts: &[usize]) -> Self {
        let mut stops = Self {
            lower: Vec::new(),
            upper: Vec::new(),
        };
        for i in 0..states.dim() {
            let signal = Signal::new(states.iter().map(|state| state[i]).collect(), starts);
            stops.lower.push(signal.stop(signal.sorted.iter()));
            stops.upper.push(signal.stop(signal.sorted.iter().rev()));
        }
        stops
    }

    /// Pieces of `episodes` that hold all transitions but those into a stop, each with the earlier
    /// rows that `delays` needs.
    pub(crate) fn avoided<'a>(
        &self,
        episodes: &'a [Episode],
        delays: Delays,
    ) -> Cow<'a, [Episode]> {
        if self.lower.iter().chain(&self.upper).all(Option::is_none) {
            return Cow::Borrowed(episodes);
        }

        let mut pieces = Vec::new();
        for episode in episodes {
            let stopped = (1..episode.len()).filter(|&row| self.holds(&episode.states()[row]));
            let mut first_fitted = 1_usize;
            for end in stopped.chain([episode.len()]) {
                if end > first_fitted {
                    pieces.push(episode.slice(first_fitted.saturating_sub(delays.rows())..end));
                }
                first_fitted = end + 1;
            }
        }

        // A state that is nearly always at a stop, as a switch is, must not take the data with it.
        let transitions = |episodes: &[Episode]| -> usize {
            let of_each = episodes.iter().map(Episode::len);
            of_each.map(|rows| rows.saturating_sub(delays.rows())).sum()
        };
        if 2 * transitions(&pieces) < transitions(episodes) {
            return Cow::Borrowed(episodes);
        }
        Cow::Owned(pieces)
    }

    /// Whether `episodes` reach a stop, but too seldom to show what the plant does there.
    pub(crate) fn are_rare_in(&self, episodes: &[Episode]) -> bool {
        let states = || episodes.iter().flat_map(|episode| episode.states().iter());
        let stopped = states().filter(|state| self.holds(state)).count();
        stopped > 0 && (stopped as f64) < RARE_SHARE * states().count() as f64
    }

    /// Whether any entry of `state` is at a stop.
    pub(crate) fn holds(&self, state: &[f64]) -> bool {
        let is_stopped = |(i, &value)| [self.lower[i], self.upper[i]].contains(&Some(value));
        state.iter().enumerate().any(is_stopped)
    }
}

/// The values of one state.
struct Signal<'a> {
    values: Vec<f64>,
    sorted: Vec<f64>,
    starts: &'a [usize],
}

impl<'a> Signal<'a> {
    fn new(values: Vec<f64>, starts: &'a [usize]) -> Self {
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        Self {
            values,
            sorted,
            starts,
        }
    }

    /// The first of the values `inwards`, if the state keeps running into exactly that level.
    fn stop<'v>(&self, inwards: impl Iterator<Item = &'v f64> + Clone) -> Option<f64> {
        let end = *inwards.clone().next()?;
        let rows_at_end = inwards.clone().take_while(|&&value| value == end).count();
        let others = inwards.skip(rows_at_end);
        let nearest = *others.clone().next()?;
        let rows_at_nearest = others.take_while(|&&value| value == nearest).count();
        if rows_at_end < UNLIKELY_ROWS {
            return None;
        }

        let arrives = |&row: &usize| {
            let is_start = self.starts.binary_search(&row).is_ok();
            !is_start && self.values[row] == end && self.values[row - 1] != end
        };
        let arrivals = (1..self.values.len()).filter(arrives).count();

        let width = self.sorted[self.sorted.len() - 1] - self.sorted[0];
        let is_abrupt = (end - nearest).abs() > CONVERGED * width;
        let is_no_chance = arrivals > 0 && is_abrupt && self.hardly_repeats();

        let least_rows = ROWS.max((SHARE * self.values.len() as f64) as usize);
        let dwells =
            arrivals >= ARRIVALS && rows_at_end >= least_rows.max(EXCESS * rows_at_nearest);
        (is_no_chance || dwells).then_some(end)
    }

    /// Whether nearly all values between the two ends are new.
    fn hardly_repeats(&self) -> bool {
        let mut levels = self
            .sorted
            .chunk_by(|a, b| a == b)
            .skip(1)
            .collect::<Vec<_>>();
        levels.pop();
        let rows: usize = levels.iter().map(|level| level.len()).sum();
        rows >= ROWS && levels.len() as f64 >= NEW_SHARE * rows as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(values: impl Iterator<Item = f64>) -> Series {
        let mut series = Series::new(1);
        values.for_each(|value| series.push(&[value]).unwrap());
        series
    }

    fn wave(k: usize) -> f64 {
        (0.37 * k as f64).sin() * (1.0 + (0.011 * k as f64).sin())
    }

    #[test]
    fn a_rare_clip_is_a_stop_and_a_coarse_sensor_is_not() {
        let clipped = series((0..4000).map(|k| wave(k).min(1.96)));
        let stops = EndStops::find(&clipped, &[0]);
        assert_eq!((stops.lower[0], stops.upper[0]), (None, Some(1.96)));

        let coarse = series((0..4000).map(|k| (4.0 * wave(k)).round()));
        let stops = EndStops::find(&coarse, &[0]);
        assert_eq!((stops.lower[0], stops.upper[0]), (None, None));
    }

    #[test]
    fn the_common_start_of_episodes_is_no_stop() {
        let rises = series((0..1000).map(|k| (k % 100) as f64 * (1.0 + 1e-3 * k as f64)));
        let starts: Vec<usize> = (0..1000).step_by(100).collect();
        assert_eq!(EndStops::find(&rises, &starts).lower[0], None);
    }

    #[test]
    fn pieces_hold_every_other_transition_once() {
        let states = series((0..4000).map(|k| wave(k).min(1.5)));
        let stops = EndStops::find(&states, &[0]);
        let episodes = [Episode::new(states.clone(), states).unwrap()];

        let delays = Delays::new(2).with_inputs(3);
        let embed = |episodes: &[Episode]| liftline_models::Embedder::embed(delays, episodes);
        let all = embed(&episodes).unwrap();
        let free: Vec<usize> = (0..all.len()).filter(|&k| all.next()[k][0] < 1.5).collect();
        assert!(free.len() < all.len());
        assert_eq!(
            embed(&stops.avoided(&episodes, delays)).unwrap(),
            all.select(&free).unwrap()
        );
    }
}
