//! Prints the mean seconds of a controller's step on the model file of two states that is named.

#![expect(clippy::print_stdout, reason = "an example is a front end")]

use std::hint::black_box;
use std::time::Instant;

use liftline_workflow::models::Model;
use liftline_workflow::{ControlRequest, Controller};

const STEPS: u32 = 20_000;
const ROUNDS: usize = 15;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name a model file")?;
    let model = Model::from_json(&std::fs::read_to_string(path)?)?;
    let mut request = ControlRequest::default();
    request.u_min = vec![-2.0];
    request.u_max = vec![2.0];

    let angles = (0..STEPS).map(|k| 0.01 * f64::from(k));
    let states: Vec<_> = angles.map(|a| [0.5 * a.cos(), 0.5 * a.sin()]).collect();

    let mut least = f64::INFINITY;
    for _ in 0..ROUNDS {
        let mut controller = Controller::new(&model, &request)?;
        let start = Instant::now();
        for state in &states {
            black_box(controller.step(state)?);
        }
        least = least.min(start.elapsed().as_secs_f64() / f64::from(STEPS));
    }
    println!("{least}");
    Ok(())
}
