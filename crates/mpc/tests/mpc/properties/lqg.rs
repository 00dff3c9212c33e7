//! MPC on a linear state-space model, against LQG from two Riccati equations.

use std::collections::VecDeque;

use liftline_mpc::MpcSettings;
use liftline_mpc::dynamics::QuadraticCost;
use liftline_mpc::faer::linalg::solvers::Solve;
use liftline_mpc::faer::{self, Col, Mat};
use liftline_mpc::models::estimation::{Covariance, NoiseModel, Riccati};
use liftline_mpc::models::{Model, StateSpace};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{Random, all_three, matrix};

/// The deviations of the noise on each state and on each sensor. They are above the filter's floor.
const PROCESS: f64 = 0.3;
const SENSOR: f64 = 0.2;
/// In this many steps both the filter and the Riccati recursion have settled.
const SETTLED: usize = 40;

/// `x⁺ = A x + B u + w` and `y = C x + v`, with every input late by `dead_time`.
struct Plant {
    a: Mat<f64>,
    b: Mat<f64>,
    c: Mat<f64>,
    dead_time: usize,
}

fn identity(size: usize) -> Mat<f64> {
    Mat::identity(size, size)
}

impl Plant {
    fn model(&self) -> Model {
        let (p, n, m) = (self.c.nrows(), self.a.nrows(), self.b.ncols());
        let both = faer::concat![[self.c], [identity(n)]];
        let weights = &both * faer::concat![[self.a, self.b, Mat::<f64>::zeros(n, 1)]];
        let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, n + m + 1).as_ref(), p);
        let system = system.unwrap().with_dead_times(&vec![self.dead_time; m]);
        let noise = NoiseModel::new(
            Covariance::from_factor((both * PROCESS).as_ref()).unwrap(),
            Covariance::from_deviations(&vec![SENSOR; p]).unwrap(),
        );
        Model::from_state_space(system.unwrap(), noise).unwrap()
    }
}

fn check_lqg(plant: &Plant, seed: u64) {
    let Plant { a, b, c, dead_time } = plant;
    let (p, n, m) = (c.nrows(), a.nrows(), b.ncols());
    let (q, r) = (c.transpose() * c, identity(m));
    let regulator = Riccati::regulator(a.as_ref(), b.as_ref(), q.as_ref(), r.as_ref()).unwrap();
    let (process, sensor) = (identity(n) * PROCESS.powi(2), identity(p) * SENSOR.powi(2));
    let filter = Riccati::filter(a.as_ref(), c.as_ref(), process.as_ref(), sensor.as_ref());
    let filter = filter.unwrap();

    let cost = QuadraticCost::diagonal(&vec![1.0; p], &vec![1.0; m]).unwrap();
    let settings = MpcSettings::new(cost, SETTLED + dead_time).with_tolerance(1e-14);
    for mut controller in all_three(&plant.model(), &settings) {
        let mut random = Random(seed);
        let mut state = Col::<f64>::zeros(n);
        let mut estimate = Col::<f64>::zeros(n);
        let mut on_their_way = VecDeque::from(vec![Col::<f64>::zeros(m); *dead_time]);

        for step in 0..SETTLED + 10 {
            // Some periods have no reading, early enough for the gain to settle again.
            let mut input = vec![0.0; m];
            let reading = c * &state + Col::from_fn(p, |_| SENSOR * random.signed());
            if step == 2 || step == 3 {
                controller.fallback_into(&mut input).unwrap();
            } else {
                let outputs: Vec<f64> = reading.iter().copied().collect();
                controller.control_into(&outputs, &mut input).unwrap();
                estimate = &estimate + &filter.gain * (reading - c * &estimate);
            }
            let input = Col::from_iter(input);

            // LQG regulates the state that the input will meet when it arrives.
            let ahead = (on_their_way.iter()).fold(estimate.clone(), |x, u| a * x + b * u);
            let miss = (&input + &regulator.gain * ahead).norm_max();
            assert!(step < SETTLED || miss < 1e-5, "{miss} at step {step}");

            on_their_way.push_back(input);
            let push = b * on_their_way.pop_front().unwrap();
            state = a * state + &push + Col::from_fn(n, |_| PROCESS * random.signed());
            estimate = a * estimate + push;
        }
    }
}

/// The default walk of a load, and its flicker, for inputs of unit spread.
const LOAD_DRIFT: f64 = 0.005;
const LOAD_FLICKER: f64 = 0.01;

