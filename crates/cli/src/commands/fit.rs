use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use liftline_calibration::{
    self as calibration, Design, Family, Fit, Loss, Moments, Term, TuneSettings, validation,
};
use liftline_dynamics::{Episode, Series};
use liftline_features::Delays;
use liftline_models::{Embedder, Model};
use liftline_plot::format_number;

use crate::commands::{inspect, tune};
use crate::data::{Data, DataArgs, Loaded, SKETCH, WHOLE};
use crate::design::{self, DesignArgs};
use crate::output::{self, field, note, usage, warn};
use crate::values;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline fit log.csv --states x1,x2 --inputs u --time t -o model.json
  liftline fit dryer.dat --states 2 --inputs 1 --rows 0:750 --model linear --features identity --delays 10 -o model.json
  liftline fit pairs.csv --states x1,x2 --inputs u --next x1_next,x2_next --model markov --features gaussian:9 -o chain.json")]
pub(crate) struct Args {
    /// Logs: text, .npy, .npz, .mat or .xlsx; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Sampling period, if there is no time column
    #[arg(long, value_parser = values::positive, conflicts_with = "time")]
    dt: Option<f64>,
    /// Column with the weight of the step that starts at each row
    #[arg(long, value_name = "COL", help_heading = "Fit", conflicts_with = "refine")]
    weights: Option<String>,
    /// Weigh each step by this factor against the one after it
    #[arg(long, value_name = "FACTOR", value_parser = values::gain, help_heading = "Fit", conflicts_with = "refine")]
    forget: Option<f64>,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    output::check_outputs([&args.output], &[&args.files])?;
    let mut data = args.data.open(&args.files, None)?;
    let design = args.design.design(data.selection.states.len(), data.selection.inputs.len())?;
    if args.data.is_transitions() && design.delays != Delays::default() {
        return Err(usage(
            "the rows of --next are independent, so they have no delays or feedthrough; leave one or the other out",
        ));
    }
    if design.delays.feedthrough() && data.selection.inputs.is_empty() {
        return Err(usage("--feedthrough needs --inputs"));
    }
    let weighted = args.weights.is_some() || args.forget.is_some();
    let streams =
        !weighted && matches!(design.settings.loss(), Loss::Squared | Loss::FrequencyCount);
    data.selection.inputs.extend(args.weights.clone());
    let mut loaded = data.load(if streams { SKETCH } else { WHOLE })?;
    ensure!(
        streams || loaded.whole,
        "this loss or weighting holds all rows, and they are past the limit of 2 GiB; take a part with --rows"
    );
    let row_weights = args.weights.as_ref().map(|_| split_off_weights(&mut loaded)).transpose()?;
    let design = complete(design, &args.design, &loaded.episodes)?;
    let fit = if weighted {
        let (structure, samples) = (
            design.structure(&loaded.episodes)?,
            Embedder::embed(design.delays, &loaded.episodes)?,
        );
        let steps = |rows: &Vec<f64>| {
            rows.get(design.delays.rows() - 1..rows.len() - 1).unwrap_or_default().to_vec()
        };
        let mut weights = row_weights.map_or_else(
            || vec![1.0; samples.len()],
            |episodes| episodes.iter().flat_map(steps).collect(),
        );
        weights
            .iter_mut()
            .rev()
            .zip(0..)
            .for_each(|(weight, age)| *weight *= args.forget.unwrap_or(1.0).powi(age));
        design.finish(
            calibration::fit_weighted(&structure, &samples, &weights, &design.settings)?,
            &loaded.episodes,
        )?
    } else {
        fit_all(&design, &data, &loaded)?
    };
    let model = save(fit, &design, &loaded, args.dt, &args.output)?;
    if design.delays.rows() == 1 && wants_delays(&model, &loaded.episodes).unwrap_or(false) {
        note(
            "earlier rows predict this log better than its current states do: try --delays, or `liftline tune`",
        );
    }
    Ok(())
}

/// Removes the last input column, and returns it episode by episode.
fn split_off_weights(loaded: &mut Loaded) -> Result<Vec<Vec<f64>>> {
    loaded.summary.input_names.pop();
    let m = loaded.summary.input_names.len();
    let split = |episode: &mut Episode| {
        let weights = episode.inputs().iter().map(|row| row[m]).collect();
        *episode = Episode::new(
            episode.states().clone(),
            Series::from_samples(m, episode.inputs().iter().map(|row| &row[..m]))?,
        )?;
        Ok(weights)
    };
    loaded.episodes.iter_mut().map(split).collect()
}

