//! `liftline predict`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Data, PredictReport, PredictRequest, predict};

use crate::flags::data::DataArgs;
use crate::flags::{model, values};
use crate::output::{files, print, print_json, progress};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline predict model.json test.csv --plot predicted.svg
  liftline predict model.json tanks.csv --states yVal --inputs uVal --warmup 50 --json
  liftline predict model.json future.csv -o forecast.csv")]
pub(crate) struct Args {
    /// The model file
    model: PathBuf,
    /// Logs to predict; their columns default to the model's own names
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Rows at the start of each episode that are measured and not scored [default: the fewest that
    /// the model needs]
    #[arg(long, value_name = "N")]
    warmup: Option<usize>,
    /// Predict each row from the measurements H rows before it, instead of running free
    #[arg(long, value_name = "H", value_parser = values::count)]
    horizon: Option<usize>,
    /// Encode the predicted state anew at every step, whatever the model file says
    #[arg(long, overrides_with = "no_relift")]
    relift: bool,
    /// Predict in the lifted space alone, whatever the model file says
    #[arg(long)]
    no_relift: bool,
    /// Write the predicted and the measured states as CSV
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Plot them as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print the scores as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let outputs = || args.output.iter().chain(&args.plot);
    files::check_outputs(outputs(), args.files.iter().chain([&args.model]))?;

    let mut request = PredictRequest::default();
    request.warmup = args.warmup;
    request.horizon = args.horizon;
    request.relift = model::either(args.relift, args.no_relift);

    let model = files::read_model(&args.model)?;
    let data = Data::open_for(&model, &args.files, &args.data.request())?;
    let predicted = progress::follow(|monitor| predict(&model, &data, &request, monitor))?;

    if let Some(path) = &args.output {
        files::write_csv(path, predicted.table())?;
    }
    if let Some(path) = &args.plot {
        files::write_text(path, &predicted.figure().to_svg()?)?;
    }

    if files::takes_stdout(outputs()) {
        Ok(())
    } else if args.json {
        print_json(&predicted.report)
    } else {
        print_scores(&predicted.report)
    }
}

fn print_scores(report: &PredictReport) -> Result<()> {
    if report.forecast_rows > 0 {
        let rows = report.forecast_rows;
        print(format!(
            "{rows} row(s) without a reading are forecast; -o writes them"
        ))?;
    }
    if report.rows == 0 {
        return Ok(());
    }

    let run = match report.horizon {
        Some(steps) => format!("predictions {steps} step(s) ahead"),
        None => "a free run".to_owned(),
    };
    print(format!(
        "RMSE of {run} over {} rows in {} episode(s):",
        report.rows, report.episodes
    ))?;

    for (name, &error) in report.states.iter().zip(&report.rmse) {
        print(format!("  {name}  {}", format_number(error)))?;
    }
    Ok(())
}
