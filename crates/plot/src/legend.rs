//! The one legend of a figure, and the colours that it explains.

use std::collections::HashMap;

use crate::canvas::{Align, Canvas, Pen};
use crate::trace::Shape;
use crate::{Chart, Color, Error, Trace, text};

const FONT_SIZE: f64 = 13.0;
const ROW_HEIGHT: f64 = 21.0;
const SAMPLE_WIDTH: f64 = 26.0;
const LABEL_INDENT: f64 = SAMPLE_WIDTH + 7.0;
const ENTRY_GAP: f64 = 18.0;
const MAX_LABEL_WIDTH: f64 = 600.0;

pub(crate) struct Legend<'a> {
    /// The first trace with each label.
    entries: Vec<&'a Trace>,
    colors: HashMap<&'a str, Color>,
}

impl<'a> Legend<'a> {
    pub(crate) fn new(charts: &'a [Chart]) -> Self {
        let mut legend = Self {
            entries: Vec::new(),
            colors: HashMap::new(),
        };
        let traces = || charts.iter().flat_map(|chart| &chart.traces);
        let labelled = || traces().filter(|trace| !trace.label.is_empty());
        // Automatic colours avoid the chosen ones for as long as the palette allows.
        let is_free = |color: &Color| labelled().all(|trace| trace.color != Some(*color));
        let mut automatic = Color::CYCLE.into_iter().filter(is_free);
        for trace in labelled() {
            legend.colors.entry(&trace.label).or_insert_with(|| {
                let repeated = Color::cycle(legend.entries.len());
                legend.entries.push(trace);
                trace.color.or_else(|| automatic.next()).unwrap_or(repeated)
            });
        }
        legend
    }

    /// The pen for the trace at `index` in its chart.
    pub(crate) fn pen(&self, trace: &Trace, index: usize) -> Pen {
        let color = trace
            .color
            .or_else(|| self.colors.get(trace.label.as_str()).copied());
        let unlabelled = Color::cycle(self.entries.len() + index);
        Pen {
            color: color.unwrap_or(unlabelled),
            dashed: trace.dashed,
        }
    }

    /// Draws centred rows downwards from `top`, and returns their height.
    pub(crate) fn draw(&self, canvas: &mut Canvas, top: f64, width: f64) -> Result<f64, Error> {
        let rows = self.rows(width - 2.0 * ENTRY_GAP);
        for (index, row) in rows.iter().enumerate() {
            let y = top + (index as f64 + 0.5) * ROW_HEIGHT;
            let row_width: f64 = row.iter().map(|(_, label)| entry_width(label)).sum();
            let mut x = (width - row_width + ENTRY_GAP) / 2.0;
            for (trace, label) in row {
                let pen = self.pen(trace, 0);
                if trace.shape == Shape::Markers {
                    canvas.markers(&[[x + SAMPLE_WIDTH * 0.75, y]], pen)?;
                } else {
                    canvas.line(&[vec![[x, y], [x + SAMPLE_WIDTH, y]]], pen)?;
                }
                canvas.text(label, [x + LABEL_INDENT, y], FONT_SIZE, Align::Start)?;
                x += entry_width(label);
            }
        }
        Ok(rows.len() as f64 * ROW_HEIGHT)
    }

    fn rows(&self, width: f64) -> Vec<Vec<(&Trace, String)>> {
        let mut rows: Vec<Vec<_>> = Vec::new();
        let mut used = 0.0;
        for &trace in &self.entries {
            let label = text::shorten(&trace.label, FONT_SIZE, MAX_LABEL_WIDTH);
            used += entry_width(&label);
            match rows.last_mut() {
                Some(row) if used <= width => row.push((trace, label)),
                _ => {
                    used = entry_width(&label);
                    rows.push(vec![(trace, label)]);
                }
            }
        }
        rows
    }
}

fn entry_width(label: &str) -> f64 {
    LABEL_INDENT + text::width(label, FONT_SIZE) + ENTRY_GAP
}
