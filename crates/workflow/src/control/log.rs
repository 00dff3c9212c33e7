//! The log of a running loop: a CSV file that gets a row in each period.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use crate::csv_header;

/// The end of a file that is searched for its last row.
const TAIL_BYTES: u64 = 1 << 20;

/// Rows of an episode follow each other in time. So each run begins a new one, and so does the row
/// after one that could not be written.
#[derive(Debug)]
pub(super) struct Log {
    file: File,
    /// What has to come before the next row: the header, or the end of a line that was cut off.
    pending: String,
    episode: u64,
    /// Where the last row begins, and its values, if it is in the file.
    last: Option<(u64, Vec<Option<f64>>)>,
}

impl Log {
    /// Opens the log with these `columns`, of which the first is the episode.
    pub(super) fn open(path: &Path, columns: &[String]) -> io::Result<Self> {
        let file = OpenOptions::new().append(true).create(true).open(path)?;
        let length = file.metadata()?.len();
        let mut log = Self {
            file,
            pending: csv_header(columns) + "\n",
            episode: 0,
            last: None,
        };
        if length == 0 {
            return Ok(log);
        }

        let (mut earlier, mut head, mut tail) = (File::open(path)?, Vec::new(), Vec::new());
        (&earlier)
            .take(log.pending.len() as u64)
            .read_to_end(&mut head)?;
        if head != log.pending.as_bytes() {
            let cause = "it has other columns than this controller";
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        earlier.seek(SeekFrom::Start(length.saturating_sub(TAIL_BYTES)))?;
        earlier.read_to_end(&mut tail)?;

        let tail = String::from_utf8_lossy(&tail);
        let episode = |line: &str| line.split_once(',')?.0.parse::<u64>().ok();
        let last_episode = tail.lines().rev().find_map(episode);
        log.episode = last_episode.map_or(0, |last| last.wrapping_add(1));
        log.pending = if tail.ends_with('\n') { "" } else { "\n" }.to_owned();
        Ok(log)
    }

    /// Appends a row, whole or not at all. A missing value is an empty field.
    pub(super) fn append(&mut self, values: Vec<Option<f64>>) -> io::Result<()> {
        let field = |value: &Option<f64>| value.map_or(",".to_owned(), |own| format!(",{own:?}"));
        let fields: String = values.iter().map(field).collect();
        let text = format!("{}{}{fields}\n", self.pending, self.episode);

        let start = self.file.metadata()?.len();
        let written = self.file.write_all(text.as_bytes());
        if written.is_ok() {
            let pending = std::mem::take(&mut self.pending);
            self.last = Some((start + pending.len() as u64, values));
        } else {
            // A pipe or a device cannot be cut back, and has no need to be.
            self.file.set_len(start).ok();
            self.begin_episode();
        }
        written
    }

    /// Writes the last row again after a `change` of its values, where the file allows that.
    pub(super) fn correct(&mut self, change: impl FnOnce(&mut [Option<f64>])) -> io::Result<()> {
        let Some((start, values)) = &self.last else {
            return Ok(());
        };
        let mut corrected = values.clone();
        change(&mut corrected);
        if corrected == *values || self.file.metadata()?.len() <= *start {
            return Ok(());
        }
        self.file.set_len(*start)?;
        self.append(corrected)
    }

    pub(super) fn begin_episode(&mut self) {
        if self.last.take().is_some() {
            self.episode = self.episode.wrapping_add(1);
        }
    }
}
