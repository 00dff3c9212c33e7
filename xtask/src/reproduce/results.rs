//! What the experiment finds.

use liftline_dynamics::Series;
use liftline_models::Model;
use liftline_plot::Color;

use crate::paper::Ring;

pub(super) struct Results {
    pub(super) seed: u64,
    pub(super) free: Free,
    pub(super) forced: Forced,
    pub(super) controllers: Controllers,
    pub(super) value_iteration_seconds: f64,
    pub(super) beyond: Beyond,
}

impl Results {
    /// The paper's controllers, then those beyond it.
    pub(super) fn all_controllers(&self) -> Vec<&Controlled> {
        [self.controllers.all(), self.beyond.controllers.all()].concat()
    }
}

/// The unforced oscillator, and what the autonomous models predict of it.
pub(super) struct Free {
    pub(super) actual: Series,
    pub(super) markov: Predicted,
    pub(super) koopman: Predicted,
}

impl Free {
    pub(super) fn predictions(&self) -> [&Predicted; 2] {
        [&self.markov, &self.koopman]
    }
}

/// The forced oscillator, and what the controlled models predict of it.
pub(super) struct Forced {
    pub(super) actual: Series,
    pub(super) markov: Predicted,
    pub(super) linear: Predicted,
    pub(super) bilinear: Predicted,
}

impl Forced {
    pub(super) fn predictions(&self) -> [&Predicted; 3] {
        [&self.markov, &self.linear, &self.bilinear]
    }
}

/// A fitted model and its open-loop prediction.
pub(super) struct Predicted {
    pub(super) label: Label,
    pub(super) model: Model,
    pub(super) states: Series,
    pub(super) rmse: f64,
    pub(super) loss: f64,
    pub(super) gap: Option<f64>,
    pub(super) fit_seconds: f64,
}

/// The paper's controllers.
pub(super) struct Controllers {
    pub(super) markov: Controlled,
    pub(super) linear: Controlled,
    pub(super) bilinear: Controlled,
    pub(super) nonlinear: Controlled,
}

impl Controllers {
    /// In the order of the paper's Table 1.
    pub(super) fn all(&self) -> [&Controlled; 4] {
        [&self.markov, &self.linear, &self.bilinear, &self.nonlinear]
    }
}

/// The closed loops of one controller.
pub(super) struct Controlled {
    pub(super) label: Label,
    pub(super) ring: Ring,
    /// The mean time of a step along the run from (3, 3), each at its fastest replay.
    pub(super) step_seconds: f64,
}

impl Controlled {
    pub(super) fn step_microseconds(&self) -> f64 {
        1e6 * self.step_seconds
    }
}

/// How a model or a controller appears in the output.
#[derive(Clone, Copy)]
pub(super) struct Label {
    /// In the JSON and CSV files.
    pub(super) key: &'static str,
    /// In figures and tables.
    pub(super) name: &'static str,
    pub(super) color: Color,
}

impl Label {
    pub(super) const fn new(key: &'static str, name: &'static str, color: Color) -> Self {
        Self { key, name, color }
    }
}

/// What is not in the paper. Most of it rests on the re-lifted model, which is the default fit.
pub(super) struct Beyond {
    /// The features of the re-lifted model.
    pub(super) features: String,
    pub(super) free: Relifted,
    pub(super) forced: Relifted,
    pub(super) controllers: FurtherControllers,
    /// MPC on the re-lifted model, with an unknown constant added to the input.
    pub(super) biased_plain: Ring,
    /// The same, with a disturbance estimate.
    pub(super) biased_offset_free: Ring,
}

/// An open-loop prediction of the re-lifted model.
pub(super) struct Relifted {
    pub(super) states: Series,
    pub(super) rmse: f64,
}

/// Two controllers on the re-lifted model, and two more on the paper's models.
pub(super) struct FurtherControllers {
    pub(super) relifted: Controlled,
    pub(super) grid_policy: Controlled,
    pub(super) relinearized: Controlled,
    pub(super) offset_free_linear: Controlled,
}

impl FurtherControllers {
    pub(super) fn all(&self) -> [&Controlled; 4] {
        [
            &self.relifted,
            &self.grid_policy,
            &self.relinearized,
            &self.offset_free_linear,
        ]
    }
}
