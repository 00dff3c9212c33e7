//! The search for the variables that are held at their bounds.
//!
//! A round solves the problem under a guess for each variable, and finds the guesses that were
//! wrong: a free variable that leaves its bounds, or a held one along which the cost falls inwards.
//! All of those change at once, which mostly ends after a round or two. If that stops paying, only
//! the first changes in each round, which cannot cycle (the block pivoting of Júdice and Pires).

use liftline_feedback::stages::shift;
use serde::{Deserialize, Serialize};

/// After this many rounds another method takes over.
const MAX_ROUNDS: usize = 40;
/// All wrong guesses change at once until this many rounds have not made them fewer.
const PATIENCE: usize = 5;
/// A violation within this share of the size of its terms is rounding.
const ROUNDING: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Hold {
    Free,
    Lower,
    Upper,
}

impl Hold {
    /// The end of `range` that `value` is beyond by more than `rounding`, if any.
    #[inline(always)]
    pub(crate) fn passed(value: f64, (lower, upper): (f64, f64), rounding: f64) -> Option<Self> {
        if value > upper + rounding {
            Some(Self::Upper)
        } else if value < lower - rounding {
            Some(Self::Lower)
        } else {
            None
        }
    }

    #[inline(always)]
    pub(crate) fn bound(self, (lower, upper): (f64, f64)) -> Option<f64> {
        match self {
            Self::Free => None,
            Self::Lower => Some(lower),
            Self::Upper => Some(upper),
        }
    }

    /// The `slope` of the cost along a held variable, as it is towards the outside of the bound. If
    /// that is positive, the cost falls inwards.
    #[inline(always)]
    pub(crate) fn outwards(self, slope: f64) -> f64 {
        if self == Self::Upper { slope } else { -slope }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Pivoting {
    pub(crate) guesses: Vec<Hold>,
    /// The guesses that this round has found wrong, and what each should be.
    corrections: Vec<(usize, Hold)>,
    search: Search,
}

/// The course of one search.
#[derive(Clone, Debug, Default)]
struct Search {
    rounds: usize,
    changes: usize,
    fewest_wrong: Option<usize>,
    idle_rounds: usize,
}

impl Pivoting {
    pub(crate) fn new(variables: usize) -> Self {
        Self {
            guesses: vec![Hold::Free; variables],
            corrections: Vec::with_capacity(variables),
            search: Search::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn guess(&self, variable: usize) -> Hold {
        self.guesses[variable]
    }

    #[inline(always)]
    pub(crate) fn set_guess(&mut self, variable: usize, hold: Hold) {
        self.guesses[variable] = hold;
    }

    pub(crate) fn free_all(&mut self) {
        self.guesses.fill(Hold::Free);
    }

    /// Moves the guesses on by a stage of this `width`.
    pub(crate) fn shift(&mut self, width: usize) {
        shift(&mut self.guesses, width);
    }

    pub(crate) fn holds_any(&self) -> bool {
        self.guesses.iter().any(|&guess| guess != Hold::Free)
    }

    /// Starts a search from the present guesses.
    pub(crate) fn begin(&mut self) {
        self.corrections.clear();
        self.search = Search::default();
    }

    /// Notes a correction if a free variable leaves its `range` as it moves from `start` by
    /// `change`.
    #[inline(always)]
    pub(crate) fn check_free(
        &mut self,
        variable: usize,
        start: f64,
        change: f64,
        range: (f64, f64),
    ) {
        let rounding = ROUNDING * (start.abs() + change.abs());
        if let Some(hold) = Hold::passed(start + change, range, rounding) {
            self.corrections.push((variable, hold));
        }
    }

    /// Notes that a held variable should be free.
    #[inline(always)]
    pub(crate) fn release(&mut self, variable: usize) {
        self.corrections.push((variable, Hold::Free));
    }

    /// Whether this round found no guess wrong.
    pub(crate) fn is_settled(&self) -> bool {
        self.corrections.is_empty()
    }

    /// The number of guesses that this search has changed.
    pub(crate) fn changes(&self) -> usize {
        self.search.changes
    }

    /// Ends a round that found guesses wrong, and says whether another is worth trying.
    pub(crate) fn correct(&mut self) -> bool {
        let wrong = self.corrections.len();
        let search = &mut self.search;
        search.rounds += 1;
        search.idle_rounds += 1;
        if search.fewest_wrong.is_none_or(|fewest| wrong < fewest) {
            search.fewest_wrong = Some(wrong);
            search.idle_rounds = 0;
        }

        let changes = if search.idle_rounds < PATIENCE {
            wrong
        } else {
            1
        };
        for (variable, hold) in self.corrections.drain(..).take(changes) {
            self.guesses[variable] = hold;
        }
        search.changes += changes;
        search.rounds < MAX_ROUNDS
    }
}
