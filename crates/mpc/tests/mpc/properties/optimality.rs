//! The controllers' plans against LQR, Clarabel and each other.

use liftline_mpc::dynamics::{Controller, QuadraticCost, Series, Status};
use liftline_mpc::faer::linalg::solvers::Solve;
use liftline_mpc::faer::{self, Mat, mat};
use liftline_mpc::features::{Identity, Scaling};
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc, Plan};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::oracle::{Face, clarabel};
use crate::support::*;

fn check_against_lqr(a: &Mat<f64>, b: &Mat<f64>, start: &[f64]) {
    let cost = coupled_cost();
    let gain = |p: &Mat<f64>| {
        let curvature = cost.r() + b.transpose() * p * b;
        curvature.partial_piv_lu().solve(b.transpose() * p * a)
    };
    let mut to_go = cost.q().to_owned();
    for _ in 0..200 {
        to_go = cost.q() + a.transpose() * &to_go * (a - b * gain(&to_go));
    }
    let expected = times(&-gain(&to_go), start);

    let model = linear(&faer::concat![[a, b]]);
    let long = MpcSettings::new(cost.clone(), 40);
    let short = MpcSettings::new(cost.clone(), 2).with_terminal_weight(to_go.as_ref());
    for settings in [long, short] {
        for mut controller in all_three(&model, &settings) {
            assert!(distance(&controller.control(start).unwrap().0, &expected) < 1e-8);
        }
    }
}

/// Four steps of a model with two states and two inputs, with its products frozen at the start.
struct Frozen {
    model: Model,
    cost: QuadraticCost,
    start: Vec<f64>,
}

struct Simulation {
    /// `x₁ + x₂` after each input.
    sums: Vec<f64>,
    cost: f64,
}

impl Frozen {
    fn new(pool: &[f64], start: Vec<f64>, is_bilinear: bool) -> Self {
        let new = if is_bilinear {
            Structure::bilinear
        } else {
            Structure::linear
        };
        let scaling = Scaling::new(&[0.1, -0.2], &[2.0, 0.5]).unwrap();
        let structure = new(Identity::new(2).unwrap(), 2).unwrap();
        let structure = structure.with_input_scaling(scaling).unwrap();
        let weights = matrix(2, structure.regressor_dim(), pool);
        let cost = coupled_cost().with_target(&[0.5, -1.0]).unwrap();
        Self {
            model: Model::new(structure, weights.as_ref()).unwrap(),
            cost: cost.with_input_target(&[0.1, 0.0]).unwrap(),
            start,
        }
    }

    fn simulate(&self, inputs: &[f64]) -> Simulation {
        let structure = self.model.structure();
        let weights = self.model.weights().unwrap();
        let mut state = self.start.clone();
        let mut sums = Vec::new();
        let mut cost = 0.0;

        for input in inputs.chunks(2) {
            let mut regressors = vec![0.0; weights.ncols()];
            structure
                .regressors_into(&self.start, input, &mut regressors)
                .unwrap();
            regressors[..2].copy_from_slice(&state);
            state = times(&weights, &regressors);
            sums.push(state[0] + state[1]);
            cost += self.cost.stage(&state, input).unwrap();
        }
        Simulation { sums, cost }
    }

    /// The simulation with `amount` added to each of the `chosen` inputs, and zero for the others.
    fn probe(&self, chosen: &[usize], amount: f64) -> Simulation {
        let mut inputs = [0.0; 8];
        for &j in chosen {
            inputs[j] += amount;
        }
        self.simulate(&inputs)
    }

    /// A limit of each kind.
    fn settings(&self) -> MpcSettings {
        let limits = within(&[f64::INFINITY, 0.9]).with_rates(&[0.3, f64::INFINITY]);
        let sum = mat![[1.0, 1.0]];
        MpcSettings::new(self.cost.clone(), 4)
            .with_limits(limits.unwrap())
            .with_first_input(&[0.0, 0.0])
            .with_input_constraints(sum.as_ref(), &[0.2])
            .with_state_constraints(sum.as_ref(), &[-0.1])
            .with_tolerance(1e-13)
    }

