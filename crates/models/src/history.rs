//! From the measurements of a control loop to its embedded state.

use liftline_dynamics::{Angles, DiscreteSystem, check};
use liftline_features::Delays;

use crate::equilibrium::embed_rest;
use crate::observer::{LoadSettings, Observer, Period, Tracking};
use crate::{Error, Model, Relifted};

/// What a controller remembers: the embedded state, and the input that it last applied.
///
/// Before its first measurement the plant is taken to have rested there, under the first input.
/// Angles are followed through their turns, from the branch of their first reading.
#[derive(Clone, Debug)]
pub struct History {
    delays: Delays,
    angles: Angles,
    embedded: Vec<f64>,
    /// The measured states, without their noise if there is a filter.
    estimate: Vec<f64>,
    /// The readings of this period.
    readings: Vec<Option<f64>>,
    first_input: Vec<f64>,
    /// Whether the plant is known to have been running under the first input, in every run, and
    /// in this one until its filter has started.
    first_input_is_known: bool,
    was_running: bool,
    input: Vec<f64>,
    /// Whether the delays hold anything yet.
    started: bool,
    source: Source,
}

#[derive(Clone, Debug)]
enum Source {
    Readings(Unfiltered),
    Filter(Box<Observer>),
}

/// Readings that are taken as they come.
#[derive(Clone, Debug)]
struct Unfiltered {
    /// The last value of each state, if it has had one.
    latest: Vec<Option<f64>>,
    /// A model that predicts a missing reading, and room for that. Without one, the last repeats.
    predictor: Option<Box<Relifted>>,
    predicted: Vec<f64>,
    tracking: Tracking,
}

impl History {
    /// A history of `state_dim` states, with `first_input` applied before the first measurement.
    pub fn new(delays: Delays, state_dim: usize, first_input: &[f64]) -> Result<Self, Error> {
        check::finite("the first input", first_input)?;
        let embedded = vec![0.0; delays.embedded_dim(state_dim, first_input.len())?];
        Ok(Self {
            source: Source::Readings(Unfiltered {
                latest: vec![None; state_dim],
                predictor: None,
                predicted: embedded.clone(),
                tracking: Tracking::Lost,
            }),
            delays,
            angles: Angles::default(),
            embedded,
            estimate: vec![0.0; state_dim],
            readings: vec![None; state_dim],
            first_input: first_input.to_vec(),
            first_input_is_known: false,
            was_running: false,
            input: first_input.to_vec(),
            started: false,
        })
    }

    /// The history that a controller on `model` needs. It has a filter only for hidden states.
    pub fn of(model: &Model, first_input: &[f64]) -> Result<Self, Error> {
        if model.state_space().is_some() {
            return Self::filtered(model, first_input, None);
        }

        let mut history = Self::unfiltered(model, first_input)?;
        if let Source::Readings(unfiltered) = &mut history.source {
            unfiltered.predictor = Some(Box::new(model.relifted().clone()));
        }
        Ok(history)
    }

    /// A history behind a Kalman filter, which also estimates a `load` if one is asked for.
    ///
    /// # Errors
    /// [`Error::NoFilter`] unless the model [allows one](Model::allows_filter).
    pub fn filtered(
        model: &Model,
        first_input: &[f64],
        load: Option<&LoadSettings>,
    ) -> Result<Self, Error> {
        let mut history = Self::unfiltered(model, first_input)?;
        history.embedded = vec![0.0; model.structure().embedded_dim()];
        history.source = Source::Filter(Box::new(Observer::new(model, load)?));
        Ok(history)
    }

    fn unfiltered(model: &Model, first_input: &[f64]) -> Result<Self, Error> {
        let structure = model.structure();
        check::size("the first input", structure.input_dim(), first_input.len())?;
        let history = Self::new(structure.delays(), structure.state_dim(), first_input)?;
        history.with_angles(structure.angles().clone())
    }

