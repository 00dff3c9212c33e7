//! `liftline control`.

mod args;
mod json;
mod rehearsal;
mod stdio;

use anyhow::{Context, Result};
use liftline_workflow::mdp::Policy;
use liftline_workflow::models::Model;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Controller, Error, Rehearsal, Trial};

pub(crate) use self::args::Args;
use crate::output::{self, field, files, print_json};

pub(crate) fn run(args: &Args) -> Result<()> {
    let other_model = args.plant.rehearse.as_ref().and_then(Option::as_ref);
    let inputs = [Some(&args.model), args.load_policy.as_ref(), other_model];
    files::check_outputs(outputs(args), inputs.into_iter().flatten())?;
    let model = files::read_model(&args.model)?;

    // A plant that does not suit the model is refused before a policy is solved.
    let trial = match args.trial() {
        Some(request) => Some(Trial::new(&model, &request)?),
        None => None,
    };
    let rehearsal = match (&args.plant.rehearse, other_model) {
        (None, _) => None,
        (Some(_), None) => Some(Rehearsal::new(&model, &model, &args.rehearsal())?),
        (Some(_), Some(path)) => {
            let plant = files::read_model(path)?;
            Some(Rehearsal::new(&model, &plant, &args.rehearsal())?)
        }
    };
    let mut controller = controller(args, &model)?;
    output::tell_all(controller.take_notices());

    if let Some(path) = &args.save_policy {
        let policy = controller.policy().ok_or(Error::WrongMethod {
            settings: &["save_policy"],
            method: "policy",
        })?;
        files::write_text(path, &policy.to_json()?)?;
    }

    let outcome = match (trial, rehearsal) {
        (Some(trial), _) => run_trial(args, &trial, &mut controller),
        (_, Some(rehearsal)) => rehearsal::run(args, &rehearsal, &mut controller),
        (None, None) => stdio::serve(&mut controller),
    };
    output::tell_all(controller.summary());
    outcome
}

fn outputs(args: &Args) -> impl Iterator<Item = &std::path::PathBuf> {
    [&args.plant.output, &args.plant.plot, &args.save_policy]
        .into_iter()
        .flatten()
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
