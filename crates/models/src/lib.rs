//! Markov chain and Koopman models: one linear map on encoded states.
//!
//! With `z = g(x)`, every [`Model`] is `z⁺ = W φ(z, u)`, decoded as `x = C z + c`:
//!
//! | [`Kind`] | `φ(z, u)` | `W` | Equation |
//! |---|---|---|---|
//! | `Markov` | `z` | `P`, column-stochastic | (4) |
//! | `ControlledMarkov` | `γ(u) ⊗ z` | `[P₁ … P_M]`, column-stochastic | (25) |
//! | `Koopman` | `z` | `A` | (17) |
//! | `Linear` | `[z; u]` | `[A B]` | (34) |
//! | `Bilinear` | `[z; u ⊗ z; u]` | `[A H₁ … H_m B]` | (36) |
//!
//! Where only noisy outputs are measured, the encoder has to be a filter over past rows. That is
//! the sixth kind, a [`StateSpace`] model. It may have a [`Disturbance`] beside its plant.
//!
//! A [`Structure`] is everything but `W`. The `liftline-calibration` crate finds `W` from data.
//!
//! ```
#![doc = include_str!("../examples/roll_out.rs")]
//! ```

mod abilities;
mod chain;
#[doc(hidden)]
pub mod eigen;
mod embedding;
mod equilibrium;
mod error;
mod file;
mod graph;
mod header;
mod history;
#[doc(hidden)]
pub mod kernels;
mod matrices;
mod metadata;
mod model;
mod prediction;
mod relifted;
mod spectrum;
mod spreads;
mod stability;
mod state_space;
mod stationary;
mod structure;
mod transition_matrix;

pub use embedding::Embedder;
#[doc(hidden)]
pub use equilibrium::{EquilibriumSearch, EquilibriumTask, embed_rest, lift_into};
pub use error::Error;
pub use faer;
pub use file::FORMAT_VERSION;
#[doc(hidden)]
pub use header::format_version;
#[doc(hidden)]
pub use history::History;
pub use liftline_dynamics as dynamics;
pub use liftline_estimation as estimation;
pub use liftline_features as features;
pub use matrices::Matrices;
pub use metadata::{Coverage, FitSummary, Metadata};
pub use model::Model;
pub use prediction::{Prediction, Score};
pub use relifted::Relifted;
pub use spectrum::Spectrum;
pub use spreads::Spreads;
pub use state_space::{
    Disturbance, DisturbanceComponent, DisturbanceKind, Linearization, MAX_ORDER, StateSpace,
};
#[doc(hidden)]
pub use state_space::{MAX_EMBEDDED, Network};
pub use stationary::Stationary;
pub use structure::{Kind, Structure};
pub use transition_matrix::TransitionMatrix;

/// The most entries of a dense weight matrix: 512 MiB of them.
pub const MAX_DENSE_WEIGHTS: usize = 1 << 26;

/// Working space that stays on the stack for inputs of ordinary size.
type Scratch = smallvec::SmallVec<[f64; 32]>;
