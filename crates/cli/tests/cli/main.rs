//! The binary, driven as a user drives it.

mod control;
mod fitting;
mod hidden;
mod library;
mod manual;
mod outputs;
mod protocol;
mod refusals;
mod restarts;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A scratch folder that commands run in.
struct Shell(TempDir);

#[derive(Debug)]
struct Outcome {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Shell {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_liftline"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn feed(&self, line: &str, input: &[u8]) -> Outcome {
        let mut child = self.command(line).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // A command may end before it has read everything.
            scope.spawn(move || stdin.write_all(input).is_ok());
            child.wait_with_output().unwrap()
        });
        Outcome {
            code: output.status.code(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    fn ok(&self, line: &str) -> Outcome {
        let outcome = self.feed(line, b"");
        assert_eq!(outcome.code, Some(0), "{line}: {}", outcome.err);
        outcome
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json")).out).unwrap()
    }

    /// The worst RMSE of any state.
    #[track_caller]
    fn rmse(&self, line: &str) -> f64 {
        self.json(&format!("predict {line}"))["rmse"]
            .as_array()
            .unwrap()
            .iter()
            .map(|error| error.as_f64().unwrap())
            .fold(0.0, f64::max)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// The numbers of a CSV file, below its header.
    fn rows(&self, name: &str) -> Vec<Vec<f64>> {
        let number = |field: &str| field.parse().unwrap();
        let row = |line: &str| line.split(',').map(number).collect();
        self.read(name).lines().skip(1).map(row).collect()
    }
}

/// `count` rows `(y, u)` of `y⁺ = 0.5 y + u` from `start`.
fn lag(start: f64, count: usize) -> Vec<(f64, f64)> {
    let mut y = start;
    let mut rows = Vec::new();
    for k in 0..count {
        let u = ((k * k) as f64).sin();
        rows.push((y, u));
        y = 0.5 * y + u;
    }
    rows
}

fn lag_csv(start: f64, count: usize) -> String {
    let mut text = "y,u\n".to_owned();
    for (y, u) in lag(start, count) {
        text += &format!("{y},{u}\n");
    }
    text
}
