//! Fitting Markov chain and Koopman models to data.
//!
//! Every model is `z⁺ ≈ W φ(z, u)`, and its squared loss (8), (20) depends on the data only through
//! the [`Moments`] `Σ φ φᵀ` and `Σ φ z⁺ᵀ`. A Koopman model minimises it freely, (19), (35), (37); a
//! Markov model over column-stochastic `W`, (7), (26). [`fit`] does either, as its
//! [`Structure`](models::Structure) asks.
//!
//! ```
#![doc = include_str!("../examples/fit_a_model.rs")]
//! ```
//!
//! Above that, a [`Design`] derives scalings, ranges and centres from the data, [`refine`] lowers
//! the multi-step error, and [`tune`] searches for the best design by cross-validation.

mod cancellation;
mod design;
pub mod diagnosis;
mod error;
mod fitting;
mod moments;
mod noise;
mod refinement;
mod report;
mod settings;
mod solvers;
mod step_time;
mod subspace;
mod tune;
pub mod validation;

pub use cancellation::Cancellation;
pub use design::{Decoding, Design, DisturbanceTerms, Family, Lifting, Sketch, Term};
pub use error::Error;
pub use faer;
pub use fitting::{fit, fit_weighted};
pub use liftline_dynamics as dynamics;
pub use liftline_estimation as estimation;
pub use liftline_features as features;
pub use liftline_models as models;
pub use moments::{Accumulator, Moments};
pub use refinement::{RefineSettings, Refinement, refine};
pub use report::{Fit, FitReport};
pub use settings::{Factorization, FitSettings, Loss};
pub use step_time::control_step_seconds;
pub use tune::{Limit, Progress, Ranked, TuneSettings, Tuning, tune};

/// The most regressors of a fit that factors their Gram matrix.
pub const MAX_REGRESSORS: usize = 4096;