    /// Says which states are angles.
    pub fn with_angles(self, angles: Angles) -> Result<Self, Error> {
        angles.check(self.estimate.len())?;
        Ok(Self { angles, ..self })
    }

    /// Replaces the first input, and starts anew. If it `is_known` to be the one under which the
    /// plant has been running, a filter takes whatever holds the plant at rest for its load.
    pub fn set_first_input(&mut self, input: &[f64], is_known: bool) -> Result<(), Error> {
        check::vector("the first input", self.input.len(), input)?;
        self.first_input.copy_from_slice(input);
        self.first_input_is_known = is_known;
        self.reset();
        Ok(())
    }

    /// Takes in a measurement. A refused one changes nothing.
    #[inline]
    pub fn observe(&mut self, state: &[f64]) -> Result<(), Error> {
        check::vector("the state", self.readings.len(), state)?;
        for (reading, &value) in self.readings.iter_mut().zip(state) {
            *reading = Some(value);
        }
        self.advance()
    }

    /// Takes in `readings`, of which `None` is missing. Refused ones change nothing.
    pub fn observe_some(&mut self, readings: &[Option<f64>]) -> Result<(), Error> {
        check::size("the state", self.readings.len(), readings.len())?;
        for &reading in readings.iter().flatten() {
            check::finite("the state", &[reading])?;
        }
        self.readings.copy_from_slice(readings);
        self.advance()
    }

    /// Passes a period without a measurement. The last one repeats, to keep the delays in step. A
    /// filter predicts instead.
    pub fn skip(&mut self) -> Result<(), Error> {
        match &self.source {
            Source::Readings(unfiltered) => self.readings.copy_from_slice(&unfiltered.latest),
            Source::Filter(_) => self.readings.fill(None),
        }
        self.advance()
    }

    /// [Skips](Self::skip) a period, and writes the last input, which is applied again.
    pub fn hold_into(&mut self, input: &mut [f64]) -> Result<(), Error> {
        check::size("the input", self.input.len(), input.len())?;
        input.copy_from_slice(&self.input);
        self.skip()
    }

    /// Moves the embedded state on by a period, at whose end the readings were taken.
    #[inline]
    fn advance(&mut self) -> Result<(), Error> {
        match self.source {
            Source::Readings(_) => self.take_readings()?,
            Source::Filter(_) => self.filter_readings(),
        }

        // The estimate of an angle is given on the branch of its reading.
        for &i in self.angles.states() {
            let reference = self.readings[i].unwrap_or(0.0);
            self.estimate[i] = self.angles.near(i, self.estimate[i], reference);
        }
        Ok(())
    }

    #[inline]
    fn take_readings(&mut self) -> Result<(), Error> {
        let Source::Readings(own) = &mut self.source else {
            return Ok(());
        };
        let is_complete = !self.readings.contains(&None);
        let has_prediction = !is_complete && self.started && {
            let predict = |model: &Relifted| {
                (model.step_into(&self.embedded, &self.input, &mut own.predicted)).is_ok()
            };
            own.predictor.as_deref().is_some_and(predict)
        };

        for (i, latest) in own.latest.iter_mut().enumerate() {
            *latest = match (self.readings[i], *latest) {
                (Some(reading), Some(last)) => Some(self.angles.near(i, reading, last)),
                (None, _) if has_prediction => Some(own.predicted[i]),
                (reading, last) => reading.or(last),
            };
            self.estimate[i] = latest.unwrap_or(0.0);
        }
        if own.latest.contains(&None) {
            return Ok(());
        }

        // The first measurement fills every delay.
        if self.started {
            (self.delays).shift(&mut self.embedded, &self.input, &self.estimate)?;
        } else {
            embed_rest(self.delays, &self.estimate, &self.input, &mut self.embedded);
            self.started = true;
        }
        own.tracking = if is_complete {
            Tracking::Following
        } else {
            Tracking::Coasting
        };
        Ok(())
    }

