//! The supervised controller.

use approx::assert_abs_diff_eq;
use liftline_workflow::dynamics::Series;
use liftline_workflow::{ControlRequest, Controller, Error, Method, Notice};

use crate::{in_memory, lag, linear, log, model};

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
fn a_policy_has_no_plan_and_refuses_a_reference() {
    let mut request = ControlRequest::default();
    request.method = Method::Policy;
    let mut controller = controller(&request);
    controller.step(&[1.0]).unwrap();

    let outcome = controller.set_reference(&Series::from_flat(1, vec![1.0]).unwrap(), None);
    assert!(matches!(outcome, Err(Error::ReferenceForPolicy)));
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
