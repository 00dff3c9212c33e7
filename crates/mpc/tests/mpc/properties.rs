use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use liftline_mpc::dynamics::{
    Bounds, Controller, InputLimits, QuadraticCost, Series, Status, closed_loop,
};
use liftline_mpc::faer::linalg::solvers::Solve;
use liftline_mpc::faer::{Col, Mat, MatRef, mat};
use liftline_mpc::features::{Identity, Scaling};
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::linear;

fn matrix(rows: usize, columns: usize, pool: &[f64]) -> Mat<f64> {
    Mat::from_fn(rows, columns, |i, j| pool[i * columns + j])
}

/// The minimum of `½ xᵀ H x + gᵀ x` subject to `A x ≤ b`, or `None` if nothing is feasible.
fn clarabel(
    hessian: MatRef<'_, f64>,
    gradient: &[f64],
    rows: &[(Vec<f64>, f64)],
) -> Option<Vec<f64>> {
    let dense: Vec<Vec<f64>> = hessian
        .row_iter()
        .map(|row| row.iter().copied().collect())
        .collect();
    let (normals, bounds): (Vec<_>, Vec<_>) = rows
        .iter()
        .filter(|row| row.1.is_finite())
        .cloned()
        .chain([(vec![0.0; gradient.len()], 1.0)])
        .unzip();
    let settings = DefaultSettingsBuilder::default()
        .verbose(false)
        .tol_gap_abs(1e-11)
        .tol_gap_rel(1e-11)
        .build()
        .unwrap();
    let cones = [SupportedConeT::NonnegativeConeT(bounds.len())];
    let mut solver = DefaultSolver::new(
        &CscMatrix::from(&dense).to_triu(),
        gradient,
        &CscMatrix::from(&normals),
        &bounds,
        &cones,
        settings,
    )
    .unwrap();
    solver.solve();
    matches!(
        solver.solution.status,
        SolverStatus::Solved | SolverStatus::AlmostSolved
    )
    .then_some(solver.solution.x)
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).abs())
        .fold(0.0, f64::max)
}

fn coupled_cost() -> QuadraticCost {
    QuadraticCost::new(
        mat![[2.0, 0.5], [0.5, 1.0]].as_ref(),
        mat![[0.4, -0.1], [-0.1, 0.3]].as_ref(),
    )
    .unwrap()
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        f64::NAN,
        f64::INFINITY,
        0.0,
        1e300,
        -1e300,
        1e150,
        1e-300,
        0.5,
        -1.0,
        2.0,
        1.0,
        0.1,
    ])
}

