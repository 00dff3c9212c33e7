//! The rows of one Parquet file. Only the used columns are decoded, a batch at a time.

use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::{
    errors::ParquetError,
    file::metadata::{ParquetMetaData, ParquetMetaDataReader},
};

use super::{
    Part,
    leaf::Ragged,
    meaning::Cell,
    pages::{Chunks, TooLarge},
    schema::{Origin, Schema},
};
use crate::{Error, Result, cells::next_batch_rows};

/// Batches of this many rows stay in cache.
const MOST_BATCH_ROWS: usize = 1024;

pub(super) struct File {
    name: String,
    chunks: Chunks,
    metadata: ParquetMetaData,
    pub schema: Schema,
    used_leaves: Vec<usize>,
    progress: Progress,
    /// The current cell of an index that is not stored.
    count: Cell,
    counted: Option<(i64, i64)>,
}

#[derive(Default)]
struct Progress {
    /// The row groups that have been opened, and the rows of the last that are still to be decoded.
    groups_opened: usize,
    rows_left_in_group: usize,
    /// The rows in the batch, and how many of them have been read.
    batch_rows: usize,
    rows_read_of_batch: usize,
    rows_read: usize,
}

impl File {
    pub(super) fn open(part: &Part) -> Result<Self> {
        let chunks = Chunks::new(&part.storage, part.size);
        let parse = || ParquetMetaDataReader::new().parse_and_finish(&chunks);
        let metadata = guarded(&part.name, parse)?;
        Ok(Self {
            name: part.name.clone(),
            schema: Schema::read(part, &metadata)?,
            chunks,
            metadata,
            used_leaves: Vec::new(),
            progress: Progress::default(),
            count: Cell::Integer(0),
            counted: None,
        })
    }

    /// Goes to just before the first row, to read these `used` columns.
    pub(super) fn rewind(&mut self, used: impl Iterator<Item = usize>) {
        for leaf in self.used_leaves.drain(..) {
            self.schema.leaves[leaf].close();
        }
        for column in used {
            match self.schema.columns[column].origin {
                Origin::Stored { leaf, .. } => self.used_leaves.push(leaf),
                Origin::Range { start, step } => self.counted = Some((start, step)),
                Origin::Partition(_) => {}
            }
        }
        self.used_leaves.sort_unstable();
        self.used_leaves.dedup();
        self.progress = Progress::default();
    }

    /// Moves to the next row, and says whether there was one.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        if self.progress.rows_read_of_batch == self.progress.batch_rows {
            let name = self.name.clone();
            if !guarded(&name, || self.read_batch())? {
                return Ok(false);
            }
        }
        if let Some((start, step)) = self.counted {
            let steps = self.progress.rows_read as i128;
            self.count = Cell::Integer(i128::from(start) + i128::from(step) * steps);
        }
        self.progress.rows_read_of_batch += 1;
        self.progress.rows_read += 1;
        Ok(true)
    }

    pub(super) fn cell(&self, column: usize) -> &Cell {
        match &self.schema.columns[column].origin {
            Origin::Stored { leaf, entry } => {
                self.schema.leaves[*leaf].cell(self.progress.rows_read_of_batch - 1, *entry)
            }
            Origin::Partition(cell) => cell,
            Origin::Range { .. } => &self.count,
        }
    }

    pub(super) fn rows(&self) -> i64 {
        self.metadata.file_metadata().num_rows()
    }

    /// The share of the rows that has been read.
    pub(super) fn share_read(&self) -> f64 {
        self.progress.rows_read as f64 / self.rows().max(1) as f64
    }

    /// Decodes the next batch, and says whether there was one.
    fn read_batch(&mut self) -> Result<bool, ParquetError> {
        let (progress, leaves) = (&mut self.progress, &mut self.schema.leaves);
        while progress.rows_left_in_group == 0 {
            let Some(group) = self.metadata.row_groups().get(progress.groups_opened) else {
                return Ok(false);
            };
            progress.groups_opened += 1;
            progress.rows_left_in_group = usize::try_from(group.num_rows())?;
            for &leaf in &self.used_leaves {
                leaves[leaf].open(&self.chunks, group)?;
            }
        }

        let width = self.used_leaves.iter().map(|&leaf| leaves[leaf].width());
        let wanted = next_batch_rows(progress.batch_rows, width.sum()).min(MOST_BATCH_ROWS);
        progress.batch_rows = wanted.min(progress.rows_left_in_group);
        progress.rows_left_in_group -= progress.batch_rows;
        progress.rows_read_of_batch = 0;
        for &leaf in &self.used_leaves {
            leaves[leaf].read(progress.batch_rows)?;
        }
        Ok(true)
    }
}

/// The outcome of `work`. The decoder panics on some damaged files, which is then an error too.
fn guarded<T>(file: &str, work: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let unsupported = |kind, remedy| Error::Unsupported {
        file: file.to_owned(),
        kind,
        remedy,
    };
    let outcome = catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| Error::damaged(file, "a Parquet page cannot be decoded"))?;

    outcome.map_err(|error| match error {
        ParquetError::NYI(_) => unsupported(
            "a Parquet file with a rare compression or encoding",
            "write it with Snappy, Zstandard, gzip or LZ4",
        ),
        ParquetError::External(cause) if cause.is::<Ragged>() => unsupported(
            "a Parquet file whose lists differ in length",
            "give each entry a column of its own",
        ),
        ParquetError::External(cause) if cause.is::<TooLarge>() => Error::TooLarge {
            file: file.to_owned(),
        },
        cause => Error::damaged(file, cause),
    })
}
