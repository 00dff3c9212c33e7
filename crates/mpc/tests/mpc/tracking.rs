use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::plants::{CartPole, VanDerPol};
use liftline_mpc::dynamics::{
    Bounds, Controller, DiscreteSystem, InputLimits, Integrator, QuadraticCost, Sampled, Series,
    Status, closed_loop,
};
use liftline_mpc::faer::mat;
use liftline_mpc::features::{Delays, Identity, Polynomial};
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::*;

use crate::linear;

fn paper() -> MpcSettings {
    MpcSettings::new(QuadraticCost::diagonal(&[1.0, 1.0], &[0.5]).unwrap(), 50)
}

fn scalar(target: f64) -> MpcSettings {
    MpcSettings::new(
        QuadraticCost::diagonal(&[1.0], &[0.1])
            .unwrap()
            .with_target(&[target])
            .unwrap(),
        10,
    )
}

fn within(bound: f64) -> InputLimits {
    InputLimits::default().with_bounds(Bounds::symmetric(&[bound]).unwrap())
}

fn euler() -> Sampled<VanDerPol> {
    Sampled::new(VanDerPol, 0.1)
        .unwrap()
        .with_integrator(Integrator::Euler(1))
        .unwrap()
}

fn all_three(model: &Model, settings: &MpcSettings) -> [Box<dyn Controller>; 3] {
    [
        Box::new(LiftedMpc::new(model, settings).unwrap()),
        Box::new(NonlinearMpc::on_model(model, settings).unwrap()),
        Box::new(NonlinearMpc::on_features(model, settings).unwrap()),
    ]
}

#[test]
fn nonlinear_solves_match_ipopt() {
    let table = [
        ([3.0, 3.0], f64::INFINITY, -3.9656163, 123.8473342),
        ([-1.0, 2.0], f64::INFINITY, -3.0713166, 109.3982162),
        ([0.5, -0.5], f64::INFINITY, 2.9422407, 32.4752943),
        ([3.0, 3.0], 2.0, -2.0, 215.9936479),
        ([-1.0, 2.0], 2.0, -2.0, 110.2704536),
        ([0.5, -0.5], 2.0, 2.0, 33.1760482),
    ];
    for (start, bound, first, cost) in table {
        let mut controller = NonlinearMpc::new(
            euler(),
            &paper().with_limits(within(bound)).with_tolerance(1e-14),
        )
        .unwrap();
        let ((input, status), plan) = (
            controller.control(&start).unwrap(),
            controller.plan().unwrap(),
        );
        assert_eq!(status, Status::Converged, "{start:?} {bound}");
        // IPOPT relaxes its bounds by 1e-8, which is worth about 1e-6 of cost.
        let agrees = (plan.cost - cost).abs() < 1e-5 && (input[0] - first).abs() < 1e-5;
        assert!(
            agrees || plan.cost < cost - 1e-3,
            "{start:?} {bound}: {input:?} {} in {}",
            plan.cost,
            plan.iterations
        );
    }
}

#[test]
fn a_warm_start_needs_few_iterations_and_a_limit_is_reported() {
    let (plant, mut controller) = (
        Sampled::new(VanDerPol, 0.1).unwrap(),
        NonlinearMpc::new(euler(), &paper()).unwrap(),
    );
    closed_loop(&plant, &mut controller, &[3.0, 3.0], 80).unwrap();
    assert!(controller.plan().unwrap().iterations <= 2);
    let mut hurried = NonlinearMpc::new(euler(), &paper().with_max_iterations(1)).unwrap();
    assert_eq!(
        hurried.control(&[3.0, 3.0]).unwrap().1,
        Status::IterationLimit
    );
}

#[test]
fn a_cart_pole_is_balanced_within_its_track_and_force() {
    let plant = Sampled::new(CartPole, 0.05)
        .unwrap()
        .with_integrator(Integrator::Rk4(1))
        .unwrap();
    let free = MpcSettings::new(QuadraticCost::diagonal(&[1.0; 4], &[0.1]).unwrap(), 80)
        .with_limits(within(8.0));
    let run = |settings: &MpcSettings| {
        closed_loop(
            &plant,
            &mut NonlinearMpc::new(&plant, settings).unwrap(),
            &[0.0, 0.0, 0.3, 0.0],
            150,
        )
        .unwrap()
    };
    let reach = |run: &dynamics::ClosedLoop| run.states.iter().map(|x| x[0]).fold(0.0, f64::max);
    let track = 0.8 * reach(&run(&free));
    let held =
        run(&free.with_state_constraints(mat![[2.0, 0.0, 0.0, 0.0]].as_ref(), &[2.0 * track]));
    assert_abs_diff_eq!(reach(&held), track, epsilon = 1e-6);
    assert!(
        held.statuses.iter().all(|status| status.is_converged()),
        "{:?}",
        held.statuses
    );
    assert!(held.states[150].iter().all(|x| x.abs() < 0.01));
}

