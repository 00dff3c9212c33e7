//! The stored form of a state-space model. Loading goes through its checked constructors.

use faer::Mat;
use liftline_features::{Scaling, to_rows};
use serde::{Deserialize, Serialize};

use super::{Disturbance, DisturbanceComponent, StateSpace};
use crate::Error;
use crate::file::{Rows, covariance_from, matrix_from};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stored {
    output_scaling: Scaling,
    #[serde(skip_serializing_if = "Option::is_none")]
    input_scaling: Option<Scaling>,
    dead_times: Vec<usize>,
    feedthrough: bool,
    #[serde(rename = "M")]
    weights: Rows,
    #[serde(rename = "V")]
    units: Rows,
    /// A factor of the covariance.
    spread: Rows,
}

impl From<&StateSpace> for Stored {
    fn from(system: &StateSpace) -> Self {
        let input_scaling = Some(&system.input_scaling).filter(|scaling| scaling.dim() > 0);
        Self {
            output_scaling: system.output_scaling.clone(),
            input_scaling: input_scaling.cloned(),
            dead_times: system.dead_times.clone(),
            feedthrough: system.feedthrough,
            weights: to_rows(system.weights()),
            units: to_rows(system.units()),
            spread: to_rows(system.spread.factor()),
        }
    }
}

impl TryFrom<Stored> for StateSpace {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self, Error> {
        let weights = matrix_from("M", &stored.weights)?;
        let units = match stored.units.as_slice() {
            [] => Mat::zeros(0, weights.ncols()),
            rows => matrix_from("V", rows)?,
        };
        let input_scaling = match stored.input_scaling {
            Some(scaling) => scaling,
            None => Scaling::identity(0)?,
        };

        Self::new(
            weights.as_ref(),
            units.as_ref(),
            stored.output_scaling.dim(),
        )?
        .with_scalings(stored.output_scaling, input_scaling)?
        .with_feedthrough(stored.feedthrough)
        .with_dead_times(&stored.dead_times)?
        .with_spread(covariance_from("the spread", &stored.spread)?)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredDisturbance {
    components: Vec<DisturbanceComponent>,
    transition: Rows,
    effect: Rows,
    /// Factors of the covariances.
    noise: Rows,
    spread: Rows,
}

impl From<&Disturbance> for StoredDisturbance {
    fn from(disturbance: &Disturbance) -> Self {
        Self {
            components: disturbance.components.clone(),
            transition: to_rows(disturbance.transition()),
            effect: to_rows(disturbance.effect()),
            noise: to_rows(disturbance.noise.factor()),
            spread: to_rows(disturbance.spread.factor()),
        }
    }
}

impl TryFrom<StoredDisturbance> for Disturbance {
    type Error = Error;

    fn try_from(stored: StoredDisturbance) -> Result<Self, Error> {
        Self::new(
            stored.components,
            matrix_from("the transition of the disturbance", &stored.transition)?.as_ref(),
            matrix_from("the effect of the disturbance", &stored.effect)?.as_ref(),
            covariance_from("the noise of the disturbance", &stored.noise)?,
            covariance_from("the spread of the disturbance", &stored.spread)?,
        )
    }
}
