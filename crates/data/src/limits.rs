//! The sizes past which input is refused.

/// The longest line of text, in bytes (4 MiB). Line breaks inside quotes do not end a line.
pub const MAX_LINE_BYTES: usize = 4 << 20;

/// The most columns in one file.
pub const MAX_COLUMNS: usize = 1 << 16;

/// The largest unpacked size of one NumPy, MATLAB or Excel file, or of one page of a Parquet file,
/// in bytes (1 GiB).
///
/// A workbook's shared strings and styles may take an eighth of it each. Text files stream, and
/// may be of any size.
pub const MAX_UNPACKED_BYTES: u64 = 1 << 30;

/// The most data that [`Source::read`](crate::Source::read) holds, in bytes (2 GiB).
pub const MAX_LOG_BYTES: u64 = 2 << 30;

/// The most rows in one [`Piece`](crate::Piece).
pub const MAX_PIECE_ROWS: usize = 4096;

/// The most matrices in one NumPy or MATLAB file. Each episode of each variable is one.
pub const MAX_MATRICES: usize = 1 << 21;
