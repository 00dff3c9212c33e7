//! The step of the filter's state `[s; θ]`, with its derivative.

use faer::{Mat, MatMut};
use liftline_dynamics::{self as dynamics, DiscreteSystem};
use liftline_models::estimation::KalmanFilter;
use liftline_models::kernels::add_scaled;
use liftline_models::{Error, Model, Relifted, StateSpace, embed_rest};

use super::load::{self, LoadSettings};

/// What happened between two readings.
#[derive(Clone, Copy)]
pub(super) struct Interval<'a> {
    /// The inputs of the periods before it, newest first, as far as the model keeps them.
    pub(super) stored_inputs: &'a [f64],
    pub(super) input: &'a [f64],
    /// What was read at its end.
    pub(super) readings: &'a [Option<f64>],
}

#[derive(Clone, Debug)]
pub(super) struct Plant {
    dynamics: Dynamics,
    /// `D`, with a row for each measured and hidden state, and `Φ`.
    pub(super) effect: Mat<f64>,
    transition: Mat<f64>,
    /// The number of entries of `θ` that are the load's.
    pub(super) loads: usize,
    outputs: usize,
    /// The length of `s`.
    states: usize,
    /// The mean of the data, as an embedded state and an input.
    centre: Vec<f64>,
    centre_input: Vec<f64>,
    /// Room for the arguments, the result and the Jacobian of the model's own step.
    argument: Vec<f64>,
    next: Vec<f64>,
    jacobian: Mat<f64>,
}

#[derive(Clone, Debug)]
enum Dynamics {
    /// It takes `s`, and the inputs that arrive after their dead times.
    Hidden(StateSpace),
    /// It takes the whole embedded state, and the input.
    Measured(Relifted),
}

impl Plant {
    pub(super) fn new(model: &Model, load: Option<&LoadSettings>) -> Result<Self, Error> {
        let structure = model.structure();
        let outputs = structure.state_dim();
        let newest = outputs + structure.hidden_dim();
        let inputs = structure.input_dim();

        let (dynamics, dim) = match model.state_space() {
            Some(system) => (Dynamics::Hidden(system.clone()), newest),
            None => (
                Dynamics::Measured(model.relifted().clone()),
                structure.embedded_dim(),
            ),
        };

        let spreads = model.spreads()?;
        let mut mean = spreads.states.centre().to_vec();
        mean.resize(newest, 0.0);
        let centre_input = spreads.inputs.centre().to_vec();
        let mut centre = vec![0.0; structure.embedded_dim()];
        embed_rest(structure.delays(), &mean, &centre_input, &mut centre);

        let mut effect = match load {
            Some(settings) => load::directions(model, settings)?,
            None => Mat::zeros(newest, 0),
        };
        let loads = effect.ncols();
        let mut transition = Mat::identity(loads, loads);
        if let Some(disturbance) = model.disturbance() {
            effect = faer::concat![[effect, disturbance.effect()]];
            transition.resize_with(effect.ncols(), effect.ncols(), |i, j| {
                let own = i.checked_sub(loads).zip(j.checked_sub(loads));
                own.map_or(0.0, |entry| disturbance.transition()[entry])
            });
        }

        Ok(Self {
            dynamics,
            effect,
            transition,
            loads,
            outputs,
            states: (structure.delays().states() + 1) * newest,
            centre,
            centre_input,
            argument: vec![0.0; dim.max(inputs)],
            next: vec![0.0; dim],
            jacobian: Mat::zeros(dim, dim + inputs),
        })
    }

    /// The length of `s`.
    pub(super) fn states(&self) -> usize {
        self.states
    }

    /// The number of entries of `s` that a step computes. The others are delayed copies.
    pub(super) fn newest(&self) -> usize {
        self.effect.nrows()
    }

    pub(super) fn hidden(&self) -> usize {
        self.newest() - self.outputs
    }

    /// The number of readings that determine `s`, beside the first.
    pub(super) fn memory(&self) -> usize {
        self.hidden() + self.states / self.newest() - 1
    }

    /// The length of `[s; θ]`.
    pub(super) fn dim(&self) -> usize {
        self.states + self.effect.ncols()
    }

    /// Moves `filter` through `interval`.
    pub(super) fn predict(
        &mut self,
        filter: &mut KalmanFilter<()>,
        interval: Interval<'_>,
    ) -> Result<(), Error> {
        Ok(
            filter
                .predict_by(|state, next, jacobian| self.step(state, interval, next, jacobian))?,
        )
    }

    /// The derivative of a step at the mean of the data.
    pub(super) fn typical_jacobian(&self) -> Result<Mat<f64>, Error> {
        let interval = Interval {
            stored_inputs: &self.centre[self.states..],
            input: &self.centre_input,
            readings: &[],
        };
        let mut state = self.centre[..self.states].to_vec();
        state.resize(self.dim(), 0.0);

        let mut jacobian = Mat::zeros(self.dim(), self.dim());
        (self.clone()).step(&state, interval, &mut state.clone(), jacobian.as_mut())?;
        Ok(jacobian)
    }

    /// Writes `[F(s, u) + D θ; Φ θ]` and its derivative.
    pub(super) fn step(
        &mut self,
        state: &[f64],
        interval: Interval<'_>,
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let states = self.states;
        self.step_model(&state[..states], interval)?;

        next[..states].copy_from_slice(&self.next[..states]);
        jacobian.fill(0.0);
        for j in 0..states {
            for (i, &slope) in self.jacobian.col_as_slice(j)[..states].iter().enumerate() {
                jacobian[(i, j)] = slope;
            }
        }

        next[states..].fill(0.0);
        for j in states..state.len() {
            for (first, matrix) in [(0, &self.effect), (states, &self.transition)] {
                let slopes = matrix.col_as_slice(j - states);
                add_scaled(&mut next[first..], state[j], slopes);
                for (i, &slope) in slopes.iter().enumerate() {
                    jacobian[(first + i, j)] = slope;
                }
            }
        }
        Ok(())
    }

    fn step_model(&mut self, state: &[f64], interval: Interval<'_>) -> Result<(), dynamics::Error> {
        let jacobian = self.jacobian.as_mut();
        match &self.dynamics {
            Dynamics::Hidden(system) => {
                let arriving = &mut self.argument[..interval.input.len()];
                write_arriving(system, interval, arriving);
                system.linearize_into(state, arriving, &mut self.next, jacobian)
            }
            Dynamics::Measured(system) => {
                let embedded = &mut self.argument[..self.next.len()];
                embedded[..state.len()].copy_from_slice(state);
                embedded[state.len()..].copy_from_slice(interval.stored_inputs);
                system.linearize_into(embedded, interval.input, &mut self.next, jacobian)
            }
        }
    }

    /// Writes `D θ` for the filter's `state`.
    pub(super) fn write_disturbance(&self, state: &[f64], disturbance: &mut [f64]) {
        disturbance.fill(0.0);
        for (j, &size) in state[self.states..].iter().enumerate() {
            add_scaled(disturbance, size, self.effect.col_as_slice(j));
        }
    }
}

/// Writes each input as it was its dead time ago.
pub(super) fn write_arriving(system: &StateSpace, interval: Interval<'_>, arriving: &mut [f64]) {
    let inputs = arriving.len();
    for (l, value) in arriving.iter_mut().enumerate() {
        *value = match system.dead_times()[l] {
            0 => interval.input[l],
            rows => interval.stored_inputs[(rows - 1) * inputs + l],
        };
    }
}
