//! What a user asks of a controller.

use serde::Serialize;

use crate::Error;

/// The gain of offset-free control that suits most plants.
pub const DEFAULT_OFFSET_GAIN: f64 = 0.3;

/// How a controller finds its input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// It optimises over a horizon at every step.
    #[default]
    Mpc,
    /// It solves once on a grid, and then only interpolates. Up to 4 states, delays included.
    Policy,
}

/// The settings of a [`Controller`](crate::Controller), which are the flags of `liftline control`.
///
/// Each list has one value for each state or input, or one for all; empty, it takes its default.
/// The cost is in the units of the data.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ControlRequest {
    /// The method. Its variant is the best one for the model.
    pub method: Method,
    /// Takes the paper's variant: one QP on the lifted model, or value iteration on the chain.
    pub paper: bool,
    /// Takes MPC in the lifted space, linearised along the predicted trajectory.
    pub relinearize: bool,

    /// The weight of each state. The default is 1.
    pub q: Vec<f64>,
    /// The weight of each input. The default is 0.5.
    pub r: Vec<f64>,
    /// The state to steer to. The default is 0.
    pub target: Vec<f64>,
    /// The steps that MPC looks ahead. The default is 50.
    pub horizon: usize,
    /// The discount of a policy. The default is 0.999.
    pub discount: f64,
    /// Removes steady offset by estimating a disturbance, at this gain per step; see
    /// [`DEFAULT_OFFSET_GAIN`].
    pub offset_free: Option<f64>,

    /// The least value of each input.
    pub u_min: Vec<f64>,
    /// The greatest value of each input.
    pub u_max: Vec<f64>,
    /// The greatest change of each input per step.
    pub du_max: Vec<f64>,
    /// The input before the first step. The default is the nearest to 0 within the bounds and the
    /// range of the data.
    pub u_start: Vec<f64>,
    /// The least value of each state.
    pub x_min: Vec<f64>,
    /// The greatest value of each state.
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
            q: Vec::new(),
            r: Vec::new(),
            target: Vec::new(),
            horizon: 50,
            discount: 0.999,
            offset_free: None,
            u_min: Vec::new(),
            u_max: Vec::new(),
            du_max: Vec::new(),
            u_start: Vec::new(),
            x_min: Vec::new(),
            x_max: Vec::new(),
            soft: None,
        }
    }
}

impl ControlRequest {
    /// Refuses the settings that only MPC has.
    pub(super) fn check_for_policy(&self) -> Result<(), Error> {
        if self.offset_free.is_some() || self.relinearize || self.soft.is_some() {
            return Err(Error::WrongMethod {
                settings: &["offset_free", "relinearize", "soft"],
                method: "mpc",
            });
        }
        Ok(())
    }

    /// Refuses the settings that a saved policy has fixed already.
    pub(super) fn check_for_saved_policy(&self) -> Result<(), Error> {
        self.check_for_policy()?;

        let limits = [
            ("u_min", &self.u_min),
            ("u_max", &self.u_max),
            ("du_max", &self.du_max),
            ("x_min", &self.x_min),
            ("x_max", &self.x_max),
        ];
        match limits.iter().find(|(_, values)| !values.is_empty()) {
            Some((setting, _)) => Err(Error::Conflict {
                setting,
                with: "load_policy",
            }),
            None => Ok(()),
        }
    }
}
