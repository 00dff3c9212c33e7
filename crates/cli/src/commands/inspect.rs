use std::f64::consts::TAU;
use std::path::PathBuf;

use anyhow::{Context, Result};
use liftline_dynamics::Bounds;
use liftline_models::{Embedder, Model, Spectrum};
use liftline_plot::{Chart, Color, Figure, Trace, format_number};
use serde_json::json;

use crate::data::SKETCH;
use crate::output::{self, field, print, warn};
use crate::selection::DataArgs;

const LISTED_EIGENVALUES: usize = 8;
/// A modulus this near 1 is that of a constant feature, or of a chain's stationary distribution.
const UNIT: f64 = 1.0 + 1e-6;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  liftline inspect model.json --plot spectrum.svg
  liftline inspect model.json log.csv --json")]
pub(crate) struct Args {
    /// The model file
    model: PathBuf,
    /// Logs on which to compute each eigenvalue's residual, which is large for a spurious one
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Plot the spectrum and the coverage as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print everything as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: DataArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    output::check_outputs(
        &args.plot,
        &[&args.files, std::slice::from_ref(&args.model)],
    )?;
    let model = output::read_model(&args.model)?;
    let (structure, metadata) = (model.structure(), model.metadata());
    let middle =
        |range: &Option<Bounds>, dim| range.as_ref().map_or(Ok(vec![0.0; dim]), Bounds::centre);
    let (state, input) = (
        middle(&metadata.state_range, structure.state_dim())?,
        middle(&metadata.input_range, structure.input_dim())?,
    );
    let spectrum = model
        .spectrum(&input)
        .inspect_err(|error| warn(format_args!("no spectrum: {error}")))
        .ok();
    let local_radius = model
        .relifted()
        .local_radius(&structure.delays().at_rest(&state, &input)?, &input)
        .ok()
        .filter(|_| model.relift());
    let mut residuals = None;
    if let Some(spectrum) = spectrum.as_ref().filter(|_| !args.files.is_empty()) {
        let loaded = args.data.open(&args.files, Some(&model))?.load(SKETCH)?;
        residuals =
            Some(spectrum.residuals(&Embedder::embed(structure.delays(), &loaded.episodes)?)?);
    }
    if let Some(path) = &args.plot {
        output::write(
            path,
            &figure(
                &model,
                spectrum.as_ref().context("there is no spectrum to plot")?,
            )
            .to_svg()?,
        )?;
    }
    if args
        .plot
        .as_ref()
        .is_some_and(|path| path.as_os_str() == "-")
    {
        return Ok(());
    }
    let radius = spectrum.as_ref().map(Spectrum::radius);
    if args.json {
        let eigenvalues = spectrum.as_ref().map(|spectrum| {
            spectrum
                .eigenvalues()
                .iter()
                .map(|value| [value.re, value.im])
                .collect::<Vec<_>>()
        });
        return print(json!({
            "kind": model.kind(), "states": metadata.state_names, "inputs": metadata.input_names, "dt": metadata.dt,
            "features": structure.feature_dim(), "regressors": structure.regressor_dim(), "delays": structure.delays(),
            "relift": model.relift(), "saturation": model.saturation(), "fit": metadata.fit,
            "state_range": metadata.state_range, "input_range": metadata.input_range, "coverage": metadata.coverage,
            "eigenvalues": eigenvalues, "time_scales": spectrum.as_ref().map(Spectrum::time_scales), "residuals": residuals,
            "spectral_radius": radius, "stable": radius.map(|radius| radius <= UNIT), "local_radius": local_radius,
        }));
    }
    describe(&model)?;
    let verdict = |radius: f64| {
        format!(
            "{} (spectral radius {})",
            if radius <= UNIT { "stable" } else { "unstable" },
            format_number(radius)
        )
    };
    radius.iter().try_for_each(|&radius| {
        field(
            "stability",
            format_args!("in the lifted space: {}", verdict(radius)),
        )
    })?;
    local_radius.iter().try_for_each(|&radius| {
        field(
            "",
            format_args!("re-lifted, at the middle of the range: {}", verdict(radius)),
        )
    })?;
    spectrum.iter().try_for_each(|spectrum| {
        print_spectrum(spectrum, residuals.as_deref(), metadata.dt.is_some())
    })?;
    print_coverage(&model)
}

