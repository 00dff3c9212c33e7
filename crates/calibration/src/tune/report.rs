//! What a search tells its caller, while it runs and at its end.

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
}

/// The outcome of [`tune`](crate::tune).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The first of the ranking. Refit it with [`Design::fit`].
    pub winner: Ranked,
    /// Every design that was scored, by its error with a surcharge for its size.
    pub ranking: Vec<Ranked>,
    /// The steps over which they were scored; `None` for a free run over each held-out block.
    pub horizon: Option<usize>,
    /// The number of designs that diverged, fell far behind or could not be fitted.
    pub dropped: usize,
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
