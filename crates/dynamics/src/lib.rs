//! Dynamical systems, and the data that they produce.
//!
//! A [`ContinuousSystem`] is `ẋ = f(x, u)`. [`Sampled`] holds its input over a period and
//! integrates it, which gives a [`DiscreteSystem`], `x⁺ = F(x, u)`. From that, a [`Sampler`] draws
//! [`Transitions`] or [`Episode`]s, and [`closed_loop`] runs it under a [`Controller`].
//!
//! ```
#![doc = include_str!("../examples/sample_a_plant.rs")]
//! ```
//!
//! Throughout liftline a vector is a slice and a matrix comes from [`faer`], re-exported here.

mod angles;
mod bounds;
pub mod check;
mod control;
mod cost;
mod differences;
mod episode;
mod equilibrium;
mod error;
mod gaps;
mod integrator;
mod levels;
mod limits;
mod noise;
mod output_feedback;
pub mod plants;
mod roles;
mod sampled;
mod sampling;
mod series;
mod sobol;
mod status;
mod system;

pub use angles::Angles;
pub use bounds::Bounds;
pub use control::{ClosedLoop, Controller, closed_loop};
pub use cost::QuadraticCost;
pub use episode::{Episode, Transitions};
pub use equilibrium::Equilibrium;
#[doc(hidden)]
pub use equilibrium::{
    EquilibriumConditions, EquilibriumConstraint, EquilibriumProblem, EquilibriumSolver, Linearize,
};
pub use error::{Error, External};
pub use faer;
pub use integrator::Integrator;
pub use levels::Levels;
pub use limits::InputLimits;
pub use noise::Noise;
pub use output_feedback::OutputFeedback;
#[doc(hidden)]
pub use roles::InputRoles;
pub use sampled::Sampled;
pub use sampling::Sampler;
pub use series::Series;
pub use status::Status;
pub use system::{ContinuousSystem, DiscreteSystem};

/// Working space that stays on the stack for systems of ordinary size.
type Scratch = smallvec::SmallVec<[f64; 32]>;
