//! `liftline fit`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::{Data, fit};

use crate::flags::data::DataArgs;
use crate::flags::model::ModelArgs;
use crate::flags::values;
use crate::output::{files, progress, summary};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline fit log.csv --states x1,x2 --inputs u --time t -o model.json
  liftline fit dryer.dat --states 2 --inputs 1 --rows 0:750 --model linear --features identity --delays 10 -o model.json
  liftline fit pairs.csv --states x1,x2 --inputs u --next x1_next,x2_next --model markov --features gaussian:9 -o chain.json")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat, .xlsx or Parquet, or one of those in gzip; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Sampling period, if there is no time column
    #[arg(long, value_parser = values::positive, conflicts_with = "time")]
    dt: Option<f64>,
    /// Column with the weight of the step that starts at each row
    #[arg(
        long,
        value_name = "COL",
        help_heading = "Fit",
        conflicts_with = "refine"
    )]
    weights: Option<String>,
    /// Weigh each step by this factor against the one after it
    #[arg(
        long,
        value_name = "FACTOR",
        value_parser = values::gain,
        help_heading = "Fit",
        conflicts_with = "refine"
    )]
    forget: Option<f64>,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    files::check_outputs([&args.output], &args.files)?;

    let mut request = args.model.request();
    request.dt = args.dt;
    request.weights = args.weights.clone();
    request.forget = args.forget;

    let data = Data::open(&args.files, &args.data.request())?;
    let fitted = progress::follow(|monitor| fit(&data, &request, monitor))?;

    files::write_model(&args.output, &fitted.model)?;
    if files::takes_stdout([&args.output]) {
        return Ok(());
    }
    summary::print_fit(&fitted.model, &fitted.report, &args.output)
}
