//! A noisy closed loop with changing targets, recorded once and then replayed against the clock.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use faer::Mat;
use liftline_dynamics::{Bounds, Controller, DiscreteSystem, InputLimits, QuadraticCost, Series};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc, Plan};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::job::Job;
use crate::python::Exchange;

const STEPS: usize = 200;
/// A step's time is its least over at least this many replays and seconds, here and in the peers.
/// A shorter time would often fall wholly into a moment in which the machine is busy.
const REPLAYS: usize = 5;
const REPLAY_SECONDS: f64 = 2.0;
/// A planned value this near a bound is held by it.
const AT_BOUND: f64 = 1e-6;
const LEAST_BINDING_SHARE: f64 = 0.5;

/// A controller that follows targets and shows its plan.
pub(super) trait Tracker: Controller {
    fn aim(&mut self, target: &Series) -> Result<()>;
    fn planned(&self) -> Option<Plan>;
}

impl Tracker for LiftedMpc {
    fn aim(&mut self, target: &Series) -> Result<()> {
        Ok(self.set_reference(target, None)?)
    }

    fn planned(&self) -> Option<Plan> {
        self.plan()
    }
}

impl<S: DiscreteSystem> Tracker for NonlinearMpc<S> {
    fn aim(&mut self, target: &Series) -> Result<()> {
        Ok(self.set_reference(target, None)?)
    }

    fn planned(&self) -> Option<Plan> {
        self.plan()
    }
}

impl Tracker for liftline_workflow::Controller {
    fn aim(&mut self, target: &Series) -> Result<()> {
        Ok(self.set_reference(target, None)?)
    }

    fn planned(&self) -> Option<Plan> {
        self.plan()
    }
}

/// What is asked of a controller.
pub(super) struct Workload {
    pub(super) horizon: usize,
    pub(super) state_weights: Vec<f64>,
    pub(super) input_weights: Vec<f64>,
    /// `|xᵢ|` stays below these, which may be infinite.
    pub(super) state_limits: Vec<f64>,
    pub(super) input_range: (f64, f64),
    pub(super) start: Vec<f64>,
    /// Taken in turn, each for `hold` steps.
    pub(super) targets: Vec<Vec<f64>>,
    pub(super) hold: usize,
    /// The half-width of the uniform noise that joins each state at every step.
    pub(super) noise: f64,
}

/// One problem of a recorded loop, and liftline's solution.
struct Step {
    state: Vec<f64>,
    target: Series,
    plan: Plan,
}

impl Workload {
    pub(super) fn settings(&self) -> Result<MpcSettings> {
        let cost = QuadraticCost::diagonal(&self.state_weights, &self.input_weights)?;
        let inputs = Bounds::new(&vec![self.input_range; self.input_weights.len()])?;
        let mut settings = MpcSettings::new(cost, self.horizon)
            .with_limits(InputLimits::default().with_bounds(inputs));
        if self.state_limits.iter().any(|limit| limit.is_finite()) {
            settings = settings.with_state_bounds(Bounds::symmetric(&self.state_limits)?);
        }
        Ok(settings)
    }

    /// Closes the loop around `plant`, which takes a state and an input to the next state. Then
    /// times the same steps, and leaves them for the peers.
    pub(super) fn run(
        &self,
        name: &'static str,
        controller: &mut dyn Tracker,
        plant: impl FnMut(&[f64], &[f64]) -> Result<Vec<f64>>,
        exchange: &Exchange,
    ) -> Result<Job> {
        let steps = self.record(name, controller, plant)?;
        let binding = steps.iter().filter(|step| self.binds(&step.plan)).count();
        let share = binding as f64 / steps.len() as f64;
        ensure!(
            share >= LEAST_BINDING_SHARE,
            "constraints bind on only {binding} of the {STEPS} steps of {name}"
        );
        self.export(name, &steps, exchange)?;

        let times = self.replay(controller, &steps)?;
        let mut job = Job::new(name, times.iter().sum::<f64>() / times.len() as f64);
        job.worst_seconds = times.into_iter().reduce(f64::max);
        job.binding_share = Some(share);
        Ok(job)
    }

