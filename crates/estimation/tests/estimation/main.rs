//! The filter against closed forms and batch least squares.

mod cases;
mod properties;
