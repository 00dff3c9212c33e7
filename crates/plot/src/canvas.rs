//! Shapes and text as SVG. This is the only module that draws with plotters.

use plotters::prelude::{DrawingBackend, IntoFont, SVGBackend};
use plotters::style::text_anchor::{HPos, Pos, VPos};
use plotters::style::{Color as _, FontStyle, FontTransform, RGBColor};

use crate::geometry::{Point, Rect};
use crate::{Color, Error};

/// Plotters takes whole coordinates, which makes curves ragged, so it draws on a finer grid.
const UNITS_PER_PIXEL: f64 = 10.0;
/// Plotters divides font sizes by this.
const FONT_SCALE: f64 = 1.24;
const FONT_FAMILY: &str = "Helvetica, Arial, sans-serif";
const MARKER_RADIUS: f64 = 3.0;
const RING_RADIUS: f64 = 4.5;
const DOT_RADIUS: f64 = 1.6;
const LINE_WIDTH: f64 = 1.6;
const RULE_WIDTH: f64 = 1.0;

/// How a text lies about its anchor. It is always centred across the line.
#[derive(Clone, Copy)]
pub(crate) enum Align {
    Start,
    Middle,
    End,
    Upward,
    Heading,
}

/// The look of a trace.
#[derive(Clone, Copy)]
pub(crate) struct Pen {
    pub color: Color,
    pub dashed: bool,
}

/// SVG elements in painting order. They have no ids, so figures can share a page.
#[derive(Default)]
pub(crate) struct Canvas {
    elements: String,
}

impl Canvas {
    /// A thin line of the grid or the frame.
    pub(crate) fn rule(&mut self, points: &[Point], grey: u8) -> Result<(), Error> {
        let style = RGBColor(grey, grey, grey).stroke_width(length(RULE_WIDTH));
        self.draw(|svg| svg.draw_path(points.iter().copied().map(units), &style))
    }

    pub(crate) fn outline(&mut self, rect: Rect, grey: u8) -> Result<(), Error> {
        // Plotters writes no stroke width on a rectangle, so it is inherited from the outer group.
        let style = RGBColor(grey, grey, grey);
        let (start, end) = (
            units([rect.left, rect.top]),
            units([rect.right(), rect.bottom()]),
        );
        self.draw(|svg| svg.draw_rect(start, end, &style, false))
    }

    /// The runs of one line. A run of one point is a dot.
    pub(crate) fn line(&mut self, runs: &[Vec<Point>], pen: Pen) -> Result<(), Error> {
        let style = pen.color.rgb().stroke_width(length(LINE_WIDTH));
        let dashes = if pen.dashed {
            r#" stroke-dasharray="55 45""#
        } else {
            ""
        };
        self.elements += &format!("<g class=\"line\"{dashes}>\n");
        self.draw(|svg| {
            runs.iter().try_for_each(|run| match run[..] {
                [dot] => svg.draw_circle(units(dot), length(DOT_RADIUS), &style, true),
                _ => svg.draw_path(run.iter().copied().map(units), &style),
            })
        })?;
        self.elements += "</g>\n";
        Ok(())
    }

    pub(crate) fn markers(&mut self, centres: &[Point], pen: Pen) -> Result<(), Error> {
        let style = pen.color.rgb().stroke_width(length(1.2));
        let radius = length(if pen.dashed {
            RING_RADIUS
        } else {
            MARKER_RADIUS
        });
        self.draw(|svg| {
            centres
                .iter()
                .try_for_each(|&at| svg.draw_circle(units(at), radius, &style, !pen.dashed))
        })
    }

    /// Plotters escapes the markup in `text`; the caller drops what XML forbids.
    pub(crate) fn text(
        &mut self,
        text: &str,
        at: Point,
        size: f64,
        align: Align,
    ) -> Result<(), Error> {
        if text.is_empty() {
            return Ok(());
        }
        let font = (FONT_FAMILY, size * UNITS_PER_PIXEL * FONT_SCALE).into_font();
        let (font, anchor) = match align {
            Align::Start => (font, HPos::Left),
            Align::Middle => (font, HPos::Center),
            Align::End => (font, HPos::Right),
            Align::Upward => (font.transform(FontTransform::Rotate270), HPos::Center),
            Align::Heading => (font.style(FontStyle::Bold), HPos::Center),
        };
        let style = font
            .color(&Color::Black.rgb())
            .pos(Pos::new(anchor, VPos::Center));
        self.draw(|svg| svg.draw_text(text, &style, units(at)))
    }

    pub(crate) fn into_svg(self, width: f64, height: f64) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" \
             viewBox=\"0 0 {width:.0} {height:.0}\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n\
             <g transform=\"scale({})\" stroke-width=\"{}\" stroke-linejoin=\"round\" \
             stroke-linecap=\"round\">\n\
             {}</g>\n</svg>\n",
            UNITS_PER_PIXEL.recip(),
            length(RULE_WIDTH),
            self.elements,
        )
    }

    /// Appends what `shapes` draws, less the root element that plotters puts round it. Owning the
    /// root and the groups gives us dashes and round joins, which plotters' SVG styles lack.
    fn draw<E: std::error::Error + Send + Sync + 'static>(
        &mut self,
        shapes: impl FnOnce(&mut SVGBackend) -> Result<(), E>,
    ) -> Result<(), Error> {
        let mut document = String::new();
        shapes(&mut SVGBackend::with_string(&mut document, (0, 0)))
            .map_err(|cause| Error::Backend(Box::new(cause)))?;
        let content = document.split_once('>').map_or("", |(_, rest)| rest.trim());
        self.elements += content.trim_end_matches("</svg>");
        Ok(())
    }
}

fn units([x, y]: Point) -> (i32, i32) {
    (
        (x * UNITS_PER_PIXEL).round() as i32,
        (y * UNITS_PER_PIXEL).round() as i32,
    )
}

fn length(pixels: f64) -> u32 {
    (pixels * UNITS_PER_PIXEL).round() as u32
}
