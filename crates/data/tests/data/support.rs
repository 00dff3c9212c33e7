//! Short ways to read a file, and to build one.

use std::{
    io::{Cursor, Write},
    path::Path,
};

use flate2::{Compression, write::GzEncoder};
use liftline_data::{Log, ReadOptions, Result, Selection, Source};
use zip::{ZipWriter, write::SimpleFileOptions};

/// Takes comma-separated columns.
pub(crate) fn select(states: &str, inputs: &str) -> Selection {
    Selection::new(states.split_terminator(','), inputs.split_terminator(','))
}

/// The state `x` at the time `t`.
pub(crate) fn timed() -> Selection {
    let mut selection = select("x", "");
    selection.time = Some("t".into());
    selection
}

pub(crate) fn options(change: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    change(&mut options);
    options
}

pub(crate) fn read_with(
    bytes: impl AsRef<[u8]>,
    selection: &Selection,
    options: &ReadOptions,
) -> Result<Log> {
    Source::from_bytes("log", bytes, options)?.read(selection)
}

pub(crate) fn read(bytes: impl AsRef<[u8]>, selection: &Selection) -> Result<Log> {
    read_with(bytes, selection, &ReadOptions::default())
}

pub(crate) fn columns(bytes: impl AsRef<[u8]>) -> Vec<String> {
    Source::from_bytes("log", bytes, &ReadOptions::default())
        .unwrap()
        .columns()
        .unwrap()
}

/// The flat states of each episode.
pub(crate) fn states(log: &Log) -> Vec<Vec<f64>> {
    log.episodes
        .iter()
        .map(|episode| episode.states().as_flat().to_vec())
        .collect()
}

pub(crate) fn lengths(log: &Log) -> Vec<usize> {
    log.episodes.iter().map(|episode| episode.len()).collect()
}

#[track_caller]
pub(crate) fn assert_refused(result: Result<Log>, words: &str) {
    let message = result.expect_err(words).to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[track_caller]
pub(crate) fn assert_noted(log: &Log, words: &str) {
    let notes: Vec<_> = log.summary.notes.iter().map(ToString::to_string).collect();
    assert!(
        notes.iter().any(|note| note.contains(words)),
        "{notes:?} lack {words:?}"
    );
}

pub(crate) fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/data/fixtures")
            .join(name),
    )
    .unwrap()
}

pub(crate) fn zipped(entries: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, bytes) in entries {
        zip.start_file(name, stored).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub(crate) fn gzipped(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
