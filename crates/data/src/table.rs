//! The one view of a file that scanning needs, whatever its format.

use crate::{Note, Place, Result, cells::Kind, header::Header};

/// What [`Table::advance`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Row {
    /// A data row, whose cells can be read.
    Data,
    /// A data row with too few fields to be trusted.
    Short,
    /// A data row with this many fields, which is more than the table has.
    Wide(usize),
    /// A row without values. It is not counted as a data row.
    Empty,
    /// The header once more, as in logs that were joined.
    Header,
    /// A comment that was a data row, so that the rows around it are not consecutive.
    CommentedOut,
    /// The end of an episode, in a file that holds several as arrays or under titles of their own.
    Boundary,
    /// The start of another part of a folder, which goes on from the last only if its times say so.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    Seam,
}

impl Row {
    /// Whether the row takes a number in [`Selection::rows`](crate::Selection::rows).
    pub(crate) fn is_counted(self) -> bool {
        matches!(self, Self::Data | Self::Short | Self::Wide(_))
    }
}

/// A cursor over the rows of one file.
pub(crate) trait Table {
    fn file(&self) -> &str;

    fn header(&self) -> &Header;

    /// Goes to just before the first row. Only the `used` columns may be read afterwards.
    fn rewind(&mut self, used: &[usize]) -> Result<()>;

    fn advance(&mut self) -> Result<Option<Row>>;

    /// Passes up to `most` further data rows that have a finite number in every cell, for as long
    /// as `accepts` does. Appends their cells to `cells`, and returns their count. A row that was
    /// accepted is always passed, and no row is current afterwards.
    ///
    /// It is a short cut, which a format may end early or not have.
    fn pass_numbers(
        &mut self,
        _most: usize,
        _accepts: &mut dyn FnMut(&[f64]) -> bool,
        _cells: &mut Vec<f64>,
    ) -> usize {
        0
    }

    /// The number in a cell of the current row. A missing value is not finite.
    fn number(&self, column: usize) -> Result<f64>;

    /// The numbers in the first cells of the current row, as far as they are at hand already.
    fn numbers(&self) -> &[f64] {
        &[]
    }

    /// The cell as it is written, in formats that hold text.
    fn text(&self, column: usize) -> Option<&[u8]>;

    /// The cell with all its digits, in formats that hold whole numbers.
    fn integer(&self, _column: usize) -> Option<i128> {
        None
    }

    /// What a column holds. It need not be a used one.
    fn kind(&self, _column: usize) -> Result<Kind> {
        Ok(Kind::Text)
    }

    /// The number of the first row, which is not 0 in an excerpt.
    fn first_row(&self) -> usize {
        0
    }

    /// The 1-based line of the current row.
    fn line(&self) -> usize;

    /// The share of the file that has been read.
    fn progress(&self) -> f64;

    /// What was assumed in order to read the used columns.
    fn notes(&self) -> Vec<Note>;

    fn row_place(&self) -> Place {
        Place::line(self.file(), self.line())
    }

    fn cell_place(&self, column: usize) -> Place {
        let name = self.header().names()[column].clone();
        Place {
            column: Some((column + 1, name)),
            ..self.row_place()
        }
    }
}