/// The size of a model and how its fit went.
pub(crate) fn describe(model: &Model) -> Result<()> {
    let (structure, metadata, (states, inputs)) =
        (model.structure(), model.metadata(), output::names(model));
    let (delays, rollout) = (
        structure.delays(),
        if model.relift() {
            "re-lifted"
        } else {
            "not re-lifted"
        },
    );
    let features = metadata
        .features
        .as_ref()
        .map(|features| format!(" ({features})"))
        .unwrap_or_default();
    field(
        "model",
        format_args!(
            "{}, {} features{features}, {} regressors, {rollout}",
            model.kind(),
            structure.feature_dim(),
            structure.regressor_dim()
        ),
    )?;
    for (label, names, range) in [
        ("states", &states, &metadata.state_range),
        ("inputs", &inputs, &metadata.input_range),
    ] {
        if !names.is_empty() {
            field(
                label,
                range
                    .as_ref()
                    .map_or_else(|| names.join(", "), |range| spans(names, range)),
            )?;
        }
    }
    if delays.rows() > 1 || delays.feedthrough() {
        let feedthrough = if delays.feedthrough() {
            ", with feedthrough"
        } else {
            ""
        };
        field(
            "delays",
            format_args!(
                "{} of the states, {} of the inputs{feedthrough}",
                delays.states(),
                delays.inputs()
            ),
        )?;
    }
    metadata
        .dt
        .iter()
        .try_for_each(|&dt| field("period", format_number(dt)))?;
    model
        .saturation()
        .iter()
        .try_for_each(|bounds| field("saturation", spans(&states, bounds)))?;
    let Some(fit) = &metadata.fit else {
        return Ok(());
    };
    let rank = fit
        .rank
        .map(|rank| format!(", rank {rank}"))
        .unwrap_or_default();
    let condition = fit.condition.map_or_else(
        || "singular".to_owned(),
        |condition| format!("condition {condition:.1e}"),
    );
    let status = if fit.converged {
        "converged"
    } else {
        "NOT converged"
    };
    field(
        "fit",
        format_args!(
            "{} transitions, {} loss {}{rank}, {condition}, {status}",
            fit.samples,
            fit.loss_name,
            format_number(fit.loss)
        ),
    )
}

fn spans(names: &[String], bounds: &Bounds) -> String {
    let span = |(name, (low, high)): (&String, (f64, f64))| {
        format!("{name} in [{}]", output::numbers(&[low, high]))
    };
    names
        .iter()
        .zip(bounds.ranges())
        .map(span)
        .collect::<Vec<_>>()
        .join(", ")
}

fn print_spectrum(spectrum: &Spectrum<'_>, residuals: Option<&[f64]>, timed: bool) -> Result<()> {
    let (scales, frequencies, unit) = (
        spectrum.time_scales(),
        spectrum.frequencies(),
        if timed {
            "the unit of the period"
        } else {
            "steps"
        },
    );
    print(format_args!(
        "\nleading eigenvalues, with inputs at the middle of their range (time scales in {unit})"
    ))?;
    print(format_args!(
        "{:>22} {:>9} {:>11} {:>10}{}",
        "eigenvalue",
        "modulus",
        "time scale",
        "frequency",
        residuals.map_or("", |_| "   residual")
    ))?;
    for (k, value) in spectrum
        .eigenvalues()
        .iter()
        .enumerate()
        .filter(|(_, value)| value.im >= 0.0)
        .take(LISTED_EIGENVALUES)
    {
        let text = if value.im > 0.0 {
            format!("{:.4} ± {:.4}i", value.re, value.im)
        } else {
            format!("{:.4}", value.re)
        };
        let residual = residuals
            .map(|residuals| format!(" {:>10}", format_number(residuals[k])))
            .unwrap_or_default();
        print(format_args!(
            "{text:>22} {:>9.4} {:>11} {:>10}{residual}",
            value.norm(),
            format_number(scales[k]),
            format_number(frequencies[k])
        ))?;
    }
    Ok(())
}

fn print_coverage(model: &Model) -> Result<()> {
    let Some(coverage) = &model.metadata().coverage else {
        return Ok(());
    };
    print(format_args!(
        "\ncoverage: the data visits {} of {} cells of a grid over its range",
        coverage.visited_cells, coverage.cells
    ))?;
    print("percent of the rows in each tenth of a column's range, lowest first:")?;
    let (states, inputs) = output::names(model);
    for (name, shares) in states.iter().chain(&inputs).zip(&coverage.histograms) {
        print(format_args!(
            "{}  {name}",
            shares
                .iter()
                .map(|share| format!("{:>6.1}", 100.0 * share))
                .collect::<String>()
        ))?;
    }
    Ok(())
}

fn figure(model: &Model, spectrum: &Spectrum<'_>) -> Figure {
    let circle = (0..=180).map(|k| (TAU * f64::from(k) / 180.0).sin_cos());
    let eigenvalues = Trace::markers(
        "eigenvalues",
        spectrum
            .eigenvalues()
            .iter()
            .map(|value| (value.re, value.im)),
    )
    .color(Color::Black);
    let plane = Chart::new("real part", "imaginary part")
        .title("Spectrum")
        .equal_axes();
    let plane = plane
        .trace(
            Trace::line("unit circle", circle)
                .color(Color::Grey)
                .dashed(),
        )
        .trace(eigenvalues);
    let Some(coverage) = &model.metadata().coverage else {
        return Figure::new([plane]);
    };
    let (states, inputs) = output::names(model);
    let histogram = |(name, shares): (&String, &[f64; 10])| {
        Trace::steps(
            name.as_str(),
            (0..=10).map(|k| (10.0 * k as f64, 100.0 * shares[k.min(9)])),
        )
    };
    let histograms = states
        .iter()
        .chain(&inputs)
        .zip(&coverage.histograms)
        .take(7)
        .map(histogram);
    Figure::new([
        plane,
        Chart::new("position in the range (%)", "rows (%)")
            .title("Coverage")
            .y_range(0.0, f64::NAN)
            .traces(histograms),
    ])
    .columns(2)
}
