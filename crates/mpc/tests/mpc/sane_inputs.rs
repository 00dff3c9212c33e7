//! No state constraint draws an absurd input, whether the input's hold on it is small or only
//! noise.

use approx::assert_abs_diff_eq;
use liftline_mpc::MpcSettings;
use liftline_mpc::dynamics::{Bounds, Episode, Series, Status};
use liftline_mpc::faer::{Mat, mat};
use liftline_mpc::features::{Delays, Identity};
use liftline_mpc::models::{Embedder, Model, Structure};

use crate::fitted::{fit, sample};
use crate::support::*;

/// `x⁺ = [A B] [x; u]`, of which the first `measured` states are logged, under inputs within ±2.
struct Plant {
    weights: Mat<f64>,
    measured: usize,
    delays: Delays,
}

impl Plant {
    /// The input takes two steps to reach the first state.
    fn degree_two() -> Self {
        Self {
            weights: mat![[0.9, 0.2, 0.0], [-0.2, 0.9, 0.5]],
            measured: 2,
            delays: Delays::default(),
        }
    }

    fn degree_three() -> Self {
        Self {
            weights: mat![
                [0.8, 0.3, 0.0, 0.0],
                [0.0, 0.7, 0.3, 0.0],
                [0.0, 0.0, 0.6, 0.5]
            ],
            measured: 3,
            delays: Delays::default(),
        }
    }

    /// A lag whose input waits three steps in states that are not measured.
    fn dead_time() -> Self {
        Self {
            weights: mat![
                [0.9, 0.2, 0.0, 0.0, 0.0],
                [0.0, 0.0, 1.0, 0.0, 0.0],
                [0.0, 0.0, 0.0, 1.0, 0.0],
                [0.0, 0.0, 0.0, 0.0, 1.0]
            ],
            measured: 1,
            delays: Delays::new(0).with_inputs(3),
        }
    }

    fn step(&self, state: &[f64], input: f64) -> Vec<f64> {
        times(&self.weights, &[state, &[input]].concat())
    }

    /// The model of a log of held inputs, with `noise` on its states, and in the given units.
    fn model(&self, noise: f64, state_unit: f64, input_unit: f64, seed: u64) -> Model {
        let mut random = Random(seed);
        let mut states = Series::new(self.measured);
        let mut inputs = Series::new(1);
        let mut state = vec![0.0; self.weights.nrows()];
        let mut input = 0.0;
        for row in 0..1000 {
            if row % 6 == 0 {
                input = 2.0 * random.signed();
            }
            let read = |x: &f64| (x + noise * random.signed()) * state_unit;
            let reading: Vec<f64> = state[..self.measured].iter().map(read).collect();
            states.push(&reading).unwrap();
            inputs.push(&[input * input_unit]).unwrap();
            state = self.step(&state, input);
        }

        let log = Episode::new(states, inputs).unwrap();
        let data = Embedder::embed(self.delays, &[log]).unwrap();
        let structure = Structure::linear(Identity::new(data.states().dim()).unwrap(), 1);
        fit(structure.unwrap().with_delays(self.delays).unwrap(), &data)
    }

