//! One series of points and its style.

use crate::{Color, text};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Line,
    Markers,
    Steps,
}

/// A labelled series of `(x, y)` points.
///
/// An empty label stays out of the legend and equal labels appear in it once. A point that is not
/// finite leaves a gap. A long series is thinned to what the picture can show, extremes included.
///
/// ```
/// use liftline_plot::Trace;
///
/// let set_point = Trace::steps("set point", [(0.0, 1.0), (5.0, 2.0), (9.0, 2.0)]).dashed();
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Trace {
    pub(crate) label: String,
    pub(crate) points: Vec<(f64, f64)>,
    pub(crate) shape: Shape,
    pub(crate) color: Option<Color>,
    pub(crate) dashed: bool,
}

impl Trace {
    /// A line through the points, in their order.
    pub fn line(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            label: text::single_line(&label.into()),
            points: points.into_iter().collect(),
            shape: Shape::Line,
            color: None,
            dashed: false,
        }
    }

    /// A marker at each point.
    pub fn markers(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            shape: Shape::Markers,
            ..Self::line(label, points)
        }
    }

    /// A held input: each `y` lasts until the next `x`.
    pub fn steps(label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            shape: Shape::Steps,
            ..Self::line(label, points)
        }
    }

    /// Sets the colour. Without one, each label of a figure takes the next of [`Color::cycle`].
    pub fn color(self, color: Color) -> Self {
        Self {
            color: Some(color),
            ..self
        }
    }

    /// Dashes a line. Markers become rings, through which other markers show.
    pub fn dashed(self) -> Self {
        Self {
            dashed: true,
            ..self
        }
    }

    /// The points, with the corners between them if the trace is a staircase.
    pub(crate) fn vertices(&self) -> impl Iterator<Item = (f64, f64)> {
        self.points.iter().enumerate().flat_map(|(index, &(x, y))| {
            let next = self
                .points
                .get(index + 1)
                .filter(|_| self.shape == Shape::Steps);
            std::iter::once((x, y)).chain(next.map(|&(next_x, _)| (next_x, y)))
        })
    }
}
