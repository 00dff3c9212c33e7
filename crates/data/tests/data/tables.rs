//! Cells, struct arrays and stacks of vectors that hold a table, as written by `fixtures/make.py`.

use liftline_data::Log;

use crate::support::*;

/// The rows `k, 100 + k` for each `k` of each of `episodes`.
fn pairs(episodes: &[std::ops::Range<u8>]) -> Vec<Vec<f64>> {
    let row = |k: u8| [f64::from(k), 100.0 + f64::from(k)];
    let rows = episodes.iter().map(|rows| rows.clone().flat_map(row));
    rows.map(Iterator::collect).collect()
}

fn whole() -> Vec<Vec<f64>> {
    pairs(std::slice::from_ref(&(0..30)))
}

fn of(file: &str, selected: &str) -> Log {
    read(fixture(file), &select(selected, "")).unwrap()
}

#[test]
fn a_cell_of_numbers_is_a_matrix() {
    for name in ["C", "across", "titled"] {
        let log = of("tables.mat", &format!("{name}_1,{name}_2"));
        assert_eq!(states(&log), whole(), "{name}");
    }
}

#[test]
fn an_element_without_its_number_shifts_nothing() {
    let log = of("tables.mat", "spoilt.y,spoilt.u");
    assert_eq!(states(&log), pairs(&[0..5, 6..25, 26..30]));
    assert_noted(&log, "2 rows set aside");

    let log = of("tables.mat", "uneven.y,uneven.u");
    assert_eq!(states(&log), pairs(&[0..5, 6..30]));
}

#[test]
fn runs_stay_apart_however_they_are_nested() {
    assert_eq!(lengths(&of("tables.mat", "runs.log.y")), [10, 20]);
    let log = of("tables.mat", "signals_1,signals_2");
    assert_eq!(states(&log), pairs(&[0..10, 10..20, 20..30]));
}

#[test]
fn short_vectors_are_samples_by_their_entries_and_episodes_as_a_whole() {
    for (file, name) in [("tables.mat", "log.x"), ("vectors.npz", "x")] {
        let log = of(file, &format!("{name}_1,{name}_2"));
        assert_eq!(states(&log), whole());
        assert_noted(&log, "is read as one sample");

        let log = of(file, name);
        assert_eq!(lengths(&log), [2; 30]);
        assert_noted(&log, "30 episodes of 2 rows");
    }

    // Beside episodes of several columns, they can only be episodes too.
    let log = of("short_episodes.npz", "x_1,u_1");
    assert_eq!((lengths(&log), log.summary.notes), (vec![2; 30], vec![]));
}

#[test]
fn an_array_of_text_labels_episodes() {
    let mut selection = select("x_1,x_2", "");
    selection.episode = Some("run".into());
    let log = read(fixture("vectors.npz"), &selection).unwrap();
    assert_eq!(states(&log), pairs(&[0..15, 15..30]));
}
