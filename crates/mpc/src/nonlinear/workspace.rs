//! The plan that is being improved, and the search for the step that improves it.
//!
//! Along the plan, the dynamics are linearised to `δxₜ₊₁ = Aₜ δxₜ + Bₜ δuₜ`. The cost is quadratic
//! already, and leaving out the curvature of the dynamics is what makes the method Gauss–Newton.
//! The step is the optimum of that problem, within the linearised constraints, as a feedback
//! [`Law`].

use liftline_dynamics::Status;
use liftline_feedback::{Lifting, Subject};
use liftline_models::kernels::vectorized;

use super::Context;
use super::extrapolation::Extrapolation;
use super::holds::Holds;
use super::merit::{Merit, MeritWeights};
use super::riccati::{Along, Riccati};
use super::staged::Staged;
use super::stagewise::{Jacobians, Law, Sizes};
use super::subproblem::Subproblem;
use super::trajectory::Trajectory;
use crate::Error;
use crate::problem::Problem;

/// In a lifted space, summing the Hessian beats the recursion up to this many variables for each
/// state.
const CONDENSED_VARIABLES_PER_STATE: usize = 6;

/// Everything that a solve needs, allocated once.
#[derive(Clone, Debug)]
pub(super) struct Workspace {
    pub(super) current: Trajectory,
    /// The plan that was last tried.
    pub(super) trial: Trajectory,
    /// Room for a plan to aim at: the references, or an extrapolated one.
    pub(super) aim: Trajectory,
    /// The step from the current plan.
    pub(super) law: Law,
    pub(super) subproblem: Subproblem,
    jacobians: Jacobians,
    /// The plan along which those are, if it is still here.
    linearized: Option<Which>,
    /// Whether the system's step is the same, bit for bit, when it is linearised.
    pub(super) can_linearize_ahead: bool,
    /// `None` for a short horizon in a lifted space, where each stage of the recursion would cost
    /// the cube of the number of features. The subproblem then finds the whole step.
    riccati: Option<Riccati>,
    /// Whether the subproblem's Hessian is that of a plan so near that it can serve again.
    pub(super) keeps_hessian: bool,
    /// `None` unless the recursion can meet all constraints by itself.
    pub(super) holds: Option<Holds>,
    pub(super) extrapolation: Extrapolation,
    weights: MeritWeights,
    /// Room for a state.
    scratch: Vec<f64>,
}

/// What a trial follows, under the feedback of the law.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// The current plan, with a step of this length.
    Step(f64),
    /// [`Workspace::aim`].
    Aim,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Which {
    Current,
    Trial,
}

/// What the linearised problem expects of the whole step.
pub(super) struct Forecast {
    /// The cost after it, with the penalties of soft rows.
    pub(super) cost: f64,
    /// Whether a hard state constraint had to give way.
    pub(super) is_infeasible: bool,
    /// Whether other constraints bind than on the step before.
    pub(super) binds_others: bool,
}

/// Why no step was found.
pub(super) enum NoStep {
    /// The system could not be linearised, or the Hessian not factored.
    Failed(Error),
    /// The recursion or the quadratic program broke down in rounding.
    Breakdown,
    /// Time ran out. The law has a step if the recursion or the program came as far as one.
    Late { has_step: bool },
}

impl From<Error> for NoStep {
    fn from(error: Error) -> Self {
        match error {
            Error::OutOfTime => Self::Late { has_step: false },
            other => Self::Failed(other),
        }
    }
}

impl<S: Staged> Context<'_, S> {
    fn along<'a>(&'a self, plan: &'a Trajectory, jacobians: &'a Jacobians) -> Along<'a> {
        Along {
            problem: self.problem,
            sizes: self.system.sizes(),
            plan,
            jacobians,
        }
    }
}

impl Workspace {
    pub(super) fn new(problem: &Problem<'_>) -> Result<Self, Error> {
        let horizon = problem.objective.horizon;
        let constraints = problem.constraints;
        let sizes = Sizes::of(problem);
        let is_short = horizon * sizes.m <= CONDENSED_VARIABLES_PER_STATE * sizes.dim;
        let is_condensed = problem.sensing.lifting != Lifting::None && is_short;

        let zeros = Trajectory::zeros(horizon, sizes, constraints);

        Ok(Self {
            extrapolation: Extrapolation::new(&zeros),
            subproblem: Subproblem::new(problem, sizes, is_condensed)?,
            current: zeros.clone(),
            trial: zeros.clone(),
            aim: zeros,
            law: Law::zeros(horizon, sizes),
            jacobians: Jacobians::zeros(horizon, sizes),
            linearized: None,
            can_linearize_ahead: false,
            riccati: (!is_condensed).then(|| Riccati::new(horizon, sizes)),
            keeps_hessian: false,
            holds: Holds::new(problem, sizes),
            weights: MeritWeights::zeros(constraints),
            scratch: vec![0.0; sizes.dim],
        })
    }

