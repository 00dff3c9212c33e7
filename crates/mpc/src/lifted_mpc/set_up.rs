//! Writing the quadratic program: what is done once, and what at every step.

use faer::Mat;
use liftline_models::kernels::add_scaled;

use super::LiftedMpc;
use crate::Error;
use crate::condensed::add_product;
use crate::constraints::Subject;
use crate::stages::stage;

impl LiftedMpc {
    #[inline(always)]
    pub(super) fn factorize(&mut self) -> Result<(), Error> {
        let solver = &mut self.program.solver;
        if let Some(generator) = &mut self.generator {
            let objective = &self.feedback.objective;
            let columns = generator.of(&self.condensed, objective);
            return solver.factorize_generated(columns, objective.input_dim);
        }

        self.condensed
            .hessian_into(&self.feedback.objective, solver.hessian_mut());
        self.ending.add_hessian(solver.hessian_mut());
        solver.factorize()
    }

    /// Column `j` of the gain is the free minimum for feature `j` alone, with zero references.
    pub(super) fn prepare_gain(&mut self) {
        let mut objective = self.feedback.objective.clone();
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
    pub(super) fn set_input_normals(&mut self) {
        let limits = &self.feedback.constraints.stage;
        let m = self.feedback.objective.input_dim;

        for t in 0..self.feedback.objective.horizon {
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
    pub(super) fn set_state_normals(&mut self) {
        let constraints = &self.feedback.constraints;
        for (k, limit) in constraints.on_states() {
            for t in 0..self.feedback.objective.horizon {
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
    pub(super) fn set_up_linear(&mut self) {
        let feedback = &mut self.feedback;
        let solver = &mut self.program.solver;

        // The bias is the free minimum for zero features.
        if std::mem::take(&mut feedback.has_changed) {
            self.condensed.baseline_into(feedback, &mut self.baseline);
            self.ending.set_baseline(feedback);
            let previous = feedback.previous_input();
            self.condensed.gradient_into(
                &feedback.objective,
                previous,
                &self.baseline,
                &mut self.gradient,
            );
            (self.ending).add_gradient(&self.ending.baseline, &mut self.gradient);
            solver.set_gradient(&self.gradient);
            self.bias.copy_from_slice(&solver.free);
        }

        let features = &feedback.state[feedback.objective.state_dim..];
        solver.free.copy_from_slice(&self.bias);
        add_product(&mut solver.free, &self.gain, features);

        self.ending.set_drift(features);
        if feedback.constraints.has(Subject::State) {
            self.drift.copy_from_slice(&self.baseline);
            add_product(&mut self.drift, &self.condensed.powers, features);
        }
    }

    /// Freezes a bilinear model at the current features, and sets its drifts and its gradient.
    #[inline(always)]
    pub(super) fn freeze(&mut self) {
        let n = self.feedback.objective.state_dim;
        self.condensed.freeze(&self.feedback.state[n..]);
        self.ending.freeze(&self.feedback.state[n..]);

        let feedback = &self.feedback;
        self.condensed.baseline_into(feedback, &mut self.baseline);
        self.drift.copy_from_slice(&self.baseline);
        add_product(
            &mut self.drift,
            &self.condensed.powers,
            &feedback.state[n..],
        );

        self.ending.set_baseline(feedback);
        self.ending.set_drift(&feedback.state[n..]);

        let previous = feedback.previous_input();
        self.condensed.gradient_into(
            &feedback.objective,
            previous,
            &self.drift,
            &mut self.gradient,
        );
        (self.ending).add_gradient(&self.ending.drift, &mut self.gradient);
    }

    /// Sets the rest of the program of a frozen model: its factor, its rows and its free minimum.
    #[inline(always)]
    pub(super) fn set_up_frozen(&mut self) -> Result<(), Error> {
        self.factorize()?;
        self.set_state_normals();
        self.program.solver.set_gradient(&self.gradient);
        Ok(())
    }

    /// Sets the value of each row under zero inputs. Unless states are constrained, only the first
    /// stage has one, which comes from the last input.
    #[inline(always)]
    pub(super) fn set_offsets(&mut self, constrains_states: bool) {
        let objective = &self.feedback.objective;
        let limits = &self.feedback.constraints.stage;
        let stages = if constrains_states {
            objective.horizon
        } else {
            1
        };

        for t in 0..stages {
            let previous = if t == 0 {
                self.feedback.previous_input()
            } else {
                &[]
            };
            let state = stage(&self.drift, t, objective.state_dim);
            let rows = &mut self.program.solver.rows[t * limits.len()..];
            for (row, limit) in rows.iter_mut().zip(limits) {
                row.offset = limit.value(previous, &[], state);
            }
        }
    }
}
