use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use liftline_calibration::{Design, Family, Lifting, TuneSettings, validation};
use liftline_dynamics::{Episode, Series};
use liftline_features::Delays;
use liftline_models::{Model, Score};
use liftline_plot::{Chart, Color, Figure, Report, Trace, format_number};

use crate::commands::predict::PLOTTED_STATES;
use crate::commands::tune;
use crate::data::SKETCH;
use crate::output::{self, print, warn};
use crate::selection::DataArgs;
use crate::{design, values};

const PLOTTED_ROWS: usize = 1000;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline compare log.csv --states x1,x2 --inputs u --time t -o report.html
  liftline compare log.csv --states x1,x2 --inputs u --features gaussian:9 --holdout 0.4 -o report.html")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat or .xlsx; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The HTML page to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Share of the rows, at the end, that no model sees
    #[arg(long, value_name = "SHARE", default_value_t = 0.25, value_parser = values::fraction)]
    holdout: f64,
    /// Steps ahead over which errors are shown
    #[arg(long, value_name = "H", default_value_t = 50, value_parser = values::count)]
    horizon: usize,
    /// The same features for every model, as in `fit` [default: each model's best]
    #[arg(long)]
    features: Option<Lifting>,
    /// The same delays for every model [default: each model's best, or none with --features]
    #[arg(long, value_name = "D")]
    delays: Option<usize>,
    /// Work to spend on choosing each model, in estimated seconds on two cores
    #[arg(long, value_name = "SECONDS", default_value_t = 3.0, value_parser = values::positive)]
    budget: f64,
    /// Seed of k-means and of random features
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    data: DataArgs,
}

struct Entry {
    name: &'static str,
    color: Color,
    model: Model,
    flags: String,
    seconds: Option<f64>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    output::check_outputs([&args.output], &[&args.files])?;
    let loaded = args.data.open(&args.files, None)?.load(SKETCH)?;
    let (names, inputs) = (&loaded.summary.state_names, &loaded.summary.input_names);
    let (training, held_out) = validation::hold_out(&loaded.episodes, args.holdout)?;
    let linear = if inputs.is_empty() {
        "Koopman"
    } else {
        "Koopman, linear"
    };
    let families = [
        ("Markov chain", Family::Markov, Color::Red),
        (linear, Family::Linear, Color::Blue),
        ("Koopman, bilinear", Family::Bilinear, Color::Green),
    ];
    let (mut entries, mut remarks) = (Vec::new(), Vec::new());
    for (name, family, color) in families
        .into_iter()
        .take(if inputs.is_empty() { 2 } else { 3 })
    {
        match contender(args, family, &training) {
            Ok((model, flags, seconds)) => entries.push(Entry {
                name,
                color,
                model,
                flags,
                seconds: Some(seconds),
            }),
            Err(error) => remarks.push(format!("{name} could not be fitted: {error}")),
        }
    }
    remarks.iter().for_each(warn);
    ensure!(!entries.is_empty(), "no model could be fitted");
    let model = validation::hold_last_value(names.len(), inputs.len())?;
    entries.push(Entry {
        name: "Hold last value",
        color: Color::Grey,
        model,
        flags: "the baseline".to_owned(),
        seconds: None,
    });
    let warmup = entries
        .iter()
        .map(|entry| entry.model.structure().delays().rows())
        .max()
        .unwrap_or(1);
    let longest = held_out
        .iter()
        .rev()
        .max_by_key(|episode| episode.len())
        .unwrap_or(&held_out[0]);
    ensure!(
        longest.len() > warmup,
        "the held-out part ends within the warm-up of {warmup} rows; raise --holdout"
    );
    let horizon = args.horizon.min(longest.len() - warmup);
    let curves: Vec<_> = entries
        .iter()
        .map(|entry| validation::score_by_horizon(&entry.model, &held_out, warmup, horizon).ok())
        .collect();

