//! A time limit that expires at every reading of the clock in turn, on each route to a plan.

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use liftline_mpc::dynamics::{Controller, Levels, Status};
use liftline_mpc::faer::mat;
use liftline_mpc::features::Identity;
use liftline_mpc::models::{Model, Structure};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use crate::support::*;

const RATE: f64 = 0.2;
/// After the deadline, work only unwinds: a solver reads the clock once on each level.
const MOST_LATE_READINGS: usize = 200;

thread_local! {
    /// The readings of the clock in this step, and the one from which time is up.
    static READINGS: Cell<usize> = const { Cell::new(0) };
    static EXPIRY: Cell<usize> = const { Cell::new(usize::MAX) };
}

fn clock() -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    READINGS.set(READINGS.get() + 1);
    *START + Duration::from_secs(u64::from(READINGS.get() > EXPIRY.get()))
}

/// The input and the status of a step in which time is up after so many readings.
fn step(controller: &mut impl Controller, state: &[f64], expiry: usize) -> (f64, Status) {
    READINGS.set(0);
    EXPIRY.set(expiry);
    let (input, status) = controller.control(state).unwrap();
    (input[0], status)
}

/// Cuts a cold and a warm step short at each point. `rate` is the limit of the input's change.
fn check_route(route: &str, mut controller: impl Controller + Clone, rate: f64) {
    let mut previous = 0.0;
    for state in [[4.0, 0.0], [3.5, -0.4]] {
        let before = controller.clone();
        let (in_time, _) = step(&mut controller, &state, usize::MAX);
        let readings = READINGS.get();

        let mut late_steps = 0;
        for expiry in (1..readings).step_by(1 + readings / 150) {
            let mut hurried = before.clone();
            let (input, status) = step(&mut hurried, &state, expiry);
            let is_admissible = input.abs() <= 0.5 && (input - previous).abs() <= rate;
            assert!(is_admissible, "{route}: {input} at {expiry}");
            assert!(
                READINGS.get() <= expiry + MOST_LATE_READINGS,
                "{route} at {expiry}"
            );

            // An answer that is not the best one says so.
            if status != Status::IterationLimit {
                assert!(
                    (input - in_time).abs() < 1e-4,
                    "{route}: {status} at {expiry}"
                );
            }
            late_steps += usize::from(status == Status::IterationLimit);

            let (_, next) = step(&mut hurried, &state, usize::MAX);
            assert!(next.is_converged(), "{route}: {next} after {expiry}");
        }
        assert!(late_steps > 0, "{route} was never late");
        previous = in_time;
    }
}

#[test]
fn a_step_that_runs_out_of_time_says_so_and_is_admissible_on_every_route() {
    let plain = linear(&mat![[1.0, 0.1, 0.0], [0.0, 0.95, 0.1]]);
    let structure = Structure::bilinear(Identity::new(2).unwrap(), 1).unwrap();
    let weights = mat![[1.0, 0.1, 0.0, 0.0, 0.0], [0.0, 0.95, 0.01, 0.02, 0.1]];
    let bilinear = Model::new(structure, weights.as_ref()).unwrap();

    for horizon in [12, 60] {
        let bounded = MpcSettings::new(cost(&[1.0, 0.1], &[0.01], &[0.0; 2]), horizon)
            .with_limits(within(&[0.5]))
            .with_time_limit(Duration::from_millis(100))
            .with_clock(clock);
        let slow = within(&[0.5]).with_rates(&[RATE]).unwrap();
        let slowest_fall = mat![[0.0, -1.0]];
        let levels = Levels::new(&[[-0.5, 0.0, 0.5]]).unwrap();
        let tasks = [
            ("bounds", bounded.clone(), 1.0),
            ("rates", bounded.clone().with_limits(slow), RATE),
            (
                "states",
                (bounded.clone()).with_state_constraints(slowest_fall.as_ref(), &[0.42]),
                1.0,
            ),
            ("levels", bounded.with_levels(levels), 1.0),
        ];

        for (task, settings, rate) in tasks {
            let name = |law: &str| format!("{law} under {task} over {horizon}");
            check_route(
                &name("linear"),
                LiftedMpc::new(&plain, &settings).unwrap(),
                rate,
            );
            check_route(
                &name("frozen"),
                LiftedMpc::new(&bilinear, &settings).unwrap(),
                rate,
            );
            check_route(
                &name("re-lifted"),
                NonlinearMpc::on_model(&bilinear, &settings).unwrap(),
                rate,
            );
            check_route(
                &name("lifted"),
                NonlinearMpc::on_features(&bilinear, &settings).unwrap(),
                rate,
            );
        }
    }
}
