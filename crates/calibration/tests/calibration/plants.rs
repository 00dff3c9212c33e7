//! Random signals, and logs of plants whose equations are known.

use liftline_calibration::dynamics::{Episode, Series};
use liftline_calibration::faer::{Mat, mat};
use liftline_calibration::models::Model;
use liftline_calibration::validation;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub(crate) struct Random(pub(crate) ChaCha8Rng);

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub(crate) fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub(crate) fn matrix(&mut self, rows: usize, columns: usize) -> Mat<f64> {
        Mat::from_fn(rows, columns, |_, _| self.normal())
    }

    /// Levels within ±1, each held for 1 to `hold` rows.
    pub(crate) fn steps(&mut self, rows: usize, hold: usize) -> Vec<f64> {
        let mut signal = Vec::new();
        while signal.len() < rows {
            let level = self.0.random_range(-1.0..1.0);
            signal.extend(std::iter::repeat_n(level, self.0.random_range(1..=hold)));
        }
        signal.truncate(rows);
        signal
    }
}

/// `x⁺ = A x + B u` and `y = C x`, with each input delayed.
pub(crate) struct Linear {
    pub(crate) a: Mat<f64>,
    pub(crate) b: Mat<f64>,
    pub(crate) c: Mat<f64>,
    pub(crate) dead_times: Vec<usize>,
}

impl Linear {
    /// A lag with a gain of 2 behind a dead time.
    pub(crate) fn lag(dead_time: usize) -> Self {
        Self {
            a: mat![[0.9]],
            b: mat![[0.2]],
            c: mat![[1.0]],
            dead_times: vec![dead_time],
        }
    }

    /// A log from a random state, under steps of up to `hold` rows, with `noise` on the sensors.
    pub(crate) fn log(&self, rows: usize, hold: usize, noise: f64, random: &mut Random) -> Episode {
        let signals: Vec<_> = (0..self.b.ncols())
            .map(|_| random.steps(rows, hold))
            .collect();
        let mut states = Series::new(self.c.nrows());
        let mut inputs = Series::new(signals.len());

        let mut x = random.matrix(self.a.nrows(), 1);
        for k in 0..rows {
            let y = &self.c * &x + random.matrix(self.c.nrows(), 1) * noise;
            states.push(y.col_as_slice(0)).unwrap();
            inputs
                .push(&signals.iter().map(|signal| signal[k]).collect::<Vec<_>>())
                .unwrap();

            let arriving = |l: usize, _| signals[l][k.saturating_sub(self.dead_times[l])];
            x = &self.a * &x + &self.b * Mat::from_fn(signals.len(), 1, arriving);
        }
        Episode::new(states, inputs).unwrap()
    }
}

pub(crate) fn episode(outputs: Vec<f64>, inputs: Vec<f64>) -> Episode {
    let series = |values| Series::from_flat(1, values).unwrap();
    Episode::new(series(outputs), series(inputs)).unwrap()
}

pub(crate) fn worst_error(model: &Model, test: Episode, warmup: usize) -> f64 {
    let score = validation::score(model, &[test], warmup, None).unwrap();
    score.rmse().into_iter().fold(0.0, f64::max)
}
