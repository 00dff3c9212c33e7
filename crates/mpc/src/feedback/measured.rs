//! The inputs that are measured and not chosen, over the horizon.

use liftline_dynamics::{InputRoles, Series};

use super::Sensing;
use super::references::{check_series, overwrite, row_or_last};
use crate::Error;
use crate::stages::stage;

#[derive(Clone, Debug)]
pub(crate) struct MeasuredInputs {
    roles: InputRoles,
    /// Their preview. Until one is given, it is the mean of the model's data.
    given: Series,
    /// The row of it that belongs to this period.
    time: usize,
    /// The rows from now to the one that acts in the first stage. With feedthrough it is 1, since
    /// the row of now has acted already.
    lead: usize,
    /// Their values in every stage.
    pub(crate) stages: Vec<f64>,
}

impl MeasuredInputs {
    pub(super) fn new(sensing: &Sensing, horizon: usize) -> Result<Self, Error> {
        let roles = sensing.roles.clone();
        let mean = match sensing.model() {
            Some(model) => roles.measured_of(model.spreads()?.inputs.centre()),
            None => vec![0.0; roles.measured().len()],
        };
        Ok(Self {
            stages: mean.repeat(horizon),
            given: Series::from_samples(mean.len(), [&mean])?,
            time: 0,
            lead: sensing.delays.feedthrough().into(),
            roles,
        })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.stages.is_empty()
    }

    pub(crate) fn roles(&self) -> &InputRoles {
        &self.roles
    }

    /// Whether they act on the readings of their own period.
    #[inline]
    pub(super) fn act_at_once(&self) -> bool {
        self.lead > 0
    }

    /// Takes a new preview, whose first row is for the next period.
    pub(crate) fn follow(&mut self, preview: &Series) -> Result<(), Error> {
        check_series("the measured inputs", preview, self.given.dim())?;
        overwrite(&mut self.given, preview)?;
        self.time = 0;
        Ok(())
    }

    /// Writes the stages of this period, and says whether any has changed.
    #[inline]
    pub(super) fn write_stages(&mut self) -> bool {
        let mut has_changed = false;
        if !self.is_empty() {
            for (t, values) in self.stages.chunks_exact_mut(self.given.dim()).enumerate() {
                let row = row_or_last(&self.given, self.time + self.lead + t);
                has_changed |= values != row;
                values.copy_from_slice(row);
            }
        }
        has_changed
    }

    #[inline]
    pub(super) fn stage(&self, t: usize) -> &[f64] {
        stage(&self.stages, t, self.given.dim())
    }

    /// Writes all inputs of stage `t`, given the `chosen` ones.
    #[inline]
    pub(crate) fn join(&self, t: usize, chosen: &[f64], all: &mut [f64]) {
        self.roles.join(chosen, self.stage(t), all);
    }

    /// The same with the values of now.
    pub(super) fn join_now(&self, chosen: &[f64], all: &mut [f64]) {
        (self.roles).join(chosen, row_or_last(&self.given, self.time), all);
    }

    #[inline]
    pub(super) fn advance(&mut self) {
        self.time += 1;
    }

    pub(super) fn restart(&mut self) {
        self.time = 0;
    }
}