    /// Clarabel's plan for those settings. Differences give the program exactly, since it is
    /// quadratic.
    fn oracle(&self) -> Option<Vec<f64>> {
        let cost = |chosen: &[usize]| self.probe(chosen, 1.0).cost;
        let curvature = |i, j| cost(&[i, j]) - cost(&[i]) - cost(&[j]) + cost(&[]);
        let slope = |j| 0.5 * (cost(&[j]) - self.probe(&[j], -1.0).cost);
        let gradient: Vec<f64> = (0..8).map(slope).collect();

        let normal = |entry: &dyn Fn(usize) -> f64| (0..8).map(entry).collect();
        let mut faces = Vec::new();
        for t in 0..4 {
            let unforced = self.probe(&[], 0.0).sums[t];
            let state_sum = normal(&|j| self.probe(&[j], 1.0).sums[t] - unforced);
            let input_sum = normal(&|j| f64::from(j / 2 == t));
            let first_change = normal(&|j| f64::from(j == 2 * t) - f64::from(j + 2 == 2 * t));
            let second = normal(&|j| f64::from(j == 2 * t + 1));
            faces.extend(Face::between(f64::NEG_INFINITY, state_sum, -0.1 - unforced));
            faces.extend(Face::between(f64::NEG_INFINITY, input_sum, 0.2));
            faces.extend(Face::between(-0.3, first_change, 0.3));
            faces.extend(Face::between(-0.9, second, 0.9));
        }
        clarabel(&Mat::from_fn(8, 8, curvature), &gradient, &faces)
    }

    fn check(&self, status: Status, plan: Option<Plan>) {
        let plan = plan.expect("an infeasible step has a plan too");
        let Some(oracle) = self.oracle() else {
            assert!(plan.violation > 0.0);
            return assert_eq!(status, Status::Infeasible);
        };
        assert_eq!(status, Status::Converged);
        assert!(distance(plan.inputs.as_flat(), &oracle) < 1e-4);
        assert!((plan.cost - self.simulate(&oracle).cost).abs() < 1e-6 * plan.cost);
    }
}

fn check_bilinear_optimum(weights: &Mat<f64>, start: &[f64]) {
    let structure = Structure::bilinear(Identity::new(2).unwrap(), 2).unwrap();
    let model = Model::new(structure, weights.as_ref()).unwrap();
    let cost = coupled_cost().with_target(&[0.3, 0.0]).unwrap();
    let radii = [0.1, 0.3];
    let settings = MpcSettings::new(cost.clone(), 6)
        .with_limits(within(&radii))
        .with_tolerance(1e-14);

    let mut recursive = NonlinearMpc::on_model(&model, &settings).unwrap();
    let mut condensed = NonlinearMpc::on_features(&model, &settings).unwrap();
    let (input, _) = recursive.control(start).unwrap();
    assert!(distance(&input, &condensed.control(start).unwrap().0) < 1e-5);

    // No admissible change of one input lowers the cost.
    let plan = recursive.plan().unwrap();
    for j in 0..12 {
        for change in [1e-3, -1e-3] {
            let mut inputs = plan.inputs.as_flat().to_vec();
            inputs[j] = (inputs[j] + change).clamp(-radii[j % 2], radii[j % 2]);
            let inputs = Series::from_flat(2, inputs).unwrap();
            let states = model.rollout(start, &inputs).unwrap();
            let stages = (0..6).map(|t| cost.stage(&states[t + 1], &inputs[t]).unwrap());
            assert!(stages.sum::<f64>() >= plan.cost - 1e-10);
        }
    }
}

