//! One control period, for every controller.

use liftline_dynamics::{self as dynamics, DiscreteSystem, Series, Status, check};
use liftline_models::Error;

use crate::Inputs;
use crate::deadline::Deadlines;
use crate::equilibrium::Occasion;
use crate::feedback::Feedback;
use crate::law::{Law, Skipped};
use crate::period::{Period, Readings};
use crate::state::Tracking;

impl Feedback {
    /// Passes `period`, and writes the `input` to apply.
    ///
    /// Whatever the status, that input is finite and within its limits. Where the law finds none,
    /// it is the last one. An error means that the arguments were unusable.
    #[inline]
    pub fn step(
        &mut self,
        law: &mut impl Law,
        period: Period<'_>,
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        check::size("the input", self.now.previous.len(), input.len())?;
        self.tell(period)?;
        self.now.deadlines =
            Deadlines::from_now(self.design.task.time_limit, self.design.task.clock);
        self.read(period.readings, law.system());

        // 1. Screen the readings by what the filter expects.
        let (memory, readings) = (&mut self.memory, &self.now.readings);
        let expected = self.estimator.predict(&memory.estimate);
        let believed =
            expected.and_then(|state| self.gate.screen(&mut memory.surprises, state, readings));

        // 2. Estimate the state.
        let sensing = &self.design.sensing;
        (self.estimator).correct(sensing, &mut memory.estimate, readings, believed)?;

        // 3. Find the equilibrium that meets the targets, under the disturbance.
        let prepared = match (period.readings, memory.estimate.tracking) {
            (Readings::Unusable, _) => Err(Skipped::Held),
            (_, Tracking::Lost) => Err(Skipped::NoEstimate),
            _ => self.find_equilibrium(law.system()).map_err(Skipped::Failed),
        };

        // 4. Apply the law.
        let solved = match prepared {
            Ok(()) => law.decide(&self.situation(), input),
            Err(cause) => {
                law.skip(cause);
                None
            }
        };

        // 5. Enforce the limits, to the last bit.
        let solved = solved.filter(|_| input.iter().all(|value| value.is_finite()));
        if solved.is_none() {
            input.copy_from_slice(&self.now.previous);
        }
        self.design.constraints.enforce(&self.now.previous, input);
        self.remember(input, solved.is_some());

        // An input is no better than its references.
        Ok(match solved {
            Some(Status::Converged) => self.equilibria.references.status,
            Some(status) => status,
            None => Status::Stalled,
        })
    }

    /// Requires every part of `period` to be usable.
    #[inline]
    pub fn check(&self, period: Period<'_>) -> Result<(), dynamics::Error> {
        let outputs = self.now.readings.len();
        match period.readings {
            Readings::All(state) => check::vector("the state", outputs, state)?,
            Readings::Partial(readings) => {
                check::size("the state", outputs, readings.len())?;
                let mut values = readings.iter().flatten();
                values.try_for_each(|&value| check::finite("the state", &[value]))?;
            }
            Readings::Unusable => {}
        }

        let given = &self.memory.given;
        if let Some(rows) = period.target {
            given.targets.check("the reference", rows)?;
        }
        if let Some(rows) = period.input_target {
            given.input_targets.check("the reference", rows)?;
        }
        if let Some(rows) = period.measured {
            given.measured.check("the measured inputs", rows)?;
        }
        if let Some(input) = period.applied {
            check::vector("the applied input", self.now.previous.len(), input)?;
        }
        Ok(())
    }

    /// Takes in the news of `period` ahead of its readings: all of them, or after an error none.
    #[inline]
    pub fn tell(&mut self, period: Period<'_>) -> Result<(), dynamics::Error> {
        self.check(period)?;
        let memory = &mut self.memory;

        if let Some(rows) = period.target {
            memory.given.targets.replace(rows.as_flat());
            memory.given.has_new_target = true;
        }
        if period.target.is_some() || period.input_target.is_some() {
            let rows = period.input_target.map(Series::as_flat);
            memory.given.input_targets.replace(rows.unwrap_or_default());
        }
        if let Some(rows) = period.measured {
            memory.given.measured.replace(rows.as_flat());
        }

        if let Some(input) = period.applied {
            (self.design.sensing.roles).join(input, &[], &mut memory.estimate.input);
            if !memory.estimate.has_started {
                memory.estimate.was_running = true;
                if self.design.keeps_running_input {
                    memory.steady.preferred.copy_from_slice(input);
                }
            }
        }
        Ok(())
    }

