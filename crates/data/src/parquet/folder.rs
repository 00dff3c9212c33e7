//! The files of a folder that pandas, Polars, Dask or Spark wrote as one table.

use std::{
    cmp::Ordering,
    io,
    path::{Path, PathBuf},
};

use percent_encoding::percent_decode_str;

use crate::{Error, Result, storage::Storage};

/// Folders are followed to this depth, which also ends a loop of links.
const MAX_DEPTH: usize = 16;
/// What Hive writes in the name of a folder for a missing value.
const MISSING: &str = "__HIVE_DEFAULT_PARTITION__";

/// One Parquet file of a table.
#[derive(Clone)]
pub(crate) struct Part {
    pub(super) name: String,
    pub(super) storage: Storage,
    pub(crate) size: u64,
    /// The columns that its folders name, as in `run=3`, with the value that all its rows have.
    pub(super) partitions: Vec<(String, String)>,
    /// Whether its rows are known to follow on those of the part before.
    pub(super) continues: bool,
}

impl Part {
    pub(crate) fn new(name: String, storage: Storage) -> Result<Self> {
        Ok(Self {
            size: storage.size().map_err(|cause| Error::io(&name, cause))?,
            name,
            storage,
            partitions: Vec::new(),
            continues: false,
        })
    }
}

/// The parts within `folder`, in the order of their names.
pub(crate) fn parts_of(folder: &Path) -> Result<Vec<Part>> {
    let name = folder.display().to_string();
    if folder.join("_delta_log").exists() {
        return Err(Error::Unsupported {
            file: name,
            kind: "a Delta table, whose files include deleted rows",
            remedy: "export it as Parquet",
        });
    }

    let mut paths = Vec::new();
    list_files(folder, 0, &mut paths).map_err(|cause| Error::io(&name, cause))?;
    let no_table = || {
        let cause = "it is a folder, and not one of Parquet files alone; name the files in it";
        Error::io(&name, io::Error::new(io::ErrorKind::IsADirectory, cause))
    };
    if paths.is_empty() {
        return Err(no_table());
    }

    let mut parts = Vec::new();
    for (k, path) in paths.iter().enumerate() {
        let mut part = Part::new(path.display().to_string(), Storage::File(path.clone()))?;
        let start = part.storage.first_bytes(4);
        if start.map_err(|cause| Error::io(&part.name, cause))? != b"PAR1" {
            return Err(no_table());
        }
        part.partitions = partitions(path.strip_prefix(folder).unwrap_or(path));
        part.continues = k > 0 && are_cut_from_one_frame(&paths[k - 1], path);
        parts.push(part);
    }
    Ok(parts)
}

/// Writers keep their own records in files whose names begin with `_` or `.`.
fn list_files(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> io::Result<()> {
    if depth > MAX_DEPTH {
        return Err(io::Error::other("its folders are nested too deeply"));
    }

    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        paths.push(entry?.path());
    }
    paths.sort_by(|a, b| in_natural_order(&file_name(a), &file_name(b)));

    for path in paths {
        let name = file_name(&path);
        if name.starts_with(['_', '.']) && !name.contains('=') {
            continue;
        }
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            list_files(&path, depth + 1, files)?;
        } else if metadata.is_file() {
            files.push(path);
        }
    }
    Ok(())
}

fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// The order in which `part.2` comes before `part.10`.
fn in_natural_order(a: &str, b: &str) -> Ordering {
    fn key(name: &str) -> impl Iterator<Item = (usize, &[u8])> {
        let runs = (name.as_bytes()).chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        runs.map(|run| (run.len(), run))
    }
    key(a).cmp(key(b))
}

fn partitions(relative: &Path) -> Vec<(String, String)> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let folders = relative.parent().into_iter().flatten();
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs
        .map(|(key, value)| (decoded(key), decoded(&value.replace(MISSING, ""))))
        .collect()
}

/// Dask, Spark and Arrow call the consecutive pieces of a frame `part.0`, `part-00001` and so on.
/// Other files may be runs of their own.
fn are_cut_from_one_frame(earlier: &Path, later: &Path) -> bool {
    let is_piece = |path: &Path| {
        let name = file_name(path);
        name.starts_with("part.") || name.starts_with("part-")
    };
    earlier.parent() == later.parent() && is_piece(earlier) && is_piece(later)
}
