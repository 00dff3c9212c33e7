//! Controllers on a model with a disturbance of its own.

use std::collections::VecDeque;

use liftline_mpc::dynamics::Controller;
use liftline_mpc::faer::{Mat, mat};
use liftline_mpc::models::estimation::{Covariance, NoiseModel};
use liftline_mpc::models::{Disturbance, DisturbanceComponent, DisturbanceKind, Model, StateSpace};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use crate::support::cost;

const DEAD_TIME: usize = 4;
/// The angle by which the periodic part turns in a step.
const TURN: f64 = 0.1;
const TARGET: f64 = 1.0;

/// `x⁺ = 0.9 x + 0.2 u`, behind a dead time. Its output is `x`, an offset and a sinusoid.
fn model() -> Model {
    let weights = mat![[0.9, 0.2, 0.0], [0.9, 0.2, 0.0]];
    let system = StateSpace::new(weights.as_ref(), Mat::zeros(0, 3).as_ref(), 1).unwrap();
    let deviations = |values: &[f64]| Covariance::from_deviations(values).unwrap();
    let noise = NoiseModel::new(deviations(&[0.01, 0.0]), deviations(&[0.0]));

    let (sin, cos) = TURN.sin_cos();
    let components = vec![
        DisturbanceComponent::new(DisturbanceKind::Offset, 1, vec![1.0]),
        DisturbanceComponent::new(DisturbanceKind::Periodic, 2, vec![1.0]),
    ];
    let disturbance = Disturbance::new(
        components,
        mat![[1.0, 0.0, 0.0], [0.0, cos, sin], [0.0, -sin, cos]].as_ref(),
        mat![[1.0, 1.0, 0.0], [0.0, 0.0, 0.0]].as_ref(),
        Covariance::from_factor(Mat::zeros(3, 1).as_ref()).unwrap(),
        deviations(&[1.0; 3]),
    );

    let system = system.with_dead_times(&[DEAD_TIME]).unwrap();
    let model = Model::from_state_space(system, noise).unwrap();
    model.with_disturbance(Some(disturbance.unwrap())).unwrap()
}

/// The inputs of a loop from rest, and the furthest that its output is from the target in the end.
fn run(controller: &mut dyn Controller) -> (Vec<f64>, f64) {
    let mut on_their_way = VecDeque::from(vec![0.0; DEAD_TIME]);
    let (mut x, mut inputs, mut miss) = (0.0, Vec::new(), 0.0);
    for step in 0..500 {
        let output = x + 0.7 + (TURN * f64::from(step) + 1.0).sin();
        if step >= 400 {
            miss = f64::max(miss, (output - TARGET).abs());
        }

        let input = controller.control(&[output]).unwrap().0[0];
        inputs.push(input);
        on_their_way.push_back(input);
        x = 0.9 * x + 0.2 * on_their_way.pop_front().unwrap();
    }
    (inputs, miss)
}

fn settings(horizon: usize) -> MpcSettings {
    let settings = MpcSettings::new(cost(&[1.0], &[2.0], &[TARGET]), horizon);
    settings.with_steady_input().with_first_input(&[0.0])
}

#[test]
fn an_offset_and_a_periodic_load_are_cancelled_whatever_the_weight_on_the_input() {
    for settings in [settings(40), settings(40).with_load_estimate(1.0)] {
        let (_, miss) = run(&mut LiftedMpc::new(&model(), &settings).unwrap());
        assert!(miss < 0.01, "{miss}");
    }

    let plant_alone = model().with_disturbance(None).unwrap();
    let settings = settings(40).with_load_estimate(1.0);
    let (_, miss) = run(&mut LiftedMpc::new(&plant_alone, &settings).unwrap());
    assert!(miss > 0.5, "{miss}");
}

#[test]
fn the_condensed_forecast_equals_the_simulated_one() {
    for settings in [settings(20), settings(8).with_terminal_lqr()] {
        let (condensed, miss) = run(&mut LiftedMpc::new(&model(), &settings).unwrap());
        let (simulated, _) = run(&mut NonlinearMpc::on_model(&model(), &settings).unwrap());

        assert!(miss < 0.02, "{miss}");
        for (a, b) in condensed.iter().zip(simulated) {
            assert!((a - b).abs() < 1e-6, "{a} {b}");
        }
    }
}
