//! What happens to a plant whatever its inputs do.
//!
//! The disturbance has a state `w` of its own, which no input reaches. It adds to the step `F` of
//! the plant's outputs and hidden states:
//!
//! ```text
//! [y⁺; x⁺] = F(x, v) + D w + noise        w⁺ = Φ w + noise
//! ```

use std::borrow::Cow;
use std::ops::Range;

use faer::{Mat, MatRef};
use liftline_dynamics::{DiscreteSystem, check};
use liftline_estimation::{Covariance, NoiseModel};
use serde::{Deserialize, Serialize};

use super::{MAX_ORDER, StateSpace};
use crate::{Error, Model};

/// The ways in which a disturbance moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DisturbanceKind {
    /// It is constant, with another value in each episode.
    Offset,
    /// It is a random walk.
    Walk,
    /// It rises or falls at a steady rate.
    Trend,
    /// It is noise with a memory.
    Coloured,
    /// It is a sinusoid.
    Periodic,
    /// It is an oscillation whose amplitude and phase wander.
    Cycle,
}

impl DisturbanceKind {
    /// Whether it is expected to stay where it is, and neither fades nor comes round.
    #[doc(hidden)]
    pub fn lasts(self) -> bool {
        matches!(self, Self::Offset | Self::Walk | Self::Trend)
    }
}

/// One term of a [`Disturbance`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DisturbanceComponent {
    /// How it moves.
    pub kind: DisturbanceKind,
    /// The number of entries of `w` that it has.
    pub states: usize,
    /// For each output, the standard deviation that it had in the log. That of a trend is its mean
    /// slope, per row. On an output that integrates, they are those of the change per row.
    pub sizes: Vec<f64>,
    /// The rows in which it fades by a factor e, if it fades.
    pub memory: Option<f64>,
    /// The rows after which it comes round, if it does.
    pub period: Option<f64>,
}

impl DisturbanceComponent {
    /// A component that neither fades nor comes round.
    #[doc(hidden)]
    pub fn new(kind: DisturbanceKind, states: usize, sizes: Vec<f64>) -> Self {
        Self {
            kind,
            states,
            sizes,
            memory: None,
            period: None,
        }
    }
}

/// The part of a state-space model that its inputs cannot excite; see [`Model::disturbance`].
#[derive(Clone, Debug, PartialEq)]
pub struct Disturbance {
    pub(crate) components: Vec<DisturbanceComponent>,
    pub(crate) transition: Mat<f64>,
    pub(crate) effect: Mat<f64>,
    /// The noise on `w`. Its sources are those of the model's process noise.
    pub(crate) noise: Covariance,
    /// The covariance of `w` in operation. A filter starts from it.
    pub(crate) spread: Covariance,
}

impl Disturbance {
    /// The disturbance with `Φ = transition` and `D = effect`, whose states are those of
    /// `components` in turn.
    #[doc(hidden)]
    pub fn new(
        components: Vec<DisturbanceComponent>,
        transition: MatRef<'_, f64>,
        effect: MatRef<'_, f64>,
        noise: Covariance,
        spread: Covariance,
    ) -> Result<Self, Error> {
        let mut dim = 0;
        for component in &components {
            let states = dim + component.states.min(MAX_ORDER + 1);
            dim = check::within("the states of a disturbance", &[states], MAX_ORDER)?;
            check::finite("the sizes of a disturbance", &component.sizes)?;
            for rows in [component.memory, component.period].into_iter().flatten() {
                check::positive("the memory or period of a disturbance", rows)?;
            }
        }
        check::at_least_one("the states of a disturbance", dim)?;
        check::matrix("the transition of a disturbance", (dim, dim), transition)?;
        check::matrix("the effect of a disturbance", (effect.nrows(), dim), effect)?;
        check::size("the noise of a disturbance", dim, noise.dim())?;
        check::size("the spread of a disturbance", dim, spread.dim())?;

        Ok(Self {
            components,
            transition: transition.to_owned(),
            effect: effect.to_owned(),
            noise,
            spread,
        })
    }

    /// What it consists of.
    pub fn components(&self) -> &[DisturbanceComponent] {
        &self.components
    }

