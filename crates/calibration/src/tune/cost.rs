//! Which designs the data can bear, and an estimate of the work of scoring one.
//!
//! The budget is spent in this estimate and not by the clock, so that a search is repeatable. It
//! counts the operations of each part of the scoring, and prices each at a rough number of
//! nanoseconds on one core. The prices only need to be right within a small factor. Changing one
//! changes which designs a budget reaches, and so may change a winner.

use super::folds::Folds;
use super::size::Size;
use super::space::MAX_LIFTED_FEATURES;
use crate::MAX_REGRESSORS;
use crate::design::FOLDS;
use crate::design::{Design, Family};
use crate::refinement::staggered_sets;

/// The limits on a design that the search proposes: its regressors, the transitions that it needs
/// for each, and the weights that it may refine.
const MAX_SEARCHED_REGRESSORS: usize = 1500;
const TRANSITIONS_PER_REGRESSOR: usize = 4;
const MAX_REFINED_WEIGHTS: usize = 600;

/// The budget is in seconds on two cores.
const SECONDS_PER_NANOSECOND_OF_WORK: f64 = 0.5e-9;
/// The share of the rows that a turn scores, and the share that it fits.
const HELD_OUT_SHARE: f64 = 1.0 / FOLDS as f64;
const TRAINING_SHARE: f64 = 1.0 - HELD_OUT_SHARE;

// One step of a model.
/// The checks and copies around it.
const STEP_OVERHEAD: f64 = 100.0;
/// A feature that is a product of factors: a monomial, or a node of a grid.
const PRODUCT_FEATURE: f64 = 1.5;
/// Any other feature: its exponential, logarithm or sine, and each coordinate of its argument.
const KERNEL_FEATURE: f64 = 5.0;
const KERNEL_COORDINATE: f64 = 0.3;
/// A multiply-add of the readout.
const READOUT_ENTRY: f64 = 0.3;
/// A multiply-add of `W φ`, in a step without re-lifting.
const LIFTED_ENTRY: f64 = 0.15;

// The moments of one transition.
/// Both of its ends are encoded, each at about the price of a step.
const ENCODINGS_PER_TRANSITION: f64 = 2.0;
/// A multiply-add of `φ z⁺ᵀ` or `φ φᵀ`, in a blocked matrix product.
const MOMENT_ENTRY: f64 = 0.05;
/// Only one triangle of `φ φᵀ` is summed.
const TRIANGLE_SHARE: f64 = 0.5;

// One fit from the moments.
/// The solver, for each unit of the cube of the regressors.
const KOOPMAN_SOLVE: f64 = 0.6;
const MARKOV_SOLVE: f64 = 1.5;
/// Building a model, whatever its size.
const FIT_OVERHEAD: f64 = 1e5;
/// The further work for each weight, which is charged for a limited number of rows of `W`.
const FIT_WEIGHT: f64 = 300.0;
const MAX_CHARGED_ROWS: f64 = 50.0;
/// The variants of an unrefined design that a turn is taken to fit and run.
const VARIANTS_PER_TURN: f64 = 7.0;

// One iteration of a refinement.
/// The iterations that a refinement is expected to take, before it has run.
const EXPECTED_ITERATIONS: usize = 20;
/// Each step of a segment is taken about this often: for the derivatives, the trials and the
/// validation.
const SIMULATIONS_PER_ITERATION: f64 = 5.0;
/// An entry of the Jacobian of the features.
const JACOBIAN_ENTRY: f64 = 0.7;
/// An entry of a sensitivity, each time that it is passed over. That is once for each embedded
/// coordinate, and a few more times to clear it, copy it and add it to the gradient.
const SENSITIVITY_ENTRY: f64 = 0.3;
const EXTRA_SENSITIVITY_PASSES: f64 = 4.0;
/// An entry of `JᵀJ`, for one residual.
const CURVATURE_ENTRY: f64 = 0.02;
/// The damped solves, for each unit of the cube of the weights.
const DAMPED_SOLVE: f64 = 0.1;
/// Building the trial models, for each pair of features and a limited number of regressors.
const TRIAL_MODEL_ENTRY: f64 = 0.3;
const MAX_CHARGED_REGRESSORS: f64 = 20.0;

// One episode, however short.
/// Embedding it for the moments, and starting its run in each turn.
const EPISODE_OVERHEAD: f64 = 1000.0;
const EPISODE_OVERHEAD_PER_TURN: f64 = 500.0;

/// The work of scoring one design, in nanoseconds on one core. Its counts are held as numbers.
pub(super) struct Cost<'a> {
    folds: &'a Folds,
    family: Family,
    is_refined: bool,
    has_product_features: bool,
    states: f64,
    embedded: f64,
    features: f64,
    regressors: f64,
}

