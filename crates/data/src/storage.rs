//! Bytes that can be read from the start any number of times.

use std::{
    cell::Cell,
    fs::File,
    io::{self, BufReader, Cursor, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
    rc::Rc,
    sync::{Arc, Mutex, PoisonError},
};

use crate::{encoding::DETECTION_BYTES, format, gzip};

pub(crate) trait Reader: Read + Seek {}
impl<R: Read + Seek> Reader for R {}

#[derive(Clone)]
pub(crate) enum Storage {
    File(PathBuf),
    /// A copy of a stream. The file has no name, so nothing is left of it however the process ends.
    Spooled(Arc<Mutex<File>>),
    Memory(Arc<[u8]>),
    /// Bytes that are unpacked as they stream.
    Gzip(Box<Storage>),
}

impl Storage {
    /// Anything but a regular file can be read only once, so it is copied.
    pub(crate) fn from_path(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        if metadata.is_file() {
            Ok(Self::File(path.to_owned()))
        } else if metadata.is_dir() {
            Err(io::Error::new(
                io::ErrorKind::IsADirectory,
                "it is a folder; name the files in it",
            ))
        } else {
            Self::spool(File::open(path)?)
        }
    }

    pub(crate) fn spool(mut stream: impl Read) -> io::Result<Self> {
        let mut copy = tempfile::tempfile()?;
        let mut start = Vec::new();
        stream
            .by_ref()
            .take(DETECTION_BYTES)
            .read_to_end(&mut start)?;
        copy.write_all(&start)?;

        // Stop if the start shows an unreadable format, so that an endless device cannot fill the
        // disk. A shorter start is the whole stream.
        if start.len() as u64 == DETECTION_BYTES && format::detect("", &start).is_ok() {
            io::copy(&mut stream, &mut copy)?;
        }
        Ok(Self::Spooled(Arc::new(Mutex::new(copy))))
    }

    /// A copy of what a stream gives, if that is no more than `limit` bytes.
    pub(crate) fn unpacked(&self, limit: u64) -> io::Result<Option<Self>> {
        let mut copy = tempfile::tempfile()?;
        let size = io::copy(&mut self.stream(Rc::default())?.take(limit + 1), &mut copy)?;
        Ok((size <= limit).then(|| Self::Spooled(Arc::new(Mutex::new(copy)))))
    }

    /// The bytes from the start, unpacked. `consumed` counts the stored bytes that are read.
    pub(crate) fn stream(&self, consumed: Rc<Cell<u64>>) -> io::Result<Box<dyn Read>> {
        let stored = Counted {
            inner: self.open()?,
            consumed,
        };
        Ok(match self {
            Self::Gzip(_) => Box::new(gzip::Members::new(BufReader::new(stored))),
            _ => Box::new(stored),
        })
    }

    /// The bytes as they are stored.
    pub(crate) fn open(&self) -> io::Result<Box<dyn Reader>> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Spooled(file) => Box::new(SharedFile {
                file: Arc::clone(file),
                position: 0,
            }),
            Self::Memory(bytes) => Box::new(Cursor::new(Arc::clone(bytes))),
            Self::Gzip(packed) => packed.open()?,
        })
    }

    pub(crate) fn size(&self) -> io::Result<u64> {
        self.open()?.seek(SeekFrom::End(0))
    }

    pub(crate) fn first_bytes(&self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.size()?.min(count) as usize);
        self.stream(Rc::default())?
            .take(count)
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

struct Counted<R> {
    inner: R,
    consumed: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.consumed.set(self.consumed.get() + count as u64);
        Ok(count)
    }
}

/// One of several readers of a file that cannot be opened again. Each has its own position.
struct SharedFile {
    file: Arc<Mutex<File>>,
    position: u64,
}

impl SharedFile {
    /// Does `work` on the file at this reader's position.
    fn at_position<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        // A panic elsewhere can only have moved the file's position, which is set here.
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        work(&mut file)
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.at_position(|file| file.read(buffer))?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for SharedFile {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        self.position = self.at_position(|file| file.seek(target))?;
        Ok(self.position)
    }
}
