//! Fits against closed forms, against Clarabel, and against each other.

mod cancelling;
mod cases;
mod design_units;
mod designs;
mod disturbed;
mod factorization;
mod hidden;
mod hostile;
mod imperfect;
mod logs;
mod moments;
mod oracle;
mod plants;
mod properties;
mod refining;
mod stability;
mod tuning;
mod units;

use liftline_calibration::dynamics::plants::VanDerPol;
use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, Series, Transitions};
use liftline_calibration::features::{Features, GaussianGrid};
use liftline_calibration::models::{Kind, Structure};
use liftline_calibration::{FitSettings, Loss};

const LOSSES: [Loss; 5] = [
    Loss::Squared,
    Loss::WorstCase,
    Loss::L1,
    Loss::LInfinity,
    Loss::FrequencyCount,
];

fn with_loss(loss: Loss) -> FitSettings {
    FitSettings::default().with_loss(loss)
}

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

/// A structure of `kind`, with one input if that kind has any.
fn structure(kind: Kind, encoder: impl Into<Features>) -> Structure {
    let actions = GaussianGrid::new(&[(-1.0, 1.0)], &[2], 0.7).unwrap();
    let structure = match kind {
        Kind::Markov => Structure::markov(encoder),
        Kind::Koopman => Structure::koopman(encoder),
        Kind::ControlledMarkov => Structure::controlled_markov(encoder, actions),
        Kind::Linear => Structure::linear(encoder, 1),
        _ => Structure::bilinear(encoder, 1),
    };
    structure.unwrap()
}