    /// Steers to one `target` from the next period on, without allocating.
    pub fn set_target(&mut self, target: &[f64]) -> Result<(), dynamics::Error> {
        check::vector("the target", self.now.readings.len(), target)?;
        self.memory.given.targets.replace(target);
        self.memory.given.has_new_target = true;
        Ok(())
    }

    /// Notes the `readings`, and the inputs that have led to them.
    #[inline]
    fn read(&mut self, readings: Readings<'_>, system: Option<&dyn DiscreteSystem>) {
        let (memory, now) = (&mut self.memory, &mut self.now);
        let (estimate, sensing) = (&mut memory.estimate, &self.design.sensing);
        let is_filtered = self.estimator.filter().is_some();

        // Without a filter, a held period repeats the last readings to keep the delays in step.
        for (i, reading) in now.readings.iter_mut().enumerate() {
            *reading = match readings {
                Readings::Unusable if !is_filtered => estimate.latest[i],
                _ => readings.get(i),
            };
        }
        for (value, &l) in now.previous.iter_mut().zip(sensing.roles.chosen()) {
            *value = estimate.input[l];
        }

        // The measured inputs are those of now, if they act at once or there were none before.
        if self.equilibria.measured_lead > 0 || !estimate.has_started {
            (sensing.roles).join(&[], memory.given.measured.row(0), &mut estimate.input);
        }

        // A filter that knows nothing of the past takes the plant to have run under the input that
        // holds its first readings. Under any other it would conclude that a strong disturbance
        // does.
        let has_past = estimate.has_started || estimate.was_running;
        if is_filtered && !has_past && sensing.embedded_dim > sensing.outputs {
            let state: Option<Inputs> = now.readings.iter().copied().collect();
            let plant = self.design.plant(system);
            let holding = state.and_then(|state| {
                (self.equilibria).holding(plant, &state, &memory.given, &memory.steady)
            });
            (sensing.roles).join(holding.unwrap_or_default(), &[], &mut estimate.input);
        }
    }

    /// Lifts the estimate, and writes its disturbance and the references.
    #[inline]
    fn find_equilibrium(&mut self, system: Option<&dyn DiscreteSystem>) -> Result<(), Error> {
        let (sensing, memory) = (&self.design.sensing, &mut self.memory);
        let state = &mut self.now.state;
        sensing.lift_into(&memory.estimate.embedded, state)?;

        let filter = self.estimator.filter();
        match (&mut self.offset, system, filter) {
            (Some(offset), Some(system), _) if offset.is_by_gain() => {
                let gate = filter.is_none().then_some(&mut self.gate);
                offset.follow_error(system, state, gate, memory);
            }
            (Some(offset), _, Some(filter)) => {
                offset.take_from(filter, sensing, memory);
                if let Some(forecast) = &mut self.forecast {
                    let own = filter.disturbance_state(&memory.estimate);
                    forecast.renew(own, &offset.disturbance);
                }
            }
            _ => {}
        }

        let occasion = Occasion {
            given: &memory.given,
            state,
            disturbance: self.offset.as_ref().map(|own| &own.disturbance[..]),
            forecast: self.forecast.as_deref(),
            deadline: self.now.deadlines.search,
        };
        (self.equilibria).find(self.design.plant(system), occasion, &mut memory.steady)
    }

    /// Keeps what the next period needs of this one, and moves the time on.
    #[inline]
    fn remember(&mut self, input: &[f64], is_decided: bool) {
        let memory = &mut self.memory;
        let measured = memory.given.measured.row(self.equilibria.measured_lead);
        (self.design.sensing.roles).join(input, measured, &mut memory.estimate.input);

        self.now.is_decided = is_decided;
        memory.given.has_new_target &= !is_decided;
        memory.by_gain.has_state = is_decided;
        if let Some(offset) = self.offset.as_ref().filter(|_| is_decided) {
            offset.confirm(&self.now.state, memory);
        }

        memory.given.targets.advance();
        memory.given.input_targets.advance();
        memory.given.measured.advance();
    }
}
