//! The control period around a law, once for MPC and for policies:
//!
//! ```text
//! screen the readings → estimate → find the equilibrium → apply the law → enforce the limits
//! ```
//!
//! `step.rs` is that period. The controllers of `liftline-mpc` and `liftline-mdp` differ only in
//! their laws, and each is a [`Loop`]: it is passed a [`Period`], and all that changes in it is a
//! [`State`], which serialises.
//!
//! ```
//! use liftline_feedback::dynamics::{Error, Series};
//! use liftline_feedback::{Loop, Period, Readings};
//!
//! /// Moves the set point, and has `standby` ready to take over without a bump.
//! fn step_to(target: &Series, y: &[f64], on: &mut dyn Loop, standby: &mut dyn Loop) -> Result<f64,
//! Error> {
//!     let mut period = Period::new(Readings::All(y));
//!     period.target = Some(target);
//!
//!     let mut input = [0.0];
//!     on.pass(period, &mut input)?;
//!     standby.resume(&on.state())?;
//!     Ok(input[0])
//! }
//! ```

mod constraints;
mod controller;
mod deadline;
mod equilibrium;
mod estimator;
mod feedback;
mod gate;
mod law;
mod numbers;
mod offset;
mod period;
mod preview;
mod sensing;
#[doc(hidden)]
pub mod stages;
mod state;
mod step;
mod task;

pub use controller::Loop;
pub use equilibrium::EquilibriumMap;
pub use estimator::SteadyFilter;
pub use faer;
pub use liftline_dynamics as dynamics;
pub use liftline_models as models;
pub use period::{Period, Readings};
pub use state::State;

// What the crates of the laws build on.
#[doc(hidden)]
pub use {
    constraints::{Constraints, Limit, Subject},
    deadline::{Clock, Deadline, Deadlines, OutOfTime},
    equilibrium::{Forecast, HiddenState, References},
    feedback::Feedback,
    law::{Law, Situation, Skipped},
    numbers::Numbers,
    sensing::{Lifting, Sensing},
    task::{Inequalities, OffsetRule, Task},
};

/// Room for all inputs of a system, which stays on the stack for any usual number of them.
#[doc(hidden)]
pub type Inputs = smallvec::SmallVec<[f64; 32]>;
