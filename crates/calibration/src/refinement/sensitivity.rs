//! The exact derivatives of the simulation error, as the normal equations of Gauss–Newton.
//!
//! The sensitivity `sᵢ(t) = ∂rᵢ(t)/∂θ` of each residual runs forward beside the state. With `F`
//! the Jacobian of one step, `φ` the regressors and `eᵢ` the choice of row `i` of `θ`,
//!
//! ```text
//! sᵢ(t) = eᵢ ⊗ φ(t) + Σ_lag Σⱼ F[i, (lag, j)] (σⱼ / σᵢ) sⱼ(t − 1 − lag)
//! ```
//!
//! The first term is the effect of `θ` on this step. The sum is its effect through the states that
//! this step starts from, which is zero for those that were measured before the segment began.
//! The sensitivities are the rows of `J`, which is never held: only `JᵀJ` and `Jᵀr` are summed.

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, Par, Scale};
use liftline_dynamics::DiscreteSystem;
use liftline_models::Model;
use liftline_models::kernels::{add_scaled, dot};
use rayon::prelude::*;

use super::simulation::{Segment, Simulation};
use crate::Error;
use crate::moments::Block;

/// The terms of a Gauss–Newton step, each as a mean over the residuals.
pub(super) struct NormalEquations {
    /// `rᵀr`.
    pub(super) cost: f64,
    /// The lower triangle of `JᵀJ`.
    pub(super) curvature: Mat<f64>,
    /// `Jᵀr`, which is half the gradient of the cost.
    pub(super) gradient: Vec<f64>,
    /// The trace that the curvature would have for a one-step error, where `sᵢ = eᵢ ⊗ φ`.
    pub(super) one_step_trace: f64,
}

impl NormalEquations {
    /// The equations at `model`; `None` if a segment or its sensitivity diverges.
    pub(super) fn at(model: &Model, simulation: &Simulation<'_>) -> Result<Option<Self>, Error> {
        let sum_of_shard = |shard| Pass::new(model, simulation).sum_over(shard);
        let sums: Result<Vec<Self>, Error> = simulation.shards().map(sum_of_shard).collect();
        simulation.cancellation.check()?;

        // The sizes were checked, so a step fails only if it leaves the finite numbers.
        let Ok(sums) = sums else {
            return Ok(None);
        };
        let Some(mut total) = sums.into_iter().reduce(Self::plus) else {
            return Ok(None);
        };

        total.scale((simulation.residual_count() as f64).recip());
        if total.cost.is_finite() && total.curvature.is_all_finite() {
            Ok(Some(total))
        } else {
            Ok(None)
        }
    }

    fn zeros(unknowns: usize) -> Self {
        Self {
            cost: 0.0,
            curvature: Mat::zeros(unknowns, unknowns),
            gradient: vec![0.0; unknowns],
            one_step_trace: 0.0,
        }
    }

    fn plus(mut self, other: Self) -> Self {
        self.cost += other.cost;
        self.curvature += &other.curvature;
        add_scaled(&mut self.gradient, 1.0, &other.gradient);
        self.one_step_trace += other.one_step_trace;
        self
    }

    fn scale(&mut self, factor: f64) {
        self.cost *= factor;
        self.curvature *= Scale(factor);
        for slope in &mut self.gradient {
            *slope *= factor;
        }
        self.one_step_trace *= factor;
    }
}

/// The sensitivities `sⱼ(t)` of the last few steps. Each step overwrites the oldest.
struct Recent {
    columns: Mat<f64>,
    states: usize,
    /// The number of steps that are kept: one more than the model's state delays.
    depth: usize,
}

impl Recent {
    fn get(&self, step: usize, state: usize) -> &[f64] {
        self.columns.col_as_slice(self.column(step, state))
    }

    fn set(&mut self, step: usize, state: usize, sensitivity: &[f64]) {
        let column = self.column(step, state);
        self.columns
            .col_as_slice_mut(column)
            .copy_from_slice(sensitivity);
    }

