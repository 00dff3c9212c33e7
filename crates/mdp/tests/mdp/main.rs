//! Processes and policies against closed forms and against each other.

mod policies;
mod processes;
mod properties;
mod units;
