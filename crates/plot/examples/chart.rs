//! Writes a chart of a damped oscillation to `chart.svg`.

use liftline_plot::{Chart, Figure, Trace};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let times = (0..=400).map(|step| f64::from(step) * 0.05);
    let position = Trace::line("position", times.map(|t| (t, (-0.2 * t).exp() * t.cos())));
    let svg = Figure::new([Chart::new("time (s)", "x").trace(position)]).to_svg()?;
    std::fs::write("chart.svg", svg)?;
    Ok(())
}
