use std::path::PathBuf;

use anyhow::{Result, ensure};
use liftline_calibration::{
    self as calibration, Design, Factorization, Family, Fit, FitSettings, Loss, Moments, Ranked,
    Term, TuneSettings, validation,
};
use liftline_dynamics::{Episode, Series};
use liftline_features::Delays;
use liftline_models::{Embedder, Model};

use crate::commands::tune;
use crate::data::{Data, Loaded, SKETCH, WHOLE};
use crate::design::DesignArgs;
use crate::output::{self, note, usage};
use crate::saving::save;
use crate::selection::DataArgs;
use crate::values;

/// For a loss that needs every sample, the search keeps rows × weights² under this.
const PER_SAMPLE_WORK: usize = 5_000_000;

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
    #[arg(
        long,
        value_name = "COL",
        help_heading = "Fit",
        conflicts_with = "refine"
    )]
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
    let design = args
        .design
        .design(data.selection.states.len(), data.selection.inputs.len())?;
    if !data.selection.next.is_empty() && design.delays != Delays::default() {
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
    let row_weights = args
        .weights
        .as_ref()
        .map(|_| split_off_weights(&mut loaded))
        .transpose()?;
    let (design, error) = complete(design, &args.design, &loaded.episodes)?;
    let fit = if weighted {
        let (structure, samples) = (
            design.structure(&loaded.episodes)?,
            Embedder::embed(design.delays, &loaded.episodes)?,
        );
        let steps = |rows: &Vec<f64>| {
            rows.get(design.delays.rows() - 1..rows.len() - 1)
                .unwrap_or_default()
                .to_vec()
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
    let model = save(
        fit,
        error.map(|error| (&design, error)),
        &data,
        &loaded,
        args.dt,
        &args.output,
    )?;
    let searched =
        args.design.features.is_none() && error.is_some() && design.family != Family::Markov;
    if searched
        && design.delays.rows() == 1
        && wants_delays(&model, &loaded.episodes).unwrap_or(false)
    {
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

/// Chooses what the flags leave open by cross-validation, and gives its error if there was one.
fn complete(
    mut design: Design,
    flags: &DesignArgs,
    episodes: &[Episode],
) -> Result<(Design, Option<f64>)> {
    let (markov, loss) = (design.family == Family::Markov, design.settings.loss());
    let (open_features, per_sample) = (
        flags.features.is_none(),
        !matches!(loss, Loss::Squared | Loss::FrequencyCount),
    );
    let open_ridge = !flags.has_ridge()
        && !markov
        && !per_sample
        && (open_features || !design.lifting.is_identity());
    let open_relift = flags.relift().is_none() && markov;
    if open_features && markov {
        // Should there be no search, this is small enough for any loss and any number of states.
        (design.lifting, design.actions) = (
            Term::Rbf(12).into(),
            design.actions.or(per_sample.then_some(3)),
        );
        per_sample.then(|| note("with this loss a chain's features are not searched, and are rbf:12; see --features"));
    }
    if markov && per_sample || !(open_features || open_ridge || open_relift) {
        return Ok((design, None));
    }
    // The search fits by plain least squares, whatever the final fit does.
    let mut plain = design.clone();
    plain.refinement = None;
    if per_sample || flags.is_constrained() {
        plain.settings = FitSettings::default()
            .with_ridge(design.settings.ridge())
            .with_nonlinear_ridge(design.settings.nonlinear_ridge());
    }
    let mut settings = TuneSettings::around(plain);
    settings = if open_features {
        settings.searching_features()
    } else {
        settings
    };
    settings = if open_ridge {
        settings.searching_ridge()
    } else {
        settings
    };
    settings = if open_relift {
        settings.searching_relift()
    } else {
        settings
    };
    let ranking = match tune::search(episodes, &settings) {
        Err(calibration::Error::TooFewSamples { .. } | calibration::Error::NoCandidate) => {
            Vec::new()
        }
        tuning => tuning?.ranking,
    };
    let rows: usize = episodes.iter().map(Episode::len).sum();
    let affordable = |ranked: &Ranked| {
        !per_sample
            || !open_features
            || rows.saturating_mul(ranked.parameters.pow(2)) <= PER_SAMPLE_WORK
    };
    let Some(Ranked {
        design: mut chosen,
        error,
        ..
    }) = ranking.into_iter().find(affordable)
    else {
        open_features.then(|| {
            note("cross-validation cannot choose features from this data, so they are the plainest")
        });
        return Ok((design, None));
    };
    let found = std::mem::replace(&mut chosen.settings, design.settings);
    chosen.settings = chosen
        .settings
        .with_ridge(found.ridge())
        .with_nonlinear_ridge(found.nonlinear_ridge());
    if chosen.settings.factorization() == Factorization::Auto {
        chosen.settings = chosen.settings.with_factorization(found.factorization());
    }
    chosen.refinement = design.refinement;
    Ok((chosen, Some(error)))
}

/// Fits `design` to all of the data, reading it again if only a sketch is in memory.
pub(crate) fn fit_all(design: &Design, data: &Data, loaded: &Loaded) -> Result<Fit> {
    if loaded.whole {
        return Ok(design.fit(&loaded.episodes)?);
    }
    if design.refinement.is_some() {
        note("the one-step fit takes every row, and refinement an evenly spread part of them");
    }
    let one_step = Moments::fit_with(
        &design.structure(&loaded.episodes)?,
        &design.settings,
        |moments| data.stream(moments),
    )?;
    Ok(design.finish(one_step, &loaded.episodes)?)
}

/// Whether a linear model with a few delays clearly beats `model` one step ahead, on the first rows.
fn wants_delays(model: &Model, episodes: &[Episode]) -> Result<bool> {
    const DELAYS: usize = 4;
    let long = episodes.iter().filter(|episode| episode.len() > 4 * DELAYS);
    let part: Vec<Episode> = long
        .take(20)
        .map(|episode| episode.slice(0..2000))
        .collect();
    ensure!(
        model.structure().state_dim() <= 20,
        "too many states for a quick check"
    );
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
