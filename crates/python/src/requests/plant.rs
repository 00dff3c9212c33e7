//! The keywords of simulated plants.

use liftline_workflow::{NoiseRequest, RehearsalRequest, SimulateRequest, System, TrialRequest};
use pyo3::prelude::*;

use crate::keywords::{Keywords, count, flag, one_of, seconds, seed};

const SYSTEMS: &[(&str, System)] = &[
    ("van-der-pol", System::VanDerPol),
    ("duffing", System::Duffing),
    ("pendulum", System::Pendulum),
    ("cart-pole", System::CartPole),
    ("lorenz", System::Lorenz),
    ("two-input", System::TwoInput),
    ("oven", System::Oven),
];

fn noise(given: &Keywords<'_>) -> PyResult<NoiseRequest> {
    let mut request = NoiseRequest::default();
    request.process_noise = given.numbers("process_noise", &[])?;
    request.measurement_noise = given.numbers("measurement_noise", &[])?;
    given.set(&mut request.seed, "seed", seed)?;
    Ok(request)
}

pub(crate) fn simulate(
    system: &Bound<'_, PyAny>,
    given: &Keywords<'_>,
) -> PyResult<SimulateRequest> {
    let mut request = SimulateRequest::new(one_of(SYSTEMS)("system", system)?);
    given.set(&mut request.episodes, "episodes", count)?;
    given.set(&mut request.steps, "steps", count)?;
    request.transitions = given.get("transitions", count)?;
    request.dt = given.get("dt", seconds)?;
    request.x_range = given.intervals("x_range")?;
    request.u_range = given.intervals("u_range")?;
    given.set(&mut request.hold, "hold", count)?;
    given.set(&mut request.sobol, "sobol", flag)?;
    request.noise = noise(given)?;
    Ok(request)
}

pub(crate) fn trial(system: &Bound<'_, PyAny>, given: &Keywords<'_>) -> PyResult<TrialRequest> {
    let system = one_of(SYSTEMS)("system", system)?;
    let mut request = TrialRequest::new(system, &given.numbers("from_", &[])?);
    given.set(&mut request.steps, "steps", count)?;
    request.disturbance = given.numbers("disturbance", &[])?;
    request.noise = noise(given)?;
    Ok(request)
}

pub(crate) fn rehearsal(horizon: usize, given: &Keywords<'_>) -> PyResult<RehearsalRequest> {
    let mut request = RehearsalRequest::for_horizon(horizon);
    request.from = given.numbers("from_", &[])?;
    given.set(&mut request.steps, "steps", count)?;
    request.disturbance = given.numbers("disturbance", &[])?;
    given.set(&mut request.seed, "seed", seed)?;
    Ok(request)
}
