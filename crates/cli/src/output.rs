//! Results go to standard output, remarks to standard error, and files appear whole or not at all.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use liftline_models::Model;
use liftline_plot::format_number;

const MAX_MODEL_BYTES: u64 = 1 << 30;

/// A mistake in the arguments, which exits with 2.
#[derive(Debug)]
pub(crate) struct Usage(String);

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

pub(crate) fn usage(message: impl Display) -> anyhow::Error {
    Usage(message.to_string()).into()
}

pub(crate) fn print(line: impl Display) -> Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{line}")?;
    Ok(out.flush()?)
}

/// One `label  value` line of a summary.
pub(crate) fn field(label: &str, value: impl Display) -> Result<()> {
    print(format_args!("{label:<12}{value}"))
}

pub(crate) fn tell(kind: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{kind}: {message}");
}

pub(crate) fn note(message: impl Display) {
    tell("note", message);
}

pub(crate) fn warn(message: impl Display) {
    tell("warning", message);
}

pub(crate) fn numbers(values: &[f64]) -> String {
    values
        .iter()
        .map(|&value| format_number(value))
        .collect::<Vec<_>>()
        .join(", ")
}

/// A bar that shows on a terminal only, and clears when it is dropped.
pub(crate) fn progress(label: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} [{bar:30}] {percent:>3}% {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length)
        .with_style(style.progress_chars("=> "))
        .with_prefix(label)
        .with_finish(ProgressFinish::AndClear)
}

/// Refuses, before any work is done, an output that cannot be written or would replace an input.
pub(crate) fn check_outputs<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: &[&[PathBuf]],
) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs
        .iter()
        .copied()
        .flatten()
        .filter_map(|input| input.canonicalize().ok())
        .collect();
    for output in outputs.into_iter().filter(|output| !is_stream(output)) {
        ensure!(
            !output.is_dir(),
            "cannot write {}: it is a folder; name a file",
            output.display()
        );
        let folder = folder(output).canonicalize().with_context(|| {
            format!("cannot write {}: create its folder first", output.display())
        })?;
        let resolved = output
            .canonicalize()
            .unwrap_or_else(|_| folder.join(output.file_name().unwrap_or_default()));
        if taken.contains(&resolved) {
            return Err(usage(format_args!(
                "writing {} would replace another file of this command; choose another name",
                output.display()
            )));
        }
        taken.push(resolved);
    }
    Ok(())
}

fn folder(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Standard output, a pipe or a device, none of which can be replaced by renaming.
fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
        || path
            .metadata()
            .is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Writes through a temporary file beside `path`; `-` is standard output.
pub(crate) fn write_with(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let drain = |sink: &mut dyn Write| {
        let mut buffer = BufWriter::new(sink);
        fill(&mut buffer).and_then(|()| Ok(buffer.flush()?))
    };
    let write = || {
        if path == Path::new("-") {
            return drain(&mut io::stdout().lock());
        } else if is_stream(path) {
            return drain(&mut File::create(path)?);
        }
        // Through any link, and with the permissions of the old file or of an ordinary new one.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut file = tempfile::Builder::new()
            .prefix(".liftline")
            .make_in(folder(&target), |path| File::create_new(path))?;
        if let Ok(old) = target.metadata() {
            file.as_file().set_permissions(old.permissions())?;
        }
        drain(&mut file)?;
        file.persist(target)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    write_with(path, |out| Ok(out.write_all(text.as_bytes())?))
}

/// Writes a header, then rows of numbers at full precision.
pub(crate) fn write_csv(
    path: &Path,
    header: &[String],
    rows: impl Iterator<Item = Vec<f64>>,
) -> Result<()> {
    write_with(path, |out| {
        // A spreadsheet would run a name that starts like a formula.
        let inert = |name: &String| {
            if name.starts_with(['=', '+', '-', '@', '\t', '\r']) {
                format!("'{name}")
            } else {
                name.clone()
            }
        };
        let mut names = csv::Writer::from_writer(Vec::new());
        names.write_record(header.iter().map(inert))?;
        out.write_all(&names.into_inner()?)?;
        for row in rows {
            writeln!(out, "{}", Exact(&row))?;
        }
        Ok(())
    })
}

/// Numbers joined by commas, each in the fewest digits that read back as the same value.
pub(crate) struct Exact<'a>(pub(crate) &'a [f64]);

impl Display for Exact<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (k, value) in self.0.iter().enumerate() {
            let separator = if k > 0 { "," } else { "" };
            if *value == 0.0 || (1e-5..1e16).contains(&value.abs()) {
                write!(f, "{separator}{value}")
            } else {
                write!(f, "{separator}{value:e}")
            }?;
        }
        Ok(())
    }
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let file = File::open(path)?;
        let mut bytes = Vec::new();
        if file.metadata()?.len() > MAX_MODEL_BYTES
            || file.take(MAX_MODEL_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_MODEL_BYTES
        {
            bail!("it is larger than the limit of 1 GiB");
        }
        String::from_utf8(bytes)
            .ok()
            .context("it is not UTF-8 text; give a file that liftline wrote")
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn read_model(path: &Path) -> Result<Model> {
    Model::from_json(&read_text(path)?).with_context(|| path.display().to_string())
}

/// The names of a model's states and inputs; `x1, x2, …` and `u` if it has none.
pub(crate) fn names(model: &Model) -> (Vec<String>, Vec<String>) {
    let (metadata, structure) = (model.metadata(), model.structure());
    let (states, inputs) = crate::systems::names(structure.state_dim(), structure.input_dim());
    let or = |own: &Vec<String>, default| if own.is_empty() { default } else { own.clone() };
    (
        or(&metadata.state_names, states),
        or(&metadata.input_names, inputs),
    )
}
