//! The pages of one column, unpacked.
//!
//! The `parquet` crate unpacks Zstandard, which Polars writes by default, through a C library. So
//! those pages are taken from it as they are stored, and unpacked here by `ruzstd`.

use std::{
    io::{self, BufReader, Read, Seek, SeekFrom},
    sync::Arc,
};

use bytes::Bytes;
use parquet::{
    basic::Compression,
    column::page::{Page, PageMetadata, PageReader},
    errors::{ParquetError, Result},
    file::{
        metadata::ColumnChunkMetaData,
        reader::{ChunkReader, Length},
        serialized_reader::SerializedPageReader,
    },
};
use ruzstd::decoding::StreamingDecoder;

use crate::{
    MAX_UNPACKED_BYTES,
    storage::{Reader, Storage},
};

/// The bytes of a file, for reading at any place.
pub(super) struct Chunks {
    storage: Storage,
    size: u64,
}

impl Chunks {
    pub(super) fn new(storage: &Storage) -> io::Result<Self> {
        Ok(Self {
            size: storage.size()?,
            storage: storage.clone(),
        })
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Chunks {
    type T = BufReader<Box<dyn Reader>>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.storage.open()?;
        reader.seek(SeekFrom::Start(start))?;
        Ok(BufReader::new(reader))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.size {
            return Err(ParquetError::EOF("a page ends past the file".to_owned()));
        }
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// The pages of a `column` of this many `rows`.
pub(super) fn open(
    chunks: &Arc<Chunks>,
    column: &ColumnChunkMetaData,
    rows: usize,
) -> Result<Box<dyn PageReader>> {
    let pages = |column| SerializedPageReader::new(Arc::clone(chunks), column, rows, None);
    match column.compression() {
        Compression::ZSTD(_) => {
            let as_stored = column.clone().into_builder();
            let as_stored = as_stored
                .set_compression(Compression::UNCOMPRESSED)
                .build()?;
            Ok(Box::new(Zstandard(pages(&as_stored)?)))
        }
        codec @ (Compression::BROTLI(_) | Compression::LZO) => {
            Err(ParquetError::NYI(codec.to_string()))
        }
        _ => Ok(Box::new(pages(column)?)),
    }
}

struct Zstandard(SerializedPageReader<Chunks>);

impl PageReader for Zstandard {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.0.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. } | Page::DictionaryPage { buf, .. }) => unpack(buf, 0)?,
            Some(Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed: true,
                ..
            }) => unpack(
                buf,
                *def_levels_byte_len as usize + *rep_levels_byte_len as usize,
            )?,
            _ => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}

impl Iterator for Zstandard {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

/// Unpacks `page`, whose first `plain` bytes are not packed.
fn unpack(page: &mut Bytes, plain: usize) -> Result<()> {
    let damaged = |cause: &str| ParquetError::General(cause.to_owned());
    let (levels, packed) = (page.split_at_checked(plain)).ok_or_else(|| damaged("a short page"))?;

    let mut bytes = levels.to_vec();
    if !packed.is_empty() {
        let decoder = StreamingDecoder::new(packed).map_err(|cause| damaged(&cause.to_string()))?;
        decoder.take(MAX_UNPACKED_BYTES).read_to_end(&mut bytes)?;
    }
    *page = bytes.into();
    Ok(())
}
