//! From the readings of a loop to its embedded state: through a [`filter`], or as they come.
//!
//! Angles are followed through their turns, from the branch of their first reading.

mod filter;

use liftline_dynamics::DiscreteSystem;
use liftline_models::{Error, embed_rest};

pub use self::filter::SteadyFilter;
pub(crate) use self::filter::{Filter, LoadSettings};
use crate::sensing::Sensing;
use crate::state::{Estimate, Tracking};
use crate::task::{OffsetRule, Task};

#[derive(Clone, Debug)]
pub(crate) enum Estimator {
    /// The readings are the state. This is room for the model's prediction of a missing one.
    Readings(Vec<f64>),
    Filter(Box<Filter>),
}

impl Estimator {
    /// Hidden states always have a filter.
    pub(crate) fn new(sensing: &Sensing, task: &Task) -> Result<Self, Error> {
        let load = match task.offset_rule {
            Some(OffsetRule::Filter { drift }) => Some(LoadSettings {
                drift,
                roles: sensing.roles.clone(),
            }),
            Some(OffsetRule::Gain(_)) | None => None,
        };
        if load.is_none() && !task.has_estimator && !sensing.has_hidden_states() {
            return Ok(Self::Readings(vec![0.0; sensing.embedded_dim]));
        }

        let model = sensing.model().ok_or(Error::NoFilter)?;
        Ok(Self::Filter(Box::new(Filter::new(model, load.as_ref())?)))
    }

    #[inline]
    pub(crate) fn filter(&self) -> Option<&Filter> {
        match self {
            Self::Readings(_) => None,
            Self::Filter(filter) => Some(filter),
        }
    }

    /// What a filter expects to read in this period, if there is one and it has found the plant.
    #[inline]
    pub(crate) fn predict(&mut self, estimate: &Estimate) -> Option<&[f64]> {
        match self {
            Self::Readings(_) => None,
            Self::Filter(filter) => filter.predict(estimate),
        }
    }

    /// Moves `estimate` on to the `readings`. A filter that made a prediction takes only those that
    /// were `believed`.
    #[inline]
    pub(crate) fn correct(
        &mut self,
        sensing: &Sensing,
        estimate: &mut Estimate,
        readings: &[Option<f64>],
        believed: Option<&[Option<f64>]>,
    ) -> Result<(), Error> {
        match self {
            Self::Readings(room) => take_as_they_come(sensing, estimate, readings, room)?,
            Self::Filter(filter) => filter.correct(estimate, readings, believed),
        }

        // The estimate of an angle is given on the branch of its reading.
        for &i in sensing.angles.states() {
            let reference = readings[i].unwrap_or(0.0);
            estimate.outputs[i] = sensing.angles.near(i, estimate.outputs[i], reference);
        }
        Ok(())
    }
}

/// A missing reading is predicted by the model. Without one, the last reading repeats.
#[inline]
fn take_as_they_come(
    sensing: &Sensing,
    estimate: &mut Estimate,
    readings: &[Option<f64>],
    predicted: &mut [f64],
) -> Result<(), Error> {
    let is_complete = !readings.contains(&None);
    let has_prediction = !is_complete
        && estimate.has_started
        && sensing.model().is_some_and(|model| {
            let system = model.relifted();
            (system.step_into(&estimate.embedded, &estimate.input, predicted)).is_ok()
        });

    for (i, latest) in estimate.latest.iter_mut().enumerate() {
        *latest = match (readings[i], *latest) {
            (Some(reading), Some(last)) => Some(sensing.angles.near(i, reading, last)),
            (None, _) if has_prediction => Some(predicted[i]),
            (reading, last) => reading.or(last),
        };
        estimate.outputs[i] = latest.unwrap_or(0.0);
    }
    if estimate.latest.contains(&None) {
        return Ok(());
    }

    // Before its first readings the plant is taken to have rested there.
    let (embedded, outputs) = (&mut estimate.embedded, &estimate.outputs);
    if std::mem::replace(&mut estimate.has_started, true) {
        sensing.delays.shift(embedded, &estimate.input, outputs)?;
    } else {
        embed_rest(sensing.delays, outputs, &estimate.input, embedded);
    }
    estimate.tracking = if is_complete {
        Tracking::Following
    } else {
        Tracking::Coasting
    };
    Ok(())
}
