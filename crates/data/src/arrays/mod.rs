//! Named numeric arrays, laid side by side as the columns of a table.
//!
//! The formats are parsed here to keep within the size limits: `matfile` unpacks a variable
//! without a bound, and `npyz` allocates as much for a header as the file claims.

mod element;
mod literal;
pub(crate) mod mat4;
pub(crate) mod mat5;
#[cfg(feature = "hdf5")]
pub(crate) mod mat73;
mod matrix;
pub(crate) mod npy;
mod orientation;
mod variables;

#[cfg(feature = "parquet")]
pub(crate) use self::element::half;
pub(crate) use self::variables::SINGLE_NUMBER;
use self::{matrix::Matrix, orientation::Orientation, variables::Variables};
use crate::{
    Error, MAX_COLUMNS, Note, Result, TimeUnit,
    header::Header,
    table::{Row, Table},
};

/// A variable whose samples are rows.
struct Array {
    episodes: Vec<Matrix>,
    orientation: Orientation,
}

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
    rows_read_of_episode: usize,
    rows_read: usize,
    rows: usize,
}

impl<'a> ArrayTable<'a> {
    pub(crate) fn new(file: &'a str, mut variables: Variables) -> Result<Self> {
        let mut list = std::mem::take(&mut variables.list);
        list.sort_by_key(|variable| variable.is_element);
        let signal_length = orientation::signal_length(&list);

        let mut names = Vec::new();
        let mut columns = Vec::new();
        let mut arrays = Vec::new();
        for mut variable in list {
            let orientation = match orientation::orient(&mut variable, signal_length) {
                Ok(orientation) => orientation,
                Err(_) if variable.is_element => continue,
                Err(reason) => {
                    variables.pass_over(&variable.name, reason);
                    continue;
                }
            };

            let filled = variable.episodes.iter().find(|matrix| !matrix.is_empty());
            let width = filled.map_or(0, |matrix| matrix.shape[1]);
            if width > MAX_COLUMNS - columns.len() {
                if variable.is_element {
                    break;
                }
                let file = file.to_owned();
                return Err(Error::TooManyColumns { file });
            }

            let array = arrays.len();
            columns.extend((0..width).map(|column| Origin { array, column }));
            names.extend(column_names(&variable.name, width));
            arrays.push(Array {
                episodes: variable.episodes,
                orientation,
            });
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
            columns,
            used: Vec::new(),
            lengths: Vec::new(),
            episode: 0,
            rows_read_of_episode: 0,
            rows_read: 0,
            rows: 0,
        })
    }

    fn array(&self, column: usize) -> &Array {
        &self.arrays[self.columns[column].array]
    }

    /// The matrix that holds `column` in an `episode`. A single one, as of times, serves them all.
    fn matrix(&self, column: usize, episode: usize) -> &Matrix {
        let episodes = &self.array(column).episodes;
        episodes.get(episode).unwrap_or(&episodes[0])
    }

    /// The rows of each episode, on which all `used` columns must agree.
    fn common_lengths(&self, used: &[usize]) -> Result<Vec<usize>> {
        let count = |column: usize| self.array(column).episodes.len();
        let Some(&leader) = used.iter().rev().max_by_key(|&&column| count(column)) else {
            return Ok(Vec::new());
        };
        let rows = |column: usize, episode: usize| self.matrix(column, episode).rows();
        let file = || self.file.to_owned();
        let name = |column: usize| self.header.names()[column].clone();

        for &column in used {
            let differing = (0..count(leader)).find(|&k| rows(column, k) != rows(leader, k));
            let has_own_episodes = count(column) == count(leader);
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
            self.rows_read_of_episode = 0;
            return Ok(Some(Row::Boundary));
        }
        self.rows_read_of_episode += 1;
        self.rows_read += 1;
        Ok(Some(Row::Data))
    }

    fn number(&self, column: usize) -> Result<f64> {
        let matrix = self.matrix(column, self.episode);
        let number = matrix.number(self.rows_read_of_episode - 1, self.columns[column].column);
        number.ok_or_else(|| Error::damaged(self.file, "an array ends early"))
    }

    fn text(&self, _column: usize) -> Option<&[u8]> {
        None
    }

    fn integer(&self, column: usize) -> Option<i128> {
        let matrix = self.matrix(column, self.episode);
        matrix.integer(self.rows_read_of_episode - 1, self.columns[column].column)
    }

    fn time_unit(&self, column: usize) -> Option<TimeUnit> {
        self.matrix(column, 0).element.time_unit()
    }

    fn line(&self) -> usize {
        self.rows_read
    }

    fn progress(&self) -> f64 {
        self.rows_read as f64 / self.rows.max(1) as f64
    }

    fn notes(&self) -> Vec<Note> {
        let note = |&column: &usize| {
            let file = self.file.to_owned();
            match self.array(column).orientation {
                Orientation::Plain => None,
                Orientation::Transposed => Some(Note::Transposed { file }),
                Orientation::Wide => Some(Note::WideMatrix { file }),
            }
        };
        self.used.iter().filter_map(note).collect()
    }
}
