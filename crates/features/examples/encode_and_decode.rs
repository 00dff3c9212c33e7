//! Encodes a state as a distribution over 81 kernels, and decodes it again.

use liftline_features::{Decoder, Encoder, GaussianGrid};

fn main() -> Result<(), liftline_features::Error> {
    let encoder = GaussianGrid::new(&[(-3.5, 3.5), (-6.0, 6.0)], &[9, 9], 0.85)?;
    let decoder = Decoder::expectation(encoder.grid().nodes().as_ref())?;
    let distribution = encoder.encode(&[1.0, -2.0])?;
    let state = decoder.decode(&distribution)?;
    assert!((state[0] - 1.0).abs() < 1e-2 && (state[1] + 2.0).abs() < 1e-2);
    Ok(())
}
