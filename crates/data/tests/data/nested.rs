//! Structs, cells, episodes and the newer formats, as written by `fixtures/make.py`.

use liftline_data::{Finding, ReadOptions, Selection, Source};

use crate::support::*;

const TABLE: [f64; 8] = [1.5, 0.0, -2.25, 1.0, 1.125, -1.0, 1e-7, 300.0];
const X: [f64; 4] = [1.5, -2.25, 1.125, 1e-7];

fn check_nested(file: &str) {
    let of = |selected: &str| read(fixture(file), &select(selected, ""));
    for name in ["Y", "across", "train.y", "runs.y"] {
        let log = of(&format!("{name}_1,{name}_2")).unwrap();
        assert_eq!(states(&log), [&TABLE[..6], &TABLE[4..]], "{name}");
    }
    for name in ["Y{2}", "train{2}.y", "runs(2).y"] {
        assert_eq!(
            states(&of(&format!("{name}_1")).unwrap()),
            [&X[2..]],
            "{name}"
        );
    }
    for name in ["log.x", "log.x_1", "scope.signals.values_1"] {
        assert_eq!(states(&of(name).unwrap()), [X], "{name}");
    }

    assert_refused(of("Y_1,scope.time"), "\"Y_1\" has 2 episodes");
    assert_refused(of("z"), "\"z\" (complex)");
    assert_refused(of("scope.signals.label"), "(text)");
}

#[test]
fn each_element_of_a_cell_or_struct_array_is_an_episode() {
    check_nested("nested.mat");
}

#[cfg(feature = "hdf5")]
#[test]
fn a_v73_file_reads_as_its_v7_twin() {
    check_nested("nested73.mat");

    // Its version word tells it, whatever the text before that says.
    let mut bytes = fixture("nested73.mat");
    bytes[..19].copy_from_slice(b"MATLAB 5.0 MAT-file");
    assert_eq!(states(&read(bytes, &select("log.x", "")).unwrap()), [X]);
}

#[test]
fn a_level_4_file_is_read_and_names_what_it_passes_over() {
    let log = read(fixture("level4.mat"), &select("M_1,M_2", "x")).unwrap();
    assert_eq!(states(&log), [TABLE]);
    assert_eq!(log.episodes[0].inputs().as_flat(), X);

    let source = Source::from_bytes("log", fixture("level4.mat"), &ReadOptions::default());
    let layout = source
        .unwrap()
        .layout(&select("x", ""), &Selection::default());
    let [Finding::PassedOver(variables)] = &layout.unwrap().findings[..] else {
        panic!("nothing is passed over");
    };
    let found: Vec<_> = variables.iter().map(|v| (&v.name[..], v.reason)).collect();
    assert_eq!(found, [("Aclass", "text"), ("z", "complex")]);
}

/// The entry of a matrix in a row and a column.
type Entry = fn(f64, f64) -> f64;

/// A level 4 file of doubles, from each matrix's name, shape and entries.
fn level_4(matrices: &[(&str, [u32; 2], Entry)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &(name, [rows, columns], entry) in matrices {
        let words = [0, rows, columns, 0, name.len() as u32 + 1];
        bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        bytes.extend(name.bytes().chain([0]));
        for k in 0..rows * columns {
            bytes.extend(entry(f64::from(k % rows), f64::from(k / rows)).to_le_bytes());
        }
    }
    bytes
}

#[test]
fn the_samples_of_a_matrix_follow_its_times_or_a_signal_but_not_a_first_state() {
    let noise: Entry = |row, column| (row * row + 7.0 * column * column).sin();
    let timed: Entry = |row, column| if row == 0.0 { column } else { row.sin() };
    for (matrix, vector, rows) in [
        (("X", [2, 30], noise), ("x0", [2, 1], noise), 30),
        (("X", [12, 30], noise), ("x0", [12, 1], noise), 30),
        (("X", [10, 30], noise), ("t", [1, 10], timed), 10),
        (("X", [25, 30], noise), ("u", [25, 1], noise), 25),
        (("X", [40, 12], timed), ("p", [2, 1], noise), 12),
    ] {
        let log = read(level_4(&[matrix, vector]), &select("X_2", "")).unwrap();
        assert_eq!(lengths(&log), [rows]);
        assert_noted(&log, "read as a sample");
    }
}

#[test]
fn three_dimensions_are_episodes_and_share_their_times() {
    for selected in ["x_1,x_2", "f_1,f_2", "x_1,u"] {
        let mut selection = select(selected, "");
        selection.time = Some("t".into());
        let log = read(fixture("episodes.npz"), &selection).unwrap();
        assert_eq!(states(&log), [&TABLE[..4], &TABLE[4..]], "{selected}");
        assert_eq!((log.summary.dt, log.summary.notes), (Some(1e-7), vec![]));
    }
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_gives_its_numbers_times_labels_and_nulls() {
    for file in ["snappy.parquet", "zstd.parquet"] {
        let of = |selected| read(fixture(file), &select(selected, ""));
        assert_eq!(states(&of("x,u").unwrap()), [TABLE]);
        assert_eq!(states(&of("price").unwrap()), [[1.5, -2.25, 0.0, 300.0]]);
        assert_eq!(states(&of("gap").unwrap()), [&[1.0][..], &[3.0, 4.0]]);
        assert_refused(of("list"), "a list in each row");

        let mut selection = timed();
        selection.episode = Some("run".into());
        let log = read(fixture(file), &selection).unwrap();
        assert_eq!((lengths(&log), log.summary.dt), (vec![2, 2], Some(1e-7)));
    }
}

#[test]
fn gzip_holds_any_format_and_may_have_several_members() {
    let joined = [gzipped("x\n1.5\n-2.25\n"), gzipped("1.125\n1e-7\n")].concat();
    for bytes in [
        joined,
        gzipped(fixture("packed.mat")),
        gzipped(fixture("book.xlsx")),
    ] {
        assert_eq!(states(&read(bytes, &select("x", "")).unwrap()), [X]);
    }

    // A file that is cut short is no shorter log.
    let long = gzipped((0..20_000).fold("x\n".to_owned(), |text, k| text + &format!("{k}\n")));
    assert!(read(&long[..long.len() - 100], &select("x", "")).is_err());
}
