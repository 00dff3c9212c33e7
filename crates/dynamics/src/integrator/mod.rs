//! Integration of `ẏ = f(y)` across one sampling period.

mod adaptive;
mod fixed;
mod runge_kutta;

use smallvec::{SmallVec, smallvec};

use self::runge_kutta::{MAX_SLOPES, Rate, Stages};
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
    ///
    /// So that a state in small units or with a large offset is followed too, the error is also
    /// kept under 1,000 times the tolerance times the distance that the state moves in the period.
    /// That second test may lapse in a period of more than 1,000 steps.
    Adaptive(f64),
}

/// Error control at 1e-10: accurate enough to stand for the true plant.
impl Default for Integrator {
    fn default() -> Self {
        Self::Adaptive(1e-10)
    }
}

impl Integrator {
    pub(crate) fn check(self) -> Result<(), Error> {
        match self {
            Self::Euler(steps) | Self::Rk4(steps) => {
                check::at_least_one("the number of integration steps", steps)?;
                check::within("the number of integration steps", &[steps], MAX_STEPS)?;
                Ok(())
            }
            Self::Adaptive(tolerance) => check::setting(
                "the integration tolerance",
                tolerance,
                (1e-15..1.0).contains(&tolerance),
                "from 1e-15 to below 1",
            ),
        }
    }

    /// Advances `y` by `dt`. Its first `states` coordinates are states, and any others are their
    /// sensitivities.
    #[inline(always)]
    pub(crate) fn advance(
        self,
        rate: impl Rate,
        y: &mut [f64],
        states: usize,
        dt: f64,
    ) -> Result<(), Error> {
        match self {
            Self::Euler(steps) => fixed::advance(fixed::EULER, rate, y, dt, steps),
            Self::Rk4(steps) => fixed::advance(fixed::CLASSICAL, rate, y, dt, steps),
            Self::Adaptive(tolerance) => {
                // On the stack for up to 24 coordinates: four states and an input, with their
                // sensitivity.
                let mut room: SmallVec<[f64; 192]> = smallvec![0.0; (1 + MAX_SLOPES) * y.len()];
                let stages = Stages::new(&mut room, y.len());
                adaptive::advance(rate, y, states, dt, tolerance, stages)
            }
        }
    }
}