    fn record(
        &self,
        name: &str,
        controller: &mut dyn Tracker,
        mut plant: impl FnMut(&[f64], &[f64]) -> Result<Vec<f64>>,
    ) -> Result<Vec<Step>> {
        let mut random = ChaCha8Rng::seed_from_u64(crate::DEFAULT_SEED);
        let mut state = self.start.clone();
        let mut steps = Vec::new();
        let mut unconverged = 0;
        for k in 0..STEPS {
            let target = &self.targets[k / self.hold % self.targets.len()];
            let target = Series::from_flat(target.len(), target.clone())?;
            if k.is_multiple_of(self.hold) {
                controller.aim(&target)?;
            }

            let (input, status) = controller.control(&state)?;
            unconverged += usize::from(!status.is_converged());
            let plan = controller.planned();
            let plan = plan.with_context(|| format!("{name} has no plan at step {k}"))?;

            let mut next = plant(&state, &input)?;
            for value in &mut next {
                *value += random.random_range(-self.noise..=self.noise);
            }
            steps.push(Step {
                state,
                target,
                plan,
            });
            state = next;
        }
        if unconverged > 0 {
            eprintln!("warning: {unconverged} of the {STEPS} steps of {name} did not converge");
        }
        Ok(steps)
    }

    /// Whether any input or state of the plan is at a bound.
    fn binds(&self, plan: &Plan) -> bool {
        let (lower, upper) = self.input_range;
        let saturated = |input: &f64| (input - lower).min(upper - input) < AT_BOUND;
        let confined = |state: &[f64]| {
            let mut pairs = state.iter().zip(&self.state_limits);
            pairs.any(|(value, limit)| limit - value.abs() < AT_BOUND)
        };
        plan.inputs.as_flat().iter().any(saturated) || plan.states.iter().any(confined)
    }

    /// The time of each step, which includes taking a new target.
    fn replay(&self, controller: &mut dyn Tracker, steps: &[Step]) -> Result<Vec<f64>> {
        let mut input = vec![0.0; controller.input_dim()];
        let mut times = vec![f64::INFINITY; steps.len()];
        let began = Instant::now();
        let mut replays = 0;
        while replays < REPLAYS || began.elapsed().as_secs_f64() < REPLAY_SECONDS {
            replays += 1;
            controller.reset();
            for (k, step) in steps.iter().enumerate() {
                let start = Instant::now();
                if k.is_multiple_of(self.hold) {
                    controller.aim(&step.target)?;
                }
                controller.control_into(black_box(&step.state), &mut input)?;
                times[k] = times[k].min(start.elapsed().as_secs_f64());
            }
        }
        Ok(times)
    }

    /// Writes the weight and bounds of each entry of `(u, x)`, and for each step the row
    /// `target, x₀, u₀, x₁, … x_T`.
    fn export(&self, name: &str, steps: &[Step], exchange: &Exchange) -> Result<()> {
        let mut entries = Series::new(3);
        for &weight in &self.input_weights {
            entries.push(&[weight, self.input_range.0, self.input_range.1])?;
        }
        for (&weight, &limit) in self.state_weights.iter().zip(&self.state_limits) {
            // A series holds finite numbers only.
            let limit = limit.min(f64::MAX);
            entries.push(&[weight, -limit, limit])?;
        }
        exchange.put(&format!("{name}-entries"), entries.as_mat())?;

        let mut rows = Vec::new();
        for step in steps {
            let mut row = [step.target.as_flat(), &step.state].concat();
            for (input, state) in step.plan.inputs.iter().zip(step.plan.states.iter()) {
                row.extend(input);
                row.extend(state);
            }
            rows.push(row);
        }
        let rows = Mat::from_fn(rows.len(), rows[0].len(), |k, j| rows[k][j]);
        exchange.put(&format!("{name}-steps"), rows.as_ref())
    }
}