    fn filter_readings(&mut self) {
        let Source::Filter(observer) = &mut self.source else {
            return;
        };
        let (states, stored_inputs) = self.embedded.split_at_mut(observer.states().len());

        // At first, every input on its way is the first input.
        if !self.started {
            for (stored, input) in stored_inputs.iter_mut().zip(self.input.iter().cycle()) {
                *stored = *input;
            }
        }

        let period = Period {
            stored_inputs,
            input: &self.input,
            readings: &self.readings,
        };
        observer.observe(period, self.was_running);
        self.started = true;
        self.was_running &= observer.tracking() == Tracking::Lost;

        states.copy_from_slice(observer.states());
        self.estimate.copy_from_slice(observer.estimate());
        if let Some(kept) = stored_inputs.len().checked_sub(self.input.len()) {
            stored_inputs.copy_within(..kept, self.input.len());
            stored_inputs[..self.input.len()].copy_from_slice(&self.input);
        }
    }

    /// What the embedded state rests on.
    #[inline]
    pub fn tracking(&self) -> Tracking {
        match &self.source {
            Source::Readings(unfiltered) => unfiltered.tracking,
            Source::Filter(observer) => observer.tracking(),
        }
    }

    /// Records the input that is being applied.
    #[inline]
    pub fn apply(&mut self, input: &[f64]) -> Result<(), Error> {
        check::vector("the input", self.input.len(), input)?;
        self.input.copy_from_slice(input);
        Ok(())
    }

    /// Records the input that really reached the plant. Before the first period, that is the one
    /// under which it has been running.
    pub fn correct_input(&mut self, input: &[f64]) -> Result<(), Error> {
        self.apply(input)?;
        self.was_running |= !self.started;
        Ok(())
    }

    /// Whether any period has passed.
    #[inline]
    pub fn has_started(&self) -> bool {
        self.started
    }

    /// Whether a filter is about to start from earlier inputs that are only a guess.
    #[inline]
    pub fn lacks_past(&self) -> bool {
        let has_memory = self.embedded.len() > self.estimate.len();
        !self.started && !self.was_running && has_memory && matches!(self.source, Source::Filter(_))
    }

    /// The embedded state as of the last measurement.
    #[inline]
    pub fn embedded(&self) -> &[f64] {
        &self.embedded
    }

    /// The measured states then, without their noise if there is a filter.
    pub fn estimate(&self) -> Option<&[f64]> {
        (self.tracking() != Tracking::Lost).then_some(&self.estimate)
    }

    /// What the estimated load and the model's disturbance add to the measured and hidden states in
    /// the next step. It is empty if neither is estimated.
    #[inline]
    pub fn disturbance(&self) -> &[f64] {
        match &self.source {
            Source::Readings(_) => &[],
            Source::Filter(observer) => observer.disturbance(),
        }
    }

    /// The estimate of the state of the model's [disturbance](Model::disturbance).
    #[inline]
    pub fn disturbance_state(&self) -> &[f64] {
        match &self.source {
            Source::Readings(_) => &[],
            Source::Filter(observer) => observer.disturbance_state(),
        }
    }

    /// For each measured state, the standard deviation of its true next value about the prediction,
    /// once the filter has settled. It is empty without a filter.
    pub fn uncertainty(&self) -> &[f64] {
        match &self.source {
            Source::Readings(_) => &[],
            Source::Filter(observer) => observer.uncertainty(),
        }
    }

    /// The input last applied.
    #[inline]
    pub fn input(&self) -> &[f64] {
        &self.input
    }

    /// Forgets every period so far.
    pub fn reset(&mut self) {
        self.input.copy_from_slice(&self.first_input);
        self.was_running = self.first_input_is_known;
        self.started = false;
        match &mut self.source {
            Source::Readings(unfiltered) => {
                unfiltered.latest.fill(None);
                unfiltered.tracking = Tracking::Lost;
            }
            Source::Filter(observer) => observer.reset(),
        }
    }
}
