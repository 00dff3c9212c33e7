//! The choices that describe a model, and what follows from them without any data.

use std::fmt;

use liftline_dynamics::{Angles, Bounds, check};
use liftline_features::Delays;
use liftline_models::Structure;

use super::disturbance::DisturbanceTerms;
use super::lifting::{Lifting, Term};
use super::survey::Dimensions;
use crate::{Error, FitSettings};

/// The kernels along each state and each input of a chain, unless others are chosen.
const DEFAULT_KERNELS: usize = 9;

/// The families of model. Without inputs, `Linear` and `Bilinear` are both the Koopman model (17).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Family {
    /// A Markov chain, controlled if there are inputs.
    Markov,
    /// A Koopman model that is linear in its inputs.
    Linear,
    /// A Koopman model with products of features and inputs.
    Bilinear,
    /// A model with a hidden state, for noisy outputs.
    StateSpace,
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Markov => "markov",
            Self::Linear => "linear",
            Self::Bilinear => "bilinear",
            Self::StateSpace => "state-space",
        })
    }
}

/// How a [`Design`] gets from features back to the state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decoding {
    /// A Koopman model has the state itself added to its features; a chain uses the expectation.
    #[default]
    Auto,
    /// The features alone with the expectation (11), as in the paper.
    Expectation,
    /// The features alone with a decoder fitted by least squares.
    Fitted,
}

/// A model described by its choices alone. Scalings, ranges and centres come from the data.
///
/// ```
/// use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, plants::Duffing};
/// use liftline_calibration::{Design, Family, validation};
///
/// let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0])?, 0)
///     .with_inputs(Bounds::symmetric(&[1.0])?);
/// let episodes = sampler.episodes(&Sampled::new(Duffing, 0.1)?, 20, 50)?;
/// let (training, held_out) = validation::hold_out(&episodes, 0.25)?;
///
/// let mut design = Design::new(Family::Bilinear);
/// design.lifting = "poly:3".parse()?;
/// let model = design.fit(&training)?.model;
///
/// let score = validation::score(&model, &held_out, 1, None)?;
/// assert!(score.rmse()[0] < 0.01);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Design {
    /// The family of the model.
    pub family: Family,
    /// The features. The default is `identity`, or `gaussian:9` for a chain.
    pub lifting: Lifting,
    /// The delay embedding.
    pub delays: Delays,
    /// The part of the embedding that nonlinear features see, if not all; the rest enters linearly.
    pub feature_delays: Option<Delays>,
    /// The width of kernels in spacings, or the length scale of Fourier features.
    pub width: Option<f64>,
    /// The number of actions per input of a chain. The default is 9 for one input, fewer for more.
    pub actions: Option<usize>,
    /// The range of the states that grids span, if not that of the data.
    pub state_range: Option<Bounds>,
    /// The range of the inputs that grids span, if not that of the data.
    pub input_range: Option<Bounds>,
    /// The decoder.
    pub decoding: Decoding,
    /// The loss, ridge and constraints of the one-step fit.
    pub settings: FitSettings,
    /// Whether rollouts re-lift. The default is true, but a model with a stability constraint never
    /// does, since the constraint holds in the lifted space.
    pub relift: bool,
    /// Clamps predictions to the range of the data, widened on each side by this many times its
    /// width. A side at which the measured state itself saturates is not widened.
    pub saturation: Option<f64>,
    /// Refines the multi-step error over segments of this many steps. Without it a state-space
    /// model lowers the error of its filter one step ahead, which feedback does not bias.
    pub refinement: Option<usize>,
    /// The seed of k-means and of random features.
    pub seed: u64,
    /// For each state, whether it integrates: it is the sum of its changes, and its level acts on
    /// nothing. If this is empty, none does.
    pub integrating: Vec<bool>,
    /// The states that come round after 2π. Features other than `identity` see them as their sines
    /// and cosines, and `harmonics` are then of the angles alone.
    pub angles: Angles,
    /// The hidden states of a state-space model, its integrators included. The default is 2.
    pub order: usize,
    /// The tanh units of a state-space model. With none it is linear.
    pub units: usize,
    /// The dead time of each input of a state-space model, in rows. If this is empty, they are 0.
    pub dead_times: Vec<usize>,
    /// What moves the plant of a state-space model beside its inputs. A fit by the simulation error
    /// takes only the default.
    pub disturbance: DisturbanceTerms,
}

