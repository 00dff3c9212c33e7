//! Whether a leap of a state is its answer to an input.
//!
//! A plant answers every move of an input, after the same lag and in proportion. A fault does not.

use super::signal::{LEAP_IN_STEPS, Signal, quantile};

/// An answer comes within this many rows.
const LONGEST_LAG: usize = 256;
/// Where the input moves only once, it comes within this many.
const PROMPT_LAG: usize = 8;
/// An answer shows if it is this many times a usual step.
const VISIBLE: f64 = 3.0;
/// The large steps of one answer lie within this many rows of its largest.
const ANSWER_ROWS: usize = 16;
/// An answer to a pulse far outside an input's range is this many times any other step.
const OUTSTANDING: f64 = 1.5;

/// The sudden moves of one input.
pub(super) struct Moves {
    /// The row and the size of each.
    moves: Vec<(usize, f64)>,
}

impl Moves {
    pub(super) fn of(input: &Signal) -> Self {
        let sizes: Vec<f64> = (1..input.len()).map(|k| input.step(k).abs()).collect();
        let least = LEAP_IN_STEPS * quantile(sizes.clone(), 0.5);
        let moves = (1..).zip(sizes).filter(|&(_, size)| size > least);
        Self {
            moves: moves.collect(),
        }
    }

    /// Whether the leap of `state` into `row` follows one of these moves, as most of the others
    /// that are large enough are followed too.
    pub(super) fn explain(&self, state: &Signal, row: usize) -> bool {
        let first = (self.moves).partition_point(|&(at, _)| at + LONGEST_LAG < row);
        let mut causes = self.moves[first..].iter().take_while(|&&(at, _)| at <= row);

        causes.any(|&(cause, size)| {
            let (lag, ratio) = (row - cause, state.step_into_row(row) / size);
            let mut due = 0;
            let mut answered = 0;
            for &(at, size) in &self.moves {
                if ratio * size > VISIBLE * state.usual_step {
                    due += 1;
                    answered += usize::from(state.step_into_row(at + lag) > 0.5 * ratio * size);
                }
            }
            2 * answered > due && (due > 1 || lag <= PROMPT_LAG)
        })
    }
}

/// Whether `state` answers the pulses of an input at these `rows`, which go far beyond its range.
/// It then moves more after most of them than it ever does otherwise.
pub(super) fn answers_far_pulses(state: &Signal, rows: &[usize]) -> bool {
    let answer_after = |lag: usize| {
        let steps = rows.iter().map(|row| state.step_into_row(row + lag));
        (quantile(steps.collect(), 0.5), lag)
    };
    let answers = (0..=LONGEST_LAG).map(answer_after);
    let (answer, lag) = answers
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap_or_default();

    let is_apart = |&k: &usize| {
        let next = rows.partition_point(|row| row + lag + ANSWER_ROWS < state.rows[k]);
        (rows.get(next)).is_none_or(|row| state.rows[k] + ANSWER_ROWS < row + lag)
    };
    let others = (1..state.len()).filter(is_apart);
    let largest = others.map(|k| state.step(k).abs()).reduce(f64::max);
    answer > OUTSTANDING * largest.unwrap_or(state.usual_step)
}
