//! Small models, settings and loops that the tests share.

use liftline_mpc::dynamics::{Bounds, Controller, InputLimits, QuadraticCost, Status};
use liftline_mpc::faer::{Mat, mat};
use liftline_mpc::features::Identity;
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

/// The model `x⁺ = A x + B u` from `[A B]`.
pub(crate) fn linear(weights: &Mat<f64>) -> Model {
    let states = weights.nrows();
    let structure = Structure::linear(Identity::new(states).unwrap(), weights.ncols() - states);
    Model::new(structure.unwrap(), weights.as_ref()).unwrap()
}

/// `model`, as if its data had filled the boxes with these radii.
pub(crate) fn with_data(model: Model, states: &[f64], inputs: &[f64]) -> Model {
    let mut metadata = model.metadata().clone();
    metadata.state_range = Some(Bounds::symmetric(states).unwrap());
    metadata.input_range = Some(Bounds::symmetric(inputs).unwrap());
    model.with_metadata(metadata).unwrap()
}

pub(crate) fn cost(q: &[f64], r: &[f64], target: &[f64]) -> QuadraticCost {
    let cost = QuadraticCost::diagonal(q, r).unwrap();
    cost.with_target(target).unwrap()
}

/// A cost on two states and two inputs, with weights off the diagonals.
pub(crate) fn coupled_cost() -> QuadraticCost {
    let q = mat![[2.0, 0.5], [0.5, 1.0]];
    let r = mat![[0.4, -0.1], [-0.1, 0.3]];
    QuadraticCost::new(q.as_ref(), r.as_ref()).unwrap()
}

/// Settings for one state and one input.
pub(crate) fn scalar(target: f64) -> MpcSettings {
    MpcSettings::new(cost(&[1.0], &[0.1], &[target]), 10)
}

pub(crate) fn within(radii: &[f64]) -> InputLimits {
    InputLimits::default().with_bounds(Bounds::symmetric(radii).unwrap())
}

/// An upper bound on the first of `dim` states.
pub(crate) fn first_at_most(upper: f64, dim: usize) -> Bounds {
    let mut ranges = vec![(f64::NEG_INFINITY, f64::INFINITY); dim];
    ranges[0].1 = upper;
    Bounds::new(&ranges).unwrap()
}

pub(crate) fn all_three(model: &Model, settings: &MpcSettings) -> Vec<Box<dyn Controller>> {
    vec![
        Box::new(LiftedMpc::new(model, settings).unwrap()),
        Box::new(NonlinearMpc::on_model(model, settings).unwrap()),
        Box::new(NonlinearMpc::on_features(model, settings).unwrap()),
    ]
}

/// Those three, and the model's dynamics as a plain system that knows of no data.
pub(crate) fn all_four(model: &Model, settings: &MpcSettings) -> Vec<Box<dyn Controller>> {
    let mut controllers = all_three(model, settings);
    let system = model.relifted().clone();
    controllers.push(Box::new(NonlinearMpc::new(system, settings).unwrap()));
    controllers
}

/// A matrix filled row by row from `pool`.
pub(crate) fn matrix(rows: usize, columns: usize, pool: &[f64]) -> Mat<f64> {
    Mat::from_fn(rows, columns, |i, j| pool[i * columns + j])
}

/// `matrix · vector`.
pub(crate) fn times(matrix: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    let entry = |i: usize| (0..vector.len()).map(|j| matrix[(i, j)] * vector[j]).sum();
    (0..matrix.nrows()).map(entry).collect()
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    let differences = a.iter().zip(b).map(|(a, b)| (a - b).abs());
    differences.fold(0.0, f64::max)
}

/// A reproducible stream of numbers, from a linear congruential generator.
pub(crate) struct Random(pub(crate) u64);

impl Random {
    /// Uniform in `[0, 1)`.
    pub(crate) fn share(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005);
        self.0 = self.0.wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Uniform in `[−1, 1)`.
    pub(crate) fn signed(&mut self) -> f64 {
        2.0 * self.share() - 1.0
    }

    pub(crate) fn below(&mut self, count: usize) -> usize {
        (self.share() * count as f64) as usize
    }
}

/// The record of a loop in which the test plays the plant.
#[derive(Debug, Default)]
pub(crate) struct Run {
    /// The plant's state after each input.
    pub(crate) states: Vec<Vec<f64>>,
    pub(crate) inputs: Vec<Vec<f64>>,
    pub(crate) statuses: Vec<Status>,
}

impl Run {
    /// Runs `plant` for `steps`. `sensor` turns the number of a step and the state into a reading.
    pub(crate) fn new(
        controller: &mut dyn Controller,
        plant: impl Fn(&[f64], &[f64]) -> Vec<f64>,
        mut sensor: impl FnMut(usize, &[f64]) -> Vec<f64>,
        start: &[f64],
        steps: usize,
    ) -> Self {
        let mut run = Self::default();
        let mut state = start.to_vec();
        for step in 0..steps {
            let (input, status) = controller.control(&sensor(step, &state)).unwrap();
            state = plant(&state, &input);
            run.states.push(state.clone());
            run.inputs.push(input);
            run.statuses.push(status);
        }
        run
    }

    pub(crate) fn last(&self) -> &[f64] {
        self.states.last().unwrap()
    }

    pub(crate) fn largest_input(&self) -> f64 {
        self.inputs
            .iter()
            .flatten()
            .map(|u| u.abs())
            .fold(0.0, f64::max)
    }
}

/// The sensor that reads the whole state as it is.
pub(crate) fn exact(_: usize, state: &[f64]) -> Vec<f64> {
    state.to_vec()
}
