//! The nearest equilibrium against closed forms and a search along the curve of rests.

use approx::assert_abs_diff_eq;
use liftline_dynamics::faer::{Mat, MatMut, mat};
use liftline_dynamics::plants::VanDerPol;
use liftline_dynamics::*;

/// `x⁺ = [A B c] [x; u; 1]`.
struct Affine(Mat<f64>);

impl DiscreteSystem for Affine {
    fn state_dim(&self) -> usize {
        self.0.nrows()
    }

    fn input_dim(&self) -> usize {
        self.0.ncols() - self.0.nrows() - 1
    }

    fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), Error> {
        let point = [x, u, &[1.0]].concat();
        for (value, row) in next.iter_mut().zip(self.0.row_iter()) {
            *value = row.iter().zip(&point).map(|(a, p)| a * p).sum();
        }
        Ok(())
    }

    fn linearize_into(
        &self,
        x: &[f64],
        u: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        jacobian.copy_from(self.0.subcols(0, x.len() + u.len()));
        self.step_into(x, u, next)
    }
}

fn cost(q: &[f64], r: &[f64], target: &[f64]) -> QuadraticCost {
    let cost = QuadraticCost::diagonal(q, r).unwrap();
    cost.with_target(target).unwrap()
}

fn within(radii: &[f64]) -> InputLimits {
    InputLimits::default().with_bounds(Bounds::symmetric(radii).unwrap())
}

fn rest(system: &impl DiscreteSystem, cost: &QuadraticCost, limits: &InputLimits) -> Equilibrium {
    let rest = Equilibrium::nearest(system, cost, limits).unwrap();
    assert_eq!(rest.status, Status::Converged, "{rest:?}");
    rest
}

#[test]
fn an_input_that_was_blocked_first_is_released_again() {
    // At rest x = (0.2 u − 0.3 v, 0.6 u − 0.8 v). Without bounds both inputs are negative.
    let plant = Affine(mat![
        [0.5, 0.0, 0.1, -0.15, 0.0],
        [0.0, 0.5, 0.3, -0.4, 0.0]
    ]);
    let cost = cost(&[1.0, 1.0], &[0.5, 0.5], &[0.9, 1.9]);
    let rest = rest(&plant, &cost, &within(&[1.0, 1.0]));
    assert_abs_diff_eq!(rest.input[..], [1.0, -1.0], epsilon = 1e-12);
    assert_abs_diff_eq!(rest.state[..], [0.5, 1.4], epsilon = 1e-12);
}

#[test]
fn a_state_without_a_weight_is_free_in_any_units() {
    // A level, and the pressure under it.
    for pascal in [1e-9, 1e-5, 1.0, 1e6] {
        let plant = Affine(mat![
            [0.9, 0.0, 0.1, 0.0],
            [4905.0 * pascal, 0.5, 0.0, 50662.5 * pascal]
        ]);
        let cost = cost(&[1.0, 0.0], &[0.5], &[0.5, 0.0]);
        let rest = rest(&plant, &cost, &InputLimits::default());
        assert_abs_diff_eq!(rest.input[0], 0.5, epsilon = 1e-10);
        assert_abs_diff_eq!(rest.state[1] / pascal, 106_230.0, epsilon = 1e-5);
    }
}

#[test]
fn spare_inputs_share_the_work_as_their_weights_say() {
    // u + v = 3 holds the target, and u² + 2 v² is least at (2, 1).
    let plant = Affine(mat![[0.0, 1.0, 1.0, 0.0]]);
    for scale in [1e-14, 1.0, 1e14] {
        let cost = cost(&[1.0], &[scale, 2.0 * scale], &[3.0]);
        let free = rest(&plant, &cost, &InputLimits::default());
        assert_abs_diff_eq!(free.input[..], [2.0, 1.0], epsilon = 1e-9);
        let bounded = rest(&plant, &cost, &within(&[1.8, 5.0]));
        assert_abs_diff_eq!(bounded.input[..], [1.8, 1.2], epsilon = 1e-9);
    }
}

#[test]
fn an_effect_that_is_only_rounding_is_not_used() {
    let plant = Affine(mat![[0.5, 1e-17, 0.0]]);
    let rest = rest(
        &plant,
        &cost(&[1.0], &[1.0], &[1.0]),
        &InputLimits::default(),
    );
    assert_abs_diff_eq!(rest.input[0], 0.0, epsilon = 1e-6);
}

