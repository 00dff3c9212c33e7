//! The picture of a prediction.

use liftline_dynamics::Series;
use liftline_plot::{Chart, Color, Figure, Trace};

use super::{Predicted, Run};
use crate::PLOTTED_STATES;

/// A figure shows the first episodes or transitions only, so that they can be told apart.
const PLOTTED_EPISODES: usize = 5;
const PLOTTED_TRANSITIONS: usize = 2000;

impl Predicted {
    /// A chart for each state: over time, or predicted against measured for single steps.
    pub fn figure(&self) -> Figure {
        let states = self.report.states.iter().enumerate().take(PLOTTED_STATES);
        let mut title = "Measured and predicted".to_owned();

        if self.runs.iter().all(|run| run.record.episode.len() <= 2) {
            return Figure::new(states.map(|(i, name)| self.scatter(i, name))).title(title);
        }

        let count = self.runs.len();
        if count > PLOTTED_EPISODES {
            title += &format!(": the first {PLOTTED_EPISODES} of {count} episodes");
        }
        Figure::new(states.map(|(i, name)| self.over_time(i, name))).title(title)
    }

    fn scatter(&self, state: usize, name: &str) -> Chart {
        let point = |run: &Run| {
            let measured = run.record.episode.states().last()?;
            let predicted = run.prediction.states.last()?;
            Some((measured[state], predicted[state]))
        };
        let points = self.runs.iter().filter_map(point).take(PLOTTED_TRANSITIONS);

        Chart::new(format!("{name}, measured"), format!("{name}, predicted"))
            .trace(Trace::markers("one step ahead", points).color(Color::Blue))
    }

    /// The episodes one after another.
    fn over_time(&self, state: usize, name: &str) -> Chart {
        let mut chart = Chart::new(if self.dt.is_some() { "time" } else { "step" }, name);
        let dt = self.dt.unwrap_or(1.0);

        let mut first_step = 0;
        for run in self.runs.iter().take(PLOTTED_EPISODES) {
            let points = |states: &Series| -> Vec<(f64, f64)> {
                let point = |k: usize| ((first_step + k) as f64 * dt, states[k][state]);
                (0..states.len()).map(point).collect()
            };
            let measured = Trace::line("measured", points(run.record.episode.states()));
            let predicted = Trace::line("predicted", points(&run.prediction.states));

            chart = chart
                .trace(measured.color(Color::Black))
                .trace(predicted.color(Color::Red).dashed());
            first_step += run.record.episode.len();
        }
        chart
    }
}
