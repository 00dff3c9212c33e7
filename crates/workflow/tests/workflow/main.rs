//! The jobs, driven as a Rust program drives them.

mod control;
mod doubts;
mod faults;
mod fitting;
mod monitoring;
mod real_loops;
mod resuming;
mod weighting;

use liftline_workflow::calibration::Family;
use liftline_workflow::dynamics::{Episode, Series};
use liftline_workflow::files::{ReadOptions, Selection, Source};
use liftline_workflow::models::Model;
use liftline_workflow::{Data, FitRequest, Monitor, fit};

/// One row of a log with one state and one input.
#[derive(Clone, Copy)]
struct Row {
    y: f64,
    u: f64,
}

/// A log of `y⁺ = plant(y, u)` from rest, under inputs within ±`amplitude` that never repeat.
fn log(plant: impl Fn(f64, f64) -> f64, amplitude: f64, count: usize) -> Vec<Row> {
    let mut y = 0.0;
    let mut rows = Vec::new();
    for k in 0..count {
        let u = amplitude * ((k / 3) as f64).powi(2).sin();
        rows.push(Row { y, u });
        y = plant(y, u);
    }
    rows
}

fn lag(y: f64, u: f64) -> f64 {
    0.5 * y + u
}

fn cubic(y: f64, u: f64) -> f64 {
    0.9 * y - 0.2 * y.powi(3) + 0.2 * u
}

fn episode(rows: &[Row]) -> Episode {
    let states = Series::from_samples(1, rows.iter().map(|row| [row.y])).unwrap();
    let inputs = Series::from_samples(1, rows.iter().map(|row| [row.u])).unwrap();
    Episode::new(states, inputs).unwrap()
}

fn in_memory(rows: &[Row]) -> Data {
    Data::from_episodes(vec![episode(rows)]).unwrap()
}

/// The rows as a CSV file with the columns `x1`, `u` and a weight `w`.
fn in_a_file(rows: &[Row], weight: impl Fn(usize) -> f64) -> Data {
    let mut text = "x1,u,w\n".to_owned();
    for (k, row) in rows.iter().enumerate() {
        text += &format!("{},{},{}\n", row.y, row.u, weight(k));
    }
    let source = Source::from_bytes("log.csv", text, &ReadOptions::default()).unwrap();
    Data::from_source(source, &Selection::new(["x1"], ["u"]), None).unwrap()
}

fn linear() -> FitRequest {
    let mut request = FitRequest::default();
    request.model = Family::Linear;
    request.features = Some("identity".parse().unwrap());
    request
}

fn model(data: &Data, request: &FitRequest) -> Model {
    fit(data, request, &Monitor::default()).unwrap().model
}

/// The model's next state from `y` under `u`.
fn next(model: &Model, y: f64, u: f64) -> f64 {
    let inputs = Series::from_flat(1, vec![u]).unwrap();
    model.rollout(&[y], &inputs).unwrap()[1][0]
}
