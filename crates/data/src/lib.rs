//! Reads logged data from text, NumPy, MATLAB, Excel and Parquet files, and cuts it into episodes.
//!
//! A [`Source`] is a list of files and a [`Selection`] names their columns. [`Source::read`] gives
//! every episode at once, and [`Source::scan`] streams them in constant memory. The format,
//! encoding, delimiter, decimal mark and header are detected; [`ReadOptions`] overrides them.
//!
//! No episode runs across two files, two episode labels, a gap in time or a missing value. The
//! [`Summary`] says what was set aside, and what cannot be read safely is an [`Error`] that names
//! the place and the remedy.
//!
//! A [`Frame`] is a table in memory that is read by the same rules.
//!
//! Parquet needs the feature `parquet`, and MATLAB's `-v7.3` files the feature `hdf5`.
//!
//! ```
//! use liftline_data::{ReadOptions, Selection, Source};
//!
//! let text = "t (s);Level (m);Pump\n0;1,5;1\n1;1,75;1\n2;2;0\n60;0,5;1\n61;0,75;1\n";
//! let source = Source::from_bytes("tank.csv", text, &ReadOptions::default())?;
//! let mut selection = Selection::new(["level"], ["pump"]);
//! selection.time = Some("t".into());
//!
//! let log = source.read(&selection)?;
//! assert_eq!(log.episodes.len(), 2);
//! assert_eq!(log.episodes[0].states().as_flat(), [1.5, 1.75, 2.0]);
//! assert_eq!(log.summary.dt, Some(1.0));
//! # Ok::<(), liftline_data::Error>(())
//! ```

mod archive;
mod arrays;
mod cells;
mod data_file;
#[doc(hidden)]
pub mod document;
mod encoding;
mod error;
mod excerpt;
mod format;
mod frame;
mod gzip;
mod header;
mod index;
mod labels;
mod layout;
mod limits;
mod log;
mod missing;
mod name;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
mod piece;
mod scan;
mod selection;
mod source;
mod storage;
mod summary;
mod table;
mod text;
mod time;
mod xlsx;

#[doc(hidden)]
pub use arrays::Arrays;
pub use cells::Cells;
pub use encoding::unicode;
pub use error::{Error, PassedOver, Place, Result};
#[doc(hidden)]
pub use excerpt::{Excerpt, LEAD_ROWS};
pub use frame::Frame;
pub use layout::{Finding, Layout};
pub use liftline_dynamics as dynamics;
pub use limits::{
    MAX_COLUMNS, MAX_LINE_BYTES, MAX_LOG_BYTES, MAX_MATRICES, MAX_PIECE_ROWS, MAX_UNPACKED_BYTES,
};
pub use log::Log;
pub use options::{DateOrder, ReadOptions};
pub use piece::Piece;
#[doc(hidden)]
pub use scan::Account;
pub use selection::Selection;
pub use source::Source;
pub use summary::{Note, Summary, Tally};
pub use time::{TimeAxis, TimeUnit};
