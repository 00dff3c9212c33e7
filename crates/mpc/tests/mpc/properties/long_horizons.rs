//! Plans over horizons that are long enough for the quicker methods, against the conditions for an
//! optimum. Those are checked on a plain simulation.

use liftline_mpc::dynamics::{Controller, QuadraticCost, Status};
use liftline_mpc::faer::Mat;
use liftline_mpc::features::Identity;
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc, Plan};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

const HORIZON: usize = 40;
const INPUTS: usize = 2;

/// A stable model with two inputs that are bounded by `limit`.
#[derive(Debug)]
struct Problem {
    model: Model,
    cost: QuadraticCost,
    limit: f64,
    change_weight: f64,
}

impl Problem {
    fn new(states: usize, is_bilinear: bool, pool: &[f64], limit: f64, change_weight: f64) -> Self {
        let new = if is_bilinear {
            Structure::bilinear
        } else {
            Structure::linear
        };
        let structure = new(Identity::new(states).unwrap(), INPUTS).unwrap();
        let width = structure.regressor_dim();
        let weights = Mat::from_fn(states, width, |i, j| {
            let entry = pool[(i * width + j) % pool.len()];
            if j < width - INPUTS {
                0.9 * entry / states as f64
            } else {
                entry
            }
        });

        let cost = QuadraticCost::diagonal(&vec![1.0; states], &[0.05, 0.2]).unwrap();
        Self {
            model: Model::new(structure, weights.as_ref()).unwrap(),
            cost: cost.with_target(&pool[..states]).unwrap(),
            limit,
            change_weight,
        }
    }

    fn settings(&self) -> MpcSettings {
        MpcSettings::new(self.cost.clone(), HORIZON)
            .with_limits(within(&[self.limit; INPUTS]))
            .with_first_input(&[0.0; INPUTS])
            .with_change_weights(&[self.change_weight; INPUTS])
            .with_tolerance(1e-13)
    }

    /// The cost of `inputs` after `previous`, with the products frozen at `start`.
    fn cost_of(&self, start: &[f64], previous: &[f64], inputs: &[f64]) -> f64 {
        let weights = self.model.weights().unwrap();
        let mut regressors = vec![0.0; weights.ncols()];
        let mut state = start.to_vec();
        let mut previous = previous;
        let mut total = 0.0;
        for input in inputs.chunks(INPUTS) {
            (self.model.structure())
                .regressors_into(start, input, &mut regressors)
                .unwrap();
            regressors[..state.len()].copy_from_slice(&state);
            state = times(&weights, &regressors);

            let changes = input
                .iter()
                .zip(previous)
                .map(|(now, before)| (now - before).powi(2));
            total += self.cost.stage(&state, input).unwrap();
            total += self.change_weight * changes.sum::<f64>();
            previous = input;
        }
        total
    }

    /// No input is outside its bounds, and none can lower the cost by moving within them.
    fn assert_optimal(&self, start: &[f64], previous: &[f64], plan: &Plan) {
        let inputs = plan.inputs.as_flat();
        for (j, &input) in inputs.iter().enumerate() {
            let cost_after = |change: f64| {
                let mut moved = inputs.to_vec();
                moved[j] += change;
                self.cost_of(start, previous, &moved)
            };
            let slope = 0.5 * (cost_after(1.0) - cost_after(-1.0));
            let best = (input - slope).clamp(-self.limit, self.limit);
            assert!(
                (best - input).abs() < 1e-5,
                "input {j} is {input}, with a slope of {slope}"
            );
        }
    }

    /// Checks a few steps in a row, so that all but the first start warm.
    fn check<C: Controller>(&self, mut controller: C, plan: fn(&C) -> Option<Plan>, pool: &[f64]) {
        let mut previous = vec![0.0; INPUTS];
        for start in pool.chunks_exact(controller.state_dim()).take(3) {
            let (input, status) = controller.control(start).unwrap();
            assert_eq!(status, Status::Converged);
            self.assert_optimal(start, &previous, &plan(&controller).unwrap());
            previous = input;
        }
    }
}

/// From one that nearly always binds to one that seldom does.
fn limits() -> impl Strategy<Value = f64> {
    (-2.0..0.5).prop_map(|exponent| 10f64.powf(exponent))
}

fn change_weights() -> impl Strategy<Value = f64> {
    prop_oneof![Just(0.0), 0.01..2.0]
}

proptest! {
    #[test]
    fn the_frozen_plan_is_optimal(
        pool in vec(-1.0..1.0, 31),
        is_bilinear: bool,
        limit in limits(),
        change_weight in change_weights(),
    ) {
        let problem = Problem::new(2, is_bilinear, &pool, limit, change_weight);
        let controller = LiftedMpc::new(&problem.model, &problem.settings())?;
        problem.check(controller, LiftedMpc::plan, &pool);
    }

    #[test]
    fn the_plan_of_the_recursion_is_optimal(
        pool in vec(-1.0..1.0, 31),
        states in prop_oneof![Just(2usize), Just(9)],
        limit in limits(),
        change_weight in change_weights(),
    ) {
        let problem = Problem::new(states, false, &pool, limit, change_weight);
        let on_model = NonlinearMpc::on_model(&problem.model, &problem.settings())?;
        problem.check(on_model, NonlinearMpc::plan, &pool);
        let on_features = NonlinearMpc::on_features(&problem.model, &problem.settings())?;
        problem.check(on_features, NonlinearMpc::plan, &pool);
    }
}
