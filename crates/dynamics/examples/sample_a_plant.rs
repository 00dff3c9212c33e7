//! Samples one step of the Van der Pol oscillator from 1,000 points.

use liftline_dynamics::{Bounds, Sampled, Sampler, plants::VanDerPol};

fn main() -> Result<(), liftline_dynamics::Error> {
    let plant = Sampled::new(VanDerPol, 0.1)?;
    let samples = Sampler::sobol(Bounds::symmetric(&[3.5, 6.0])?, 1)
        .with_inputs(Bounds::symmetric(&[6.0])?)
        .transitions(&plant, 1_000)?;
    assert_eq!((samples.len(), samples.next().dim()), (1_000, 2));
    Ok(())
}
