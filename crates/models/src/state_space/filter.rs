//! The encoder of a state-space model: a Kalman filter over the rows so far.

use faer::Mat;
use liftline_dynamics::{Angles, DiscreteSystem, Episode};
use liftline_estimation::{Covariance, KalmanFilter, LinearSensor, NoiseModel};

use super::StateSpace;
use crate::Error;
use crate::embedding::input_into;

/// A first guess allows for this many times the spread of the model's data.
const ALLOWANCE: f64 = 1.5;

impl StateSpace {
    /// What is known of `[y; x]` before any reading: a mean, and the covariance of its error.
    ///
    /// The plant is taken to be within the spread of the model's data. If the first `readings` lie
    /// far outside it, that spread is widened to take them in.
    pub fn first_guess(&self, readings: &[Option<f64>]) -> Result<(Vec<f64>, Covariance), Error> {
        let centre = self.output_scaling.centre();
        let scale = self.output_scaling.scale();
        liftline_dynamics::check::size("the readings", centre.len(), readings.len())?;

        let mut widening = ALLOWANCE;
        for (i, reading) in readings.iter().enumerate() {
            if let Some(reading) = reading {
                widening = widening.max((reading - centre[i]).abs() / scale[i]);
            }
        }

        let spread = self.spread.factor();
        let unit = |i: usize| widening * scale.get(i).copied().unwrap_or(1.0);
        let factor = Mat::from_fn(spread.nrows(), spread.ncols(), |i, j| {
            unit(i) * spread[(i, j)]
        });
        let mut mean = centre.to_vec();
        mean.resize(self.state_dim(), 0.0);
        Ok((mean, Covariance::from_factor(factor.as_ref())?))
    }
}

/// A filter that moves along the rows of one episode.
pub(crate) struct Tracker<'a> {
    filter: KalmanFilter<&'a StateSpace>,
    angles: &'a Angles,
    episode: &'a Episode,
    /// The last row that the filter has seen.
    row: usize,
}

impl<'a> Tracker<'a> {
    /// A filter for an episode of which at least `warmup` rows are measured.
    pub(crate) fn new(
        system: &'a StateSpace,
        noise: &NoiseModel,
        angles: &'a Angles,
        episode: &'a Episode,
        warmup: usize,
    ) -> Result<Self, Error> {
        // The first rows answer to inputs from before the episode, which can only be guessed. So
        // pass over them, as far as the warm-up can spare them.
        let spare_rows = warmup.saturating_sub(system.warmup() - system.longest_dead_time());
        let row = system.longest_dead_time().min(spare_rows);

        let sensor = LinearSensor::leading(system.output_dim(), system.state_dim())?;
        let mut filter = KalmanFilter::new(system, sensor, noise.clone())?;
        let centre = system.output_scaling.centre();
        let readings: Vec<Option<f64>> = readings_near(centre, angles, episode, row).collect();
        let (mean, uncertainty) = system.first_guess(&readings)?;
        filter.start(&mean, &uncertainty)?;
        filter.update(&readings)?;

        Ok(Self {
            filter,
            angles,
            episode,
            row,
        })
    }

    /// Moves on to `row`, and writes the embedded state there: the estimate of `[y; x]`, and the
    /// inputs on their way.
    pub(crate) fn embed_row(&mut self, row: usize, embedded: &mut Vec<f64>) -> Result<(), Error> {
        let system = *self.filter.system();
        let mut arriving = vec![0.0; system.input_dim()];
        let mut readings = Vec::with_capacity(system.output_dim());

        while self.row < row {
            self.row += 1;
            for (l, input) in arriving.iter_mut().enumerate() {
                *input = self.input_before(self.row, system.dead_times[l])[l];
            }
            self.filter.predict(&arriving)?;
            let predicted = self.filter.state();
            readings.clear();
            readings.extend(readings_near(
                predicted,
                self.angles,
                self.episode,
                self.row,
            ));
            self.filter.update(&readings)?;
        }

        embedded.clear();
        embedded.extend_from_slice(self.filter.state());
        for lag in 0..system.delays().stored_inputs() {
            embedded.extend_from_slice(self.input_before(row, lag));
        }
        Ok(())
    }

    /// The input that acted on the step `lag` rows before the step into `row`. Before the episode,
    /// the input is taken to have been held at its first value.
    fn input_before(&self, row: usize, lag: usize) -> &'a [f64] {
        match row.saturating_sub(lag) {
            0 => &self.episode.inputs()[0],
            earlier => input_into(self.filter.system().delays(), self.episode, earlier),
        }
    }
}

/// The readings of `row`, with each angle on the branch of its `expected` value.
fn readings_near(
    expected: &[f64],
    angles: &Angles,
    episode: &Episode,
    row: usize,
) -> impl Iterator<Item = Option<f64>> {
    let readings = episode.readings(row).enumerate();
    readings.map(|(i, reading)| reading.map(|value| angles.near(i, value, expected[i])))
}
