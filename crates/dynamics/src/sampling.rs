use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Bounds, DiscreteSystem, Episode, Error, Noise, Series, Transitions, check, sobol};

/// Draws states and inputs from boxes, and records what a system does with them.
///
/// The same seed gives the same data.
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
        let (n, m) = self.check(system, &[count])?;
        let (mut states, mut inputs, mut next) = (Series::new(n), Series::new(m), Series::new(n));
        let (mut noise, rest) = (self.noise.clone(), vec![0.0; system.input_dim()]);
        let ranges = self
            .states
            .ranges()
            .chain(self.inputs.iter().flat_map(Bounds::ranges));
        for point in self.points(ranges.collect(), count) {
            let (state, input) = point.split_at(n);
            let mut after = system.step(state, if m == 0 { &rest } else { input })?;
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
        let (n, m) = self.check(system, &[count, rows])?;
        let mut noise = self.noise.clone();
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(2);
        let mut input = vec![0.0; system.input_dim()];
        let mut run = |mut state: Vec<f64>| {
            let (mut states, mut inputs) = (Series::new(n), Series::new(m));
            for row in 0..rows {
                if row > 0 {
                    state = system
                        .step(&state, &input)
                        .map_err(|error| error.at_step(row))?;
                    noise.disturb(&mut state)?;
                }
                if row % self.hold == 0 {
                    let ranges = self.inputs.iter().flat_map(Bounds::ranges);
                    input
                        .iter_mut()
                        .zip(ranges)
                        .for_each(|(u, range)| *u = place(range, rng.random()));
                }
                states.push(&noise.measure(&state)?)?;
                inputs.push(&input[..m])?;
            }
            Episode::new(states, inputs)
        };
        self.points(self.states.ranges().collect(), count)
            .map(&mut run)
            .collect()
    }

    /// Returns the numbers of recorded states and inputs.
    fn check(
        &self,
        system: &impl DiscreteSystem,
        counts: &[usize],
    ) -> Result<(usize, usize), Error> {
        let (n, m) = (
            system.state_dim(),
            self.inputs.as_ref().map_or(0, Bounds::dim),
        );
        check::at_least_one("the number of states", n)?;
        self.states.check_finite("the sampled state range", n)?;
        if let Some(inputs) = &self.inputs {
            inputs.check_finite("the sampled input range", system.input_dim())?;
        }
        if self.sobol {
            check::within("the Sobol dimensions", &[n + m], sobol::MAX_DIMENSIONS)?;
        }
        check::within(
            "the sampled values",
            &[counts, &[2 * n + m]].concat(),
            check::MAX_VALUES,
        )?;
        Ok((n, m))
    }

    fn points(&self, ranges: Vec<(f64, f64)>, count: usize) -> impl Iterator<Item = Vec<f64>> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let mut axes = Vec::new();
        (0..count).map(move |k| {
            if self.sobol && k % sobol::PERIOD == 0 {
                axes = (0..ranges.len())
                    .map(|axis| sobol::Axis::new(axis, &mut rng))
                    .collect();
            }
            let mut unit = |axis: usize| {
                if self.sobol {
                    axes[axis].point(k % sobol::PERIOD)
                } else {
                    rng.random()
                }
            };
            ranges
                .iter()
                .enumerate()
                .map(|(axis, &range)| place(range, unit(axis)))
                .collect()
        })
    }
}

fn place((lower, upper): (f64, f64), unit: f64) -> f64 {
    (lower + unit * (upper - lower)).min(upper)
}
