//! A grid of charts under one title and one legend.

use crate::canvas::{Align, Canvas};
use crate::geometry::Rect;
use crate::legend::Legend;
use crate::panel::Panel;
use crate::{Chart, Error, text};

const WIDTH: f64 = 900.0;
const MIN_CELL_WIDTH: f64 = 300.0;
const MAX_SQUARE_SIDE: f64 = 480.0;
const TITLE_FONT: f64 = 16.0;
const TITLE_HEIGHT: f64 = 30.0;
const PADDING: f64 = 8.0;
// The room round each frame for its labels. Tick labels have a bounded length, so it is fixed.
const LEFT_MARGIN: f64 = 84.0;
const RIGHT_MARGIN: f64 = 26.0;
const TOP_MARGIN: f64 = 16.0;
const BOTTOM_MARGIN: f64 = 46.0;
const CHART_TITLE_HEIGHT: f64 = 16.0;

/// A grid of charts with one legend above them.
///
/// ```
/// use liftline_plot::{Chart, Figure, Trace};
///
/// let level = Chart::new("t", "level").trace(Trace::line("tank", [(0.0, 1.0), (1.0, 2.0)]));
/// let pump = Chart::new("t", "pump").trace(Trace::steps("", [(0.0, 1.0), (1.0, 0.0)]));
/// let svg = Figure::new([level, pump]).title("Filling").to_svg()?;
/// assert!(svg.contains("Filling"));
/// # Ok::<(), liftline_plot::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Figure {
    charts: Vec<Chart>,
    columns: usize,
    title: String,
}

impl Figure {
    /// A figure of `charts` stacked in one column.
    pub fn new(charts: impl IntoIterator<Item = Chart>) -> Self {
        Self {
            charts: charts.into_iter().collect(),
            columns: 1,
            title: String::new(),
        }
    }

    /// Lays the charts out row by row in this many columns: at least one, at most one a chart.
    ///
    /// A figure is 900 pixels wide with up to three columns, and 300 wider for each further one.
    pub fn columns(self, columns: usize) -> Self {
        Self {
            columns: columns.min(self.charts.len()).max(1),
            ..self
        }
    }

    /// Sets the title above the figure.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self {
            title: text::single_line(&title.into()),
            ..self
        }
    }

    /// Draws the figure as an SVG document, which can also be put inline in an HTML page.
    ///
    /// # Errors
    ///
    /// [`Error::NoCharts`] if there is no chart. No number and no text causes an error.
    pub fn to_svg(&self) -> Result<String, Error> {
        if self.charts.is_empty() {
            return Err(Error::NoCharts);
        }

        let width = WIDTH.max(self.columns as f64 * MIN_CELL_WIDTH);
        let mut canvas = Canvas::default();
        let mut top = PADDING;
        if !self.title.is_empty() {
            // Bold type is about a tenth wider.
            let title = text::shorten(&self.title, TITLE_FONT, width * 0.88);
            let centre = [width / 2.0, top + TITLE_HEIGHT / 2.0];
            canvas.text(&title, centre, TITLE_FONT, Align::Heading)?;
            top += TITLE_HEIGHT;
        }
        let legend = Legend::new(&self.charts);
        top += legend.draw(&mut canvas, top, width)?;

        let (panels, bottom) = self.place_panels(top, width / self.columns as f64);
        for column in 0..self.columns {
            let stack = || panels.iter().skip(column).step_by(self.columns);
            let y_tick_width = stack().map(Panel::y_tick_width).fold(0.0, f64::max);
            for panel in stack() {
                panel.draw(&mut canvas, &legend, y_tick_width)?;
            }
        }
        Ok(canvas.into_svg(width, bottom + PADDING))
    }

    /// The panels in reading order, and the bottom of the last row.
    fn place_panels(&self, mut top: f64, cell_width: f64) -> (Vec<Panel<'_>>, f64) {
        let width = cell_width - LEFT_MARGIN - RIGHT_MARGIN;
        let plain_height = match (self.charts.len(), self.columns) {
            (1, _) => 360.0,
            (_, 1) => 180.0,
            _ => (width * 0.68).round().max(170.0),
        };
        let side = width.min(MAX_SQUARE_SIDE);

        let mut panels = Vec::new();
        for row in self.charts.chunks(self.columns) {
            let has_title = row.iter().any(|chart| !chart.title.is_empty());
            top += TOP_MARGIN + if has_title { CHART_TITLE_HEIGHT } else { 0.0 };
            let height = if row.iter().any(Chart::has_equal_axes) {
                side
            } else {
                plain_height
            };

            for (column, chart) in row.iter().enumerate() {
                let left = column as f64 * cell_width + LEFT_MARGIN;
                let room = Rect {
                    left,
                    top,
                    width,
                    height,
                };
                let room = if chart.has_equal_axes() {
                    room.resized(side, side)
                } else {
                    room
                };
                panels.push(Panel::new(chart, room));
            }
            top += height + BOTTOM_MARGIN;
        }
        (panels, top)
    }
}
