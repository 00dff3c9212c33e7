//! The line protocol of `control --stdio`.

use std::io::{self, BufRead, Read};

use anyhow::Result;
use liftline_workflow::Controller;
use liftline_workflow::dynamics::Controller as _;

use super::json;
use crate::output::{self, Exact, Reader};

const MAX_LINE_BYTES: u64 = 1 << 20;

/// Answers every line of standard input with one line of inputs, until either side hangs up.
pub(super) fn serve(controller: &mut Controller) -> Result<()> {
    let mut stdin = io::stdin().lock();
    let mut line = Vec::new();

    while read_line(&mut stdin, &mut line)? {
        let answer = answer(controller, &line)?;
        output::tell_all(controller.take_notices());
        if output::send(answer)? == Reader::Gone {
            break;
        }
    }
    Ok(())
}

/// Reads the next line, and says whether there was one. Of a line past the limit, only an
/// opening brace is kept.
fn read_line(stdin: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    let length = stdin.take(MAX_LINE_BYTES).read_until(b'\n', line)?;

    if length as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") {
        stdin.skip_until(b'\n')?;
        line.truncate(usize::from(line.starts_with(b"{")));
    }
    Ok(length > 0)
}

/// The inputs for one line. A line that is no state gets the last inputs again.
fn answer(controller: &mut Controller, line: &[u8]) -> Result<String> {
    let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    if text.trim_ascii_start().starts_with(b"{") {
        return json::answer(controller, text);
    }

    if let Some(state) = parse(line)
        && let Ok(input) = controller.step(&state)
    {
        return Ok(Exact(input).to_string());
    }

    let warning = format!(
        "line {}: expected {} finite number(s) separated by commas; holding the last input",
        controller.steps() + 1,
        controller.state_dim()
    );
    output::tell("warning", warning);
    Ok(Exact(controller.hold()?).to_string())
}

/// Numbers separated by commas, after any byte-order mark and before any last comma.
fn parse(line: &[u8]) -> Option<Vec<f64>> {
    let text = std::str::from_utf8(line).ok()?;
    let text = text.trim_start_matches('\u{feff}').trim();
    let fields = text.strip_suffix(',').unwrap_or(text).split(',');
    fields.map(|field| field.trim().parse().ok()).collect()
}