impl Design {
    /// The plainest model of `family`.
    pub fn new(family: Family) -> Self {
        let lifting = match family {
            Family::Markov => Term::Gaussian(DEFAULT_KERNELS).into(),
            _ => Lifting::default(),
        };
        Self {
            family,
            lifting,
            delays: Delays::default(),
            feature_delays: None,
            width: None,
            actions: None,
            state_range: None,
            input_range: None,
            decoding: Decoding::Auto,
            settings: FitSettings::default(),
            relift: true,
            saturation: None,
            refinement: None,
            seed: 0,
            integrating: Vec::new(),
            angles: Angles::default(),
            order: 2,
            units: 0,
            dead_times: Vec::new(),
            disturbance: DisturbanceTerms::default(),
        }
    }

    /// Refuses values out of range, and choices that exclude each other.
    pub(crate) fn check(&self) -> Result<(), Error> {
        check::at_least_one("the number of actions", self.actions.unwrap_or(1))?;
        check::at_least_one("the length of a segment", self.refinement.unwrap_or(1))?;
        check::positive("the width", self.width.unwrap_or(1.0))?;
        check::non_negative("the saturation margin", self.saturation.unwrap_or(0.0))?;

        let incompatible = |what, with| Err(Error::Incompatible { what, with });
        if self.names_its_disturbance() {
            if self.family != Family::StateSpace {
                return incompatible("a disturbance", "a model that is not a state-space one");
            }
            if self.refinement.is_some() {
                return incompatible("a disturbance", "refinement");
            }
        }
        if self.family == Family::StateSpace {
            return match self.choice_of_lifted_models() {
                Some(choice) => incompatible(choice, "a state-space model"),
                None => Ok(()),
            };
        }
        if self.units > 0 || !self.dead_times.is_empty() {
            return incompatible(
                "units or dead times",
                "a model that is not a state-space one",
            );
        }
        if self.integrates() {
            if !self.holds_state() {
                return incompatible("integrating states", "features that leave out the state");
            }
            if self.settings.max_radius.is_some() {
                return incompatible("integrating states", "a stability constraint");
            }
        }
        if !self.angles.is_empty()
            && let Some(choice) = self.choice_without_angles()
        {
            return incompatible("angles", choice);
        }
        if self.refinement.is_some() {
            if self.family == Family::Markov {
                return incompatible("refinement", "a Markov model");
            }
            if !self.relift {
                return incompatible("refinement", "a model that does not re-lift");
            }
            if self.settings.max_radius.is_some() {
                return incompatible("refinement", "a stability constraint");
            }
        }
        if self.feature_delays.is_some() && !self.holds_state() {
            return incompatible("feature delays", "features that leave out the state");
        }
        Ok(())
    }

