//! What goes into the moments, and what stays out of them.

use liftline_calibration::dynamics::{Episode, Transitions};
use liftline_calibration::features::{Delays, Identity};
use liftline_calibration::models::{Embedder, Structure};
use liftline_calibration::{Accumulator, Moments};

use crate::column;

/// An episode of one state and one input that never repeats itself.
fn wavering(rows: u32) -> Episode {
    let wave = |rate: f64| -> Vec<f64> { (0..rows).map(|k| (rate * f64::from(k)).sin()).collect() };
    Episode::new(column(&wave(0.37)), column(&wave(1.13))).unwrap()
}

#[test]
fn the_moments_do_not_depend_on_how_the_rows_were_cut() {
    // With 21 embedded values a batch holds about 50,000 transitions, so there are three.
    let delays = Delays::new(10);
    let encoder = Identity::new(delays.embedded_dim(1, 1).unwrap()).unwrap();
    let structure = Structure::linear(encoder, 1).unwrap();
    let empty = Moments::new(&structure.with_delays(delays).unwrap()).unwrap();
    let episodes = [wavering(70_000), wavering(5), wavering(40_000)];

    let mut whole = empty.clone();
    whole.add_episodes(&episodes).unwrap();
    assert_eq!(whole.samples(), 110_000 - 2 * 11);

    for length in [7, 4096, 60_000] {
        let mut moments = empty.clone();
        let mut accumulator = Accumulator::new(&mut moments);
        for episode in &episodes {
            for start in (0..episode.len()).step_by(length) {
                let piece = episode.slice(start..start + length);
                accumulator.push(&piece, start > 0).unwrap();
            }
        }
        accumulator.finish().unwrap();
        assert!(moments == whole, "in pieces of {length} rows");
    }

    let embedded: Transitions = Embedder::embed(delays, &episodes).unwrap();
    let mut moments = empty;
    let mut accumulator = Accumulator::new(&mut moments);
    accumulator.push_transitions(&embedded).unwrap();
    accumulator.finish().unwrap();
    assert!(moments == whole, "as embedded transitions");
}
