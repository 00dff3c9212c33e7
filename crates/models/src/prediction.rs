//! Rollouts, and their scores against measured episodes.

use std::ops::RangeInclusive;

use liftline_dynamics::{Episode, Series, check};

use crate::embedding::{acting, embed_row};
use crate::{Error, Model};

/// A state this many times as far from the middle of the data as its edge is has diverged.
const RUNAWAY: f64 = 1e6;
/// A spread under this share of a state's size is rounding, and gives the state no scale.
const ROUNDING: f64 = 1e-12;
/// The limit of a state without a scale: beyond any unit, and with a finite square.
const UNSCALED_LIMIT: f64 = 1e100;

/// A model's run over a measured episode.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// One state for each row: measured during the warm-up, predicted after it.
    pub states: Series,
    /// The errors of the predicted rows.
    pub score: Score,
    /// The first row at which the model's saturation held the prediction back.
    pub first_saturated: Option<usize>,
}

/// Prediction errors, summed state by state so that episodes can be pooled.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Score {
    /// The root of the sum of squares, which unlike the sum itself cannot overflow.
    norms: Vec<f64>,
    rows: usize,
}

impl Score {
    /// Adds the error of one row.
    pub fn add(&mut self, predicted: &[f64], measured: &[f64]) -> Result<(), Error> {
        check::vector("the predicted state", measured.len(), predicted)?;
        check::finite("the measured state", measured)?;
        self.pool(predicted.iter().zip(measured).map(|(a, b)| a - b), 1)
    }

    /// Adds all errors of `other`.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if other.rows == 0 {
            Ok(())
        } else {
            self.pool(other.norms.iter().copied(), other.rows)
        }
    }

    fn pool(
        &mut self,
        errors: impl ExactSizeIterator<Item = f64>,
        rows: usize,
    ) -> Result<(), Error> {
        if self.rows == 0 {
            self.norms = vec![0.0; errors.len()];
        }
        check::size("the scored state", self.norms.len(), errors.len())?;
        for (norm, error) in self.norms.iter_mut().zip(errors) {
            let squares = *norm * *norm + error * error;
            *norm = if squares.is_normal() {
                squares.sqrt()
            } else {
                norm.hypot(error)
            };
        }
        self.rows += rows;
        Ok(check::finite("the prediction error", &self.norms)?)
    }

    /// The number of rows scored.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The root mean square error of each state; empty if nothing was scored.
    pub fn rmse(&self) -> Vec<f64> {
        self.norms
            .iter()
            .map(|norm| norm / (self.rows as f64).sqrt())
            .collect()
    }
}

/// A rollout in progress. It carries the embedded state if the model re-lifts, else the features.
struct Cursor<'a> {
    model: &'a Model,
    current: Vec<f64>,
    next: Vec<f64>,
    decoded: Vec<f64>,
    limits: Vec<RangeInclusive<f64>>,
    saturated: bool,
}

impl<'a> Cursor<'a> {
    fn new(model: &'a Model, start: &[f64]) -> Result<Self, Error> {
        let structure = model.structure();
        check::vector("the start", structure.embedded_dim(), start)?;
        let current = if model.relift() {
            start.to_vec()
        } else {
            structure.encoder().encode(start)?
        };
        let limits = match &model.metadata().state_range {
            Some(range) => range.ranges().zip(start).map(plausible_range).collect(),
            None => vec![f64::MIN..=f64::MAX; structure.state_dim()],
        };
        Ok(Self {
            model,
            next: current.clone(),
            current,
            decoded: start.to_vec(),
            limits,
            saturated: false,
        })
    }

    /// Applies `input` and returns the measured part of the state, or divergence at `step`.
    fn advance(&mut self, input: &[f64], step: usize) -> Result<&[f64], Error> {
        self.step(input).map_err(|error| error.at_step(step))?;
        let state = &(if self.model.relift() {
            &self.current
        } else {
            &self.decoded
        })[..self.limits.len()];
        let plausible = state
            .iter()
            .zip(&self.limits)
            .all(|(x, limit)| limit.contains(x));
        plausible.then_some(state).ok_or(Error::Diverged { step })
    }

    fn step(&mut self, input: &[f64]) -> Result<(), Error> {
        let relifted = self.model.relifted();
        if self.model.relift() {
            self.saturated |= relifted.advance(&self.current, input, &mut self.next)?;
        } else {
            self.model
                .advance_into(&self.current, input, &mut self.next)?;
            self.model
                .decoder
                .decode_into(&self.next, &mut self.decoded)?;
            for i in 0..self.limits.len() {
                self.saturated |= relifted.clamp(i, &mut self.decoded[i]);
            }
        }
        std::mem::swap(&mut self.current, &mut self.next);
        Ok(())
    }
}

/// Where a state may go from `start`, if its data lay between `lower` and `upper`.
fn plausible_range(((lower, upper), start): ((f64, f64), &f64)) -> RangeInclusive<f64> {
    let middle = 0.5 * lower + 0.5 * upper;
    let spread = f64::max(upper - middle, (start - middle).abs());
    let limit = if spread > ROUNDING * middle.abs() {
        RUNAWAY * spread
    } else {
        UNSCALED_LIMIT
    };
    middle - limit..=middle + limit
}

