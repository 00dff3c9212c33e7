//! The paper's Figures 2 to 5, and two that go beyond it.

use liftline_dynamics::Series;
use liftline_plot::{Chart, Color, Figure, Trace};

use super::results::{Controlled, Predicted, Relifted, Results};
use crate::paper::{DT, distance};

pub(super) struct Captioned {
    /// The stem of its file's name.
    pub(super) name: &'static str,
    pub(super) caption: &'static str,
    pub(super) figure: Figure,
}

pub(super) struct Figures {
    pub(super) free: Captioned,
    pub(super) forced: Captioned,
    pub(super) over_time: Captioned,
    pub(super) portraits: Captioned,
    pub(super) beyond_errors: Captioned,
    pub(super) beyond_portraits: Captioned,
}

impl Figures {
    pub(super) fn new(results: &Results) -> Self {
        Self {
            free: Captioned {
                name: "figure2",
                caption: "Figure 2. The unforced oscillator from (3, 3) over 10 s, and its \
                          predictions.",
                figure: open_loop(&results.free.actual, &results.free.predictions()),
            },
            forced: Captioned {
                name: "figure3",
                caption: "Figure 3. The oscillator under u = 2 cos t from (3, 3) over 5 s, and \
                          its predictions.",
                figure: open_loop(&results.forced.actual, &results.forced.predictions()),
            },
            over_time: Captioned {
                name: "figure4",
                caption: "Figure 4. States and input in closed loop from (3, 3).",
                figure: over_time(&results.controllers.all()),
            },
            portraits: Captioned {
                name: "figure5",
                caption: "Figure 5. Closed loops from 16 starts on the circle of radius 3√2.",
                figure: portraits(&results.controllers.all()),
            },
            beyond_errors: Captioned {
                name: "beyond_prediction",
                caption: "The error of the re-lifted model beside that of the paper's best \
                          Koopman models.",
                figure: errors(results),
            },
            beyond_portraits: Captioned {
                name: "beyond_control",
                caption: "Closed loops from the same 16 starts.",
                figure: portraits(&results.beyond.controllers.all()),
            },
        }
    }

    pub(super) fn all(&self) -> [&Captioned; 6] {
        [
            &self.free,
            &self.forced,
            &self.over_time,
            &self.portraits,
            &self.beyond_errors,
            &self.beyond_portraits,
        ]
    }
}

type Points = Vec<(f64, f64)>;

/// One `coordinate` of `series` against time.
fn timed(series: &Series, coordinate: usize) -> Points {
    let mut points = Vec::new();
    for (k, values) in series.iter().enumerate() {
        points.push((DT * k as f64, values[coordinate]));
    }
    points
}

/// `states` in the phase plane.
fn phase<'a>(states: impl Iterator<Item = &'a [f64]>) -> Points {
    states.map(|state| (state[0], state[1])).collect()
}

/// The actual run and its predictions: in the phase plane, and each state against time.
fn open_loop(actual: &Series, predictions: &[&Predicted]) -> Figure {
    let draw = |mut chart: Chart, points: fn(&Series) -> Points| {
        chart = chart.trace(Trace::line("Actual", points(actual)).color(Color::Black));
        for own in predictions {
            let line = Trace::line(own.label.name, points(&own.states));
            chart = chart.trace(line.color(own.label.color).dashed());
        }
        chart
    };

    let plane = draw(Chart::new("x₁", "x₂").equal_axes(), |states| {
        phase(states.iter())
    });
    let x1 = draw(Chart::new("time (s)", "x₁"), |states| timed(states, 0));
    let x2 = draw(Chart::new("time (s)", "x₂"), |states| timed(states, 1));
    Figure::new([plane, x1, x2]).columns(3)
}

/// The states and the input of each controller's run from (3, 3).
fn over_time(controllers: &[&Controlled]) -> Figure {
    let mut x1 = Chart::new("time (s)", "x₁");
    let mut x2 = Chart::new("time (s)", "x₂");
    let mut u = Chart::new("time (s)", "u");

    // In reverse, so that the first controller is drawn on top.
    for own in controllers.iter().rev() {
        let name = own.label.name;
        let color = own.label.color;
        let run = own.ring.first_run();
        x1 = x1.trace(Trace::line(name, timed(&run.states, 0)).color(color));
        x2 = x2.trace(Trace::line(name, timed(&run.states, 1)).color(color));
        u = u.trace(Trace::steps(name, timed(&run.inputs, 0)).color(color));
    }
    Figure::new([x1, x2, u])
}

fn portraits(controllers: &[&Controlled]) -> Figure {
    let mut charts = Vec::new();
    for (own, letter) in controllers.iter().zip('a'..) {
        charts.push(portrait(own, letter));
    }
    Figure::new(charts).columns(2)
}

/// All runs of one controller in the phase plane, with their starts and ends marked.
fn portrait(own: &Controlled, letter: char) -> Chart {
    let title = format!("({letter}) {}", own.label.name);
    let mut chart = Chart::new("x₁", "x₂").title(title).equal_axes();
    for run in &own.ring.runs {
        chart = chart.trace(Trace::line("", phase(run.states.iter())).color(own.label.color));
    }

    let starts = phase(own.ring.runs.iter().map(|run| &run.states[0]));
    let ends = phase(own.ring.ends());
    chart
        .trace(Trace::markers("start", starts).color(Color::Grey).dashed())
        .trace(Trace::markers("state after 15 s", ends).color(Color::Black))
}

fn errors(results: &Results) -> Figure {
    let Results {
        free,
        forced,
        beyond,
        ..
    } = results;
    Figure::new([
        error_chart(&free.actual, &free.koopman, &beyond.free).title("Unforced"),
        error_chart(&forced.actual, &forced.bilinear, &beyond.forced).title("Under u = 2 cos t"),
    ])
    .columns(2)
}

/// The error against time of the paper's `best` model, and of the re-lifted one.
fn error_chart(actual: &Series, best: &Predicted, relifted: &Relifted) -> Chart {
    // The start is left out: a logarithmic axis cannot show an error of zero.
    let error = |name: &str, states: &Series| {
        let points = (1..states.len()).map(|k| (DT * k as f64, distance(&states[k], &actual[k])));
        Trace::line(name, points)
    };

    Chart::new("time (s)", "distance from the actual state")
        .log_y()
        .trace(error(best.label.name, &best.states).color(best.label.color))
        .trace(error("Re-lifted", &relifted.states).color(Color::Orange))
}
