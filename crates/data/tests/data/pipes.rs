//! Standard input. Each test runs itself again as a child process, and pipes a file to it.

use std::{
    env,
    io::Write,
    path::Path,
    process::{Child, Command, Stdio},
};

use liftline_data::{Error, ReadOptions, Source};

use crate::support::*;

const CHILD: &str = "LIFTLINE_TEST_CHILD";
/// Far more than a pipe or a reader's buffer holds.
const ROWS: u32 = 300_000;

/// Standard input, if this process is the child.
fn piped_source() -> Option<Source> {
    env::var_os(CHILD)?;
    Some(Source::open(&["-"], &ReadOptions::default()).unwrap())
}

/// Starts `test` with its temporary files in `folder`, and writes `bytes` without closing the pipe.
fn start_child(test: &str, folder: &Path, bytes: &[u8]) -> Child {
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["--exact", &format!("pipes::{test}")])
        .env(CHILD, "1")
        .envs([("TMPDIR", folder), ("TMP", folder)])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    child
}

fn assert_child_passes(test: &str, bytes: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let output = start_child(test, folder.path(), bytes)
        .wait_with_output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}

fn long_log() -> Vec<u8> {
    let rows: String = (0..ROWS).map(|row| format!("{row}\n")).collect();
    format!("x\n{rows}").into_bytes()
}

#[test]
fn a_killed_process_leaves_no_copy_behind() {
    if piped_source().is_some() {
        return;
    }

    // Once the child has taken more than the pipe holds, it is in the midst of copying.
    let folder = tempfile::tempdir().unwrap();
    let test = "a_killed_process_leaves_no_copy_behind";
    let mut child = start_child(test, folder.path(), &long_log());
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success());

    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn overlapping_scans_each_read_everything() {
    let Some(source) = piped_source() else {
        return assert_child_passes("overlapping_scans_each_read_everything", &long_log());
    };
    let selection = select("x", "");
    let expected: Vec<f64> = (0..ROWS).map(f64::from).collect();

    let mut outer = Vec::new();
    let scanned = source.scan(&selection, |piece| {
        if outer.is_empty() {
            assert!(states(&source.read(&selection)?)[0] == expected);
        }
        outer.extend_from_slice(piece.episode.states().as_flat());
        Ok::<(), Error>(())
    });
    scanned.unwrap();
    assert!(outer == expected);
}

#[test]
fn an_archive_is_read_out_of_order() {
    let archive = fixture("signals.npz");
    let Some(source) = piped_source() else {
        return assert_child_passes("an_archive_is_read_out_of_order", &archive);
    };

    let selection = select("1", "");
    let from_memory = read(archive, &selection).unwrap();
    assert_eq!(
        states(&source.read(&selection).unwrap()),
        states(&from_memory)
    );
}
