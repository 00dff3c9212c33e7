//! Where episodes begin, and how they are delivered.

use liftline_data::{Error, Log, MAX_PIECE_ROWS, ReadOptions, Result, Selection, Source};

use crate::support::*;

fn labelled() -> Selection {
    let mut selection = select("x", "");
    selection.episode = Some("run".into());
    selection
}

fn read_files(texts: &[&str], selection: &Selection) -> Result<Log> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = (0..texts.len())
        .map(|k| folder.path().join(format!("{k}.csv")))
        .collect();
    paths
        .iter()
        .zip(texts)
        .for_each(|(path, text)| std::fs::write(path, text).unwrap());
    Source::open(&paths, &ReadOptions::default())?.read(selection)
}

#[test]
fn a_missing_value_ends_the_episode_only_in_a_used_column() {
    for missing in ["", "NaN", "NA", "-inf", "#N/A", "null", "1e999", "\"\""] {
        let text = format!("x,u\n1,0\n2,0\n{missing},0\n4,{missing}\n5,0\n");
        let log = read(text, &select("x", "")).unwrap();
        assert_eq!(states(&log), [[1.0, 2.0], [4.0, 5.0]], "{missing}");
        assert_eq!((log.summary.rows_used, log.summary.rows_set_aside), (4, 1));
        assert_noted(
            &log,
            "1 row set aside for a missing value (at log, line 4, column 1",
        );
    }
}

#[test]
fn channels_may_take_turns() {
    let text = "a,b,c\n1,,\n,2,\n,,3\n4,,\n,5,\n,,6\n";
    assert_eq!(
        states(&read(text, &select("b", "")).unwrap()),
        [[2.0], [5.0]]
    );
    assert_refused(read(text, &select("a", "b")), "no usable rows: all 6");
}

#[test]
fn short_rows_repeated_headers_and_commented_out_rows_end_the_episode() {
    for (between, note) in [
        ("7", "too few"),
        ("x u", "repeated header"),
        ("#7 8", "commented-out"),
    ] {
        let log = read(format!("x u\n1 0\n2 0\n{between}\n3 0\n"), &select("x", "")).unwrap();
        assert_eq!(states(&log), [vec![1.0, 2.0], vec![3.0]]);
        assert_noted(&log, note);
    }
}

#[test]
fn labels_may_be_text_and_may_come_back() {
    let log = read(
        "run,x\na,1\na,2\nb,3\nb,4\n,5\nb,6\na,7\na,8\n",
        &labelled(),
    )
    .unwrap();
    assert_eq!(lengths(&log), [2, 2, 1, 2]);
    assert_noted(&log, "came back");
}

#[test]
fn interleaved_labels_are_refused() {
    let result = read("run,x\n1,1\n2,2\n1,3\n2,4\n1,5\n2,6\n", &labelled());
    assert_refused(
        result,
        "line 4, column 1 (\"run\"): the rows of different episodes are interleaved",
    );
}

#[test]
fn a_range_counts_data_rows_and_reads_no_others() {
    let text = "x\n0\n\n# note\n1\nNaN\n3\n4\nTotal\n";
    let mut selection = select("x", "");
    selection.rows = Some(1..5);
    assert_eq!(
        states(&read(text, &selection).unwrap()),
        [vec![1.0], vec![3.0, 4.0]]
    );
    selection.rows = Some(10..20);
    assert_refused(read(text, &selection), "among its 6 data rows");
}

#[test]
fn each_file_has_its_own_episodes_and_layout() {
    let log = read_files(&["t,x\n0,1\n1,2\n", "X;T\n3,5;2\n4,5;3\n"], &timed()).unwrap();
    assert_eq!(states(&log), [[1.0, 2.0], [3.5, 4.5]]);
    assert_eq!(log.summary.notes, []);
    let swapped = read_files(&["x,u\n1,2\n", "u,x\n1,2\n"], &select("1", "")).unwrap();
    assert_noted(&swapped, "column \"u\" stands in for \"x\"");
}

#[test]
fn files_must_agree_on_the_period() {
    let with = |period| {
        read_files(
            &["t,x\n0,1\n1,2\n", &format!("t,x\n0,1\n{period},2\n")],
            &timed(),
        )
    };
    assert_noted(&with(1.05).unwrap(), "sampling periods");
    assert_refused(with(2.0), "resample");
}

#[test]
fn a_long_episode_comes_in_pieces_that_continue() {
    let rows = 2 * MAX_PIECE_ROWS + 1;
    let text: String = (0..rows).map(|k| format!("{k},{k}\n")).collect();
    let source =
        Source::from_bytes("log", format!("t,x\n{text}"), &ReadOptions::default()).unwrap();
    let mut pieces = Vec::new();
    let visit = |piece| {
        pieces.push(piece);
        Ok::<_, Error>(())
    };
    assert_eq!(source.scan(&timed(), visit).unwrap().episodes, 1);
    let outline: Vec<_> = pieces
        .iter()
        .map(|p| (p.first_row, p.episode.len(), p.continues))
        .collect();
    assert_eq!(
        outline,
        [(0, 4096, false), (4096, 4096, true), (8192, 1, true)]
    );
    assert_eq!(pieces[2].times, Some(vec![8192.0]));
    assert_eq!(pieces[2].bytes_read, source.size());
    assert_eq!(lengths(&source.read(&timed()).unwrap()), [rows]);
}

#[test]
fn a_row_that_lacks_only_a_state_stays_if_gaps_are_kept() {
    let mut selection = select("x", "u");
    selection.keep_gaps = true;
    let log = read("x,u\n1,0\n,1\nNaN,2\n4,3\n5,\n6,5\n7,6\n", &selection).unwrap();

    // A missing input still ends the episode, since nothing tells what acted on the plant.
    assert_eq!(lengths(&log), [4, 2]);
    assert_eq!(log.episodes[0].inputs().as_flat(), [0.0, 1.0, 2.0, 3.0]);
    assert!(log.episodes[0].has_gaps() && !log.episodes[1].has_gaps());
}
