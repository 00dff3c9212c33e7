use std::path::{Path, PathBuf};

use anyhow::Result;
use liftline_calibration::{self as calibration, TuneSettings, Tuning};
use liftline_dynamics::Episode;
use liftline_plot::format_number;

use crate::commands::fit;
use crate::data::SKETCH;
use crate::design::{self, ModelArg};
use crate::output::{self, field, print};
use crate::saving::save;
use crate::selection::DataArgs;
use crate::values;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline tune log.csv --states y --inputs u -o model.json
  liftline tune a.csv b.csv --states theta,alpha --inputs v --rows 500: --horizon 50 --budget 120 -o model.json")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat or .xlsx; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Search this kind of model only
    #[arg(long)]
    model: Option<ModelArg>,
    /// Work to spend, in estimated seconds on two cores; the result does not depend on the clock
    #[arg(long, value_name = "SECONDS", default_value_t = 30.0, value_parser = values::positive)]
    budget: f64,
    /// Most delays to try; predictions need one more row than that as their warm-up
    #[arg(long, value_name = "D", default_value_t = 16)]
    max_delays: usize,
    /// Score runs of this many steps [default: free runs, or 50 steps if the plant allows none]
    #[arg(long, value_name = "H", value_parser = values::count)]
    horizon: Option<usize>,
    /// Lines of the ranking to print
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    /// Sampling period, if there is no time column
    #[arg(long, value_parser = values::positive, conflicts_with = "time")]
    dt: Option<f64>,
    /// Seed of k-means and of random features
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    data: DataArgs,
}

/// Runs a search under a progress bar.
pub(crate) fn search(
    episodes: &[Episode],
    settings: &TuneSettings,
) -> Result<Tuning, calibration::Error> {
    let bar = output::progress("searching", 1000);
    calibration::tune(episodes, settings, |progress| {
        bar.set_message(format!(
            "{} tried, least error {}",
            progress.tried,
            format_number(progress.best_error)
        ));
        bar.set_position((1000.0 * progress.spent) as u64);
    })
}

pub(crate) fn run(args: &Args) -> Result<()> {
    output::check_outputs([&args.output], &[&args.files])?;
    let data = args.data.open(&args.files, None)?;
    let loaded = data.load(SKETCH)?;
    let settings = TuneSettings::default()
        .with_budget(args.budget)
        .with_max_delays(args.max_delays)
        .with_seed(args.seed);
    let settings = args
        .model
        .map(Into::into)
        .into_iter()
        .fold(settings, TuneSettings::with_family);
    let tuning = search(
        &loaded.episodes,
        &args
            .horizon
            .into_iter()
            .fold(settings, TuneSettings::with_horizon),
    )?;
    let (winner, reports) = (&tuning.winner.design, args.output != Path::new("-"));
    if winner.delays.feedthrough() && tuning.horizon != args.horizon {
        output::warn(
            "if this log was taken under feedback, feedthrough reflects the controller and not the plant; drop it for control",
        );
    }
    if reports {
        print_ranking(&tuning, args.top)?;
    }
    save(
        fit::fit_all(winner, &data, &loaded)?,
        Some((winner, tuning.winner.error)),
        &data,
        &loaded,
        args.dt,
        &args.output,
    )?;
    if reports {
        let files = args
            .files
            .iter()
            .map(|file| quoted(&file.to_string_lossy()));
        let flags = args
            .data
            .flags()
            .into_iter()
            .chain([("--dt", args.dt.map(|dt| dt.to_string()))]);
        let flags = flags.filter_map(|(flag, value)| Some(format!("{flag} {}", quoted(&value?))));
        let choice = files.chain(flags).collect::<Vec<_>>().join(" ");
        print(format_args!(
            "\nliftline fit {choice} {} -o {}",
            design::flags(winner),
            quoted(&args.output.to_string_lossy())
        ))?;
    }
    Ok(())
}

fn print_ranking(tuning: &Tuning, top: usize) -> Result<()> {
    let run = tuning.horizon.map_or_else(
        || "free runs".to_owned(),
        |steps| format!("runs of {steps} steps"),
    );
    field(
        "searched",
        format_args!(
            "{} models scored and {} dropped",
            tuning.ranking.len(),
            tuning.dropped
        ),
    )?;
    field(
        "error",
        format_args!("RMSE of {run} on held-out training data, in standard deviations"),
    )?;
    print("\n rank      error  weights  model")?;
    for (rank, ranked) in (1..).zip(&tuning.ranking).take(top) {
        print(format_args!(
            "{rank:>5} {:>10} {:>8}  {}",
            format_number(ranked.error),
            ranked.parameters,
            design::flags(&ranked.design)
                .replace(" --ridge 0 ", " ")
                .replace(" --factorization gram", "")
        ))?;
    }
    print(
        "A larger model ranks higher only if it is clearly better. The first is refitted on all the data.\n",
    )
}

/// `word` as a POSIX shell needs it.
fn quoted(word: &str) -> String {
    let plain = !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "_-+.,:/".contains(c));
    if plain {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
