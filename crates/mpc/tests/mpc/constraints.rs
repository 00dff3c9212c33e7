//! Hard and soft constraints on the states.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::plants::{CartPole, Duffing};
use liftline_mpc::dynamics::{Bounds, ClosedLoop, Integrator, Sampled, Status, closed_loop};
use liftline_mpc::faer::mat;
use liftline_mpc::{MpcSettings, NonlinearMpc};

use crate::support::{all_three, cost, first_at_most, linear, scalar, within};

fn all_converged(statuses: &[Status]) -> bool {
    statuses.iter().all(|status| status.is_converged())
}

#[test]
fn a_cart_pole_is_balanced_within_its_track_and_force() {
    let plant = Sampled::new(CartPole, 0.05).unwrap();
    let plant = plant.with_integrator(Integrator::Rk4(1)).unwrap();
    let run = |settings: &MpcSettings| {
        let mut controller = NonlinearMpc::new(&plant, settings).unwrap();
        closed_loop(&plant, &mut controller, &[0.0, 0.0, 0.3, 0.0], 150).unwrap()
    };
    let furthest = |run: &ClosedLoop| run.states.iter().map(|x| x[0]).fold(0.0, f64::max);

    let free = MpcSettings::new(cost(&[1.0; 4], &[0.1], &[0.0; 4]), 80).with_limits(within(&[8.0]));
    let track = 0.8 * furthest(&run(&free));
    let position = mat![[2.0, 0.0, 0.0, 0.0]];
    let held = run(&free.with_state_constraints(position.as_ref(), &[2.0 * track]));

    assert_abs_diff_eq!(furthest(&held), track, epsilon = 1e-6);
    assert!(all_converged(&held.statuses), "{:?}", held.statuses);
    assert!(held.states[150].iter().all(|x| x.abs() < 0.01));
}

#[test]
fn a_soft_constraint_is_broken_as_far_as_its_penalty_says() {
    // One step of x⁺ = u minimises (u − 3)² + u² + 8 (u − 1)², at u = 1.1.
    let settings = MpcSettings::new(cost(&[1.0], &[1.0], &[3.0]), 1)
        .with_state_bounds(Bounds::symmetric(&[1.0]).unwrap())
        .with_soft_states(8.0);

    for mut controller in all_three(&linear(&mat![[0.0, 1.0]]), &settings) {
        let (input, _) = controller.control(&[0.0]).unwrap();
        assert_abs_diff_eq!(input[0], 1.1, epsilon = 1e-12);
    }
}

#[test]
fn a_target_past_a_bound_brings_a_double_well_to_the_bound() {
    // The oscillator rests anywhere, and (x − 2)² + penalty · (x − 1)² is least just past the
    // bound.
    let plant = Sampled::new(Duffing, 0.1).unwrap();
    let plant = plant.with_integrator(Integrator::Rk4(1)).unwrap();
    let cost = cost(&[1.0; 2], &[0.5], &[2.0, 0.0]);
    let hard = MpcSettings::new(cost.clone(), 50)
        .with_state_bounds(first_at_most(1.0, 2))
        .with_steady_input();

    for start in [[0.0, 0.0], [-1.0, 0.0], [0.5, -2.0]] {
        let run = |settings: &MpcSettings| {
            let mut controller = NonlinearMpc::new(&plant, settings).unwrap();
            closed_loop(&plant, &mut controller, &start, 150).unwrap()
        };
        let hard_run = run(&hard);
        assert_abs_diff_eq!(hard_run.states[150][0], 1.0, epsilon = 1e-4);

        for penalty in [10.0, 1e3, 1e5] {
            let soft_run = run(&hard.clone().with_soft_states(penalty));
            assert!(all_converged(&soft_run.statuses), "{:?}", soft_run.statuses);
            let rest = 1.0 + 1.0 / (1.0 + penalty);
            assert_abs_diff_eq!(soft_run.states[150][0], rest, epsilon = 1e-3);
            assert!(soft_run.cost(&cost).unwrap() <= 1.001 * hard_run.cost(&cost).unwrap());
        }
    }
}

#[test]
fn a_violation_that_no_input_can_prevent_does_not_last() {
    let model = linear(&mat![[1.0, 0.1, 0.0], [0.0, 1.0, 0.1]]);
    let settings = MpcSettings::new(cost(&[1.0, 0.1], &[0.1], &[2.0, 0.0]), 20)
        .with_state_constraints(mat![[1.0, 0.0]].as_ref(), &[1.0]);

    for mut controller in all_three(&model, &settings) {
        let run = closed_loop(model.relifted(), &mut controller, &[1.01, 0.0], 40).unwrap();
        assert_eq!(run.statuses[0], Status::Infeasible);
        assert!(all_converged(&run.statuses[1..]), "{:?}", run.statuses);
        assert!(run.states.iter().skip(2).all(|x| x[0] <= 1.0 + 1e-9));
    }
}

#[test]
fn the_least_violating_input_does_not_depend_on_its_units() {
    let settings = scalar(2.0)
        .with_limits(within(&[1.0]))
        .with_state_bounds(Bounds::symmetric(&[2.0]).unwrap());

    for mut controller in all_three(&linear(&mat![[1.0, 1e-4]]), &settings) {
        let (input, _) = controller.control(&[2.0002]).unwrap();
        assert_abs_diff_eq!(input[0], -1.0, epsilon = 1e-6);
    }
}
