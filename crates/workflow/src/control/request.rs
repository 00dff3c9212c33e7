//! What a user asks of a controller.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use crate::{Error, Names, columns};

/// The gain of offset-free control on a model that does not know its noise.
pub const DEFAULT_OFFSET_GAIN: f64 = 0.3;

/// How a controller finds its input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// It optimises over a horizon at every step.
    #[default]
    Mpc,
    /// It solves once on a grid, and then only interpolates. Up to 4 states, delays included.
    Policy,
}

/// The weights of the states or of the inputs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Weights {
    /// The default weight on each column in standard deviations of the model's data, so that units
    /// do not matter.
    Auto,
    /// One value for each, or one for all; empty, the default.
    #[serde(untagged)]
    Given(Vec<f64>),
}

impl From<Vec<f64>> for Weights {
    fn from(values: Vec<f64>) -> Self {
        Self::Given(values)
    }
}

/// How steady offset is removed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OffsetFree {
    /// A Kalman filter estimates a load. On a model that does not know its noise, this is
    /// [`DEFAULT_OFFSET_GAIN`].
    Estimated,
    /// A disturbance moves by this share of each error of prediction.
    Gain(f64),
}

/// What MPC pays for the time beyond its horizon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Terminal {
    /// Nothing.
    #[default]
    None,
    /// The cost from the Riccati equation at the target.
    Lqr,
}

/// The settings of a [`Controller`](crate::Controller), which are the flags of `liftline control`.
///
/// Each list has one value for each state or chosen input, or one for all; empty, it takes its
/// default.
/// The cost is in the units of the data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ControlRequest {
    /// The method. Its variant is the best one for the model.
    pub method: Method,
    /// Takes the paper's variant: one QP on the lifted model, or value iteration on the chain.
    pub paper: bool,
    /// Takes MPC in the lifted space, linearised along the predicted trajectory.
    pub relinearize: bool,

    /// The weight of each state. The default is 1.
    pub q: Weights,
    /// The weight of each input. The default is 0.5.
    pub r: Weights,
    /// The weight of each input's change per step. The default is 0.
    pub r_delta: Vec<f64>,
    /// The state to steer to. The default is 0.
    pub target: Vec<f64>,
    /// The steps that MPC looks ahead. The default is 50.
    pub horizon: usize,
    /// The cost beyond that horizon.
    pub terminal: Terminal,
    /// The discount of a policy. The default is 0.999.
    pub discount: f64,
    /// Removes steady offset by estimating a disturbance.
    pub offset_free: Option<OffsetFree>,
    /// How fast an estimated load is taken to move, relative to the default.
    pub drift: Option<f64>,
    /// The names of the model's inputs that are measured, and not chosen.
    pub measured: Vec<String>,
    /// The seconds within which MPC answers.
    pub time_limit: Option<f64>,

    /// The least value of each input.
    #[serde(deserialize_with = "open_below")]
    pub u_min: Vec<f64>,
    /// The greatest value of each input.
    #[serde(deserialize_with = "open_above")]
    pub u_max: Vec<f64>,
    /// The greatest change of each input per step.
    #[serde(deserialize_with = "open_above")]
    pub du_max: Vec<f64>,
    /// The only values of each input. One with an empty list is continuous.
    pub u_levels: Vec<Vec<f64>>,
    /// The input under which the plant has been running. Without it, the one nearest to 0 within
    /// the bounds and the range of the data is a guess.
    pub u_start: Vec<f64>,
    /// The least value of each state.
    #[serde(deserialize_with = "open_below")]
    pub x_min: Vec<f64>,
    /// The greatest value of each state.
    #[serde(deserialize_with = "open_above")]
    pub x_max: Vec<f64>,
    /// Lets MPC break the state bounds, at this price per squared unit.
    pub soft: Option<f64>,
}

