//! Fits a bilinear Koopman model and a controlled Markov chain to the same samples.

use liftline_calibration::dynamics::{Bounds, Sampled, Sampler, plants::VanDerPol};
use liftline_calibration::{FitSettings, features::GaussianGrid, fit, models::Structure};

fn main() -> Result<(), liftline_calibration::Error> {
    let samples = Sampler::sobol(Bounds::symmetric(&[3.0, 3.0])?, 1)
        .with_inputs(Bounds::symmetric(&[2.0])?)
        .transitions(&Sampled::new(VanDerPol, 0.1)?, 2_000)?;
    let encoder = GaussianGrid::new(&[(-3.0, 3.0); 2], &[5, 5], 0.85)?;
    let actions = GaussianGrid::new(&[(-2.0, 2.0)], &[3], 1.0)?;
    let settings = FitSettings::default();
    let koopman = fit(
        &Structure::bilinear(encoder.clone(), 1)?,
        &samples,
        &settings,
    )?;
    let markov = fit(
        &Structure::controlled_markov(encoder, actions)?,
        &samples,
        &settings,
    )?;
    assert!(markov.report.status.is_converged() && koopman.report.loss < markov.report.loss);
    Ok(())
}
