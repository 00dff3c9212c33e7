//! An explicit policy for any system, by dynamic programming on a grid.
//!
//! 1. `grid`: lay knots over the states and over the inputs, finest around the target.
//! 2. `discretization`: step the system from each node under each action. The chain moves to the
//!    corners of the cell that the system lands in, with the weights of linear interpolation as its
//!    probabilities. `charges` says what that step costs.
//! 3. Solve that decision process.
//! 4. `inputs`: refine the best action of each node to an input between the knots.
//!
//! The policy interpolates those inputs with the same weights. `state_space` lays the grid and
//! takes the steps where states are hidden.

mod charges;
mod discretization;
mod grid;
mod inputs;
mod settings;
mod state_space;

use std::f64::consts::PI;

use liftline_dynamics::{Bounds, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost, check};
use liftline_features::{Delays, Grid, Hats};
use liftline_models::{Model, StateSpace};

use self::charges::Charges;
pub use self::settings::PolicySettings;
use self::settings::Ranges;
use self::state_space::Axes;
use crate::policy::{Extras, Turns};
use crate::{Error, Mdp, Policy, Solution, SolveSettings};

/// A synthesised policy, with the chain behind it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synthesis {
    /// The feedback law.
    pub policy: Policy,
    /// The chain on the grid.
    pub mdp: Mdp,
    /// Its values, with their status and error bound.
    pub solution: Solution,
}

impl Policy {
    /// A policy for any model with inputs, through its re-lifted dynamics.
    ///
    /// For a state-space model the cost, the ranges and the bounds are on the outputs. The grid has
    /// an axis for each hidden state and for each row of each dead time. For any other model, the
    /// axis of an angle is a whole turn.
    ///
    /// ```
    /// use liftline_mdp::dynamics::{Bounds, QuadraticCost, closed_loop};
    /// use liftline_mdp::models::{Model, Structure};
    /// use liftline_mdp::{Policy, PolicySettings, faer::mat, features::Identity};
    ///
    /// // Hold the unstable x⁺ = 1.1 x + u at x = 2.
    /// let structure = Structure::linear(Identity::new(1)?, 1)?;
    /// let model = Model::new(structure, mat![[1.1, 1.0]].as_ref())?;
    /// let cost = QuadraticCost::diagonal(&[1.0], &[1.0])?.with_target(&[2.0])?;
    /// let settings = PolicySettings::new(cost)
    ///     .with_ranges(Bounds::symmetric(&[4.0])?, Bounds::symmetric(&[1.0])?)
    ///     .with_steady_input();
    ///
    /// let mut policy = Policy::synthesize(&model, &settings)?.policy;
    /// let run = closed_loop(model.relifted(), &mut policy, &[0.0], 50)?;
    /// assert!((run.states[50][0] - 2.0).abs() < 1e-6);
    /// # Ok::<(), liftline_mdp::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::TooManyDimensions`] if the state, with its delays, is too long for a grid.
    /// - [`Error::Missing`] if neither the settings nor the model's data give the ranges.
    /// - [`Error::NoSteadyInput`] if one is asked for and no equilibrium is found.
    /// - [`Error::NoAction`] if from some node the model blows up under every action.
    pub fn synthesize(model: &Model, settings: &PolicySettings) -> Result<Synthesis, Error> {
        let plant = Plant {
            system: model.relifted(),
            model: Some(model),
        };
        plant.synthesize(settings)
    }

    /// A policy for a system of your own. The settings must give the ranges.
    ///
    /// # Errors
    ///
    /// Those of [`Policy::synthesize`], and any that the system returns for a reason other than
    /// blowing up.
    pub fn synthesize_for(
        system: &(impl DiscreteSystem + Sync),
        settings: &PolicySettings,
    ) -> Result<Synthesis, Error> {
        let plant = Plant {
            system,
            model: None,
        };
        plant.synthesize(settings)
    }
}

/// What a policy is made for.
struct Plant<'a, S> {
    /// The dynamics of the embedded state.
    system: &'a S,
    /// The model that they are of, if any, which knows its delays and its data.
    model: Option<&'a Model>,
}

