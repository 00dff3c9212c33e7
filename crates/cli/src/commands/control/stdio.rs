//! The line protocol of `control --stdio`.

use std::io::{self, BufRead, Read};

use anyhow::Result;
use liftline_workflow::dynamics::Controller as _;
use liftline_workflow::feedback::{Period, Readings};
use liftline_workflow::{Controller, Recorder};

use super::json::Line;
use crate::output::{self, Exact, Reader};

const MAX_LINE_BYTES: u64 = 1 << 20;

/// Answers every line of standard input with one line of inputs, until either side hangs up.
pub(super) fn serve(controller: &mut Controller, mut recorder: Recorder) -> Result<()> {
    let mut stdin = io::stdin().lock();
    let mut line = Vec::new();
    let mut number = 0;

    while read_line(&mut stdin, &mut line)? {
        number += 1;
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
        let is_json = text.trim_ascii_start().starts_with(b"{");
        let json = is_json.then(|| Line::read(controller, text));
        let state = parse(&line).filter(|_| !is_json);
        let period = match &json {
            Some(json) => json.period(),
            None => plain_period(controller, state.as_deref(), number),
        };

        let input = controller.pass(period)?.to_vec();
        let answer = match &json {
            Some(json) => json.answer(controller, &input, number)?,
            None => Exact(&input).to_string(),
        };
        output::tell_all(controller.take_notices());
        let reader = recorder.record_around(controller, period, || output::send(answer))?;
        output::tell_all(controller.take_notices());
        if reader == Reader::Gone {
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

/// The period of the plain line of this `number`. One that is no state gets the last inputs again.
fn plain_period<'a>(controller: &Controller, state: Option<&'a [f64]>, number: u64) -> Period<'a> {
    let period = state.map(|state| Period::new(Readings::All(state)));
    if let Some(period) = period.filter(|&period| controller.check(period).is_ok()) {
        return period;
    }

    let warning = format!(
        "line {number}: expected {} finite number(s) separated by commas; holding the last input",
        controller.state_dim()
    );
    output::tell("warning", warning);
    Period::new(Readings::Unusable)
}

/// Numbers separated by commas, after any byte-order mark and before any last comma.
fn parse(line: &[u8]) -> Option<Vec<f64>> {
    let text = std::str::from_utf8(line).ok()?;
    let text = text.trim_start_matches('\u{feff}').trim();
    let fields = text.strip_suffix(',').unwrap_or(text).split(',');
    fields.map(|field| field.trim().parse().ok()).collect()
}