    /// `Φ`.
    pub fn transition(&self) -> MatRef<'_, f64> {
        self.transition.as_ref()
    }

    /// `D`, with a row for each output, in the units of the data, and then each hidden state.
    pub fn effect(&self) -> MatRef<'_, f64> {
        self.effect.as_ref()
    }

    /// The length of `w`.
    pub fn state_dim(&self) -> usize {
        self.transition.nrows()
    }

    /// The kind of each component, with its entries of `w`.
    #[doc(hidden)]
    pub fn places(&self) -> impl Iterator<Item = (DisturbanceKind, Range<usize>)> {
        self.components.iter().scan(0, |end, component| {
            let start = std::mem::replace(end, *end + component.states);
            Some((component.kind, start..*end))
        })
    }

    /// Requires the sizes that `system` and its `noise` have.
    /// The noise on its state, on the first sources of the model's process noise.
    #[doc(hidden)]
    pub fn noise(&self) -> &Covariance {
        &self.noise
    }

    /// The spread of its state.
    #[doc(hidden)]
    pub fn spread(&self) -> &Covariance {
        &self.spread
    }

    pub(crate) fn check(&self, system: &StateSpace, noise: &NoiseModel) -> Result<(), Error> {
        let rows = self.effect.nrows();
        check::size("the effect of a disturbance", system.state_dim(), rows)?;
        for component in &self.components {
            let sizes = component.sizes.len();
            check::size("the sizes of a disturbance", system.output_dim(), sizes)?;
        }

        let order = system.order() + self.state_dim();
        check::within("the order with the disturbance", &[order], MAX_ORDER)?;
        let sources = [&noise.process, &self.noise].map(|noise| noise.factor().ncols());
        check::size("the sources of a disturbance", sources[0], sources[1])?;
        Ok(())
    }
}

impl Model {
    /// This model with the state of its disturbance as further hidden states, `[x; w]`. Forecasts
    /// and simulations with noise run on that.
    #[doc(hidden)]
    pub fn with_disturbance_as_states(&self) -> Result<Cow<'_, Self>, Error> {
        let (Some(system), Some(noise), Some(disturbance)) =
            (self.state_space(), self.noise(), self.disturbance())
        else {
            return Ok(Cow::Borrowed(self));
        };

        let process = faer::concat![[noise.process.factor()], [disturbance.noise.factor()]];
        let process = Covariance::from_factor(process.as_ref())?;
        let noise = NoiseModel::new(process, noise.measurement.clone());

        let joined = Self::from_state_space(system.joined_with(disturbance)?, noise)?
            .with_angles(self.structure().angles().clone())?
            .with_saturation(self.saturation().cloned())?
            .with_metadata(self.metadata().clone())?;
        Ok(Cow::Owned(joined))
    }
}

impl StateSpace {
    /// The system on `[x; w]`.
    fn joined_with(&self, disturbance: &Disturbance) -> Result<Self, Error> {
        let zeros = Mat::<f64>::zeros;
        let (order, added) = (self.order(), disturbance.state_dim());

        // M works in standardised outputs.
        let scale = self.output_scaling.scale();
        let effect = Mat::from_fn(self.state_dim(), added, |i, j| {
            disturbance.effect[(i, j)] / scale.get(i).unwrap_or(&1.0)
        });
        let (on_state, on_others) = self.weights().split_at_col(order);
        let weights = faer::concat![
            [on_state, effect, on_others],
            [
                zeros(added, order),
                disturbance.transition,
                zeros(added, on_others.ncols())
            ]
        ];
        let (on_state, on_others) = self.units().split_at_col(order);
        let units = faer::concat![[on_state, zeros(self.unit_count(), added), on_others]];

        let (own, its) = (self.spread.factor(), disturbance.spread.factor());
        let spread = faer::concat![
            [own, zeros(own.nrows(), its.ncols())],
            [zeros(added, own.ncols()), its]
        ];

        Self::new(weights.as_ref(), units.as_ref(), self.output_dim())?
            .with_scalings(self.output_scaling.clone(), self.input_scaling.clone())?
            .with_feedthrough(self.feedthrough)
            .with_dead_times(&self.dead_times)?
            .with_spread(Covariance::from_factor(spread.as_ref())?)
    }
}
