//! The picture of a rehearsal.

use liftline_dynamics::Series;
use liftline_plot::{Chart, Color, Figure, Trace};

use super::RehearsalRun;
use crate::PLOTTED_STATES;
use crate::charts::time_label;

impl RehearsalRun {
    /// A chart for each state, with its readings, its estimate and its set point, and one for each
    /// chosen input.
    pub fn figure(&self) -> Figure {
        let x_label = time_label(self.dt);
        let points = |series: &Series, i: usize| -> Vec<(f64, f64)> {
            let point = |k: usize| (self.time_of(k), series[k][i]);
            (0..series.len()).map(point).collect()
        };
        let end = self.time_of(self.inputs.len());

        let mut charts = Vec::new();
        for (i, state) in self.report.states.iter().enumerate().take(PLOTTED_STATES) {
            let set_point = [(0.0, self.target[i]), (end, self.target[i])];
            let chart = Chart::new(x_label, state.name.as_str())
                .trace(Trace::line("reading", points(&self.readings, i)).color(Color::Grey))
                .trace(Trace::line("estimate", points(&self.estimates, i)).color(Color::Blue))
                .trace(
                    Trace::line("set point", set_point)
                        .color(Color::Black)
                        .dashed(),
                );
            charts.push(chart);
        }
        for (l, name) in self.report.inputs.iter().enumerate().take(PLOTTED_STATES) {
            let input = Trace::steps(name.as_str(), points(&self.inputs, l)).color(Color::Red);
            charts.push(Chart::new(x_label, name.as_str()).trace(input));
        }

        Figure::new(charts).title("Rehearsal: a set-point step, and half-way a load")
    }
}
