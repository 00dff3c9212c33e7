use liftline_dynamics::Series;
use liftline_plot::{Chart, Color, Figure, Trace};

use super::experiment::{Controlled, Label, OpenLoop, Results};
use crate::paper::{DT, distance};

pub(super) struct Captioned {
    pub(super) name: &'static str,
    pub(super) caption: &'static str,
    pub(super) figure: Figure,
}

pub(super) struct Figures {
    pub(super) paper: Vec<Captioned>,
    pub(super) beyond: Vec<Captioned>,
}

pub(super) fn all(results: &Results) -> Figures {
    let captioned = |name, caption, figure| Captioned {
        name,
        caption,
        figure,
    };
    let paper = vec![
        captioned(
            "figure2",
            "Figure 2. The unforced oscillator from (3, 3) over 10 s, and its predictions.",
            predictions(&results.free),
        ),
        captioned(
            "figure3",
            "Figure 3. The oscillator under u = 2 cos t from (3, 3) over 5 s, and its predictions.",
            predictions(&results.forced),
        ),
        captioned(
            "figure4",
            "Figure 4. States and input in closed loop from (3, 3).",
            over_time(&results.controllers),
        ),
        captioned(
            "figure5",
            "Figure 5. Closed loops from 16 starts on the circle of radius 3√2.",
            portraits(&results.controllers),
        ),
    ];
    let beyond = vec![
        captioned(
            "beyond_prediction",
            "The error of the re-lifted model beside that of the paper's best Koopman models.",
            errors(results),
        ),
        captioned(
            "beyond_control",
            "Closed loops from the same 16 starts.",
            portraits(&results.beyond.controllers),
        ),
    ];
    Figures { paper, beyond }
}

fn timed(series: &Series, i: usize) -> impl Iterator<Item = (f64, f64)> {
    series
        .iter()
        .zip(0..)
        .map(move |(values, k)| (DT * f64::from(k), values[i]))
}

fn phase(states: &Series) -> impl Iterator<Item = (f64, f64)> {
    states.iter().map(|state| (state[0], state[1]))
}

fn predictions(open: &OpenLoop) -> Figure {
    let chart = |chart: Chart, points: &dyn Fn(&Series) -> Vec<(f64, f64)>| {
        let predicted = open.predictions.iter().map(|own| {
            Trace::line(own.label.1, points(&own.states))
                .color(own.label.2)
                .dashed()
        });
        chart
            .trace(Trace::line("Actual", points(&open.actual)).color(Color::Black))
            .traces(predicted)
    };
    Figure::new([
        chart(Chart::new("x₁", "x₂").equal_axes(), &|states| {
            phase(states).collect()
        }),
        chart(Chart::new("time (s)", "x₁"), &|states| {
            timed(states, 0).collect()
        }),
        chart(Chart::new("time (s)", "x₂"), &|states| {
            timed(states, 1).collect()
        }),
    ])
    .columns(3)
}

fn over_time(controllers: &[Controlled]) -> Figure {
    let chart = |name: &str, trace: &dyn Fn(&Controlled) -> Trace| {
        Chart::new("time (s)", name).traces(
            controllers
                .iter()
                .rev()
                .map(|own| trace(own).color(own.label.2)),
        )
    };
    Figure::new([
        chart("x₁", &|own| {
            Trace::line(own.label.1, timed(&own.ring.runs[0].states, 0))
        }),
        chart("x₂", &|own| {
            Trace::line(own.label.1, timed(&own.ring.runs[0].states, 1))
        }),
        chart("u", &|own| {
            Trace::steps(own.label.1, timed(&own.ring.runs[0].inputs, 0))
        }),
    ])
}

fn portraits(controllers: &[Controlled]) -> Figure {
    let chart = |(
        Controlled {
            label: Label(_, name, color),
            ring,
            ..
        },
        letter,
    ): (&Controlled, char)| {
        let runs = ring
            .runs
            .iter()
            .map(|run| Trace::line("", phase(&run.states)).color(*color));
        let starts = Trace::markers(
            "start",
            ring.runs
                .iter()
                .map(|run| (run.states[0][0], run.states[0][1])),
        )
        .color(Color::Grey)
        .dashed();
        let ends = Trace::markers("state after 15 s", ring.ends().map(|end| (end[0], end[1])))
            .color(Color::Black);
        Chart::new("x₁", "x₂")
            .title(format!("({letter}) {name}"))
            .equal_axes()
            .traces(runs)
            .trace(starts)
            .trace(ends)
    };
    Figure::new(controllers.iter().zip('a'..).map(chart)).columns(2)
}

fn errors(results: &Results) -> Figure {
    let chart = |title: &str, open: &OpenLoop, relifted: &Series| {
        let trace = |name: &str, states: &Series| {
            Trace::line(
                name,
                (1..states.len()).map(|k| (DT * k as f64, distance(&states[k], &open.actual[k]))),
            )
        };
        let best = open
            .predictions
            .last()
            .map(|own| trace(own.label.1, &own.states).color(own.label.2));
        Chart::new("time (s)", "distance from the actual state")
            .title(title)
            .log_y()
            .traces(best)
            .trace(trace("Re-lifted", relifted).color(Color::Orange))
    };
    let [free, forced] = &results.beyond.predictions;
    Figure::new([
        chart("Unforced", &results.free, free),
        chart("Under u = 2 cos t", &results.forced, forced),
    ])
    .columns(2)
}
