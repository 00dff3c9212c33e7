//! The Gauss–Newton iteration, as an argmin solver, and its starting guess.

use argmin::core::{IterState, KV, Problem, Solver, State, TerminationReason};
use liftline_dynamics::{DiscreteSystem, Status};
use liftline_models::kernels::vectorized;

use super::riccati::Riccati;
use super::subproblem::Subproblem;
use super::trajectory::{Context, Law, Trajectory, shift};
use crate::Error;
use crate::constraints::Concession;
use crate::feedback::Feedback;

/// A step must bring this share of what it promised.
const SUFFICIENT: f64 = 0.1;
const HALVINGS: i32 = 20;
/// Violations that sum to this fraction of the size of the states are rounding.
const FEASIBILITY: f64 = 1e-8;

/// Everything that a solve needs, allocated once.
#[derive(Debug)]
pub(super) struct Workspace {
    pub(super) current: Trajectory,
    /// Whether the last solve converged, so that its plan is the only guess worth trying.
    pub(super) trusted: bool,
    trial: Trajectory,
    law: Law,
    jacobians: Vec<f64>,
    scratch: Vec<f64>,
    /// `None` when condensing.
    riccati: Option<Riccati>,
    subproblem: Subproblem,
}

impl Workspace {
    pub(super) fn new(feedback: &Feedback, condense: bool) -> Result<Self, Error> {
        let (horizon, dim, m) = (
            feedback.objective.horizon,
            feedback.state.len(),
            feedback.objective.dims.1,
        );
        Ok(Self {
            subproblem: Subproblem::new(feedback, condense)?,
            current: Trajectory::new(horizon, dim, m),
            trusted: false,
            trial: Trajectory::new(horizon, dim, m),
            law: Law {
                feedforward: vec![0.0; horizon * m],
                gains: vec![0.0; horizon * m * dim],
            },
            jacobians: vec![0.0; horizon * dim * (dim + m)],
            scratch: vec![0.0; dim],
            riccati: (!condense).then(|| Riccati::new(horizon, dim, m)),
        })
    }

    /// Makes the first guess: the last plan moved on by one step, under its feedback. Failing that,
    /// the best of it, the reference inputs, and the regulator of the model at the reference.
    pub(super) fn start<S: DiscreteSystem>(
        &mut self,
        context: &Context<'_, S>,
        warm: bool,
    ) -> Option<()> {
        let (feedback, dim, m) = (
            context.feedback,
            context.system.state_dim(),
            context.system.input_dim(),
        );
        let mut best = f64::INFINITY;
        self.subproblem.solver.shift(if warm {
            feedback.constraints.stage.len()
        } else {
            usize::MAX
        });
        if warm {
            shift(&mut self.current.states, dim);
            shift(&mut self.current.inputs, m);
            shift(&mut self.law.gains, m * dim);
            if self
                .trial
                .simulate(context, &self.current, &self.law, 0.0)
                .is_some()
            {
                let before = self.current.cost;
                self.adopt(feedback, &mut best);
                // A cost that leaps means a new situation, in which the old plan may be a trap.
                if self.trusted && self.current.cost <= 4.0 * before + feedback.rounding() {
                    return Some(());
                }
            }
        }
        let mut rest = self.current.clone();
        rest.inputs.copy_from_slice(&feedback.objective.inputs);
        let mut stages = rest.states.chunks_exact_mut(dim).enumerate();
        let at_rest = stages
            .try_for_each(|(t, state)| feedback.rest_into(t.saturating_sub(1), state))
            .is_ok();
        if !at_rest {
            rest.states.fill(0.0);
        }
        self.law.feedforward.fill(0.0);
        self.law.gains.fill(0.0);
        if self
            .trial
            .simulate(context, &rest, &self.law, 0.0)
            .is_some()
        {
            self.adopt(feedback, &mut best);
        }
        if let Some(riccati) = self.riccati.as_mut().filter(|_| at_rest) {
            let regulated = rest
                .linearize(context.system, &mut self.jacobians, &mut self.scratch)
                .and_then(|()| riccati.run(context, &rest, &self.jacobians, &mut self.law))
                .and_then(|_| self.trial.simulate(context, &rest, &self.law, 0.0));
            regulated
                .into_iter()
                .for_each(|()| self.adopt(feedback, &mut best));
        }
        (best < f64::INFINITY).then_some(())
    }

    /// Makes the trial the current plan if it beats `best`.
    fn adopt(&mut self, feedback: &Feedback, best: &mut f64) {
        let (merit, _) = self.trial.merit(
            feedback
                .constraints
                .penalty
                .or(Some(feedback.constraints.steep)),
        );
        if merit < *best {
            *best = merit;
            std::mem::swap(&mut self.current, &mut self.trial);
        }
    }

