use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use liftline_models::{Model, Prediction, Score};
use liftline_plot::{Chart, Color, Figure, Trace, format_number};

use crate::data::Record;
use crate::output::{self, print, usage, warn};
use crate::selection::DataArgs;
use crate::values;

/// A plot shows the first episodes and states only, so that they can be told apart.
const PLOTTED_EPISODES: usize = 5;
pub(crate) const PLOTTED_STATES: usize = 12;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline predict model.json test.csv --plot predicted.svg
  liftline predict model.json tanks.csv --states yVal --inputs uVal --warmup 50 --json")]
pub(crate) struct Args {
    /// The model file
    model: PathBuf,
    /// Logs to predict; their columns default to the model's own names
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Rows at the start of each episode that are measured and not scored [default: the fewest that the model needs]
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
    output::check_outputs(
        args.output.iter().chain(&args.plot),
        &[&args.files, std::slice::from_ref(&args.model)],
    )?;
    let model = output::read_model(&args.model)?;
    let relift = args.relift || model.relift() && !args.no_relift;
    let (needed, model) = (model.structure().delays().rows(), model.with_relift(relift));
    let warmup = args.warmup.unwrap_or(needed).max(1);
    if warmup < needed {
        return Err(usage(format_args!(
            "the model's delays need {needed} measured rows; use --warmup {needed} or more"
        )));
    }
    let (records, summary) = args.data.open(&args.files, Some(&model))?.records()?;
    if let Some((own, theirs)) = model
        .metadata()
        .dt
        .zip(summary.dt)
        .filter(|(own, theirs)| (own - theirs).abs() > 0.02 * own)
    {
        warn(format_args!(
            "the model steps by {own}, but this data by {theirs}"
        ));
    }
    let predict = |(index, record): (usize, &Record)| {
        model
            .predict(&record.episode, warmup, args.horizon)
            .with_context(|| {
                format!(
                    "in episode {index}, which starts at row {}",
                    record.first_row
                )
            })
    };
    let predictions: Vec<Prediction> = records
        .iter()
        .enumerate()
        .map(predict)
        .collect::<Result<_>>()?;
    let mut score = Score::default();
    predictions
        .iter()
        .try_for_each(|prediction| score.merge(&prediction.score))?;
    ensure!(
        score.rows() > 0,
        "no episode is longer than the warm-up of {warmup} row(s); lower --warmup, or give more rows"
    );
    let saturated = predictions
        .iter()
        .enumerate()
        .find_map(|(index, prediction)| Some((index, prediction.first_saturated?)));
    warn_of_trouble(&model, &records, warmup, saturated);
    if let Some(path) = &args.output {
        write_rows(path, &summary.state_names, &records, &predictions, warmup)?;
    }
    if let Some(path) = &args.plot {
        output::write(
            path,
            &figure(
                &summary.state_names,
                &records,
                &predictions,
                summary.dt.or(model.metadata().dt),
            )
            .to_svg()?,
        )?;
    }
    if args
        .output
        .iter()
        .chain(&args.plot)
        .any(|path| path.as_os_str() == "-")
    {
        return Ok(());
    }
    if args.json {
        let report = serde_json::json!({
            "rmse": score.rmse(), "states": summary.state_names, "rows": score.rows(), "episodes": records.len(),
            "warmup": warmup, "horizon": args.horizon, "relift": relift, "saturated": saturated.is_some(),
        });
        return print(report);
    }
    let run = args.horizon.map_or_else(
        || "a free run".to_owned(),
        |steps| format!("predictions {steps} step(s) ahead"),
    );
    print(format_args!(
        "RMSE of {run} over {} rows in {} episode(s):",
        score.rows(),
        records.len()
    ))?;
    summary
        .state_names
        .iter()
        .zip(score.rmse())
        .try_for_each(|(name, error)| print(format_args!("  {name}  {}", format_number(error))))
}