    let rows = |episodes: &[Episode]| episodes.iter().map(Episode::len).sum::<usize>();
    let files: Vec<_> = args
        .files
        .iter()
        .map(|file| file.file_name().unwrap_or_default().to_string_lossy())
        .collect();
    let mut report = Report::new(format!("Models of {}", files.join(", ")));
    report.paragraph(format!(
        "States: {}. Inputs: {}. Each model was chosen and fitted on the first {} rows, and is scored on the last {}, \
         which it never saw. Every run starts from {warmup} measured row(s).",
        names.join(", "), if inputs.is_empty() { "none".to_owned() } else { inputs.join(", ") }, rows(&training), rows(&held_out),
    ));
    remarks.extend(
        (!loaded.whole).then(|| {
            "The log is long, so these rows are evenly spread stretches of it.".to_owned()
        }),
    );
    remarks.extend(loaded.summary.notes.iter().map(ToString::to_string));
    remarks.iter().for_each(|remark| report.paragraph(remark));
    report.heading("Root mean square error");
    let mut table = Vec::new();
    for (i, state) in names.iter().enumerate() {
        for (entry, curve) in entries.iter().zip(&curves) {
            let cell = |score: Option<&Score>| {
                score.map_or_else(
                    || "diverges".to_owned(),
                    |score| format_number(score.rmse()[i]),
                )
            };
            let free = validation::score(&entry.model, &held_out, warmup, None).ok();
            let ahead = |steps: usize| cell(curve.as_ref().and_then(|curve| curve.get(steps - 1)));
            table.push(vec![
                state.clone(),
                entry.name.to_owned(),
                ahead(1),
                ahead(horizon),
                cell(free.as_ref()),
            ]);
        }
    }
    let header = [
        "State",
        "Model",
        "1 step",
        &format!("{horizon} step(s)"),
        "Free run",
    ];
    // Independent transitions have one step only.
    let columns = if longest.len() > warmup + 1 {
        header.len()
    } else {
        3
    };
    let header = &header[..columns];
    table.iter_mut().for_each(|row| row.truncate(columns));
    report.table(header, &table);
    report.heading("Error over the horizon");
    report.figure(&error_figure(names, &entries, &curves), "The error that many steps after a measured start, over starts all along the held-out rows.")?;
    if longest.len() > warmup + 1 {
        report.heading("A free run");
        let figure = run_figure(
            names,
            &entries,
            &longest.slice(0..PLOTTED_ROWS),
            warmup,
            loaded.summary.dt,
        );
        report.figure(&figure, "The longest held-out stretch. After the warm-up the models see inputs only; one that diverges is left out.")?;
    }
    report.heading("The models");
    let describe = |entry: &Entry| {
        Some(vec![
            entry.name.to_owned(),
            entry.model.structure().feature_dim().to_string(),
            format_number(1e3 * entry.seconds?),
            entry.flags.clone(),
        ])
    };
    report.table(
        &[
            "Model",
            "Features",
            "Fit time (ms)",
            "Flags of liftline fit",
        ],
        &entries.iter().filter_map(describe).collect::<Vec<_>>(),
    );
    output::write(&args.output, &report.to_html())?;
    if args.output.as_os_str() != "-" {
        let width = names
            .iter()
            .map(|name| name.chars().count())
            .max()
            .unwrap_or(0)
            .max(5);
        for row in [header.iter().map(|&name| name.to_owned()).collect()]
            .iter()
            .chain(&table)
        {
            print(format_args!(
                "{:<width$}  {:<18}{}",
                row[0],
                row[1],
                row[2..]
                    .iter()
                    .map(|cell| format!("{cell:>12}"))
                    .collect::<String>()
            ))?;
        }
        print(format_args!("wrote {}", args.output.display()))?;
    }
    Ok(())
}

/// The best model of `family`, its flags, and the seconds that its fit alone takes.
fn contender(args: &Args, family: Family, training: &[Episode]) -> Result<(Model, String, f64)> {
    let mut design = Design::new(family);
    design.delays = Delays::new(args.delays.unwrap_or(0));
    let settings = match (&args.features, args.delays) {
        (None, None) => TuneSettings::default().with_family(family),
        (None, Some(_)) => TuneSettings::around(design)
            .searching_features()
            .searching_ridge()
            .searching_relift(),
        (Some(lifting), _) => {
            design.lifting = lifting.clone();
            TuneSettings::around(design)
                .searching_ridge()
                .searching_relift()
        }
    };
    let design = tune::search(
        training,
        &settings.with_budget(args.budget).with_seed(args.seed),
    )?
    .winner
    .design;
    let start = Instant::now();
    let model = design.fit(training)?.model;
    Ok((model, design::flags(&design), start.elapsed().as_secs_f64()))
}

fn error_figure(names: &[String], entries: &[Entry], curves: &[Option<Vec<Score>>]) -> Figure {
    let chart = |(i, name): (usize, &String)| {
        let trace = |(entry, curve): (&Entry, &Option<Vec<Score>>)| {
            let points: Vec<_> = curve
                .as_ref()?
                .iter()
                .zip(1..)
                .map(|(score, steps)| (f64::from(steps), score.rmse()[i]))
                .collect();
            Some(
                if points.len() == 1 {
                    Trace::markers(entry.name, points)
                } else {
                    Trace::line(entry.name, points)
                }
                .color(entry.color),
            )
        };
        Chart::new("steps ahead", format!("RMSE of {name}"))
            .log_y()
            .traces(entries.iter().zip(curves).filter_map(trace))
    };
    Figure::new(names.iter().enumerate().take(PLOTTED_STATES).map(chart))
        .columns(names.len().min(2))
}

fn run_figure(
    names: &[String],
    entries: &[Entry],
    episode: &Episode,
    warmup: usize,
    dt: Option<f64>,
) -> Figure {
    let fitted = entries.iter().filter(|entry| entry.seconds.is_some());
    let runs: Vec<_> = fitted
        .filter_map(|entry| {
            Some((
                entry,
                entry.model.predict(episode, warmup, None).ok()?.states,
            ))
        })
        .collect();
    let chart = |(i, name): (usize, &String)| {
        let points = |states: &Series| {
            states
                .iter()
                .zip(0..)
                .map(|(state, k)| (f64::from(k) * dt.unwrap_or(1.0), state[i]))
                .collect::<Vec<_>>()
        };
        let measured = points(episode.states());
        let (low, high) = measured
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), point| {
                (low.min(point.1), high.max(point.1))
            });
        let chart = Chart::new(if dt.is_some() { "time" } else { "step" }, name.as_str())
            .y_range(low - 0.3 * (high - low), high + 0.3 * (high - low));
        let predictions = runs.iter().map(|(entry, states)| {
            Trace::line(entry.name, points(states))
                .color(entry.color)
                .dashed()
        });
        chart
            .trace(Trace::line("Measured", measured).color(Color::Black))
            .traces(predictions)
    };
    Figure::new(names.iter().enumerate().take(PLOTTED_STATES).map(chart))
}
