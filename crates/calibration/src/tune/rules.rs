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

impl Rules {
    pub(super) fn new(allows_feedthrough: bool, has_feedback: bool) -> Self {
        Self {
            // Under feedback, an input that seems to act at once is the controller's answer.
            allows_feedthrough: allows_feedthrough && !has_feedback,
            // Those inputs also hold the outputs that it answered, and features learn to read them.
            allows_input_features: !has_feedback,
            allows_refinement: true,
        }
    }
}