impl Default for ControlRequest {
    fn default() -> Self {
        Self {
            method: Method::Mpc,
            paper: false,
            relinearize: false,
            q: Vec::new().into(),
            r: Vec::new().into(),
            r_delta: Vec::new(),
            target: Vec::new(),
            horizon: 50,
            terminal: Terminal::None,
            discount: 0.999,
            offset_free: None,
            drift: None,
            measured: Vec::new(),
            time_limit: None,
            u_min: Vec::new(),
            u_max: Vec::new(),
            du_max: Vec::new(),
            u_levels: Vec::new(),
            u_start: Vec::new(),
            x_min: Vec::new(),
            x_max: Vec::new(),
            soft: None,
        }
    }
}

impl ControlRequest {
    /// The inputs among `names` that the controller chooses: all that are not measured.
    ///
    /// # Errors
    /// [`Error::UnknownColumn`] if a measured input is not among them.
    #[doc(hidden)]
    pub fn chosen_inputs(&self, names: &Names) -> Result<Vec<String>, Error> {
        let measured = columns::find("measured", &self.measured, &names.inputs)?;
        let chosen = (0..names.inputs.len()).filter(|l| !measured.contains(l));
        Ok(chosen.map(|l| names.inputs[l].clone()).collect())
    }

    /// The settings that differ from their defaults, under their names.
    #[doc(hidden)]
    pub fn given_settings(&self) -> Map<String, Value> {
        let [given, defaults] = [self, &Self::default()].map(|own| serde_json::json!(own));
        let mut settings = given.as_object().cloned().unwrap_or_default();
        settings.retain(|name, value| *value != defaults[name]);
        settings
    }

    /// Refuses the settings that only MPC has.
    pub(super) fn check_for_policy(&self) -> Result<(), Error> {
        let only_of_mpc: [(&'static [&'static str], bool); 4] = [
            (&["relinearize"], self.relinearize),
            (&["soft"], self.soft.is_some()),
            (&["measured"], !self.measured.is_empty()),
            (&["terminal"], self.terminal != Terminal::None),
        ];
        let method = "mpc";
        match only_of_mpc.into_iter().find(|(_, is_given)| *is_given) {
            Some((settings, _)) => Err(Error::WrongMethod { settings, method }),
            None => Ok(()),
        }
    }

    /// Refuses the settings that the paper's policy does not have.
    pub(super) fn check_for_papers_policy(&self) -> Result<(), Error> {
        let given = [
            ("offset_free", self.offset_free.is_some()),
            ("r_delta", !self.r_delta.is_empty()),
            ("u_levels", !self.u_levels.is_empty()),
        ];
        refuse(&given, "paper")
    }

    /// Refuses the settings that a saved policy has fixed already.
    pub(super) fn check_for_saved_policy(&self) -> Result<(), Error> {
        self.check_for_policy()?;

        let given = [
            ("u_min", !self.u_min.is_empty()),
            ("u_max", !self.u_max.is_empty()),
            ("du_max", !self.du_max.is_empty()),
            ("u_levels", !self.u_levels.is_empty()),
            ("r_delta", !self.r_delta.is_empty()),
            ("x_min", !self.x_min.is_empty()),
            ("x_max", !self.x_max.is_empty()),
            ("offset_free", self.offset_free.is_some()),
        ];
        refuse(&given, "load_policy")
    }
}

/// Refuses the first of the settings that is `given`, since it conflicts `with` another.
fn refuse(given: &[(&'static str, bool)], with: &'static str) -> Result<(), Error> {
    match given.iter().find(|(_, is_given)| *is_given) {
        Some(&(setting, _)) => Err(Error::Conflict { setting, with }),
        None => Ok(()),
    }
}

/// JSON has no infinity, so an open end is written as null.
fn open_above<'de, D: Deserializer<'de>>(file: D) -> Result<Vec<f64>, D::Error> {
    with_open_ends(file, f64::INFINITY)
}

fn open_below<'de, D: Deserializer<'de>>(file: D) -> Result<Vec<f64>, D::Error> {
    with_open_ends(file, f64::NEG_INFINITY)
}

fn with_open_ends<'de, D: Deserializer<'de>>(file: D, open: f64) -> Result<Vec<f64>, D::Error> {
    let ends = Vec::<Option<f64>>::deserialize(file)?.into_iter();
    Ok(ends.map(|end| end.unwrap_or(open)).collect())
}
