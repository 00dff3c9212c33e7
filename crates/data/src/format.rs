//! Tells the format of a file from its first bytes.

use crate::{Error, Result, arrays, encoding::utf16};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    /// A sheet of a workbook, after it has been written as text.
    Sheet,
    Npy,
    /// MATLAB's level 4, its level 5 (`-v6` and `-v7`), and its HDF5 files (`-v7.3`).
    Mat4,
    Mat5,
    #[cfg(feature = "hdf5")]
    Mat73,
    #[cfg(feature = "parquet")]
    Parquet,
    Gzip,
    /// An `.npz` or `.xlsx` file; its entries tell which.
    Zip,
}

impl Format {
    /// Whether a file of any size can be read.
    pub(crate) fn streams(self) -> bool {
        match self {
            Self::Text => true,
            #[cfg(feature = "parquet")]
            Self::Parquet => true,
            _ => false,
        }
    }
}

const UNPACK: &str = "unpack it first, or pipe it in unpacked and give - as the file";
const EXPORT: &str = "export the table as CSV";
const RESAVE_TEXT: &str = "save it as UTF-8";

/// The magic bytes, kind and remedy of formats that users bring but that are not read.
const REFUSED: &[(&[u8], &str, &str)] = &[
    (
        b"\xD0\xCF\x11\xE0",
        "an .xls or encrypted workbook",
        "save it as plain .xlsx or as CSV",
    ),
    (b"\x89HDF", "an HDF5 file", EXPORT),
    (b"BZh91AY", "a bzip2 archive", UNPACK),
    (b"\xFD7zXZ", "an xz archive", UNPACK),
    (b"\x28\xB5\x2F\xFD", "a Zstandard archive", UNPACK),
    (b"7z\xBC\xAF", "a 7-Zip archive", UNPACK),
    (b"ARROW1\0", "an Arrow file", EXPORT),
    (b"SQLite format", "an SQLite database", EXPORT),
    (b"TDSm", "a TDMS file", EXPORT),
    (b"%PDF-", "a PDF document", EXPORT),
    (b"<?xml", "an XML document", EXPORT),
    (b"{\"", "a JSON document", EXPORT),
    (b"[{", "a JSON document", EXPORT),
    (b"\xFF\xFE\0\0", "UTF-32 text", RESAVE_TEXT),
    (b"\0\0\xFE\xFF", "UTF-32 text", RESAVE_TEXT),
    (
        b"version https://git-lfs",
        "a Git LFS pointer",
        "fetch the data with git lfs pull",
    ),
];

pub(crate) fn detect(file: &str, start: &[u8]) -> Result<Format> {
    let refuse = |kind, remedy| {
        Err(Error::Unsupported {
            file: file.to_owned(),
            kind,
            remedy,
        })
    };
    if let Some((_, kind, remedy)) = REFUSED.iter().find(|(magic, ..)| start.starts_with(magic)) {
        refuse(*kind, *remedy)
    } else if start.get(257..262) == Some(b"ustar") {
        refuse("a tar archive", UNPACK)
    } else if start.starts_with(b"\x1F\x8B") {
        Ok(Format::Gzip)
    } else if start.starts_with(b"PAR1\x15") {
        #[cfg(feature = "parquet")]
        return Ok(Format::Parquet);
        #[cfg(not(feature = "parquet"))]
        refuse(
            "a Parquet file",
            "build with the feature parquet, or export it as CSV",
        )
    } else if is_mat(start, 2) || start.starts_with(b"MATLAB 7.3") {
        #[cfg(feature = "hdf5")]
        return Ok(Format::Mat73);
        #[cfg(not(feature = "hdf5"))]
        refuse(
            "a MATLAB v7.3 file",
            "build with the feature hdf5, or save it with -v7",
        )
    } else if start.starts_with(b"\x93NUMPY") {
        Ok(Format::Npy)
    } else if start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06") {
        Ok(Format::Zip)
    } else if is_mat(start, 1) || start.starts_with(b"MATLAB 5.0 MAT-file") {
        Ok(Format::Mat5)
    } else if arrays::mat4::begins(start) {
        Ok(Format::Mat4)
    } else if utf16(start).is_none() && is_binary(start) {
        refuse(
            "a binary file of an unknown kind",
            "use text, .npy, .npz, .xlsx, .mat or Parquet",
        )
    } else {
        Ok(Format::Text)
    }
}

/// Whether MATLAB's header ends in the word of this `version`. The text before it may say anything.
fn is_mat(start: &[u8], version: u8) -> bool {
    matches!(start.get(124..128), Some(&[0, own, b'I', b'M'] | &[own, 0, b'M', b'I']) if own == version)
}

/// A serial logger may leave a stray control character in its text, but not one byte in twenty.
fn is_binary(start: &[u8]) -> bool {
    let is_control = |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    let controls = start.iter().filter(is_control).count();
    controls > 2 && 20 * controls > start.len()
}
