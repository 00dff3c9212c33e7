//! `cargo xtask loops`: from a log to a loop, beside LQG on the true equations.

mod lqg;
mod plants;
mod rig;

use anyhow::Result;
use liftline_workflow::{ControlRequest, Controller, Data, Monitor, OffsetFree, TuneRequest, tune};

use self::lqg::Lqg;
use self::plants::Plant;
use self::rig::{Logging, Rig, Score};
use crate::print_table;

pub(crate) fn run(seeds: u64) -> Result<()> {
    let mut rows = Vec::new();
    for logging in Logging::ALL {
        for plant in plants::all()? {
            let mut ratios = Vec::new();
            for seed in 1..=seeds {
                eprintln!("{}, {}, seed {seed}", plant.name, logging.name());
                ratios.push(compare(&plant, logging, &TuneRequest::default(), seed)?);
            }
            rows.push(vec![
                plant.name.to_owned(),
                logging.name().to_owned(),
                span(ratios.iter().map(|ratio| ratio.error)),
                span(ratios.iter().map(|ratio| ratio.movement)),
            ]);
        }
    }
    print_table(&["plant", "log", "error", "movement"], &rows);
    Ok(())
}

/// The score of a controller from a log, as a ratio to the baseline's under the same noise.
fn compare(plant: &Plant, logging: Logging, search: &TuneRequest, seed: u64) -> Result<Score> {
    let rig = Rig::at_rest(plant, 2 * seed)?;
    let log = match logging {
        Logging::Clean => rig.step_test(false)?,
        Logging::Drifting => rig.step_test(true)?,
        Logging::UnderPi => rig.under_pi(plant.pi)?,
    };
    let model = tune(
        &Data::from_episodes(vec![log])?,
        search,
        &Monitor::default(),
    )?
    .model;

    let mut target = plant.rest()?[..plant.channels()].to_vec();
    target[0] += plant.step;
    let mut request = ControlRequest::default();
    request.target.clone_from(&target);
    request.r = vec![plant.input_weight].into();
    request.u_min = vec![plant.rest_input - plant.reach];
    request.u_max = vec![plant.rest_input + plant.reach];
    request.u_start = vec![plant.rest_input];
    request.offset_free = Some(OffsetFree::Estimated);
    let mut controller = Controller::new(&model, &request)?;
    let mut baseline = Lqg::new(plant)?;

    let rig = || Rig::at_rest(plant, 2 * seed + 1);
    let ours = rig()?.run(&target, |readings| Ok(controller.step(readings)?.to_vec()))?;
    let theirs = rig()?.run(&target, |readings| Ok(baseline.step(readings)))?;
    Ok(Score {
        error: ours.error / theirs.error,
        movement: ours.movement / theirs.movement,
    })
}

/// The least and the greatest of `values`, or one number if they print the same.
fn span(values: impl Iterator<Item = f64> + Clone) -> String {
    let least = format!("{:.2}", values.clone().fold(f64::INFINITY, f64::min));
    let greatest = format!("{:.2}", values.fold(0.0, f64::max));
    if least == greatest {
        least
    } else {
        format!("{least} to {greatest}")
    }
}

#[cfg(test)]
mod tests {
    use liftline_calibration::Family;

    use super::*;

    #[test]
    fn a_short_search_controls_every_plant_nearly_as_well_as_its_equations() -> Result<()> {
        let mut search = TuneRequest::default();
        search.model = Some(Family::StateSpace);
        search.budget = 1.5;

        for plant in plants::all()? {
            let ratio = compare(&plant, Logging::Clean, &search, 7)?;
            let is_near = (0.7..1.3).contains(&ratio.error) && ratio.movement < 2.5;
            assert!(is_near, "{}: {ratio:?}", plant.name);
        }
        Ok(())
    }
}
