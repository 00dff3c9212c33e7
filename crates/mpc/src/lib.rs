//! Model predictive control: at every step, problem (38),
//!
//! ```text
//! minimise    Σ (xₜ₊₁ − x̄)ᵀ Q (xₜ₊₁ − x̄) + (uₜ − ū)ᵀ R (uₜ − ū)     t = 0 … T − 1
//! subject to  the model,   C xₜ₊₁ ≤ c,   D uₜ ≤ d,   |uₜ − uₜ₋₁| ≤ Δ
//! ```
//!
//! | Controller | Model | Solver |
//! |---|---|---|
//! | [`LiftedMpc`] | linear (34), bilinear (36) frozen at `z₀`, or linear state-space | one QP |
//! | [`NonlinearMpc::on_model`] | any model, re-lifted | Gauss–Newton, through argmin |
//! | [`NonlinearMpc::on_features`] | bilinear or state-space, re-linearised along its prediction | the same |
//! | [`NonlinearMpc::new`] | any [`DiscreteSystem`](dynamics::DiscreteSystem) | the same |
//!
//! Each is a [`Loop`](feedback::Loop), whose state can be saved and resumed. No step allocates, but
//! one that solves for the [terminal cost](MpcSettings::with_terminal_lqr) of a distant new target.
//!
//! ```
#![doc = include_str!("../examples/steer_a_plant.rs")]
//! ```
//!
//! # The estimator
//!
//! A Kalman filter can stand in front of any controller on a model that knows its noise. It can
//! also [estimate a load](MpcSettings::with_load_estimate). It predicts through missing readings
//! and through up to three wild ones in a row, and after more it starts again.
//! [`OutputFeedback`](dynamics::OutputFeedback) takes such readings, and the input that was really
//! applied.
//!
//! A [state-space model](models::StateSpace) always has the filter. Its controller takes the
//! measured outputs alone, and the cost, constraints, references and plan are on those. The horizon
//! has to reach well past the dead times.
//!
//! # Levels
//!
//! Inputs with [levels](MpcSettings::with_levels) are first planned as continuous ones. A beam
//! search then rounds them in the order of time, and prices each choice by the program's own
//! quadratic cost. With two levels and a linear model it is exact up to five planned inputs, and
//! otherwise a heuristic.
//!
//! # The safe input
//!
//! Whatever the status, the input is finite and meets its bounds and rate limits exactly. If the
//! state constraints cannot be met, the status is `Infeasible` and the input is that of the plan
//! which breaks them least. If there is no plan at all, or no measurement, the last input is held.
//! Neither leaves a trace in later solves.
//!
//! # State constraints
//!
//! A state constraint can ask for any input at all, if the input has little hold on the state in
//! time. Two rules keep it from doing so. Where either leaves a hard constraint broken, the status
//! is `Infeasible`.
//!
//! - An input without a bound goes past the range of the model's data by at most that range's
//!   width, or, if following the target takes it further, by twice as far as that does. Bounds that
//!   you give replace this rule.
//! - The first steps of the horizon, on which the inputs have next to no effect, are constrained
//!   only where that takes a modest change of the inputs. This holds for systems without data too.
//!   Where that effect may be nothing but an error of the fit, they are not constrained at all.
//!
//! Behind a filter, a bound keeps a margin of two standard deviations of the prediction, and yields
//! a little to noise so that the input does not chatter.

mod condensed;
mod error;
mod lifted;
mod lifted_mpc;
mod nonlinear;
mod objective;
mod only_bounds;
mod pivoting;
mod plan;
mod problem;
mod program;
mod qp;
mod rounding;
mod settings;
mod terminal;
mod warm_start;

pub use error::Error;
pub use faer;
pub use lifted::Lifted;
pub use lifted_mpc::{LiftedMpc, LinearDesign};
pub use liftline_dynamics as dynamics;
pub use liftline_features as features;
pub use liftline_feedback as feedback;
pub use liftline_models as models;
pub use nonlinear::NonlinearMpc;
pub use plan::Plan;
pub use qp::QpSolver;
pub use settings::MpcSettings;
