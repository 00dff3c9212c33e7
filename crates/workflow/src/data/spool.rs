//! The rows of a first pass, kept in a temporary file so that a later pass need not parse and screen
//! them again. It is only a short cut: without room for it, the later pass reads the log itself.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use liftline_dynamics::{Episode, Series, Transitions};

use super::Record;
use super::ahead::{Deliver, read_ahead};
use super::scan::Batch;
use crate::Error;

/// A longer log is read again, and spares the disk.
const MAX_BYTES: usize = 1 << 30;
const BUFFER_BYTES: usize = 1 << 18;

/// What stands before the numbers of each batch, after its length.
const BEGINS: u8 = 0;
const CONTINUES: u8 = 1;
const INDEPENDENT: u8 = 2;

/// A spool that is being written. It gives up at the first obstacle.
pub(super) struct Spooler {
    file: Option<BufWriter<File>>,
    batches: usize,
    bytes: usize,
    most_values: usize,
    buffer: Vec<[u8; 8]>,
}

impl Spooler {
    pub(super) fn new(is_wanted: bool) -> Self {
        let file = is_wanted.then(tempfile::tempfile).and_then(Result::ok);
        Self {
            file: file.map(|file| BufWriter::with_capacity(BUFFER_BYTES, file)),
            batches: 0,
            bytes: 0,
            most_values: 0,
            buffer: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, batch: &Batch) {
        if self.file.is_none() {
            return;
        }
        let written = match batch {
            // A later pass leaves out the rows that lack a reading, and so screens the rest anew.
            Batch::Rows { record, .. } if record.episode.has_gaps() => {
                Err(io::ErrorKind::Other.into())
            }
            Batch::Rows { record, continues } => {
                let kind = if *continues { CONTINUES } else { BEGINS };
                self.write(kind, &[record.episode.states(), record.episode.inputs()])
            }
            Batch::Independent { transitions, .. } => {
                let all = [
                    transitions.states(),
                    transitions.inputs(),
                    transitions.next(),
                ];
                self.write(INDEPENDENT, &all)
            }
        };
        if written.is_err() || self.bytes > MAX_BYTES {
            self.file = None;
        }
    }

    fn write(&mut self, kind: u8, series: &[&Series]) -> io::Result<()> {
        self.buffer.clear();
        self.buffer.push((series[0].len() as u64).to_le_bytes());
        self.buffer.push([kind; 8]);
        for values in series {
            (self.buffer).extend(values.as_flat().iter().map(|value| value.to_le_bytes()));
        }

        let bytes = self.buffer.as_flattened();
        self.batches += 1;
        self.bytes += bytes.len();
        self.most_values = self.most_values.max(self.buffer.len());
        (self.file.as_mut()).map_or(Ok(()), |file| file.write_all(bytes))
    }

    /// The spool of rows with these numbers of columns, if all of them were written.
    pub(super) fn finish(self, state_dim: usize, input_dim: usize) -> Option<Spool> {
        Some(Spool {
            file: Mutex::new(self.file?.into_inner().ok()?),
            batches: self.batches,
            most_values: self.most_values,
            state_dim,
            input_dim,
        })
    }
}

/// The file has no name, so nothing is left of it however the process ends.
#[derive(Debug)]
pub(crate) struct Spool {
    file: Mutex<File>,
    batches: usize,
    /// The numbers in the largest of them.
    most_values: usize,
    state_dim: usize,
    input_dim: usize,
}

impl Spool {
    /// Visits the batches in order, without their row numbers and times, and reports the share done.
    pub(super) fn replay(
        &self,
        report: impl Fn(f64) -> Result<(), Error>,
        mut visit: impl FnMut(Batch) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut done = 0;
        let report_and_visit = |batch| {
            report(f64::from(done) / self.batches as f64)?;
            done += 1;
            visit(batch)
        };
        read_ahead(
            self.most_values,
            |deliver| self.read(deliver),
            report_and_visit,
        )
    }

    fn read(&self, deliver: Deliver<'_, Batch>) -> Result<(), Error> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.rewind().map_err(unreadable)?;
        let mut reader = Reader {
            file: BufReader::with_capacity(BUFFER_BYTES, &mut file),
            buffer: Vec::new(),
        };

        for _ in 0..self.batches {
            let header = reader.words(2)?;
            let rows = u64::from_le_bytes(header[0]) as usize;
            let kind = header[1][0];

            let states = reader.series(rows, self.state_dim)?;
            let inputs = reader.series(rows, self.input_dim)?;
            let batch = if kind == INDEPENDENT {
                let next = reader.series(rows, self.state_dim)?;
                Batch::Independent {
                    transitions: Transitions::new(states, inputs, next)?,
                    first_row: 0,
                }
            } else {
                let record = Record {
                    episode: Episode::new(states, inputs)?,
                    first_row: 0,
                    times: None,
                };
                let continues = kind == CONTINUES;
                Batch::Rows { record, continues }
            };
            deliver(batch, rows * (self.state_dim + self.input_dim))?;
        }
        Ok(())
    }
}

struct Reader<'a> {
    file: BufReader<&'a mut File>,
    buffer: Vec<[u8; 8]>,
}

impl Reader<'_> {
    fn words(&mut self, count: usize) -> Result<&[[u8; 8]], Error> {
        self.buffer.resize(count, [0; 8]);
        (self.file.read_exact(self.buffer.as_flattened_mut())).map_err(unreadable)?;
        Ok(&self.buffer)
    }

    fn series(&mut self, rows: usize, dim: usize) -> Result<Series, Error> {
        if dim == 0 {
            return Ok(Series::blank(rows));
        }
        let values = self.words(rows * dim)?.iter().copied();
        Ok(Series::from_flat(
            dim,
            values.map(f64::from_le_bytes).collect(),
        )?)
    }
}

fn unreadable(cause: io::Error) -> Error {
    let file = "the temporary copy of the rows".to_owned();
    liftline_data::Error::Io { file, cause }.into()
}
