//! `liftline inspect`.

use std::path::PathBuf;

use anyhow::Result;
use liftline_workflow::models::Coverage;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Data, Inspection, Names, Response, inspect};

use crate::flags::data::DataArgs;
use crate::output::{field, files, numbers, print, print_json, progress, summary};

const LISTED_EIGENVALUES: usize = 8;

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
    files::check_outputs(&args.plot, args.files.iter().chain([&args.model]))?;

    let model = files::read_model(&args.model)?;
    let data = match args.files.as_slice() {
        [] => None,
        paths => Some(Data::open_for(&model, paths, &args.data.request())?),
    };
    let inspection = progress::follow(|monitor| inspect(&model, data.as_ref(), monitor))?;

    if let Some(path) = &args.plot {
        files::write_text(path, &inspection.figure()?.to_svg()?)?;
    }
    if files::takes_stdout(&args.plot) {
        return Ok(());
    }
    if args.json {
        return print_json(&inspection);
    }

    summary::print_model(&model)?;
    print_stability(&inspection)?;
    print_noise(&inspection)?;
    print_spectrum(&inspection)?;
    if let Some(response) = &inspection.state_space {
        print_gains(response, &Names::of(&model))?;
    }
    if let Some(coverage) = &inspection.coverage {
        print_coverage(coverage, &Names::of(&model))?;
    }
    Ok(())
}

fn print_stability(inspection: &Inspection) -> Result<()> {
    let verdict = |is_stable: bool, radius: f64| {
        let word = if is_stable { "stable" } else { "unstable" };
        format!("{word} (spectral radius {})", format_number(radius))
    };

    if let (Some(is_stable), Some(radius)) = (inspection.stable, inspection.held_input_radius) {
        let has_inputs = (inspection.input_range.as_ref()).is_some_and(|range| range.dim() > 0);
        let place = if inspection.state_space.is_some() {
            "at the mean of the data"
        } else if has_inputs {
            "in the lifted space, under inputs held within their range"
        } else {
            "in the lifted space"
        };
        let verdict = verdict(is_stable, radius);
        field("stability", format!("{place}: {verdict}"))?;
    }

    if let (Some(is_stable), Some(radius)) = (inspection.locally_stable, inspection.local_radius) {
        let verdict = verdict(is_stable, radius);
        field(
            "",
            format!("re-lifted, at the middle of the range: {verdict}"),
        )?;
    }
    Ok(())
}

fn print_noise(inspection: &Inspection) -> Result<()> {
    let (Some(process), Some(sensors)) = (&inspection.process_noise, &inspection.measurement_noise)
    else {
        return Ok(());
    };

    let mut text = format!("deviation {} per step", numbers(process));
    if sensors.iter().any(|&deviation| deviation > 0.0) {
        text += &format!("; {} on the sensors", numbers(sensors));
    }
    field("noise", text)
}

fn print_gains(response: &Response, names: &Names) -> Result<()> {
    if names.inputs.is_empty() {
        return Ok(());
    }

    print("\nsteady gains, per unit of each input (inf where a state integrates)")?;
    let header: String = names
        .inputs
        .iter()
        .map(|name| format!(" {name:>11}"))
        .collect();
    print(header)?;
    for (name, gains) in names.states.iter().zip(&response.steady_gains) {
        let cell = |&gain: &f64| format!(" {:>11}", format_number(gain));
        print(format!(
            "{}  {name}",
            gains.iter().map(cell).collect::<String>()
        ))?;
    }
    Ok(())
}

fn print_spectrum(inspection: &Inspection) -> Result<()> {
    let (Some(eigenvalues), Some(time_scales), Some(frequencies)) = (
        &inspection.eigenvalues,
        &inspection.time_scales,
        &inspection.frequencies,
    ) else {
        return Ok(());
    };
    let row = |value: &str, modulus: &str, time_scale: &str, frequency: &str, residual: &str| {
        let line =
            format!("{value:>22} {modulus:>9} {time_scale:>11} {frequency:>10} {residual:>10}");
        print(line.trim_end())
    };

    let unit = match inspection.dt {
        Some(_) => "the unit of the period",
        None => "steps",
    };
    let title = match inspection.state_space {
        Some(_) => "leading poles, at the mean of the data",
        None => "leading eigenvalues, with inputs at the middle of their range",
    };
    print(format!("\n{title} (time scales in {unit})"))?;
    let residual = match inspection.residuals {
        Some(_) => "residual",
        None => "",
    };
    row("eigenvalue", "modulus", "time scale", "frequency", residual)?;

    // One of each conjugate pair stands for both.
    let upper_half = (0..eigenvalues.len()).filter(|&k| eigenvalues[k][1] >= 0.0);
    for k in upper_half.take(LISTED_EIGENVALUES) {
        let [re, im] = eigenvalues[k];
        let value = if im > 0.0 {
            format!("{re:.4} ± {im:.4}i")
        } else {
            format!("{re:.4}")
        };
        let residual = match &inspection.residuals {
            Some(residuals) => format_number(residuals[k]),
            None => String::new(),
        };
        row(
            &value,
            &format!("{:.4}", re.hypot(im)),
            &format_number(time_scales[k]),
            &format_number(frequencies[k]),
            &residual,
        )?;
    }
    Ok(())
}

fn print_coverage(coverage: &Coverage, names: &Names) -> Result<()> {
    print(format!(
        "\ncoverage: the data visits {} of {} cells of a grid over its range",
        coverage.visited_cells, coverage.cells
    ))?;
    print("percent of the rows in each tenth of a column's range, lowest first:")?;

    let columns = names.states.iter().chain(&names.inputs);
    for (name, shares) in columns.zip(&coverage.histograms) {
        let percent = |share: &f64| format!("{:>6.1}", 100.0 * share);
        let cells: String = shares.iter().map(percent).collect();
        print(format!("{cells}  {name}"))?;
    }
    Ok(())
}
