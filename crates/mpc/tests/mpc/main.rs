//! Controllers against LQR, IPOPT, Clarabel and each other.

mod cases;
mod properties;

use liftline_mpc::faer::MatRef;
use liftline_mpc::features::Identity;
use liftline_mpc::models::{Model, Structure};

/// The model `x⁺ = A x + B u` from `[A B]`.
fn linear(weights: MatRef<'_, f64>) -> Model {
    let structure = Structure::linear(
        Identity::new(weights.nrows()).unwrap(),
        weights.ncols() - weights.nrows(),
    );
    Model::new(structure.unwrap(), weights).unwrap()
}
