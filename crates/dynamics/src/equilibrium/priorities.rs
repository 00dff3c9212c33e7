//! Linear least squares with priorities, within a box.
//!
//! Given goals `Mₖ v ≈ wₖ`, it finds the `v` in `lower ≤ v ≤ upper` with the least `‖M₁ v − w₁‖`,
//! among those the one with the least `‖M₂ v − w₂‖`, and so on. No goal is traded against another,
//! so there is no small weight to choose.
//!
//! The method is a primal active-set one, as in bounded-variable least squares: move towards the
//! optimum over the free variables, pin one that reaches its bound, and at the optimum release a
//! pinned one that would not push through its bound.

use faer::Mat;

/// The goals have entries of about 1. A slope under this is the rounding of a Jacobian, which is
/// near 1e-10 if it came from central differences.
const NEGLIGIBLE_SLOPE: f64 = 1e-9;
/// A variable may pass its bound by this share of the size of the problem before it is pinned.
const ROUNDING: f64 = 1e-12;
/// A variable is rarely pinned and released more than twice.
const CHANGES_PER_VARIABLE: usize = 20;

/// `matrix · v ≈ wanted`.
#[derive(Clone, Debug)]
pub(super) struct Goal {
    pub(super) matrix: Mat<f64>,
    pub(super) wanted: Vec<f64>,
}

impl Goal {
    /// A goal of `rows` equations, all `0 = 0` so far.
    pub(super) fn blank(rows: usize, variables: usize) -> Self {
        Self {
            matrix: Mat::zeros(rows, variables),
            wanted: vec![0.0; rows],
        }
    }

    pub(super) fn clear(&mut self) {
        self.matrix.fill(0.0);
        self.wanted.fill(0.0);
    }

    /// What is still missing in equation `row` at `v`.
    pub(super) fn residual(&self, row: usize, v: &[f64]) -> f64 {
        let terms = self.matrix.row(row).iter().zip(v);
        self.wanted[row] - terms.map(|(entry, value)| entry * value).sum::<f64>()
    }

    /// `sum += factor · matrix · v`.
    fn add_product(&self, sum: &mut [f64], factor: f64, v: &[f64]) {
        for (j, &value) in v.iter().enumerate() {
            if value != 0.0 {
                add_scaled(sum, factor * value, self.matrix.col_as_slice(j));
            }
        }
    }
}

/// The bounds of the variables, and room for the search.
#[derive(Clone, Debug)]
pub(super) struct Priorities {
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    /// `v`.
    pub(super) solution: Vec<f64>,
    pinned: Vec<bool>,
    step: Vec<f64>,
    /// The directions that the goals so far leave open come first.
    directions: Vec<Direction>,
    residual: Vec<f64>,
}

/// A change `n` of the variables, with its effect `M n` on the goal at hand.
#[derive(Clone, Debug)]
struct Direction {
    change: Vec<f64>,
    effect: Vec<f64>,
}

impl Priorities {
    /// Room for `goals`, which all have this many `variables`.
    pub(super) fn new(goals: &[Goal], variables: usize) -> Self {
        let rows = goals.iter().map(|goal| goal.wanted.len()).max();
        let direction = Direction {
            change: vec![0.0; variables],
            effect: vec![0.0; rows.unwrap_or(0)],
        };
        Self {
            lower: vec![0.0; variables],
            upper: vec![0.0; variables],
            solution: vec![0.0; variables],
            pinned: vec![false; variables],
            step: vec![0.0; variables],
            residual: direction.effect.clone(),
            directions: vec![direction; variables],
        }
    }

