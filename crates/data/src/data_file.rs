//! One file: its format, and the table that it holds.

use std::{io, rc::Rc};

#[cfg(feature = "parquet")]
use crate::parquet::{ParquetTable, Part};
use crate::{
    Error, MAX_UNPACKED_BYTES, ReadOptions, Result,
    archive::{self, Contents},
    arrays::{self, ArrayTable},
    encoding::DETECTION_BYTES,
    format::{self, Format},
    storage::Storage,
    table::Table,
    text::TextTable,
    xlsx,
};

pub(crate) struct DataFile {
    format: Format,
    storage: Storage,
}

impl DataFile {
    /// Detects the format of `size` stored bytes, and adapts `options` to it.
    pub(crate) fn open(
        name: &str,
        storage: Storage,
        size: u64,
        options: &mut ReadOptions,
    ) -> Result<Self> {
        let start =
            (storage.first_bytes(DETECTION_BYTES)).map_err(|cause| Error::io(name, cause))?;
        let (format, storage) = match format::detect(name, &start)? {
            Format::Gzip => gunzipped(name, storage)?,
            format => (format, storage),
        };
        if !format.streams() && size > MAX_UNPACKED_BYTES {
            let file = name.to_owned();
            return Err(Error::TooLarge { file });
        }

        if format == Format::Zip && archive::contents(name, &storage)? == Contents::Workbook {
            // As text, a sheet gets the same treatment of titles, names and units as a CSV file.
            let storage = Storage::Memory(xlsx::to_text(name, &storage, options)?.into());
            options.delimiter = Some('\t');
            options.encoding = None;
            let format = Format::Sheet;
            return Ok(Self { format, storage });
        }
        Ok(Self { format, storage })
    }

    pub(crate) fn is_text(&self) -> bool {
        matches!(self.format, Format::Text | Format::Sheet)
    }

    pub(crate) fn table<'a>(
        &'a self,
        name: &'a str,
        options: &'a ReadOptions,
    ) -> Result<Box<dyn Table + 'a>> {
        let storage = &self.storage;
        let bytes = || {
            storage
                .first_bytes(MAX_UNPACKED_BYTES)
                .map_err(|e| Error::io(name, e))
        };
        let variables = match self.format {
            Format::Text => return Ok(Box::new(TextTable::open(name, storage, options)?)),
            Format::Sheet => {
                return Ok(Box::new(
                    TextTable::open(name, storage, options)?.with_ragged_rows(),
                ));
            }
            #[cfg(feature = "parquet")]
            Format::Parquet => {
                let part = Part::new(name.to_owned(), storage.clone())?;
                return Ok(Box::new(ParquetTable::open(name, vec![part].into())?));
            }
            Format::Gzip => {
                return Err(Error::Unsupported {
                    file: name.to_owned(),
                    kind: "a gzip archive within another",
                    remedy: "unpack it first",
                });
            }
            Format::Npy => arrays::npy::read(name, bytes()?)?,
            Format::Mat4 => arrays::mat4::read(name, bytes()?)?,
            Format::Mat5 => arrays::mat5::read(name, bytes()?)?,
            #[cfg(feature = "hdf5")]
            Format::Mat73 => arrays::mat73::read(name, bytes()?)?,
            Format::Zip => arrays::npy::read_archive(name, storage)?,
        };
        Ok(Box::new(ArrayTable::new(name, variables)?))
    }
}

/// The format and the bytes within a gzip file. Text streams, and anything else is unpacked now.
fn gunzipped(file: &str, packed: Storage) -> Result<(Format, Storage)> {
    let damaged = |cause| Error::damaged(file, format_args!("gzip: {cause}"));
    let storage = Storage::Gzip(Box::new(packed));
    let start = storage.first_bytes(DETECTION_BYTES).map_err(damaged)?;

    let format = format::detect(file, &start)?;
    if matches!(format, Format::Text | Format::Gzip) {
        // The checksum comes last, where a scan of some rows would never see it.
        let mut stream = storage.stream(Rc::default()).map_err(damaged)?;
        io::copy(&mut stream, &mut io::sink()).map_err(damaged)?;
        return Ok((format, storage));
    }
    match storage.unpacked(MAX_UNPACKED_BYTES).map_err(damaged)? {
        Some(unpacked) => Ok((format, unpacked)),
        None => Err(Error::TooLarge {
            file: file.to_owned(),
        }),
    }
}
