//! A file with a checksum gives its own values or an error, and never others.

use std::io::Write;

use flate2::{Compression, write::ZlibEncoder};
use liftline_data::Error;

use crate::support::*;

fn counting(rows: std::ops::Range<usize>) -> String {
    rows.map(|k| format!("{k},{}\n", k % 7)).collect()
}

/// Checks each copy of `bytes` in which one bit from the byte `first` on is flipped.
#[track_caller]
fn assert_no_flip_passes(bytes: &[u8], first: usize, selected: &str) {
    let selection = select(selected, "");
    let expected = states(&read(bytes, &selection).unwrap());
    for bit in 8 * first..8 * bytes.len() {
        let mut flipped = bytes.to_vec();
        flipped[bit / 8] ^= 1 << (bit % 8);
        if let Ok(log) = read(flipped, &selection) {
            assert_eq!(states(&log), expected, "bit {bit}");
        }
    }
}

#[test]
fn no_flipped_bit_changes_a_value() {
    let members = [gzipped("x,u\n1.5,2\n"), gzipped(counting(0..20))].concat();
    assert_no_flip_passes(&members, 0, "x,u");
    assert_no_flip_passes(&fixture("packed.mat"), 128, "1,2,3,4");
}

#[test]
fn a_bad_checksum_is_found_however_few_rows_are_read() {
    let mut first = gzipped(counting(0..100_000));
    let checksum = first.len() - 8;
    first[checksum] ^= 1;
    let members = [first, gzipped(counting(0..10))].concat();

    for rows in [None, Some(0..10)] {
        let mut selection = select("1", "2");
        selection.rows = rows;
        let error = read(&members, &selection).unwrap_err();
        assert!(matches!(error, Error::Damaged { .. }), "{error}");
    }
}

#[test]
fn zeros_may_pad_the_members_of_a_gzip_file_but_nothing_else_may() {
    let padded = |padding: &[u8]| {
        let members = [gzipped(counting(0..5)), gzipped(counting(5..9))];
        let bytes = [&members[0], padding, &members[1], padding].concat();
        read(bytes, &select("1", "2"))
    };
    assert_eq!(lengths(&padded(&[0; 20_000]).unwrap()), [9]);
    assert_refused(padded(b"\0\09,2\n"), "damaged");
}

#[test]
fn a_matlab_variable_that_unpacks_too_long_is_damaged() {
    let plain = fixture("plain.mat");
    let size = u32::from_le_bytes(plain[132..136].try_into().unwrap()) as usize;
    let with_more = |more: &[u8]| {
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(&plain[128..136 + size]).unwrap();
        packer.write_all(more).unwrap();
        let packed = packer.finish().unwrap();
        let tag = [15, packed.len() as u32].map(u32::to_le_bytes).concat();
        let bytes = [&plain[..128], &tag, &packed, &plain[136 + size..]].concat();
        read(bytes, &select("x", ""))
    };
    assert_eq!(lengths(&with_more(&[]).unwrap()), [4]);
    assert_refused(with_more(&[0; 16]), "damaged");
}
