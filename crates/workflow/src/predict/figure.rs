//! The picture of a prediction.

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
            let episode = &run.record.episode;
            let measured = episode.reading(episode.len().checked_sub(1)?, state)?;
            let predicted = run.prediction.states.last()?;
            Some((measured, predicted[state]))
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
            let episode = &run.record.episode;
            let time = |k: usize| (first_step + k) as f64 * dt;
            let reading = |k: usize| Some((time(k), episode.reading(k, state)?));
            let prediction = |k: usize| (time(k), run.prediction.states[k][state]);
            let measured = Trace::line("measured", (0..episode.len()).filter_map(reading));
            let predicted = Trace::line("predicted", (0..episode.len()).map(prediction));

            chart = chart
                .trace(measured.color(Color::Black))
                .trace(predicted.color(Color::Red).dashed());
            first_step += run.record.episode.len();
        }
        chart
    }
}
