//! A controller in a loop that has to go on: it warns, and never gives up.

use std::io::{BufRead, Read};

use anyhow::Result;
use liftline_dynamics::{self as dynamics, Bounds, Controller, Status};
use liftline_models::Model;

use crate::output::{self, Exact, warn};

const MAX_LINE_BYTES: u64 = 1 << 20;

pub(super) struct Session {
    controller: Box<dyn Controller>,
    range: Option<Bounds>,
    step: usize,
    /// What was true of the last step, so that a lasting condition is reported once.
    outside: bool,
    status: Status,
    unconverged: usize,
}

impl Session {
    pub(super) fn new(controller: Box<dyn Controller>, model: &Model) -> Result<Self> {
        let range =
            model.metadata().state_range.as_ref().map(|range| range.widened(0.01)).transpose()?;
        Ok(Self {
            controller,
            range,
            step: 0,
            outside: false,
            status: Status::Converged,
            unconverged: 0,
        })
    }

    pub(super) fn answer(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        let (status, step) = (self.controller.control_into(state, input)?, self.step);
        let outside = self.range.as_ref().is_some_and(|range| !range.contains(state));
        if outside && !self.outside {
            warn(format_args!(
                "step {step}: the state {} is outside the range of the model's data",
                output::numbers(state)
            ));
        }
        if status != self.status && !status.is_converged() {
            let action = if status == Status::Infeasible {
                "breaks the state bounds least"
            } else {
                "is the best found, or else the last one"
            };
            warn(format_args!(
                "step {step}: the solve ended as \"{status}\"; the input is within its limits and {action}"
            ));
        }
        (self.outside, self.status, self.step) = (outside, status, step + 1);
        self.unconverged += usize::from(!status.is_converged());
        Ok(status)
    }

    pub(super) fn summarize(&self) {
        if self.unconverged > 1 {
            warn(format_args!("{} of {} solves did not converge", self.unconverged, self.step));
        }
    }

    /// Answers every line of standard input with one line of inputs, until it ends.
    pub(super) fn serve(&mut self) -> Result<()> {
        let (mut reader, mut line) = (std::io::stdin().lock(), Vec::new());
        let mut input = vec![0.0; self.controller.input_dim()];
        loop {
            line.clear();
            if reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            if line.len() as u64 == MAX_LINE_BYTES && !line.ends_with(b"\n") {
                reader.skip_until(b'\n')?;
                line.clear();
            }
            if parse(&line).is_none_or(|state| self.answer(&state, &mut input).is_err()) {
                let expected = self.controller.state_dim();
                warn(format_args!(
                    "line {}: expected {expected} finite number(s) separated by commas; holding the last input",
                    self.step + 1
                ));
                self.controller.fallback_into(&mut input)?;
                self.step += 1;
            }
            output::print(Exact(&input))?;
        }
    }
}

fn parse(line: &[u8]) -> Option<Vec<f64>> {
    let text = std::str::from_utf8(line).ok()?.trim_start_matches('\u{feff}').trim();
    text.strip_suffix(',')
        .unwrap_or(text)
        .split(',')
        .map(|field| field.trim().parse().ok())
        .collect()
}
