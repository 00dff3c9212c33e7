//! Runs the `liftline` commands of the README and the docs, each page in a folder of its own.

use std::path::Path;
use std::process::Command;

use crate::Shell;

/// Returns the number of snippets run. Python runs only if `LIFTLINE_PYTHON` names one with NumPy.
fn follow(page: &str) -> usize {
    let text = std::fs::read_to_string(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../..")
            .join(page),
    )
    .unwrap();
    let (shell, mut count) = (Shell::new(), 0);
    for (language, code) in text
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
    {
        if let ("python", Some(python)) = (language, std::env::var_os("LIFTLINE_PYTHON")) {
            let mut run = Command::new(python);
            let path =
                std::env::join_paths([Path::new(env!("CARGO_BIN_EXE_liftline")).parent().unwrap()])
                    .unwrap();
            assert!(
                run.args(["-c", code])
                    .env("PATH", path)
                    .current_dir(shell.0.path())
                    .status()
                    .unwrap()
                    .success(),
                "{code}"
            );
        }
        for line in code
            .replace("\\\n", " ")
            .lines()
            .filter(|_| language == "sh")
            .filter_map(|line| line.strip_prefix("liftline "))
        {
            let line = line.split(" #").next().unwrap();
            shell.ok(line);
            for pair in line
                .split_whitespace()
                .collect::<Vec<_>>()
                .windows(2)
                .filter(|pair| ["-o", "--plot"].contains(&pair[0]))
            {
                assert!(!shell.read(pair[1]).is_empty());
            }
            count += 1;
        }
    }
    count
}

#[test]
fn the_walk_through_of_the_readme_works() {
    assert!(follow("README.md") >= 4);
}

#[test]
fn the_commands_in_the_docs_work() {
    let pages =
        std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs")).unwrap();
    let names = pages
        .map(|page| page.unwrap().file_name().into_string().unwrap())
        .filter(|name| name.ends_with(".md"));
    assert!(
        names
            .map(|name| follow(&format!("docs/{name}")))
            .sum::<usize>()
            >= 10
    );
}
