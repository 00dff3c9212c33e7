//! What a search tells its caller, while it runs and at its end.

use crate::Fit;
use crate::design::Design;

/// A design with its validation error.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The design.
    pub design: Design,
    /// The RMSE on held-out training data, in units of the states' standard deviations.
    pub error: f64,
    /// The number of weights that its predictions depend on.
    pub parameters: usize,
    /// In how many of four runs, under amplified inputs and under held ones, it ran away.
    pub failed_probes: usize,
    /// Where runs of a few steps are scored: the share of held-out folds in which a free run of it
    /// left the data far behind. Otherwise 0.
    pub unbounded_share: f64,
    /// The estimated time of a step of MPC on it; see
    /// [`control_step_seconds`](crate::control_step_seconds).
    pub step_seconds: f64,
    /// The error on each held-out fold; infinite where none of its rows was scored.
    pub(crate) fold_errors: Vec<f64>,
}

/// The outcome of [`tune`](crate::tune).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The first of the ranking. Refit it with [`Design::fit`].
    pub winner: Ranked,
    /// The designs that were not dropped, by their errors with surcharges, or by their likelihood.
    pub ranking: Vec<Ranked>,
    /// Whether the winner is the likeliest state-space model, and held-out runs showed no other to
    /// be better beyond chance. It may then have a larger error than the next.
    pub is_likeliest: bool,
    /// The steps over which they were scored; `None` for a free run over each held-out block.
    pub horizon: Option<usize>,
    /// The number of designs that diverged, fell far behind or could not be fitted.
    pub dropped: usize,
    /// The winner's fit to all rows, if the search has made it already, as it has for a state-space
    /// model. [`Design::fit`] gives the same.
    pub fit: Option<Fit>,
    /// The error of holding the last measured value, over the same runs.
    pub holding_error: f64,
    /// The edges of the search at which the winner sits.
    pub limits: Vec<Limit>,
    /// Whether the log is of a loop that disturbances drive, so that designs were scored one step
    /// ahead: longer runs would favour a model of the controller.
    pub is_disturbed_loop: bool,
    /// Whether the input repeats so soon that held-out rows had the same input as fitted ones.
    pub leaks: bool,
}

/// An edge of a search, with the value there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// The most delays.
    Delays(usize),
    /// The highest order.
    Order(usize),
    /// The most tanh units.
    Units(usize),
    /// The longest dead time that the log could show.
    DeadTime(usize),
}

/// How far [`tune`](crate::tune) has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the budget that is spent, from 0 to 1.
    pub spent: f64,
    /// The number of designs tried.
    pub tried: usize,
    /// The least validation error so far.
    pub best_error: f64,
}
