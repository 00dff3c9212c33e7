//! Controllers on state-space models, in closed loop with plants that are written out here.

use std::collections::VecDeque;

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::{Controller, InputLimits, Series, Status};
use liftline_mpc::faer::{Mat, mat};
use liftline_mpc::features::Scaling;
use liftline_mpc::models::estimation::{Covariance, NoiseModel};
use liftline_mpc::models::{Model, StateSpace};
use liftline_mpc::{Error, LiftedMpc, MpcSettings, NonlinearMpc};

use crate::support::{Random, all_three, cost, first_at_most, within};

/// A lag that feeds a pole, of which only the second is measured:
/// `x₁⁺ = 0.6 x₁ + 0.4 (u + load)` and `y⁺ = pole · y + 0.2 x₁`.
#[derive(Clone, Copy)]
struct Plant {
    pole: f64,
    dead_time: usize,
    load: f64,
    /// The half-width of the noise on the sensor.
    noise: f64,
    /// Whether `tanh(u)` acts in place of `u`.
    saturates: bool,
}

const STABLE: Plant = Plant {
    pole: 0.8,
    dead_time: 0,
    load: 0.0,
    noise: 0.0,
    saturates: false,
};

impl Plant {
    /// The exact dynamics, which know nothing of the load.
    fn system(self) -> StateSpace {
        let pole = self.pole;
        let (weights, units) = if self.saturates {
            let to_output = [0.2, pole, 0.0, 0.0, 0.0];
            let rows = [to_output, [0.6, 0.0, 0.0, 0.0, 0.4], to_output];
            (
                Mat::from_fn(3, 5, |i, j| rows[i][j]),
                mat![[0.0, 0.0, 1.0, 0.0]],
            )
        } else {
            let to_output = [0.2, pole, 0.0, 0.0];
            let rows = [to_output, [0.6, 0.0, 0.4, 0.0], to_output];
            (Mat::from_fn(3, 4, |i, j| rows[i][j]), Mat::zeros(0, 4))
        };
        let system = StateSpace::new(weights.as_ref(), units.as_ref(), 1).unwrap();
        system.with_dead_times(&[self.dead_time]).unwrap()
    }

    fn model(self) -> Model {
        with_output_noise(self.system(), self.noise.max(1e-9))
    }

    /// Runs from rest at zero. `sensor` may change the reading of a step, or drop it.
    fn run_with(
        self,
        controller: &mut dyn Controller,
        steps: usize,
        sensor: impl Fn(usize, f64) -> Option<f64>,
    ) -> Loop {
        let mut random = Random(1);
        let mut on_their_way = VecDeque::from(vec![0.0; self.dead_time]);
        let (mut lag, mut output) = (0.0, 0.0);
        let mut record = Loop::default();

        for step in 0..steps {
            let mut input = [0.0];
            match sensor(step, output + self.noise * random.signed()) {
                Some(reading) => drop(controller.control_into(&[reading], &mut input).unwrap()),
                None => controller.fallback_into(&mut input).unwrap(),
            }
            on_their_way.push_back(input[0]);
            let arriving = on_their_way.pop_front().unwrap();
            let acting = if self.saturates {
                arriving.tanh()
            } else {
                arriving
            };

            output = self.pole * output + 0.2 * lag;
            lag = 0.6 * lag + 0.4 * (acting + self.load);
            record.outputs.push(output);
            record.inputs.push(input[0]);
        }
        record
    }

    fn run(self, controller: &mut dyn Controller, steps: usize) -> Loop {
        self.run_with(controller, steps, |_, reading| Some(reading))
    }
}

/// With noise on the output alone, as a fit by simulation error records it.
fn with_output_noise(system: StateSpace, deviation: f64) -> Model {
    let noise = NoiseModel::new(
        Covariance::from_deviations(&[deviation, 0.0, 0.0]).unwrap(),
        Covariance::from_deviations(&[0.0]).unwrap(),
    );
    Model::from_state_space(system, noise).unwrap()
}

#[derive(Debug, Default, PartialEq)]
struct Loop {
    outputs: Vec<f64>,
    inputs: Vec<f64>,
}

/// The furthest that the last `count` values are from `target`.
fn late_miss(values: &[f64], count: usize, target: f64) -> f64 {
    let misses = values.iter().rev().take(count).map(|v| (v - target).abs());
    misses.fold(0.0, f64::max)
}

fn steer_to(target: f64, horizon: usize) -> MpcSettings {
    let settings = MpcSettings::new(cost(&[1.0], &[0.3], &[target]), horizon);
    settings.with_steady_input().with_first_input(&[0.0])
}

