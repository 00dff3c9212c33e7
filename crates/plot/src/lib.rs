//! The SVG charts and HTML reports of liftline.
//!
//! A [`Trace`] is a list of points, a [`Chart`] puts traces on a pair of axes, a [`Figure`] lays
//! charts out under one legend, and a [`Report`] is a page of text, tables and figures.
//!
//! ```
//! use liftline_plot::{Chart, Figure, Trace};
//!
//! let times = (0..=400).map(|step| f64::from(step) * 0.05);
//! let position = Trace::line("position", times.map(|t| (t, (-0.2 * t).exp() * t.cos())));
//! let svg = Figure::new([Chart::new("time (s)", "x").trace(position)]).to_svg()?;
//! assert!(svg.starts_with("<svg"));
//! # Ok::<(), liftline_plot::Error>(())
//! ```
//!
//! Any numbers and any text can be drawn: non-finite points leave gaps, long lines are thinned to
//! what the picture can show, and markup in a label stays text. No font needs to be installed.

mod axis;
mod canvas;
mod chart;
mod clip;
mod color;
mod error;
mod figure;
mod geometry;
mod legend;
mod number;
mod panel;
mod report;
mod text;
mod thin;
mod ticks;
mod trace;

pub use chart::Chart;
pub use color::Color;
pub use error::Error;
pub use figure::Figure;
pub use number::format_number;
pub use report::Report;
pub use trace::Trace;
