//! Models against closed forms, and their files against stored ones.

mod closed_forms;
mod disturbance;
mod eigenproblems;
mod fast_paths;
mod fixtures;
mod properties;
mod stability;
mod state_space;
mod units;
