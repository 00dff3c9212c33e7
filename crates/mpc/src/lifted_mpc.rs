use faer::Mat;
use liftline_dynamics::{self as dynamics, Controller, Series, Status};
use liftline_models::Model;
use liftline_models::kernels::{add_scaled, dot, vectorized};

use crate::condensed::{Condensed, add_product};
use crate::constraints::Subject;
use crate::feedback::{Feedback, Sensing};
use crate::{Error, Lifted, MpcSettings, Plan, QpSolver};

/// The paper's MPC (38) on a linear Koopman model, or on a bilinear one with its products frozen at
/// the current features `z₀`. Either is one quadratic program per step, and a step allocates nothing.
/// Only searching for a steady input at every step does: with offset-free control, or with
/// `with_steady_input` and a reference of states alone.
///
/// A model with scaled inputs is frozen about the centre of that scaling.
#[derive(Debug)]
pub struct LiftedMpc {
    system: Lifted,
    feedback: Feedback,
    condensed: Condensed,
    solver: QpSolver,
    /// For a linear model the free minimum is `bias + gain · z₀`.
    gain: Mat<f64>,
    bias: Vec<f64>,
    /// The predicted states under zero inputs: for zero features, and for `z₀`.
    baseline: Vec<f64>,
    drift: Vec<f64>,
    gradient: Vec<f64>,
    /// The lower and upper bound of every variable, if there is no other constraint.
    boxes: Option<(Vec<f64>, Vec<f64>)>,
    has_plan: bool,
}

impl LiftedMpc {
    /// A controller for a linear or bilinear `model`.
    pub fn new(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        let (system, structure) = (Lifted::new(model)?, model.structure());
        let (n, m, horizon) = (
            structure.state_dim(),
            structure.input_dim(),
            settings.horizon,
        );
        let feedback = Feedback::new(&system, Sensing::of(model, true), settings)?;
        let constraints = &feedback.constraints;
        let only_boxes = !constraints.has(Subject::State)
            && !constraints.has(Subject::Change)
            && !constraints.has_polytope();
        let mut controller = Self {
            boxes: only_boxes.then(|| {
                (0..horizon * m)
                    .map(|j| constraints.limits.range(j % m))
                    .map(|(low, high)| (low.max(f64::MIN), high.min(f64::MAX)))
                    .unzip()
            }),
            solver: feedback.constraints.program(horizon, m)?.with_hessian(),
            condensed: Condensed::new(&system, horizon)?,
            system,
            feedback,
            gain: Mat::new(),
            bias: vec![0.0; horizon * m],
            baseline: vec![0.0; horizon * n],
            drift: vec![0.0; horizon * n],
            gradient: vec![0.0; horizon * m],
            has_plan: false,
        };
        controller.set_normals(true);
        controller.factorize()?;
        if !controller.condensed.is_frozen() {
            controller.prepare_gain();
        }
        Ok(controller)
    }

    /// Follows a reference that varies in time. Row 0 is for the next call, and the last row holds.
    ///
    /// Without `inputs` the input target stays that of the settings.
    pub fn set_reference(&mut self, states: &Series, inputs: Option<&Series>) -> Result<(), Error> {
        self.feedback.follow(states, inputs)
    }

    /// The plan of the last step, if it had one.
    pub fn plan(&self) -> Option<Plan> {
        let (n, inputs) = (
            self.feedback.objective.dims.0,
            self.has_plan.then(|| self.solver.solution())?,
        );
        let mut states = self.baseline.clone();
        add_product(
            &mut states,
            &self.condensed.powers,
            &self.feedback.state[n..],
        );
        states
            .iter_mut()
            .enumerate()
            .for_each(|(k, x)| *x += dot(self.condensed.response(k / n, k % n), inputs));
        self.feedback
            .plan(inputs, states.chunks_exact(n), self.solver.iterations())
    }

    #[inline(always)]
    fn factorize(&mut self) -> Result<(), Error> {
        self.condensed
            .hessian_into(&self.feedback.objective, self.solver.hessian_mut());
        self.solver.factorize()
    }

    fn prepare_gain(&mut self) {
        let mut origin = self.feedback.objective.clone();
        origin.states.fill(0.0);
        origin.inputs.fill(0.0);
        self.gain = Mat::zeros(self.bias.len(), self.condensed.powers.ncols());
        for j in 0..self.gain.ncols() {
            self.condensed.gradient_into(
                &origin,
                self.condensed.powers.col_as_slice(j),
                &mut self.gradient,
            );
            self.solver.set_gradient(&self.gradient);
            self.gain
                .col_as_slice_mut(j)
                .copy_from_slice(&self.solver.free);
        }
    }

