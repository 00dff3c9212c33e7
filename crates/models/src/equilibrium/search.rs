//! The nearest equilibrium of a model that is known only to the accuracy of its fit.
//!
//! A plant such as a unicycle rests anywhere. Its fitted model drifts a little everywhere, and
//! rests exactly only where its errors happen to cancel, which may be far from the target. So if
//! the exact equilibrium misses, the target itself counts as an equilibrium where its drift is
//! within the error of the fit, and either
//!
//! - that drift is slight, and the exact equilibrium is too far away to be its cause; or
//! - the input that holds the target holds the model nearly still all over the range of its data.

use faer::Mat;
use liftline_dynamics::{
    self as dynamics, DiscreteSystem, EquilibriumConditions, EquilibriumConstraint,
    EquilibriumProblem, EquilibriumSolver, InputLimits, InputRoles, QuadraticCost, Status, check,
};
use liftline_features::{Delays, Features};

use super::accuracy::Accuracy;
use super::{AtRest, Surroundings};
use crate::{Error, Model};

/// A slight drift, in typical steps.
const SLIGHT: f64 = 0.1;
/// A state that is pulled towards an equilibrium takes its typical step about a quarter of its
/// range away. An equilibrium that is this many ranges away for each typical step of drift is not
/// what pulls it.
const TOO_FAR_FOR_ITS_PULL: f64 = 2.0;
/// Shares of a state's range: within which it is at its target, and near it.
const ON_TARGET: f64 = 1e-6;
const NEAR_TARGET: f64 = 1e-2;
/// The range of a hidden state is about this many of its standard deviations wide.
const DEVIATIONS_PER_WIDTH: f64 = 4.0;

/// What is asked of an equilibrium, in terms of the measured states and the chosen inputs.
#[derive(Clone, Copy, Debug)]
pub struct EquilibriumTask<'a> {
    /// The weights, and the first targets.
    pub cost: &'a QuadraticCost,
    /// The first bounds of the inputs.
    pub limits: &'a InputLimits,
    /// Which inputs are chosen.
    pub roles: &'a InputRoles,
    /// Constraints, which count only once [`EquilibriumProblem::is_constrained`] is set.
    pub constraints: &'a [EquilibriumConstraint],
}

/// The search for an equilibrium, which can be repeated under other targets and disturbances
/// without allocating. Its state is the measured one, and then any hidden one.
#[derive(Clone, Debug)]
pub struct EquilibriumSearch {
    surroundings: Surroundings,
    finder: Finder,
}

#[derive(Clone, Debug)]
struct Finder {
    solver: EquilibriumSolver,
    /// The widths of the ranges of a point `[x; u]`; none if there is no data.
    widths: Vec<f64>,
    accuracy: Option<Accuracy>,
    /// The point that was last found.
    found: Vec<f64>,
}

impl EquilibriumSearch {
    /// The search for a system that is no model, and so has neither delays nor data.
    pub fn new(task: EquilibriumTask<'_>) -> Result<Self, Error> {
        let states = task.cost.target().len();
        Ok(Self {
            surroundings: Surroundings::new(states, Delays::default(), 0, task.roles.clone())?,
            finder: Finder::new(task, 0, Vec::new(), None)?,
        })
    }

    /// The search for `model`. If `is_lifted`, it has room for the model in its lifted space.
    pub fn of(model: &Model, is_lifted: bool, task: EquilibriumTask<'_>) -> Result<Self, Error> {
        let structure = model.structure();
        let weighted = (task.cost.q().nrows(), task.cost.r().nrows());
        let sizes = (structure.state_dim(), task.roles.chosen().len());
        check::shape("the system's states and inputs", weighted, sizes)?;

        let features = if is_lifted {
            structure.feature_dim()
        } else {
            0
        };
        let widths = widths(model, task.roles);
        Ok(Self {
            surroundings: Surroundings::of(model, features, task.roles.clone())?,
            finder: Finder::new(task, structure.hidden_dim(), widths, Accuracy::of(model))?,
        })
    }

    /// Whether `model` reproduces its data up to rounding, so that even its small effects are real.
    pub fn is_exact_fit(model: &Model) -> bool {
        Accuracy::of(model).is_some_and(|accuracy| accuracy.is_exact)
    }

    /// The targets, bounds and constraints of the next search.
    pub fn problem(&mut self) -> &mut EquilibriumProblem {
        &mut self.finder.solver.problem
    }

    /// Sets the `measured` inputs, and what is added to the state at every step. Of that
    /// `disturbance` only the leading entries count, and an empty one is zero.
    pub fn set_surroundings(&mut self, measured: &[f64], disturbance: &[f64]) {
        let surroundings = &mut self.surroundings;
        (surroundings.roles).join(&[], measured, &mut surroundings.inputs);
        for (i, value) in surroundings.disturbance.iter_mut().enumerate() {
            *value = disturbance.get(i).copied().unwrap_or(0.0);
        }
    }

    /// Searches on the model that this search was made for.
    pub fn nearest_of(&mut self, model: &Model) -> Result<Status, dynamics::Error> {
        self.finder
            .find(&mut AtRest::of(model, &mut self.surroundings))
    }

