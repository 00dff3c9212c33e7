//! What a real plant asks of a loop: taking over, manual mode, silent sensors, previews, bounds
//! under noise, relays and angles.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use liftline_workflow::calibration::Family;
use liftline_workflow::dynamics::{Episode, Series};
use liftline_workflow::models::Model;
use liftline_workflow::{
    ControlRequest, Controller, Data, FitRequest, Method, Monitor, Notice, OffsetFree, Rehearsal,
    RehearsalRequest, TuneRequest, Weights, tune,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{linear, model};

const NOISE: f64 = 0.02;

/// Two lags with a steady gain of 1, of which the second is read with noise.
struct Heater {
    element: f64,
    output: f64,
    random: ChaCha8Rng,
}

impl Heater {
    fn resting_at(level: f64) -> Self {
        Self {
            element: level,
            output: level,
            random: ChaCha8Rng::seed_from_u64(1),
        }
    }

    fn read(&mut self) -> f64 {
        self.output + NOISE * self.random.sample::<f64, _>(StandardNormal)
    }

    fn apply(&mut self, input: f64) {
        self.output += 0.1 * (self.element - self.output);
        self.element += 0.3 * (input - self.element);
    }

    /// Closes the loop for `steps` under a `load`, and returns the outputs and the inputs.
    fn run(&mut self, controller: &mut Controller, load: f64, steps: usize) -> [Vec<f64>; 2] {
        let (mut outputs, mut inputs) = (Vec::new(), Vec::new());
        for _ in 0..steps {
            let input = controller.step(&[self.read()]).unwrap()[0];
            self.apply(input + load);
            outputs.push(self.output);
            inputs.push(input);
        }
        [outputs, inputs]
    }
}

/// A log in which the heater gets the sum of `inputs` test signals.
pub(crate) fn step_test(inputs: usize) -> Data {
    let mut heater = Heater::resting_at(0.0);
    let (mut readings, mut applied) = (Series::new(1), Series::new(inputs));
    for k in 0..1200 {
        let signal = |l: usize| ((k / (12 + 5 * l)) as f64).powi(2).sin();
        let input: Vec<f64> = (0..inputs).map(signal).collect();
        readings.push(&[heater.read()]).unwrap();
        applied.push(&input).unwrap();
        heater.apply(input.iter().sum());
    }
    Data::from_episodes(vec![Episode::new(readings, applied).unwrap()]).unwrap()
}

pub(crate) fn state_space() -> FitRequest {
    let mut request = FitRequest::default();
    request.model = Family::StateSpace;
    request.order = Some(2);
    request.units = Some(0);
    request.dead_time = vec![0];
    request
}

pub(crate) static HIDDEN: LazyLock<Model> = LazyLock::new(|| model(&step_test(1), &state_space()));

/// A linear and a nonlinear Koopman model on delays.
pub(crate) static ON_DELAYS: LazyLock<[Model; 2]> = LazyLock::new(|| {
    ["identity", "poly:2"].map(|features| {
        let mut request = linear();
        request.features = Some(features.parse().unwrap());
        request.delays = 3;
        model(&step_test(1), &request)
    })
});

/// Every pair of a model and a method that can control the heater.
fn routes() -> [(&'static Model, Method); 4] {
    [
        (&HIDDEN, Method::Mpc),
        (&HIDDEN, Method::Policy),
        (&ON_DELAYS[0], Method::Mpc),
        (&ON_DELAYS[1], Method::Mpc),
    ]
}

fn offset_free(target: f64, method: Method) -> ControlRequest {
    let mut request = ControlRequest::default();
    request.method = method;
    request.target = vec![target];
    request.u_min = vec![-1.0];
    request.u_max = vec![1.0];
    request.offset_free = Some(OffsetFree::Estimated);
    request
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn movement(inputs: &[f64]) -> f64 {
    inputs.windows(2).map(|u| (u[1] - u[0]).abs()).sum()
}

fn column(values: &[f64]) -> Series {
    Series::from_flat(1, values.to_vec()).unwrap()
}

#[test]
fn every_route_removes_a_load_and_follows_a_new_set_point() {
    for (model, method) in routes() {
        let mut controller = Controller::new(model, &offset_free(0.4, method)).unwrap();
        let mut heater = Heater::resting_at(0.0);
        let [outputs, inputs] = heater.run(&mut controller, -0.3, 400);
        assert!((mean(&outputs[250..]) - 0.4).abs() < 0.01, "{method:?}");
        assert!(movement(&inputs[250..]) < 150.0 * NOISE, "{method:?}");

        controller.set_reference(&column(&[-0.2]), None).unwrap();
        let [outputs, _] = heater.run(&mut controller, -0.3, 200);
        assert!((mean(&outputs[80..]) + 0.2).abs() < 0.01, "{method:?}");
    }
}

#[test]
fn a_running_plant_is_taken_over_without_a_bump() {
    for (model, method) in routes() {
        // It rests at its target under 0.7, since a load takes 0.3 of that.
        let mut request = offset_free(0.4, method);
        request.u_start = vec![0.7];
        let mut controller = Controller::new(model, &request).unwrap();

        let [outputs, inputs] = Heater::resting_at(0.4).run(&mut controller, -0.3, 60);
        assert!(inputs.iter().all(|u| (u - 0.7).abs() < 0.1), "{inputs:?}");
        assert!(
            outputs.iter().all(|y| (y - 0.4).abs() < 0.04),
            "{outputs:?}"
        );
    }
}

#[test]
fn manual_mode_winds_nothing_up_if_the_controller_is_told() {
    let overshoot = |is_told: bool| {
        let mut controller = Controller::new(&HIDDEN, &offset_free(0.4, Method::Mpc)).unwrap();
        let mut heater = Heater::resting_at(0.0);
        for _ in 0..200 {
            controller.step(&[heater.read()]).unwrap();
            heater.apply(-0.5);
            if is_told {
                controller.set_applied(&[-0.5]).unwrap();
            }
        }
        let [outputs, _] = heater.run(&mut controller, 0.0, 100);
        outputs.into_iter().fold(0.0, f64::max) - 0.4
    };
    assert!(overshoot(true) < 0.03 && overshoot(false) > 0.1);
}

#[test]
fn the_estimate_beats_the_sensor_and_stands_in_while_it_is_silent() {
    let mut controller = Controller::new(&HIDDEN, &offset_free(0.4, Method::Mpc)).unwrap();
    let mut heater = Heater::resting_at(0.0);

    let mut squares = Vec::new();
    for k in 0..600 {
        let reading = Some(heater.read()).filter(|_| k % 4 == 0);
        let input = controller.step_from(&[reading]).unwrap()[0];
        squares.push((controller.estimate().unwrap()[0] - heater.output).powi(2));
        heater.apply(input - 0.3);
    }
    assert!(mean(&squares[200..]).sqrt() < 0.8 * NOISE);
    assert!((heater.output - 0.4).abs() < 0.04);
}

#[test]
fn a_preview_of_the_set_point_is_met_half_way() {
    let mut controller = Controller::new(&HIDDEN, &offset_free(0.0, Method::Mpc)).unwrap();
    let preview: Vec<f64> = (0..=60).map(|k| if k < 60 { 0.0 } else { 0.5 }).collect();
    controller.set_reference(&column(&preview), None).unwrap();

    let [outputs, _] = Heater::resting_at(0.0).run(&mut controller, 0.0, 120);
    assert!(outputs[20].abs() < 0.03 && (outputs[119] - 0.5).abs() < 0.03);
    assert!((0.1..0.4).contains(&outputs[60]), "{}", outputs[60]);
}

#[test]
fn a_measured_input_is_cancelled_before_it_shows() {
    let mut request = offset_free(0.0, Method::Mpc);
    request.measured = vec!["u2".to_owned()];
    let mut controller = Controller::new(&model(&step_test(2), &state_space()), &request).unwrap();
    let mut heater = Heater::resting_at(0.0);

    controller.set_measured(&column(&[0.0])).unwrap();
    heater.run(&mut controller, 0.0, 50);
    controller.set_measured(&column(&[0.6])).unwrap();
    let [outputs, inputs] = heater.run(&mut controller, 0.6, 80);
    assert!((inputs[0] + 0.6).abs() < 0.08, "{}", inputs[0]);
    assert!(outputs.iter().all(|y| y.abs() < 0.04));
}

#[test]
fn a_bound_is_ridden_under_noise_and_a_load_without_chatter() {
    let mut request = offset_free(0.8, Method::Mpc);
    request.x_max = vec![0.5];
    let mut controller = Controller::new(&HIDDEN, &request).unwrap();

    let [outputs, inputs] = Heater::resting_at(0.0).run(&mut controller, 0.1, 800);
    let riding = &outputs[100..];
    let broken = riding.iter().filter(|&&y| y > 0.5).count();
    assert!(broken < riding.len() / 10, "{broken}");
    assert!(riding.iter().all(|y| (y - 0.49).abs() < 2.0 * NOISE));
    assert!(movement(&inputs[100..]) < 700.0 * 0.1);
}

#[test]
fn a_relay_holds_its_target_and_switches_less_at_a_price() {
    for method in [Method::Mpc, Method::Policy] {
        let switches = |price: f64| {
            let mut request = offset_free(0.4, method);
            request.r = vec![1e-4].into();
            request.r_delta = vec![price];
            request.u_levels = vec![vec![0.0, 1.0]];
            let mut controller = Controller::new(&HIDDEN, &request).unwrap();

            let [outputs, inputs] = Heater::resting_at(0.0).run(&mut controller, -0.1, 500);
            assert!(inputs.iter().all(|u| [0.0, 1.0].contains(u)));
            assert!((mean(&outputs[200..]) - 0.4).abs() < 0.03, "{method:?}");
            movement(&inputs[200..])
        };
        assert!(switches(0.05) < 0.7 * switches(1e-4), "{method:?}");
    }
}

#[test]
fn weights_that_leave_the_plant_alone_are_told_and_automatic_ones_are_not() {
    let is_told = |r: Weights| {
        let mut request = offset_free(0.4, Method::Mpc);
        request.q = Weights::Auto;
        request.r = r;
        let notices = Controller::new(&HIDDEN, &request).unwrap().take_notices();
        (notices.iter()).any(|notice| matches!(notice, Notice::WeakFeedback { .. }))
    };
    assert!(is_told(vec![1e4].into()) && !is_told(Weights::Auto));
}

#[test]
fn a_rehearsal_foretells_the_run_on_the_plant() {
    let mut request = offset_free(0.5, Method::Mpc);
    request.u_start = vec![0.0];
    let mut controller = Controller::new(&HIDDEN, &request).unwrap();
    let [outputs, inputs] = Heater::resting_at(0.0).run(&mut controller, 0.0, 600);
    let settled = outputs.iter().position(|&y| y > 0.95 * 0.5).unwrap();

    let mut staging = RehearsalRequest::for_horizon(50);
    staging.from = vec![0.0];
    let rehearsal = Rehearsal::new(&HIDDEN, &HIDDEN, &staging).unwrap();
    let report = rehearsal.run(&mut controller).unwrap().report;

    let transient = &report.states[0];
    assert!(report.stable && transient.load_offset.unwrap().abs() < 1e-3);
    assert!(transient.settling_steps.unwrap().abs_diff(settled) <= 4);
    let ratio = report.input_movement[0] / (movement(&inputs) / 600.0);
    assert!((0.7..1.4).contains(&ratio), "{ratio}");
}

/// A pendulum that is upright at 0, with a motor too weak to lift it and a limit on its speed.
fn pendulum([angle, speed]: [f64; 2], torque: f64) -> [f64; 2] {
    let speed = (speed + 0.5 * angle.sin() + 0.15 * torque).clamp(-7.0, 7.0);
    [(angle + 0.05 * speed + PI).rem_euclid(TAU) - PI, speed]
}

#[test]
fn a_pendulum_is_learnt_across_its_seam_and_swung_up() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut episodes = Vec::new();
    for _ in 0..24 {
        let mut state = [random.random_range(-PI..PI), random.random_range(-3.0..3.0)];
        let (mut states, mut torques) = (Series::new(2), Series::new(1));
        for _ in 0..150 {
            let torque = random.random_range(-1.5..1.5);
            states.push(&state).unwrap();
            torques.push(&[torque]).unwrap();
            state = pendulum(state, torque);
        }
        episodes.push(Episode::new(states, torques).unwrap());
    }
    let mut search = TuneRequest::default();
    search.angles = vec!["x1".to_owned()];
    search.model = Some(Family::Linear);
    search.budget = 2.0;
    let data = Data::from_episodes(episodes).unwrap();
    let model = tune(&data, &search, &Monitor::default()).unwrap().model;
    assert_eq!(model.saturation().unwrap().upper()[1], 7.0);

    let mut request = ControlRequest::default();
    request.method = Method::Policy;
    request.q = vec![1.0, 0.1].into();
    request.r = vec![0.001].into();
    request.u_min = vec![-1.5];
    request.u_max = vec![1.5];
    let mut controller = Controller::new(&model, &request).unwrap();

    // The sensor may count whole turns.
    let mut state = [3.1, 0.0];
    for _ in 0..250 {
        let reading = [state[0] + 3.0 * TAU, state[1]];
        state = pendulum(state, controller.step(&reading).unwrap()[0]);
    }
    assert!(state.iter().all(|x| x.abs() < 0.01), "{state:?}");
}

/// What can happen in a period.
#[derive(Clone, Copy, Debug)]
enum Event {
    Reading(f64),
    Silence,
    Target(f64),
    Applied(f64),
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let odd = [f64::NAN, f64::INFINITY, 1e308, -1e308, 1e150, -1e9, 1e-300];
    let value = || prop_oneof![3 => -2.0..2.0f64, 1 => select(odd.to_vec())];
    let event = prop_oneof![
        4 => value().prop_map(Event::Reading),
        1 => Just(Event::Silence),
        1 => value().prop_map(Event::Target),
        1 => value().prop_map(Event::Applied),
    ];
    vec(event, 1..25)
}

proptest! {
    #[test]
    fn whatever_happens_the_input_keeps_to_its_bounds_rates_and_levels(
        events in events(),
        route in select(vec![0, 2, 3]),
        has_levels: bool,
    ) {
        let levels = [-0.9, -0.4, 0.0, 0.5, 1.0];
        let (model, method) = routes()[route];
        let mut request = offset_free(0.4, method);
        request.horizon = 8;
        request.du_max = vec![0.55];
        request.x_max = vec![0.6];
        request.u_start = vec![0.0];
        if has_levels {
            request.u_levels = vec![levels.to_vec()];
        }
        let mut controller = Controller::new(model, &request).unwrap();

        // After an input of the user's own, the rate limit may be at odds with the others.
        let mut last = Some(0.0);
        for event in events {
            let reading = match event {
                Event::Reading(value) => Some(value),
                Event::Silence => None,
                Event::Target(value) => {
                    if let Ok(target) = Series::from_flat(1, vec![value]) {
                        controller.set_reference(&target, None).unwrap();
                    }
                    continue;
                }
                Event::Applied(value) => {
                    if controller.set_applied(&[value]).is_ok() {
                        last = None;
                    }
                    continue;
                }
            };
            let input = match controller.step_from(&[reading]) {
                Ok(input) => input[0],
                Err(_) => {
                    prop_assert!(reading.is_some_and(|value| !value.is_finite()));
                    controller.hold().unwrap()[0]
                }
            };

            prop_assert!(input.abs() <= 1.0, "{input}");
            prop_assert!(!has_levels || levels.contains(&input), "{input}");
            prop_assert!(last.is_none_or(|last| (input - last).abs() <= 0.55), "{input}");
            last = Some(input);
        }
    }
}