/// The hard problem's plan is admissible for the soft one, so that costs no more, penalties
/// included. As the penalty grows, the soft plan costs more, and tends to the hard one.
fn check_soft_against_hard(pool: &[f64], start: &[f64]) {
    // The first input has a firm hold on the bounded state, so the hard problem has a solution.
    let mut weights = matrix(2, 4, pool);
    weights[(0, 2)] = 1.0;
    let model = linear(&weights);
    let hard = MpcSettings::new(coupled_cost().with_target(&[3.0, 0.0]).unwrap(), 8)
        .with_state_bounds(first_at_most(0.5, 2))
        .with_tolerance(1e-13);

    let plans = |settings: &MpcSettings| {
        let mut lifted = LiftedMpc::new(&model, settings).unwrap();
        let mut recursive = NonlinearMpc::on_model(&model, settings).unwrap();
        let mut condensed = NonlinearMpc::on_features(&model, settings).unwrap();
        for controller in [
            &mut lifted as &mut dyn Controller,
            &mut recursive,
            &mut condensed,
        ] {
            assert_eq!(controller.control(start).unwrap().1, Status::Converged);
        }
        [lifted.plan(), recursive.plan(), condensed.plan()].map(Option::unwrap)
    };

    let penalties = [0.1, 10.0, 1e4, 1e8];
    let soft_plans = penalties.map(|penalty| plans(&hard.clone().with_soft_states(penalty)));
    for (index, hard_plan) in plans(&hard).iter().enumerate() {
        assert!(hard_plan.violation < 1e-9);
        let mut last_total = 0.0;
        for (penalty, plans) in penalties.iter().zip(&soft_plans) {
            let squares = plans[index]
                .states
                .iter()
                .map(|x| (x[0] - 0.5).max(0.0).powi(2));
            let total = plans[index].cost + penalty * squares.sum::<f64>();
            assert!(last_total < total && total <= hard_plan.cost * (1.0 + 1e-10));
            last_total = total;
        }
        let steepest = &soft_plans[3][index];
        assert!(distance(steepest.inputs.as_flat(), hard_plan.inputs.as_flat()) < 1e-6);
    }
}

proptest! {
    #[test]
    fn long_horizons_and_terminal_weights_equal_lqr(
        a in vec(-0.52..0.52f64, 4),
        b in vec(-0.4..0.4f64, 2),
        start in vec(-3.0..3.0f64, 2),
    ) {
        check_against_lqr(&matrix(2, 2, &a), &mat![[1.0, b[0]], [b[1], 1.0]], &start);
    }

    #[test]
    fn the_frozen_program_is_that_of_a_plain_simulation(
        pool in vec(-0.6..0.6f64, 16),
        start in vec(-1.0..1.0f64, 2),
        is_bilinear: bool,
    ) {
        let problem = Frozen::new(&pool, start, is_bilinear);
        let mut lifted = LiftedMpc::new(&problem.model, &problem.settings())?;
        problem.check(lifted.control(&problem.start)?.1, lifted.plan());

        // With no products to freeze, nonlinear MPC solves the same program.
        if !is_bilinear {
            let mut nonlinear = NonlinearMpc::on_model(&problem.model, &problem.settings())?;
            problem.check(nonlinear.control(&problem.start)?.1, nonlinear.plan());
        }
    }

    #[test]
    fn condensing_and_the_recursion_find_the_same_bilinear_optimum(
        pool in vec(-0.4..0.4f64, 16),
        start in vec(-1.0..1.0f64, 2),
    ) {
        check_bilinear_optimum(&matrix(2, 8, &pool), &start);
    }

    /// Condensing keeps its Hessian once the steps are small, and takes the gradient another way.
    #[test]
    fn they_also_agree_under_weights_on_changes_and_a_cost_beyond_the_horizon(
        pool in vec(-0.4..0.4f64, 16),
        start in vec(-1.0..1.0f64, 2),
    ) {
        let structure = Structure::bilinear(Identity::new(2)?, 2)?;
        let model = Model::new(structure, matrix(2, 8, &pool).as_ref())?;
        let settings = MpcSettings::new(coupled_cost(), 6)
            .with_limits(within(&[0.1, 0.3]))
            .with_first_input(&[0.05, -0.1])
            .with_change_weights(&[0.3, 0.1])
            .with_terminal_lqr()
            .with_tolerance(1e-14);

        let (recursive, _) = NonlinearMpc::on_model(&model, &settings)?.control(&start)?;
        let (condensed, _) = NonlinearMpc::on_features(&model, &settings)?.control(&start)?;
        prop_assert!(distance(&recursive, &condensed) < 1e-5);
    }

    #[test]
    fn a_soft_constraint_costs_no_more_than_a_hard_one_and_tends_to_it(
        pool in vec(-0.5..0.5f64, 8),
        start in vec(-2.0..2.0f64, 2),
    ) {
        check_soft_against_hard(&pool, &start);
    }
}
