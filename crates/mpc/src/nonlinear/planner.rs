//! The course of one solve: a first guess, the iterations, and the rounding to levels.

use liftline_dynamics::Status;
use liftline_feedback::Numbers;

use super::Context;
use super::guess::{self, LastPlan};
use super::on_levels::OnLevels;
use super::solver::GaussNewton;
use super::staged::Staged;
use super::trajectory::Trajectory;
use super::workspace::Workspace;
use crate::problem::Problem;
use crate::warm_start::{WarmStart, refill};
use crate::{Error, MpcSettings};

#[derive(Clone, Debug)]
pub(super) struct Planner {
    workspace: Workspace,
    on_levels: Option<OnLevels>,
    tolerance: f64,
    max_iterations: usize,
    /// How the last solve ended, if it left a plan.
    pub(super) solved: Option<Solved>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Solved {
    pub(super) status: Status,
    pub(super) iterations: usize,
    /// Whether there was time to predict the states of the plan.
    pub(super) is_simulated: bool,
}

impl Planner {
    pub(super) fn new(problem: &Problem<'_>, settings: &MpcSettings) -> Result<Self, Error> {
        Ok(Self {
            workspace: Workspace::new(problem)?,
            on_levels: OnLevels::new(problem),
            tolerance: settings.tolerance,
            max_iterations: settings.max_iterations,
            solved: None,
        })
    }

    /// Says that the system's step is the same, bit for bit, when it is linearised.
    pub(super) fn allow_linearizing_ahead(&mut self) {
        self.workspace.can_linearize_ahead = true;
    }

    /// The plan to apply, if the last solve left one.
    pub(super) fn plan(&self) -> &Trajectory {
        match &self.on_levels {
            Some(on_levels) if self.solved.is_some_and(|solved| solved.is_simulated) => {
                &on_levels.plan
            }
            _ => &self.workspace.current,
        }
    }

    pub(super) fn reset(&mut self) {
        self.solved = None;
        if let Some(on_levels) = &mut self.on_levels {
            on_levels.rounding.set_last_plan(&[]);
        }
    }

    /// The plan with continuous inputs that the next solve starts from, if there is one.
    pub(super) fn last_plan(&self) -> Option<&Trajectory> {
        self.solved.map(|_| &self.workspace.current)
    }

    pub(super) fn warm_start(&self) -> WarmStart {
        let (workspace, mut start) = (&self.workspace, WarmStart::default());
        if let Some(on_levels) = &self.on_levels {
            start.rounded = Numbers(on_levels.rounding.last_plan().to_vec());
        }
        let Some(solved) = self.solved else {
            return start;
        };

        let held = (workspace.holds.as_ref()).map(|holds| holds.pivoting.guesses.clone());
        WarmStart {
            inputs: Numbers(workspace.current.inputs.clone()),
            states: Numbers(workspace.current.states.clone()),
            cost: Numbers(vec![workspace.current.cost]),
            has_converged: solved.status.is_converged(),
            feedforward: Numbers(workspace.law.feedforward.clone()),
            gains: Numbers(workspace.law.gains.clone()),
            active_set: workspace.subproblem.program.solver.active_set(),
            held: held.unwrap_or_default(),
            ..start
        }
    }

    /// Has the next solve begin at `start`, or afresh if that holds no plan of the right size.
    pub(super) fn start_from(&mut self, start: &WarmStart) {
        if let Some(on_levels) = &mut self.on_levels {
            on_levels.rounding.set_last_plan(&start.rounded);
        }

        let workspace = &mut self.workspace;
        let mut is_whole = refill(&mut workspace.current.inputs, &start.inputs)
            && refill(&mut workspace.current.states, &start.states)
            && refill(
                std::slice::from_mut(&mut workspace.current.cost),
                &start.cost,
            )
            && refill(&mut workspace.law.feedforward, &start.feedforward)
            && refill(&mut workspace.law.gains, &start.gains);
        if let Some(holds) = &mut workspace.holds {
            is_whole &= refill(&mut holds.pivoting.guesses, &start.held);
        }
        (workspace.subproblem.program.solver).set_active_set(&start.active_set);

        self.solved = is_whole.then_some(Solved {
            status: if start.has_converged {
                Status::Converged
            } else {
                Status::Stalled
            },
            iterations: 0,
            is_simulated: false,
        });
    }

    /// Solves the problem of `context`. The error is what kept it from converging, if that was one.
    pub(super) fn solve<S: Staged>(&mut self, context: Context<'_, S>) -> Result<(), Error> {
        let Context { system, problem } = context;
        let last_plan = match self.solved.take() {
            None => LastPlan::None,
            Some(solved) if solved.status.is_converged() => LastPlan::Converged,
            Some(_) => LastPlan::Unconverged,
        };

        let rounding = problem.rounding();
        let guessed = guess::first_plan(&mut self.workspace, &context, last_plan, rounding);
        if guessed == Err(Error::OutOfTime) {
            self.go_on_without_simulation(problem, last_plan);
        }
        guessed?;

        let mut solver = GaussNewton::new(&mut self.workspace, self.tolerance, rounding);
        let iterations = solver.run(context, self.max_iterations);
        let mut solved = Solved {
            status: solver.status(),
            iterations,
            is_simulated: true,
        };
        let mut failure = solver.into_failure();

        if let Some(on_levels) = &mut self.on_levels {
            self.workspace.keeps_hessian = false;
            let is_searched = on_levels.round(&mut self.workspace, &Context { system, problem });
            if !is_searched && problem.deadlines.search.has_passed() {
                solved.status = Status::IterationLimit;
                failure = Some(Error::OutOfTime);
            } else if !is_searched {
                solved.status = Status::Stalled;
            }
        }
        self.solved = Some(solved);
        failure.map_or(Ok(()), Err)
    }

    /// Keeps the last plan, which has moved on by a step, or without one takes the reference
    /// inputs.
    fn go_on_without_simulation(&mut self, problem: &Problem<'_>, last_plan: LastPlan) {
        if last_plan == LastPlan::None {
            (self.workspace.current.inputs).copy_from_slice(&problem.objective.inputs);
        }
        self.solved = Some(Solved {
            status: Status::IterationLimit,
            iterations: 0,
            is_simulated: false,
        });
    }
}