#[test]
fn a_load_leaves_no_offset_on_stable_integrating_and_unstable_plants_with_dead_times() {
    for (pole, dead_time) in [(0.8, 0), (0.8, 7), (1.0, 0), (1.0, 5), (1.05, 2)] {
        let plant = Plant {
            pole,
            dead_time,
            load: 0.3,
            ..STABLE
        };
        let settings = steer_to(1.0, 25);

        for mut controller in all_three(&plant.model(), &settings) {
            assert!(late_miss(&plant.run(&mut controller, 150).outputs, 1, 1.0) > 0.02);
        }
        for mut controller in all_three(&plant.model(), &settings.with_offset_free(0.3)) {
            let miss = late_miss(&plant.run(&mut controller, 150).outputs, 10, 1.0);
            assert!(miss < 1e-5, "{miss} at pole {pole}, dead time {dead_time}");
        }
    }
}

#[test]
fn noise_that_was_recorded_on_the_output_alone_still_lets_a_load_be_tracked() {
    for pole in [0.8, 1.0, 1.05] {
        let plant = Plant {
            pole,
            load: 0.1,
            noise: 0.05,
            ..STABLE
        };
        let settings = steer_to(1.0, 25).with_offset_free(0.1);
        for mut controller in all_three(&plant.model(), &settings) {
            let miss = late_miss(&plant.run(&mut controller, 500).outputs, 100, 1.0);
            assert!(miss < plant.noise, "{miss} at pole {pole}");
        }
    }
}

#[test]
fn noise_that_is_said_to_be_the_sensors_leaves_no_offset() {
    let plant = Plant {
        load: 0.3,
        ..STABLE
    };
    let noise = NoiseModel::new(
        Covariance::from_deviations(&[0.0, 0.02, 0.02]).unwrap(),
        Covariance::from_deviations(&[0.1]).unwrap(),
    );
    let model = Model::from_state_space(plant.system(), noise).unwrap();
    let mut controller = LiftedMpc::new(&model, &steer_to(1.0, 25).with_offset_free(0.3)).unwrap();
    assert!(late_miss(&plant.run(&mut controller, 150).outputs, 10, 1.0) < 1e-6);
}

#[test]
fn the_filter_keeps_most_of_the_noise_from_the_input() {
    let plant = Plant {
        noise: 0.2,
        ..STABLE
    };
    for mut controller in all_three(&plant.model(), &steer_to(1.0, 25)) {
        assert!(late_miss(&plant.run(&mut controller, 200).inputs, 100, 1.0) < 0.1 * plant.noise);
    }
}

#[test]
fn a_saturating_plant_needs_nonlinear_mpc_and_ends_at_the_inverse_of_its_curve() {
    let plant = Plant {
        saturates: true,
        dead_time: 2,
        load: -0.1,
        ..STABLE
    };
    let settings = steer_to(0.7, 20).with_offset_free(0.3);
    let model = plant.model();
    assert_eq!(
        LiftedMpc::new(&model, &settings).unwrap_err(),
        Error::NotLinear { units: 1 }
    );

    let on_model = plant.run(&mut NonlinearMpc::on_model(&model, &settings).unwrap(), 100);
    let on_features = plant.run(
        &mut NonlinearMpc::on_features(&model, &settings).unwrap(),
        100,
    );
    assert!(late_miss(&on_model.inputs, 10, 0.8f64.atanh()) < 1e-5);
    assert_abs_diff_eq!(on_model.inputs[..], on_features.inputs[..], epsilon = 1e-3);

    let rest = model.equilibrium(&cost(&[1.0], &[1.0], &[0.7]), &InputLimits::default());
    let rest = rest.unwrap();
    assert_abs_diff_eq!(rest.state[..], [0.7][..], epsilon = 1e-9);
    assert_abs_diff_eq!(rest.input[0], 0.7f64.atanh(), epsilon = 1e-9);
}

#[test]
fn a_plant_that_rests_at_its_target_gets_no_bump_in_any_units() {
    // The rest is at 3 standard units, where the input is 3 (1 − pole) / 0.2.
    for (pole, feedthrough) in [(0.8, false), (0.8, true), (1.0, false), (1.05, false)] {
        let plant = Plant {
            pole,
            dead_time: 3,
            ..STABLE
        };
        let outputs = Scaling::new(&[300.0], &[20.0]).unwrap();
        let inputs = Scaling::new(&[0.5], &[0.01]).unwrap();
        let system = plant.system().with_scalings(outputs, inputs).unwrap();
        let model = with_output_noise(system.with_feedthrough(feedthrough), 1.0);

        let steady = 0.5 + 0.01 * 15.0 * (1.0 - pole);
        let settings = MpcSettings::new(cost(&[1.0], &[1e6], &[360.0]), 20)
            .with_offset_free(0.3)
            .with_first_input(&[steady]);
        for mut controller in all_three(&model, &settings) {
            for _ in 0..10 {
                let (input, status) = controller.control(&[360.0]).unwrap();
                assert_eq!(status, Status::Converged);
                assert_abs_diff_eq!(input[0], steady, epsilon = 1e-7);
            }
        }
    }
}

