//! MPC on an input with two levels, against trying every plan.

use liftline_mpc::MpcSettings;
use liftline_mpc::dynamics::Levels;
use liftline_mpc::faer::Mat;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{all_three, cost, linear, matrix, times};

/// No branch of the search is dropped within this many steps.
const HORIZON: usize = 5;
const LEVELS: [f64; 2] = [-0.3, 1.0];
const INPUT_WEIGHT: f64 = 0.05;

/// The least cost of the `steps` that follow from `state`, if `input` comes after `last`.
fn least_cost(
    weights: &Mat<f64>,
    change_weight: f64,
    state: &[f64],
    [last, input]: [f64; 2],
    steps: usize,
) -> f64 {
    if steps == 0 {
        return 0.0;
    }
    let next = times(weights, &[state, &[input]].concat());
    let of_input = INPUT_WEIGHT * input * input + change_weight * (input - last).powi(2);
    let stage = next[0] * next[0] + next[1] * next[1] + of_input;

    let later = |then| least_cost(weights, change_weight, &next, [input, then], steps - 1);
    stage + later(LEVELS[0]).min(later(LEVELS[1]))
}

proptest! {
    #[test]
    fn over_a_short_horizon_the_first_level_is_that_of_the_best_plan(
        pool in vec(-0.9..0.9f64, 6),
        start in vec(-2.0..2.0f64, 2),
        change_weight in 0.0..0.5f64,
    ) {
        let weights = matrix(2, 3, &pool);
        let settings = MpcSettings::new(cost(&[1.0; 2], &[INPUT_WEIGHT], &[0.0; 2]), HORIZON)
            .with_levels(Levels::new(&[LEVELS]).unwrap())
            .with_change_weights(&[change_weight])
            .with_first_input(&LEVELS[..1]);
        let cost_of =
            |first| least_cost(&weights, change_weight, &start, [LEVELS[0], first], HORIZON);
        let best = cost_of(LEVELS[0]).min(cost_of(LEVELS[1]));

        for mut controller in all_three(&linear(&weights), &settings) {
            let (input, status) = controller.control(&start).unwrap();
            prop_assert!(status.is_converged() && LEVELS.contains(&input[0]));
            prop_assert!(cost_of(input[0]) <= best * (1.0 + 1e-6));
        }
    }
}
