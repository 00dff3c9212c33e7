//! Reading and writing the files that a command names.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use liftline_workflow::files::document;
use liftline_workflow::models::Model;
use liftline_workflow::{Table, csv_header};

use super::{Exact, Reader, Usage};

/// As many links as Linux follows in one path.
const MAX_LINKS: usize = 40;

/// What the name of an output leads to.
#[derive(Clone, Copy, PartialEq)]
enum Destination {
    /// `-`, or a name for descriptor 1 such as `/dev/stdout`.
    StandardOutput,
    /// A name for descriptor 2.
    StandardError,
    /// A pipe, a device, or a file that the shell opened: it is written to, and never replaced.
    Stream,
    /// An ordinary file, which is replaced once its content is complete.
    File,
}

impl Destination {
    fn of(path: &Path) -> Self {
        if path == Path::new("-") {
            return Self::StandardOutput;
        }

        let is_special = |metadata: std::fs::Metadata| !metadata.is_file() && !metadata.is_dir();
        match descriptor_named_by(path) {
            Some(1) => Self::StandardOutput,
            Some(2) => Self::StandardError,
            Some(_) => Self::Stream,
            None if path.metadata().is_ok_and(is_special) => Self::Stream,
            None => Self::File,
        }
    }
}

/// The open descriptor that `path` stands for, if its links lead into `/dev/fd` or `/proc/…/fd`.
///
/// Links are followed one at a time: following them all would end at the file behind the
/// descriptor, which looks like any other.
fn descriptor_named_by(path: &Path) -> Option<u32> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let folder = folder_of(&path).canonicalize().ok()?;
        let is_table = folder == Path::new("/dev/fd")
            || (folder.starts_with("/proc") && folder.ends_with("fd"));
        if is_table {
            return path.file_name()?.to_str()?.parse().ok();
        }
        path = folder.join(path.read_link().ok()?);
    }
    None
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Whether one of `outputs` goes to standard output, which a summary would then spoil.
pub(crate) fn takes_stdout<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>) -> bool {
    (outputs.into_iter()).any(|path| Destination::of(path) == Destination::StandardOutput)
}

/// Refuses, before any work is done, an output that cannot be written or would replace an input.
pub(crate) fn check_outputs<'a>(
    outputs: impl IntoIterator<Item = &'a PathBuf>,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let mut taken: Vec<PathBuf> = (inputs.into_iter())
        .filter_map(|input| input.canonicalize().ok())
        .collect();

    for output in outputs {
        if Destination::of(output) != Destination::File {
            continue;
        }
        let name = output.display();
        ensure!(
            !output.is_dir(),
            "cannot write {name}: it is a folder; name a file"
        );
        let folder = (folder_of(output).canonicalize())
            .with_context(|| format!("cannot write {name}: create its folder first"))?;

        let resolved = (output.canonicalize())
            .unwrap_or_else(|_| folder.join(output.file_name().unwrap_or_default()));
        if taken.contains(&resolved) {
            let mistake = format!(
                "writing {name} would replace another file of this command; choose another name"
            );
            return Err(Usage(mistake).into());
        }
        taken.push(resolved);
    }
    Ok(())
}

pub(crate) fn write_text(path: &Path, text: &str) -> Result<()> {
    write_with(path, |out| out.write_all(text.as_bytes()))
}

pub(crate) fn write_model(path: &Path, model: &Model) -> Result<()> {
    write_text(path, &model.to_json().context("cannot save the model")?)
}

/// Writes a header, then rows of numbers at full precision.
pub(crate) fn write_csv(path: &Path, table: Table<'_>) -> Result<()> {
    let header = csv_header(table.header());
    write_with(path, |out| {
        writeln!(out, "{header}")?;
        for row in table {
            writeln!(out, "{}", Exact(&row))?;
        }
        Ok(())
    })
}

fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let buffered = |sink: &mut dyn Write| {
        let mut buffer = BufWriter::new(sink);
        fill(&mut buffer)?;
        buffer.flush()
    };

    let writing = match Destination::of(path) {
        Destination::StandardOutput => buffered(&mut io::stdout().lock()),
        Destination::StandardError => buffered(&mut io::stderr().lock()),
        Destination::Stream => {
            let stream = OpenOptions::new().append(true).open(path);
            stream.and_then(|mut stream| buffered(&mut stream))
        }
        Destination::File => document::write(path, buffered),
    };
    Reader::after(writing).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(())
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    document::read(path).with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn read_model(path: &Path) -> Result<Model> {
    Model::from_json(&read_text(path)?).with_context(|| path.display().to_string())
}
