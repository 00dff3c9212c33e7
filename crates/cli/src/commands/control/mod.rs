//! `liftline control`.

mod args;
mod json;
mod rehearsal;
mod stdio;

use std::sync::Arc;

use anyhow::{Context, Result};
use liftline_workflow::mdp::Policy;
use liftline_workflow::models::Model;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Controller, ControllerDesign, Error, Recorder, Rehearsal, Trial};

pub(crate) use self::args::Args;
use crate::output::{self, Usage, field, files, print_json};

pub(crate) fn run(args: &Args) -> Result<()> {
    let other_model = args.plant.rehearse.as_ref().and_then(Option::as_ref);
    let inputs = [Some(&args.model), args.load_policy.as_ref(), other_model];
    files::check_outputs(outputs(args), inputs.into_iter().flatten())?;
    let (model, design) = read(args)?;
    let horizon = (design.as_ref()).map_or(args.request().horizon, |own| own.request().horizon);

    // A plant that does not suit the model is refused before a policy is solved.
    let trial = match args.trial() {
        Some(request) => Some(Trial::new(&model, &request)?),
        None => None,
    };
    let rehearsal = match (&args.plant.rehearse, other_model) {
        (None, _) => None,
        (Some(_), None) => Some(Rehearsal::new(&model, &model, &args.rehearsal(horizon))?),
        (Some(_), Some(path)) => {
            let plant = files::read_model(path)?;
            Some(Rehearsal::new(&model, &plant, &args.rehearsal(horizon))?)
        }
    };
    let mut controller = match design {
        Some(design) => Controller::from_design(design)?,
        None => controller(args, &model)?,
    };
    output::tell_all(controller.take_notices());

    if let Some(path) = &args.save_policy {
        let policy = controller.policy().ok_or(Error::WrongMethod {
            settings: &["save_policy"],
            method: "policy",
        })?;
        files::write_text(path, &policy.to_json()?)?;
    }
    if let Some(path) = &args.save_controller {
        files::write_text(path, &controller.design().to_json()?)?;
    }

    let outcome = match (trial, rehearsal) {
        (Some(trial), _) => run_trial(args, &trial, &mut controller),
        (_, Some(rehearsal)) => rehearsal::run(args, &rehearsal, &mut controller),
        (None, None) if args.plant.stdio => {
            let (checkpoint, log) = (args.plant.checkpoint.as_deref(), args.plant.log.as_deref());
            let recorder = Recorder::open(&mut controller, checkpoint, log)?;
            stdio::serve(&mut controller, recorder)
        }
        (None, None) => Ok(()),
    };
    output::tell_all(controller.summary());
    outcome
}

fn outputs(args: &Args) -> impl Iterator<Item = &std::path::PathBuf> {
    let plant = &args.plant;
    [
        &plant.output,
        &plant.plot,
        &plant.checkpoint,
        &plant.log,
        &args.save_policy,
        &args.save_controller,
    ]
    .into_iter()
    .flatten()
}

/// The model, and the design around it if the file is a controller's.
fn read(args: &Args) -> Result<(Arc<Model>, Option<ControllerDesign>)> {
    let (text, name) = (files::read_text(&args.model)?, args.model.display());
    if !ControllerDesign::is_file(&text) {
        let model = Model::from_json(&text).with_context(|| name.to_string())?;
        return Ok((Arc::new(model), None));
    }
    if let Some(flag) = args.flag_of_the_task() {
        let mistake = format!(
            "{name} is a controller file, which has its own task; leave out {flag}, or give the model file"
        );
        return Err(Usage(mistake).into());
    }

    let mut design = ControllerDesign::from_json(&text).with_context(|| name.to_string())?;
    let u_start = args.request().u_start;
    if !u_start.is_empty() {
        design = design.with_running_input(&u_start);
    }
    Ok((Arc::clone(design.model()), Some(design)))
}

fn controller(args: &Args, model: &Model) -> Result<Controller> {
    let request = args.request();
    let Some(path) = &args.load_policy else {
        return Ok(Controller::new(model, &request)?);
    };

    let name = || path.display().to_string();
    let policy = Policy::from_json(&files::read_text(path)?).with_context(name)?;
    match Controller::from_policy(model, policy, &request) {
        Err(error @ Error::ForeignPolicy) => Err(error).with_context(name),
        outcome => Ok(outcome?),
    }
}

fn run_trial(args: &Args, trial: &Trial, controller: &mut Controller) -> Result<()> {
    let run = trial.run(controller);
    output::tell_all(controller.take_notices());
    let run = run?;

    if let Some(path) = &args.plant.output {
        files::write_csv(path, run.table())?;
    }
    if let Some(path) = &args.plant.plot {
        files::write_text(path, &run.figure().to_svg()?)?;
    }
    if files::takes_stdout(outputs(args)) {
        return Ok(());
    }

    let report = &run.report;
    if args.plant.json {
        return print_json(report);
    }
    let cost = format_number(report.cost);
    field("cost", format!("{cost} over {} steps", report.steps))?;
    field("final state", output::numbers(&report.final_state))
}
