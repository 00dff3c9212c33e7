//! Writing the quadratic program: what is done once, and what at every step.

use faer::Mat;
use liftline_feedback::Subject;
use liftline_feedback::stages::stage;
use liftline_models::kernels::{add_product, add_scaled};

use super::law::Planner;
use crate::Error;
use crate::objective::Objective;
use crate::problem::Problem;

impl Planner {
    #[inline(always)]
    pub(super) fn factorize(&mut self, objective: &Objective) -> Result<(), Error> {
        let solver = &mut self.program.solver;
        if let Some(generator) = &mut self.generator {
            let columns = generator.of(&self.condensed, objective);
            return solver.factorize_generated(columns, objective.input_dim);
        }

        self.condensed.hessian_into(objective, solver.hessian_mut());
        self.ending.add_hessian(solver.hessian_mut());
        solver.factorize()
    }

    /// Column `j` of the gain is the free minimum for feature `j` alone, with zero references.
    pub(super) fn prepare_gain(&mut self, objective: &Objective) {
        let mut objective = objective.clone();
        objective.states.fill(0.0);
        objective.inputs.fill(0.0);

        let solver = &mut self.program.solver;
        self.gain = Mat::zeros(self.bias.len(), self.condensed.powers.ncols());
        for j in 0..self.gain.ncols() {
            let states = self.condensed.powers.col_as_slice(j);
            self.condensed
                .gradient_into(&objective, &[], states, &mut self.gradient);
            (self.ending).add_gradient(self.ending.powers.col_as_slice(j), &mut self.gradient);
            solver.set_gradient(&self.gradient);
            self.gain.col_as_slice_mut(j).copy_from_slice(&solver.free);
        }
    }

    /// Writes the normals of the constraints on the inputs, which never change.
    pub(super) fn set_input_normals(&mut self, problem: &Problem<'_>) {
        let limits = &problem.constraints.stage;
        let m = problem.objective.input_dim;

        for t in 0..problem.objective.horizon {
            for (k, limit) in limits.iter().enumerate() {
                if limit.subject == Subject::State {
                    continue;
                }
                self.program
                    .solver
                    .set_normal(t * limits.len() + k, |normal| {
                        add_scaled(&mut normal[t * m..], 1.0, &limit.normal);
                        if limit.subject == Subject::Change && t > 0 {
                            add_scaled(&mut normal[(t - 1) * m..], -1.0, &limit.normal);
                        }
                    });
            }
        }
    }

    /// Writes the normals of the constraints on the states, which are combinations of the rows of
    /// `S`.
    #[inline(always)]
    pub(super) fn set_state_normals(&mut self, problem: &Problem<'_>) {
        let constraints = problem.constraints;
        for (k, limit) in constraints.on_states() {
            for t in 0..problem.objective.horizon {
                let row = t * constraints.stage.len() + k;
                self.program.solver.set_normal(row, |normal| {
                    for (i, &a) in limit.normal.iter().enumerate() {
                        add_scaled(normal, a, self.condensed.response(t, i));
                    }
                });
            }
        }
    }

    /// Sets the free minimum of a linear model, and the drifts that are needed.
    #[inline(always)]
    pub(super) fn set_up_linear(&mut self, problem: &Problem<'_>) {
        let solver = &mut self.program.solver;

        // The bias is the free minimum for zero features. It moves with the references, and with
        // the last input if changes have a weight.
        let revision = Some(problem.references.revision);
        if self.bias_revision != revision || !problem.objective.change.is_empty() {
            self.bias_revision = revision;
            self.condensed.baseline_into(problem, &mut self.baseline);
            self.ending.set_baseline(problem);
            let previous = problem.previous;
            self.condensed.gradient_into(
                problem.objective,
                previous,
                &self.baseline,
                &mut self.gradient,
            );
            (self.ending).add_gradient(&self.ending.baseline, &mut self.gradient);
            solver.set_gradient(&self.gradient);
            self.bias.copy_from_slice(&solver.free);
        }

        let features = &problem.state[problem.objective.state_dim..];
        solver.free.copy_from_slice(&self.bias);
        add_product(&mut solver.free, &self.gain, features);

        self.ending.set_drift(features);
        if problem.constraints.has(Subject::State) {
            self.drift.copy_from_slice(&self.baseline);
            add_product(&mut self.drift, &self.condensed.powers, features);
        }
    }

    /// Freezes a bilinear model at the current features, and sets its drifts and its gradient.
    #[inline(always)]
    pub(super) fn freeze(&mut self, problem: &Problem<'_>) {
        let n = problem.objective.state_dim;
        self.condensed.freeze(&problem.state[n..]);
        self.ending.freeze(&problem.state[n..]);

        self.condensed.baseline_into(problem, &mut self.baseline);
        self.drift.copy_from_slice(&self.baseline);
        add_product(&mut self.drift, &self.condensed.powers, &problem.state[n..]);

        self.ending.set_baseline(problem);
        self.ending.set_drift(&problem.state[n..]);

        let previous = problem.previous;
        self.condensed
            .gradient_into(problem.objective, previous, &self.drift, &mut self.gradient);
        (self.ending).add_gradient(&self.ending.drift, &mut self.gradient);
    }

    /// Sets the rest of the program of a frozen model: its factor, its rows and its free minimum.
    #[inline(always)]
    pub(super) fn set_up_frozen(&mut self, problem: &Problem<'_>) -> Result<(), Error> {
        self.factorize(problem.objective)?;
        self.set_state_normals(problem);
        self.program.solver.set_gradient(&self.gradient);
        Ok(())
    }

    /// Sets the value of each row under zero inputs. Unless states are constrained, only the first
    /// stage has one, which comes from the last input.
    #[inline(always)]
    pub(super) fn set_offsets(&mut self, problem: &Problem<'_>, constrains_states: bool) {
        let objective = problem.objective;
        let limits = &problem.constraints.stage;
        let stages = if constrains_states {
            objective.horizon
        } else {
            1
        };

        for t in 0..stages {
            let previous = if t == 0 { problem.previous } else { &[] };
            let state = stage(&self.drift, t, objective.state_dim);
            let rows = &mut self.program.solver.rows[t * limits.len()..];
            for (row, limit) in rows.iter_mut().zip(limits) {
                row.offset = limit.value(previous, &[], state);
            }
        }
    }
}
