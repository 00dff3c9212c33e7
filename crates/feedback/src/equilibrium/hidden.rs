//! The hidden state of a plant that shows the outputs `y`, and rests under `u` as far as it can:
//!
//! ```text
//! minimise over x    ‖F_y(x, u) − y‖² / σ_y²  +  ‖F_x(x, u) − x‖² / σ_x²,        σ_y ≪ σ_x
//! ```
//!
//! The equilibrium under `u` alone would not do. An integrator has none or many, and that of a slow
//! plant can be far from its outputs.
//!
//! The method is Levenberg–Marquardt. Its step is the update of a Kalman filter that reads the two
//! terms, with the spread of the hidden state as its prior. So it allocates nothing.

use faer::MatMut;
use faer::reborrow::ReborrowMut;
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_models::estimation::{Covariance, KalmanFilter, NoiseModel, Sensor};
use liftline_models::{Error, StateSpace};

/// `σ_y` and `σ_x`, as shares of the spreads. The prior then holds back only the modes that take
/// hundreds of steps and that the outputs hardly show.
const OUTPUT_TOLERANCE: f64 = 1e-6;
const DRIFT_TOLERANCE: f64 = 5e-3;
const MAX_ITERATIONS: usize = 20;
/// How often a step that does not help is halved.
const MAX_HALVINGS: usize = 10;

/// The search for that state. A point is `[y; x; u]`, of which only `x` moves.
#[derive(Clone, Debug)]
pub struct HiddenState {
    terms: Terms,
    /// It only ever updates.
    filter: KalmanFilter<(), Terms>,
    prior: Covariance,
    /// What the terms should be, `[y; 0]`, and the tolerance of each.
    wanted: Vec<Option<f64>>,
    tolerances: Vec<f64>,
    point: Vec<f64>,
    trial: Vec<f64>,
    /// Room for the terms.
    values: Vec<f64>,
}

impl HiddenState {
    /// The search for `system`.
    pub fn new(system: &StateSpace) -> Result<Self, Error> {
        let outputs = system.output_dim();
        let dim = system.state_dim();
        let size = dim + system.input_dim();

        let spread = system.spread().deviations();
        let mut tolerances = Vec::with_capacity(dim);
        let mut prior = vec![0.0; size];
        for scale in system.output_scaling().scale() {
            tolerances.push(OUTPUT_TOLERANCE * scale);
        }
        for i in outputs..dim {
            prior[i] = if spread[i] > 0.0 { spread[i] } else { 1.0 };
            tolerances.push(DRIFT_TOLERANCE * prior[i]);
        }

        let terms = Terms(system.clone());
        let noise = NoiseModel::new(
            Covariance::from_deviations(&vec![0.0; size])?,
            Covariance::from_deviations(&tolerances)?,
        );
        Ok(Self {
            filter: KalmanFilter::without_system(terms.clone(), noise)?,
            terms,
            prior: Covariance::from_deviations(&prior)?,
            wanted: vec![Some(0.0); dim],
            tolerances,
            point: vec![0.0; size],
            trial: vec![0.0; size],
            values: vec![0.0; dim],
        })
    }

    pub(crate) fn system(&self) -> &StateSpace {
        &self.terms.0
    }

    /// `[y; x]` for these `outputs` and this `input`.
    ///
    /// # Errors
    /// If they are so large that the numbers overflow.
    pub fn find(&mut self, outputs: &[f64], input: &[f64]) -> Result<&[f64], Error> {
        let dim = self.values.len();
        check::vector("the outputs", self.terms.0.output_dim(), outputs)?;
        check::vector("the input", self.terms.0.input_dim(), input)?;
        for (wanted, &output) in self.wanted.iter_mut().zip(outputs) {
            *wanted = Some(output);
        }

        // Start from the mean of the hidden state.
        self.trial.fill(0.0);
        self.trial[..outputs.len()].copy_from_slice(outputs);
        self.trial[dim..].copy_from_slice(input);
        self.point.copy_from_slice(&self.trial);
        let mut cost = self.cost_of_trial();
        check::finite("the estimate of the state", &[cost])?;

        for _ in 0..MAX_ITERATIONS {
            self.filter.start(&self.point, &self.prior)?;
            self.filter.update(&self.wanted)?;
            self.trial.copy_from_slice(self.filter.state());

            let Some(lower) = self.shorten_trial_until_under(cost) else {
                break;
            };
            cost = lower;
            self.point.copy_from_slice(&self.trial);
        }
        Ok(&self.point[..dim])
    }

    /// Halves the step to the trial until that costs less than `cost`, and returns what it costs.
    fn shorten_trial_until_under(&mut self, cost: f64) -> Option<f64> {
        for _ in 0..MAX_HALVINGS {
            let trial_cost = self.cost_of_trial();
            if trial_cost < cost {
                return Some(trial_cost);
            }
            for (trial, start) in self.trial.iter_mut().zip(&self.point) {
                *trial = trial.midpoint(*start);
            }
        }
        None
    }

    /// Infinite if the model cannot be evaluated there.
    fn cost_of_trial(&mut self) -> f64 {
        if self.terms.write(&self.trial, &mut self.values).is_err() {
            return f64::INFINITY;
        }
        let mut cost = 0.0;
        for (i, wanted) in self.wanted.iter().flatten().enumerate() {
            cost += ((self.values[i] - wanted) / self.tolerances[i]).powi(2);
        }
        cost
    }
}

/// `[F_y(x, u); F_x(x, u) − x]`, as a function of a point.
#[derive(Clone, Debug)]
struct Terms(StateSpace);

impl Terms {
    fn write(&self, point: &[f64], values: &mut [f64]) -> Result<(), dynamics::Error> {
        let (state, input) = point.split_at(values.len());
        self.0.step_into(state, input, values)?;
        for i in self.0.output_dim()..state.len() {
            values[i] -= state[i];
        }
        Ok(())
    }
}

impl Sensor for Terms {
    fn state_dim(&self) -> usize {
        self.0.state_dim() + self.0.input_dim()
    }

    fn reading_dim(&self) -> usize {
        self.0.state_dim()
    }

    fn linearize_into(
        &self,
        point: &[f64],
        values: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let (state, input) = point.split_at(values.len());
        (self.0).linearize_into(state, input, values, jacobian.rb_mut())?;
        for i in self.0.output_dim()..state.len() {
            values[i] -= state[i];
            jacobian[(i, i)] -= 1.0;
        }
        Ok(())
    }
}
