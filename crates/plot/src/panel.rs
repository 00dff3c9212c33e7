//! One chart placed on the page: its grid, traces and labels.

use crate::axis::Axis;
use crate::canvas::{Align, Canvas};
use crate::geometry::{Point, Rect};
use crate::legend::Legend;
use crate::ticks::Ticks;
use crate::trace::Shape;
use crate::{Chart, Error, clip, text, thin};

const TICK_FONT: f64 = 12.0;
const LABEL_FONT: f64 = 13.5;
const TICK_LENGTH: f64 = 4.0;
const TICK_LABEL_GAP: f64 = 7.0;
/// The pixels from tick to tick that are aimed for: across, upwards, and on equal axes.
const X_TICK_SPACING: f64 = 62.0;
const Y_TICK_SPACING: f64 = 28.0;
const EQUAL_TICK_SPACING: f64 = 48.0;
const GRID_GREY: u8 = 0xe8;
const FRAME_GREY: u8 = 0x55;
/// The least length, in pixels, to which equal units may shrink a side of the frame.
const MIN_SIDE: f64 = 100.0;

pub(crate) struct Panel<'a> {
    chart: &'a Chart,
    frame: Rect,
    x_axis: Axis,
    y_axis: Axis,
    x_ticks: Ticks,
    y_ticks: Ticks,
}

impl<'a> Panel<'a> {
    /// Places the frame of `chart` in `room`. The labels go outside it.
    pub(crate) fn new(chart: &'a Chart, room: Rect) -> Self {
        let (mut x_axis, mut y_axis) = chart.axes();
        let mut frame = room;
        let mut x_intervals = room.width / X_TICK_SPACING;
        let mut y_intervals = room.height / Y_TICK_SPACING;

        if chart.has_equal_axes() {
            let per_pixel = (x_axis.half_span() / room.width).max(y_axis.half_span() / room.height);
            // A fixed range keeps its ends, so the frame shrinks where a free range would grow.
            let side = |axis: Axis, range: Option<_>, full: f64| {
                range.map_or(full, |_| {
                    (axis.half_span() / per_pixel).max(MIN_SIDE).min(full)
                })
            };
            frame = room.resized(
                side(x_axis, chart.x_range, room.width),
                side(y_axis, chart.y_range, room.height),
            );
            x_axis = x_axis.with_half_span(per_pixel * frame.width);
            y_axis = y_axis.with_half_span(per_pixel * frame.height);
            x_intervals = frame.width / EQUAL_TICK_SPACING;
            y_intervals = frame.height / EQUAL_TICK_SPACING;
        }

        let x_ticks = spaced_ticks(x_axis, x_intervals, frame.width);
        let y_ticks = Ticks::new(y_axis, y_intervals.clamp(5.0, 10.0));
        Self {
            chart,
            frame,
            x_axis,
            y_axis,
            x_ticks,
            y_ticks,
        }
    }

    pub(crate) fn y_tick_width(&self) -> f64 {
        widest_label(&self.y_ticks)
    }

    /// `y_tick_width` is shared by a column of panels, so that their y labels line up.
    pub(crate) fn draw(
        &self,
        canvas: &mut Canvas,
        legend: &Legend,
        y_tick_width: f64,
    ) -> Result<(), Error> {
        self.draw_grid(canvas)?;
        canvas.outline(self.frame, FRAME_GREY)?;
        self.draw_traces(canvas, legend)?;
        self.draw_labels(canvas, y_tick_width)
    }

    fn draw_grid(&self, canvas: &mut Canvas) -> Result<(), Error> {
        let left = self.frame.left;
        let bottom = self.frame.bottom();
        for (fraction, label) in &self.x_ticks.marks {
            let x = left + fraction * self.frame.width;
            canvas.rule(&[[x, self.frame.top], [x, bottom]], GRID_GREY)?;
            canvas.rule(&[[x, bottom], [x, bottom + TICK_LENGTH]], FRAME_GREY)?;
            canvas.text(label, [x, bottom + 14.0], TICK_FONT, Align::Middle)?;
        }
        for (fraction, label) in &self.y_ticks.marks {
            let y = bottom - fraction * self.frame.height;
            canvas.rule(&[[left, y], [self.frame.right(), y]], GRID_GREY)?;
            canvas.rule(&[[left, y], [left - TICK_LENGTH, y]], FRAME_GREY)?;
            canvas.text(label, [left - TICK_LABEL_GAP, y], TICK_FONT, Align::End)?;
        }
        Ok(())
    }

