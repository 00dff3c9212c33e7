//! A unit for each state and input that comes from the problem, and so changes with the user's
//! units.
//!
//! In these units a slope or a step can be called negligible by comparing it with a plain number.

use super::problem::{EquilibriumProblem, Linearization};

/// An input's unit is at most this many times the amount of it that costs as much as a state's
/// unit. Without a limit, an input whose only effect is rounding would be scaled until it seemed to
/// act.
const MAX_INPUT_STRETCH: f64 = 1e4;

#[derive(Clone, Debug)]
pub(super) struct Units {
    /// The unit of each entry of `[x; u]`.
    pub(super) values: Vec<f64>,
    /// Room for how far the inputs move each state.
    effects: Vec<f64>,
}

impl Units {
    pub(super) fn new(unknowns: usize) -> Self {
        Self {
            values: vec![1.0; unknowns],
            effects: vec![0.0; unknowns],
        }
    }

    /// Takes the widths of the data where they are known, and else units from the weights.
    pub(super) fn choose(&mut self, problem: &EquilibriumProblem, here: &Linearization) {
        if problem.widths.is_empty() || problem.widths.contains(&0.0) {
            self.choose_by_weights(problem, here);
        }
        for (unit, &width) in self.values.iter_mut().zip(&problem.widths) {
            if width > 0.0 {
                *unit = width;
            }
        }
    }

    /// Weighted states get units of equal cost, and so do inputs. A state without a weight gets the
    /// distance that the others move it.
    fn choose_by_weights(&mut self, problem: &EquilibriumProblem, here: &Linearization) {
        let n = problem.state_dim;
        let units = &mut self.values;
        let is_free = |j: usize| problem.root_weight(j) == 0.0;

        // sᵢ = level / √Qᵢᵢ, with the level such that the largest weighted state is one unit.
        let largest = (0..n).map(|i| problem.root_weight(i) * magnitude(problem, here, i));
        let level = positive_or_one(largest.fold(0.0, f64::max));
        for (j, unit) in units.iter_mut().enumerate() {
            *unit = if is_free(j) {
                0.0
            } else {
                level / problem.root_weight(j)
            };
        }

        // Stretch the inputs together, until the strongest moves a weighted state by one unit.
        let effects = &mut self.effects;
        effects.copy_from_slice(units);
        effects[..n].fill(0.0);
        spread(here, effects, |_| true);
        let mut stretch = MAX_INPUT_STRETCH;
        for i in (0..n).filter(|&i| !is_free(i) && effects[i] > 0.0) {
            stretch = stretch.min(units[i] / effects[i]);
        }
        for unit in &mut units[n..] {
            *unit *= stretch;
        }

        // A state without a weight has its own size, or the distance that the others move it.
        for i in (0..n).filter(|&i| is_free(i)) {
            units[i] = magnitude(problem, here, i);
        }
        spread(here, units, is_free);

        for unit in units {
            *unit = positive_or_one(*unit);
        }
    }
}

/// The largest of the value of state `i`, its target, its next value and the terms of that.
fn magnitude(problem: &EquilibriumProblem, here: &Linearization, i: usize) -> f64 {
    let size = |j: usize| here.point[j].abs().max(problem.wanted[j].abs());
    let terms = (0..here.point.len()).map(|j| here.jacobian[(i, j)].abs() * size(j));
    terms.fold(size(i).max(here.next[i].abs()), f64::max)
}

/// Raises the size of each chosen state to the distance that any other variable moves it in a step,
/// `sᵢ ← max(sᵢ, |∂Fᵢ/∂j| sⱼ)`. States that have no size yet get one through chains of the others.
fn spread(here: &Linearization, sizes: &mut [f64], is_chosen: impl Fn(usize) -> bool) {
    let n = here.next.len();
    for _ in 0..n {
        let mut reached_another = false;
        for i in (0..n).filter(|&i| is_chosen(i)) {
            let others = (0..sizes.len()).filter(|&j| j != i);
            let moves = others.map(|j| here.jacobian[(i, j)].abs() * sizes[j]);
            let moved = moves.fold(0.0, f64::max);
            reached_another |= moved > 2.0 * sizes[i];
            sizes[i] = sizes[i].max(moved);
        }
        if !reached_another {
            return;
        }
    }
}

/// A variable that is zero and that nothing moves can have any unit.
fn positive_or_one(size: f64) -> f64 {
    if size.is_normal() { size } else { 1.0 }
}
