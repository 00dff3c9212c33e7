//! Estimating the state of a system from noisy, partial measurements.
//!
//! A [`KalmanFilter`] runs on any [`DiscreteSystem`](dynamics::DiscreteSystem) and any [`Sensor`]:
//!
//! ```text
//! x⁺ = F(x, u) + w,    w ~ N(0, Q)
//! y  = h(x) + v,       v ~ N(0, R)
//! ```
//!
//! On a [`LinearSystem`] and a [`LinearSensor`] it is the exact filter, and otherwise the extended
//! one. It carries a square root of its covariance, takes readings that are missing, and allocates
//! nothing in a step. [`Riccati`] solves the equation of its steady state, and of LQR.
//!
//! ```
#![doc = include_str!("../examples/track_a_cart.rs")]
//! ```

mod covariance;
mod error;
mod filter;
mod linear;
mod riccati;
mod sensor;
mod square_root;

pub use covariance::Covariance;
pub use error::Error;
pub use faer;
pub use filter::{Innovation, KalmanFilter, NoiseModel};
pub use liftline_dynamics as dynamics;
pub use linear::LinearSystem;
pub use riccati::Riccati;
pub use sensor::{LinearSensor, Sensor};

/// The most states of a filter or of a Riccati equation.
pub const MAX_STATES: usize = 4096;