impl<'a> Cost<'a> {
    /// `None` if `design` is too large for the search or for the data. Features that the user
    /// gave are held only to the limit of any fit, and so is the plainest design.
    pub(super) fn of(design: &Design, folds: &'a Folds, features_are_given: bool) -> Option<Self> {
        let dimensions = folds.survey.dimensions();
        let size = Size::of(design, dimensions)?;
        let is_refined = design.refinement.is_some();

        let is_plainest = design.lifting.is_identity() && design.delays.rows() == 1;
        let max_regressors = if features_are_given || is_plainest {
            MAX_REGRESSORS
        } else {
            MAX_SEARCHED_REGRESSORS.min(folds.transitions / TRANSITIONS_PER_REGRESSOR)
        };
        if size.regressors > max_regressors || (is_refined && size.readout > MAX_REFINED_WEIGHTS) {
            return None;
        }

        let term = design.lifting.first();
        Some(Self {
            folds,
            family: design.family,
            is_refined,
            has_product_features: term.is_polynomial() || term.is_grid(),
            states: dimensions.states as f64,
            embedded: size.embedded as f64,
            features: size.features as f64,
            regressors: size.regressors as f64,
        })
    }

    /// The seconds to plan with, before the design is scored.
    pub(super) fn expected_seconds(&self) -> f64 {
        self.seconds(EXPECTED_ITERATIONS)
    }

    /// The seconds to charge for a design whose refinements took `iterations` in all turns
    /// together.
    pub(super) fn spent_seconds(&self, iterations: usize) -> f64 {
        self.seconds(iterations.div_ceil(self.folds.turns))
    }

    /// The moments are summed once. Each turn then fits and runs the variants, or fits and refines.
    fn seconds(&self, iterations_per_turn: usize) -> f64 {
        let per_turn = if self.is_refined {
            self.fit() + iterations_per_turn as f64 * self.refinement_iteration()
        } else {
            VARIANTS_PER_TURN * (self.fit() + self.held_out_run())
        };

        let turns = self.folds.turns as f64;
        let per_episode = EPISODE_OVERHEAD + EPISODE_OVERHEAD_PER_TURN * turns;
        let overhead = self.folds.episodes.len() as f64 * per_episode;
        SECONDS_PER_NANOSECOND_OF_WORK * (self.moments() + turns * per_turn + overhead)
    }

    fn transitions(&self) -> f64 {
        self.folds.transitions as f64
    }

    /// One re-lifted step: encoding the state, then the readout.
    fn step(&self) -> f64 {
        let per_feature = if self.has_product_features {
            PRODUCT_FEATURE
        } else {
            KERNEL_FEATURE + KERNEL_COORDINATE * self.embedded
        };
        STEP_OVERHEAD + per_feature * self.features + READOUT_ENTRY * self.states * self.regressors
    }

    /// `Σ φ z⁺ᵀ` and `Σ φ φᵀ` over all folds.
    fn moments(&self) -> f64 {
        let columns = self.features + TRIANGLE_SHARE * self.regressors;
        let products = MOMENT_ENTRY * self.regressors * columns;
        self.transitions() * (ENCODINGS_PER_TRANSITION * self.step() + products)
    }

    /// From the moments to a model.
    fn fit(&self) -> f64 {
        let solver = match self.family {
            Family::Markov => MARKOV_SOLVE,
            _ => KOOPMAN_SOLVE,
        };
        let weights = FIT_WEIGHT * self.regressors * self.features.min(MAX_CHARGED_ROWS);
        self.regressors.powi(3) * solver + FIT_OVERHEAD + weights
    }

    /// One variant's run over a held-out fold.
    fn held_out_run(&self) -> f64 {
        let lifted_features = self.features.min(MAX_LIFTED_FEATURES as f64);
        let lifted_step = LIFTED_ENTRY * lifted_features * self.regressors;
        HELD_OUT_SHARE * self.transitions() * (self.step() + lifted_step)
    }

    /// One Levenberg–Marquardt iteration on the training folds.
    fn refinement_iteration(&self) -> f64 {
        let weights = self.states * self.regressors;
        let training = TRAINING_SHARE * self.transitions();
        let steps = training * staggered_sets(training as usize) as f64;

        // For each step of each segment.
        let passes = self.embedded + EXTRA_SENSITIVITY_PASSES;
        let derivatives = JACOBIAN_ENTRY * self.features * self.embedded
            + SENSITIVITY_ENTRY * self.states * weights * passes
            + CURVATURE_ENTRY * self.states * weights * weights;
        let per_step = SIMULATIONS_PER_ITERATION * self.step() + derivatives;

        // Once for the iteration.
        let solves = DAMPED_SOLVE * weights.powi(3);
        let charged_regressors = self.regressors.min(MAX_CHARGED_REGRESSORS);
        let trial_models = TRIAL_MODEL_ENTRY * self.features * self.features * charged_regressors;
        steps * per_step + solves + trial_models
    }
}
