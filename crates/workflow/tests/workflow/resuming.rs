//! Controllers that are saved, stopped and resumed.

use std::sync::LazyLock;

use liftline_workflow::calibration::Family;
use liftline_workflow::dynamics::Series;
use liftline_workflow::feedback::{Period, Readings};
use liftline_workflow::mdp::Policy;
use liftline_workflow::models::Model;
use liftline_workflow::{
    Checkpoint, ControlRequest, Controller, ControllerDesign, Error, Method, Notice, OffsetFree,
    Terminal,
};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::real_loops::{HIDDEN, ON_DELAYS, state_space, step_test};
use crate::{cubic, in_memory, lag, linear, log, model};

const DESIGN: &str = include_str!("../fixtures/controller-1.json");
const CHECKPOINT: &str = include_str!("../fixtures/checkpoint-1.json");

fn controller(model: &Model, change: impl FnOnce(&mut ControlRequest)) -> Controller {
    let mut request = ControlRequest::default();
    request.horizon = 12;
    request.target = vec![0.5];
    request.r = vec![0.02].into();
    (request.u_min, request.u_max) = (vec![-0.8], vec![0.8]);
    change(&mut request);
    Controller::new(model, &request).unwrap()
}

fn with_load(request: &mut ControlRequest) {
    request.offset_free = Some(OffsetFree::Estimated);
}

/// Each law, behind each estimator and under each kind of limit.
static EVERY_KIND: LazyLock<Vec<Controller>> = LazyLock::new(|| {
    let lifted = |family: Family, features: &str| {
        let mut request = linear();
        request.model = family;
        request.features = Some(features.parse().unwrap());
        model(&in_memory(&log(cubic, 2.0, 400)), &request)
    };
    let bilinear = lifted(Family::Bilinear, "poly:3");
    let two_inputs = model(&step_test(2), &state_space());
    let disturbed = include_str!("../../../models/tests/fixtures/state-space-3.json");
    let disturbed = Model::from_json(disturbed).unwrap();

    let tasks: [fn(&mut ControlRequest); 6] = [
        |_| (),
        |task| task.offset_free = Some(OffsetFree::Gain(0.3)),
        |task| (task.r_delta, task.du_max, task.x_max) = (vec![0.1], vec![0.3], vec![0.6]),
        |task| task.u_levels = vec![vec![-0.8, 0.0, 0.8]],
        |task| (task.terminal, task.u_min) = (Terminal::Lqr, vec![f64::NEG_INFINITY]),
        |task| {
            with_load(task);
            task.u_start = vec![0.1];
        },
    ];
    let mut all = Vec::new();
    for task in tasks {
        for model in [
            &*HIDDEN,
            &ON_DELAYS[0],
            &ON_DELAYS[1],
            &bilinear,
            &disturbed,
        ] {
            all.push(controller(model, task));
        }
        for is_paper in [false, true] {
            all.push(controller(&bilinear, |request| {
                (request.paper, request.relinearize) = (is_paper, !is_paper);
                task(request);
            }));
        }
    }
    all.push(controller(&two_inputs, |task| {
        task.measured = vec!["u2".into()]
    }));
    all.push(controller(&bilinear, |task| {
        task.method = Method::Policy;
        with_load(task);
    }));
    all.push(controller(&lifted(Family::Markov, "hats:9"), |task| {
        (task.method, task.paper) = (Method::Policy, true);
    }));
    all
});

/// Passes a period of this `kind`, and returns the input. News that the controller cannot use is
/// left out.
fn pass(controller: &mut Controller, y: f64, (kind, value): (u8, f64)) -> f64 {
    let rows = Series::from_flat(1, vec![value, 0.5 * value, -value]).unwrap();
    let (reading, applied) = ([y + 0.02 * value], [value]);
    let plain = Period::new(match kind {
        0 => Readings::Unusable,
        1 => Readings::Partial(&[None]),
        2 => Readings::All(&[1e4]),
        3 => Readings::All(&[f64::MAX]),
        _ => Readings::All(&reading),
    });

    let mut period = plain;
    period.target = (kind == 4 || kind == 5).then_some(&rows);
    period.input_target = (kind == 5).then_some(&rows);
    period.measured = (kind == 6).then_some(&rows);
    period.applied = (kind == 7).then_some(&applied);
    let is_usable = controller.check(period).is_ok();
    controller
        .pass(if is_usable { period } else { plain })
        .unwrap()[0]
}

fn through_files(controller: &Controller) -> Controller {
    let design = ControllerDesign::from_json(&controller.design().to_json().unwrap()).unwrap();
    let checkpoint = controller.checkpoint().unwrap().to_json().unwrap();

    let mut resumed = Controller::from_design(design).unwrap();
    (resumed.resume(&Checkpoint::from_json(&checkpoint).unwrap())).unwrap();
    resumed
}