impl<S: DiscreteSystem + Sync> Plant<'_, S> {
    fn synthesize(&self, settings: &PolicySettings) -> Result<Synthesis, Error> {
        self.check_sizes(&settings.cost)?;
        let axes = match self.state_space() {
            Some((model, _)) => model.acting_entries().len(),
            None => self.system.state_dim(),
        };
        let inputs = self.system.input_dim();
        let knots = settings.checked_knots(axes, inputs)?;
        let change_weights = settings.checked_change_weights(inputs)?;
        let mut ranges = settings.checked_ranges(self.data_ranges().as_ref())?;

        let mut cost = settings.cost.clone();
        let turns = self.lay_out_angles(&mut cost, &mut ranges)?;
        if settings.steady_input {
            let steady_input = self.steady_input(&cost, &ranges)?;
            cost = cost.with_input_target(&steady_input)?;
        }

        // Lay the grids. If changes have a weight, the last input follows the state.
        let delays = self.delays();
        let levels = &settings.levels;
        let hidden = match self.state_space() {
            Some((model, system)) => Some(Axes::new(model, system, &ranges, &cost)?),
            None => None,
        };
        let over_states = match &hidden {
            Some(axes) => axes.grid(knots.per_state)?,
            None => grid::over_states(&ranges, &cost, delays, knots.per_state)?,
        };
        let over_last_input = grid::over_inputs(&ranges, &cost, levels, knots.per_state)?;
        let last_input_axes = &over_last_input.axes()[..change_weights.len()];
        let hats = Hats::new(Grid::new([over_states.axes(), last_input_axes].concat())?);
        let actions = grid::over_inputs(&ranges, &cost, levels, knots.per_input)?;

        // Build the chain and solve it.
        let charges = Charges::new(&cost, &ranges.states, settings.state_bounds.as_ref())?;
        let wrap = |embedded: &mut [f64]| {
            if let Some(turns) = &turns {
                turns.wrap(delays, embedded);
            }
        };
        let mdp = discretization::discretize(&hats, &actions, |node, input, arrival| {
            let (node, last_input) = node.split_at(axes);
            let (arrival, kept_input) = arrival.split_at_mut(axes);
            kept_input.copy_from_slice(&input[..kept_input.len()]);

            let charge = match &hidden {
                Some(axes) => axes.step(node, input, &charges, arrival),
                None => discretization::step(self.system, wrap, node, input, &charges, arrival)?,
            };
            Ok(charge + charges::of_change(change_weights, last_input, input))
        })?;
        let solution = mdp.solve(settings.discount, &SolveSettings::default())?;

        // Turn its actions into a feedback law.
        let table = inputs::at_nodes(&mdp, &solution, &actions, levels, settings.discount);
        let extras = Extras {
            model: self.filtered_model(settings)?,
            limits: settings.limits.clone(),
            levels: levels.clone(),
            turns,
            sees_last_input: !change_weights.is_empty(),
        };
        let policy = Policy::synthesized(
            self.measured_dim(),
            delays,
            hats.into(),
            table.as_ref(),
            cost.input_target(),
            extras,
        )?;
        Ok(Synthesis {
            policy,
            mdp,
            solution,
        })
    }

    /// Gives each angle a whole turn about its target as its range, so that its axis closes.
    ///
    /// A hidden state cannot be wrapped. There the target only moves to the branch of the data.
    fn lay_out_angles(
        &self,
        cost: &mut QuadraticCost,
        ranges: &mut Ranges,
    ) -> Result<Option<Turns>, Error> {
        let angles = self.model.map(|model| model.structure().angles());
        let Some(angles) = angles.filter(|angles| !angles.is_empty()) else {
            return Ok(None);
        };
        let mut centre = cost.target().to_vec();

        if self.state_space().is_some() {
            angles.move_near(&mut centre, &ranges.states.centre()?);
            *cost = cost.clone().with_target(&centre)?;
            return Ok(None);
        }

        let mut ends: Vec<(f64, f64)> = ranges.states.ranges().collect();
        for &i in angles.states() {
            ends[i] = (centre[i] - PI, centre[i] + PI);
        }
        ranges.states = Bounds::new(&ends)?;
        let angles = angles.clone();
        Ok(Some(Turns { angles, centre }))
    }

    /// The model that the policy's filter runs on, if it is to have one.
    fn filtered_model(&self, settings: &PolicySettings) -> Result<Option<&Model>, Error> {
        match self.model {
            Some(model) if settings.has_estimator || model.state_space().is_some() => {
                Ok(Some(model))
            }
            None if settings.has_estimator => Err(liftline_models::Error::NoFilter.into()),
            _ => Ok(None),
        }
    }

    fn check_sizes(&self, cost: &QuadraticCost) -> Result<(), Error> {
        let states = self.measured_dim();
        let inputs = self.system.input_dim();
        check::at_least_one("the number of inputs", inputs)?;

        let weighted = (cost.q().nrows(), cost.r().nrows());
        check::shape("the weights Q and R", (states, inputs), weighted)?;
        let hidden = self.state_space().map_or(0, |(_, system)| system.order());
        let embedded = self.delays().embedded_dim(states + hidden, inputs)?;
        Ok(check::size(
            "the system's states",
            embedded,
            self.system.state_dim(),
        )?)
    }

    /// The model and its hidden dynamics, if it is a state-space model.
    fn state_space(&self) -> Option<(&Model, &StateSpace)> {
        let model = self.model?;
        Some((model, model.state_space()?))
    }

    /// The number of states without their delays.
    fn measured_dim(&self) -> usize {
        match self.model {
            Some(model) => model.structure().state_dim(),
            None => self.system.state_dim(),
        }
    }

    fn delays(&self) -> Delays {
        match self.model {
            Some(model) => model.structure().delays(),
            None => Delays::default(),
        }
    }

    /// The ranges of the data, if this is a fitted model.
    fn data_ranges(&self) -> Option<Ranges> {
        let metadata = self.model?.metadata();
        Some(Ranges {
            states: metadata.state_range.clone()?,
            inputs: metadata.input_range.clone()?,
        })
    }

    /// The input on the grid's range that holds the plant nearest to the target of `cost`.
    fn steady_input(&self, cost: &QuadraticCost, ranges: &Ranges) -> Result<Vec<f64>, Error> {
        let limits = InputLimits::default().with_bounds(ranges.inputs.clone());
        let rest = match self.model {
            Some(model) => model.equilibrium(cost, &limits)?,
            None => Equilibrium::nearest(self.system, cost, &limits)?,
        };
        if !rest.status.is_converged() {
            return Err(Error::NoSteadyInput {
                status: rest.status,
            });
        }
        Ok(rest.input)
    }
}
