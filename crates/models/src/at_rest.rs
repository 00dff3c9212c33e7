//! Equilibria of systems whose state is an embedded or a lifted one.

use faer::{Mat, MatMut};
use liftline_dynamics::{
    self as dynamics, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost, check,
};
use liftline_features::{Delays, Features};

use crate::{Error, Model};

/// Writes the state of a system on `[x; g(embedded)]`, or without an encoder on `embedded` itself.
#[inline]
pub fn lift_into(
    encoder: Option<&Features>,
    embedded: &[f64],
    state: &mut [f64],
) -> Result<(), Error> {
    let measured = state.len() - encoder.map_or(0, |encoder| encoder.feature_dim());
    state[..measured].copy_from_slice(&embedded[..measured]);
    Ok(encoder.map_or(Ok(()), |encoder| {
        encoder.encode_into(embedded, &mut state[measured..])
    })?)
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
        self.linearize_into(
            state,
            input,
            next,
            Mat::zeros(state.len(), state.len() + input.len()).as_mut(),
        )
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let (n, m, dim) = (state.len(), input.len(), self.system.state_dim());
        let embedded = self.delays.at_rest(state, input).map_err(Error::from)?;
        let (mut lifted, mut stepped, mut slopes) =
            (vec![0.0; dim], vec![0.0; dim], Mat::zeros(dim, dim + m));
        lift_into(self.encoder, &embedded, &mut lifted)?;
        self.system
            .linearize_into(&lifted, input, &mut stepped, slopes.as_mut())?;
        let mut by_embedded = slopes.submatrix(0, 0, n, dim).to_owned();
        if let Some(encoder) = self.encoder {
            let mut by_state = Mat::zeros(dim - n, embedded.len());
            encoder
                .linearize_into(&embedded, &mut lifted[n..], by_state.as_mut())
                .map_err(Error::from)?;
            by_embedded = slopes.submatrix(0, n, n, dim - n) * by_state;
        }
        jacobian.fill(0.0);
        let states = (self.delays.states() + 1) * n;
        for i in 0..n {
            next[i] = stepped[i] + self.disturbance[i];
            (0..m).for_each(|l| jacobian[(i, n + l)] = slopes[(i, dim + l)]);
            for j in 0..embedded.len() {
                jacobian[(
                    i,
                    if j < states {
                        j % n
                    } else {
                        n + (j - states) % m
                    },
                )] += by_embedded[(i, j)];
            }
        }
        check::finite("the next state", next)
    }
}

impl Model {
    /// [`Equilibrium::nearest`] for the re-lifted model, in terms of the measured state.
    pub fn equilibrium(
        &self,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Equilibrium, Error> {
        let (delays, disturbance) = (
            self.structure().delays(),
            &vec![0.0; self.structure().state_dim()],
        );
        Ok(Equilibrium::nearest(
            &AtRest {
                system: self.relifted(),
                encoder: None,
                delays,
                disturbance,
            },
            cost,
            limits,
        )?)
    }
}