/// Chooses what the flags leave open, by cross-validation where the data and the loss allow it.
fn complete(mut design: Design, flags: &DesignArgs, episodes: &[Episode]) -> Result<Design> {
    let open_features = flags.features.is_none();
    let open_ridge = !flags.has_ridge()
        && design.family != Family::Markov
        && (open_features || !design.lifting.is_identity());
    let open_relift = flags.relift().is_none() && design.family == Family::Markov;
    if open_features && design.family == Family::Markov {
        // Should there be no search, this is small enough for any loss and any number of states.
        (design.lifting, design.actions) =
            (Term::Rbf(12).into(), design.actions.or(Some(3).filter(|_| !flags.is_searchable())));
    }
    if !flags.is_searchable() || !(open_features || open_ridge || open_relift) {
        return Ok(design);
    }
    let mut unrefined = design.clone();
    unrefined.refinement = None;
    let mut settings = TuneSettings::around(unrefined);
    settings = if open_features { settings.searching_features() } else { settings };
    settings = if open_ridge { settings.searching_ridge() } else { settings };
    settings = if open_relift { settings.searching_relift() } else { settings };
    match tune::search(episodes, &settings) {
        Ok(tuning) => {
            let mut chosen = tuning.winner.design;
            chosen.refinement = design.refinement;
            Ok(chosen)
        }
        Err(calibration::Error::TooFewSamples { .. } | calibration::Error::NoCandidate) => {
            if open_features {
                note(
                    "cross-validation cannot choose features from this data, so they are the plainest",
                );
            }
            Ok(design)
        }
        Err(error) => Err(error.into()),
    }
}

/// Fits `design` to all of the data, reading it again if only a sketch is in memory.
pub(crate) fn fit_all(design: &Design, data: &Data, loaded: &Loaded) -> Result<Fit> {
    if loaded.whole {
        return Ok(design.fit(&loaded.episodes)?);
    }
    if design.refinement.is_some() {
        note("the one-step fit takes every row, and refinement an evenly spread part of them");
    }
    let one_step =
        Moments::fit_with(&design.structure(&loaded.episodes)?, &design.settings, |moments| {
            data.stream(moments)
        })?;
    Ok(design.finish(one_step, &loaded.episodes)?)
}

/// Names the model, writes it, and reports on it.
pub(crate) fn save(
    fit: Fit,
    design: &Design,
    loaded: &Loaded,
    dt: Option<f64>,
    path: &Path,
) -> Result<Model> {
    let (Fit { model, report, .. }, summary) = (fit, &loaded.summary);
    let mut metadata = model.metadata().clone();
    (metadata.state_names, metadata.input_names) =
        (summary.state_names.clone(), summary.input_names.clone());
    metadata.dt = summary.dt.or(dt);
    let model = model.with_metadata(metadata)?;
    if !report.status.is_converged() {
        let gap = report
            .gap
            .map(|gap| format!(", with a loss at most {} above the optimum", format_number(gap)));
        warn(format_args!(
            "the solver did not converge ({}){}; see --max-iterations and --tolerance",
            report.status,
            gap.unwrap_or_default()
        ));
    }
    let (regressors, samples) = (
        model.structure().regressor_dim(),
        model.metadata().fit.as_ref().map_or(0, |fit| fit.samples),
    );
    if !report.unvisited.is_empty() {
        let rule = if model.kind().is_markov() {
            "the chain stays put there"
        } else {
            "they get no weight"
        };
        warn(format_args!(
            "the data never excites {} of the {regressors} regressors; {rule}",
            report.unvisited.len()
        ));
    }
    if samples < regressors as u64 && !model.kind().is_markov() {
        warn(format_args!(
            "{samples} transition(s) cannot settle {regressors} regressors; use more data or a smaller model"
        ));
    }
    let constant = model
        .metadata()
        .input_range
        .iter()
        .flat_map(|range| range.ranges())
        .zip(&summary.input_names);
    constant.filter(|((low, high), _)| low == high).for_each(|(_, name)| {
        warn(format_args!(
            "the input {name} never changes, so the model knows nothing of its effect"
        ))
    });
    output::write(path, &model.to_json().context("cannot save the model")?)?;
    if path != Path::new("-") {
        field(
            "data",
            format_args!("{} rows used, {} set aside", summary.rows_used, summary.rows_set_aside),
        )?;
        field("chosen", design::flags(design))?;
        inspect::describe(&model)?;
        field("wrote", path.display())?;
    }
    Ok(model)
}

/// Whether a linear model with a few delays clearly beats `model` one step ahead, on the first rows.
fn wants_delays(model: &Model, episodes: &[Episode]) -> Result<bool> {
    const DELAYS: usize = 4;
    let long = episodes.iter().filter(|episode| episode.len() > 4 * DELAYS);
    let part: Vec<Episode> = long.take(20).map(|episode| episode.slice(0..2000)).collect();
    ensure!(model.structure().state_dim() <= 20, "too many states for a quick check");
    let (training, held_out) = validation::hold_out(&part, 0.3)?;
    let mut design = Design::new(Family::Linear);
    design.delays = Delays::new(DELAYS);
    let error = |model: &Model| {
        validation::score(model, &held_out, DELAYS + 1, Some(1)).map(|score| score.rmse())
    };
    let (own, delayed, still) = (
        error(model)?,
        error(&design.fit(&training)?.model)?,
        error(&validation::hold_last_value(
            model.structure().state_dim(),
            model.structure().input_dim(),
        )?)?,
    );
    Ok((0..own.len()).any(|i| delayed[i] < 0.7 * own[i] && own[i] > 0.05 * still[i]))
}
