//! The sums of a model with few regressors. A call for each sample would cost more than its
//! arithmetic, so a whole run of samples is lifted at once.

use std::ops::Range;

use faer::MatRef;
use liftline_dynamics::Series;
use liftline_models::Structure;
use liftline_models::kernels::dot;

use super::gram::add_product;
use super::{Block, Gram, Samples};
use crate::Error;

const MOST_REGRESSORS: usize = 24;

pub(super) fn suits(structure: &Structure, samples: Samples<'_>) -> bool {
    let is_plain = !samples.is_weighted() && samples.baseline.is_none();
    is_plain && structure.regressor_dim() <= MOST_REGRESSORS
}

/// Adds the samples in `range` to `sums`.
pub(super) fn add(
    sums: &mut Gram,
    structure: &Structure,
    samples: Samples<'_>,
    range: Range<usize>,
) -> Result<(), Error> {
    let data = samples.transitions;
    let encoder = structure.encoder();
    let size = structure.feature_dim();
    let width = structure.regressor_dim();
    let mut features = vec![0.0; Block::SAMPLES * size];
    let mut regressors = vec![0.0; Block::SAMPLES * width];

    for run in Block::runs(range, Block::SAMPLES) {
        let count = run.len();
        let features = &mut features[..count * size];
        let regressors = &mut regressors[..count * width];

        // φ, and then z⁺ in the place of z.
        encoder.encode_each_into(rows(data.states(), &run), features)?;
        structure.regressors_of_each_into(features, rows(data.inputs(), &run), regressors)?;
        encoder.encode_each_into(rows(data.next(), &run), features)?;

        let lifted = MatRef::from_column_major_slice(regressors, width, count);
        let targets = MatRef::from_column_major_slice(features, size, count);
        add_product(&mut sums.gram, lifted, lifted);
        add_product(&mut sums.cross, lifted, targets);
        sums.energy += dot(features, features);
    }
    Ok(())
}

fn rows<'a>(series: &'a Series, run: &Range<usize>) -> &'a [f64] {
    &series.as_flat()[run.start * series.dim()..run.end * series.dim()]
}
