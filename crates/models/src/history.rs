//! From the measurements of a control loop to its embedded state.

use liftline_dynamics::{DiscreteSystem, check};
use liftline_features::Delays;

use crate::observer::{Observer, Tracking};
use crate::{Error, Model};

/// What a controller remembers: the embedded state, and the input that it last applied.
///
/// Before its first measurement the plant is taken to have rested there, under the first input.
/// For a state-space model, the embedded state starts with an estimate of `[y; x]`.
#[derive(Clone, Debug)]
pub struct History {
    delays: Delays,
    embedded: Vec<f64>,
    /// The last measurement.
    latest: Vec<f64>,
    first_input: Vec<f64>,
    input: Vec<f64>,
    started: bool,
    /// `None` unless there are hidden states.
    hidden: Option<Box<Hidden>>,
}

#[derive(Clone, Debug)]
struct Hidden {
    observer: Observer,
    /// Room for each input as it was its dead time ago.
    arriving: Vec<f64>,
}

impl History {
    /// A history of `state_dim` states, with `first_input` applied before the first measurement.
    pub fn new(delays: Delays, state_dim: usize, first_input: &[f64]) -> Result<Self, Error> {
        check::finite("the first input", first_input)?;
        let embedded = vec![0.0; delays.embedded_dim(state_dim, first_input.len())?];
        Ok(Self {
            delays,
            embedded,
            latest: vec![0.0; state_dim],
            first_input: first_input.to_vec(),
            input: first_input.to_vec(),
            started: false,
            hidden: None,
        })
    }

    /// The history that a controller on `model` needs, which has a filter if the model needs one.
    pub fn of(model: &Model, first_input: &[f64]) -> Result<Self, Error> {
        let structure = model.structure();
        check::size("the first input", structure.input_dim(), first_input.len())?;
        let mut history = Self::new(structure.delays(), structure.state_dim(), first_input)?;

        if let (Some(system), Some(noise)) = (model.state_space(), model.noise()) {
            history.embedded = vec![0.0; structure.embedded_dim()];
            history.hidden = Some(Box::new(Hidden {
                observer: Observer::new(system, noise)?,
                arriving: first_input.to_vec(),
            }));
        }
        Ok(history)
    }

    /// Takes in a measurement. A refused one changes nothing.
    #[inline]
    pub fn observe(&mut self, state: &[f64]) -> Result<(), Error> {
        check::vector("the state", self.latest.len(), state)?;
        if self.hidden.is_some() {
            return self.filter(Some(state));
        }
        self.latest.copy_from_slice(state);

        // The first measurement fills every delay.
        let shifts = if self.started {
            1
        } else {
            self.delays.rows() + 1
        };
        for _ in 0..shifts {
            self.delays.shift(&mut self.embedded, &self.input, state)?;
        }
        self.started = true;
        Ok(())
    }

    /// Passes a period without a measurement: writes the last input, which is applied again, and
    /// repeats the last measurement to keep the delays in step. A filter predicts instead.
    pub fn hold_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
        check::size("the input", self.input.len(), input.len())?;
        input.copy_from_slice(&self.input);
        if self.hidden.is_some() {
            return self.filter(None);
        }
        if self.started {
            self.delays
                .shift(&mut self.embedded, &self.input, &self.latest)?;
        }
        Ok(())
    }

    /// Moves the estimate of a hidden state on by a period, at whose end `outputs` were read.
    fn filter(&mut self, outputs: Option<&[f64]>) -> Result<(), Error> {
        let Some(Hidden { observer, arriving }) = self.hidden.as_deref_mut() else {
            return Ok(());
        };
        let system = observer.system();

        // At first, every input on its way is the first input.
        if !self.started {
            let on_their_way = self.embedded[system.state_dim()..].iter_mut();
            for (stored, input) in on_their_way.zip(self.input.iter().cycle()) {
                *stored = *input;
            }
            self.started = true;
        }

        for (l, value) in arriving.iter_mut().enumerate() {
            let source = system.source_of_input(l, self.embedded.len());
            *value = self.embedded.get(source).copied().unwrap_or(self.input[l]);
        }
        match outputs {
            Some(outputs) => observer.observe(arriving, outputs),
            None => observer.coast(arriving),
        }
        Ok((self.delays).shift(&mut self.embedded, &self.input, observer.state())?)
    }

    /// What the embedded state rests on. Without hidden states it follows every measurement.
    #[inline]
    pub fn tracking(&self) -> Tracking {
        match &self.hidden {
            Some(hidden) => hidden.observer.tracking(),
            None => Tracking::Following,
        }
    }

    /// Records the input that is being applied.
    #[inline]
    pub fn apply(&mut self, input: &[f64]) -> Result<(), Error> {
        check::vector("the input", self.input.len(), input)?;
        self.input.copy_from_slice(input);
        Ok(())
    }

    /// The embedded state as of the last measurement.
    #[inline]
    pub fn embedded(&self) -> &[f64] {
        &self.embedded
    }

    /// The input last applied.
    #[inline]
    pub fn input(&self) -> &[f64] {
        &self.input
    }

    /// Forgets everything since [`History::new`].
    pub fn reset(&mut self) {
        self.input.copy_from_slice(&self.first_input);
        self.started = false;
        if let Some(hidden) = &mut self.hidden {
            hidden.observer.reset();
        }
    }
}
