//! Bytes that can be read from the start any number of times.

use std::{
    fs::File,
    io::{self, Cursor, Read, Seek},
    path::{Path, PathBuf},
    sync::Arc,
};

use tempfile::{NamedTempFile, TempPath};

pub(crate) trait Reader: Read + Seek {}
impl<R: Read + Seek> Reader for R {}

pub(crate) enum Storage {
    File(PathBuf),
    Spooled(TempPath),
    Memory(Arc<[u8]>),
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
        let mut copy = NamedTempFile::new()?;
        // The start shows an unreadable format, so an endless device cannot fill the disk.
        let mut start = Vec::new();
        stream.by_ref().take(4096).read_to_end(&mut start)?;
        io::copy(&mut start.as_slice(), &mut copy)?;
        if start.len() == 4096 && crate::format::detect("", &start).is_ok() {
            io::copy(&mut stream, &mut copy)?;
        }
        Ok(Self::Spooled(copy.into_temp_path()))
    }

    pub(crate) fn open(&self) -> io::Result<Box<dyn Reader>> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Spooled(path) => Box::new(File::open(path)?),
            Self::Memory(bytes) => Box::new(Cursor::new(Arc::clone(bytes))),
        })
    }

    pub(crate) fn size(&self) -> io::Result<u64> {
        self.open()?.seek(io::SeekFrom::End(0))
    }

    pub(crate) fn first_bytes(&self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.size()?.min(count) as usize);
        self.open()?.take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
