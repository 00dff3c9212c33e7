//! The sums of a model with few regressors. A call for each sample would cost more than its
//! arithmetic, so a whole run of samples is lifted at once.

use std::ops::Range;

use faer::{Mat, MatRef};
use liftline_dynamics::Series;
use liftline_models::Structure;
use liftline_models::kernels::dot;

use super::block::add_product;
use super::{Block, Samples};
use crate::Error;

const MOST_REGRESSORS: usize = 24;

pub(super) fn suits(structure: &Structure, samples: Samples<'_>) -> bool {
    let is_plain = !samples.is_weighted() && samples.baseline.is_none();
    is_plain && structure.regressor_dim() <= MOST_REGRESSORS
}

/// Adds the samples in `range` to `gram` and `cross`, and returns their energy.
pub(super) fn add(
    gram: &mut Mat<f64>,
    cross: &mut Mat<f64>,
    structure: &Structure,
    samples: Samples<'_>,
    range: Range<usize>,
) -> Result<f64, Error> {
    let data = samples.transitions;
    let encoder = structure.encoder();
    let size = structure.feature_dim();
    let width = structure.regressor_dim();
    let mut features = vec![0.0; 2 * Block::SAMPLES * size];
    let mut regressors = vec![0.0; Block::SAMPLES * width];
    let mut energy = 0.0;

    for run in Block::runs(range, Block::SAMPLES) {
        let count = run.len();
        let regressors = &mut regressors[..count * width];

        // z, and then z⁺. Within an episode each step ends where the next one starts, so those two
        // overlap in all but one sample.
        let (starts, ends) = (rows(data.states(), &run), rows(data.next(), &run));
        let dim = data.states().dim();
        let (shared_ends, last_end) = ends.split_at(ends.len() - dim);
        let is_chained = starts[dim..] == *shared_ends;
        let own_ends = if is_chained { last_end } else { ends };

        let features = &mut features[..(count + own_ends.len() / dim) * size];
        let (of_starts, of_ends) = features.split_at_mut(count * size);
        encoder.encode_each_into(starts, of_starts)?;
        encoder.encode_each_into(own_ends, of_ends)?;
        structure.regressors_of_each_into(of_starts, rows(data.inputs(), &run), regressors)?;
        let features = &features[features.len() - count * size..];

        let lifted = MatRef::from_column_major_slice(regressors, width, count);
        let targets = MatRef::from_column_major_slice(features, size, count);
        add_product(gram, lifted, lifted);
        add_product(cross, lifted, targets);
        energy += dot(features, features);
    }
    Ok(energy)
}

fn rows<'a>(series: &'a Series, run: &Range<usize>) -> &'a [f64] {
    &series.as_flat()[run.start * series.dim()..run.end * series.dim()]
}
