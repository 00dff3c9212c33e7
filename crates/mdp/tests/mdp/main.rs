//! Processes and policies against closed forms and against each other.

mod cases;
mod properties;
