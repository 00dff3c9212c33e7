//! The Gauss–Newton iteration, with all its room allocated once.

use faer::{Mat, MatMut};

use super::problem::{EquilibriumProblem, Linearization};
use super::step::Step;
use crate::{DiscreteSystem, Error, Status, check};

const MAX_ITERATIONS: usize = 100;
/// How often a step is halved while the system cannot be evaluated at its end.
const MAX_HALVINGS: usize = 20;
/// The least share of a Gauss–Newton step that is taken.
const LEAST_SHARE: f64 = 1e-3;
/// A short step may be stretched, by up to this factor and to up to this many units.
const MOST_SHARE: f64 = 100.0;
const LONGEST_STRETCH: f64 = 0.1;

/// What the search needs of a system. Unlike a [`DiscreteSystem`], it may keep room of its own.
pub trait Linearize {
    /// As [`DiscreteSystem::linearize_into`].
    fn linearize(
        &mut self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error>;
}

impl<S: DiscreteSystem> Linearize for &S {
    fn linearize(
        &mut self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        self.linearize_into(state, input, next, jacobian)
    }
}

/// Solves an [`EquilibriumProblem`] again and again, without allocating.
#[derive(Clone, Debug)]
pub struct EquilibriumSolver {
    /// The problem of the next search.
    pub problem: EquilibriumProblem,
    here: Linearization,
    step: Step,
    /// The point that the last step started from, and its full change.
    last_point: Vec<f64>,
    last_change: Vec<f64>,
}

impl EquilibriumSolver {
    /// A solver with room for `problem`.
    pub fn new(problem: EquilibriumProblem) -> Self {
        let unknowns = problem.wanted.len();
        Self {
            here: Linearization {
                point: problem.wanted.clone(),
                next: vec![0.0; problem.state_dim],
                jacobian: Mat::zeros(problem.state_dim, unknowns),
            },
            step: Step::new(&problem),
            last_point: vec![0.0; unknowns],
            last_change: vec![0.0; unknowns],
            problem,
        }
    }

    /// Searches from the wanted point. The status is that of [`Equilibrium`](crate::Equilibrium).
    ///
    /// # Errors
    /// That of a system which cannot be evaluated there, or anywhere along a step.
    pub fn solve(&mut self, system: &mut impl Linearize) -> Result<Status, Error> {
        self.last_point.copy_from_slice(&self.problem.wanted);
        self.last_change.fill(0.0);
        self.move_by(0.0)?;
        self.linearize(system)?;

        let mut share = 1.0;
        for iteration in 0..MAX_ITERATIONS {
            let Some(outcome) = self.step.towards_equilibrium(&self.problem, &self.here) else {
                return Ok(Status::Stalled);
            };
            if iteration > 0 {
                share = self.next_share(share);
            }
            self.last_point.copy_from_slice(&self.here.point);
            self.last_change.copy_from_slice(&self.step.change);

            if outcome.is_negligible {
                self.move_by(1.0)?;
                return Ok(if outcome.reaches_equilibrium {
                    Status::Converged
                } else {
                    Status::Infeasible
                });
            }
            self.advance(system, &mut share)?;
        }
        Ok(Status::IterationLimit)
    }

    /// The point `[x; u]` at which the last search ended.
    pub fn point(&self) -> &[f64] {
        &self.here.point
    }

    /// Its state.
    pub fn state(&self) -> &[f64] {
        &self.here.point[..self.problem.state_dim]
    }

    /// Its input.
    pub fn input(&self) -> &[f64] {
        &self.here.point[self.problem.state_dim..]
    }

    /// Takes `share` of the last change, and halves that share until the system can be evaluated
    /// there.
    fn advance(&mut self, system: &mut impl Linearize, share: &mut f64) -> Result<(), Error> {
        for _ in 0..MAX_HALVINGS {
            if self.move_by(*share).is_ok() && self.linearize(system).is_ok() {
                return Ok(());
            }
            *share *= 0.5;
        }
        self.move_by(*share)?;
        self.linearize(system)
    }

    /// Goes from the last point by `share` of the last change, within the bounds.
    fn move_by(&mut self, share: f64) -> Result<(), Error> {
        for (j, value) in self.here.point.iter_mut().enumerate() {
            let moved = self.last_point[j] + share * self.last_change[j];
            *value = moved.clamp(self.problem.lower[j], self.problem.upper[j]);
        }
        check::finite("the equilibrium", &self.here.point)
    }

    fn linearize(&mut self, system: &mut impl Linearize) -> Result<(), Error> {
        let here = &mut self.here;
        let (state, input) = here.point.split_at(here.next.len());
        system.linearize(state, input, &mut here.next, here.jacobian.as_mut())
    }

    /// The share of the new step `d` to take, given that `share` of the last one `d₋` was taken.
    ///
    /// Gauss–Newton leaves out the curvature of the set of equilibria, so it overshoots or falls
    /// short where the target is far from that set. Two successive steps reveal the curvature, as
    /// in the secant method:
    ///
    /// ```text
    /// α ← α d₋ · (d₋ − d) / ‖d₋ − d‖²
    /// ```
    fn next_share(&self, share: f64) -> f64 {
        let mut along = 0.0;
        let mut squared = 0.0;
        let mut length = 0.0f64;
        for (j, unit) in self.step.units.values.iter().enumerate() {
            let last = self.last_change[j] / unit;
            let new = self.step.change[j] / unit;
            along += last * (last - new);
            squared += (last - new) * (last - new);
            length = length.max(new.abs());
        }

        // Steps that grow in one direction show no overshoot.
        let growth = if along > 0.0 { along / squared } else { 2.0 };
        let most = (LONGEST_STRETCH / length).clamp(1.0, MOST_SHARE);
        (share * growth).clamp(LEAST_SHARE, most)
    }
}
