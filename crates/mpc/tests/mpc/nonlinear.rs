//! The Gauss–Newton solver on the paper's problem.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::plants::VanDerPol;
use liftline_mpc::dynamics::{
    self, Controller, DiscreteSystem, Integrator, QuadraticCost, Sampled, Series, Status,
    closed_loop,
};
use liftline_mpc::{MpcSettings, NonlinearMpc};

use crate::support::{cost, within};

fn paper_cost() -> QuadraticCost {
    cost(&[1.0, 1.0], &[0.5], &[0.0, 0.0])
}

fn paper() -> MpcSettings {
    MpcSettings::new(paper_cost(), 50)
}

fn euler() -> Sampled<VanDerPol> {
    let plant = Sampled::new(VanDerPol, 0.1).unwrap();
    plant.with_integrator(Integrator::Euler(1)).unwrap()
}

/// The cost of `inputs` from `start`, by a plain simulation.
fn simulated_cost(start: &[f64], inputs: &Series) -> f64 {
    let states = euler().simulate(start, inputs).unwrap();
    let stage = |t: usize| paper_cost().stage(&states[t + 1], &inputs[t]).unwrap();
    (0..inputs.len()).map(stage).sum()
}

#[test]
fn solves_match_ipopt() {
    // The start, the bound on the input, and IPOPT's first input and cost.
    let table = [
        ([3.0, 3.0], f64::INFINITY, -3.9656163, 123.8473342),
        ([-1.0, 2.0], f64::INFINITY, -3.0713166, 109.3982162),
        ([0.5, -0.5], f64::INFINITY, 2.9422407, 32.4752943),
        ([3.0, 3.0], 2.0, -2.0, 215.9936479),
        ([-1.0, 2.0], 2.0, -2.0, 110.2704536),
        ([0.5, -0.5], 2.0, 2.0, 33.1760482),
    ];
    for (start, bound, first, optimum) in table {
        let settings = paper().with_limits(within(&[bound])).with_tolerance(1e-14);
        let mut controller = NonlinearMpc::new(euler(), &settings).unwrap();
        let (input, status) = controller.control(&start).unwrap();
        assert_eq!(status, Status::Converged, "{start:?} {bound}");

        // The plan is admissible, and costs what it claims.
        let plan = controller.plan().unwrap();
        assert!(plan.inputs.as_flat().iter().all(|u| u.abs() <= bound));
        assert_abs_diff_eq!(
            plan.cost,
            simulated_cost(&start, &plan.inputs),
            epsilon = 1e-7
        );

        // IPOPT relaxes its bounds by 1e-8, which is worth about 1e-6 of cost.
        assert_abs_diff_eq!(plan.cost, optimum, epsilon = 1e-5);
        assert_abs_diff_eq!(input[0], first, epsilon = 1e-5);
    }
}

#[test]
fn a_warm_start_needs_few_iterations() {
    let plant = Sampled::new(VanDerPol, 0.1).unwrap();
    let mut controller = NonlinearMpc::new(euler(), &paper()).unwrap();
    closed_loop(&plant, &mut controller, &[3.0, 3.0], 80).unwrap();
    assert!(controller.plan().unwrap().iterations <= 2);
}

/// `x⁺ = sin u`.
struct Crank;

impl DiscreteSystem for Crank {
    fn state_dim(&self) -> usize {
        1
    }

    fn input_dim(&self) -> usize {
        1
    }

    fn step_into(&self, _: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), dynamics::Error> {
        next[0] = u[0].sin();
        Ok(())
    }
}

/// Each plain Gauss–Newton step would leave 53% of the error here, so it would take 24 of them.
#[test]
fn a_target_out_of_reach_needs_few_iterations() {
    let settings = MpcSettings::new(cost(&[1.0], &[1.2], &[2.0]), 3).with_tolerance(1e-13);
    let mut controller = NonlinearMpc::new(Crank, &settings).unwrap();
    let (input, status) = controller.control(&[0.0]).unwrap();
    assert_eq!(status, Status::Converged);
    assert!(controller.plan().unwrap().iterations <= 8);

    // The slope of (sin u − 2)² + 1.2 u² is zero.
    let u = input[0];
    assert_abs_diff_eq!((2.0 - u.sin()) * u.cos(), 1.2 * u, epsilon = 1e-6);
}

#[test]
fn the_iteration_limit_is_reported() {
    let mut hurried = NonlinearMpc::new(euler(), &paper().with_max_iterations(1)).unwrap();
    let (_, status) = hurried.control(&[3.0, 3.0]).unwrap();
    assert_eq!(status, Status::IterationLimit);
}
