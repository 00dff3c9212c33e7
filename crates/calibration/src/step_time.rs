//! How long a step of MPC on a model takes, estimated from its sizes.

use liftline_models::Model;

/// The default horizon of MPC.
const HORIZON: f64 = 50.0;
/// The iterations of a step on a nonlinear model, from a warm start.
const ITERATIONS: f64 = 3.0;

// Nanoseconds for each stage of the horizon in each iteration, on an AMD EPYC with AVX-512.
const PER_STAGE: f64 = 550.0;
/// Per feature and coordinate: its derivative.
const PER_FEATURE_SLOPE: f64 = 2.0;
/// Per weight: the step and its derivative.
const PER_WEIGHT: f64 = 2.0;
/// Per cubed coordinate of the state and the input: the Riccati recursion.
const PER_RECURSION_PRODUCT: f64 = 0.7;

// Nanoseconds for a linear model, whose step is one quadratic program.
const PER_PROGRAM: f64 = 4000.0;
/// Per planned input and coordinate of the state.
const PER_GAIN_ENTRY: f64 = 0.5;

/// An estimate of the seconds that one step of the default MPC takes on `model`, at a horizon of 50
/// and with few constraints binding. It is good to a factor of about three, on a recent processor.
///
/// ```
/// use liftline_calibration::{control_step_seconds, validation::hold_last_value};
///
/// let small = control_step_seconds(&hold_last_value(2, 1)?);
/// assert!(small < 2e-5 && control_step_seconds(&hold_last_value(200, 1)?) > 2.0 * small);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
pub fn control_step_seconds(model: &Model) -> f64 {
    let structure = model.structure();
    let inputs = structure.input_dim() as f64;
    let embedded = structure.embedded_dim() as f64;
    let weights = (structure.state_dim() + structure.hidden_dim()) * structure.regressor_dim();

    if model.is_affine() {
        return 1e-9 * (PER_PROGRAM + PER_GAIN_ENTRY * HORIZON * inputs * embedded);
    }

    let features = match model.state_space() {
        Some(system) => system.unit_count() as f64,
        None => structure.feature_dim() as f64,
    };
    let stage = PER_STAGE
        + PER_FEATURE_SLOPE * features * embedded
        + PER_WEIGHT * weights as f64
        + PER_RECURSION_PRODUCT * (embedded + inputs).powi(3);
    1e-9 * ITERATIONS * HORIZON * stage
}