    /// Prepares for a control step. If `is_warm`, the active constraints of the last one move on.
    pub(super) fn begin_step(&mut self, problem: &Problem<'_>, is_warm: bool) {
        let program = &mut self.subproblem.program;
        program.begin_step(problem);
        program.withdraw_concessions(problem.constraints);
        self.linearized = None;
        if is_warm {
            program.solver.shift(problem.constraints.stage.len());
        } else {
            program.solver.reset();
        }
        if let Some(holds) = &mut self.holds {
            holds.begin_step(is_warm);
        }
        self.extrapolation.forget();
        self.keeps_hessian = false;
        self.weights.clear();
    }

    /// Whether a hard constraint bound the last step that was found.
    pub(super) fn is_constrained(&self) -> bool {
        let solver = &self.subproblem.program.solver;
        solver.hard_multipliers().next().is_some()
            || self.holds.as_ref().is_some_and(Holds::holds_any)
    }

    /// Simulates the law from `origin`, into the trial.
    pub(super) fn try_plan<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        origin: Origin,
    ) -> Result<(), Error> {
        self.simulate(context, origin, false)
    }

    /// The same for a trial that will probably be the next plan. Linearising it on the way spares
    /// the next iteration its own pass over the system.
    pub(super) fn try_likely_plan<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        origin: Origin,
    ) -> Result<(), Error> {
        let may_linearize = self.can_linearize_ahead && !context.problem.deadlines.finish.is_set();
        if may_linearize && self.simulate(context, origin, true).is_ok() {
            self.linearized = Some(Which::Trial);
            return Ok(());
        }
        self.simulate(context, origin, false)
    }

    fn simulate<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
        origin: Origin,
        linearizes: bool,
    ) -> Result<(), Error> {
        self.linearized = None;
        let (nominal, length) = match origin {
            Origin::Step(length) => (&self.current, length),
            Origin::Aim => (&self.aim, 0.0),
        };
        let program = &self.subproblem.program;
        let jacobians = linearizes.then_some(&mut self.jacobians);
        (self.trial).simulate(context, program, nominal, &self.law, length, jacobians)
    }

    /// Adds the step that was just found to those before it, and says whether they give an aim.
    pub(super) fn extrapolate(&mut self, m: usize) -> bool {
        vectorized(
            #[inline(always)]
            || {
                let units = &mut self.extrapolation.units;
                match &self.riccati {
                    Some(riccati) => riccati.write_units(m, units),
                    None => units.copy_from_slice(self.subproblem.program.solver.units()),
                }
                if let Some(holds) = &self.holds {
                    holds.mask(units);
                }

                self.extrapolation.record(&self.current, &self.law);
                self.extrapolation.write_aim(&mut self.aim)
            },
        )
    }

    pub(super) fn accept_trial(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.linearized = (self.linearized == Some(Which::Trial)).then_some(Which::Current);
    }

    pub(super) fn merit(&self, plan: &Trajectory) -> Merit {
        self.weights.merit(plan, &self.subproblem.program.solver)
    }

    /// Makes the law the optimal one for the system linearised along the aim, and says whether it
    /// could.
    pub(super) fn regulate<S: Staged>(&mut self, context: &Context<'_, S>) -> bool {
        self.linearized = None;
        let nominal = &self.aim;
        let Some(riccati) = &mut self.riccati else {
            return false;
        };
        nominal
            .linearize(context, &mut self.jacobians, &mut self.scratch)
            .is_ok()
            && riccati
                .run(context.along(nominal, &self.jacobians), None, &mut self.law)
                .is_some()
    }

    /// Writes the step from the current plan into the law.
    pub(super) fn find_step<S: Staged>(
        &mut self,
        context: &Context<'_, S>,
    ) -> Result<Forecast, NoStep> {
        let constraints = context.problem.constraints;
        self.linearize(context)?;

        if let (Some(riccati), Some(holds)) = (&mut self.riccati, &mut self.holds) {
            let along = context.along(&self.current, &self.jacobians);
            if let Some(decrease) = holds.solve(riccati, along, &mut self.law) {
                self.subproblem.program.solver.reset();
                return Ok(Forecast {
                    cost: self.current.cost - decrease,
                    is_infeasible: false,
                    binds_others: holds.have_changed(),
                });
            }
        }

        let cost = self.find_free_step(context)?;
        let plan = &self.current;

        // If that step breaks no constraint, it is the answer.
        let is_admissible = constraints.stage.is_empty()
            || self
                .subproblem
                .set_offsets(context, plan, &self.jacobians, &self.law);
        if is_admissible && self.riccati.is_some() {
            let binds_others = self.is_constrained();
            self.subproblem.program.solver.reset();

            // An earlier program may have softened or left out state constraints that it could not
            // meet. This step meets them all, so they count again.
            self.subproblem.program.withdraw_concessions(constraints);
            return Ok(Forecast {
                cost,
                is_infeasible: false,
                binds_others,
            });
        }

        self.solve_subproblem(context.problem, context.system.sizes(), cost)
    }

    /// Sets up and solves the quadratic program about the current plan, even if no constraint
    /// binds. Says whether it could.
    pub(super) fn solve_whole_program<S: Staged>(&mut self, context: &Context<'_, S>) -> bool {
        if self.linearize(context).is_err() {
            return false;
        }
        let Ok(cost) = self.find_free_step(context) else {
            return false;
        };
        (self.subproblem).set_offsets(context, &self.current, &self.jacobians, &self.law);
        (self.solve_subproblem(context.problem, context.system.sizes(), cost)).is_ok()
    }

    fn linearize<S: Staged>(&mut self, context: &Context<'_, S>) -> Result<(), Error> {
        self.weights.relax();
        if self.linearized == Some(Which::Current) {
            return Ok(());
        }
        (self.current).linearize(context, &mut self.jacobians, &mut self.scratch)
    }

    /// Writes the step without constraints into the law, and returns the cost after it.
    /// Without a recursion that step is left to the subproblem.
    fn find_free_step<S: Staged>(&mut self, context: &Context<'_, S>) -> Result<f64, NoStep> {
        let plan = &self.current;
        let Some(riccati) = &mut self.riccati else {
            self.law.clear_feedforward();
            return Ok(plan.cost);
        };
        match riccati.run(context.along(plan, &self.jacobians), None, &mut self.law) {
            Some(decrease) => Ok(plan.cost - decrease),
            None => {
                (context.problem.deadlines.search.check()).map_err(Error::from)?;
                Err(NoStep::Breakdown)
            }
        }
    }

    /// Corrects the law, which would lead to `cost`, by the quadratic program.
    fn solve_subproblem(
        &mut self,
        problem: &Problem<'_>,
        sizes: Sizes,
        cost: f64,
    ) -> Result<Forecast, NoStep> {
        let riccati = self.riccati.as_ref();
        let subproblem = &mut self.subproblem;
        let along = Along {
            problem,
            sizes,
            plan: &self.current,
            jacobians: &self.jacobians,
        };
        let may_keep = riccati.is_none() && !problem.constraints.has(Subject::State);
        let keeps_hessian = std::mem::take(&mut self.keeps_hessian) && may_keep;

        let decrease = vectorized(
            #[inline(always)]
            || {
                if keeps_hessian {
                    Ok(subproblem.renew_gradient(along))
                } else {
                    subproblem.set_up(along, riccati, &self.law)
                }
            },
        );
        let decrease = match decrease {
            Err(Error::OutOfTime) if riccati.is_some() => {
                return Err(NoStep::Late { has_step: true });
            }
            other => other?,
        };
        let free_cost = cost - decrease;
        let status = subproblem.program.solve(problem, |_| free_cost);
        let status = status.ok_or(NoStep::Breakdown)?;

        subproblem.correct(sizes, riccati, &mut self.law);
        if status == Status::IterationLimit {
            return Err(NoStep::Late { has_step: true });
        }
        let solver = &subproblem.program.solver;
        self.weights.exceed_multipliers(solver);

        // The constrained minimum: the free one, plus what the constraints and soft penalties add.
        Ok(Forecast {
            cost: free_cost + solver.price(),
            is_infeasible: status == Status::Infeasible,
            binds_others: solver.iterations() > 0,
        })
    }
}