proptest! {
    #[test]
    fn warm_started_answers_meet_kkt_and_match_clarabel(
        size in 1..9usize, count in 0..16usize, pool in vec(-1.0..1.0f64, 200), problems in vec(vec(-1.0..1.0f64, 40), 4), repeats: bool,
    ) {
        let root = matrix(size, size, &pool);
        let hessian = &root * root.transpose() + Mat::<f64>::identity(size, size) * 0.05;
        let rows = Mat::from_fn(count, size, |i, j| pool[64 + if repeats { i % 3 } else { i } * size + j]);
        let mut solver = QpSolver::new(hessian.as_ref(), rows.as_ref())?;
        for data in problems {
            let gradient: Vec<f64> = data[..size].iter().map(|g| 4.0 * g).collect();
            let upper: Vec<f64> = data[8..8 + count].iter().map(|b| b + 0.7).collect();
            let lower: Vec<f64> = upper.iter().zip(&data[24..]).map(|(upper, &width)| if width < 0.0 { f64::NEG_INFINITY } else if width > 0.9 { *upper } else { upper - 4.0 * width }).collect();
            let side = |i: usize, sign: f64, bound: f64| (rows.row(i).iter().map(|a| sign * a).collect(), sign * bound);
            let sides: Vec<_> = (0..count).flat_map(|i| [side(i, 1.0, upper[i]), side(i, -1.0, lower[i])]).collect();
            let (status, oracle) = (solver.solve(&gradient, &lower, &upper)?, clarabel(hessian.as_ref(), &gradient, &sides));
            prop_assert_eq!(status, if oracle.is_some() { Status::Converged } else { Status::Infeasible });
            let Some(oracle) = oracle else { continue };
            let (x, y) = (Col::from_fn(size, |j| solver.solution()[j]), Col::from_iter(solver.multipliers()));
            let scale = 1.0 + x.norm_max() + y.norm_max();
            prop_assert!(distance(solver.solution(), &oracle) < 1e-4 * scale);
            prop_assert!((&hessian * &x + Col::from_iter(gradient) + rows.transpose() * &y).norm_max() < 1e-8 * scale);
            for (i, value) in (&rows * &x).iter().enumerate() {
                let slack = if y[i] > 0.0 { upper[i] - value } else if y[i] < 0.0 { value - lower[i] } else { 0.0 };
                prop_assert!(slack.abs() < 1e-8 * scale && *value <= upper[i] + 1e-8 * scale && *value >= lower[i] - 1e-8 * scale);
            }
        }
    }

    #[test]
    fn long_horizons_and_terminal_weights_equal_lqr(pool in vec(-0.52..0.52f64, 4), inputs in vec(-0.4..0.4f64, 2), start in vec(-3.0..3.0f64, 2)) {
        let (a, b, cost) = (matrix(2, 2, &pool), mat![[1.0, inputs[0]], [inputs[1], 1.0]], coupled_cost());
        let gain = |p: &Mat<f64>| (cost.r() + b.transpose() * p * &b).partial_piv_lu().solve(b.transpose() * p * &a);
        let to_go = (0..200).fold(cost.q().to_owned(), |p, _| cost.q() + a.transpose() * &p * (&a - &b * gain(&p)));
        let expected: Vec<f64> = (-gain(&to_go) * Col::from_iter(start.clone())).iter().copied().collect();
        let model = linear(faer::concat![[a, b]].as_ref());
        for settings in [MpcSettings::new(cost.clone(), 40), MpcSettings::new(cost.clone(), 2).with_terminal_weight(to_go.as_ref())] {
            prop_assert!(distance(&LiftedMpc::new(&model, &settings)?.control(&start)?.0, &expected) < 1e-8);
            prop_assert!(distance(&NonlinearMpc::on_model(&model, &settings)?.control(&start)?.0, &expected) < 1e-8);
            prop_assert!(distance(&NonlinearMpc::on_features(&model, &settings)?.control(&start)?.0, &expected) < 1e-8);
        }
    }

    #[test]
    fn the_frozen_program_is_that_of_a_plain_simulation(pool in vec(-0.6..0.6f64, 16), start in vec(-1.0..1.0f64, 2), bilinear: bool) {
        let new = if bilinear { Structure::bilinear } else { Structure::linear };
        let structure = new(Identity::new(2)?, 2)?.with_input_scaling(Scaling::new(&[0.1, -0.2], &[2.0, 0.5])?)?;
        let weights = matrix(2, structure.regressor_dim(), &pool);
        let cost = coupled_cost().with_target(&[0.5, -1.0])?.with_input_target(&[0.1, 0.0])?;
        // The states after `inputs`, with the products frozen at the start, and the cost.
        let simulate = |inputs: &[f64]| {
            let (mut state, mut states, mut total) = (start.clone(), Vec::new(), 0.0);
            for input in inputs.chunks(2) {
                let mut phi = vec![0.0; weights.ncols()];
                structure.regressors_into(&start, input, &mut phi).unwrap();
                phi[..2].copy_from_slice(&state);
                state = (&weights * Col::from_iter(phi)).iter().copied().collect();
                total += cost.stage(&state, input).unwrap();
                states.push(state[0] + state[1]);
            }
            (states, total)
        };
        let probe = |at: &[(usize, f64)]| simulate(&(0..8).map(|j| at.iter().filter(|entry| entry.0 == j).map(|entry| entry.1).sum()).collect::<Vec<_>>());
        let hessian = Mat::from_fn(8, 8, |i, j| probe(&[(i, 1.0), (j, 1.0)]).1 - probe(&[(i, 1.0)]).1 - probe(&[(j, 1.0)]).1 + probe(&[]).1);
        let gradient: Vec<f64> = (0..8).map(|j| 0.5 * (probe(&[(j, 1.0)]).1 - probe(&[(j, -1.0)]).1)).collect();
        let mut rows: Vec<(Vec<f64>, f64)> = Vec::new();
        for t in 0..4 {
            rows.push(((0..8).map(|j| probe(&[(j, 1.0)]).0[t] - probe(&[]).0[t]).collect(), -0.1 - probe(&[]).0[t]));
            rows.push(((0..8).map(|j| f64::from(j / 2 == t)).collect(), 0.2));
            rows.extend([1.0, -1.0].map(|sign| ((0..8).map(|j| sign * (f64::from(j == 2 * t) - f64::from(j + 2 == 2 * t))).collect(), 0.3)));
            rows.extend([1.0, -1.0].map(|sign| ((0..8).map(|j| sign * f64::from(j == 2 * t + 1)).collect(), 0.9)));
        }
        let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[f64::INFINITY, 0.9])?).with_rates(&[0.3, f64::INFINITY])?;
        let sum = mat![[1.0, 1.0]];
        let settings = MpcSettings::new(cost.clone(), 4).with_limits(limits).with_first_input(&[0.0, 0.0]).with_tolerance(1e-13);
        let settings = settings.with_input_constraints(sum.as_ref(), &[0.2]).with_state_constraints(sum.as_ref(), &[-0.1]);
        let model = Model::new(structure.clone(), weights.as_ref())?;
        let (mut lifted, mut nonlinear) = (LiftedMpc::new(&model, &settings)?, NonlinearMpc::on_model(&model, &settings)?);
        let statuses = [lifted.control(&start)?.1, nonlinear.control(&start)?.1];
        let oracle = clarabel(hessian.as_ref(), &gradient, &rows);
        for (status, plan) in statuses.into_iter().zip([lifted.plan(), nonlinear.plan()]).take(if bilinear { 1 } else { 2 }) {
            prop_assert_eq!(status, if oracle.is_some() { Status::Converged } else { Status::Infeasible });
            let (Some(oracle), Some(plan)) = (&oracle, plan) else { continue };
            prop_assert!(distance(plan.inputs.as_flat(), oracle) < 1e-4);
            prop_assert!((plan.cost - simulate(oracle).1).abs() < 1e-6 * plan.cost);
        }
    }

    #[test]
    fn condensing_and_the_recursion_find_the_same_bilinear_optimum(pool in vec(-0.4..0.4f64, 16), start in vec(-1.0..1.0f64, 2)) {
        let model = Model::new(Structure::bilinear(Identity::new(2)?, 2)?, matrix(2, 8, &pool).as_ref())?;
        let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[0.1, 0.3])?);
        let settings = MpcSettings::new(coupled_cost().with_target(&[0.3, 0.0])?, 6).with_limits(limits).with_tolerance(1e-14);
        let (mut recursive, mut condensed) = (NonlinearMpc::on_model(&model, &settings)?, NonlinearMpc::on_features(&model, &settings)?);
        prop_assert!(distance(&recursive.control(&start)?.0, &condensed.control(&start)?.0) < 1e-5);
        // No admissible change of one input lowers the cost.
        let plan = recursive.plan().unwrap();
        for (j, step) in (0..12).flat_map(|j| [(j, 1e-3), (j, -1e-3)]) {
            let mut inputs = plan.inputs.as_flat().to_vec();
            inputs[j] = (inputs[j] + step).clamp(-[0.1, 0.3][j % 2], [0.1, 0.3][j % 2]);
            let inputs = Series::from_flat(2, inputs)?;
            let states = model.rollout(&start, &inputs)?;
            let cost = coupled_cost().with_target(&[0.3, 0.0])?;
            prop_assert!((0..6).map(|t| cost.stage(&states[t + 1], &inputs[t])).sum::<Result<f64, _>>()? >= plan.cost - 1e-10);
        }
    }

    #[test]
    fn limits_are_never_exceeded_by_any_amount(pool in vec(-0.8..0.8f64, 8), start in vec(-30.0..30.0f64, 2), bound in 0.1..2.0f64, rate in 0.01..0.5f64) {
        let model = linear(matrix(2, 4, &pool).as_ref());
        let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[bound; 2])?).with_rates(&[rate; 2])?;
        let settings = MpcSettings::new(coupled_cost(), 8).with_limits(limits).with_input_constraints(mat![[0.3, 0.7]].as_ref(), &[0.1]);
        for controller in [&mut LiftedMpc::new(&model, &settings)? as &mut dyn Controller, &mut NonlinearMpc::on_model(&model, &settings)?] {
            let run = closed_loop(model.relifted(), controller, &start, 15)?;
            prop_assert!(run.statuses.iter().all(|status| status.is_converged()), "{:?}", run.statuses);
            for (previous, input) in [&[0.0; 2][..]].into_iter().chain(run.inputs.iter()).zip(run.inputs.iter()) {
                prop_assert!((0..2).all(|l| input[l].abs() <= bound && (input[l] - previous[l]).abs() <= rate));
                prop_assert!(0.3 * input[0] + 0.7 * input[1] <= 0.1);
            }
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_an_admissible_input(odd in vec(hostile(), 8), states in vec(vec(hostile(), 0..3), 6), horizon in 0..4usize, extra in 0..5usize) {
        if let Ok(mut solver) = QpSolver::new(mat![[odd[0]]].as_ref(), mat![[odd[1]], [odd[2]]].as_ref()) {
            prop_assert!(solver.solve(&odd[3..4], &odd[4..6], &odd[6..]).is_err() || solver.solution()[0].is_finite());
        }
        let Ok(model) = Model::new(Structure::bilinear(Identity::new(1)?, 1)?, mat![[odd[0], odd[1], 1.0]].as_ref()) else { return Ok(()) };
        let Ok(cost) = QuadraticCost::diagonal(&[odd[2].abs()], &[1.0]).and_then(|cost| cost.with_target(&odd[3..4])) else { return Ok(()) };
        let settings = MpcSettings::new(cost, horizon).with_limits(InputLimits::default().with_bounds(Bounds::symmetric(&[1.0])?));
        let settings = match extra {
            0 => settings.with_offset_free(odd[4]),
            1 => settings.with_state_constraints(mat![[odd[4]]].as_ref(), &odd[5..6]),
            2 => settings.with_state_constraints(mat![[1.0]].as_ref(), &[0.5]).with_soft_states(odd[4]),
            3 => settings.with_terminal_weight(mat![[odd[4]]].as_ref()).with_first_input(&odd[5..6]),
            _ => settings,
        };
        let mut controllers: Vec<Box<dyn Controller>> = Vec::new();
        controllers.extend(LiftedMpc::new(&model, &settings).map(|controller| Box::new(controller) as _));
        controllers.extend(NonlinearMpc::on_model(&model, &settings).map(|controller| Box::new(controller) as _));
        controllers.extend(NonlinearMpc::on_features(&model, &settings).map(|controller| Box::new(controller) as _));
        for (controller, state) in (0..controllers.len()).flat_map(|index| states.iter().map(move |state| (index, state))) {
            let usable = state.len() == 1 && state[0].is_finite();
            prop_assert_eq!(controllers[controller].control(state).is_ok_and(|(input, _)| input[0].abs() <= 1.0), usable);
        }
    }
}
