//! The supervised controller.

use approx::assert_abs_diff_eq;
use liftline_workflow::calibration::Family;
use liftline_workflow::dynamics::faer::{Mat, mat};
use liftline_workflow::dynamics::{Bounds, Series};
use liftline_workflow::models::estimation::{Covariance, NoiseModel};
use liftline_workflow::models::{Model, StateSpace};
use liftline_workflow::{ControlRequest, Controller, FitRequest, Method, Notice, OffsetFree};

use crate::{Row, in_memory, lag, linear, log, model};

/// A controller on the exact model of `lag`, logged under inputs within ±1.
fn controller(request: &ControlRequest) -> Controller {
    let model = model(&in_memory(&log(lag, 1.0, 300)), &linear());
    Controller::new(&model, request).unwrap()
}

/// The notices of 150 steps that alternate between a far state and the origin.
fn notices_of_a_rough_run(request: &ControlRequest) -> Vec<Notice> {
    let mut controller = controller(request);
    for _ in 0..75 {
        controller.step(&[20.0]).unwrap();
        controller.step(&[0.0]).unwrap();
    }
    controller.take_notices()
}

#[test]
fn the_plan_and_the_reference_are_within_reach() {
    let mut controller = controller(&ControlRequest::default());
    let reference = Series::from_flat(1, vec![1.0]).unwrap();
    controller.set_reference(&reference, None).unwrap();

    // The plant rests at 1 under an input of 0.5.
    assert_abs_diff_eq!(controller.step(&[1.0]).unwrap()[0], 0.5, epsilon = 1e-6);
    let plan = controller.plan().unwrap();
    assert_abs_diff_eq!(plan.states.last().unwrap()[0], 1.0, epsilon = 1e-6);
}

#[test]
fn a_policy_has_no_plan_and_follows_a_reference() {
    let mut request = ControlRequest::default();
    request.method = Method::Policy;
    let mut controller = controller(&request);
    controller.step(&[1.0]).unwrap();

    // The plant rests at 1 under an input of 0.5.
    let reference = Series::from_flat(1, vec![1.0]).unwrap();
    controller.set_reference(&reference, None).unwrap();
    assert_abs_diff_eq!(controller.step(&[1.0]).unwrap()[0], 0.5, epsilon = 1e-3);
    assert!(controller.plan().is_none() && controller.policy().is_some());
}

#[test]
fn leaving_the_range_is_told_once_and_bounds_are_advised_only_where_there_are_none() {
    let advice = |request: &ControlRequest| -> Vec<bool> {
        let is_about_input = |notice: &Notice| matches!(notice, Notice::InputOutsideRange { .. });
        let notices = notices_of_a_rough_run(request)
            .into_iter()
            .filter(is_about_input);
        notices
            .map(|notice| notice.to_string().contains("u_min"))
            .collect()
    };

    let mut request = ControlRequest::default();
    assert_eq!(advice(&request), [true]);
    request.u_max = vec![5.0];
    assert_eq!(advice(&request), [true]);
    request.u_min = vec![-5.0];
    assert_eq!(advice(&request), [false]);
}

#[test]
fn a_bound_that_keeps_breaking_is_told_ever_more_rarely() {
    let mut request = ControlRequest::default();
    request.x_max = vec![15.0];

    let times = |notice: Notice| match notice {
        Notice::StateOutsideBounds { times, .. } => Some(times),
        _ => None,
    };
    let told: Vec<usize> = notices_of_a_rough_run(&request)
        .into_iter()
        .filter_map(times)
        .collect();
    assert_eq!(told, [1, 10]);
}

#[test]
fn a_bad_measurement_changes_nothing_and_the_input_can_be_held() {
    let mut controller = controller(&ControlRequest::default());
    let first = controller.step(&[1.0]).unwrap().to_vec();

    assert!(controller.step(&[f64::NAN]).is_err());
    assert_eq!(controller.hold().unwrap(), first);
    assert_eq!(controller.steps(), 2);
}

