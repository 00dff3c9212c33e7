//! A controller in a loop that has to go on: it warns, and never gives up.

use std::io::{BufRead, Read};

use anyhow::Result;
use liftline_dynamics::{self as dynamics, Bounds, Controller, Status};
use liftline_models::Model;

use crate::output::{self, Exact, warn};

const MAX_LINE_BYTES: u64 = 1 << 20;

pub(super) struct Session {
    controller: Box<dyn Controller>,
    /// The ranges of the model's states and inputs, and the user's bounds on the states.
    watched: [Watch; 3],
    /// Counted from 1, so that with `--stdio` it is the line.
    step: usize,
    status: Status,
    unconverged: usize,
}

/// A box whose leaving is reported, once for as long as it lasts.
struct Watch {
    bounds: Option<Bounds>,
    outside: bool,
}

impl Watch {
    fn leaves(&mut self, point: &[f64]) -> bool {
        let outside = self
            .bounds
            .as_ref()
            .is_some_and(|bounds| !bounds.contains(point));
        !std::mem::replace(&mut self.outside, outside) && outside
    }
}

impl Session {
    pub(super) fn new(
        controller: Box<dyn Controller>,
        model: &Model,
        state_bounds: Option<Bounds>,
    ) -> Result<Self> {
        let loose =
            |range: &Option<Bounds>| range.as_ref().map(|range| range.widened(0.01)).transpose();
        let (states, inputs) = (
            loose(&model.metadata().state_range)?,
            loose(&model.metadata().input_range)?,
        );
        // A state that rides on its bound is off it by the model's error.
        let slack = |i: usize| {
            states
                .as_ref()
                .map_or(0.0, |range| 1e-3 * (range.upper()[i] - range.lower()[i]))
        };
        let ease = |bounds: Bounds| {
            Bounds::new(
                &bounds
                    .ranges()
                    .enumerate()
                    .map(|(i, (low, high))| (low - slack(i), high + slack(i)))
                    .collect::<Vec<_>>(),
            )
        };
        let bounds = state_bounds.map(ease).transpose()?;
        let watched = [states, inputs, bounds].map(|bounds| Watch {
            bounds,
            outside: false,
        });
        Ok(Self {
            controller,
            watched,
            step: 0,
            status: Status::Converged,
            unconverged: 0,
        })
    }

    pub(super) fn answer(
        &mut self,
        state: &[f64],
        input: &mut [f64],
    ) -> Result<Status, dynamics::Error> {
        let (status, step) = (self.controller.control_into(state, input)?, self.step + 1);
        let cases = [
            ("state", state, "the range of the model's data"),
            (
                "input",
                input,
                "the range of the model's data; --u-min and --u-max bound it",
            ),
            ("state", state, "its bounds"),
        ];
        for (watch, (name, point, place)) in self.watched.iter_mut().zip(cases) {
            watch.leaves(point).then(|| {
                warn(format_args!(
                    "step {step}: the {name} {} is outside {place}",
                    output::numbers(point)
                ))
            });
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
        (self.status, self.step) = (status, step);
        self.unconverged += usize::from(!status.is_converged());
        Ok(status)
    }

    pub(super) fn summarize(&self) {
        if self.unconverged > 1 {
            warn(format_args!(
                "{} of {} solves did not converge",
                self.unconverged, self.step
            ));
        }
    }

    /// Answers every line of standard input with one line of inputs, until it ends.
    pub(super) fn serve(&mut self) -> Result<()> {
        let (mut reader, mut line) = (std::io::stdin().lock(), Vec::new());
        let mut input = vec![0.0; self.controller.input_dim()];
        loop {
            line.clear();
            if reader
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut line)?
                == 0
            {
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
    let text = std::str::from_utf8(line)
        .ok()?
        .trim_start_matches('\u{feff}')
        .trim();
    text.strip_suffix(',')
        .unwrap_or(text)
        .split(',')
        .map(|field| field.trim().parse().ok())
        .collect()
}