    fn column(&self, step: usize, state: usize) -> usize {
        step % self.depth * self.states + state
    }
}

/// Sensitivities that are not yet in the curvature. One product for a block of them is much faster
/// than a rank-one update for each.
struct Pending {
    columns: Mat<f64>,
    count: usize,
}

impl Pending {
    /// `JᵀJ += Σ s sᵀ`, which leaves none pending.
    fn flush_into(&mut self, curvature: &mut Mat<f64>) {
        let block = self.columns.subcols(0, self.count);
        triangular::matmul(
            curvature,
            BlockStructure::TriangularLower,
            Accum::Add,
            block,
            BlockStructure::Rectangular,
            block.transpose(),
            BlockStructure::Rectangular,
            1.0,
            Par::Seq,
        );
        self.count = 0;
    }
}

/// A simulation of some segments with their sensitivities. Its room is allocated once.
struct Pass<'a> {
    model: &'a Model,
    simulation: &'a Simulation<'a>,
    sums: NormalEquations,
    /// The embedded state, and room for the next.
    state: Vec<f64>,
    next: Vec<f64>,
    /// `g(x)`, `φ` and `F` of the last step.
    features: Vec<f64>,
    regressors: Vec<f64>,
    jacobian: Mat<f64>,
    recent: Recent,
    pending: Pending,
}

impl<'a> Pass<'a> {
    fn new(model: &'a Model, simulation: &'a Simulation<'a>) -> Self {
        let structure = model.structure();
        let unknowns = simulation.unknowns();
        let states = structure.state_dim();
        let dim = structure.embedded_dim();
        let depth = structure.delays().states() + 1;
        Self {
            model,
            simulation,
            sums: NormalEquations::zeros(unknowns),
            state: vec![0.0; dim],
            next: vec![0.0; dim],
            features: vec![0.0; structure.feature_dim()],
            regressors: vec![0.0; structure.regressor_dim()],
            jacobian: Mat::zeros(dim, dim + structure.input_dim()),
            recent: Recent {
                columns: Mat::zeros(unknowns, depth * states),
                states,
                depth,
            },
            pending: Pending {
                columns: Mat::zeros(unknowns, Block::SAMPLES + states),
                count: 0,
            },
        }
    }

    /// The sums, not yet the means, over `segments`.
    fn sum_over(mut self, segments: &[Segment]) -> Result<NormalEquations, Error> {
        let simulation = self.simulation;
        for segment in segments {
            self.state
                .copy_from_slice(&simulation.samples.states()[segment.start]);
            for (step, k) in segment.clone().enumerate() {
                simulation.cancellation.check()?;
                self.advance(&simulation.samples.inputs()[k])?;
                self.propagate(step);
                self.accumulate(step, k);
            }
        }

        self.pending.flush_into(&mut self.sums.curvature);
        Ok(self.sums)
    }

    /// Takes one step of the model, and keeps its regressors and its Jacobian.
    fn advance(&mut self, input: &[f64]) -> Result<(), Error> {
        let structure = self.model.structure();
        structure.centre_angles(&mut self.state);
        structure
            .encoder()
            .encode_into(&self.state, &mut self.features)?;
        structure.regressors_into(&self.features, input, &mut self.regressors)?;

        let system = self.model.relifted();
        system.linearize_into(&self.state, input, &mut self.next, self.jacobian.as_mut())?;
        std::mem::swap(&mut self.state, &mut self.next);
        Ok(())
    }

    /// Writes `sᵢ(step)` for each state `i` behind the pending sensitivities.
    fn propagate(&mut self, step: usize) {
        let scale = self.simulation.scale;
        let free = self.simulation.free_regressors;
        let states = scale.len();

        for i in 0..states {
            let is_saturated = self.is_saturated(i);
            let sensitivity = self
                .pending
                .columns
                .col_as_slice_mut(self.pending.count + i);

            // eᵢ ⊗ φ. A state that is held at a bound does not move with its weights.
            sensitivity.fill(0.0);
            if !is_saturated {
                let own_row = i * free..(i + 1) * free;
                sensitivity[own_row].copy_from_slice(&self.regressors[..free]);
            }

            // F[i, (lag, j)] (σⱼ / σᵢ) sⱼ(step − 1 − lag), back to the start of the segment.
            for lag in 0..self.recent.depth.min(step) {
                for j in 0..states {
                    let factor = self.jacobian[(i, lag * states + j)] * scale[j] / scale[i];
                    add_scaled(sensitivity, factor, self.recent.get(step - 1 - lag, j));
                }
            }
        }
    }

