//! Typical embedded states, to which centres, decoders and principal components are fitted.

use faer::Mat;
use liftline_dynamics::Episode;
use liftline_features::Delays;
use liftline_models::Embedder;

use crate::Error;

/// The embedded states at both ends of at most `most` transitions from all over `episodes`, one per
/// column.
pub(super) fn typical_points(
    delays: Delays,
    episodes: &[Episode],
    most: usize,
) -> Result<Mat<f64>, Error> {
    let transitions_in = |episode: &Episode| episode.len().saturating_sub(delays.rows());
    let total: usize = episodes.iter().map(transitions_in).sum();
    if total == 0 {
        return Err(Error::TooFewSamples {
            purpose: "a fit",
            needed: 1,
            found: 0,
        });
    }

    // Cut out the rows of every `stride`-th transition.
    let stride = total.div_ceil(most);
    let mut windows = Vec::new();
    let mut passed: usize = 0;
    for episode in episodes {
        for start in 0..transitions_in(episode) {
            if passed.is_multiple_of(stride) {
                windows.push(episode.slice(start..start + delays.rows() + 1));
            }
            passed += 1;
        }
    }

    let samples = Embedder::embed(delays, &windows)?;
    let before = samples.states().as_mat();
    let after = samples.next().as_mat();
    Ok(faer::concat![[before, after]])
}
