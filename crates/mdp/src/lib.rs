//! Finite Markov decision processes, and feedback laws that need no optimisation online.
//!
//! An [`Mdp`] is a column-stochastic [`TransitionMatrix`](models::TransitionMatrix) with a cost
//! `c(s, a)`. Its values solve Bellman's equation (27),
//! `V(sⱼ) = minₗ { c(sⱼ, aₗ) + λ Σᵢ Pᵢⱼₗ V(sᵢ) }`, and the minimisers are its policy (28).
//!
//! ```
#![doc = include_str!("../examples/solve_an_mdp.rs")]
//! ```
//!
//! A [`Policy`] is a state feedback: [`Policy::decode`] is the paper's law (29) for a controlled
//! Markov model, and [`Policy::synthesize`] solves a fine chain built from any model.
//!
//! The feature `lp` adds the linear-programming form, and with it good_lp and Clarabel.

mod bellman;
mod chain;
mod error;
mod evaluation;
mod finite_horizon;
mod iteration;
#[cfg(feature = "lp")]
mod linear_program;
mod policy;
mod process;
mod settings;
mod solution;
mod synthesis;

pub use error::Error;
pub use faer;
pub use finite_horizon::FiniteHorizon;
pub use liftline_dynamics as dynamics;
pub use liftline_features as features;
pub use liftline_feedback as feedback;
pub use liftline_models as models;
pub use policy::Policy;
pub use process::Mdp;
pub use settings::{Method, SolveSettings};
pub use solution::Solution;
pub use synthesis::{PolicySettings, Synthesis};
