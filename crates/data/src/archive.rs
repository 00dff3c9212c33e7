//! Opens the zip archives that `.npz` and `.xlsx` files are, within the size limit.

use std::io::{self, BufReader, Read, Write};

use zip::ZipArchive;

use crate::{
    Error, MAX_UNPACKED_BYTES, Result,
    storage::{Reader, Storage},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Workbook,
    Arrays,
}

pub(crate) struct Entry {
    pub name: String,
    /// The unpacked size that the archive declares.
    pub size: u64,
}

pub(crate) struct Archive<'a> {
    file: &'a str,
    zip: ZipArchive<BufReader<Box<dyn Reader>>>,
    pub entries: Vec<Entry>,
}

impl<'a> Archive<'a> {
    pub(crate) fn open(file: &'a str, storage: &Storage) -> Result<Self> {
        let reader = BufReader::new(storage.open().map_err(|cause| Error::io(file, cause))?);
        let mut zip = ZipArchive::new(reader).map_err(|cause| Error::damaged(file, cause))?;

        let mut entries = Vec::new();
        let mut total: u64 = 0;
        for index in 0..zip.len() {
            let entry = zip
                .by_index_raw(index)
                .map_err(|cause| Error::damaged(file, cause))?;
            total = total.saturating_add(entry.size());
            entries.push(Entry {
                name: String::from_utf8_lossy(entry.name_raw()).into_owned(),
                size: entry.size(),
            });
        }

        if total > MAX_UNPACKED_BYTES {
            return Err(Error::TooLarge {
                file: file.to_owned(),
            });
        }
        Ok(Self { file, zip, entries })
    }

    /// Unpacks an entry, and stops as soon as it outgrows the size that it declares.
    pub(crate) fn unpack(&mut self, index: usize, target: &mut impl Write) -> Result<()> {
        let file = self.file;
        let declared = self.entries[index].size;
        let entry = self
            .zip
            .by_index(index)
            .map_err(|cause| Error::damaged(file, cause))?;
        match io::copy(&mut entry.take(declared + 1), target) {
            Ok(size) if size == declared => Ok(()),
            Ok(_) => Err(Error::damaged(
                file,
                "an entry is not of the size that it declares",
            )),
            Err(cause) => Err(Error::damaged(file, cause)),
        }
    }
}

pub(crate) fn contents(file: &str, storage: &Storage) -> Result<Contents> {
    let entries = Archive::open(file, storage)?.entries;
    let has = |suffix| {
        entries
            .iter()
            .any(|entry| entry.name.to_lowercase().ends_with(suffix))
    };
    let refuse = |kind, remedy| {
        Err(Error::Unsupported {
            file: file.to_owned(),
            kind,
            remedy,
        })
    };

    if has("workbook.xml") {
        Ok(Contents::Workbook)
    } else if has(".npy") {
        Ok(Contents::Arrays)
    } else if has("workbook.bin") || has("content.xml") {
        refuse("an .xlsb or .ods workbook", "save it as .xlsx or as CSV")
    } else {
        refuse("a zip archive", "unpack it first")
    }
}