impl Model {
    /// The measured states under `inputs`, from the embedded state `start`: one for the start, then
    /// one for each input. An autonomous model takes [`Series::blank`].
    ///
    /// Without re-lifting the first state is `start` encoded and decoded, as in the paper's figures.
    pub fn rollout(&self, start: &[f64], inputs: &Series) -> Result<Series, Error> {
        let n = self.structure().state_dim();
        check::within(
            "the values of a rollout",
            &[inputs.len(), n],
            check::MAX_VALUES,
        )?;
        let mut cursor = Cursor::new(self, start)?;
        let first = if self.relift() {
            start.to_vec()
        } else {
            self.decoder.decode(&cursor.current)?
        };
        let mut states = Series::from_samples(n, [&first[..n]])?;
        for (k, input) in inputs.iter().enumerate() {
            states.push(cursor.advance(input, k + 1)?)?;
        }
        Ok(states)
    }

    /// The features under `inputs`, never re-lifted: for a Markov model, the distributions `π`.
    pub fn rollout_features(&self, start: &[f64], inputs: &Series) -> Result<Series, Error> {
        let mut next = self.structure().encoder().encode(start)?;
        check::within(
            "the values of a rollout",
            &[inputs.len(), next.len()],
            check::MAX_VALUES,
        )?;
        let mut features = Series::from_samples(next.len(), [&next])?;
        for (k, input) in inputs.iter().enumerate() {
            self.advance_into(&features[k], input, &mut next)
                .map_err(|error| error.at_step(k + 1))?;
            features.push(&next)?;
        }
        Ok(features)
    }

    /// Runs free over `episode`: its first `warmup` rows are measured and not scored, and after them
    /// the model sees inputs only. With a `horizon`, each row is instead predicted from the measurements
    /// that many rows before it, or from the end of the warm-up if that is later.
    pub fn predict(
        &self,
        episode: &Episode,
        warmup: usize,
        horizon: Option<usize>,
    ) -> Result<Prediction, Error> {
        let horizon = horizon.unwrap_or(usize::MAX);
        self.check_run(episode, warmup, horizon)?;
        let states = episode.states().slice(0..warmup);
        let mut prediction = Prediction {
            states,
            score: Score::default(),
            first_saturated: None,
        };
        let runs = episode.len().saturating_sub(warmup).saturating_sub(horizon) + 1;
        for first in (warmup..episode.len()).take(runs) {
            self.run(episode, first, horizon, |row, state, saturated| {
                // Every run after the first has only its last row to add.
                if row < prediction.states.len() {
                    return Ok(());
                }
                prediction.first_saturated =
                    prediction.first_saturated.or(saturated.then_some(row));
                prediction.states.push(state)?;
                prediction.score.add(state, &episode.states()[row])
            })?;
        }
        Ok(prediction)
    }

    /// The error 1, 2, … `horizon` steps ahead, over runs that start at row `warmup` and then every
    /// `stride` rows. The list ends early if the episode does.
    pub fn horizon_scores(
        &self,
        episode: &Episode,
        warmup: usize,
        horizon: usize,
        stride: usize,
    ) -> Result<Vec<Score>, Error> {
        self.check_run(episode, warmup, horizon)?;
        check::at_least_one("the stride", stride)?;
        let mut scores = vec![Score::default(); horizon.min(episode.len().saturating_sub(warmup))];
        for first in (warmup..episode.len()).step_by(stride) {
            self.run(episode, first, horizon, |row, state, _| {
                scores[row - first].add(state, &episode.states()[row])
            })?;
        }
        Ok(scores)
    }

    fn check_run(&self, episode: &Episode, warmup: usize, horizon: usize) -> Result<(), Error> {
        let structure = self.structure();
        check::size(
            "the states of the episode",
            structure.state_dim(),
            episode.states().dim(),
        )?;
        check::size(
            "the inputs of the episode",
            structure.input_dim(),
            episode.inputs().dim(),
        )?;
        check::at_least_one("the horizon", horizon)?;
        let enough = warmup >= structure.delays().rows();
        Ok(check::setting(
            "the warm-up",
            warmup as f64,
            enough,
            "at least one row more than the model's delays",
        )?)
    }

    /// Predicts up to `rows` rows from `first` on, starting from the measurements before it.
    fn run(
        &self,
        episode: &Episode,
        first: usize,
        rows: usize,
        mut visit: impl FnMut(usize, &[f64], bool) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (delays, mut state) = (self.structure().delays(), Vec::new());
        embed_row(delays, episode, first - 1, &mut state);
        let mut cursor = Cursor::new(self, &state).map_err(|error| error.at_step(first))?;
        for row in first..first.saturating_add(rows).min(episode.len()) {
            state.clear();
            state.extend_from_slice(cursor.advance(acting(delays, episode, row), row)?);
            visit(row, &state, cursor.saturated)?;
        }
        Ok(())
    }
}
