//! Named numeric arrays, laid side by side as the columns of a table.
//!
//! The formats are parsed here to keep within the size limits: `matfile` unpacks a variable
//! without a bound, and `npyz` allocates as much for a header as the file claims.

mod array;
mod element;
mod lent;
mod literal;
pub(crate) mod mat4;
pub(crate) mod mat5;
#[cfg(feature = "hdf5")]
pub(crate) mod mat73;
mod matrix;
mod nested;
pub(crate) mod npy;
mod orientation;
mod strided;
mod variables;

use std::{ops::Range, sync::Arc};

#[cfg(feature = "parquet")]
pub(crate) use self::element::half;
pub use self::lent::Arrays;
pub(crate) use self::variables::SINGLE_NUMBER;
use self::{
    array::Array,
    matrix::{Entries, Matrix},
    strided::Strided,
    variables::Variables,
};
use crate::{
    Cells, Error, MAX_COLUMNS, Note, Result,
    cells::{Kind, next_batch_rows},
    frame::handed_over,
    header::Header,
    table::{Row, Table},
};

/// Where a column of the table comes from.
#[derive(Clone, Copy)]
struct Origin {
    array: usize,
    column: usize,
}

pub(crate) struct ArrayTable<'a> {
    file: &'a str,
    header: Header,
    arrays: Vec<Array>,
    columns: Vec<Origin>,
    used: Vec<usize>,
    /// The rows of each episode of the used columns.
    lengths: Vec<usize>,
    episode: usize,
    /// The rows of the episode that are at hand, and their cells in each column.
    batch: Range<usize>,
    cells: Vec<Cells>,
    /// The most rows that the batch was allowed.
    batch_rows: usize,
    rows_read_of_episode: usize,
    rows_read: usize,
    rows: usize,
}

impl<'a> ArrayTable<'a> {
    pub(crate) fn new(file: &'a str, mut variables: Variables) -> Result<Self> {
        let mut names = Vec::new();
        let mut columns = Vec::new();
        let mut arrays = Vec::new();
        for own in Array::all_of(&mut variables) {
            let [_, width] = orientation::largest(&own.variable);
            if width > MAX_COLUMNS - columns.len() {
                if own.variable.is_extra {
                    break;
                }
                let file = file.to_owned();
                return Err(Error::TooManyColumns { file });
            }

            let array = arrays.len();
            columns.extend((0..width).map(|column| Origin { array, column }));
            names.extend(column_names(&own.variable.name, width));
            arrays.push(own);
        }

        if arrays.is_empty() {
            let file = file.to_owned();
            return Err(match variables.passed_over {
                variables if variables.is_empty() => Error::NoTable { file },
                variables => Error::PassedOver { file, variables },
            });
        }
        let mut header = Header::new(names);
        header.passed_over = variables.passed_over;
        header.is_of_arrays = true;
        Ok(Self {
            file,
            header,
            arrays,
            batch: 0..0,
            cells: vec![Cells::Numbers(Vec::new()); columns.len()],
            batch_rows: 0,
            columns,
            used: Vec::new(),
            lengths: Vec::new(),
            episode: 0,
            rows_read_of_episode: 0,
            rows_read: 0,
            rows: 0,
        })
    }

    /// The table of `arrays` that another library holds.
    pub(crate) fn lent(name: &'a str, arrays: &Arc<dyn Arrays>) -> Result<Self> {
        let view = |(array, (name, lengths)): (usize, (String, Vec<usize>))| Strided {
            name,
            entries: Entries::Lent(Arc::clone(arrays), array),
            offset: 0,
            axes: strided::by_rows(&lengths, 1),
            is_of_records: false,
        };
        let views = arrays.shapes().into_iter().enumerate().map(view).collect();

        let mut variables = Variables::default();
        strided::add_all(name, views, &mut variables)?;
        Self::new(name, variables)
    }

    fn array(&self, column: usize) -> &Array {
        &self.arrays[self.columns[column].array]
    }

    /// The matrix that holds `column` in an `episode`. A single one, as of times, serves them all.
    fn matrix(&self, column: usize, episode: usize) -> &Matrix {
        let episodes = &self.array(column).variable.episodes;
        episodes.get(episode).unwrap_or(&episodes[0])
    }

