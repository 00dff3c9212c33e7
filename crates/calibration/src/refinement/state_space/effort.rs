//! How many rows and iterations a fit may take. Both follow from sizes, and never from the clock.

use std::ops::Range;

use super::parameters::{Layout, Parameters};
use super::run::Segment;
use super::whitening::Statistics;
use crate::subspace::stretch::Stretch;

/// What one descent may spend.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// It takes this many rows for each unknown, within `rows`.
    pub(super) rows_per_unknown: usize,
    pub(super) rows: (usize, usize),
    /// It takes as many iterations as fit into these estimated seconds of one core, within
    /// `iterations`.
    pub(super) seconds: f64,
    pub(super) iterations: (usize, usize),
    pub(super) tolerance: f64,
    /// Whether it may start from units that have only just been added.
    pub(super) has_fresh_units: bool,
}

/// No descent takes fewer rows than this, nor fewer readings for each unknown.
const LEAST_ROWS: usize = 1000;
const LEAST_READINGS_PER_UNKNOWN: usize = 10;
/// A descent goes on while it gains this much in `χ²`, which is what one useful parameter gains.
const SIGNIFICANT_GAIN: f64 = 2.0;

impl Effort {
    /// The rows of a descent: those that it wants, if it can afford its least iterations on them.
    pub(super) fn rows(&self, cost: &Cost, unknowns: usize, outputs: usize) -> usize {
        let wanted = (self.rows_per_unknown * unknowns).clamp(self.rows.0, self.rows.1);
        let affordable = cost.rows_within(self.seconds / self.iterations.0 as f64);
        let needed = LEAST_READINGS_PER_UNKNOWN * unknowns / outputs;
        wanted.min(affordable.max(needed)).max(LEAST_ROWS)
    }

    /// The share of the objective under which a gain ends a descent.
    ///
    /// Units gain slowly for long. Where noise makes up most of the objective, a small share of it
    /// is still much of the model's own error, so they go on while the gain is significant.
    pub(super) fn tolerance_for(&self, statistics: &Statistics, is_linear: bool) -> f64 {
        if is_linear {
            return self.tolerance;
        }
        let independent = statistics.readings.iter().sum::<f64>() / statistics.lasting_rows();
        self.tolerance.min(SIGNIFICANT_GAIN / independent)
    }

    /// The iterations of a descent, if each takes `seconds`.
    pub(super) fn iterations(&self, seconds: f64) -> usize {
        ((self.seconds / seconds) as usize).clamp(self.iterations.0, self.iterations.1)
    }
}

/// For telling good starts from poor ones.
pub(super) const TRIAL: Effort = Effort {
    rows_per_unknown: 20,
    rows: (3000, 6000),
    seconds: 0.05,
    iterations: (3, 8),
    tolerance: 1e-2,
    has_fresh_units: true,
};
/// For unknowns in which the errors are linear.
pub(super) const INPUTS: Effort = Effort {
    iterations: (2, 2),
    ..TRIAL
};
pub(super) const LINEAR: Effort = Effort {
    rows_per_unknown: 100,
    rows: (8000, 12_000),
    seconds: 0.4,
    iterations: (6, 50),
    tolerance: 1e-3,
    has_fresh_units: false,
};
/// For a linear model whose likelihood is compared with that of others.
pub(super) const LIKELIHOOD: Effort = Effort {
    tolerance: 1e-4,
    ..LINEAR
};
/// For data without noise. A mode that the outputs barely show takes hundreds of short steps.
pub(super) const EXACT: Effort = Effort {
    rows_per_unknown: 20,
    rows: (1000, 3000),
    iterations: (6, 1000),
    ..LINEAR
};
/// Its seconds are for each unit.
pub(super) const GROWTH: Effort = Effort {
    rows_per_unknown: 70,
    rows: (8000, 24_000),
    seconds: 0.5,
    iterations: (15, 200),
    tolerance: 2e-3,
    has_fresh_units: true,
};
/// The polish has its seconds for each unit and for the linear part, up to this many in all.
pub(super) const MAX_POLISH_SECONDS: f64 = 15.0;
/// The last descent, on all rows.
pub(super) const POLISH: Effort = Effort {
    rows_per_unknown: 400,
    rows: (40_000, 120_000),
    seconds: 1.2,
    iterations: (10, 200),
    tolerance: 1e-4,
    has_fresh_units: false,
};