    /// Writes the normals of the state constraints, and if `all`, of those on inputs, which never change.
    #[inline(always)]
    fn set_normals(&mut self, all: bool) {
        let (stage, m) = (
            &self.feedback.constraints.stage,
            self.feedback.objective.dims.1,
        );
        for t in 0..self.feedback.objective.horizon {
            for (k, limit) in stage
                .iter()
                .enumerate()
                .filter(|(_, limit)| all || limit.subject == Subject::State)
            {
                self.solver.set_normal(t * stage.len() + k, |normal| {
                    if limit.subject == Subject::State {
                        return limit.normal.iter().enumerate().for_each(|(i, &a)| {
                            add_scaled(normal, a, self.condensed.response(t, i))
                        });
                    }
                    add_scaled(&mut normal[t * m..], 1.0, &limit.normal);
                    if limit.subject == Subject::Change && t > 0 {
                        add_scaled(&mut normal[(t - 1) * m..], -1.0, &limit.normal);
                    }
                });
            }
        }
    }

    /// Sets up and solves the program of this step. `None` if there is no plan.
    #[inline(always)]
    fn solve(&mut self) -> Option<Status> {
        let (n, frozen) = (self.feedback.objective.dims.0, self.condensed.is_frozen());
        let constrains_states = self.feedback.constraints.has(Subject::State);
        if frozen {
            self.condensed.freeze(&self.feedback.state[n..]);
            self.factorize().ok()?;
            if constrains_states {
                self.set_normals(false);
            }
        }
        let changed = std::mem::take(&mut self.feedback.changed);
        let Self {
            feedback,
            condensed,
            solver,
            ..
        } = self;
        if changed || frozen {
            condensed.baseline_into(
                feedback.is_estimating().then_some(&feedback.disturbance),
                &mut self.baseline,
            );
        }
        if frozen || constrains_states {
            self.drift.copy_from_slice(&self.baseline);
            add_product(&mut self.drift, &condensed.powers, &feedback.state[n..]);
        }
        if changed || frozen {
            condensed.gradient_into(
                &feedback.objective,
                if frozen { &self.drift } else { &self.baseline },
                &mut self.gradient,
            );
            solver.set_gradient(&self.gradient);
            self.bias.copy_from_slice(&solver.free);
        }
        if !frozen {
            solver.free.copy_from_slice(&self.bias);
            add_product(&mut solver.free, &self.gain, &feedback.state[n..]);
        }
        // Most steps break no bound, which one vectorised pass can tell.
        if let Some((lower, upper)) = &self.boxes
            && solver
                .free
                .iter()
                .zip(lower)
                .zip(upper)
                .fold(true, |inside, ((u, low), high)| {
                    inside & (low <= u) & (u <= high)
                })
        {
            solver.accept_free();
            return Some(Status::Converged);
        }
        // Only the first stage has an offset, from the last input, unless states are constrained.
        let stage = &feedback.constraints.stage;
        for (t, state) in self
            .drift
            .chunks_exact(n)
            .enumerate()
            .take(if constrains_states { usize::MAX } else { 1 })
        {
            for (row, limit) in solver.rows[t * stage.len()..].iter_mut().zip(stage) {
                row.offset =
                    limit.value(if t == 0 { feedback.previous() } else { &[] }, &[], state);
            }
        }
        solver.shift(stage.len());
        Some(if feedback.constraints.solve(solver)?.infeasible {
            Status::Infeasible
        } else {
            Status::Converged
        })
    }
}

impl Controller for LiftedMpc {
    fn state_dim(&self) -> usize {
        self.feedback.objective.dims.0
    }

    fn input_dim(&self) -> usize {
        self.feedback.objective.dims.1
    }

    fn control_into(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        let usable = self.feedback.observe(&self.system, state, input)?;
        let status = vectorized(
            #[inline(always)]
            || if usable { self.solve() } else { None },
        );
        self.has_plan = status.is_some();
        self.feedback
            .act(&self.system, status.map(|_| self.solver.solution()), input)?;
        Ok(status.unwrap_or(Status::Stalled))
    }

    fn fallback_into(&mut self, input: &mut [f64]) -> Result<(), dynamics::Error> {
        self.has_plan = false;
        self.feedback.hold(input)
    }

    fn reset(&mut self) {
        self.feedback.reset();
        self.solver.reset();
        self.has_plan = false;
    }
}
