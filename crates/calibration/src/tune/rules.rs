//! What a search may do with a log, given how the log came about.

/// What the plant and its log allow.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Rules {
    /// Whether an input may act on the states of its own row.
    pub(super) allows_feedthrough: bool,
    /// Whether nonlinear features may see earlier inputs.
    pub(super) allows_input_features: bool,
    /// Whether a model may be fitted by its simulation error.
    pub(super) allows_refinement: bool,
}