    fn is_saturated(&self, i: usize) -> bool {
        match self.model.saturation() {
            Some(bounds) => {
                self.state[i] <= bounds.lower()[i] || self.state[i] >= bounds.upper()[i]
            }
            None => false,
        }
    }

    /// Adds the residuals of sample `k`, with the sensitivities that were just propagated.
    fn accumulate(&mut self, step: usize, k: usize) {
        for (i, residual) in self.simulation.residuals(&self.state, k).enumerate() {
            let sensitivity = self.pending.columns.col_as_slice(self.pending.count + i);
            self.sums.cost += residual * residual;
            add_scaled(&mut self.sums.gradient, residual, sensitivity);
            self.recent.set(step, i, sensitivity);
        }

        // Σᵢ ‖eᵢ ⊗ φ‖² = n ‖φ‖²
        let states = self.recent.states;
        let free = &self.regressors[..self.simulation.free_regressors];
        self.sums.one_step_trace += states as f64 * dot(free, free);

        self.pending.count += states;
        if self.pending.count >= Block::SAMPLES {
            self.pending.flush_into(&mut self.sums.curvature);
        }
    }
}

#[cfg(test)]
mod properties {
    use liftline_dynamics::{Bounds, Sampled, Sampler, plants::Duffing};
    use liftline_features::{Delays, Polynomial};
    use liftline_models::Structure;
    use proptest::prelude::*;

    use super::*;
    use crate::Cancellation;

    /// Compares `2 Jᵀr` along one unknown with a central difference of the cost.
    fn check_gradient(
        seed: u64,
        delays: usize,
        length: usize,
        along: usize,
    ) -> Result<(), TestCaseError> {
        let sampler = Sampler::uniform(Bounds::symmetric(&[1.0, 1.0])?, seed)
            .with_inputs(Bounds::symmetric(&[1.0])?);
        let episodes = sampler.episodes(&Sampled::new(Duffing, 0.2)?, 6, 20)?;
        let delays = Delays::new(delays);
        let encoder = Polynomial::new(delays.embedded_dim(2, 1)?, 2)?;
        let structure = Structure::bilinear(encoder, 1)?.with_delays(delays)?;

        // Small weights, under which no run grows.
        let width = structure.regressor_dim();
        let weight = |i: usize, j: usize| ((i * width + j) as f64).sin() / width as f64;
        let weights = Mat::from_fn(structure.feature_dim(), width, weight);
        let model = Model::new(structure, weights.as_ref())?;

        let mut simulation = Simulation::new(&model, &episodes, &[0.7, 1.3], Cancellation::new())?;
        simulation.cut(length);
        let normal = NormalEquations::at(&model, &simulation)?.unwrap();

        let along = along % simulation.unknowns();
        let cost = |step: f64| {
            let mut change = vec![0.0; simulation.unknowns()];
            change[along] = step;
            simulation.cost(&simulation.model_at(&change)?)
        };
        let slope = (cost(1e-6)? - cost(-1e-6)?) / 2e-6;
        prop_assert!((2.0 * normal.gradient[along] - slope).abs() < 1e-6 * (1.0 + slope.abs()));
        prop_assert!((normal.cost - cost(0.0)?).abs() < 1e-12);
        Ok(())
    }

    proptest! {
        #[test]
        fn the_gradient_matches_differences(
            seed: u64,
            delays in 0..3usize,
            length in 1..9usize,
            along in 0..1000usize,
        ) {
            check_gradient(seed, delays, length, along)?;
        }
    }
}
