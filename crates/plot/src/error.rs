//! What can go wrong when a figure is drawn.

/// The reason that a figure could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The figure holds no chart.
    #[error("the figure has no charts: give `Figure::new` at least one")]
    NoCharts,
    /// The SVG back end refused a shape.
    #[error("the SVG back end failed ({0}): this is a bug in liftline-plot, please report it")]
    Backend(#[source] Box<dyn std::error::Error + Send + Sync>),
}
