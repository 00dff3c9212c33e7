//! The estimate of a disturbance, and the steady input.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::{self, Controller, DiscreteSystem, Series, Status, closed_loop};
use liftline_mpc::faer::mat;
use liftline_mpc::features::{Delays, Identity};
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use crate::support::*;

/// `y⁺ = 0.9 y + 0.2 u`, from data within ±1.
fn lag() -> Model {
    with_data(linear(&mat![[0.9, 0.2]]), &[1.0], &[0.5])
}

fn loaded_lag(load: f64) -> impl Fn(&[f64], &[f64]) -> Vec<f64> {
    move |x, u| vec![0.9 * x[0] + 0.2 * (u[0] + load)]
}

#[test]
fn a_bias_is_removed_and_nothing_winds_up() {
    let settings = scalar(2.0)
        .with_limits(within(&[1.0]))
        .with_offset_free(0.3);
    let biased = |bias: f64| move |x: &[f64], u: &[f64]| vec![bias + 0.7 * x[0] + 1.2 * u[0]];

    for mut controller in all_three(&linear(&mat![[0.8, 1.0]]), &settings) {
        // For 200 steps the bias is more than the input can cancel.
        let saturated = Run::new(&mut *controller, biased(-5.0), exact, &[0.0], 200);
        let released = Run::new(&mut *controller, biased(0.5), exact, saturated.last(), 40);
        assert_abs_diff_eq!(released.last()[0], 2.0, epsilon = 1e-4);
    }
}

#[test]
fn a_given_input_reference_is_corrected() {
    let model = linear(&mat![[0.5, 1.0]]);
    let plant = linear(&mat![[0.5, 0.7]]);
    let constant = |value| Series::from_flat(1, vec![value]).unwrap();

    let mut controller = LiftedMpc::new(&model, &scalar(0.0).with_offset_free(0.3)).unwrap();
    controller
        .set_reference(&constant(2.0), Some(&constant(1.0)))
        .unwrap();
    let run = closed_loop(plant.relifted(), &mut controller, &[0.0], 100).unwrap();
    assert_abs_diff_eq!(run.states[100][0], 2.0, epsilon = 1e-6);
}

#[test]
fn the_estimate_works_far_from_the_data_and_under_any_load() {
    // The last load moves the state by a hundred times the width of the data in every step.
    for (start, load) in [(8.0, 1.0), (0.0, 1.0), (-500.0, -3.0), (8.0, 1000.0)] {
        for mut controller in all_three(&lag(), &scalar(8.0).with_offset_free(0.3)) {
            let run = Run::new(&mut *controller, loaded_lag(load), exact, &[start], 100);
            assert_abs_diff_eq!(run.last()[0], 8.0, epsilon = 1e-8);
        }
    }
}

#[test]
fn a_glitch_leaves_the_estimate_alone_wherever_the_plant_runs() {
    // The same lag, as a model that remembers its last two readings.
    let structure = Structure::linear(Identity::new(3).unwrap(), 1).unwrap();
    let structure = structure
        .with_delays(Delays::new(2).with_inputs(0))
        .unwrap();
    let weights = mat![
        [0.5, 0.2, 0.2, 0.2],
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 1.0, 0.0, 0.0]
    ];
    let delayed = with_data(
        Model::new(structure, weights.as_ref()).unwrap(),
        &[1.0],
        &[0.5],
    );

    for model in [lag(), delayed] {
        for (level, glitch, length) in [(0.5, -9999.0, 1), (8.0, 1e6, 3), (8.0, 0.0, 1)] {
            for mut controller in all_three(&model, &scalar(level).with_offset_free(0.3)) {
                let settled = Run::new(&mut *controller, loaded_lag(1.0), exact, &[level], 300);

                // The plant stays where it is, whatever the controller makes of the glitch.
                let sensor = |step, _: &[f64]| vec![if step < length { glitch } else { level }];
                let run = Run::new(
                    &mut *controller,
                    |x, _| x.to_vec(),
                    sensor,
                    &[level],
                    length + 3,
                );
                assert_abs_diff_eq!(
                    run.inputs[length + 2][0],
                    settled.inputs[299][0],
                    epsilon = 1e-6
                );
            }
        }
    }
}

#[test]
fn the_nearest_rest_is_found_with_two_bounded_inputs() {
    let weights = mat![[0.5, 0.0, 0.1, -0.15], [0.0, 0.5, 0.3, -0.4]];
    let settings = MpcSettings::new(cost(&[1.0; 2], &[0.5; 2], &[0.9, 1.9]), 20)
        .with_limits(within(&[1.0; 2]))
        .with_offset_free(0.3);

    for mut controller in all_four(&linear(&weights), &settings) {
        let plant = |x: &[f64], u: &[f64]| times(&weights, &[x, u].concat());
        let run = Run::new(&mut *controller, plant, exact, &[0.0; 2], 60);
        assert_abs_diff_eq!(run.last(), &[0.5, 1.4][..], epsilon = 1e-9);
    }
}

#[test]
fn a_search_for_the_steady_input_that_fails_is_reported_and_not_followed() {
    /// It would rest at `u = 50`, but gives no usable slope past `u = 10`.
    struct Treacherous;

    impl DiscreteSystem for Treacherous {
        fn state_dim(&self) -> usize {
            1
        }

        fn input_dim(&self) -> usize {
            1
        }

        fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), dynamics::Error> {
            next[0] = 0.5 * x[0] + if u[0] < 10.0 { 0.01 * u[0] } else { 0.0 };
            Ok(())
        }
    }

    let plain = MpcSettings::new(cost(&[1.0], &[1.0], &[1.0]), 10);
    let mut steady = NonlinearMpc::new(Treacherous, &plain.clone().with_steady_input()).unwrap();
    let mut plain = NonlinearMpc::new(Treacherous, &plain).unwrap();

    let (input, status) = steady.control(&[0.0]).unwrap();
    assert_eq!(status, Status::IterationLimit);
    assert_eq!((input, Status::Converged), plain.control(&[0.0]).unwrap());
}
