//! The input is admissible whatever happens.

use liftline_mpc::dynamics::{Controller, QuadraticCost, closed_loop};
use liftline_mpc::faer::mat;
use liftline_mpc::features::Identity;
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{Error, LiftedMpc, MpcSettings, NonlinearMpc, QpSolver};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::{all_three, coupled_cost, linear, matrix, with_data, within};

fn check_limits(pool: &[f64], start: &[f64], bound: f64, rate: f64) {
    let model = linear(&matrix(2, 4, pool));
    let settings = MpcSettings::new(coupled_cost(), 8)
        .with_limits(within(&[bound; 2]).with_rates(&[rate; 2]).unwrap())
        .with_input_constraints(mat![[0.3, 0.7]].as_ref(), &[0.1]);

    for mut controller in all_three(&model, &settings) {
        let run = closed_loop(model.relifted(), &mut controller, start, 15).unwrap();
        assert!(
            run.statuses.iter().all(|s| s.is_converged()),
            "{:?}",
            run.statuses
        );

        let mut previous = &[0.0; 2][..];
        for input in run.inputs.iter() {
            for l in 0..2 {
                assert!(input[l].abs() <= bound && (input[l] - previous[l]).abs() <= rate);
            }
            assert!(0.3 * input[0] + 0.7 * input[1] <= 0.1);
            previous = input;
        }
    }
}

fn extreme() -> impl Strategy<Value = f64> {
    let not_finite = [f64::NAN, f64::INFINITY];
    let far = [1e300, -1e300, 1e150, 1e-300];
    let ordinary = [0.0, 0.5, -1.0, 2.0, 1.0, 0.1];
    select([&not_finite[..], &far, &ordinary].concat())
}

/// The controllers that can be made from eight `odd` numbers. `extra` chooses one further setting.
fn odd_controllers(
    odd: &[f64],
    horizon: usize,
    extra: usize,
    has_data: bool,
) -> Result<Vec<Box<dyn Controller>>, Error> {
    let structure = Structure::bilinear(Identity::new(1)?, 1)?;
    let mut model = Model::new(structure, mat![[odd[0], odd[1], 1.0]].as_ref())?;
    if has_data {
        let radius = |odd: f64| odd.abs().min(1e300);
        model = with_data(model, &[radius(odd[6])], &[radius(odd[7])]);
    }

    let cost = QuadraticCost::diagonal(&[odd[2].abs()], &[1.0])?.with_target(&odd[3..4])?;
    let plain = MpcSettings::new(cost, horizon).with_limits(within(&[1.0]));
    let odd_matrix = mat![[odd[4]]];
    let settings = match extra {
        0 => plain.with_offset_free(odd[4]),
        1 => plain.with_state_constraints(odd_matrix.as_ref(), &odd[5..6]),
        2 => plain
            .with_state_constraints(mat![[1.0]].as_ref(), &[0.5])
            .with_soft_states(odd[4]),
        3 => plain
            .with_terminal_weight(odd_matrix.as_ref())
            .with_first_input(&odd[5..6]),
        4 => plain
            .with_state_constraints(odd_matrix.as_ref(), &odd[5..6])
            .with_offset_free(0.5),
        _ => plain,
    };

    let mut controllers: Vec<Box<dyn Controller>> = Vec::new();
    if let Ok(controller) = LiftedMpc::new(&model, &settings) {
        controllers.push(Box::new(controller));
    }
    if let Ok(controller) = NonlinearMpc::on_model(&model, &settings) {
        controllers.push(Box::new(controller));
    }
    if let Ok(controller) = NonlinearMpc::on_features(&model, &settings) {
        controllers.push(Box::new(controller));
    }
    Ok(controllers)
}

proptest! {
    #[test]
    fn limits_are_never_exceeded_by_any_amount(
        pool in vec(-0.8..0.8f64, 8),
        start in vec(-30.0..30.0f64, 2),
        bound in 0.1..2.0f64,
        rate in 0.01..0.5f64,
    ) {
        check_limits(&pool, &start, bound, rate);
    }

    #[test]
    fn extreme_programs_give_an_error_or_a_finite_solution(odd in vec(extreme(), 8)) {
        let normals = mat![[odd[1]], [odd[2]]];
        if let Ok(mut solver) = QpSolver::new(mat![[odd[0]]].as_ref(), normals.as_ref()) {
            let outcome = solver.solve(&odd[3..4], &odd[4..6], &odd[6..]);
            prop_assert!(outcome.is_err() || solver.solution()[0].is_finite());
        }
    }

    #[test]
    fn extreme_arguments_give_an_error_or_an_admissible_input(
        odd in vec(extreme(), 8),
        states in vec(vec(extreme(), 0..3), 6),
        horizon in 0..4usize,
        extra in 0..6usize,
        has_data: bool,
    ) {
        for mut controller in odd_controllers(&odd, horizon, extra, has_data).unwrap_or_default() {
            for state in &states {
                let is_usable = state.len() == 1 && state[0].is_finite();
                match controller.control(state) {
                    Ok((input, _)) => prop_assert!(is_usable && input[0].abs() <= 1.0),
                    Err(_) => prop_assert!(!is_usable),
                }
            }
        }
    }
}