/// Offset-free control of a plant of gain 1 to the output 1, with a weight on changes and a horizon
/// of two steps.
fn check_lqg_with_load(plant: &Plant, change_weight: f64, seed: u64) {
    let Plant { a, b, c, .. } = plant;
    let n = a.nrows();
    let drift = 60.0;
    let zeros = Mat::<f64>::zeros;

    // The filter's state is [x; load]. The regulator's is [x; u], and it chooses the change of u.
    let joint = faer::concat![[a, b], [zeros(1, n), identity(1)]];
    let output = faer::concat![[c, zeros(1, 1)]];
    let on_states = identity(n) * PROCESS.powi(2) + b * b.transpose() * LOAD_FLICKER.powi(2);
    let on_load = identity(1) * (drift * LOAD_DRIFT).powi(2);
    let process = faer::concat![[on_states, zeros(n, 1)], [zeros(1, n), on_load]];
    let sensor = identity(1) * SENSOR.powi(2);
    let filter = Riccati::filter(
        joint.as_ref(),
        output.as_ref(),
        process.as_ref(),
        sensor.as_ref(),
    );
    let filter = filter.unwrap();

    let by_change = faer::concat![[b], [identity(1)]];
    let mut q = output.transpose() * &output;
    q[(n, n)] = 1.0;
    let r = identity(1) * change_weight;
    let regulator = Riccati::regulator(joint.as_ref(), by_change.as_ref(), q.as_ref(), r.as_ref());
    let regulator = regulator.unwrap();
    let rest = (identity(n) - a).partial_piv_lu().solve(b.col(0));

    let cost = QuadraticCost::diagonal(&[1.0], &[1.0]).unwrap();
    let settings = MpcSettings::new(cost.with_target(&[1.0]).unwrap(), 2)
        .with_terminal_lqr()
        .with_change_weights(&[change_weight])
        .with_load_estimate(drift)
        .with_tolerance(1e-14);
    for mut controller in all_three(&plant.model(), &settings) {
        let mut random = Random(seed);
        let mut state = Col::<f64>::zeros(n);
        let mut estimate = Col::<f64>::zeros(n + 1);
        let mut last = 0.0;

        for step in 0..3 * SETTLED + 10 {
            let reading = c.row(0) * &state + SENSOR * random.signed();
            let input = controller.control(&[reading]).unwrap().0[0];
            estimate = &estimate + filter.gain.col(0) * (reading - output.row(0) * &estimate);

            let steady_input = 1.0 - estimate[n];
            let offset = |i| {
                if i < n {
                    estimate[i] - rest[i]
                } else {
                    last - steady_input
                }
            };
            let miss = input - last + regulator.gain.row(0) * Col::from_fn(n + 1, offset);
            assert!(
                step < 3 * SETTLED || miss.abs() < 1e-5,
                "{miss} at step {step}"
            );

            state = a * state + b.col(0) * (input - 0.4);
            estimate = &joint * estimate + joint.col(n) * input;
            estimate[n] -= input;
            last = input;
        }
    }
}

proptest! {
    #[test]
    fn with_a_load_a_weight_on_changes_and_a_terminal_cost_it_is_still_lqg(
        n in 1..4usize,
        pool in vec(-1.0..1.0f64, 15),
        change_weight in 0.05..5.0f64,
        seed: u64,
    ) {
        let mut plant = Plant {
            a: matrix(n, n, &pool) * (0.75 / n as f64),
            b: matrix(n, 1, &pool[9..]),
            c: matrix(1, n, &pool[12..]),
            dead_time: 0,
        };

        // The filter finds a load in good time only if it shows in the output.
        let rest = (identity(n) - &plant.a).partial_piv_lu().solve(plant.b.col(0));
        let steady_gain = plant.c.row(0) * rest;
        prop_assume!(steady_gain.abs() > 0.05);
        plant.b *= faer::Scale(steady_gain.recip());
        check_lqg_with_load(&plant, change_weight, seed);
    }

    #[test]
    fn without_constraints_mpc_on_hidden_states_is_lqg(
        n in 1..4usize,
        m in 1..3usize,
        p in 1..3usize,
        dead_time in 0..3usize,
        pool in vec(-1.0..1.0f64, 21),
        seed: u64,
    ) {
        let plant = Plant {
            a: matrix(n, n, &pool) * (0.75 / n as f64),
            b: matrix(n, m, &pool[9..]),
            c: matrix(p, n, &pool[15..]),
            dead_time,
        };
        check_lqg(&plant, seed);
    }
}