    fn draw_traces(&self, canvas: &mut Canvas, legend: &Legend) -> Result<(), Error> {
        // Rounding must not clip away a trace that lies along an edge, such as a saturated input.
        let window = self
            .frame
            .resized(self.frame.width + 0.02, self.frame.height + 0.02);
        for (index, trace) in self.chart.traces.iter().enumerate() {
            let pen = legend.pen(trace, index);
            let points = trace.vertices().map(|vertex| self.locate(vertex));
            if trace.shape == Shape::Markers {
                let centres = points
                    .flatten()
                    .filter(|&point| window.contains(point))
                    .collect();
                canvas.markers(&thin::thin_markers(centres), pen)?;
            } else {
                let runs = clip::visible_runs(points, window);
                canvas.line(&thin::thin_line(runs, window), pen)?;
            }
        }
        Ok(())
    }

    fn locate(&self, (x, y): (f64, f64)) -> Option<Point> {
        Some([
            self.frame.left + self.x_axis.fraction(x)? * self.frame.width,
            self.frame.bottom() - self.y_axis.fraction(y)? * self.frame.height,
        ])
    }

    fn draw_labels(&self, canvas: &mut Canvas, y_tick_width: f64) -> Result<(), Error> {
        let Self { frame, chart, .. } = *self;
        let above = frame.top - 12.0;
        let below = frame.bottom() + 33.0;

        canvas.text(
            &self.y_ticks.note,
            [frame.left, above + 3.0],
            TICK_FONT,
            Align::Start,
        )?;
        canvas.text(
            &self.x_ticks.note,
            [frame.right(), below],
            TICK_FONT,
            Align::End,
        )?;

        let title_room = (frame.left + note_width(&self.y_ticks), frame.right());
        self.draw_centred(canvas, &chart.title, title_room, above)?;
        let label_room = (frame.left, frame.right() - note_width(&self.x_ticks));
        self.draw_centred(canvas, &chart.x_label, label_room, below)?;

        let y_label = text::shorten(&chart.y_label, LABEL_FONT, frame.height + 30.0);
        let x = frame.left - TICK_LABEL_GAP - y_tick_width - 13.0;
        canvas.text(&y_label, [x, frame.centre()[1]], LABEL_FONT, Align::Upward)
    }

    /// Draws `label` as near the middle of the frame as the room from `left` to `right` allows.
    fn draw_centred(
        &self,
        canvas: &mut Canvas,
        label: &str,
        (left, right): (f64, f64),
        y: f64,
    ) -> Result<(), Error> {
        if right - left < 2.0 * LABEL_FONT {
            return Ok(());
        }
        let label = text::shorten(label, LABEL_FONT, right - left);
        let half_width = text::width(&label, LABEL_FONT) / 2.0;
        let x = self.frame.centre()[0]
            .max(left + half_width)
            .min(right - half_width);
        canvas.text(&label, [x, y], LABEL_FONT, Align::Middle)
    }
}

/// Ticks for a horizontal axis `length` pixels long, few enough that their labels stay apart.
fn spaced_ticks(axis: Axis, intervals: f64, length: f64) -> Ticks {
    let mut ticks = Ticks::new(axis, intervals.clamp(5.0, 12.0));
    let needed = widest_label(&ticks) + 8.0;

    // Drop every other tick until the labels fit.
    while matches!(&ticks.marks[..], [a, b, ..] if (b.0 - a.0) * length < needed) {
        let zero = ticks
            .marks
            .iter()
            .position(|(_, label)| label == "0")
            .unwrap_or(0);
        // Zero stays, unless it would be alone and the axis would show no scale.
        let first = if ticks.marks.len() > 3 { zero % 2 } else { 0 };
        ticks.marks = ticks.marks.into_iter().skip(first).step_by(2).collect();
    }
    ticks
}

fn widest_label(ticks: &Ticks) -> f64 {
    ticks
        .marks
        .iter()
        .map(|(_, label)| text::width(label, TICK_FONT))
        .fold(0.0, f64::max)
}

fn note_width(ticks: &Ticks) -> f64 {
    if ticks.note.is_empty() {
        0.0
    } else {
        text::width(&ticks.note, TICK_FONT) + 10.0
    }
}