    /// Searches on `system`, whose state is the embedded one, or with an `encoder` the lifted one.
    pub fn nearest(
        &mut self,
        system: &dyn DiscreteSystem,
        encoder: Option<&Features>,
    ) -> Result<Status, dynamics::Error> {
        self.finder.find(&mut AtRest {
            system,
            encoder,
            surroundings: &mut self.surroundings,
        })
    }

    /// The state that was last found.
    pub fn state(&self) -> &[f64] {
        &self.finder.found[..self.surroundings.disturbance.len()]
    }

    /// The chosen inputs that hold it.
    pub fn input(&self) -> &[f64] {
        &self.finder.found[self.surroundings.disturbance.len()..]
    }

    /// Whether that equilibrium breaks one of the task's constraints.
    pub fn breaks_a_constraint(&self) -> bool {
        let constraints = self.finder.solver.problem.constraints();
        constraints.iter().any(|constraint| {
            let value = constraint.value(&self.finder.found);
            value < constraint.lower || value > constraint.upper
        })
    }
}

impl Finder {
    /// The `hidden` states follow the measured ones, with no weight and no constraint.
    fn new(
        task: EquilibriumTask<'_>,
        hidden: usize,
        widths: Vec<f64>,
        accuracy: Option<Accuracy>,
    ) -> Result<Self, Error> {
        let cost = task.cost;
        let outputs = cost.target().len();
        let zeros = vec![0.0; hidden];

        let mut weight = Mat::zeros(outputs + hidden, outputs + hidden);
        weight.get_mut(..outputs, ..outputs).copy_from(cost.q());
        let cost = QuadraticCost::new(weight.as_ref(), cost.r())?
            .with_target(&[cost.target(), &zeros].concat())?
            .with_input_target(cost.input_target())?;

        let mut constraints = task.constraints.to_vec();
        for constraint in &mut constraints {
            let (on_outputs, on_inputs) = constraint.normal.split_at(outputs);
            constraint.normal = [on_outputs, &zeros, on_inputs].concat();
        }

        let drift = accuracy.as_ref().map(Accuracy::allowed_drift);
        let conditions = EquilibriumConditions {
            widths: (!widths.is_empty()).then_some(&widths),
            drift: drift.as_deref(),
            constraints: &constraints,
        };
        let problem = EquilibriumProblem::new(&cost, task.limits, conditions)?;
        Ok(Self {
            found: problem.wanted.clone(),
            solver: EquilibriumSolver::new(problem),
            widths,
            accuracy,
        })
    }

    fn find(&mut self, system: &mut AtRest<'_>) -> Result<Status, dynamics::Error> {
        self.solver.problem.allows_drift = false;
        let exact = self.solver.solve(system);
        self.found.copy_from_slice(self.solver.point());
        let Some(accuracy) = &self.accuracy else {
            return exact;
        };

        let exact_miss = match exact {
            Ok(Status::Converged) => miss(&self.solver, &self.widths),
            _ => f64::INFINITY,
        };
        if exact_miss <= ON_TARGET {
            return exact;
        }

        // Try again, with the drift that the error of the fit allows.
        self.solver.problem.allows_drift = true;
        let has_converged = matches!(self.solver.solve(system), Ok(Status::Converged));
        if !has_converged || miss(&self.solver, &self.widths) > ON_TARGET {
            return exact;
        }

        let input = self.solver.input();
        let drift = accuracy.drift(system, self.solver.state(), input);
        let is_beyond_its_pull = drift <= SLIGHT && exact_miss > TOO_FAR_FOR_ITS_PULL * drift;
        let mut rests_anywhere =
            || exact_miss > NEAR_TARGET && accuracy.is_nearly_still(system, input);
        if is_beyond_its_pull || rests_anywhere() {
            self.found.copy_from_slice(self.solver.point());
            return Ok(Status::Converged);
        }
        exact
    }
}

/// How far the last equilibrium is from the target: the most of any weighted state, as a share of
/// its range.
fn miss(solver: &EquilibriumSolver, widths: &[f64]) -> f64 {
    let state = solver.state();
    let weighted = (0..state.len()).filter(|&i| solver.problem.root_weight(i) > 0.0);
    let shares = weighted.map(|i| (state[i] - solver.problem.wanted[i]).abs() / widths[i]);
    shares.fold(0.0, f64::max)
}

/// The widths of the ranges of the states, the hidden states and the chosen inputs.
fn widths(model: &Model, roles: &InputRoles) -> Vec<f64> {
    let metadata = model.metadata();
    let (Some(states), Some(inputs)) = (&metadata.state_range, &metadata.input_range) else {
        return Vec::new();
    };

    let width = |(low, high): (f64, f64)| high - low;
    let mut widths: Vec<f64> = states.ranges().map(width).collect();
    if let Some(system) = model.state_space() {
        let deviations = &system.spread().deviations()[states.dim()..];
        widths.extend(deviations.iter().map(|d| DEVIATIONS_PER_WIDTH * d));
    }
    widths.extend(roles.chosen_of(&inputs.ranges().map(width).collect::<Vec<_>>()));
    widths
}
