//! The pages of one column, unpacked within the size limit.
//!
//! The `parquet` crate allocates whatever a page claims, unpacks gzip without a bound, and needs a C
//! library for Zstandard. So each claim is checked before the crate sees it, and pages of those two
//! kinds are taken from it as they are stored, and unpacked here.

use std::{
    io::{BufRead, BufReader, Read, Seek, SeekFrom},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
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
    MAX_UNPACKED_BYTES, gzip,
    storage::{Reader, Storage},
};

/// Neither Snappy nor LZ4 can pack by more than this ratio.
const MOST_BLOCK_RATIO: u64 = 256;

/// The error of a page that unpacks to more than the limit.
#[derive(Debug, thiserror::Error)]
#[error("a page is too large")]
pub(super) struct TooLarge;

/// The bytes of a file, for reading at any place.
#[derive(Clone)]
pub(super) struct Chunks {
    storage: Storage,
    size: u64,
}

impl Chunks {
    pub(super) fn new(storage: &Storage, size: u64) -> Self {
        let storage = storage.clone();
        Self { storage, size }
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
            return Err(damaged("a page ends past the file"));
        }
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// The same for a reader of pages, which asks for a stream only where the header of one begins.
struct CheckedChunks {
    chunks: Chunks,
    /// Whether the crate unpacks the pages, into as much room as they claim.
    is_allocated_first: bool,
    /// The unpacked size that the last header claims.
    claimed: AtomicU64,
}

impl Length for CheckedChunks {
    fn len(&self) -> u64 {
        self.chunks.size
    }
}

impl ChunkReader for CheckedChunks {
    type T = <Chunks as ChunkReader>::T;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.chunks.get_read(start)?;
        let [_kind, unpacked, stored] = first_fields(reader.fill_buf()?)
            .ok_or_else(|| damaged("the header of a page cannot be read"))?;

        if self.is_allocated_first && unpacked > MOST_BLOCK_RATIO * stored {
            return Err(damaged("a page claims more than it can hold"));
        }
        if unpacked.max(stored) > MAX_UNPACKED_BYTES {
            return Err(ParquetError::External(Box::new(TooLarge)));
        }
        self.claimed.store(unpacked, Ordering::Relaxed);
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.chunks.get_bytes(start, length)
    }
}

/// The three whole numbers with which a header begins, in Thrift's compact protocol: a mark for
/// each, and then twice its value in groups of seven bits, of which the lowest comes first.
fn first_fields(mut header: &[u8]) -> Option<[u64; 3]> {
    const NEXT_FIELD_IS_AN_INTEGER: u8 = 0x15;
    let mut fields = [0; 3];
    for field in &mut fields {
        let rest = header.strip_prefix(&[NEXT_FIELD_IS_AN_INTEGER])?;
        let last = rest.iter().take(5).position(|&byte| byte < 0x80)?;
        let append = |high: u64, byte: &u8| high << 7 | u64::from(byte & 0x7F);
        *field = rest[..=last].iter().rfold(0, append) / 2;
        header = &rest[last + 1..];
    }
    Some(fields)
}

pub(super) fn can_unpack(column: &ColumnChunkMetaData) -> bool {
    !matches!(
        column.compression(),
        Compression::BROTLI(_) | Compression::LZO
    )
}

/// The pages of a `column` of this many `rows`.
pub(super) fn open(
    chunks: &Chunks,
    column: &ColumnChunkMetaData,
    rows: usize,
) -> Result<Box<dyn PageReader>> {
    if !can_unpack(column) {
        return Err(ParquetError::NYI(column.compression().to_string()));
    }
    let stream = match column.compression() {
        Compression::GZIP(_) => Some(Stream::Gzip),
        Compression::ZSTD(_) => Some(Stream::Zstandard),
        _ => None,
    };

    let mut column = column.clone();
    if stream.is_some() {
        let as_stored = (column.into_builder()).set_compression(Compression::UNCOMPRESSED);
        column = as_stored.build()?;
    }
    let chunks = Arc::new(CheckedChunks {
        chunks: chunks.clone(),
        is_allocated_first: column.compression() != Compression::UNCOMPRESSED,
        claimed: AtomicU64::new(0),
    });
    Ok(Box::new(Pages {
        pages: SerializedPageReader::new(Arc::clone(&chunks), &column, rows, None)?,
        chunks,
        stream,
    }))
}

/// A compression that is unpacked here.
#[derive(Clone, Copy)]
enum Stream {
    Gzip,
    Zstandard,
}

struct Pages {
    pages: SerializedPageReader<CheckedChunks>,
    chunks: Arc<CheckedChunks>,
    stream: Option<Stream>,
}

impl Pages {
    /// Unpacks `page`, whose first `plain` bytes are not packed.
    fn unpack(&self, page: &mut Bytes, plain: usize) -> Result<()> {
        let Some(stream) = self.stream else {
            return Ok(());
        };
        let (levels, mut packed) =
            (page.split_at_checked(plain)).ok_or_else(|| damaged("a short page"))?;

        let claimed = self.chunks.claimed.load(Ordering::Relaxed);
        let mut bytes = levels.to_vec();
        while !packed.is_empty() && bytes.len() as u64 <= claimed {
            let room = claimed + 1 - bytes.len() as u64;
            let decoder: Box<dyn Read> = match stream {
                Stream::Gzip => Box::new(gzip::Members::new(&mut packed)),
                Stream::Zstandard => Box::new(StreamingDecoder::new(&mut packed).map_err(damaged)?),
            };
            decoder.take(room).read_to_end(&mut bytes)?;
        }

        if bytes.len() as u64 != claimed {
            return Err(damaged("a page is not of the size that it declares"));
        }
        *page = bytes.into();
        Ok(())
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.pages.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. }) => self.unpack(buf, 0)?,
            Some(Page::DictionaryPage {
                buf, num_values, ..
            }) => {
                // Room is made for all its values at once, and none takes less than a byte.
                self.unpack(buf, 0)?;
                if *num_values as usize > buf.len() {
                    return Err(damaged("a dictionary claims more than it can hold"));
                }
            }
            Some(Page::DataPageV2 {
                buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed: true,
                ..
            }) => {
                let levels = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
                self.unpack(buf, levels)?;
            }
            _ => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.pages.at_record_boundary()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

fn damaged(cause: impl ToString) -> ParquetError {
    ParquetError::General(cause.to_string())
}