/// `y⁺ = x⁺ = pole · x + u`, or with `tanh(u)` for `u`, as if logged within ±1.
fn state_space(pole: f64, dead_time: usize, saturates: bool) -> Model {
    let (row, units) = match saturates {
        true => (vec![pole, 0.0, 0.0, 1.0], mat![[0.0, 1.0, 0.0]]),
        false => (vec![pole, 1.0, 0.0], Mat::zeros(0, 3)),
    };
    let weights = Mat::from_fn(2, row.len(), |_, j| row[j]);
    let system = StateSpace::new(weights.as_ref(), units.as_ref(), 1).unwrap();
    let deviations = |values: &[f64]| Covariance::from_deviations(values).unwrap();
    let noise = NoiseModel::new(deviations(&[1e-9, 0.0]), deviations(&[0.0]));
    let system = system.with_dead_times(&[dead_time]).unwrap();
    let model = Model::from_state_space(system, noise).unwrap();

    let mut metadata = model.metadata().clone();
    metadata.state_range = Some(Bounds::symmetric(&[1.0]).unwrap());
    metadata.input_range = metadata.state_range.clone();
    model.with_metadata(metadata).unwrap()
}

#[test]
fn only_a_state_space_model_with_units_is_kept_to_the_inputs_of_its_data() {
    for saturates in [false, true] {
        let model = state_space(0.9, 1, saturates);
        let mut controller = Controller::new(&model, &ControlRequest::default()).unwrap();
        let is_told = (controller.take_notices()).contains(&Notice::InputsKeptToData);
        let is_kept = controller.step(&[20.0]).unwrap()[0] >= -1.0;
        assert_eq!((is_told, is_kept), (saturates, saturates));
    }
}

#[test]
fn a_horizon_that_ends_within_a_dead_time_is_told() {
    let notices = |dead_time| {
        let model = state_space(0.5, dead_time, false);
        let controller = Controller::new(&model, &ControlRequest::default());
        controller.unwrap().take_notices()
    };
    let (horizon, dead_time) = (50, 50);
    assert_eq!(
        notices(50),
        [Notice::HorizonWithinDeadTime { horizon, dead_time }]
    );
    assert_eq!(notices(49), []);
}

#[test]
fn an_unstable_state_space_model_is_held_whether_or_not_it_can_be_condensed() {
    for pole in [1.05, 1.2, 1.3, 1.4, 2.0] {
        let model = state_space(pole, 0, false);
        let mut controller = Controller::new(&model, &ControlRequest::default()).unwrap();
        let mut y = 0.5;
        for _ in 0..40 {
            y = pole * y + controller.step(&[y]).unwrap()[0];
        }
        assert!(y.abs() < 1e-6, "{y} at pole {pole}");
    }
}

#[test]
fn a_state_space_model_fitted_to_a_noisy_log_holds_its_plant_against_a_load() {
    // Two lags behind a dead time of 4 rows, of which the second is read with noise.
    let mut past = [0.0; 5];
    let (mut first, mut second) = (0.0, 0.0);
    let mut plant = |k: usize, u: f64| {
        past.rotate_right(1);
        past[0] = u;
        second = 0.8 * second + 0.2 * first;
        first = 0.6 * first + 0.4 * past[4];
        second + 0.02 * (k as f64).powi(3).sin()
    };

    let mut y = 0.0;
    let mut rows = Vec::new();
    for k in 0..600 {
        let u = ((k / 6) as f64).powi(2).sin();
        rows.push(Row { y, u });
        y = plant(k, u);
    }
    let mut fitting = FitRequest::default();
    fitting.model = Family::StateSpace;
    fitting.order = Some(2);
    let model = model(&in_memory(&rows), &fitting);

    let mut request = ControlRequest::default();
    request.target = vec![0.4];
    request.offset_free = Some(OffsetFree::Estimated);
    let mut controller = Controller::new(&model, &request).unwrap();
    for k in 600..800 {
        y = plant(k, controller.step(&[y]).unwrap()[0] - 0.3);
        assert!(k < 700 || (y - 0.4).abs() < 0.05, "{y} at row {k}");
    }
    assert!(controller.summary().is_none());
}
