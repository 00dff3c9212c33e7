//! Lowering a Koopman model's multi-step error.
//!
//! A re-lifted model steps as `x⁺ = C W φ(g(x), u) + c`. Refinement changes its readout `C W` so
//! that simulations over segments of the data, each from a measured start, err least.
//!
//! | file | its job |
//! |---|---|
//! | `settings` | what a user may set |
//! | `simulation` | the unknowns, the segments and the simulation error |
//! | `sensitivity` | the exact derivatives of that error, as normal equations |
//! | `prior` | the ridges, as a penalty on the unknowns |
//! | `selection` | the iterate that validates best |
//! | `levenberg_marquardt` | the solver, which state-space models share |
//! | `objective` | the error and the prior, as a problem for that solver |
//! | `stages` | [`refine`]: the solver on ever longer segments |
//! | `state_space` | the same for models with a hidden state, which have a subspace start |
//! | `whole_fit` | [`Design::fit`](crate::Design::fit): a one-step fit, then its refinement |

mod levenberg_marquardt;
mod objective;
mod prior;
mod selection;
mod sensitivity;
mod settings;
mod simulation;
mod stages;
pub(crate) mod state_space;
mod whole_fit;

pub use self::settings::RefineSettings;
pub(crate) use self::simulation::staggered_sets;
pub use self::stages::{Refinement, refine};