    /// Finds the optimum. It fails if the numbers overflow, or the active set does not settle.
    pub(super) fn solve(&mut self, goals: &[Goal]) -> Option<&[f64]> {
        let variables = self.solution.len();
        let size = (goals.iter().map(|goal| largest(&goal.wanted))).fold(0.0, f64::max);
        for j in 0..variables {
            self.solution[j] = 0f64.max(self.lower[j]).min(self.upper[j]);
            self.pinned[j] = self.lower[j] == self.upper[j];
        }

        'search: for _ in 0..CHANGES_PER_VARIABLE * variables {
            let margin = ROUNDING * (size + largest(&self.solution));
            self.find_free_step(goals)?;
            if let Some(blocking) = self.move_up_to_first_bound(margin) {
                self.pinned[blocking] = true;
                continue;
            }

            // Release a variable that would not push through its bound. One that would not move at
            // all is released too, since it may move once a second one is free.
            for j in 0..variables {
                if self.pinned[j] && self.lower[j] < self.upper[j] {
                    self.pinned[j] = false;
                    let change = self.find_free_step(goals)?[j];
                    let is_at_upper = self.solution[j] == self.upper[j];
                    let outwards = if is_at_upper { change } else { -change };
                    if outwards <= margin {
                        continue 'search;
                    }
                    self.pinned[j] = true;
                }
            }
            return Some(&self.solution);
        }
        None
    }

    /// Takes the step as far as the first bound, and returns the variable that reached one.
    fn move_up_to_first_bound(&mut self, margin: f64) -> Option<usize> {
        let mut share = 1.0;
        let mut blocking = None;
        for (j, &step) in self.step.iter().enumerate() {
            let bound = if step > 0.0 {
                self.upper[j]
            } else {
                self.lower[j]
            };
            let room = (bound - self.solution[j]).abs();
            if step.abs() > room + margin && room < share * step.abs() {
                share = room / step.abs();
                blocking = Some((j, bound));
            }
        }

        for (j, value) in self.solution.iter_mut().enumerate() {
            let moved = *value + share * self.step[j];
            *value = moved.max(self.lower[j]).min(self.upper[j]);
        }
        let (j, bound) = blocking?;
        self.solution[j] = bound;
        Some(j)
    }

    /// The step to the optimum over the variables that are not pinned, whatever their bounds.
    fn find_free_step(&mut self, goals: &[Goal]) -> Option<&[f64]> {
        self.step.fill(0.0);
        let mut open = 0;
        for j in (0..self.pinned.len()).filter(|&j| !self.pinned[j]) {
            self.directions[open].change.fill(0.0);
            self.directions[open].change[j] = 1.0;
            open += 1;
        }

        for goal in goals {
            if open > 0 && !goal.wanted.is_empty() {
                open = self.pursue(goal, open)?;
            }
        }
        let is_finite = self.step.iter().all(|change| change.is_finite());
        is_finite.then_some(&self.step)
    }

    /// Adds to the step what serves `goal` best along the `open` directions, and returns how many
    /// stay open. This is Gram–Schmidt with pivoting on their effects.
    fn pursue(&mut self, goal: &Goal, mut open: usize) -> Option<usize> {
        let rows = goal.wanted.len();
        let residual = &mut self.residual[..rows];
        residual.copy_from_slice(&goal.wanted);
        goal.add_product(residual, -1.0, &self.solution);
        goal.add_product(residual, -1.0, &self.step);

        for direction in &mut self.directions[..open] {
            let length = dot(&direction.change, &direction.change).sqrt();
            for entry in &mut direction.change {
                *entry /= length;
            }
            direction.effect.fill(0.0);
            goal.add_product(&mut direction.effect[..rows], 1.0, &direction.change);
        }

        while open > 0 {
            // The direction with the largest effect is used up, unless the goal feels none.
            let squared_effect =
                |direction: &Direction| dot(&direction.effect[..rows], &direction.effect[..rows]);
            let effects = self.directions[..open].iter().map(squared_effect);
            let (strongest, squared) = effects.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
            if !squared.is_finite() {
                return None;
            }
            if squared <= NEGLIGIBLE_SLOPE * NEGLIGIBLE_SLOPE {
                break;
            }
            open -= 1;
            self.directions.swap(strongest, open);
            let (others, used) = self.directions.split_at_mut(open);
            let effect = &used[0].effect[..rows];

            // Go along it as far as that lowers the residual.
            let amount = dot(effect, residual) / squared;
            add_scaled(&mut self.step, amount, &used[0].change);
            add_scaled(residual, -amount, effect);

            // The others keep only what does not undo that.
            for other in others {
                let overlap = dot(effect, &other.effect) / squared;
                add_scaled(&mut other.change, -overlap, &used[0].change);
                add_scaled(&mut other.effect, -overlap, effect);
            }
        }
        Some(open)
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().map(|value| value.abs()).fold(0.0, f64::max)
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    for (total, entry) in sum.iter_mut().zip(term) {
        *total += factor * entry;
    }
}