// Rough nanoseconds of one core. They only have to share out a budget.
/// Per row: the step of the model, for the derivatives and for the trial points.
const PER_ROW: f64 = 250.0;
const PER_ROW_AND_UNIT: f64 = 70.0;
/// Per row and unknown: each multiplication in the recursion of the sensitivities.
const PER_RECURSION_PRODUCT: f64 = 0.12;
/// Per error: each entry of its outer product.
const PER_OUTER_PRODUCT: f64 = 0.025;
/// Per iteration: the factorisation, per cubed unknown, and what every iteration costs.
const PER_FACTOR_PRODUCT: f64 = 0.03;
const PER_ITERATION: f64 = 30_000.0;
/// Per segment and unknown: eliminating its first state.
const PER_SEGMENT_UNKNOWN: f64 = 60.0;

/// What one iteration costs, in estimated seconds of one core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cost {
    per_row: f64,
    per_segment: f64,
    fixed: f64,
}

impl Cost {
    pub(super) fn new(parameters: &Parameters, layout: &Layout) -> Self {
        let network = &parameters.network;
        let outputs = network.outputs as f64;
        let order = network.order() as f64;
        let unknowns = layout.len() as f64 + order;

        let step = PER_ROW + PER_ROW_AND_UNIT * network.unit_count() as f64;
        let recursion = PER_RECURSION_PRODUCT * unknowns * (outputs + order) * (order + 2.0);
        let products = PER_OUTER_PRODUCT * outputs * unknowns * unknowns;
        Self {
            per_row: 1e-9 * (step + recursion + products),
            per_segment: 1e-9 * PER_SEGMENT_UNKNOWN * unknowns,
            fixed: 1e-9 * (PER_ITERATION + PER_FACTOR_PRODUCT * unknowns.powi(3)),
        }
    }

    pub(super) fn of_iteration(&self, segments: &[Segment<'_>]) -> f64 {
        let rows: usize = segments.iter().map(Segment::len).sum();
        self.fixed + self.per_row * rows as f64 + self.per_segment * segments.len() as f64
    }

    /// The rows on which an iteration takes about `seconds`.
    pub(super) fn rows_within(&self, seconds: f64) -> usize {
        (seconds / self.per_row) as usize
    }
}

/// Cuts `stretches` into segments of at most `length` rows, and keeps about `rows` rows of them,
/// evenly spread.
pub(super) fn segments(stretches: &[Stretch], length: usize, rows: usize) -> Vec<Segment<'_>> {
    let segment = |(index, rows): (usize, Range<usize>)| {
        let stretch = &stretches[index];
        Segment {
            begins_episode: stretch.begins_episode && rows.start == 0,
            outputs: stretch.outputs.get(.., rows.clone()),
            inputs: stretch.inputs.get(.., rows),
        }
    };
    let kept = spread_evenly(stretches.iter().map(Stretch::len), length, rows);
    kept.into_iter().map(segment).collect()
}

/// The same for records of these `lengths`: the index and the rows of each part that is kept.
pub(super) fn spread_evenly(
    lengths: impl Iterator<Item = usize> + Clone,
    longest: usize,
    rows: usize,
) -> Vec<(usize, Range<usize>)> {
    let share = (rows as f64 / lengths.clone().sum::<usize>() as f64).min(1.0);

    let mut kept = Vec::new();
    // The rows that are due, by the share, and have not been kept yet.
    let mut due = 0.0;
    for (index, length) in lengths.enumerate().filter(|&(_, length)| length > 0) {
        let even_length = length.div_ceil(length.div_ceil(longest));
        for start in (0..length).step_by(even_length) {
            let count = even_length.min(length - start);
            due += share * count as f64;
            if due > 0.0 {
                due -= count as f64;
                kept.push((index, start..start + count));
            }
        }
    }
    kept
}
