//! Lowering the multi-step error by Levenberg–Marquardt, as an argmin solver.

pub(crate) mod simulation;

use argmin::core::{Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use faer::linalg::solvers::Solve;
use faer::{Col, Side};
use liftline_dynamics::{Episode, Status, check};
use liftline_models::{self as models, Model};

use crate::design::survey::Survey;
use crate::refinement::simulation::Simulation;
use crate::settings::nonlinear_regressors;
use crate::solvers::least_squares::independent_regressors;
use crate::{Cancellation, Error, validation};

/// The most weights that refinement adjusts: states × regressors.
const MAX_UNKNOWNS: usize = 2048;

/// The settings of [`refine`].
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | segment | 200 steps | 1 or more |
/// | ridge, and nonlinear ridge | 0 | 0 or more |
/// | tolerance | 1e-3 | above 0 |
/// | iterations | 20 per segment length | 1 or more |
#[derive(Clone, Debug, PartialEq)]
pub struct RefineSettings {
    segment: usize,
    ridge: f64,
    nonlinear_ridge: f64,
    tolerance: f64,
    max_iterations: usize,
    cancellation: Option<Cancellation>,
}

impl Default for RefineSettings {
    fn default() -> Self {
        Self {
            segment: 200,
            ridge: 0.0,
            nonlinear_ridge: 0.0,
            tolerance: 1e-3,
            max_iterations: 20,
            cancellation: None,
        }
    }
}

impl RefineSettings {
    /// Simulates, and validates, this many steps at a time from measured starts.
    #[must_use]
    pub fn with_segment(self, steps: usize) -> Self {
        Self {
            segment: steps,
            ..self
        }
    }

    /// Holds the weights near their start, as firmly as the same ridge holds a one-step fit.
    #[must_use]
    pub fn with_ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// Likewise pulls the weights of nonlinear regressors towards zero.
    #[must_use]
    pub fn with_nonlinear_ridge(self, ridge: f64) -> Self {
        Self {
            nonlinear_ridge: ridge,
            ..self
        }
    }

    /// Stops once an iteration gains less than this fraction of the cost.
    #[must_use]
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Stops after this many iterations at each segment length.
    #[must_use]
    pub fn with_max_iterations(self, iterations: usize) -> Self {
        Self {
            max_iterations: iterations,
            ..self
        }
    }

    /// Ends the refinement with [`Error::Cancelled`] once `cancellation` is set.
    #[must_use]
    pub fn with_cancellation(self, cancellation: Cancellation) -> Self {
        Self {
            cancellation: Some(cancellation),
            ..self
        }
    }
}

/// A refined model. Its errors are RMSEs in units of the states' standard deviations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refinement {
    /// The iterate that validates best, which may be the start.
    pub model: Model,
    /// The validation error of the start; infinite if it diverges.
    pub error_before: f64,
    /// The validation error of [`Refinement::model`], never above that of the start.
    pub error_after: f64,
    /// How the solver ended on the longest segments.
    pub status: Status,
    /// The iterations at all segment lengths together.
    pub iterations: usize,
}

/// Adjusts a Koopman model so that its re-lifted simulation of `training` errs least.
///
/// Noise on the measurements biases a one-step fit, because it enters the regressors; a simulation
/// does not see it. Segments grow in up to three stages, since short ones cannot diverge and long
/// ones have local minima. At most 2,048 weights (states × regressors).
pub fn refine(
    model: &Model,
    training: &[Episode],
    validation: &[Episode],
    settings: &RefineSettings,
) -> Result<Refinement, Error> {
    check::at_least_one("the length of a segment", settings.segment)?;
    check::at_least_one("the iteration limit", settings.max_iterations)?;
    check::non_negative("the ridge", settings.ridge)?;
    check::non_negative("the nonlinear ridge", settings.nonlinear_ridge)?;
    check::positive("the tolerance", settings.tolerance)?;
    let (structure, survey) = (model.structure(), Survey::new(training)?);
    Error::first_conflict([(model.kind().is_markov(), "refinement", "a Markov model")])?;
    check::shape(
        "the columns of the training data",
        (structure.state_dim(), structure.input_dim()),
        survey.dims(),
    )?;
    check::within(
        "the weights to refine",
        &[structure.state_dim(), structure.regressor_dim()],
        MAX_UNKNOWNS,
    )?;
    let scale = survey.state_spread.scale();
    let judge = |model: &Model| match validation::score_runs(
        model,
        validation,
        structure.delays().rows(),
        Some(settings.segment),
    ) {
        Err(Error::Models(models::Error::Diverged { .. })) => Ok(f64::INFINITY),
        score => Ok(validation::relative_error(&score?, scale)),
    };
    let cancellation = settings.cancellation.clone().unwrap_or_default();
    cancellation.check()?;
    let error = judge(model)?;
    let mut best = Refinement {
        model: model.clone(),
        error_before: error,
        error_after: error,
        status: Status::Stalled,
        iterations: 0,
    };
    let mut simulation = Simulation::new(model, training, scale)?;
    let (start, mut change) = (
        model.clone().with_relift(true),
        vec![0.0; simulation.unknowns()],
    );
    let prior = Prior::new(&start, scale, settings);
    // The early stages only have to bring the next one within reach.
    let early = [settings.segment / 25, settings.segment / 5]
        .into_iter()
        .filter(|&length| length >= 4);
    for (length, tolerance) in early
        .map(|length| (length, 30.0 * settings.tolerance))
        .chain([(settings.segment, settings.tolerance)])
    {
        simulation.cut(length);
        let solver = LevenbergMarquardt {
            start: &start,
            judge: &judge,
            best: &mut best,
            prior: &prior,
            cancellation: &cancellation,
            gain: None,
            tolerance,
            damping: 1e-6,
        };
        let limit = settings.max_iterations as u64;
        let run = Executor::new(&simulation, solver)
            .configure(|state| state.param(change).max_iters(limit))
            .ctrlc(false)
            .run();
        let mut state = run
            .map_err(|error| {
                error.downcast().unwrap_or(Error::Breakdown {
                    what: "the refinement",
                })
            })?
            .state;
        best.iterations += state.get_iter() as usize;
        best.status = match state.get_termination_reason() {
            Some(TerminationReason::SolverConverged) => Status::Converged,
            Some(TerminationReason::MaxItersReached) => Status::IterationLimit,
            _ => Status::Stalled,
        };
        change = state.take_param().ok_or(Error::Breakdown {
            what: "the refinement",
        })?;
    }
    Ok(best)
}

