//! Equilibria of models, and of systems whose state is an embedded or a lifted one.

mod accuracy;
mod search;

use faer::{Mat, MatMut};
use liftline_dynamics::{
    self as dynamics, DiscreteSystem, Equilibrium, InputLimits, InputRoles, Linearize,
    QuadraticCost, check,
};
use liftline_features::{Delays, Features};

pub use self::search::{EquilibriumSearch, EquilibriumTask};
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
    if let Some(encoder) = encoder {
        encoder.encode_into(embedded, &mut state[measured..])?;
    }
    Ok(())
}

/// Writes the embedded state of a plant that has long rested at `state` under `input`. `embedded`
/// ends where the embedded state does.
#[inline]
pub fn embed_rest(delays: Delays, state: &[f64], input: &[f64], embedded: &mut [f64]) {
    let (states, inputs) = embedded.split_at_mut((delays.states() + 1) * state.len());
    for (entry, value) in states.iter_mut().zip(state.iter().cycle()) {
        *entry = *value;
    }
    for (entry, value) in inputs.iter_mut().zip(input.iter().cycle()) {
        *entry = *value;
    }
}

/// What a plant rests under beside its chosen inputs, and room for its steps.
#[derive(Clone, Debug)]
pub(crate) struct Surroundings {
    /// What is added to each measured and hidden state at every step.
    pub(crate) disturbance: Vec<f64>,
    /// All inputs. The measured ones stay as they are set.
    pub(crate) inputs: Vec<f64>,
    pub(crate) roles: InputRoles,
    delays: Delays,
    embedded: Vec<f64>,
    lifted: Vec<f64>,
    stepped: Vec<f64>,
    slopes: Mat<f64>,
    encoder_slopes: Mat<f64>,
}

impl Surroundings {
    /// No disturbance, on a plant with these many `states` and these `delays`. Its system may be
    /// lifted to this many `features`.
    pub(crate) fn new(
        states: usize,
        delays: Delays,
        features: usize,
        roles: InputRoles,
    ) -> Result<Self, Error> {
        let inputs = roles.input_dim();
        let embedded = delays.embedded_dim(states, inputs)?;
        let dim = embedded.max(states + features);
        check::within("the Jacobian", &[dim, dim + inputs], check::MAX_VALUES)?;

        Ok(Self {
            disturbance: vec![0.0; states],
            inputs: vec![0.0; inputs],
            roles,
            delays,
            embedded: vec![0.0; embedded],
            lifted: vec![0.0; dim],
            stepped: vec![0.0; dim],
            slopes: Mat::zeros(dim, dim + inputs),
            encoder_slopes: Mat::zeros(features, embedded),
        })
    }

    /// Those of `model`, with its measured inputs at their means. At rest, dead times do not
    /// matter.
    pub(crate) fn of(model: &Model, features: usize, roles: InputRoles) -> Result<Self, Error> {
        let structure = model.structure();
        let states = structure.state_dim() + structure.hidden_dim();
        let delays = match model.state_space() {
            Some(_) => Delays::default(),
            None => structure.delays(),
        };

        let mut surroundings = Self::new(states, delays, features, roles)?;
        surroundings.inputs = model.spreads()?.inputs.centre().to_vec();
        Ok(surroundings)
    }
}

/// One step of `system` from a history that has been at rest, in terms of the newest state and the
/// chosen inputs alone. It has the same equilibria.
pub(crate) struct AtRest<'a> {
    /// A system whose state is as [`lift_into`] writes it.
    pub(crate) system: &'a dyn DiscreteSystem,
    /// Its encoder, if it is lifted.
    pub(crate) encoder: Option<&'a Features>,
    pub(crate) surroundings: &'a mut Surroundings,
}

impl<'a> AtRest<'a> {
    /// The hidden dynamics of `model`, or else the re-lifted ones.
    pub(crate) fn of(model: &'a Model, surroundings: &'a mut Surroundings) -> Self {
        let system: &dyn DiscreteSystem = match model.state_space() {
            Some(system) => system,
            None => model.relifted(),
        };
        Self {
            system,
            encoder: None,
            surroundings,
        }
    }

