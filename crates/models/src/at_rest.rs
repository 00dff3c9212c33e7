//! Equilibria of models, and of systems whose state is an embedded or a lifted one.

mod search;

use faer::{Mat, MatMut};
use liftline_dynamics::{
    self as dynamics, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost, check,
};
use liftline_features::{Delays, Features};

pub use self::search::RestSearch;
use crate::{Error, Model, Relifted, StateSpace};

/// Writes the state of a system on `[x; g(embedded)]`, or without an encoder on `embedded` itself.
#[inline]
pub fn lift_into(
    encoder: Option<&Features>,
    embedded: &[f64],
    state: &mut [f64],
) -> Result<(), Error> {
    let measured = state.len() - encoder.map_or(0, |encoder| encoder.feature_dim());
    state[..measured].copy_from_slice(&embedded[..measured]);
    if let Some(encoder) = encoder {
        encoder.encode_into(embedded, &mut state[measured..])?;
    }
    Ok(())
}

/// One step of `system` from a history that has been at rest, in terms of the measured state alone.
/// It has the same equilibria.
#[derive(Debug)]
pub struct AtRest<'a, S> {
    /// A system whose state is as [`lift_into`] writes it.
    pub system: &'a S,
    /// Its encoder, if it is lifted.
    pub encoder: Option<&'a Features>,
    /// Its delays.
    pub delays: Delays,
    /// What is added to each measured state at every step.
    pub disturbance: &'a [f64],
}

impl<'a> AtRest<'a, StateSpace> {
    /// A state-space model under a `disturbance` on `[y; x]`. At rest its dead times do not matter.
    pub fn hidden(system: &'a StateSpace, disturbance: &'a [f64]) -> Self {
        Self {
            system,
            encoder: None,
            delays: Delays::default(),
            disturbance,
        }
    }
}

impl<S: DiscreteSystem> DiscreteSystem for AtRest<'_, S> {
    fn state_dim(&self) -> usize {
        self.disturbance.len()
    }

    fn input_dim(&self) -> usize {
        self.system.input_dim()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        let embedded = self.delays.at_rest(state, input).map_err(Error::from)?;
        let mut lifted = vec![0.0; self.system.state_dim()];
        lift_into(self.encoder, &embedded, &mut lifted)?;

        let stepped = self.system.step(&lifted, input)?;
        for i in 0..state.len() {
            next[i] = stepped[i] + self.disturbance[i];
        }
        check::finite("the next state", next)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let n = state.len();
        let m = input.len();
        let dim = self.system.state_dim();

        // Step the system from a history that repeats the state and the input.
        let embedded = self.delays.at_rest(state, input).map_err(Error::from)?;
        let mut lifted = vec![0.0; dim];
        lift_into(self.encoder, &embedded, &mut lifted)?;
        let mut stepped = vec![0.0; dim];
        let mut slopes = Mat::zeros(dim, dim + m);
        self.system
            .linearize_into(&lifted, input, &mut stepped, slopes.as_mut())?;
        for i in 0..n {
            next[i] = stepped[i] + self.disturbance[i];
        }

        // The slopes of the measured states along the embedded one; if lifted, ∂F/∂z ·
        // ∂g/∂embedded.
        let by_embedded = match self.encoder {
            None => slopes.submatrix(0, 0, n, dim).to_owned(),
            Some(encoder) => {
                let mut encoder_slopes = Mat::zeros(dim - n, embedded.len());
                encoder
                    .linearize_into(&embedded, &mut lifted[n..], encoder_slopes.as_mut())
                    .map_err(Error::from)?;
                slopes.submatrix(0, n, n, dim - n) * encoder_slopes
            }
        };

        // Each entry of the embedded state is a copy of a state or of an input, and adds to its
        // slope.
        jacobian.fill(0.0);
        let state_copies = (self.delays.states() + 1) * n;
        for i in 0..n {
            for l in 0..m {
                jacobian[(i, n + l)] = slopes[(i, dim + l)];
            }
            for j in 0..embedded.len() {
                let original = match j.checked_sub(state_copies) {
                    None => j % n,
                    Some(stored_input) => n + stored_input % m,
                };
                jacobian[(i, original)] += by_embedded[(i, j)];
            }
        }
        check::finite("the next state", next)
    }
}

impl Model {
    /// [`Equilibrium::nearest`] for the re-lifted model, in terms of the measured state.
    ///
    /// The fitted model of a plant that rests anywhere, such as a unicycle, drifts a little
    /// everywhere. It is taken to rest at the target if its drift there is within the error of its
    /// fit.
    ///
    /// Of a state-space model the hidden state has to rest too, and the result has only the
    /// outputs.
    pub fn equilibrium(
        &self,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Equilibrium, Error> {
        let search = RestSearch::of(self);
        if let Some(system) = self.state_space() {
            return Ok(search.nearest(system, cost, limits, &[])?);
        }

        let no_disturbance = vec![0.0; self.structure().state_dim()];
        Ok(search.nearest(&self.at_rest(&no_disturbance), cost, limits, &[])?)
    }

    fn at_rest<'a>(&'a self, disturbance: &'a [f64]) -> AtRest<'a, Relifted> {
        AtRest {
            system: self.relifted(),
            encoder: None,
            delays: self.structure().delays(),
            disturbance,
        }
    }
}