#[test]
fn infeasible_and_bad_steps_are_safe_and_leave_no_trace() {
    let settings = scalar(0.0)
        .with_limits(within(1.0))
        .with_state_bounds(Bounds::symmetric(&[2.0]).unwrap());
    for mut controller in all_three(&linear(mat![[1.0, 1.0]].as_ref()), &settings) {
        let (before, _) = controller.control(&[0.5]).unwrap();
        let (input, status) = controller.control(&[9.0]).unwrap();
        assert!(
            status == Status::Infeasible && (-1.0..-0.999_999).contains(&input[0]),
            "{status} {input:?}"
        );
        assert!(
            controller.control(&[f64::NAN]).is_err() && controller.control(&[1.0, 2.0]).is_err()
        );
        let mut held = [0.0];
        controller.fallback_into(&mut held).unwrap();
        assert_eq!(held[..], input);
        assert!(controller.control(&[1e308]).unwrap().0[0].abs() <= 1.0);
        let (after, status) = controller.control(&[0.5]).unwrap();
        assert!(status.is_converged() && (after[0] - before[0]).abs() < 1e-9);
    }
}

#[test]
fn a_soft_constraint_is_broken_as_far_as_its_penalty_says() {
    // One step of x⁺ = u minimises (u − 3)² + u² + 8 (u − 1)², at u = 1.1.
    let cost = QuadraticCost::diagonal(&[1.0], &[1.0])
        .unwrap()
        .with_target(&[3.0])
        .unwrap();
    let settings = MpcSettings::new(cost, 1)
        .with_state_bounds(Bounds::symmetric(&[1.0]).unwrap())
        .with_soft_states(8.0);
    for mut controller in all_three(&linear(mat![[0.0, 1.0]].as_ref()), &settings) {
        assert_abs_diff_eq!(
            controller.control(&[0.0]).unwrap().0[0],
            1.1,
            epsilon = 1e-12
        );
    }
}

