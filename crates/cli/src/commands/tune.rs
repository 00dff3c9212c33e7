//! `liftline tune`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Data, FitRequest, Ranking, TuneRequest, tune};

use crate::flags::data::DataArgs;
use crate::flags::model::{self, KindArg};
use crate::flags::{CommandLine, values};
use crate::output::{field, files, print, progress, summary};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline tune log.csv --states y --inputs u -o model.json
  liftline tune a.csv b.csv --states theta,alpha --inputs v --rows 500: --horizon 50 --budget 120 -o model.json")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat, .xlsx or Parquet, or one of those in gzip; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Search this kind of model only
    #[arg(long)]
    model: Option<KindArg>,
    /// Search only state-space models with this many tanh units; 0 gives a linear one
    #[arg(long, value_name = "H")]
    units: Option<usize>,
    /// Work to spend, in estimated seconds on two cores; the result does not depend on the clock
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = TuneRequest::default().budget,
        value_parser = values::positive
    )]
    budget: f64,
    /// Most delays to try; predictions need one more row than that as their warm-up
    #[arg(long, value_name = "D", default_value_t = TuneRequest::default().max_delays)]
    max_delays: usize,
    /// Score runs of this many steps [default: free runs, or 50 steps if the plant allows none]
    #[arg(long, value_name = "H", value_parser = values::count)]
    horizon: Option<usize>,
    /// Keep to models in which no input acts on the states of its own row
    #[arg(long)]
    no_feedthrough: bool,
    /// Keep to models that can start from this many measured rows
    #[arg(long, value_name = "N", value_parser = values::count)]
    warmup: Option<usize>,
    /// States that wrap at 2π, such as a heading in radians
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    angles: Vec<String>,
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

pub(crate) fn run(args: &Args) -> Result<()> {
    files::check_outputs([&args.output], &args.files)?;

    let mut request = TuneRequest::default();
    request.model = args.model.map(Into::into);
    request.units = args.units;
    request.budget = args.budget;
    request.max_delays = args.max_delays;
    request.horizon = args.horizon;
    request.no_feedthrough = args.no_feedthrough;
    request.warmup = args.warmup;
    request.angles = args.angles.clone();
    request.dt = args.dt;
    request.seed = args.seed;

    let data = Data::open(&args.files, &args.data.request())?;
    let tuned = progress::follow(|monitor| tune(&data, &request, monitor))?;

    files::write_model(&args.output, &tuned.model)?;
    if files::takes_stdout([&args.output]) {
        return Ok(());
    }

    print_ranking(&tuned.ranking, args.top)?;
    summary::print_fit(&tuned.model, &tuned.report, &args.output)?;
    if let Some(winner) = &tuned.report.chosen {
        print(format_args!("\n{}", fit_command(args, &winner.request)))?;
    }
    Ok(())
}

fn print_ranking(ranking: &Ranking, top: usize) -> Result<()> {
    let scored = ranking.choices.len();
    let dropped = ranking.dropped;
    let runs = match ranking.horizon {
        Some(steps) => format!("runs of {steps} steps"),
        None => "free runs".to_owned(),
    };
    field(
        "searched",
        format!("{scored} models scored and {dropped} dropped"),
    )?;
    field(
        "error",
        format!("RMSE of {runs} on held-out training data, in standard deviations"),
    )?;

    print("\n rank      error  weights  model")?;
    for (rank, choice) in (1..).zip(&ranking.choices).take(top) {
        // A ridge of zero is only there to stop `fit` from searching.
        let mut request = choice.request.clone();
        request.ridge = request.ridge.filter(|&ridge| ridge > 0.0);

        let error = format_number(choice.error);
        let flags = model::spelled(&request);
        print(format!(
            "{rank:>5} {error:>10} {:>8}  {flags}",
            choice.weights
        ))?;
    }

    let reason = if ranking.is_likeliest {
        "The first is the likeliest model, and no other runs better beyond chance."
    } else {
        "A larger model ranks higher only if it is clearly better."
    };
    print(format!("{reason} The first is refitted on all the data.\n"))
}

/// The command that gives the same model file with no search.
fn fit_command(args: &Args, winner: &FitRequest) -> String {
    let mut line = CommandLine::default();
    line.word("liftline");
    line.word("fit");
    for file in &args.files {
        line.word(&file.to_string_lossy());
    }

    args.data.spell(&mut line);
    line.optional("--dt", args.dt);
    model::spell(winner, &mut line);
    line.flag("-o", args.output.display());
    line.finish()
}
