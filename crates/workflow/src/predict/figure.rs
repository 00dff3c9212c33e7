//! The picture of a prediction.

use liftline_plot::{Chart, Color, Figure, Trace};

use super::{Predicted, Run};
use crate::PLOTTED_STATES;
use crate::charts::{self, LogAxis};

/// A figure shows the first episodes or transitions only, so that they can be told apart.
const PLOTTED_EPISODES: usize = 5;
const PLOTTED_TRANSITIONS: usize = 2000;

impl Predicted {
    /// A chart for each state and each input over the log's own time. For single steps it is one
    /// for each state, predicted against measured.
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
        let runs = &self.runs[..count.min(PLOTTED_EPISODES)];
        let records: Vec<_> = runs.iter().map(|run| &run.record).collect();
        let axis = LogAxis::new(&records, self.time_axis.as_ref(), self.dt);

        let of_states = states.map(|(i, name)| state_chart(runs, &axis, i, name));
        let inputs = self.inputs.iter().enumerate().take(PLOTTED_STATES);
        let of_inputs = inputs.map(|(l, name)| input_chart(runs, &axis, l, name));
        Figure::new(of_states.chain(of_inputs)).title(title)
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
}

fn state_chart(runs: &[Run], axis: &LogAxis, state: usize, name: &str) -> Chart {
    let mut chart = Chart::new(axis.label.as_str(), name);
    for (run, times) in runs.iter().zip(&axis.places) {
        let episode = &run.record.episode;
        let reading = |k: usize| Some((times[k], episode.reading(k, state)?));
        let prediction = |k: usize| (times[k], run.prediction.states[k][state]);
        let measured = Trace::line("measured", (0..episode.len()).filter_map(reading));
        let predicted = Trace::line("predicted", (0..episode.len()).map(prediction));

        chart = chart
            .trace(measured.color(Color::Black))
            .trace(predicted.color(Color::Red).dashed());
    }
    chart
}

fn input_chart(runs: &[Run], axis: &LogAxis, input: usize, name: &str) -> Chart {
    let points = |(run, times): (&Run, &Vec<f64>)| {
        let values = run.record.episode.inputs().iter().map(|row| row[input]);
        times.iter().copied().zip(values).collect()
    };
    charts::of_input(&axis.label, name, runs.iter().zip(&axis.places).map(points))
}
