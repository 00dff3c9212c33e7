//! Traces on one pair of axes.

use crate::axis::{Axis, Scale};
use crate::trace::Shape;
use crate::{Trace, text};

/// Traces on one pair of axes: a panel of a [`Figure`](crate::Figure).
///
/// ```
/// use liftline_plot::{Chart, Trace};
///
/// let errors = Trace::line("error", [(1.0, 0.1), (2.0, 0.003)]);
/// let chart = Chart::new("iteration", "error").log_y().trace(errors);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart {
    pub(crate) title: String,
    pub(crate) x_label: String,
    pub(crate) y_label: String,
    pub(crate) traces: Vec<Trace>,
    pub(crate) x_range: Option<(f64, f64)>,
    pub(crate) y_range: Option<(f64, f64)>,
    y_scale: Scale,
    equal_axes: bool,
}

impl Chart {
    /// An empty chart whose linear axes fit its traces.
    pub fn new(x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        Self {
            title: String::new(),
            x_label: text::single_line(&x_label.into()),
            y_label: text::single_line(&y_label.into()),
            traces: Vec::new(),
            x_range: None,
            y_range: None,
            y_scale: Scale::Linear,
            equal_axes: false,
        }
    }

    /// Sets the title above the chart.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self {
            title: text::single_line(&title.into()),
            ..self
        }
    }

    /// Adds a trace on top of the earlier ones.
    pub fn trace(self, trace: Trace) -> Self {
        self.traces([trace])
    }

    /// Adds several traces, in order.
    pub fn traces(mut self, traces: impl IntoIterator<Item = Trace>) -> Self {
        self.traces.extend(traces);
        self
    }

    /// Makes the y axis logarithmic. Values that are not positive leave gaps.
    pub fn log_y(self) -> Self {
        Self {
            y_scale: Scale::Log,
            ..self
        }
    }

    /// Gives a unit the same length on both axes, so that circles are round.
    ///
    /// This has no effect together with [`log_y`](Self::log_y).
    pub fn equal_axes(self) -> Self {
        Self {
            equal_axes: true,
            ..self
        }
    }

    /// Fixes the x axis and clips the traces to it.
    ///
    /// An end that is not finite stays automatic. Reversed ends are swapped and equal ends are
    /// moved apart, so any range computed from data will do.
    pub fn x_range(self, lo: f64, hi: f64) -> Self {
        Self {
            x_range: Some(ordered(lo, hi)),
            ..self
        }
    }

    /// Fixes the y axis, as [`x_range`](Self::x_range) does the x axis.
    ///
    /// On a logarithmic axis, an end that is not positive also stays automatic.
    pub fn y_range(self, lo: f64, hi: f64) -> Self {
        Self {
            y_range: Some(ordered(lo, hi)),
            ..self
        }
    }

    pub(crate) fn has_equal_axes(&self) -> bool {
        self.equal_axes && self.y_scale == Scale::Linear
    }

    /// The x and y axes, before any stretching to make their units equal.
    pub(crate) fn axes(&self) -> (Axis, Axis) {
        let vertices = || self.traces.iter().flat_map(Trace::vertices);

        // A time plot runs from edge to edge, and keeps its span where the values have diverged.
        let has_markers = self
            .traces
            .iter()
            .any(|trace| trace.shape == Shape::Markers);
        let with_margin = has_markers || self.has_equal_axes();
        let x_axis = Axis::fit(
            Scale::Linear,
            vertices().map(|(x, _)| x),
            self.x_range,
            with_margin,
        );

        // The y axis fits the points in view, or all of them if none is.
        let in_view = |(x, _): &(f64, f64)| (x_axis.low..=x_axis.high).contains(x);
        let any_in_view = vertices().any(|vertex| in_view(&vertex));
        let heights = vertices()
            .filter(|vertex| in_view(vertex) || !any_in_view)
            .map(|(_, y)| y);
        (x_axis, Axis::fit(self.y_scale, heights, self.y_range, true))
    }
}

fn ordered(low: f64, high: f64) -> (f64, f64) {
    if low > high { (high, low) } else { (low, high) }
}
