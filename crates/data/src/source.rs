//! A list of files, ready to be scanned.

use std::{fmt, io, path::Path};

#[cfg(feature = "parquet")]
use crate::parquet::ParquetTable;
use crate::{
    Error, Log, MAX_UNPACKED_BYTES, Piece, ReadOptions, Result, Selection, Summary,
    archive::{self, Contents},
    arrays::{self, ArrayTable},
    format::{self, DETECTION_BYTES, Format},
    log::LogBuilder,
    scan::Scan,
    storage::Storage,
    table::Table,
    text::TextTable,
    xlsx,
};

/// One or more data files, which can be read any number of times.
///
/// ```
/// use liftline_data::{Error, ReadOptions, Selection, Source};
///
/// let source = Source::from_bytes("log.csv", "x,u\n1,0\n2,1\n4,1\n", &ReadOptions::default())?;
/// assert_eq!(source.columns()?, ["x", "u"]);
///
/// let mut rows = 0;
/// source.scan(&Selection::new(["x"], ["u"]), |piece| {
///     rows += piece.episode.len();
///     Ok::<(), Error>(())
/// })?;
/// assert_eq!(rows, 3);
/// # Ok::<(), Error>(())
/// ```
pub struct Source {
    files: Vec<DataFile>,
}

impl Source {
    /// Opens files and detects their formats, by content and not by extension.
    ///
    /// The path `-` is standard input. It and other pipes are copied to a temporary file without
    /// a name, whose space is freed when the source is dropped or the process ends.
    ///
    /// # Errors
    /// If there are no paths, an option is invalid, or a file is unreadable or unsupported.
    pub fn open(paths: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Self> {
        options.validate()?;
        if paths.is_empty() {
            return Err(Error::NoFiles);
        }
        let open = |path: &Path| {
            let (name, storage) = if path == Path::new("-") {
                (
                    "standard input".to_owned(),
                    Storage::spool(io::stdin().lock()),
                )
            } else {
                (path.display().to_string(), Storage::from_path(path))
            };
            let storage = storage.map_err(|cause| Error::io(&name, cause))?;
            DataFile::new(name, storage, options)
        };
        Ok(Self {
            files: paths
                .iter()
                .map(|path| open(path.as_ref()))
                .collect::<Result<_>>()?,
        })
    }

    /// Reads one file that is already in memory. The name appears in messages only.
    ///
    /// # Errors
    /// If an option is invalid or the format is unsupported.
    pub fn from_bytes(
        name: impl Into<String>,
        bytes: impl AsRef<[u8]>,
        options: &ReadOptions,
    ) -> Result<Self> {
        options.validate()?;
        let storage = Storage::Memory(bytes.as_ref().into());
        Ok(Self {
            files: vec![DataFile::new(name.into(), storage, options)?],
        })
    }

    /// The size of all files in bytes, which [`Piece::bytes_read`] counts towards.
    pub fn size(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    /// The names of the columns of the first file.
    ///
    /// # Errors
    /// If the file holds no table.
    pub fn columns(&self) -> Result<Vec<String>> {
        Ok(self.first_table()?.header().names().to_vec())
    }

    pub(crate) fn first_table(&self) -> Result<Box<dyn Table + '_>> {
        self.files.first().ok_or(Error::NoFiles)?.table()
    }

    /// Passes the selected rows to `visit`, piece by piece and in order.
    ///
    /// Text and Parquet stream in constant memory, unless time runs backwards. Other files are
    /// loaded one at a time.
    ///
    /// # Errors
    /// The first error of `visit`; or if a column is unknown, a used cell is unreadable or
    /// ambiguous, or no row is usable. Pieces may have been visited before the error.
    pub fn scan<E: From<Error>>(
        &self,
        selection: &Selection,
        mut visit: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<Summary, E> {
        let mut scan = Scan::new(selection)?;
        for file in &self.files {
            let mut pieces = scan.file(file.table()?, file.size, &file.options)?;
            while let Some(piece) = pieces.next_piece()? {
                visit(piece)?;
            }
            pieces.finish()?;
        }
        Ok(scan.finish()?)
    }

    /// Reads all the selected rows into memory.
    ///
    /// # Errors
    /// As for [`scan`](Self::scan), or past [`MAX_LOG_BYTES`](crate::MAX_LOG_BYTES).
    pub fn read(&self, selection: &Selection) -> Result<Log> {
        let mut log = LogBuilder::new(selection);
        let summary = self.scan(selection, |piece| log.push(&piece))?;
        log.finish(summary)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.files.iter().map(|file| &file.name).collect();
        f.debug_struct("Source").field("files", &names).finish()
    }
}

struct DataFile {
    name: String,
    size: u64,
    format: Format,
    storage: Storage,
    options: ReadOptions,
}

impl DataFile {
    fn new(name: String, storage: Storage, options: &ReadOptions) -> Result<Self> {
        let io_error = |cause| Error::io(&name, cause);
        let size = storage.size().map_err(io_error)?;
        let start = storage.first_bytes(DETECTION_BYTES).map_err(io_error)?;
        let (format, storage) = match format::detect(&name, &start)? {
            Format::Gzip => gunzipped(&name, storage)?,
            format => (format, storage),
        };
        if !format.streams() && size > MAX_UNPACKED_BYTES {
            return Err(Error::TooLarge { file: name });
        }
        if format == Format::Zip && archive::contents(&name, &storage)? == Contents::Workbook {
            // As text, a sheet gets the same treatment of titles, names and units as a CSV file.
            let storage = Storage::Memory(xlsx::to_text(&name, &storage, options)?.into());
            let options = ReadOptions {
                delimiter: Some('\t'),
                encoding: None,
                ..options.clone()
            };
            return Ok(Self {
                name,
                size,
                format: Format::Sheet,
                storage,
                options,
            });
        }
        Ok(Self {
            name,
            size,
            format,
            storage,
            options: options.clone(),
        })
    }

    fn table(&self) -> Result<Box<dyn Table + '_>> {
        let Self {
            name,
            storage,
            options,
            ..
        } = self;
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
            Format::Parquet => return Ok(Box::new(ParquetTable::open(name, storage)?)),
            Format::Gzip => {
                return Err(Error::Unsupported {
                    file: name.clone(),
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
        return Ok((format, storage));
    }
    match storage.unpacked(MAX_UNPACKED_BYTES).map_err(damaged)? {
        Some(unpacked) => Ok((format, unpacked)),
        None => Err(Error::TooLarge {
            file: file.to_owned(),
        }),
    }
}
