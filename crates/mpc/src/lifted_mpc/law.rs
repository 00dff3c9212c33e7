//! Problem (38) as one quadratic program in the inputs `u` of the whole horizon.
//!
//! The predicted states are `x = drift + S u` ([`Condensed`]), where `drift` is their course under
//! zero inputs. Half the cost is then, up to a constant,
//!
//! ```text
//! ½ uᵀ (Sᵀ Q S + R) u + (Sᵀ Q (drift − x̄) − R ū)ᵀ u
//! ```
//!
//! For a linear model `S` is fixed, so the Hessian is factored once and the free minimum is an
//! affine function of the features. For a bilinear model both change at every step, and are
//! computed unless so many inputs rest on their bounds that the plan is found without them.

use faer::Mat;
use liftline_dynamics::{self as dynamics, DiscreteSystem, Status};
use liftline_feedback::stages::shift;
use liftline_feedback::{Law, Numbers, Sensing, Situation, Skipped, Subject};
use liftline_models::kernels::{add_product, vectorized};
use serde_json::Value;

use crate::condensed::{Condensed, Ending, Generator};
use crate::objective::Objective;
use crate::only_bounds::OnlyBounds;
use crate::problem::Problem;
use crate::program::Program;
use crate::rounding::Rounding;
use crate::warm_start::{WarmStart, refill};
use crate::{Error, Lifted, Plan};

#[derive(Clone, Debug)]
pub(super) struct QuadraticLaw {
    pub(super) system: Lifted,
    pub(super) objective: Objective,
    pub(super) planner: Planner,
    /// The error that kept the last step from converging, if it was an error.
    pub(super) failure: Option<Error>,
}

impl Law for QuadraticLaw {
    fn system(&self) -> Option<&dyn DiscreteSystem> {
        Some(&self.system)
    }

    #[inline]
    fn decide(&mut self, now: &Situation<'_>, input: &mut [f64]) -> Option<Status> {
        self.failure = self.objective.follow(now).err();
        let (planner, problem) = (&mut self.planner, Problem::new(&self.objective, now));
        let mut solved = None;
        if self.failure.is_none() {
            solved = vectorized(
                #[inline(always)]
                || planner.make_plan(&problem, &mut self.failure),
            );
        }
        planner.has_plan = solved.is_some();
        input.copy_from_slice(&planner.inputs[..input.len()]);
        solved
    }

    fn skip(&mut self, cause: Skipped) {
        self.planner.has_plan = false;
        self.failure = Error::of_skipped(cause);
    }

    fn reset(&mut self) {
        self.failure = None;
        self.planner.start_from(&WarmStart::default());
    }

    fn memory(&self) -> Value {
        let planner = &self.planner;
        let inputs = planner.has_plan.then(|| planner.inputs.clone());
        let rounded = planner.rounding.as_ref().map(Rounding::last_plan);
        let start = WarmStart {
            inputs: Numbers(inputs.unwrap_or_default()),
            active_set: planner.program.solver.active_set(),
            rounded: Numbers(rounded.unwrap_or_default().to_vec()),
            ..WarmStart::default()
        };
        start.into_value()
    }

    fn recall(&mut self, memory: &Value, _: &Sensing) -> Result<(), dynamics::Error> {
        self.planner.start_from(&WarmStart::from_value(memory)?);
        self.failure = None;
        Ok(())
    }
}

/// The condensed program, and room to solve it in.
#[derive(Clone, Debug)]
pub(super) struct Planner {
    pub(super) condensed: Condensed,
    pub(super) ending: Ending,
    /// `None` unless the Hessian changes at every step, and has a quicker way to its factor.
    pub(super) generator: Option<Generator>,
    pub(super) program: Program,
    /// `None` unless inputs have levels.
    pub(super) rounding: Option<Rounding>,
    /// For a linear model the free minimum is `bias + gain · z₀`.
    pub(super) gain: Mat<f64>,
    pub(super) bias: Vec<f64>,
    /// The revision of the references that the bias is for.
    pub(super) bias_revision: Option<u64>,
    /// The predicted states under zero inputs: for zero features, and for `z₀`.
    pub(super) baseline: Vec<f64>,
    pub(super) drift: Vec<f64>,
    /// Room for the gradient, and for the predicted states under the free minimum.
    pub(super) gradient: Vec<f64>,
    pub(super) free_states: Vec<f64>,
    pub(super) only_bounds: Option<OnlyBounds>,
    /// The inputs of the plan, if there is one.
    pub(super) inputs: Vec<f64>,
    pub(super) has_plan: bool,
}

impl Planner {
    pub(super) fn new(system: &Lifted, problem: &Problem<'_>) -> Result<Self, Error> {
        let objective = problem.objective;
        let (horizon, n, m) = (objective.horizon, objective.state_dim, objective.input_dim);
        let mut planner = Self {
            program: Program::new(problem, true)?,
            condensed: Condensed::new(system, problem)?,
            ending: Ending::new(system, problem)?,
            generator: None,
            rounding: Rounding::new(problem),
            only_bounds: OnlyBounds::new(problem.constraints, horizon, m),
            bias_revision: None,
            gain: Mat::new(),
            bias: vec![0.0; horizon * m],
            baseline: vec![0.0; horizon * n],
            drift: vec![0.0; horizon * n],
            gradient: vec![0.0; horizon * m],
            free_states: vec![0.0; horizon * n],
            inputs: vec![0.0; horizon * m],
            has_plan: false,
        };
        planner.set_input_normals(problem);
        planner.set_state_normals(problem);
        planner.factorize(objective)?;
        if planner.condensed.is_bilinear() {
            planner.generator = Generator::new(objective);
        } else {
            planner.prepare_gain(objective);
            planner.program.solver.prepare_rows();
        }
        Ok(planner)
    }

