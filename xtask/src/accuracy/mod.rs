//! One and the same search on each public data set, scored on records that it never sees.

mod peers;
mod sets;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use clap::ValueEnum;
use liftline_calibration::Family;
use liftline_models::Model;
use liftline_plot::format_number;
use liftline_workflow::{
    Data, Error, FitRequest, Monitor, PredictRequest, TuneRequest, fit, predict, tune,
};
use serde_json::Value;

use self::sets::{DataSet, Name};

const OWN_CHOICES_HEADER: [&str; 5] = [
    "data",
    "chosen model",
    "weights",
    "validation error",
    "seconds",
];
const PEER_CHOICES_HEADER: [&str; 5] = [
    "data",
    "peer",
    "chosen settings",
    "seconds",
    "from the cache",
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Folder with silverbox/, cascaded_tanks/, daisy/, qube/, wiener_hammerstein/, bouc_wen/ and
    /// emps/; a set whose files are absent is skipped
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Run this set only; may be repeated [default: all]
    #[arg(long = "set", value_name = "NAME")]
    sets: Vec<Name>,
    /// Leave out pykoop, SIPPY and SysIdentPy, which need Python
    #[arg(long)]
    no_peers: bool,
}

/// The rows of the tables that follow the scores, which say what each search chose.
#[derive(Default)]
struct Choices {
    own: Vec<Vec<String>>,
    peers: Vec<Vec<String>>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut sets = Vec::new();
    for &name in Name::value_variants() {
        if !args.sets.is_empty() && !args.sets.contains(&name) {
            continue;
        }
        let set = DataSet::named(name);
        match set.missing_file(&args.data) {
            Some(path) => println!("skipping {}: there is no {}", set.name, path.display()),
            None => sets.push(set),
        }
    }

    // A set takes minutes, so its scores are printed as soon as they are known.
    let mut header = vec!["test RMSE", "liftline tune", "linear baseline"];
    if !args.no_peers {
        header.extend(peers::NAMES);
    }
    crate::print_table(&header, &[]);
    let mut choices = Choices::default();
    for set in &sets {
        measure(set, args, &mut choices).with_context(|| format!("on the set {}", set.name))?;
    }

    crate::print_table(&OWN_CHOICES_HEADER, &choices.own);
    if !args.no_peers {
        crate::print_table(&PEER_CHOICES_HEADER, &choices.peers);
    }
    Ok(())
}

/// Tunes liftline and its peers on `set`, prints their scores and notes what they chose.
fn measure(set: &DataSet, args: &Args, choices: &mut Choices) -> Result<()> {
    // Run the job of `liftline tune`, with its defaults.
    eprintln!("tuning liftline on {}", set.name);
    let start = Instant::now();
    let training = set.training.open(&args.data)?;
    let tuned = tune(&training, &TuneRequest::default(), &Monitor::default())?;
    let seconds = start.elapsed().as_secs_f64();

    let winner = tuned
        .report
        .chosen
        .context("the search reports no winner")?;
    choices.own.push(vec![
        set.name.clone(),
        describe(&winner.request)?,
        winner.weights.to_string(),
        format_number(winner.error),
        format!("{seconds:.0}"),
    ]);

    // Fit what it is compared with.
    let baseline = linear_baseline(set, &training)?;
    let mut outcomes = Vec::new();
    if !args.no_peers {
        outcomes = peers::run(set, &args.data, &tuned.model)?;
    }
    for outcome in &outcomes {
        choices.peers.push(vec![
            set.name.clone(),
            outcome.peer.clone(),
            outcome.settings.clone(),
            format!("{:.0}", outcome.seconds),
            if outcome.cached { "yes" } else { "no" }.to_owned(),
        ]);
    }

    print_scores(set, &args.data, &[tuned.model, baseline], &outcomes)
}

/// One-step least squares on delays, with no search.
fn linear_baseline(set: &DataSet, training: &Data) -> Result<Model> {
    let mut request = FitRequest::default();
    request.model = Family::Linear;
    request.features = Some("identity".parse()?);
    request.delays = set.baseline.states();
    request.feedthrough = set.baseline.feedthrough();
    request.ridge = Some(0.0);
    Ok(fit(training, &request, &Monitor::default())?.model)
}

/// Prints one row for each test of `set`.
fn print_scores(
    set: &DataSet,
    folder: &Path,
    models: &[Model],
    outcomes: &[peers::Outcome],
) -> Result<()> {
    for (k, test) in set.tests.iter().enumerate() {
        let data = test.record.open(folder)?;
        let mut row = vec![test.title.to_owned()];
        for model in models {
            row.push(set.cell(score(set, model, &data)?.as_deref()));
        }
        for outcome in outcomes {
            row.push(set.cell(outcome.rmse[k].as_deref()));
        }
        println!("| {} |", row.join(" | "));
    }
    Ok(())
}

/// The RMSE of each output as `liftline predict` gives it, or `None` if the run diverges.
fn score(set: &DataSet, model: &Model, test: &Data) -> Result<Option<Vec<f64>>> {
    let mut request = PredictRequest::default();
    request.warmup = Some(set.warmup);
    request.horizon = set.ahead;

    match predict(model, test, &request, &Monitor::default()) {
        Ok(predicted) => Ok(Some(predicted.report.rmse)),
        Err(Error::InEpisode {
            cause: liftline_models::Error::Diverged { .. },
            ..
        }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// The kind of model, then every other field of `request` that is not at its default.
fn describe(request: &FitRequest) -> Result<String> {
    let defaults = serde_json::to_value(FitRequest::default())?;
    let fields = serde_json::to_value(request)?;

    let mut parts = vec![request.model.to_string()];
    for (name, value) in fields.as_object().context("a request has no fields")? {
        if name == "model" || *value == defaults[name] {
            continue;
        }
        parts.push(describe_field(name, value));
    }
    Ok(parts.join(", "))
}

/// A flag by its name alone, and any other field by its name and value.
fn describe_field(name: &str, value: &Value) -> String {
    match value {
        Value::Bool(true) => name.to_owned(),
        Value::String(text) => format!("{name} {text}"),
        _ => match value.as_f64() {
            Some(number) if value.is_f64() => format!("{name} {}", format_number(number)),
            _ => format!("{name} {value}"),
        },
    }
}