proptest! {
    #![proptest_config(ProptestConfig { cases: ProptestConfig::default().cases / 12, ..ProptestConfig::default() })]

    #[test]
    fn stopping_and_resuming_at_any_step_changes_no_input(
        periods in vec((0..24u8, -1.0..1.0f64), 24),
        stops in vec(any::<bool>(), 24),
    ) {
        for (kind, fresh) in EVERY_KIND.iter().enumerate() {
            let (mut steady, mut stopped, mut y) = (fresh.clone(), fresh.clone(), 0.0);
            for (step, (&period, &is_stop)) in periods.iter().zip(&stops).enumerate() {
                if is_stop {
                    stopped = through_files(&stopped);
                }
                let input = pass(&mut steady, y, period);
                prop_assert_eq!(pass(&mut stopped, y, period), input, "kind {}, step {}", kind, step);
                prop_assert_eq!(stopped.status(), steady.status());
                y = 0.8 * y + 0.2 * (input.clamp(-5.0, 5.0) + 0.1);
            }
        }
    }

    #[test]
    fn a_damaged_checkpoint_is_refused_or_still_gives_admissible_inputs(
        edits in vec((any::<prop::sample::Index>(), 0..5usize), 200),
    ) {
        let fresh = Controller::from_design(ControllerDesign::from_json(DESIGN)?)?;
        for (place, edit) in edits {
            let mut fields: Vec<&str> = CHECKPOINT.split(',').collect();
            let place = place.index(fields.len());
            fields[place] = ["0", "1,2", "-1e308", "\"NaN\"", "[99999,\"upper\"]"][edit];

            let mut controller = fresh.clone();
            if Checkpoint::from_json(&fields.join(",")).and_then(|own| controller.resume(&own)).is_ok() {
                prop_assert!(controller.step(&[22.0])?.iter().all(|input| input.abs() <= 2.0));
            }
        }
    }
}

#[test]
fn the_files_of_version_1_go_on_as_the_loop_that_wrote_them() {
    let design = ControllerDesign::from_json(DESIGN).unwrap();
    assert_eq!(design.request().x_min, [f64::NEG_INFINITY]);
    let mut steady = Controller::from_design(design).unwrap();
    let mut resumed = steady.clone();
    (resumed.resume(&Checkpoint::from_json(CHECKPOINT).unwrap())).unwrap();

    for reading in [21.0, 21.5, 22.0] {
        steady.step(&[reading]).unwrap();
    }
    assert_eq!(resumed.steps(), 3);
    approx::assert_abs_diff_eq!(
        resumed.step(&[22.2]).unwrap(),
        steady.step(&[22.2]).unwrap(),
        epsilon = 1e-6
    );

    let later = CHECKPOINT.replace("\"version\":1", "\"version\":9");
    let refusal = Checkpoint::from_json(&later);
    assert!(matches!(refusal, Err(Error::Version { found: 9, .. })));
}

#[test]
fn a_checkpoint_of_another_design_is_refused() {
    let checkpoint = controller(&HIDDEN, |_| ()).checkpoint().unwrap();
    for mut other in [
        controller(&HIDDEN, |task| task.horizon = 13),
        controller(&ON_DELAYS[0], |_| ()),
    ] {
        assert!(matches!(
            other.resume(&checkpoint),
            Err(Error::ForeignCheckpoint)
        ));
    }
    let mut running = controller(&HIDDEN, |task| task.u_start = vec![0.3]);
    assert!(running.resume(&checkpoint).is_ok());
}

#[test]
fn a_saved_policy_keeps_its_load_and_an_older_file_says_that_it_does_not() {
    let model = model(&in_memory(&log(lag, 1.0, 200)), &linear());
    let current = include_str!("../../../mdp/tests/fixtures/policy-3.json");
    let older = include_str!("../../../mdp/tests/fixtures/policy-1.json");
    let load = |text: &str| {
        let policy = Policy::from_json(text).unwrap();
        Controller::from_policy(&model, policy, &ControlRequest::default()).unwrap()
    };
    assert_eq!(load(older).take_notices(), [Notice::PolicyWithoutLoad]);

    let made = controller(&model, |task| {
        task.method = Method::Policy;
        with_load(task);
    });
    for (text, target) in [
        (&made.policy().unwrap().to_json().unwrap()[..], 0.5),
        (current, 1.0),
    ] {
        let mut loaded = load(text);
        assert!(loaded.take_notices().is_empty());
        let mut y = 0.0;
        for _ in 0..300 {
            y = lag(y, loaded.step(&[y]).unwrap()[0] - 0.2);
        }
        approx::assert_abs_diff_eq!(y, target, epsilon = 1e-6);
    }
}

#[test]
fn an_edited_task_is_not_run_by_the_policy_of_the_old_one() {
    let model = model(&in_memory(&log(lag, 1.0, 200)), &linear());
    let made = controller(&model, |task| task.method = Method::Policy);
    let edited = (made.design().to_json().unwrap()).replace("\"u_max\":[0.8]", "\"u_max\":[0.3]");

    let mut loaded =
        Controller::from_design(ControllerDesign::from_json(&edited).unwrap()).unwrap();
    assert_eq!(loaded.step(&[-1.0]).unwrap(), [0.3]);

    let without_policy = DESIGN.replacen('{', "{\"is_policy_loaded\":true,", 1);
    let refusal = ControllerDesign::from_json(&without_policy);
    assert!(matches!(refusal, Err(Error::Format { .. })));
}

#[test]
fn a_target_from_a_period_that_is_held_still_moves_the_terminal_cost() {
    let target = Series::from_flat(1, vec![-0.5]).unwrap();
    let mut early = controller(&ON_DELAYS[1], |task| {
        (task.terminal, task.horizon) = (Terminal::Lqr, 2);
        (task.u_min, task.u_max) = (vec![-50.0], vec![50.0]);
    });
    let mut late = early.clone();

    early.set_reference(&target, None).unwrap();
    early.hold().unwrap();
    late.hold().unwrap();
    late.set_reference(&target, None).unwrap();
    assert_eq!(early.step(&[-0.4]).unwrap(), late.step(&[-0.4]).unwrap());
}
