//! Seeded experiments on a system.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Bounds, DiscreteSystem, Episode, Error, Noise, Series, Transitions, check, sobol};

/// The random stream of an episode's inputs. Points use stream 0, and [`Noise`] uses stream 1.
const INPUT_STREAM: u64 = 2;

/// Draws states and inputs from boxes, and records what a system does with them.
///
/// The same seed gives the same data.
///
/// ```
/// use liftline_dynamics::{Bounds, Sampled, Sampler, plants::VanDerPol};
///
/// let sampler = Sampler::sobol(Bounds::symmetric(&[3.0, 3.0])?, 0)
///     .with_inputs(Bounds::symmetric(&[1.0])?)
///     .with_hold(5);
/// let episodes = sampler.episodes(&Sampled::new(VanDerPol, 0.1)?, 4, 20)?;
/// assert_eq!(episodes[3].inputs()[0], episodes[3].inputs()[4]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sampler {
    states: Bounds,
    inputs: Option<Bounds>,
    sobol: bool,
    seed: u64,
    hold: usize,
    noise: Noise,
}

impl Sampler {
    /// Independent pseudo-random points, uniform over `states`.
    pub fn uniform(states: Bounds, seed: u64) -> Self {
        Self {
            states,
            inputs: None,
            sobol: false,
            seed,
            hold: 1,
            noise: Noise::default(),
        }
    }

    /// Scrambled Sobol points, which fill `states` more evenly. At most 256 dimensions.
    pub fn sobol(states: Bounds, seed: u64) -> Self {
        Self {
            sobol: true,
            ..Self::uniform(states, seed)
        }
    }

    /// Draws inputs from `inputs`. Without this they are zero and are not recorded.
    #[must_use]
    pub fn with_inputs(self, inputs: Bounds) -> Self {
        Self {
            inputs: Some(inputs),
            ..self
        }
    }

    /// Holds each input of an episode for `steps` steps. The default is 1.
    #[must_use]
    pub fn with_hold(self, steps: usize) -> Self {
        Self {
            hold: steps,
            ..self
        }
    }

    /// Adds process and measurement noise.
    #[must_use]
    pub fn with_noise(self, noise: Noise) -> Self {
        Self { noise, ..self }
    }

    /// One step of `system` from each of `count` points.
    pub fn transitions(
        &self,
        system: &impl DiscreteSystem,
        count: usize,
    ) -> Result<Transitions, Error> {
        self.check(system, &[count])?;
        let n = self.states.dim();
        let m = self.recorded_inputs();
        let mut noise = self.noise.clone();
        let zero_input = vec![0.0; system.input_dim()];

        // States and inputs are drawn together, as points of one box.
        let mut states = Series::new(n);
        let mut inputs = Series::new(m);
        let mut next = Series::new(n);
        let ranges = self.states.ranges().chain(self.input_ranges());
        for point in self.points(ranges.collect(), count) {
            let (state, input) = point.split_at(n);
            let applied = if m == 0 { &zero_input } else { input };
            let mut after = system.step(state, applied)?;
            noise.disturb(&mut after)?;

            states.push(&noise.measure(state)?)?;
            inputs.push(input)?;
            next.push(&noise.measure(&after)?)?;
        }
        Transitions::new(states, inputs, next)
    }

    /// `count` trajectories of `rows` rows each, from sampled starts under uniform random inputs.
    pub fn episodes(
        &self,
        system: &impl DiscreteSystem,
        count: usize,
        rows: usize,
    ) -> Result<Vec<Episode>, Error> {
        check::at_least_one("the number of rows", rows)?;
        check::at_least_one("the input hold", self.hold)?;
        self.check(system, &[count, rows])?;
        let m = self.recorded_inputs();
        let mut noise = self.noise.clone();
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(INPUT_STREAM);

        let mut episodes = Vec::new();
        let mut input = vec![0.0; system.input_dim()];
        for mut state in self.points(self.states.ranges().collect(), count) {
            let mut states = Series::new(state.len());
            let mut inputs = Series::new(m);
            for row in 0..rows {
                // Step under the input of the row before.
                if row > 0 {
                    state = system
                        .step(&state, &input)
                        .map_err(|error| error.at_step(row))?;
                    noise.disturb(&mut state)?;
                }

                // Draw a new input when the hold ends.
                if row % self.hold == 0 {
                    for (value, range) in input.iter_mut().zip(self.input_ranges()) {
                        *value = place(range, rng.random());
                    }
                }

                states.push(&noise.measure(&state)?)?;
                inputs.push(&input[..m])?;
            }
            episodes.push(Episode::new(states, inputs)?);
        }
        Ok(episodes)
    }

    fn recorded_inputs(&self) -> usize {
        self.inputs.as_ref().map_or(0, Bounds::dim)
    }

    fn input_ranges(&self) -> impl Iterator<Item = (f64, f64)> {
        self.inputs.iter().flat_map(Bounds::ranges)
    }

    /// Requires boxes that suit `system`, and room for as many samples as the product of `counts`.
    fn check(&self, system: &impl DiscreteSystem, counts: &[usize]) -> Result<(), Error> {
        let n = system.state_dim();
        let m = self.recorded_inputs();
        check::at_least_one("the number of states", n)?;
        self.states.check_finite("the sampled state range", n)?;
        if let Some(inputs) = &self.inputs {
            inputs.check_finite("the sampled input range", system.input_dim())?;
        }

        if self.sobol {
            check::within("the Sobol dimensions", &[n + m], sobol::MAX_DIMENSIONS)?;
        }
        let factors = [counts, &[2 * n + m]].concat();
        check::within("the sampled values", &factors, check::MAX_VALUES)?;
        Ok(())
    }

    /// `count` points of the box `ranges`.
    fn points(&self, ranges: Vec<(f64, f64)>, count: usize) -> impl Iterator<Item = Vec<f64>> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut axes = Vec::new();
        (0..count).map(move |k| {
            // Each period of the Sobol sequence is scrambled afresh.
            let index = k % sobol::PERIOD;
            if self.sobol && index == 0 {
                axes = (0..ranges.len())
                    .map(|axis| sobol::Axis::new(axis, &mut rng))
                    .collect();
            }

            let mut point = Vec::with_capacity(ranges.len());
            for (axis, &range) in ranges.iter().enumerate() {
                let share = if self.sobol {
                    axes[axis].point(index)
                } else {
                    rng.random()
                };
                point.push(place(range, share));
            }
            point
        })
    }
}

/// The value that lies `share` of the way through a range, and not past its end by rounding.
fn place((lower, upper): (f64, f64), share: f64) -> f64 {
    (lower + share * (upper - lower)).min(upper)
}
