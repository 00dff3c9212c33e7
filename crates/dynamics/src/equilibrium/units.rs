//! A unit for each state and input that comes from the problem, and so changes with the user's
//! units.
//!
//! In these units a slope or a step can be called negligible by comparing it with a plain number.

use super::{Linearization, Problem};

/// An input's unit is at most this many times the amount of it that costs as much as a state's
/// unit. Without a limit, an input whose only effect is rounding would be scaled until it seemed to
/// act.
const MAX_INPUT_STRETCH: f64 = 1e4;

/// The units of `[x; u]`: the widths of the data where they are known, else those of
/// [`from_weights`].
pub(super) fn choose(problem: &Problem<'_>, here: &Linearization) -> Vec<f64> {
    let mut units = from_weights(problem, here);
    if let Some(widths) = problem.conditions.widths {
        for (unit, &width) in units.iter_mut().zip(widths) {
            if width > 0.0 {
                *unit = width;
            }
        }
    }
    units
}

/// Weighted states get units of equal cost, and so do inputs. A state without a weight gets the
/// distance that the others move it.
fn from_weights(problem: &Problem<'_>, here: &Linearization) -> Vec<f64> {
    let n = problem.state_dim;
    let unknowns = here.point.len();
    let magnitudes = magnitudes(problem, here);
    let root_weight = |j: usize| match j.checked_sub(n) {
        None => problem.cost.q()[(j, j)].max(0.0).sqrt(),
        Some(l) => problem.cost.r()[(l, l)].sqrt(),
    };

    // sᵢ = level / √Qᵢᵢ, with the level such that the largest weighted state is one unit.
    let largest = (0..n).map(|i| root_weight(i) * magnitudes[i]);
    let level = positive_or_one(largest.fold(0.0, f64::max));
    let mut units = vec![0.0; unknowns];
    for j in (0..unknowns).filter(|&j| root_weight(j) > 0.0) {
        units[j] = level / root_weight(j);
    }

    // Stretch the inputs together, until the strongest moves a weighted state by one unit.
    let mut effects = units.clone();
    effects[..n].fill(0.0);
    spread(here, &mut effects, |_| true);
    let mut stretch = MAX_INPUT_STRETCH;
    for i in (0..n).filter(|&i| root_weight(i) > 0.0 && effects[i] > 0.0) {
        stretch = stretch.min(units[i] / effects[i]);
    }
    for unit in &mut units[n..] {
        *unit *= stretch;
    }

    // A state without a weight has its own size, or the distance that the others move it.
    let is_free = |i: usize| root_weight(i) == 0.0;
    for i in (0..n).filter(|&i| is_free(i)) {
        units[i] = magnitudes[i];
    }
    spread(here, &mut units, is_free);

    units.into_iter().map(positive_or_one).collect()
}

/// For each state, the largest of its value, its target, its next value and the terms of that.
fn magnitudes(problem: &Problem<'_>, here: &Linearization) -> Vec<f64> {
    let size = |j: usize| here.point[j].abs().max(problem.wanted[j].abs());
    let magnitude = |i: usize| {
        let terms = (0..here.point.len()).map(|j| here.jacobian[(i, j)].abs() * size(j));
        terms.fold(size(i).max(here.next[i].abs()), f64::max)
    };
    (0..problem.state_dim).map(magnitude).collect()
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
