//! References and delays.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::{Controller, DiscreteSystem, Series, closed_loop};
use liftline_mpc::faer::mat;
use liftline_mpc::features::{Delays, Identity};
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use crate::support::{all_three, cost, linear, scalar};

#[test]
fn a_reference_that_the_model_can_follow_is_followed_exactly() {
    let model = linear(&mat![[0.5, 2.0]]);
    let inputs = Series::from_flat(1, (0..60).map(|k| f64::from(k).sin()).collect()).unwrap();
    let states = model.relifted().simulate(&[1.0], &inputs).unwrap();

    let mut lifted = LiftedMpc::new(&model, &scalar(0.0)).unwrap();
    let mut nonlinear = NonlinearMpc::on_model(&model, &scalar(0.0)).unwrap();
    lifted.set_reference(&states, Some(&inputs)).unwrap();
    nonlinear.set_reference(&states, Some(&inputs)).unwrap();

    for controller in [&mut lifted as &mut dyn Controller, &mut nonlinear] {
        let run = closed_loop(model.relifted(), controller, &[1.0], 40).unwrap();
        assert_abs_diff_eq!(
            run.states.as_flat(),
            &states.as_flat()[..41],
            epsilon = 1e-10
        );
    }
}

#[test]
fn delays_let_the_controller_work_from_outputs_alone() {
    // A double integrator whose position is measured: y⁺ = 2 y − y[-1] + (u + u[-1]) / 2.
    let structure = Structure::linear(Identity::new(3).unwrap(), 1).unwrap();
    let structure = structure.with_delays(Delays::new(1)).unwrap();
    let weights = mat![
        [2.0, -1.0, 0.5, 0.5],
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 1.0]
    ];
    let model = Model::new(structure, weights.as_ref()).unwrap();

    // The same plant under a controller that measures its speed too.
    let plant = linear(&mat![[1.0, 1.0, 0.5], [0.0, 1.0, 1.0]]);
    let settings = MpcSettings::new(cost(&[1.0, 0.0], &[0.1], &[0.0; 2]), 10);
    let mut informed = LiftedMpc::new(&plant, &settings).unwrap();

    for mut controller in all_three(&model, &scalar(0.0)) {
        let mut state = vec![3.0, 0.0];
        for _ in 0..10 {
            let (input, _) = controller.control(&state[..1]).unwrap();
            let (expected, _) = informed.control(&state).unwrap();
            assert_abs_diff_eq!(input[0], expected[0], epsilon = 1e-9);
            state = plant.relifted().step(&state, &input).unwrap();
        }
    }
}