    /// Steers the first state to 2 against a bound at 1, under a load that the model does not know.
    fn check(&self, noise: f64, state_unit: f64, input_unit: f64, penalty: Option<f64>) {
        let n = self.measured;
        let first_only = |value: f64| (0..n).map(|i| value * f64::from(i == 0)).collect();
        let q: Vec<f64> = first_only(state_unit.powi(-2));
        let target: Vec<f64> = first_only(2.0 * state_unit);
        let mut settings = MpcSettings::new(cost(&q, &[0.5 * input_unit.powi(-2)], &target), 30)
            .with_state_bounds(first_at_most(state_unit, n))
            .with_offset_free(0.3);
        if let Some(penalty) = penalty {
            settings = settings.with_soft_states(penalty * state_unit.powi(-2));
        }

        for seed in 1..=2 {
            let model = self.model(noise, state_unit, input_unit, seed);
            let controllers = if n == self.weights.nrows() {
                all_four(&model, &settings)
            } else {
                all_three(&model, &settings)
            };

            for (index, mut controller) in controllers.into_iter().enumerate() {
                let plant = |x: &[f64], u: &[f64]| self.step(x, u[0] / input_unit + 0.2);
                let sensor = |_, x: &[f64]| x[..n].iter().map(|x| x * state_unit).collect();
                let start = vec![0.0; self.weights.nrows()];
                let run = Run::new(&mut *controller, plant, sensor, &start, 120);

                let case = format!("controller {index}, seed {seed}, noise {noise}, {penalty:?}");
                let largest = run.largest_input() / input_unit;
                let limit = if index < 3 { 7.0 } else { 15.0 };
                assert!(largest < limit, "{case}: an input of {largest}");
                assert!(
                    (run.last()[0] - 1.0).abs() < if index < 3 { 1e-3 } else { 0.02 },
                    "{case}: {:?}",
                    run.last()
                );
            }
        }
    }

    fn check_all(&self) {
        for noise in [0.0, 0.002, 0.03] {
            for penalty in [None, Some(1e8)] {
                self.check(noise, 1.0, 1.0, penalty);
            }
        }
        self.check(0.002, 1e5, 1e-3, None);
    }
}

#[test]
fn a_bound_two_steps_from_the_input_draws_no_absurd_input() {
    Plant::degree_two().check_all();
}

#[test]
fn a_bound_three_steps_from_the_input_draws_no_absurd_input() {
    Plant::degree_three().check_all();
}

#[test]
fn a_bound_behind_a_dead_time_draws_no_absurd_input() {
    Plant::dead_time().check_all();
}

#[test]
fn noise_on_a_bound_is_not_chased_through_a_small_but_real_lever() {
    // Three integrators sampled at 0.1: one step of input moves the position by a 6,000th.
    let weights = mat![
        [1.0, 0.1, 0.005, 0.001 / 6.0],
        [0.0, 1.0, 0.1, 0.005],
        [0.0, 0.0, 1.0, 0.1]
    ];
    let model = with_data(linear(&weights), &[3.0; 3], &[2.0]);
    let settings = MpcSettings::new(cost(&[1.0, 0.1, 0.1], &[0.5], &[2.0, 0.0, 0.0]), 40)
        .with_state_bounds(first_at_most(1.0, 3));

    for (index, mut controller) in all_four(&model, &settings).into_iter().enumerate() {
        let mut random = Random(3);
        let plant = |x: &[f64], u: &[f64]| times(&weights, &[x, u].concat());
        let sensor = |_, x: &[f64]| vec![x[0] + 0.02 * random.signed(), x[1], x[2]];
        let run = Run::new(&mut *controller, plant, sensor, &[0.0; 3], 200);

        let limit = if index < 3 { 6.01 } else { 20.0 };
        assert!(
            run.largest_input() < limit,
            "{index}: {}",
            run.largest_input()
        );
        assert!(
            (run.last()[0] - 1.0).abs() < 0.3,
            "{index}: {:?}",
            run.last()
        );
    }
}

#[test]
fn a_state_far_outside_its_bound_is_brought_back_within_reach_of_the_data() {
    // The data has |u| ≤ 1, so the reach is ±3. The target asks for next to nothing.
    let model = with_data(linear(&mat![[1.0, 0.1]]), &[5.0], &[1.0]);
    let hard = MpcSettings::new(cost(&[1e-6], &[1.0], &[0.0]), 10)
        .with_state_bounds(first_at_most(1.0, 1));
    let soft = hard.clone().with_soft_states(1e9);
    let permitted = hard.clone().with_limits(within(&[100.0]));

    for (settings, input, status) in [
        (hard, -3.0, Status::Infeasible),
        (soft, -3.0, Status::Converged),
        (permitted, -40.0, Status::Converged),
    ] {
        for mut controller in all_three(&model, &settings) {
            let found = controller.control(&[5.0]).unwrap();
            assert_abs_diff_eq!(found.0[0], input, epsilon = 1e-6);
            assert_eq!(found.1, status);
        }
    }
}

