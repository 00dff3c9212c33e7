//! Runs the `liftline` commands of the README and the docs, each page in a folder of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Shell;

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Runs the snippets of a page in order, and returns the number of its commands.
fn follow(page: &Path) -> usize {
    let text = fs::read_to_string(page).unwrap();
    let shell = Shell::new();

    // Every second piece between fences is a block of code, with its language on its first line.
    let mut commands = 0;
    for block in text.split("```").skip(1).step_by(2) {
        match block.split_once('\n') {
            Some(("sh", script)) => commands += run_commands(&shell, script),
            // The Python package's own tests run the pages that use it.
            Some(("python", _)) if text.contains("import liftline") => {}
            Some(("python", program)) => run_python(&shell, program),
            _ => {}
        }
    }
    commands
}

/// Runs the `liftline` lines of a script, checks the files that they write, and counts them.
fn run_commands(shell: &Shell, script: &str) -> usize {
    let mut count = 0;
    for line in script.replace("\\\n", " ").lines() {
        let Some(line) = line.strip_prefix("liftline ") else {
            continue;
        };
        let without_comment = line.split(" #").next().unwrap();
        shell.ok(without_comment);
        count += 1;

        let words: Vec<&str> = without_comment.split_whitespace().collect();
        for pair in words.windows(2) {
            if let ["-o" | "--plot", file] = pair {
                assert!(!shell.read(file).is_empty(), "{line}");
            }
        }
    }
    count
}

/// Runs a program, if `LIFTLINE_PYTHON` names a Python with NumPy.
fn run_python(shell: &Shell, program: &str) {
    let Some(python) = std::env::var_os("LIFTLINE_PYTHON") else {
        return;
    };
    let folder_of_binary = Path::new(env!("CARGO_BIN_EXE_liftline")).parent().unwrap();

    let status = Command::new(python)
        .args(["-c", program])
        .env("PATH", folder_of_binary)
        .current_dir(shell.0.path())
        .status();
    assert!(status.unwrap().success(), "{program}");
}

#[test]
fn the_walk_through_of_the_readme_works() {
    assert!(follow(&repository().join("README.md")) >= 4);
}

#[test]
fn the_commands_in_the_docs_work() {
    let mut commands = 0;
    for entry in fs::read_dir(repository().join("docs")).unwrap() {
        let page = entry.unwrap().path();
        if page.extension().is_some_and(|extension| extension == "md") {
            commands += follow(&page);
        }
    }
    assert!(commands >= 10);
}