fn warn_of_trouble(
    model: &Model,
    records: &[Record],
    warmup: usize,
    saturated: Option<(usize, usize)>,
) {
    let short = records
        .iter()
        .filter(|record| record.episode.len() <= warmup)
        .count();
    if short > 0 {
        warn(format_args!(
            "{short} episode(s) end within the warm-up and are not scored"
        ));
    }
    if let Some((episode, step)) = saturated {
        warn(format_args!(
            "the prediction reaches the model's saturation at step {step} of episode {episode}; unless the plant saturates too, it would have diverged"
        ));
    }
    if let Some(Ok(range)) = model
        .metadata()
        .state_range
        .as_ref()
        .map(|range| range.widened(0.1))
    {
        let outside = records
            .iter()
            .flat_map(|record| record.episode.states().iter())
            .filter(|state| !range.contains(state))
            .count();
        if outside > 0 {
            warn(format_args!(
                "{outside} row(s) lie well outside the range that the model was fitted on"
            ));
        }
    }
}

fn write_rows(
    path: &std::path::Path,
    names: &[String],
    records: &[Record],
    predictions: &[Prediction],
    warmup: usize,
) -> Result<()> {
    let timed = records.iter().all(|record| record.times.is_some());
    let lead = ["episode", "row", "scored", "t"]
        .into_iter()
        .take(3 + usize::from(timed))
        .map(String::from);
    let header: Vec<String> = lead
        .chain(names.iter().cloned())
        .chain(names.iter().map(|name| format!("{name}_measured")))
        .collect();
    let rows =
        records
            .iter()
            .zip(predictions)
            .enumerate()
            .flat_map(|(index, (record, prediction))| {
                (0..record.episode.len()).map(move |k| {
                    let time = record
                        .times
                        .as_ref()
                        .filter(|_| timed)
                        .map_or(&[][..], |times| &times[k..=k]);
                    [
                        &[
                            index as f64,
                            (record.first_row + k) as f64,
                            f64::from(k >= warmup),
                        ],
                        time,
                        &prediction.states[k],
                        &record.episode.states()[k],
                    ]
                    .concat()
                })
            });
    output::write_csv(path, &header, rows)
}

fn figure(
    names: &[String],
    records: &[Record],
    predictions: &[Prediction],
    dt: Option<f64>,
) -> Figure {
    let pairs = || records.iter().zip(predictions);
    let single_steps = records.iter().all(|record| record.episode.len() <= 2);
    let chart = |(i, name): (usize, &String)| {
        if single_steps {
            let last = |(record, prediction): (&Record, &Prediction)| {
                Some((
                    record.episode.states().last()?[i],
                    prediction.states.last()?[i],
                ))
            };
            let points = Trace::markers("one step ahead", pairs().filter_map(last).take(2000))
                .color(Color::Blue);
            return Chart::new(format!("{name}, measured"), format!("{name}, predicted"))
                .trace(points);
        }
        let (mut chart, mut first) = (
            Chart::new(if dt.is_some() { "time" } else { "step" }, name.as_str()),
            0,
        );
        for (record, prediction) in pairs().take(PLOTTED_EPISODES) {
            let points = |states: &liftline_dynamics::Series| {
                (0..states.len())
                    .map(|k| ((first + k) as f64 * dt.unwrap_or(1.0), states[k][i]))
                    .collect::<Vec<_>>()
            };
            chart = chart.trace(
                Trace::line("measured", points(record.episode.states())).color(Color::Black),
            );
            chart = chart.trace(
                Trace::line("predicted", points(&prediction.states))
                    .color(Color::Red)
                    .dashed(),
            );
            first += record.episode.len();
        }
        chart
    };
    let part = if records.len() > PLOTTED_EPISODES && !single_steps {
        format!(
            ": the first {PLOTTED_EPISODES} of {} episodes",
            records.len()
        )
    } else {
        String::new()
    };
    Figure::new(names.iter().enumerate().take(PLOTTED_STATES).map(chart))
        .title(format!("Measured and predicted{part}"))
}
