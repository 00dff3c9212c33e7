//! Fits against closed forms, against Clarabel, and against each other.

mod cancelling;
mod cases;
mod design_units;
mod designs;
mod factorization;
mod logs;
mod moments;
mod oracle;
mod properties;
mod refining;
mod tuning;

use liftline_calibration::dynamics::plants::VanDerPol;
use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, Series, Transitions};
use liftline_calibration::features::GaussianGrid;
use liftline_calibration::models::Structure;

fn column(values: &[f64]) -> Series {
    Series::from_flat(1, values.to_vec()).unwrap()
}

/// Samples of the Van der Pol oscillator over `[-2, 2]²`, with an input in `[-1, 1]` if `forced`.
fn samples(seed: u64, count: usize, forced: bool) -> Transitions {
    let sampler = Sampler::uniform(Bounds::symmetric(&[2.0, 2.0]).unwrap(), seed);
    let sampler = if forced {
        sampler.with_inputs(Bounds::symmetric(&[1.0]).unwrap())
    } else {
        sampler
    };
    sampler
        .transitions(&Sampled::new(VanDerPol, 0.3).unwrap(), count)
        .unwrap()
}

fn kernels(counts: [usize; 2], width: f64) -> GaussianGrid {
    GaussianGrid::new(&[(-2.0, 2.0); 2], &counts, width).unwrap()
}

/// The five kinds: the two autonomous ones, then the three with an input.
fn structure(
    kind: usize,
    encoder: impl Into<liftline_calibration::features::Features>,
) -> Structure {
    match kind {
        0 => Structure::markov(encoder),
        1 => Structure::koopman(encoder),
        2 => Structure::controlled_markov(
            encoder,
            GaussianGrid::new(&[(-1.0, 1.0)], &[2], 0.7).unwrap(),
        ),
        3 => Structure::linear(encoder, 1),
        _ => Structure::bilinear(encoder, 1),
    }
    .unwrap()
}
