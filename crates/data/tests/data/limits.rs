//! Oversized input and headers that lie.

use std::io::Write;

use flate2::{Compression, write::ZlibEncoder};
use liftline_data::{Error, MAX_COLUMNS, MAX_LINE_BYTES};

use crate::support::*;

fn error(bytes: impl AsRef<[u8]>) -> Error {
    read(bytes, &select("1", "")).unwrap_err()
}

#[test]
fn long_lines_and_wide_tables() {
    let long = format!("x\n1\n{}\n", "1".repeat(MAX_LINE_BYTES + 1));
    assert!(matches!(error(long), Error::LineTooLong(place) if place.line == 3));
    assert_eq!(columns("1,".repeat(MAX_COLUMNS)).len(), MAX_COLUMNS);
    for cell in ["1,", "1 "] {
        assert!(matches!(
            error(cell.repeat(MAX_COLUMNS + 1)),
            Error::TooManyColumns { .. }
        ));
        assert!(matches!(
            error(cell.repeat(2 * MAX_COLUMNS)),
            Error::TooManyColumns { .. }
        ));
    }
}

#[test]
fn a_numpy_header_that_claims_too_much() {
    for shape in [
        "(1000000000000,)",
        "(4294967296, 4294967296)",
        &"(".repeat(50_000),
    ] {
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n");
        let length = (header.len() as u16).to_le_bytes();
        let bytes = [b"\x93NUMPY\x01\0", &length[..], header.as_bytes(), &[0; 16]].concat();
        assert!(matches!(error(bytes), Error::Damaged { .. }));
    }
}

#[test]
fn a_matlab_variable_that_claims_too_much() {
    let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
    packer
        .write_all(&[14, u32::MAX].map(u32::to_le_bytes).concat())
        .unwrap();
    let packed = packer.finish().unwrap();
    let tag = [15, packed.len() as u32].map(u32::to_le_bytes).concat();
    let bytes = [&fixture("plain.mat")[..128], &tag, &packed].concat();
    assert!(matches!(error(bytes), Error::TooLarge { .. }));
}

#[test]
fn a_zip_entry_that_lies_about_its_size() {
    for file in ["signals.npz", "book.xlsx"] {
        let claiming = |size: u32| {
            let mut bytes = fixture(file);
            let entry = bytes
                .windows(4)
                .position(|magic| magic == b"PK\x01\x02")
                .unwrap();
            bytes[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
            error(bytes)
        };
        assert!(matches!(claiming(3 << 30), Error::TooLarge { .. }));
        assert!(matches!(claiming(10), Error::Damaged { .. }));
    }
}