#[test]
fn missing_readings_and_short_glitches_are_predicted_through() {
    let plant = Plant {
        pole: 1.0,
        dead_time: 2,
        ..STABLE
    };
    for mut controller in all_three(&plant.model(), &steer_to(1.0, 20)) {
        let clean = plant.run(&mut controller, 30);
        controller.reset();
        assert_eq!(plant.run(&mut controller, 30), clean);

        controller.reset();
        let wild = |step, y| Some(if (5..8).contains(&step) { 1e9 } else { y });
        let glitched = plant.run_with(&mut controller, 30, wild);
        assert_abs_diff_eq!(glitched.inputs[..], clean.inputs[..], epsilon = 1e-6);
    }

    // After a gap, the plan starts from where the plant really is.
    let mut controller = LiftedMpc::new(&plant.model(), &steer_to(1.0, 20)).unwrap();
    let gap = |step, y| (!(3..9).contains(&step)).then_some(y);
    let run = plant.run_with(&mut controller, 10, gap);
    let plan = controller.plan().unwrap();
    assert_eq!(plan.states.dim(), 1);
    assert_abs_diff_eq!(plan.states[0][0], run.outputs[9], epsilon = 1e-9);
}

#[test]
fn limits_hold_through_any_readings_and_the_loop_recovers() {
    let limits = within(&[2.0]).with_rates(&[0.5]).unwrap();
    let settings = steer_to(0.5, 15).with_limits(limits).with_offset_free(0.3);

    for (saturates, first) in [(false, 0), (false, 20), (true, 0), (true, 20)] {
        let plant = Plant {
            saturates,
            dead_time: 1,
            load: 0.1,
            ..STABLE
        };
        for wild in [30.0, -1e12, 1e150, f64::MAX] {
            let sensor = |step: usize, y: f64| match step.checked_sub(first) {
                Some(0..6) => Some(wild),
                Some(6..8) => None,
                Some(8) => Some(-wild),
                _ => Some(y),
            };
            let mut controller: Box<dyn Controller> = match saturates {
                true => Box::new(NonlinearMpc::on_model(&plant.model(), &settings).unwrap()),
                false => Box::new(LiftedMpc::new(&plant.model(), &settings).unwrap()),
            };

            let run = plant.run_with(&mut controller, 130, sensor);
            let mut last = 0.0;
            for &input in &run.inputs {
                assert!(input.abs() <= 2.0 && (input - last).abs() <= 0.5 + 1e-12);
                last = input;
            }
            let miss = late_miss(&run.outputs, 5, 0.5);
            assert!(miss < 1e-4, "{miss} after {wild} from step {first}");
        }
    }
}

#[test]
fn bounds_and_references_are_on_the_outputs() {
    let plant = Plant {
        dead_time: 3,
        ..STABLE
    };
    let settings = steer_to(2.0, 25).with_state_bounds(first_at_most(1.0, 1));
    for mut controller in all_three(&plant.model(), &settings) {
        let outputs = plant.run(&mut controller, 60).outputs;
        assert!(outputs.iter().all(|&y| y <= 1.0 + 1e-6));
        assert!(late_miss(&outputs, 5, 1.0) < 1e-4);
    }

    let mut controller = LiftedMpc::new(&plant.model(), &steer_to(2.0, 25)).unwrap();
    let reference = Series::from_flat(1, vec![-1.0]).unwrap();
    controller.set_reference(&reference, None).unwrap();
    assert!(late_miss(&plant.run(&mut controller, 80).outputs, 5, -1.0) < 1e-6);
}

#[test]
fn a_dead_time_of_hundreds_of_rows_only_delays_the_response() {
    let run = |dead_time: usize| {
        let plant = Plant {
            dead_time,
            ..STABLE
        };
        let settings = steer_to(1.0, dead_time + 30).with_limits(within(&[1.2]));
        plant.run(
            &mut LiftedMpc::new(&plant.model(), &settings).unwrap(),
            dead_time + 40,
        )
    };
    assert_abs_diff_eq!(run(300).outputs[300..], run(0).outputs[..], epsilon = 1e-6);
}