    /// Finds the step of one iteration.
    fn direct<S: DiscreteSystem>(&mut self, context: &Context<'_, S>) -> Option<Direction> {
        let Self {
            current,
            law,
            jacobians,
            subproblem,
            ..
        } = self;
        let constraints = &context.feedback.constraints;
        current.linearize(context.system, jacobians, &mut self.scratch)?;
        let decrease = match &mut self.riccati {
            Some(riccati) => riccati.run(context, current, jacobians, law)?,
            None => {
                law.feedforward.fill(0.0);
                0.0
            }
        };
        let feasible = constraints.stage.is_empty()
            || subproblem.set_offsets(context, current, jacobians, law);
        if feasible && self.riccati.is_some() {
            return Some(Direction {
                predicted: current.cost - decrease,
                multiplier: 0.0,
                concession: Concession::default(),
            });
        }
        let riccati = self.riccati.as_ref();
        let (condensed, concession) = vectorized(
            #[inline(always)]
            || {
                Some((
                    subproblem.set_up(context, current, jacobians, riccati.zip(Some(&*law)))?,
                    constraints.solve(&mut subproblem.solver)?,
                ))
            },
        )?;
        subproblem.correct(riccati, law);
        let predicted = current.cost - decrease - condensed + subproblem.solver.price();
        Some(Direction {
            predicted,
            multiplier: subproblem.solver.largest_multiplier(),
            concession,
        })
    }
}

struct Direction {
    /// The half cost, with soft penalties, that the linearised problem expects after a whole step.
    predicted: f64,
    multiplier: f64,
    concession: Concession,
}

pub(super) struct GaussNewton<'a> {
    workspace: &'a mut Workspace,
    tolerance: f64,
    /// The weight of hard violations in the merit function, which stays above their multipliers.
    weight: f64,
    /// Whether the last linearisation allowed no plan within the state constraints.
    infeasible: bool,
    /// Kept here, since argmin lets a time-out overwrite its own record.
    status: Status,
}

impl<'a> GaussNewton<'a> {
    pub(super) fn new(workspace: &'a mut Workspace, tolerance: f64) -> Self {
        Self {
            workspace,
            tolerance,
            weight: 0.0,
            infeasible: false,
            status: Status::IterationLimit,
        }
    }

    pub(super) fn status(&self) -> Status {
        if self.infeasible {
            Status::Infeasible
        } else {
            self.status
        }
    }

    /// One iteration: whether it converged, or `None` if it found no descent.
    fn iterate<S: DiscreteSystem>(&mut self, context: &Context<'_, S>) -> Option<bool> {
        let Direction {
            predicted,
            multiplier,
            concession,
        } = self.workspace.direct(context)?;
        let Workspace {
            current,
            trial,
            law,
            ..
        } = self.workspace;
        self.infeasible = concession.infeasible;
        self.weight = (2.0 * multiplier).max(0.5 * self.weight);
        let penalty = context.feedback.constraints.penalty.or(concession.elastic);
        // The subproblem has left out what is unavoidable, so the merit does too.
        let measure = |path: &Trajectory| match (path.merit(penalty), concession.elastic) {
            ((cost, violation), None) => (cost, (violation - concession.unavoidable).max(0.0)),
            (merit, Some(_)) => merit,
        };
        let (cost, violation) = measure(current);
        let merit = cost + self.weight * violation;
        let promised = merit
            - predicted
            - concession.elastic.map_or(0.0, |penalty| {
                0.5 * penalty * concession.unavoidable_squares
            });
        let feasible = violation == 0.0
            || violation
                <= FEASIBILITY
                    * current
                        .states
                        .iter()
                        .chain(&current.inputs)
                        .fold(0.0, |size: f64, x| size.max(x.abs()));
        let small =
            |tolerance: f64| feasible && promised <= tolerance * cost + context.feedback.rounding();
        let converged = small(self.tolerance);
        for halvings in 0..if converged { 1 } else { HALVINGS } {
            let step = 0.5f64.powi(halvings);
            if trial.simulate(context, current, law, step).is_some() {
                let (cost, violation) = measure(trial);
                if merit - (cost + self.weight * violation) >= SUFFICIENT * step * promised.max(0.0)
                {
                    std::mem::swap(current, trial);
                    return Some(converged);
                }
            }
        }
        // Near the optimum the cost can no longer resolve what a step gains.
        (converged || small(1e-11)).then_some(true)
    }
}

/// The plan stays in the workspace, so that no iteration allocates; argmin sees its cost.
type Iterate = IterState<(), (), (), (), (), f64>;

impl<S: DiscreteSystem> Solver<Context<'_, S>, Iterate> for GaussNewton<'_> {
    fn name(&self) -> &str {
        "Gauss-Newton"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Context<'_, S>>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), argmin::core::Error> {
        let outcome = problem
            .problem
            .as_ref()
            .and_then(|context| self.iterate(context));
        let state = state.cost(2.0 * self.workspace.current.cost);
        self.status = outcome.map_or(Status::Stalled, |converged| {
            if converged {
                Status::Converged
            } else {
                Status::IterationLimit
            }
        });
        let state = match outcome {
            Some(false) => state,
            Some(true) => state.terminate_with(TerminationReason::SolverConverged),
            None => state.terminate_with(TerminationReason::SolverExit("no descent".to_owned())),
        };
        Ok((state, None))
    }
}