    fn cells(&self, column: usize, episode: usize, rows: Range<usize>) -> Result<Cells> {
        let matrix = self.matrix(column, episode);
        let cells = matrix.cells(rows.clone(), self.columns[column].column);
        handed_over(self.file, cells, rows.len())
    }

    fn read_batch(&mut self) -> Result<()> {
        self.batch_rows = next_batch_rows(self.batch_rows, self.used.len());
        let first = self.rows_read_of_episode;
        self.batch = first..self.lengths[self.episode].min(first + self.batch_rows);
        for &column in &self.used {
            self.cells[column] = self.cells(column, self.episode, self.batch.clone())?;
        }
        Ok(())
    }

    /// The place of the current row in the batch.
    fn current(&self) -> usize {
        self.rows_read_of_episode - 1 - self.batch.start
    }

    /// The rows of each episode, on which all `used` columns must agree.
    fn common_lengths(&self, used: &[usize]) -> Result<Vec<usize>> {
        let count = |column: usize| self.array(column).variable.episodes.len();
        let Some(&leader) = used.iter().rev().max_by_key(|&&column| count(column)) else {
            return Ok(Vec::new());
        };
        let rows = |column: usize, episode: usize| self.matrix(column, episode).rows();
        let file = || self.file.to_owned();
        let name = |column: usize| self.header.names()[column].clone();

        for &column in used {
            let has_own_episodes = count(column) == count(leader);
            let mut compared =
                (0..count(leader)).filter(|&k| has_own_episodes || rows(leader, k) > 0);
            let differing = compared.find(|&k| rows(column, k) != rows(leader, k));
            if !has_own_episodes && (count(column) > 1 || differing.is_some()) {
                return Err(Error::UnequalEpisodes {
                    file: file(),
                    first: (name(leader), count(leader)),
                    second: (name(column), count(column)),
                });
            }
            if let Some(episode) = differing {
                return Err(Error::UnequalLengths {
                    file: file(),
                    first: (name(leader), rows(leader, episode)),
                    second: (name(column), rows(column, episode)),
                });
            }
        }
        Ok((0..count(leader)).map(|k| rows(leader, k)).collect())
    }
}

/// A name for each column: that of the array, numbered if there are several.
fn column_names(name: &str, width: usize) -> Vec<String> {
    if width == 1 || name.is_empty() {
        return vec![name.to_owned(); width];
    }
    (1..=width)
        .map(|number| format!("{name}_{number}"))
        .collect()
}

impl Table for ArrayTable<'_> {
    fn file(&self) -> &str {
        self.file
    }

    fn header(&self) -> &Header {
        &self.header
    }

    fn rewind(&mut self, used: &[usize]) -> Result<()> {
        self.lengths = self.common_lengths(used)?;
        self.rows = self.lengths.iter().sum();
        self.used = used.to_vec();
        self.episode = 0;
        self.batch = 0..0;
        self.batch_rows = 0;
        self.rows_read_of_episode = 0;
        self.rows_read = 0;
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        if self.rows_read == self.rows {
            return Ok(None);
        }
        if self.rows_read_of_episode == self.lengths[self.episode] {
            self.episode += 1;
            self.batch = 0..0;
            self.rows_read_of_episode = 0;
            return Ok(Some(Row::Boundary));
        }
        if self.rows_read_of_episode == self.batch.end {
            self.read_batch()?;
        }
        self.rows_read_of_episode += 1;
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        self.cells[column].number(self.current(), || self.cell_place(column))
    }

    fn text(&self, column: usize) -> Option<&[u8]> {
        self.cells[column].text(self.current())
    }

    fn integer(&self, column: usize) -> Option<i128> {
        self.cells[column].integer(self.current())
    }

    fn kind(&self, column: usize) -> Result<Kind> {
        Ok(self.cells(column, 0, 0..0)?.kind())
    }

    fn line(&self) -> usize {
        self.rows_read
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.rows.max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        let note = |&column: &usize| self.array(column).note(self.file);
        self.used.iter().filter_map(note).collect()
    }
}
