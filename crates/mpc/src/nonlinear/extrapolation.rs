//! Anderson's extrapolation of the iterations.
//!
//! Gauss–Newton leaves out the curvature of the dynamics. Where a target is out of reach that
//! matters, and each iteration then removes only a fixed share of the error. But near the optimum
//! the plan `y` that a step aims at, and the step `r` itself, are both affine in the present plan.
//! So the differences `Δy` and `Δr` between iterations show where the step would vanish:
//!
//! ```text
//! y* = y − Σᵢ γᵢ Δyᵢ,        with the γ that minimise ‖r − Σᵢ γᵢ Δrᵢ‖
//! ```
//!
//! The `Δrᵢ` are kept orthonormal, so that `γᵢ = Δrᵢᵀ r`.

use liftline_models::kernels::{add_scaled, dot};

use super::stagewise::Law;
use super::trajectory::Trajectory;

/// The most differences that are kept. After that many it starts anew.
const DEPTH: usize = 6;
/// If those span more than this share of the square of a new one, it replaces them. It says the
/// same as they do, and from nearer the optimum.
const MOST_KNOWN: f64 = 0.999;

#[derive(Clone, Debug)]
pub(super) struct Extrapolation {
    /// For each input of the plan, a change that costs about ½. The caller writes them.
    pub(super) units: Vec<f64>,
    /// The latest iteration, if `has_latest`.
    latest: Iterate,
    has_latest: bool,
    /// The first `count` are in use.
    differences: Vec<Iterate>,
    count: usize,
}

/// `r` and `y` of an iteration, or a difference of those.
#[derive(Clone, Debug)]
struct Iterate {
    /// The feedforward, in units in which each entry costs alike.
    step: Vec<f64>,
    /// The feedback acts about these states, on top of these inputs.
    states: Vec<f64>,
    inputs: Vec<f64>,
}

impl Iterate {
    fn parts(&self) -> [&[f64]; 3] {
        [&self.step, &self.states, &self.inputs]
    }

    fn parts_mut(&mut self) -> [&mut [f64]; 3] {
        [&mut self.step, &mut self.states, &mut self.inputs]
    }

    #[inline(always)]
    fn subtract(&mut self, factor: f64, other: &Self) {
        for (own, other) in self.parts_mut().into_iter().zip(other.parts()) {
            add_scaled(own, -factor, other);
        }
    }

    #[inline(always)]
    fn scale(&mut self, factor: f64) {
        for part in self.parts_mut() {
            for value in part {
                *value *= factor;
            }
        }
    }

    /// The inner product of the steps.
    #[inline(always)]
    fn overlap(&self, other: &Self) -> f64 {
        dot(&self.step, &other.step)
    }
}

impl Extrapolation {
    /// For plans of the size of `plan`.
    pub(super) fn new(plan: &Trajectory) -> Self {
        let zeros = Iterate {
            step: vec![0.0; plan.inputs.len()],
            states: vec![0.0; plan.states.len()],
            inputs: vec![0.0; plan.inputs.len()],
        };
        Self {
            units: vec![1.0; plan.inputs.len()],
            differences: vec![zeros.clone(); DEPTH],
            latest: zeros,
            has_latest: false,
            count: 0,
        }
    }

    /// Forgets all iterations, as when they belong to another problem or other active constraints.
    pub(super) fn forget(&mut self) {
        self.has_latest = false;
        self.count = 0;
    }

    /// Forgets all but the latest, as when they have misled.
    pub(super) fn keep_latest(&mut self) {
        self.count = 0;
    }

    /// Takes in the step of `law` from `plan`.
    #[inline(always)]
    pub(super) fn record(&mut self, plan: &Trajectory, law: &Law) {
        if self.count == DEPTH {
            self.count = 0;
        }

        // The former iterate moves to the first spare place, where it becomes the new difference.
        // The sign of a difference does not matter.
        std::mem::swap(&mut self.differences[self.count], &mut self.latest);

        self.latest.states.copy_from_slice(&plan.states);
        self.latest.inputs.copy_from_slice(&plan.inputs);
        add_scaled(&mut self.latest.inputs, 1.0, &law.feedforward);
        let changes = law.feedforward.iter().zip(&self.units);
        for (step, (change, unit)) in self.latest.step.iter_mut().zip(changes) {
            *step = change / unit;
        }

        if std::mem::replace(&mut self.has_latest, true) {
            self.differences[self.count].subtract(1.0, &self.latest);
            self.admit_difference();
        }
    }

    /// Makes the difference after those in use one of them, by Gram–Schmidt on the steps.
    #[inline(always)]
    fn admit_difference(&mut self) {
        let newest = &self.differences[self.count];
        let earlier = self.differences[..self.count].iter();
        let known_square: f64 = earlier.map(|other| other.overlap(newest).powi(2)).sum();
        if known_square > MOST_KNOWN * newest.overlap(newest) {
            self.differences.swap(0, self.count);
            self.count = 0;
        }

        let (earlier, later) = self.differences.split_at_mut(self.count);
        let newest = &mut later[0];
        for other in earlier.iter() {
            newest.subtract(other.overlap(newest), other);
        }
        let factor = newest.overlap(newest).sqrt().recip();
        if factor.is_finite() {
            newest.scale(factor);
            self.count += 1;
        }
    }

    /// Writes `y*` to `aim`, and says whether there are the differences for it.
    #[inline(always)]
    pub(super) fn write_aim(&self, aim: &mut Trajectory) -> bool {
        if self.count == 0 {
            return false;
        }
        aim.states.copy_from_slice(&self.latest.states);
        aim.inputs.copy_from_slice(&self.latest.inputs);
        for difference in &self.differences[..self.count] {
            let share = difference.overlap(&self.latest);
            add_scaled(&mut aim.states, -share, &difference.states);
            add_scaled(&mut aim.inputs, -share, &difference.inputs);
        }
        true
    }
}
