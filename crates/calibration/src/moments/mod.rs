//! The sums over the samples on which the squared loss depends.
//!
//! ```text
//! Σ w ‖z⁺ − W φ‖² = Σ w ‖z⁺‖² − 2 tr(W Σ w φ z⁺ᵀ) + tr(W (Σ w φ φᵀ) Wᵀ)
//!                    energy           cross                gram
//! ```
//!
//! [`Moments`] hold them in one of three forms: a dense [`gram`] matrix, its [`triangle`] factor,
//! or sparse [`counts`]. [`sums`] shares the work of adding to them between the cores.

mod accumulator;
mod block;
mod counts;
mod extent;
mod gram;
mod grid;
mod history;
mod narrow;
mod running;
mod samples;
mod stored;
mod sums;
mod triangle;

pub use self::accumulator::Accumulator;
pub(crate) use self::block::Block;
pub(crate) use self::counts::Counts;
pub(crate) use self::extent::Extent;
pub(crate) use self::gram::Gram;
pub use self::running::Moments;
pub(crate) use self::samples::Samples;
