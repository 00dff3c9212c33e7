//! One step of an explicit Runge–Kutta method for `ẏ = f(y)`.
//!
//! The slopes are `k₁ = f(y)` and `kₛ = f(y + h Σⱼ aₛⱼ kⱼ)`, and the result is `y + h Σⱼ bⱼ kⱼ`.

use crate::Error;

/// The rows `a₂, a₃, …` of a method's weights, and then `b`.
pub(super) type Tableau = &'static [&'static [f64]];

pub(super) const DORMAND_PRINCE: Tableau = &[
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[
        19372.0 / 6561.0,
        -25360.0 / 2187.0,
        64448.0 / 6561.0,
        -212.0 / 729.0,
    ],
    &[
        9017.0 / 3168.0,
        -355.0 / 33.0,
        46732.0 / 5247.0,
        49.0 / 176.0,
        -5103.0 / 18656.0,
    ],
    &[
        35.0 / 384.0,
        0.0,
        500.0 / 1113.0,
        125.0 / 192.0,
        -2187.0 / 6784.0,
        11.0 / 84.0,
    ],
];
/// The fifth-order weights minus the embedded fourth-order ones.
pub(super) const DORMAND_PRINCE_ERROR: [f64; MAX_SLOPES] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];

/// Dormand–Prince has six stages, and its error estimate needs the slope at the result as well.
pub(super) const MAX_SLOPES: usize = 7;

/// The right-hand side: writes `f(y)` to its second argument.
pub(crate) trait Rate: FnMut(&[f64], &mut [f64]) -> Result<(), Error> {}
impl<F: FnMut(&[f64], &mut [f64]) -> Result<(), Error>> Rate for F {}

/// The working space of a step.
pub(super) struct Stages<'a> {
    /// The point of the stage in hand, and in the end the result.
    pub(super) trial: &'a mut [f64],
    /// The slopes `kₛ`, one after another.
    slopes: &'a mut [f64],
}

impl<'a> Stages<'a> {
    /// Lays out `room`, which has `1 + MAX_SLOPES` entries for each of `dim` coordinates.
    #[inline]
    pub(super) fn new(room: &'a mut [f64], dim: usize) -> Self {
        let (trial, slopes) = room.split_at_mut(dim);
        Self { trial, slopes }
    }

    /// Sets `k₁ = f(y)`.
    #[inline]
    pub(super) fn start(&mut self, rate: &mut impl Rate, y: &[f64]) -> Result<(), Error> {
        rate(y, &mut self.slopes[..y.len()])
    }

    /// `k₁`.
    pub(super) fn first_slope(&self) -> &[f64] {
        &self.slopes[..self.trial.len()]
    }

    /// Given `k₁`, finds the other slopes and leaves the result of a step `h` in `trial`.
    pub(super) fn step(
        &mut self,
        tableau: Tableau,
        rate: &mut impl Rate,
        y: &[f64],
        h: f64,
    ) -> Result<(), Error> {
        for (stage, weights) in tableau.iter().enumerate() {
            if stage > 0 {
                self.evaluate(stage, rate)?;
            }
            for (i, y) in y.iter().enumerate() {
                self.trial[i] = y + h * self.combine(weights, i);
            }
        }
        Ok(())
    }

    /// Sets the slope of the 0-based `stage` to `f(trial)`.
    #[inline]
    pub(super) fn evaluate(&mut self, stage: usize, rate: &mut impl Rate) -> Result<(), Error> {
        let dim = self.trial.len();
        rate(self.trial, &mut self.slopes[stage * dim..(stage + 1) * dim])
    }

    /// Coordinate `i` of `Σₛ weights[s] kₛ`.
    #[inline]
    pub(super) fn combine(&self, weights: &[f64], i: usize) -> f64 {
        let dim = self.trial.len();
        let term = |(stage, weight): (usize, &f64)| weight * self.slopes[stage * dim + i];
        weights.iter().enumerate().map(term).sum()
    }

    /// Makes the last slope, which is that at the result, the first of the next step.
    #[inline]
    pub(super) fn reuse_last_slope(&mut self) {
        self.slopes
            .copy_within((MAX_SLOPES - 1) * self.trial.len().., 0);
    }
}
