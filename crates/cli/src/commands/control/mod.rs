//! `liftline control`.

mod args;
mod stdio;

use anyhow::{Context, Result};
use liftline_workflow::mdp::Policy;
use liftline_workflow::models::Model;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Controller, Error, Trial};

pub(crate) use self::args::Args;
use crate::output::{self, field, files, print_json};

pub(crate) fn run(args: &Args) -> Result<()> {
    files::check_outputs(outputs(args), args.load_policy.iter().chain([&args.model]))?;
    let model = files::read_model(&args.model)?;

    // A plant that does not suit the model is refused before a policy is solved.
    let trial = match args.trial() {
        Some(request) => Some(Trial::new(&model, &request)?),
        None => None,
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

    let outcome = match trial {
        Some(trial) => run_trial(args, &trial, &mut controller),
        None => stdio::serve(&mut controller),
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
