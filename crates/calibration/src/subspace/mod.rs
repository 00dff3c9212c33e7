//! From a log to a first linear model with a hidden state.
//!
//! Everything here is least squares on the covariances of lagged signals, which [`lagged`] sums
//! once. Every regression is of the present on the past, so the noise of a row is independent of
//! its regressors even if a controller closed the loop: that is why the results hold under
//! feedback.

pub(crate) mod dead_time;
pub(crate) mod feedback;
pub(crate) mod integrators;
mod lagged;
mod pid_law;
pub(crate) mod predictor;
pub(crate) mod stretch;
