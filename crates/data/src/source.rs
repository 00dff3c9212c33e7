//! A list of files, ready to be scanned.

use std::{fmt, io, path::Path, sync::Arc};

#[cfg(feature = "parquet")]
use crate::parquet::{self, ParquetTable};
use crate::{
    Account, Arrays, Error, Excerpt, Frame, Log, Piece, ReadOptions, Result, Selection, Summary,
    arrays::ArrayTable,
    data_file::DataFile,
    frame::FrameTable,
    log::LogBuilder,
    scan::{Scan, Surroundings},
    storage::Storage,
    table::Table,
};

/// One or more data files or frames, which can be read any number of times.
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
    files: Vec<Entry>,
}

impl Source {
    /// Opens files and detects their formats, by content and not by extension.
    ///
    /// A folder of Parquet files is one table. The path `-` is standard input. It and other pipes are copied to a temporary file without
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
            #[cfg(feature = "parquet")]
            if path.is_dir() {
                return Entry::of_folder(path, options);
            }
            let (name, storage) = if path == Path::new("-") {
                (
                    "standard input".to_owned(),
                    Storage::spool(io::stdin().lock()),
                )
            } else {
                (path.display().to_string(), Storage::from_path(path))
            };
            let storage = storage.map_err(|cause| Error::io(&name, cause))?;
            Entry::of_file(name, storage, options)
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
            files: vec![Entry::of_file(name.into(), storage, options)?],
        })
    }

    /// Reads a table that is in memory. The name appears in messages only.
    ///
    /// # Errors
    /// If an option is invalid.
    pub fn from_frame(
        name: impl Into<String>,
        frame: impl Frame + 'static,
        options: &ReadOptions,
    ) -> Result<Self> {
        let size = size_of(&frame);
        Self::of_member(name.into(), size, Member::Frame(Box::new(frame)), options)
    }

    /// Reads arrays that are in memory as it would their `.npz` file.
    #[doc(hidden)]
    pub fn from_arrays(
        name: String,
        arrays: impl Arrays + 'static,
        options: &ReadOptions,
    ) -> Result<Self> {
        let shapes = arrays.shapes().into_iter();
        let entries: usize = shapes
            .map(|(_, shape)| shape.iter().product::<usize>())
            .sum();
        let member = Member::Arrays(Arc::new(arrays));
        Self::of_member(name, 8 * entries as u64, member, options)
    }

    /// Reads some rows of a frame whose others are elsewhere.
    #[doc(hidden)]
    pub fn from_excerpt(name: String, excerpt: Excerpt, options: &ReadOptions) -> Result<Self> {
        let size = size_of(&*excerpt.rows);
        Self::of_member(name, size, Member::Excerpt(excerpt), options)
    }

    fn of_member(name: String, size: u64, member: Member, options: &ReadOptions) -> Result<Self> {
        options.validate()?;
        let entry = Entry {
            name,
            size,
            options: options.clone(),
            member,
        };
        Ok(Self { files: vec![entry] })
    }

    /// These files or frames, and then those of `later`. No episode runs from one into the next.
    #[must_use]
    pub fn followed_by(mut self, later: Self) -> Self {
        self.files.extend(later.files);
        self
    }

    /// The size of all files in bytes, which [`Piece::bytes_read`] counts towards.
    pub fn size(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    /// The part of that size which is text, and so is slow to read.
    #[doc(hidden)]
    pub fn text_size(&self) -> u64 {
        let is_text =
            |entry: &&Entry| matches!(&entry.member, Member::File(file) if file.is_text());
        self.files
            .iter()
            .filter(is_text)
            .map(|entry| entry.size)
            .sum()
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
        visit: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<Summary, E> {
        Ok(self.scan_part(selection, visit)?.finish(selection)?)
    }

    /// The same for one part of a log, which need have no usable row of its own.
    #[doc(hidden)]
    pub fn scan_part<E: From<Error>>(
        &self,
        selection: &Selection,
        mut visit: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<Account, E> {
        let mut scan = Scan::new(selection)?;
        for file in &self.files {
            let table = file.table()?;
            let mut pieces = scan.file(table, file.surroundings()?, file.size, &file.options)?;
            while let Some(piece) = pieces.next_piece()? {
                visit(piece)?;
            }
            pieces.finish()?;
        }
        Ok(scan.into_account())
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

/// One table of a source.
enum Member {
    File(DataFile),
    #[cfg(feature = "parquet")]
    Folder(Vec<parquet::Part>),
    Frame(Box<dyn Frame>),
    Arrays(Arc<dyn Arrays>),
    Excerpt(Excerpt),
}

struct Entry {
    name: String,
    /// What it counts for in [`Source::size`].
    size: u64,
    options: ReadOptions,
    member: Member,
}

impl Entry {
    fn of_file(name: String, storage: Storage, options: &ReadOptions) -> Result<Self> {
        let size = storage.size().map_err(|cause| Error::io(&name, cause))?;
        let mut options = options.clone();
        let file = DataFile::open(&name, storage, size, &mut options)?;
        Ok(Self {
            name,
            size,
            options,
            member: Member::File(file),
        })
    }

    #[cfg(feature = "parquet")]
    fn of_folder(folder: &Path, options: &ReadOptions) -> Result<Self> {
        let parts = parquet::parts_of(folder)?;
        Ok(Self {
            name: folder.display().to_string(),
            size: parts.iter().map(|part| part.size).sum(),
            options: options.clone(),
            member: Member::Folder(parts),
        })
    }

    fn table(&self) -> Result<Box<dyn Table + '_>> {
        let name = &self.name;
        Ok(match &self.member {
            Member::File(file) => file.table(name, &self.options)?,
            #[cfg(feature = "parquet")]
            Member::Folder(parts) => Box::new(ParquetTable::open(name, parts.into())?),
            Member::Arrays(arrays) => Box::new(ArrayTable::lent(name, arrays)?),
            Member::Frame(frame) => Box::new(FrameTable::open(name, &**frame, 0)?),
            Member::Excerpt(excerpt) => {
                Box::new(FrameTable::open(name, &*excerpt.rows, excerpt.first_row)?)
            }
        })
    }

    fn surroundings(&self) -> Result<Option<Surroundings<'_>>> {
        let Member::Excerpt(excerpt) = &self.member else {
            return Ok(None);
        };
        Ok(Some(Surroundings {
            lead: Box::new(FrameTable::open(&self.name, &*excerpt.lead, 0)?),
            own: excerpt.own.clone(),
        }))
    }
}

/// The bytes that the cells of `frame` would take as numbers.
fn size_of(frame: &dyn Frame) -> u64 {
    let columns = 0..frame.names().len();
    columns.map(|column| 8 * frame.rows(column) as u64).sum()
}
