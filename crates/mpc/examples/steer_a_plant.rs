//! Steers the Van der Pol oscillator to the origin with |u| ≤ 2.

use liftline_mpc::dynamics::{
    Bounds, InputLimits, QuadraticCost, Sampled, closed_loop, plants::VanDerPol,
};
use liftline_mpc::{MpcSettings, NonlinearMpc};

fn main() -> Result<(), liftline_mpc::Error> {
    let plant = Sampled::new(VanDerPol, 0.1)?;
    let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[2.0])?);
    let settings =
        MpcSettings::new(QuadraticCost::diagonal(&[1.0, 1.0], &[0.5])?, 50).with_limits(limits);
    let run = closed_loop(
        &plant,
        &mut NonlinearMpc::new(&plant, &settings)?,
        &[3.0, 3.0],
        150,
    )?;
    assert!(run.states[150].iter().all(|x| x.abs() < 1e-3));
    Ok(())
}
