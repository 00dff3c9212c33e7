use smallvec::{SmallVec, smallvec};

use crate::{Error, check};

/// The most steps within one sampling period.
const MAX_STEPS: usize = 100_000;

/// How an ordinary differential equation is taken across one sampling period.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Integrator {
    /// Forward Euler, of order 1, in this many equal steps (1 to 100,000).
    Euler(usize),
    /// The classical Runge–Kutta method, of order 4, in this many equal steps (1 to 100,000).
    Rk4(usize),
    /// Dormand–Prince 5(4), keeping each step's error under this tolerance times `1 + |x|`.
    Adaptive(f64),
}

/// Error control at 1e-10: accurate enough to stand for the true plant.
impl Default for Integrator {
    fn default() -> Self {
        Self::Adaptive(1e-10)
    }
}

/// An explicit Runge–Kutta method. Each row of weights gives the next stage, the last the result.
type Tableau = &'static [&'static [f64]];

const EULER: Tableau = &[&[1.0]];
const RK4: Tableau = &[
    &[0.5],
    &[0.0, 0.5],
    &[0.0, 0.0, 1.0],
    &[1.0 / 6.0, 1.0 / 3.0, 1.0 / 3.0, 1.0 / 6.0],
];
const DORMAND_PRINCE: Tableau = &[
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
const DORMAND_PRINCE_ERROR: [f64; 7] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];

impl Integrator {
    pub(crate) fn check(self) -> Result<(), Error> {
        match self {
            Self::Euler(steps) | Self::Rk4(steps) => {
                check::at_least_one("the number of integration steps", steps)?;
                check::within("the number of integration steps", &[steps], MAX_STEPS).map(drop)
            }
            Self::Adaptive(tolerance) => {
                let attainable = (1e-15..1.0).contains(&tolerance);
                check::setting(
                    "the integration tolerance",
                    tolerance,
                    attainable,
                    "from 1e-15 to below 1",
                )
            }
        }
    }

    /// Advances `y` by `dt`.
    pub(crate) fn advance(
        self,
        mut rate: impl FnMut(&[f64], &mut [f64]) -> Result<(), Error>,
        y: &mut [f64],
        dt: f64,
    ) -> Result<(), Error> {
        let mut work: SmallVec<[f64; 192]> = smallvec![0.0; 8 * y.len()];
        let (trial, slopes) = work.split_at_mut(y.len());
        let (tableau, steps) = match self {
            Self::Euler(steps) => (EULER, steps),
            Self::Rk4(steps) => (RK4, steps),
            Self::Adaptive(tolerance) => {
                return adapt(rate, y, dt, tolerance, trial, slopes);
            }
        };
        for _ in 0..steps {
            rate(y, &mut slopes[..y.len()])?;
            take_stages(tableau, &mut rate, y, dt / steps as f64, trial, slopes)?;
            y.copy_from_slice(trial);
        }
        Ok(())
    }
}

/// Given the slope at `y`, fills in the other slopes and leaves the step's result in `trial`.
fn take_stages(
    tableau: Tableau,
    rate: &mut impl FnMut(&[f64], &mut [f64]) -> Result<(), Error>,
    y: &[f64],
    h: f64,
    trial: &mut [f64],
    slopes: &mut [f64],
) -> Result<(), Error> {
    let n = y.len();
    for (stage, weights) in tableau.iter().enumerate() {
        if stage > 0 {
            rate(trial, &mut slopes[stage * n..][..n])?;
        }
        for i in 0..n {
            trial[i] = y[i] + h * combine(weights, &slopes[i..], n);
        }
    }
    Ok(())
}

#[inline]
fn combine(weights: &[f64], slopes: &[f64], stride: usize) -> f64 {
    weights
        .iter()
        .enumerate()
        .map(|(stage, weight)| weight * slopes[stage * stride])
        .sum()
}

fn adapt(
    mut rate: impl FnMut(&[f64], &mut [f64]) -> Result<(), Error>,
    y: &mut [f64],
    dt: f64,
    tolerance: f64,
    trial: &mut [f64],
    slopes: &mut [f64],
) -> Result<(), Error> {
    let n = y.len();
    let (mut remaining, mut h) = (dt, dt);
    rate(y, &mut slopes[..n])?;
    for _ in 0..MAX_STEPS {
        h = h.min(remaining);
        let stages = take_stages(DORMAND_PRINCE, &mut rate, y, h, trial, slopes)
            .and_then(|()| check::finite("the state", trial))
            .and_then(|()| rate(trial, &mut slopes[6 * n..]));
        let excess = match stages {
            Ok(()) => (0..n)
                .map(|i| {
                    (h * combine(&DORMAND_PRINCE_ERROR, &slopes[i..], n)).abs()
                        / (tolerance * (1.0 + y[i].abs()))
                })
                .fold(0.0, |worst: f64, ratio| {
                    if ratio.is_nan() {
                        f64::INFINITY
                    } else {
                        worst.max(ratio)
                    }
                }),
            // A step that overflows was too long.
            Err(Error::NotFinite { .. }) => f64::INFINITY,
            Err(other) => return Err(other),
        };
        if excess <= 1.0 {
            y.copy_from_slice(trial);
            slopes.copy_within(6 * n.., 0);
            remaining -= h;
            if remaining <= 0.0 {
                return Ok(());
            }
        }
        h *= (0.9 * excess.powf(-0.2)).clamp(0.2, 5.0);
        if h < dt * f64::EPSILON {
            break;
        }
    }
    Err(Error::Integration {
        reached: dt - remaining,
        dt,
    })
}