/// The ridges, as one quadratic in each unknown: its weight, and the change that it prefers.
struct Prior(Vec<(f64, f64)>);

impl Prior {
    fn new(start: &Model, scale: &[f64], settings: &RefineSettings) -> Self {
        let (structure, readout) = (start.structure(), start.relifted().readout());
        let row = |i: usize| {
            nonlinear_regressors(structure)
                .take(independent_regressors(structure))
                .enumerate()
                .map(move |(j, nonlinear)| {
                    let pull = f64::from(nonlinear) * settings.nonlinear_ridge;
                    let weight = settings.ridge + pull;
                    (
                        weight,
                        if pull > 0.0 {
                            -pull / weight * readout[(i, j)] / scale[i]
                        } else {
                            0.0
                        },
                    )
                })
        };
        Self((0..scale.len()).flat_map(row).collect())
    }

    fn cost(&self, change: &[f64]) -> f64 {
        self.0
            .iter()
            .zip(change)
            .map(|((weight, preferred), change)| weight * (change - preferred).powi(2))
            .sum()
    }
}

struct LevenbergMarquardt<'a> {
    start: &'a Model,
    judge: &'a dyn Fn(&Model) -> Result<f64, Error>,
    best: &'a mut Refinement,
    prior: &'a Prior,
    cancellation: &'a Cancellation,
    /// How much more sensitive the simulation is than one step, which the ridges are scaled by.
    gain: Option<f64>,
    tolerance: f64,
    damping: f64,
}

/// The parameter is the change of the readout since the start.
type Iterate = IterState<Vec<f64>, (), (), (), (), f64>;

impl Solver<&Simulation<'_>, Iterate> for LevenbergMarquardt<'_> {
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&Simulation<'_>>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), argmin::core::Error> {
        let stalled = |state: Iterate| {
            Ok((
                state.terminate_with(TerminationReason::SolverExit("no descent".to_owned())),
                None,
            ))
        };
        let (Some(simulation), Some(change)) = (problem.problem, state.get_param()) else {
            return stalled(state);
        };
        let Some(mut normal) = simulation.normal(&simulation.shifted(self.start, change)?) else {
            return stalled(state);
        };
        let diagonal: Vec<f64> = (0..change.len())
            .map(|j| normal.curvature[(j, j)])
            .collect();
        let trace: f64 = diagonal.iter().sum();
        let gain = *self
            .gain
            .get_or_insert(trace / normal.one_step_trace.max(f64::MIN_POSITIVE));
        let (cost, pulls) = (normal.cost + gain * self.prior.cost(change), &self.prior.0);
        let descent = Col::from_fn(change.len(), |j| {
            gain * pulls[j].0 * (pulls[j].1 - change[j]) - normal.gradient[j]
        });
        while self.damping < 1e6 {
            self.cancellation.check()?;
            for (j, own) in diagonal.iter().enumerate() {
                normal.curvature[(j, j)] = own
                    + gain * pulls[j].0
                    + self.damping * (own + 1e-9 * trace / diagonal.len() as f64);
            }
            if let Ok(factor) = normal.curvature.llt(Side::Lower) {
                let step = factor.solve(&descent);
                let promised = step.transpose() * &descent;
                let trial: Vec<f64> = change
                    .iter()
                    .zip(step.iter())
                    .map(|(value, step)| value + step)
                    .collect();
                let model = simulation.shifted(self.start, &trial).ok();
                let reached = model
                    .as_ref()
                    .map_or(f64::INFINITY, |model| simulation.cost(model))
                    + gain * self.prior.cost(&trial);
                if let Some(model) = model.filter(|_| reached < cost) {
                    let error = (self.judge)(&model)?;
                    if error < self.best.error_after {
                        (self.best.model, self.best.error_after) = (model, error);
                    }
                    self.damping = (self.damping
                        * if cost - reached > 0.5 * promised {
                            0.1
                        } else {
                            1.0
                        })
                    .max(1e-14);
                    let state = state.param(trial).cost(reached);
                    // A heavily damped step gains little wherever it is taken.
                    let settled = cost - reached <= self.tolerance * cost;
                    if settled && self.damping > 1e3 {
                        return stalled(state);
                    }
                    return Ok((
                        if settled {
                            state.terminate_with(TerminationReason::SolverConverged)
                        } else {
                            state
                        },
                        None,
                    ));
                }
                if promised <= 1e-12 * cost + 1e-28 {
                    return Ok((
                        state.terminate_with(TerminationReason::SolverConverged),
                        None,
                    ));
                }
            }
            self.damping *= 8.0;
        }
        stalled(state)
    }
}
