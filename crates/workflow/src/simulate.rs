//! A log of a built-in plant under random inputs.

use liftline_dynamics::{Episode, Sampler, Series, Transitions};
use serde::Serialize;

use crate::plants::{Plant, time_of};
use crate::{Data, Error, Names, NoiseRequest, System, Table, values};

/// The settings of [`simulate`], which are the flags of `liftline simulate`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SimulateRequest {
    /// The plant.
    pub system: System,
    /// The number of episodes. The default is 200.
    pub episodes: usize,
    /// The rows in each episode. The default is 100.
    pub steps: usize,
    /// Draws this many independent steps instead of episodes.
    pub transitions: Option<usize>,
    /// The sampling period, if not the plant's usual one.
    pub dt: Option<f64>,
    /// The range of each starting state, if not the plant's usual one.
    pub x_range: Vec<(f64, f64)>,
    /// The range of each input, if not the plant's usual one.
    pub u_range: Vec<(f64, f64)>,
    /// The steps for which each random input is held. The default is 1.
    pub hold: usize,
    /// Whether the starts are spread by a Sobol sequence.
    pub sobol: bool,
    /// The noise, and the seed.
    pub noise: NoiseRequest,
}

impl SimulateRequest {
    /// The default log of `system`.
    pub fn new(system: System) -> Self {
        Self {
            system,
            episodes: 200,
            steps: 100,
            transitions: None,
            dt: None,
            x_range: Vec::new(),
            u_range: Vec::new(),
            hold: 1,
            sobol: false,
            noise: NoiseRequest::default(),
        }
    }
}

/// A simulated log.
#[derive(Clone, Debug)]
pub struct Simulated {
    samples: Samples,
    names: Names,
    dt: f64,
}

#[derive(Clone, Debug)]
enum Samples {
    Episodes(Vec<Episode>),
    Transitions(Transitions),
}

impl Samples {
    /// The samples without the states past the first `count`.
    fn of_leading_states(self, count: usize) -> Result<Self, Error> {
        let cut = |states: &Series| Series::from_samples(count, states.iter().map(|x| &x[..count]));
        Ok(match self {
            Self::Episodes(mut episodes) => {
                for episode in &mut episodes {
                    *episode = Episode::new(cut(episode.states())?, episode.inputs().clone())?;
                }
                Self::Episodes(episodes)
            }
            Self::Transitions(all) => {
                let inputs = all.inputs().clone();
                Self::Transitions(Transitions::new(
                    cut(all.states())?,
                    inputs,
                    cut(all.next())?,
                )?)
            }
        })
    }
}

/// Logs a built-in plant under random inputs.
///
/// ```
/// use liftline_workflow::{SimulateRequest, System, simulate};
///
/// let log = simulate(&SimulateRequest::new(System::VanDerPol))?;
/// assert_eq!(log.table().header(), ["episode", "t", "x1", "x2", "u"]);
/// assert_eq!(log.table().count(), 200 * 100);
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
pub fn simulate(request: &SimulateRequest) -> Result<Simulated, Error> {
    let plant = Plant::new(request.system, request.dt)?;
    let starts = values::ranges("x_range", &request.x_range, plant.state_dim())?;
    let starts = starts.unwrap_or_else(|| plant.starts.clone());
    let inputs = values::ranges("u_range", &request.u_range, plant.input_dim())?;
    let inputs = inputs.unwrap_or_else(|| plant.inputs.clone());

    let sampler = if request.sobol {
        Sampler::sobol(starts, request.noise.seed)
    } else {
        Sampler::uniform(starts, request.noise.seed)
    };
    let sampler = sampler
        .with_inputs(inputs)
        .with_hold(request.hold)
        .with_noise(request.noise.noise(plant.state_dim())?);

    let dynamics = &plant.dynamics;
    let samples = match request.transitions {
        Some(count) => Samples::Transitions(sampler.transitions(dynamics, count)?),
        None => Samples::Episodes(sampler.episodes(dynamics, request.episodes, request.steps)?),
    };

    let mut names = plant.names.clone();
    names.states.truncate(plant.logged);
    Ok(Simulated {
        samples: samples.of_leading_states(plant.logged)?,
        names,
        dt: dynamics.dt(),
    })
}

impl Simulated {
    /// The sampling period.
    pub fn dt(&self) -> f64 {
        self.dt
    }

    /// The log as the data of other jobs.
    pub fn into_data(self) -> Result<Data, Error> {
        match self.samples {
            Samples::Episodes(episodes) => Data::from_episodes(episodes),
            Samples::Transitions(transitions) => Data::from_transitions(&transitions),
        }
    }

    /// The rows `episode, t, states, inputs`; or for transitions `states, inputs, next states`.
    pub fn table(&self) -> Table<'_> {
        let Names { states, inputs } = &self.names;

        match &self.samples {
            Samples::Episodes(episodes) => {
                let leading = ["episode", "t"].map(String::from);
                let header = [&leading[..], states, inputs].concat();
                let rows = episodes.iter().enumerate().flat_map(|(index, episode)| {
                    let dt = self.dt;
                    (0..episode.len()).map(move |k| {
                        let leading = [index as f64, time_of(k, dt)];
                        [&leading, &episode.states()[k], &episode.inputs()[k]].concat()
                    })
                });
                Table::new(header, rows)
            }
            Samples::Transitions(samples) => {
                let next: Vec<String> = states.iter().map(|name| format!("{name}_next")).collect();
                let header = [&states[..], inputs, &next].concat();
                let parts = [samples.states(), samples.inputs(), samples.next()];
                let rows = (0..samples.len()).map(move |k| parts.map(|part| &part[k]).concat());
                Table::new(header, rows)
            }
        }
    }
}
