//! Encoders `z = g(x)` and decoders `x ≈ ĝ⁻¹(z)`.
//!
//! A Markov chain calls `g` its encoding and needs `z` to be a probability distribution; a Koopman
//! model calls it its lifting and takes any functions. Both are an [`Encoder`] here.
//!
//! | Encoder | Features | Distribution |
//! |---|---|---|
//! | [`GaussianGrid`] | normalised Gaussians (6) on an even grid | yes |
//! | [`Gaussians`] | any centres and covariances, normalised (6) or scaled (18) | if normalised |
//! | [`Indicators`] | cells that cover all of space | yes |
//! | [`Hats`] | multilinear interpolation weights | yes |
//! | [`Identity`], [`Polynomial`] | the state; its monomials | no |
//! | [`Sinusoids`] | harmonics, or random Fourier features | no |
//! | [`Tanh`] | units `tanh(wᵀx + b)` | no |
//! | [`ThinPlate`] | splines `r² ln r` | no |
//! | [`Standardized`], [`Selected`], [`Projected`], [`Circular`], [`Concat`] | other encoders, composed | as their parts |
//!
//! ```
#![doc = include_str!("../examples/encode_and_decode.rs")]
//! ```
//!
//! A set of points is a [`faer`] matrix with one column per point.

mod check;
mod circular;
mod compose;
mod decoder;
mod delays;
mod differences;
mod encoder;
mod error;
mod gaussian_grid;
mod gaussians;
mod grid;
mod grid_sums;
mod hats;
mod indicators;
mod kmeans;
mod points;
mod polynomial;
mod projected;
mod recipe;
mod scaling;
mod sinusoids;
mod tanh;
mod thin_plate;

pub use circular::Circular;
pub use compose::{Concat, Selected, Standardized};
pub use decoder::Decoder;
pub use delays::Delays;
pub use encoder::{Encoder, Features};
pub use error::Error;
pub use faer;
pub use gaussian_grid::GaussianGrid;
pub use gaussians::Gaussians;
pub use grid::Grid;
#[doc(hidden)]
pub use grid_sums::{GridSums, Lanes, Sums};
pub use hats::Hats;
pub use indicators::Indicators;
pub use kmeans::k_means;
#[doc(hidden)]
pub use points::to_rows;
pub use polynomial::{Identity, Polynomial};
pub use projected::Projected;
pub use scaling::Scaling;
pub use sinusoids::Sinusoids;
pub use tanh::Tanh;
pub use thin_plate::ThinPlate;

/// The most features that an encoder may have.
pub const MAX_FEATURES: usize = 1 << 22;

/// The most coordinates that an encoder may take.
pub const MAX_STATES: usize = 1 << 16;

/// Working space that stays on the stack for states of ordinary size.
type Scratch = smallvec::SmallVec<[f64; 64]>;
