//! Results go to standard output, remarks to standard error, and files appear whole or not at all.

pub(crate) mod files;
pub(crate) mod progress;
pub(crate) mod summary;

use std::fmt::{self, Display};
use std::io::{self, Write};

use anyhow::Result;
use liftline_workflow::plot::format_number;
use liftline_workflow::{Notice, Severity};
use serde::Serialize;

use crate::flags::Flags;

/// A mistake in the arguments, which exits with 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// The program at the other end of a pipe.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reader {
    Listening,
    /// It has seen enough, as `head` does. That is no failure, and the other outputs still count.
    Gone,
}

impl Reader {
    fn after(writing: io::Result<()>) -> io::Result<Self> {
        match writing {
            Ok(()) => Ok(Self::Listening),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(Self::Gone),
            Err(error) => Err(error),
        }
    }
}

/// Writes a line to standard output at once, and says whether anybody still reads it.
pub(crate) fn send(line: impl Display) -> Result<Reader> {
    let mut out = io::stdout().lock();
    let writing = writeln!(out, "{line}").and_then(|()| out.flush());
    Ok(Reader::after(writing)?)
}

pub(crate) fn print(line: impl Display) -> Result<()> {
    send(line)?;
    Ok(())
}

/// One JSON object on one line, with its keys in alphabetical order.
pub(crate) fn print_json(report: &impl Serialize) -> Result<()> {
    print(serde_json::to_value(report)?)
}

/// One `label  value` line of a summary.
pub(crate) fn field(label: &str, value: impl Display) -> Result<()> {
    print(format_args!("{label:<12}{value}"))
}

pub(crate) fn tell(kind: &str, message: impl Display) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{kind}: {message}");
}

fn tell_notice(notice: &Notice) {
    let kind = match notice.severity() {
        Severity::Note => "note",
        _ => "warning",
    };
    tell(kind, notice.spelled(&Flags));
}

pub(crate) fn tell_all(notices: impl IntoIterator<Item = Notice>) {
    for notice in notices {
        tell_notice(&notice);
    }
}

/// Numbers for people: rounded, and joined by commas.
pub(crate) fn numbers(values: &[f64]) -> String {
    let rounded: Vec<String> = values.iter().map(|&value| format_number(value)).collect();
    rounded.join(", ")
}

/// Numbers for programs: joined by commas, each in the fewest digits that read back the same.
pub(crate) struct Exact<'a>(pub(crate) &'a [f64]);

impl Display for Exact<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (k, &value) in self.0.iter().enumerate() {
            if k > 0 {
                f.write_str(",")?;
            }
            if value.is_nan() {
                // A missing reading is an empty cell, as it was in the log.
            } else if value == 0.0 || (1e-5..1e16).contains(&value.abs()) {
                write!(f, "{value}")?;
            } else {
                write!(f, "{value:e}")?;
            }
        }
        Ok(())
    }
}
