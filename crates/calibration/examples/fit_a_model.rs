//! Fits a bilinear Koopman model and a controlled Markov chain to the same samples.

use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, plants::VanDerPol};
use liftline_calibration::{FitSettings, features::GaussianGrid, fit, models::Structure};

fn main() -> Result<(), liftline_calibration::Error> {
    // Single steps of the Van der Pol oscillator, from states and inputs all over a box.
    let samples = Sampler::sobol(Bounds::symmetric(&[3.0, 3.0])?, 1)
        .with_inputs(Bounds::symmetric(&[2.0])?)
        .transitions(&Sampled::new(VanDerPol, 0.1)?, 2_000)?;

    // Both models encode the state by the same kernels. The chain encodes the input too.
    let encoder = GaussianGrid::new(&[(-3.0, 3.0); 2], &[5, 5], 0.85)?;
    let actions = GaussianGrid::new(&[(-2.0, 2.0)], &[3], 1.0)?;
    let bilinear = Structure::bilinear(encoder.clone(), 1)?;
    let chain = Structure::controlled_markov(encoder, actions)?;

    let settings = FitSettings::default();
    let koopman = fit(&bilinear, &samples, &settings)?;
    let markov = fit(&chain, &samples, &settings)?;

    // The weights of the chain must be probabilities, and here that costs accuracy.
    assert!(markov.report.status.is_converged());
    assert!(koopman.report.loss < markov.report.loss);
    Ok(())
}
