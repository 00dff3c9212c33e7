//! `liftline compare`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::calibration::Lifting;
use liftline_workflow::{CompareRequest, Comparison, Data, compare};

use crate::flags::data::DataArgs;
use crate::flags::{model, values};
use crate::output::{files, print, progress};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline compare log.csv --states x1,x2 --inputs u --time t -o report.html
  liftline compare log.csv --states x1,x2 --inputs u --features gaussian:9 --holdout 0.4 -o report.html")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat, .xlsx or Parquet, or one of those in gzip; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The HTML page to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Share of the rows, at the end, that no model sees
    #[arg(
        long,
        value_name = "SHARE",
        default_value_t = CompareRequest::default().holdout,
        value_parser = values::fraction
    )]
    holdout: f64,
    /// Steps ahead over which errors are shown
    #[arg(
        long,
        value_name = "H",
        default_value_t = CompareRequest::default().horizon,
        value_parser = values::count
    )]
    horizon: usize,
    /// The same features for every model, as in `fit` [default: each model's best]
    #[arg(long)]
    features: Option<Lifting>,
    /// The same delays for every model [default: each model's best, or none with --features]
    #[arg(long, value_name = "D")]
    delays: Option<usize>,
    /// Work to spend on choosing each model, in estimated seconds on two cores
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = CompareRequest::default().budget,
        value_parser = values::positive
    )]
    budget: f64,
    /// Seed of k-means and of random features
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    files::check_outputs([&args.output], &args.files)?;

    let mut request = CompareRequest::default();
    request.holdout = args.holdout;
    request.horizon = args.horizon;
    request.features = args.features.clone();
    request.delays = args.delays;
    request.budget = args.budget;
    request.seed = args.seed;

    let data = Data::open(&args.files, &args.data.request())?;
    let comparison = progress::follow(|monitor| compare(&data, &request, monitor))?;

    let names: Vec<_> = (args.files.iter())
        .map(|file| file.file_name().unwrap_or_default().to_string_lossy())
        .collect();
    let title = format!("Models of {}", names.join(", "));
    files::write_text(&args.output, &comparison.to_html(&title, model::spelled)?)?;
    if files::takes_stdout([&args.output]) {
        return Ok(());
    }

    print_errors(&comparison)?;
    print(format!("wrote {}", args.output.display()))
}

fn print_errors(comparison: &Comparison) -> Result<()> {
    let table = comparison.error_table();
    let widths = table.iter().map(|row| row[0].chars().count());
    let width = widths.max().unwrap_or(0);

    for row in &table {
        let errors: String = row[2..].iter().map(|cell| format!("{cell:>12}")).collect();
        print(format!("{:<width$}  {:<18}{errors}", row[0], row[1]))?;
    }
    Ok(())
}
