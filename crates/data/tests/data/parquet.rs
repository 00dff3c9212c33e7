//! Parquet files and folders, as written by `fixtures/make.py`.

use std::{fs, path::Path};

use liftline_data::{Error, Log, Note, ReadOptions, Result, Selection, Source};

use crate::support::*;

/// Reads the `given` columns, with whatever else is detected.
fn detected(source: Result<Source>, given: &Selection) -> Result<Log> {
    let source = source?;
    source.read(&source.layout(given, &Selection::default())?.selection)
}

fn of_fixture(name: &str) -> Log {
    let source = Source::from_bytes("log", fixture(name), &ReadOptions::default());
    detected(source, &select("x", "")).unwrap()
}

fn period(file: &str, time: &str) -> f64 {
    let mut selection = timed();
    selection.time = Some(time.into());
    read(fixture(file), &selection).unwrap().summary.dt.unwrap()
}

#[test]
fn durations_and_periods_have_the_unit_that_their_writer_recorded() {
    const DAY: f64 = 86_400.0;
    assert_eq!(period("polars.parquet", "t"), 0.02);
    assert_eq!(period("typed.parquet", "inner.lap"), 0.02);
    assert_eq!(period("periods.parquet", "15min"), 900.0);
    assert_eq!(period("periods.parquet", "W"), 7.0 * DAY);

    // From 1 January 2024 it is 335 days to 1 December, and 1004 to 1 October 2026.
    assert!((period("periods.parquet", "M") / DAY - 335.0 / 11.0).abs() < 1e-6);
    assert!((period("periods.parquet", "Q-MAR") / DAY - 1004.0 / 11.0).abs() < 1e-6);
}

#[test]
fn a_stored_index_gives_the_time_or_shows_lost_rows() {
    let log = of_fixture("timedelta_index.parquet");
    assert_eq!((lengths(&log), log.summary.dt), (vec![5, 6], Some(0.02)));
    assert_eq!(period("timedelta_index.parquet", "__index_level_0__"), 0.02);

    let notes = of_fixture("filtered.parquet").summary.notes;
    assert!(matches!(notes[..], [Note::BrokenIndex { .. }]));

    // Of a range, only the ends and the step are stored.
    assert_eq!(of_fixture("periods.parquet").summary.dt, Some(3.0));
}

#[test]
fn lists_of_one_length_are_matrices() {
    let of = |selected| read(fixture("typed.parquet"), &select(selected, ""));
    assert_eq!(states(&of("pair_1").unwrap()), [&[1.0][..], &[5.0, 7.0]]);
    assert_eq!(states(&of("pair_2").unwrap()), [[2.0], [8.0]]);
    assert_eq!(
        states(&of("same_3,same_1").unwrap()),
        [[3.0, 1.0].repeat(4)]
    );
    assert_refused(of("ragged_1"), "differ in length");
}

#[test]
fn wide_decimals_and_labels_keep_their_digits() {
    let mut selection = select("wide", "");
    selection.episode = Some("label".into());
    let log = read(fixture("typed.parquet"), &selection).unwrap();
    assert_eq!(
        states(&log),
        [[1.5, -2.25], [0.1, -1.234_567_890_123_456_7e19]]
    );
}

/// `snappy.parquet`, in which the first page of `t` claims `size` bytes when unpacked.
fn claiming(size: u32) -> Vec<u8> {
    let mut bytes = fixture("snappy.parquet");
    let groups =
        (0..5).map(|k| ((2 * u64::from(size)) >> (7 * k)) as u8 & 0x7F | u8::from(k < 4) << 7);

    // The longer number takes the place of the header's own fields, so that no other column moves.
    let header: Vec<u8> = [0x15]
        .into_iter()
        .chain(groups)
        .chain([0x15, 0x40])
        .collect();
    bytes[6..6 + header.len()].copy_from_slice(&header);
    bytes
}

#[test]
fn a_page_is_bounded_before_it_is_allocated_and_only_if_it_is_used() {
    assert_refused(read(claiming(900 << 20), &timed()), "claims more");
    assert_eq!(
        lengths(&read(claiming(900 << 20), &select("x", "")).unwrap()),
        [4]
    );
}

#[test]
fn the_search_for_a_time_decodes_no_column_of_numbers() {
    // Only the pages of the first column, `x`, are left whole.
    let mut bytes = fixture("delta.parquet");
    let second_page = 5 + (bytes[5..].windows(3).position(|own| own == b"\x15\0\x15")).unwrap();
    bytes[second_page] = 0xFF;

    assert_refused(read(&bytes, &select("u", "")), "damaged");
    let source = Source::from_bytes("log", bytes, &ReadOptions::default());
    assert_eq!(lengths(&detected(source, &select("x", "")).unwrap()), [4]);
}

#[test]
fn a_page_with_a_checksum_is_checked() {
    let mut bytes = fixture("typed.parquet");
    let value = bytes.windows(2).position(|own| own == b"\xF8\x3F").unwrap();
    bytes[value] ^= 1;
    let error = read(bytes, &select("x", "")).unwrap_err();
    assert!(matches!(error, Error::Damaged { .. }), "{error}");
}

/// Reads a folder with these copies of fixtures.
fn folder_of(files: &[(&str, &str)], given: &Selection) -> Result<Log> {
    let folder = tempfile::tempdir().unwrap();
    for (path, name) in files {
        let path = folder.path().join(Path::new(path));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, fixture(name)).unwrap();
    }
    let source = Source::open(&[folder.path()], &ReadOptions::default());
    detected(source, given)
}

#[test]
fn a_folder_is_one_table_whose_runs_stay_apart() {
    const FOUR_ROWS: &str = "delta.parquet";
    let x = select("x", "");
    let mut by_rig = x.clone();
    by_rig.episode = Some("rig".into());

    let pieces = [
        ("rig=10/part.0.parquet", FOUR_ROWS),
        ("rig=2/part.9.parquet", FOUR_ROWS),
        ("rig=2/part.10.parquet", FOUR_ROWS),
        ("_SUCCESS", "rows.npy"),
    ];
    assert_eq!(lengths(&folder_of(&pieces, &x).unwrap()), [8, 4]);
    assert_eq!(lengths(&folder_of(&pieces, &by_rig).unwrap()), [8, 4]);

    let runs = [("run1.parquet", FOUR_ROWS), ("run2.parquet", FOUR_ROWS)];
    assert_eq!(lengths(&folder_of(&runs, &x).unwrap()), [4, 4]);
}

#[test]
fn a_folder_of_unlike_files_is_refused() {
    let units = [("a", "polars.parquet"), ("b", "snappy.parquet")];
    assert_refused(folder_of(&units, &timed()), "other columns or units");
    let formats = [("a", "polars.parquet"), ("b", "rows.npy")];
    assert_refused(folder_of(&formats, &timed()), "name the files");
}