#[test]
fn a_bound_on_a_state_that_no_input_moves_leaves_the_target_in_charge() {
    let model = linear(&mat![[0.99, 0.0, 1e-12], [0.0, 0.5, 1.0]]);
    let model = with_data(model, &[3.0; 2], &[2.0]);
    let free = MpcSettings::new(cost(&[0.0, 1.0], &[0.1], &[0.0, 1.0]), 10);
    let bounded = free.clone().with_state_bounds(first_at_most(1.0, 2));

    for (mut free, mut bounded) in all_three(&model, &free)
        .into_iter()
        .zip(all_three(&model, &bounded))
    {
        let (input, status) = bounded.control(&[2.0, 0.0]).unwrap();
        assert_eq!(status, Status::Infeasible);
        assert_abs_diff_eq!(
            input[0],
            free.control(&[2.0, 0.0]).unwrap().0[0],
            epsilon = 1e-9
        );
    }
}

#[test]
fn a_target_far_from_the_data_is_followed_up_to_its_bound() {
    // The lag rests at 2 u, so the bound at 80 takes 80 times the largest input of the data.
    let model = with_data(linear(&mat![[0.9, 0.2]]), &[1.0], &[0.5]);
    let bounds = Bounds::new(&[(-1.0, 80.0)]).unwrap();
    let settings = scalar(100.0).with_state_bounds(bounds).with_steady_input();

    for mut controller in all_three(&model, &settings) {
        let plant = |x: &[f64], u: &[f64]| vec![0.9 * x[0] + 0.2 * u[0]];
        let run = Run::new(&mut *controller, plant, exact, &[0.0], 30);
        assert!(run.statuses.iter().all(|status| status.is_converged()));
        assert_abs_diff_eq!(run.last()[0], 80.0, epsilon = 1e-7);
    }
}

#[test]
fn a_small_lever_of_an_exact_fit_is_used() {
    // The input moves the first state by 0.008 at once, and by over 0.1 a step later.
    let plant =
        |x: &[f64], u: &[f64]| vec![0.9 * x[0] + 0.2 * x[1] + 0.008 * u[0], 0.5 * (x[1] + u[0])];
    let data = sample(plant, &[3.0; 2], &[2.0], 0.0, &mut Random(4));
    let model = fit(
        Structure::linear(Identity::new(2).unwrap(), 1).unwrap(),
        &data,
    );
    let settings = MpcSettings::new(cost(&[1.0, 0.0], &[0.5], &[2.0, 0.0]), 30)
        .with_state_bounds(first_at_most(1.0, 2));

    // Without an input, the first state would go to 1.008.
    for mut controller in all_three(&model, &settings) {
        let (input, status) = controller.control(&[1.0, 0.54]).unwrap();
        assert_eq!(status, Status::Converged);
        assert_abs_diff_eq!(input[0], -1.0, epsilon = 1e-6);
    }
}

#[test]
fn a_tight_bound_on_a_plant_with_an_unstable_zero_is_given_up() {
    // Holding the first state at zero takes u = −x₂, under which x₂ grows by 4.5 in every step.
    let weights = mat![[0.0, 1.0, 1.0], [0.0, 0.5, -4.0]];
    let bounds = Bounds::symmetric(&[0.01, f64::INFINITY]).unwrap();
    let settings =
        MpcSettings::new(cost(&[1.0; 2], &[0.5], &[0.0; 2]), 20).with_state_bounds(bounds);

    for mut controller in all_four(&linear(&weights), &settings) {
        let plant = |x: &[f64], u: &[f64]| times(&weights, &[x, u].concat());
        let run = Run::new(&mut *controller, plant, exact, &[0.0, 1.0], 30);
        assert_eq!(run.statuses[0], Status::Infeasible);
        assert!(run.largest_input() < 1.0, "{:?}", run.inputs);
        assert!(run.last()[0].abs() <= 0.01 + 1e-9);
    }
}
