//! NumPy, MATLAB and Excel files, as written by `fixtures/make.py`.

use crate::support::*;

const VALUES: [f64; 8] = [1.5, 0.0, -2.25, 1.0, 1.125, -1.0, 1e-7, 300.0];

#[test]
fn every_format_gives_the_same_numbers() {
    for (file, selected) in [
        ("rows.npy", "1,2"),
        ("columns.npy", "column1,column2"),
        ("records.npy", "x,u"),
        ("signals.npz", "x,u"),
        ("signals.npz", "wide_1,wide_2"),
        ("plain.mat", "x,u"),
        ("packed.mat", "x,u"),
        ("packed.mat", "M_1,M_2"),
        ("book.xlsx", "x,u"),
    ] {
        assert_eq!(
            states(&read(fixture(file), &select(selected, "")).unwrap()),
            [VALUES],
            "{file}"
        );
    }
}

#[test]
fn only_real_vectors_and_matrices_are_columns() {
    assert_eq!(columns(fixture("packed.mat")), ["x", "u", "M_1", "M_2"]);
    assert_eq!(
        columns(fixture("signals.npz")),
        ["x", "u", "wide_1", "wide_2", "half", "short"]
    );
}

#[test]
fn arrays_are_checked_only_when_used() {
    let signals = |selected| read(fixture("signals.npz"), &select(selected, ""));
    assert_refused(
        signals("x,short"),
        "\"x\" has 4 samples but \"short\" has 3",
    );
    assert_noted(&signals("wide_1").unwrap(), "wider than tall");
    assert_eq!(signals("x").unwrap().summary.notes, []);
    assert_eq!(
        states(&signals("half").unwrap()),
        [[1.5, -2.25, 1.125, 1.0 / 8_388_608.0]]
    );
}

#[test]
fn cells_formatted_as_dates_and_times() {
    for (column, dt) in [("date", 0.5), ("clock", 2.0)] {
        let mut selection = timed();
        selection.time = Some(column.into());
        let log = read(fixture("book.xlsx"), &selection).unwrap();
        assert_eq!((lengths(&log), log.summary.dt), (vec![4], Some(dt)));
    }
}

#[test]
fn two_sheets_of_numbers_need_the_option() {
    let (book, x) = (fixture("two_tables.xlsx"), select("x", ""));
    assert_refused(read(&book, &x), "\"Log\", \"Other\" with --sheet");
    for sheet in ["other", "3"] {
        let log = read_with(&book, &x, &options(|o| o.sheet = Some(sheet.into()))).unwrap();
        assert_eq!(states(&log), [[7.0], [9.0]]);
        assert_noted(&log, "line 3");
    }
}

#[test]
fn other_formats_are_named_with_a_remedy() {
    for (bytes, words) in [
        (b"MATLAB 7.3 MAT-file".to_vec(), "-v7"),
        (b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1".to_vec(), ".xls"),
        (b"\x1F\x8B\x08".to_vec(), "gzip"),
        (b"PAR1\x15\x04".to_vec(), "Parquet"),
        (vec![0; 100], "binary"),
        (zipped(&[("log.csv".into(), b"1,2".to_vec())]), "unpack it"),
        (Vec::new(), "no table"),
    ] {
        assert_refused(read(bytes, &select("1", "")), words);
    }
}
