//! Small files that are read and written whole, such as those of models.

use std::{
    fs::{File, OpenOptions},
    io::{self, BufWriter, Read, Seek, Write},
    path::Path,
};

use crate::unicode;

const MAX_DOCUMENT_BYTES: u64 = 1 << 30;

/// The text of a file in UTF-8 or UTF-16, of at most 1 GiB.
pub fn read(path: &Path) -> io::Result<String> {
    let invalid = |cause| Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    const TOO_LARGE: &str = "it is larger than the limit of 1 GiB";

    let file = File::open(path)?;
    if file.metadata()?.len() > MAX_DOCUMENT_BYTES {
        return invalid(TOO_LARGE);
    }

    // A pipe has no length until it is read.
    let mut bytes = Vec::new();
    file.take(MAX_DOCUMENT_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_DOCUMENT_BYTES {
        return invalid(TOO_LARGE);
    }

    match unicode(&bytes) {
        Some(text) => Ok(text.into()),
        None => invalid("it is not UTF-8 or UTF-16 text; save it as UTF-8"),
    }
}

/// Writes a file that appears whole or not at all. It follows links and keeps permissions. A pipe
/// or a device is written to, and never replaced.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let buffered = |file: &mut File| {
        let mut buffer = BufWriter::new(file);
        fill(&mut buffer)?;
        buffer.flush()
    };
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return buffered(&mut OpenOptions::new().append(true).open(path)?);
    }

    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = match target.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };

    // The slow part goes to a file with no name, which an interruption cannot leave behind.
    let mut draft = tempfile::tempfile_in(folder)?;
    buffered(&mut draft)?;
    draft.rewind()?;

    let mut complete = tempfile::Builder::new()
        .prefix(".liftline")
        .make_in(folder, |path| File::create_new(path))?;
    if let Ok(old) = target.metadata() {
        complete.as_file().set_permissions(old.permissions())?;
    }
    io::copy(&mut draft, complete.as_file_mut())?;
    complete.persist(&target)?;
    Ok(())
}
