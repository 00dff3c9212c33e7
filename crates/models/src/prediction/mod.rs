//! Rollouts, and their scores against measured episodes.

mod cursor;
mod runs;
mod score;

use std::borrow::Cow;

use liftline_dynamics::{Episode, Series, check};

use self::cursor::Cursor;
use self::runs::Runs;
pub use self::score::Score;
use crate::{Error, Model};

/// A model's run over a measured episode.
///
/// ```
/// use liftline_models::dynamics::{Episode, Series};
/// use liftline_models::{Model, Structure, faer::mat, features::Identity};
///
/// let model = Model::new(Structure::koopman(Identity::new(1)?)?, mat![[0.5]].as_ref())?;
/// let episode = Episode::new(Series::from_flat(1, vec![8.0, 5.0, 3.0])?, Series::blank(3))?;
/// let prediction = model.predict(&episode, 1, None)?;
/// assert_eq!(prediction.states.as_flat(), [8.0, 4.0, 2.0]);
/// assert_eq!(prediction.score.rmse(), [1.0]);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// One state for each row: measured during the warm-up, predicted after it. A state-space
    /// model estimates the readings that the warm-up lacks.
    pub states: Series,
    /// The errors of the predicted rows.
    pub score: Score,
    /// The first row at which the model's saturation held the prediction back.
    pub first_saturated: Option<usize>,
}

impl Model {
    /// The measured states under `inputs`, from the embedded state `start`: one for the start, then
    /// one for each input. An autonomous model takes [`Series::blank`].
    ///
    /// Without re-lifting the first state is `start` encoded and decoded, as in the paper's
    /// figures.
    ///
    /// # Errors
    /// [`Error::Diverged`] if a state overflows, or is a million times as far from the middle of
    /// the model's data as both their edge and the start are.
    pub fn rollout(&self, start: &[f64], inputs: &Series) -> Result<Series, Error> {
        let n = self.structure().state_dim();
        check::within(
            "the values of a rollout",
            &[inputs.len(), n],
            check::MAX_VALUES,
        )?;

        let mut cursor = Cursor::new(self, start)?;
        let mut states = Series::from_samples(n, [&cursor.embedded()?[..n]])?;
        for (k, input) in inputs.iter().enumerate() {
            cursor.advance(input, k + 1)?;
            states.push(cursor.measured())?;
        }
        Ok(states)
    }

    /// The features under `inputs`, never re-lifted: for a Markov model, the distributions `π`.
    pub fn rollout_features(&self, start: &[f64], inputs: &Series) -> Result<Series, Error> {
        let mut next = self.structure().encoder().encode(start)?;
        let size = next.len();
        check::within(
            "the values of a rollout",
            &[inputs.len(), size],
            check::MAX_VALUES,
        )?;

        let mut features = Series::from_samples(size, [&next])?;
        for (k, input) in inputs.iter().enumerate() {
            self.advance_into(&features[k], input, &mut next)
                .map_err(|error| error.at_step(k + 1))?;
            features.push(&next)?;
        }
        Ok(features)
    }

    /// Runs free over `episode`: its first `warmup` rows are measured and not scored, and after
    /// them the model sees inputs only. With a `horizon`, each row is instead predicted from the
    /// measurements that many rows before it, or from the end of the warm-up if that is later.
    ///
    /// A state-space model filters all the measurements that it may see, and forecasts its
    /// disturbance from them. Any other runs on where they are missing. Missing readings are not
    /// scored. An angle is given and scored on the branch of its measured value.
    ///
    /// # Errors
    /// If `warmup` is no more than the model's delays, and as for [`Model::rollout`].
    pub fn predict(
        &self,
        episode: &Episode,
        warmup: usize,
        horizon: Option<usize>,
    ) -> Result<Prediction, Error> {
        let horizon = horizon.unwrap_or(usize::MAX);
        self.check_run(episode, warmup, horizon)?;
        let whole = self.with_disturbance_as_states()?;
        let mut runs = Runs::new(&whole, episode, warmup);
        let mut prediction = Prediction {
            states: runs.warmup_states()?,
            score: Score::default(),
            first_saturated: None,
        };

        // The first run predicts `horizon` rows, and each later one adds only its last.
        // One that cannot start for want of readings leaves its row to the run before it.
        let count = episode.len().saturating_sub(warmup).saturating_sub(horizon) + 1;
        let firsts = (warmup..episode.len()).take(count);
        let mut firsts = firsts
            .filter(|&first| first == warmup || self.can_start_at(episode, first))
            .peekable();
        while let Some(first) = firsts.next() {
            let rows = (firsts.peek()).map_or(usize::MAX, |next| horizon + (next - first - 1));
            runs.run(first, rows, |row, cursor| {
                if row < prediction.states.len() {
                    return Ok(());
                }
                if cursor.saturated() && prediction.first_saturated.is_none() {
                    prediction.first_saturated = Some(row);
                }
                let predicted = self.on_branch_of(&episode.states()[row], cursor.measured());
                prediction.states.push(&predicted)?;
                prediction.score.add_readings(&predicted, episode, row)
            })?;
        }
        Ok(prediction)
    }

    /// The error 1, 2, … `horizon` steps ahead, over runs that start at row `warmup` and then every
    /// `stride` rows. The list ends early if the episode does.
    ///
    /// # Errors
    /// As for [`Model::predict`].
    pub fn horizon_scores(
        &self,
        episode: &Episode,
        warmup: usize,
        horizon: usize,
        stride: usize,
    ) -> Result<Vec<Score>, Error> {
        self.check_run(episode, warmup, horizon)?;
        check::at_least_one("the stride", stride)?;

        let longest = horizon.min(episode.len().saturating_sub(warmup));
        let mut scores = vec![Score::default(); longest];
        let whole = self.with_disturbance_as_states()?;
        let mut runs = Runs::new(&whole, episode, warmup);
        for first in (warmup..episode.len()).step_by(stride) {
            runs.run(first, horizon, |row, cursor| {
                let predicted = self.on_branch_of(&episode.states()[row], cursor.measured());
                scores[row - first].add_readings(&predicted, episode, row)
            })?;
        }
        Ok(scores)
    }

    /// Whether `episode` has the readings from which to predict its row `first`.
    fn can_start_at(&self, episode: &Episode, first: usize) -> bool {
        let mut history = first - self.structure().delays().states().min(first - 1) - 1..first;
        !episode.has_gaps()
            || self.state_space().is_some()
            || history.all(|k| episode.is_complete(k))
    }

    /// `predicted` with each angle within π of its `measured` value.
    #[inline]
    fn on_branch_of<'a>(&self, measured: &[f64], predicted: &'a [f64]) -> Cow<'a, [f64]> {
        let angles = self.structure().angles();
        let mut predicted = Cow::Borrowed(predicted);
        if !angles.is_empty() {
            angles.move_near(predicted.to_mut(), measured);
        }
        predicted
    }

    fn check_run(&self, episode: &Episode, warmup: usize, horizon: usize) -> Result<(), Error> {
        let structure = self.structure();
        let n = structure.state_dim();
        let m = structure.input_dim();
        check::size("the states of the episode", n, episode.states().dim())?;
        check::size("the inputs of the episode", m, episode.inputs().dim())?;

        check::at_least_one("the horizon", horizon)?;
        if self.state_space().is_some() {
            return Ok(check::at_least_one("the warm-up", warmup)?);
        }
        check::setting(
            "the warm-up",
            warmup as f64,
            warmup >= structure.delays().rows(),
            "at least one row more than the model's delays",
        )?;
        Ok(())
    }
}