    /// The state after one step.
    pub(crate) fn step(&mut self, state: &[f64], input: &[f64]) -> Result<&[f64], dynamics::Error> {
        let dim = self.lift(state, input)?;
        let room = &mut *self.surroundings;
        (self.system).step_into(&room.lifted[..dim], &room.inputs, &mut room.stepped[..dim])?;
        self.disturbed()
    }

    /// Writes the system's state for a history that repeats `state` and `input`, and returns its
    /// length.
    fn lift(&mut self, state: &[f64], input: &[f64]) -> Result<usize, Error> {
        let dim = self.system.state_dim();
        let room = &mut *self.surroundings;
        room.roles.join(input, &[], &mut room.inputs);
        embed_rest(room.delays, state, &room.inputs, &mut room.embedded);
        lift_into(self.encoder, &room.embedded, &mut room.lifted[..dim])?;
        Ok(dim)
    }

    /// Adds the disturbance to the last step, and returns its newest state.
    fn disturbed(&mut self) -> Result<&[f64], dynamics::Error> {
        let room = &mut *self.surroundings;
        let next = &mut room.stepped[..room.disturbance.len()];
        for (value, disturbance) in next.iter_mut().zip(&room.disturbance) {
            *value += disturbance;
        }
        check::finite("the next state", next)?;
        Ok(next)
    }
}

impl Linearize for AtRest<'_> {
    fn linearize(
        &mut self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let n = state.len();
        let dim = self.lift(state, input)?;
        let room = &mut *self.surroundings;
        let m = room.inputs.len();

        self.system.linearize_into(
            &room.lifted[..dim],
            &room.inputs,
            &mut room.stepped[..dim],
            room.slopes.submatrix_mut(0, 0, dim, dim + m),
        )?;
        if let Some(encoder) = self.encoder {
            let features = &mut room.lifted[n..dim];
            (encoder.linearize_into(&room.embedded, features, room.encoder_slopes.as_mut()))
                .map_err(Error::from)?;
        }

        // The slope of a state along the embedded one. If lifted, it is ∂F/∂z · ∂g/∂embedded.
        let by_embedded = |i: usize, j: usize| -> f64 {
            match self.encoder {
                None => room.slopes[(i, j)],
                Some(_) => room.slopes.row(i).subcols(n, dim - n) * room.encoder_slopes.col(j),
            }
        };

        // Each entry of the embedded state is a copy of a state or of an input, and adds to its
        // slope.
        let first_input = (room.delays.states() + 1) * n;
        for i in 0..n {
            for j in 0..n {
                let copies = (j..first_input).step_by(n);
                jacobian[(i, j)] = copies.map(|copy| by_embedded(i, copy)).sum();
            }
            for (k, &l) in room.roles.chosen().iter().enumerate() {
                let copies = (first_input + l..room.embedded.len()).step_by(m);
                let delayed: f64 = copies.map(|copy| by_embedded(i, copy)).sum();
                jacobian[(i, n + k)] = room.slopes[(i, dim + l)] + delayed;
            }
        }

        next.copy_from_slice(self.disturbed()?);
        Ok(())
    }
}

impl Model {
    /// The slopes of a step by the measured and hidden states and by the chosen inputs, of a plant
    /// that rests at the mean of the data.
    #[doc(hidden)]
    pub fn central_slopes(&self, roles: &InputRoles) -> Result<Mat<f64>, Error> {
        let spreads = self.spreads()?;
        let mut surroundings = Surroundings::of(self, 0, roles.clone())?;
        let dim = surroundings.disturbance.len();
        let mut mean = spreads.states.centre().to_vec();
        mean.resize(dim, 0.0);
        let input = roles.chosen_of(spreads.inputs.centre());

        let mut slopes = Mat::zeros(dim, dim + input.len());
        let mut at_rest = AtRest::of(self, &mut surroundings);
        at_rest.linearize(&mean, &input, &mut vec![0.0; dim], slopes.as_mut())?;
        Ok(slopes)
    }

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
        let task = EquilibriumTask {
            cost,
            limits,
            roles: &InputRoles::all_chosen(self.structure().input_dim()),
            constraints: &[],
        };
        let mut search = EquilibriumSearch::of(self, false, task)?;
        let status = search.nearest_of(self)?;

        let outputs = &search.state()[..self.structure().state_dim()];
        Ok(Equilibrium::new(outputs, search.input(), status))
    }
}