    fn start_from(&mut self, start: &WarmStart) {
        self.program.solver.set_active_set(&start.active_set);
        if let Some(rounding) = &mut self.rounding {
            rounding.set_last_plan(&start.rounded);
        }
        self.has_plan = refill(&mut self.inputs, &start.inputs);
    }

    /// The plan that was last made, for `problem`.
    pub(super) fn plan(&self, problem: &Problem<'_>) -> Option<Plan> {
        let n = problem.objective.state_dim;

        // x = baseline + P z₀ + S u
        let mut states = self.baseline.clone();
        add_product(&mut states, &self.condensed.powers, &problem.state[n..]);
        self.condensed.add_responses(&mut states, &self.inputs);

        let states = states.chunks_exact(n);
        Plan::new(
            problem,
            &self.inputs,
            states,
            self.ending.cost(&self.inputs),
            self.program.solver.iterations(),
        )
    }

    /// Writes the inputs of this step's plan. `None` if there is no plan.
    #[inline(always)]
    fn make_plan(&mut self, problem: &Problem<'_>, failure: &mut Option<Error>) -> Option<Status> {
        self.program.begin_step(problem);
        (self.program.solver).shift(problem.constraints.stage.len());
        if self.condensed.is_bilinear() {
            self.freeze(problem);
            if self.solve_from_last_bounds(problem) {
                return Some(Status::Converged);
            }
            if let Err(error) = self.set_up_frozen(problem) {
                let is_late = error == Error::OutOfTime;
                *failure = Some(error);
                return is_late.then(|| self.go_on_with_last_plan(problem));
            }
        } else {
            self.set_up_linear(problem);
        }

        let mut status = self.solve(problem)?;
        self.inputs.copy_from_slice(self.program.solver.solution());
        if let Some(rounding) = &mut self.rounding {
            match rounding.round(problem, &mut self.program.solver) {
                Some(rounded) => self.inputs.copy_from_slice(rounded),
                None if problem.deadlines.finish.has_passed() => {
                    status = Status::IterationLimit;
                }
                None => status = Status::Stalled,
            }
        }

        if status == Status::IterationLimit {
            *failure = Some(Error::OutOfTime);
        }
        if matches!(status, Status::IterationLimit | Status::Stalled) {
            let previous = problem.previous;
            (problem.constraints).enforce_all(previous, &mut self.inputs);
        }
        Some(status)
    }

    /// The short way for a frozen model, many of whose inputs were at their bounds in the last
    /// plan. Says whether it wrote the inputs.
    #[inline(always)]
    fn solve_from_last_bounds(&mut self, problem: &Problem<'_>) -> bool {
        let solver = &mut self.program.solver;
        let is_solved = self.rounding.is_none()
            && solver.holds_many()
            && solver.solve_from_holds(
                &self.gradient,
                #[inline(always)]
                |hessian| {
                    (self.condensed).hessian_into(problem.objective, hessian);
                    self.ending.add_hessian(hessian);
                },
            );
        if is_solved {
            self.inputs.copy_from_slice(solver.solution());
        }
        is_solved
    }

    /// Moves the last plan on by a step, or without one takes the reference inputs.
    fn go_on_with_last_plan(&mut self, problem: &Problem<'_>) -> Status {
        if self.has_plan {
            shift(&mut self.inputs, problem.objective.input_dim);
        } else {
            self.inputs.copy_from_slice(&problem.objective.inputs);
        }
        (problem.constraints).enforce_all(problem.previous, &mut self.inputs);
        Status::IterationLimit
    }

    /// Solves the program that is set up. `None` if it has no solution.
    #[inline(always)]
    fn solve(&mut self, problem: &Problem<'_>) -> Option<Status> {
        let constrains_states = problem.constraints.has(Subject::State);

        // Most steps break no bound, which one vectorised pass can tell.
        if let Some(bounds) = &self.only_bounds
            && bounds.contain(&self.program.solver.free)
        {
            self.program.solver.accept_free();
            return Some(Status::Converged);
        }

        self.set_offsets(problem, constrains_states);
        let solver = &mut self.program.solver;
        solver.offer_hessian(
            #[inline(always)]
            |hessian| self.condensed.hessian_into(problem.objective, hessian),
        );

        let half_cost = |inputs: &[f64]| {
            self.free_states.copy_from_slice(&self.drift);
            self.condensed.add_responses(&mut self.free_states, inputs);

            let objective = problem.objective;
            let states = self.free_states.chunks_exact(objective.state_dim);
            let of_stages = objective.cost_of_stages(problem.previous, inputs, states);
            0.5 * (of_stages + self.ending.cost(inputs))
        };
        self.program.solve(problem, half_cost)
    }
}
