//! The `liftline` command: from a logged file to a model, and from a model to a controller.
//!
//! This is the command alone. The library behind it is `liftline-workflow`.

mod commands;
mod flags;
mod output;

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};
use liftline_workflow as workflow;

use crate::commands::{compare, control, fit, inspect, predict, simulate, tune};
use crate::flags::Flags;
use crate::output::{Usage, print};

/// Turn logged data from a dynamical system into a model and a working controller.
#[derive(Parser)]
#[command(
    name = "liftline",
    version,
    after_help = "Examples:
  liftline simulate --system van-der-pol -o log.csv
  liftline fit log.csv --states x1,x2 --inputs u --time t -o model.json
  liftline predict model.json log.csv --plot predicted.svg
  liftline control model.json --system van-der-pol --from 3,3 --plot run.svg"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a log of a built-in system under random inputs
    Simulate(simulate::Args),
    /// Fit a model to logged data
    Fit(fit::Args),
    /// Search for the model that best predicts held-out parts of the data, and fit it
    Tune(tune::Args),
    /// Simulate a model over logged inputs, and score it against the measurements
    Predict(predict::Args),
    /// Show a model's size, fit, spectrum, stability and coverage
    Inspect(inspect::Args),
    /// Control a built-in plant, or your own through standard input and output
    Control(control::Args),
    /// Compare Markov, Koopman and state-space models on held-out data, in one HTML page
    Compare(compare::Args),
    /// Print a shell completion script
    #[command(
        after_help = "Example:\n  liftline completions bash > ~/.local/share/bash-completion/completions/liftline"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn execute(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Simulate(args) => simulate::run(&args),
        Command::Fit(args) => fit::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Predict(args) => predict::run(&args),
        Command::Inspect(args) => inspect::run(&args),
        Command::Control(args) => control::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "liftline", &mut script);
            print(String::from_utf8_lossy(&script))
        }
    }
}

/// Runs the command with these `arguments`, of which the first is its name, and returns its exit
/// code. The binary and the Python package both start here.
#[doc(hidden)]
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Err(error) = execute(Cli::parse_from(arguments).command) else {
        return 0;
    };

    let mut causes = Vec::new();
    let mut is_usage = error.is::<Usage>();
    for cause in error.chain() {
        match cause.downcast_ref::<workflow::Error>() {
            Some(refusal) => {
                causes.push(refusal.spelled(&Flags));
                is_usage |= refusal.is_usage();
            }
            None => causes.push(cause.to_string()),
        }
    }

    output::tell("error", causes.join(": "));
    if is_usage { 2 } else { 1 }
}

/// What the help of the subcommand `job` says of each flag, under the flag's name without dashes.
/// The Python package describes its keywords by it.
#[doc(hidden)]
pub fn flag_help(job: &str) -> Vec<(String, String)> {
    let command = Cli::command();
    let flags = (command.find_subcommand(job).into_iter()).flat_map(|job| job.get_arguments());
    let described = |flag: &clap::Arg| {
        let mut help = flag.get_help()?.to_string();
        let choices = flag.get_possible_values();
        if flag.get_action().takes_values() && !flag.is_hide_possible_values_set() {
            let quoted = choices.iter().map(|own| format!("{:?}", own.get_name()));
            let quoted: Vec<String> = quoted.collect();
            if !quoted.is_empty() {
                help += &format!(" [one of {}]", quoted.join(", "));
            }
        }
        if let [default] = flag.get_default_values()
            && flag.get_action().takes_values()
        {
            help += &format!(" [default: {}]", default.display());
        }
        Some((flag.get_long()?.to_owned(), help))
    };
    flags.filter_map(described).collect()
}
