use liftline_dynamics::Episode;

pub(super) const FOLDS: usize = 4;
/// A longer record is cut into more blocks than folds, so that each fold samples all of it.
const MAX_BLOCK: usize = 4096;

/// Deals `episodes` out to the folds: short ones whole, long ones in unbroken blocks.
pub(super) fn deal(episodes: &[Episode]) -> Vec<Vec<Episode>> {
    let total: usize = episodes.iter().map(Episode::len).sum();
    let block = total.div_ceil(FOLDS).clamp(2, MAX_BLOCK);
    let (mut folds, mut rows) = (vec![Vec::new(); FOLDS], [0; FOLDS]);
    for episode in episodes.iter().filter(|episode| episode.len() > 1) {
        let length = episode.len().div_ceil(episode.len().div_ceil(block));
        for start in (0..episode.len()).step_by(length) {
            let smallest = (0..FOLDS).min_by_key(|&fold| rows[fold]).unwrap_or(0);
            let piece = episode.slice(start..start + length);
            rows[smallest] += piece.len();
            folds[smallest].push(piece);
        }
    }
    folds
}

/// The length of the block that the median row lies in.
pub(super) fn typical_length(folds: &[Vec<Episode>]) -> usize {
    let mut lengths: Vec<usize> = folds.iter().flatten().map(Episode::len).collect();
    lengths.sort_unstable();
    let mut remaining = lengths.iter().sum::<usize>() / 2;
    let median = lengths.into_iter().find(|&length| {
        remaining = remaining.saturating_sub(length);
        remaining == 0
    });
    median.unwrap_or(0)
}
