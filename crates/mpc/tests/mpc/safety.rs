//! What a controller does with bad settings, bad measurements and a failing system.

use liftline_mpc::dynamics::{self, Bounds, Controller, DiscreteSystem, Status};
use liftline_mpc::faer::mat;
use liftline_mpc::models::Relifted;
use liftline_mpc::{Error, Lifted, LiftedMpc, MpcSettings, NonlinearMpc, QpSolver};

use crate::support::{all_three, cost, linear, scalar, within};

#[test]
fn infeasible_and_bad_steps_are_safe_and_leave_no_trace() {
    let settings = scalar(0.0)
        .with_limits(within(&[1.0]))
        .with_state_bounds(Bounds::symmetric(&[2.0]).unwrap());

    for mut controller in all_three(&linear(&mat![[1.0, 1.0]]), &settings) {
        let (before, _) = controller.control(&[0.5]).unwrap();

        let (input, status) = controller.control(&[9.0]).unwrap();
        assert_eq!(status, Status::Infeasible);
        assert!((-1.0..-0.999_999).contains(&input[0]), "{input:?}");

        assert!(controller.control(&[f64::NAN]).is_err());
        assert!(controller.control(&[1.0, 2.0]).is_err());
        let mut held = [0.0];
        controller.fallback_into(&mut held).unwrap();
        assert_eq!(held[..], input);
        assert!(controller.control(&[1e308]).unwrap().0[0].abs() <= 1.0);

        let (after, status) = controller.control(&[0.5]).unwrap();
        assert!(status.is_converged() && (after[0] - before[0]).abs() < 1e-9);
    }
}

#[test]
fn impossible_settings_are_refused_with_their_cause() {
    let model = linear(&mat![[3.0, 1.0]]);
    let refusal = |settings: &MpcSettings| LiftedMpc::new(&model, settings).unwrap_err();

    let contradictory = scalar(0.0)
        .with_limits(within(&[1.0]))
        .with_input_constraints(mat![[1.0]].as_ref(), &[-2.0]);
    assert_eq!(refusal(&contradictory), Error::NoAdmissibleInput);

    // The remedy that this error names must work.
    let long = |horizon| MpcSettings::new(cost(&[1.0], &[1.0], &[0.0]), horizon);
    assert_eq!(refusal(&long(100)), Error::IllConditioned);
    let mut remedy = NonlinearMpc::on_model(&model, &long(100)).unwrap();
    assert!(remedy.control(&[1.0]).unwrap().1.is_converged());

    let too_long = refusal(&long(usize::MAX));
    assert!(matches!(
        too_long,
        Error::Dynamics(dynamics::Error::TooLarge { .. })
    ));
}

#[derive(Debug, thiserror::Error)]
#[error("the tank is empty")]
struct Empty;

/// `x⁺ = x + u`, which refuses a level under 1.
struct Tank;

impl DiscreteSystem for Tank {
    fn state_dim(&self) -> usize {
        1
    }

    fn input_dim(&self) -> usize {
        1
    }

    fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), dynamics::Error> {
        if x[0] < 1.0 {
            return Err(dynamics::Error::external(Empty));
        }
        next[0] = x[0] + u[0];
        Ok(())
    }
}

#[test]
fn an_error_of_the_system_can_be_read_after_the_step() {
    let is_empty = |controller: &NonlinearMpc<Tank>| match controller.failure() {
        Some(Error::Dynamics(dynamics::Error::External(error))) => error.cause().is::<Empty>(),
        _ => false,
    };

    // No plan can start from this level.
    let mut controller = NonlinearMpc::new(Tank, &scalar(2.0)).unwrap();
    assert_eq!(controller.control(&[0.5]).unwrap().1, Status::Stalled);
    assert!(is_empty(&controller));

    assert!(controller.control(&[3.0]).unwrap().1.is_converged());
    assert_eq!(controller.failure(), None);

    // Here there is a plan, but every better one is refused.
    let mut controller = NonlinearMpc::new(Tank, &scalar(0.0)).unwrap();
    assert_eq!(controller.control(&[3.0]).unwrap().1, Status::Stalled);
    assert!(is_empty(&controller) && controller.plan().is_some());
}

#[test]
fn controllers_can_move_to_another_thread() {
    fn is_send<T: Send>() {}
    is_send::<QpSolver>();
    is_send::<NonlinearMpc<Relifted>>();
    is_send::<NonlinearMpc<Lifted>>();

    let mut controller = LiftedMpc::new(&linear(&mat![[1.0, 1.0]]), &scalar(0.0)).unwrap();
    let here = controller.control(&[1.0]);
    let there = std::thread::spawn(move || controller.control(&[1.0]));
    assert_eq!(there.join().unwrap(), here);
}
