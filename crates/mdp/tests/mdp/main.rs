//! Processes and policies against closed forms and against each other.

mod hidden_states;
mod policies;
mod processes;
mod properties;
mod units;