#[test]
fn a_system_that_cannot_rest_says_so_and_drifts_least() {
    let plant = Affine(mat![[1.0, 1.0, 2.0]]);
    let cost = cost(&[1.0], &[1.0], &[3.0]);
    let least = Equilibrium::nearest(&plant, &cost, &within(&[0.5])).unwrap();
    assert_eq!(least.status, Status::Infeasible);
    assert_abs_diff_eq!(least.input[0], -0.5, epsilon = 1e-12);
}

#[test]
fn a_unicycle_rests_anywhere() {
    struct Unicycle;

    impl ContinuousSystem for Unicycle {
        fn state_dim(&self) -> usize {
            3
        }

        fn input_dim(&self) -> usize {
            2
        }

        fn derivative_into(&self, x: &[f64], u: &[f64], rate: &mut [f64]) -> Result<(), Error> {
            rate.copy_from_slice(&[u[0] * x[2].cos(), u[0] * x[2].sin(), u[1]]);
            Ok(())
        }
    }

    let plant = Sampled::new(Unicycle, 0.1).unwrap();
    for target in [[0.0; 3], [1.0, -2.0, 0.7], [3.0, 0.0, std::f64::consts::PI]] {
        let cost = cost(&[1.0; 3], &[0.5; 2], &target);
        let cost = cost.with_input_target(&[0.3, -0.2]).unwrap();
        let rest = rest(&plant, &cost, &InputLimits::default());
        assert_abs_diff_eq!(rest.state[..], target, epsilon = 1e-8);
        assert_abs_diff_eq!(rest.input[..], [0.0; 2], epsilon = 1e-8);
    }
}

mod properties {
    use proptest::prelude::*;

    use super::*;

    /// Van der Pol rests on the curve `x₂ = x₁ − x₁³/3`, under `u = −x₁`.
    fn check_nearest_on_a_curve(target: [f64; 2], bound: f64) {
        let plant = Sampled::new(VanDerPol, 0.1).unwrap();
        let plant = plant.with_integrator(Integrator::Euler(1)).unwrap();
        let rest = rest(&plant, &cost(&[1.0; 2], &[0.5], &target), &within(&[bound]));

        let curve = |x: f64| x - x.powi(3) / 3.0;
        let x = rest.state[0];
        assert_abs_diff_eq!(rest.state[1], curve(x), epsilon = 1e-6);
        assert_abs_diff_eq!(rest.input[0], -x, epsilon = 1e-6);

        // A step down the slope of the squared distance goes nowhere, or into the bound.
        let slope = (x - target[0]) + (curve(x) - target[1]) * (1.0 - x * x);
        assert_abs_diff_eq!((x - slope).clamp(-bound, bound), x, epsilon = 1e-5);
    }

    /// Three states, of which the last has no weight, and three bounded inputs.
    fn check_units(pool: &[f64], target: &[f64], exponents: &[f64]) {
        let solve = |units: &[f64]| {
            let entry = |i: usize, j: usize| pool[7 * i + j] * units[i] / units[j];
            let weight = |j: usize| f64::from(j != 2) / (units[j] * units[j]);
            let weights: Vec<f64> = (0..6).map(weight).collect();
            let target: Vec<f64> = (0..3).map(|i| target[i] * units[i]).collect();

            let cost = cost(&weights[..3], &weights[3..], &target);
            let plant = Affine(Mat::from_fn(3, 7, entry));
            let rest = rest(&plant, &cost, &within(&units[3..6]));
            let point = [rest.state, rest.input].concat();
            (0..6).map(|j| point[j] / units[j]).collect::<Vec<f64>>()
        };

        let mut units: Vec<f64> = exponents.iter().map(|&e| 10f64.powf(e)).collect();
        units.push(1.0);
        assert_abs_diff_eq!(solve(&units)[..], solve(&[1.0; 7])[..], epsilon = 1e-8);
    }

    proptest! {
        #[test]
        fn the_distance_along_a_curve_of_rests_has_no_slope_left(
            target in [-4.0..4.0f64, -4.0..4.0f64],
            bound in 0.2..6.0f64,
        ) {
            check_nearest_on_a_curve(target, bound);
        }

        #[test]
        fn units_do_not_change_the_rest(
            pool in prop::collection::vec(-0.3..0.3f64, 21),
            target in prop::collection::vec(-1.0..1.0f64, 3),
            exponents in prop::collection::vec(-9.0..9.0f64, 6),
        ) {
            check_units(&pool, &target, &exponents);
        }
    }
}