#[test]
fn a_reference_that_the_model_can_follow_is_followed_exactly() {
    let model = linear(mat![[0.5, 2.0]].as_ref());
    let inputs = Series::from_flat(1, (0..60).map(|k| f64::from(k).sin()).collect()).unwrap();
    let states = model.relifted().simulate(&[1.0], &inputs).unwrap();
    let (mut lifted, mut nonlinear) = (
        LiftedMpc::new(&model, &scalar(0.0)).unwrap(),
        NonlinearMpc::on_model(&model, &scalar(0.0)).unwrap(),
    );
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
fn offset_free_control_removes_a_bias_and_does_not_wind_up() {
    let model = linear(mat![[0.8, 1.0]].as_ref());
    let biased = |bias: f64| {
        Model::new(
            Structure::linear(Polynomial::new(1, 1).unwrap(), 1).unwrap(),
            mat![[1.0, 0.0, 0.0], [bias, 0.7, 1.2]].as_ref(),
        )
        .unwrap()
    };
    for mut controller in all_three(
        &model,
        &scalar(2.0).with_limits(within(1.0)).with_offset_free(0.3),
    ) {
        // For 200 steps the bias is more than the input can cancel.
        let mut state = closed_loop(biased(-5.0).relifted(), &mut *controller, &[0.0], 200)
            .unwrap()
            .states[200]
            .to_vec();
        for _ in 0..40 {
            state = biased(0.5)
                .relifted()
                .step(&state, &controller.control(&state).unwrap().0)
                .unwrap();
        }
        assert_abs_diff_eq!(state[0], 2.0, epsilon = 1e-4);
    }
}

#[test]
fn delays_let_the_controller_work_from_outputs_alone() {
    // A double integrator whose position is measured: y⁺ = 2 y − y[-1] + (u + u[-1]) / 2.
    let structure = Structure::linear(Identity::new(3).unwrap(), 1)
        .unwrap()
        .with_delays(Delays::new(1))
        .unwrap();
    let model = Model::new(
        structure,
        mat![
            [2.0, -1.0, 0.5, 0.5],
            [1.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 1.0]
        ]
        .as_ref(),
    )
    .unwrap();
    let plant = linear(mat![[1.0, 1.0, 0.5], [0.0, 1.0, 1.0]].as_ref());
    let mut informed = LiftedMpc::new(
        &plant,
        &MpcSettings::new(QuadraticCost::diagonal(&[1.0, 0.0], &[0.1]).unwrap(), 10),
    )
    .unwrap();
    for mut controller in all_three(&model, &scalar(0.0)) {
        let mut state = vec![3.0, 0.0];
        for _ in 0..10 {
            let input = controller.control(&state[..1]).unwrap().0;
            assert_abs_diff_eq!(
                input[0],
                informed.control(&state).unwrap().0[0],
                epsilon = 1e-9
            );
            state = plant.relifted().step(&state, &input).unwrap();
        }
    }
}

#[test]
fn impossible_settings_are_refused_with_their_cause() {
    let model = linear(mat![[3.0, 1.0]].as_ref());
    let contradictory = scalar(0.0)
        .with_limits(within(1.0))
        .with_input_constraints(mat![[1.0]].as_ref(), &[-2.0]);
    assert_eq!(
        LiftedMpc::new(&model, &contradictory).unwrap_err(),
        Error::NoAdmissibleInput
    );
    let long =
        |horizon| MpcSettings::new(QuadraticCost::diagonal(&[1.0], &[1.0]).unwrap(), horizon);
    assert_eq!(
        LiftedMpc::new(&model, &long(100)).unwrap_err(),
        Error::IllConditioned
    );
    assert!(
        NonlinearMpc::on_model(&model, &long(100))
            .unwrap()
            .control(&[1.0])
            .unwrap()
            .1
            .is_converged()
    );
    assert!(matches!(
        LiftedMpc::new(&model, &long(usize::MAX)),
        Err(Error::Dynamics(dynamics::Error::TooLarge { .. }))
    ));
}

#[test]
fn a_violation_that_no_input_can_prevent_does_not_last() {
    let (model, cost) = (
        linear(mat![[1.0, 0.1, 0.0], [0.0, 1.0, 0.1]].as_ref()),
        QuadraticCost::diagonal(&[1.0, 0.1], &[0.1]).unwrap(),
    );
    let settings = MpcSettings::new(cost.with_target(&[2.0, 0.0]).unwrap(), 20)
        .with_state_constraints(mat![[1.0, 0.0]].as_ref(), &[1.0]);
    for mut controller in all_three(&model, &settings) {
        let run = closed_loop(model.relifted(), &mut controller, &[1.01, 0.0], 40).unwrap();
        assert!(
            run.statuses[0] == Status::Infeasible
                && run.statuses[1..].iter().all(|status| status.is_converged()),
            "{:?}",
            run.statuses
        );
        assert!(
            run.states
                .iter()
                .skip(2)
                .all(|state| state[0] <= 1.0 + 1e-9)
        );
    }
}

#[test]
fn the_least_violating_input_does_not_depend_on_its_units() {
    let settings = scalar(2.0)
        .with_limits(within(1.0))
        .with_state_bounds(Bounds::symmetric(&[2.0]).unwrap());
    for mut controller in all_three(&linear(mat![[1.0, 1e-4]].as_ref()), &settings) {
        assert_abs_diff_eq!(
            controller.control(&[2.0002]).unwrap().0[0],
            -1.0,
            epsilon = 1e-6
        );
    }
}

#[test]
fn a_huge_gradient_does_not_hide_another_variables_bound() {
    let mut solver = QpSolver::new(
        mat![[1.0, 0.0], [0.0, 1.0]].as_ref(),
        mat![[0.0, 1.0]].as_ref(),
    )
    .unwrap();
    solver
        .solve(&[-1e13, -5.0], &[f64::NEG_INFINITY], &[1.0])
        .unwrap();
    assert_eq!(solver.solution(), [1e13, 1.0]);
}

#[test]
fn offset_free_control_corrects_a_given_input_reference() {
    let (model, plant) = (
        linear(mat![[0.5, 1.0]].as_ref()),
        linear(mat![[0.5, 0.7]].as_ref()),
    );
    let mut controller = LiftedMpc::new(&model, &scalar(0.0).with_offset_free(0.3)).unwrap();
    let constant = |value| Series::from_flat(1, vec![value]).unwrap();
    controller
        .set_reference(&constant(2.0), Some(&constant(1.0)))
        .unwrap();
    assert_abs_diff_eq!(
        closed_loop(plant.relifted(), &mut controller, &[0.0], 100)
            .unwrap()
            .states[100][0],
        2.0,
        epsilon = 1e-6
    );
}
