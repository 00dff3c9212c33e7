//! Process and measurement noise for simulations.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{Error, check};

/// Seeded, independent Gaussian noise on the states of a simulation.
///
/// ```
/// use liftline_dynamics::{Bounds, Noise, Sampled, Sampler, plants::Duffing};
///
/// let noise = Noise::new(7).with_measurement(&[0.01, 0.0])?;
/// let at_rest = Sampler::uniform(Bounds::symmetric(&[0.0, 0.0])?, 0).with_noise(noise);
/// let samples = at_rest.transitions(&Sampled::new(Duffing, 0.1)?, 1)?;
/// assert!(samples.next()[0][0] != 0.0 && samples.next()[0][1] == 0.0);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Noise {
    process: Vec<f64>,
    measurement: Vec<f64>,
    rng: ChaCha8Rng,
}

/// No noise.
impl Default for Noise {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Noise {
    /// A source that adds nothing until it is given standard deviations.
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // A stream of its own, so that noise is independent of samples drawn with the same seed.
        rng.set_stream(1);
        Self {
            process: Vec::new(),
            measurement: Vec::new(),
            rng,
        }
    }

    /// Disturbs the state after each step, with one standard deviation per state.
    pub fn with_process(self, deviations: &[f64]) -> Result<Self, Error> {
        for &deviation in deviations {
            check::non_negative("the process noise", deviation)?;
        }
        Ok(Self {
            process: deviations.to_vec(),
            ..self
        })
    }

    /// Disturbs what is recorded but not the state itself, with one standard deviation per state.
    pub fn with_measurement(self, deviations: &[f64]) -> Result<Self, Error> {
        for &deviation in deviations {
            check::non_negative("the measurement noise", deviation)?;
        }
        Ok(Self {
            measurement: deviations.to_vec(),
            ..self
        })
    }

    /// Adds process noise to `state`.
    pub(crate) fn disturb(&mut self, state: &mut [f64]) -> Result<(), Error> {
        add("the process noise", &self.process, &mut self.rng, state)
    }

    /// A measurement of `state`.
    pub(crate) fn measure(&mut self, state: &[f64]) -> Result<Vec<f64>, Error> {
        let mut measured = state.to_vec();
        add(
            "the measurement noise",
            &self.measurement,
            &mut self.rng,
            &mut measured,
        )?;
        Ok(measured)
    }
}

/// Adds one draw to each state. With no `deviations` it draws nothing.
fn add(
    what: &'static str,
    deviations: &[f64],
    rng: &mut ChaCha8Rng,
    state: &mut [f64],
) -> Result<(), Error> {
    if !deviations.is_empty() {
        check::size(what, state.len(), deviations.len())?;
    }
    for (value, deviation) in state.iter_mut().zip(deviations) {
        *value += deviation * rng.sample::<f64, _>(StandardNormal);
    }
    Ok(())
}