    /// The first choice of this design that cannot follow an angle through its turns.
    fn choice_without_angles(&self) -> Option<&'static str> {
        let integrates = |&i: &usize| self.integrating.get(i) == Some(&true);
        let choices = [
            (self.family == Family::Markov, "a Markov model"),
            (!self.holds_state(), "features that leave out the state"),
            (self.settings.max_radius.is_some(), "a stability constraint"),
            (!self.relift, "a model that does not re-lift"),
            (
                self.angles.states().iter().any(integrates),
                "integrating them, which they do already",
            ),
        ];
        choices
            .into_iter()
            .find_map(|(is_made, name)| is_made.then_some(name))
    }

    /// The places of the angles, delayed ones included, among some `coordinates` of the embedded
    /// state.
    pub(crate) fn angles_among(&self, coordinates: &[usize], states: usize) -> Vec<usize> {
        let first_input = (self.delays.states() + 1) * states;
        let is_angle = |j: usize| j < first_input && self.angles.contains(j % states);
        let places = 0..coordinates.len();
        places.filter(|&k| is_angle(coordinates[k])).collect()
    }

    /// The first choice of this design that only Markov and Koopman models have.
    fn choice_of_lifted_models(&self) -> Option<&'static str> {
        let has_grid = self.state_range.is_some() || self.input_range.is_some();
        let choices = [
            (!self.lifting.is_identity(), "features"),
            (
                self.delays.rows() > 1 || self.feature_delays.is_some(),
                "delays",
            ),
            (
                self.width.is_some() || self.actions.is_some() || has_grid,
                "a grid or kernels",
            ),
            (self.decoding != Decoding::Auto, "a decoder"),
            (!self.relift, "staying in the lifted space"),
            (
                self.settings != FitSettings::default(),
                "a loss, a ridge or a constraint",
            ),
        ];
        choices
            .into_iter()
            .find_map(|(is_made, name)| is_made.then_some(name))
    }

    /// Whether the disturbance is other than the default.
    pub(crate) fn names_its_disturbance(&self) -> bool {
        self.disturbance != DisturbanceTerms::default()
    }

    /// Whether any state integrates.
    pub fn integrates(&self) -> bool {
        self.integrating.contains(&true)
    }

    /// The number of principal components that an embedded state of this length is reduced to.
    ///
    /// A state of more than 512 coordinates is reduced if the settings have a rank, as in DMD.
    pub fn reduced_rank(&self, embedded_dim: usize) -> Option<usize> {
        let is_wide = embedded_dim > super::reduction::WIDE_STATE && self.holds_state();
        self.settings.rank.filter(|_| is_wide)
    }

    /// The settings of the one-step fit of `structure`. They are the design's own, but for a rank
    /// that has been spent on reducing the state.
    pub fn settings_for(&self, structure: &Structure) -> FitSettings {
        let mut settings = self.settings.clone();
        if self.reduced_rank(structure.embedded_dim()).is_some() {
            settings.rank = None;
        }
        settings
    }

    /// Whether the model is linear in its states and inputs.
    pub(crate) fn is_linear(&self, has_inputs: bool) -> bool {
        match self.family {
            Family::Markov => false,
            Family::Linear => self.lifting.is_identity(),
            Family::Bilinear => self.lifting.is_identity() && !has_inputs,
            Family::StateSpace => self.units == 0,
        }
    }

    /// Whether the state itself is added to the features.
    pub(crate) fn holds_state(&self) -> bool {
        self.family != Family::Markov && self.decoding == Decoding::Auto
    }

    /// A chain has every combination of these as an action, so more inputs get fewer each.
    pub(crate) fn actions_per_input(&self, inputs: usize) -> usize {
        self.actions.unwrap_or(match inputs {
            0 | 1 => DEFAULT_KERNELS,
            2 => 3,
            _ => 2,
        })
    }

    /// The coordinates that nonlinear features see, in increasing order.
    ///
    /// The embedded state is `[yₖ, yₖ₋₁, …, uₖ₋₁, uₖ₋₂, …]`, and they see the newest of each kind.
    pub(crate) fn nonlinear_coordinates(&self, dimensions: Dimensions) -> Vec<usize> {
        let all = self.delays;
        let seen = self.feature_delays.unwrap_or(all);
        let seen_states = seen.states().min(all.states()) + 1;
        let seen_inputs = seen.inputs().min(all.inputs()) + usize::from(all.feedthrough());

        let first_input = (all.states() + 1) * dimensions.states;
        let states = 0..seen_states * dimensions.states;
        let inputs = first_input..first_input + seen_inputs * dimensions.inputs;
        states.chain(inputs).collect()
    }
}
