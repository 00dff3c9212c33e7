//! The dead time of each input.
//!
//! The outputs are regressed on their own past and on a window of each input's past. One input at
//! a time, the window slides to where it explains most. Its newest lags are then dropped for as
//! long as a likelihood-ratio test cannot tell the difference; the dead time is what was dropped.

use faer::Mat;

use super::lagged::{self, Lagged, Signals};
use super::stretch::{Stretch, typical_length};
use crate::Error;

/// The longest dead time that is looked for, in rows.
pub(crate) const MAX_DEAD_TIME: usize = 500;
/// The lags of all inputs together, which bounds the size of their covariance matrix.
const MAX_INPUT_LAGS: usize = 2000;
/// The lags in a window, where the rows allow as many.
const WINDOW: usize = 12;
/// The rows that each regressor needs.
const ROWS_PER_REGRESSOR: usize = 8;
/// More rows than this add nothing to the test but time.
const MAX_ROWS: usize = 30_000;
/// Residuals under this share of an output's variance are rounding.
const ROUNDING: f64 = 1e-10;

/// Dead times in rows, one for each input.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DeadTimes {
    pub(crate) rows: Vec<usize>,
    /// The longest that the log could have shown.
    pub(crate) limit: usize,
}

/// The dead times in `stretches`, whose inputs are not shifted.
pub(crate) fn find(stretches: &[Stretch]) -> Result<DeadTimes, Error> {
    let outputs = stretches.first().map_or(0, |first| first.outputs.nrows());
    let inputs = stretches.first().map_or(0, |first| first.inputs.nrows());
    let mut found = DeadTimes {
        rows: vec![0; inputs],
        limit: 0,
    };

    let mut signals: Vec<Signals> = Vec::new();
    let mut rows = 0;
    for stretch in stretches {
        if rows < MAX_ROWS {
            rows += stretch.len();
            signals.push(stretch.signals(&[]));
        }
    }
    let length = typical_length(stretches);
    let affordable = rows / (ROWS_PER_REGRESSOR * (outputs + inputs).max(1));
    let window = WINDOW.min(affordable).min(length / 4);
    if inputs == 0 || window == 0 {
        return Ok(found);
    }

    // A wide look costs the first rows of each stretch, so look again, only as far as needed.
    found.limit = MAX_DEAD_TIME.min(length / 3).min(MAX_INPUT_LAGS / inputs);
    Scan::new(&signals, outputs, window, found.limit)?.improve(&mut found.rows)?;
    let longest = found.rows.iter().copied().max().unwrap_or(0);
    if longest + window < found.limit {
        Scan::new(&signals, outputs, window, longest + window)?.improve(&mut found.rows)?;
    }
    Ok(found)
}

struct Scan {
    lagged: Lagged,
    outputs: usize,
    window: usize,
    longest: usize,
}

impl Scan {
    fn new(
        signals: &[Signals],
        outputs: usize,
        window: usize,
        longest: usize,
    ) -> Result<Self, Error> {
        let mut depths = vec![window; outputs];
        depths.resize(signals[0].len(), longest + window);
        Ok(Self {
            lagged: Lagged::new(signals, &depths)?,
            outputs,
            window,
            longest,
        })
    }

    /// Finds each dead time in turn, with the others as they are.
    fn improve(&self, dead_times: &mut [usize]) -> Result<(), Error> {
        // The first round sees the later inputs at the wrong lags.
        let rounds = dead_times.len().min(2);
        for _ in 0..rounds {
            for input in 0..dead_times.len() {
                dead_times[input] = self.evidence_on(input, dead_times)?.dead_time()?;
            }
        }
        Ok(())
    }

    fn evidence_on(&self, input: usize, dead_times: &[usize]) -> Result<Evidence<'_>, Error> {
        let lagged = &self.lagged;
        let mut others = lagged.variables(0..self.outputs, 1..=self.window);
        for (other, &dead_time) in dead_times.iter().enumerate() {
            if other != input {
                let lags = dead_time + 1..=dead_time + self.window;
                others.extend(lagged.variables([self.outputs + other], lags));
            }
        }

        let mut own = lagged.variables(0..self.outputs, 0..=0);
        own.extend(lagged.variables([self.outputs + input], 1..=self.longest + self.window));
        Ok(Evidence {
            scan: self,
            covariance: lagged.residual(&own, &others)?,
        })
    }
}

/// The outputs and all lags of one input, less what the other regressors explain of them.
struct Evidence<'a> {
    scan: &'a Scan,
    covariance: Mat<f64>,
}

impl Evidence<'_> {
    /// `−2 ln` of the likelihood, up to a constant, with the lags after `newest` up to `oldest`.
    fn misfit(&self, newest: usize, oldest: usize) -> Result<f64, Error> {
        let outputs: Vec<usize> = (0..self.scan.outputs).collect();
        let lags: Vec<usize> = (outputs.len() + newest..outputs.len() + oldest).collect();
        let left = lagged::residual(self.covariance.as_ref(), &outputs, &lags)?;

        let logarithm = |i: usize| (left[(i, i)].max(0.0) + ROUNDING).ln();
        Ok(self.scan.lagged.rows as f64 * outputs.into_iter().map(logarithm).sum::<f64>())
    }

    /// How much this many useless lags may lower the misfit by chance: the mean of a χ² variable,
    /// three of its deviations, and a margin for its long tail.
    fn chance(&self, lags: usize) -> f64 {
        let freedom = (lags * self.scan.outputs) as f64;
        freedom + 3.0 * (2.0 * freedom).sqrt() + 4.0
    }

    fn dead_time(&self) -> Result<usize, Error> {
        let window = self.scan.window;

        // The earliest window that is as good as the best. A periodic input has several best ones.
        let misfits = (0..=self.scan.longest).map(|start| self.misfit(start, start + window));
        let misfits: Vec<f64> = misfits.collect::<Result<_, _>>()?;
        let least = misfits.iter().copied().fold(f64::INFINITY, f64::min);
        let is_as_good = |&misfit: &f64| misfit <= least + self.chance(window);
        let start = misfits.iter().position(is_as_good).unwrap_or(0);
        let oldest = (start + 2 * window).min(self.scan.longest + window);

        // A slow response starts before the lags that explain most of it, so widen the window
        // towards the present for as long as that helps.
        let mut newest = start.saturating_sub(window);
        while newest > 0 {
            let wider = newest.saturating_sub(window);
            let gain = self.misfit(newest, oldest)? - self.misfit(wider, oldest)?;
            if gain <= self.chance(newest - wider) {
                break;
            }
            newest = wider;
        }

        let with_all = self.misfit(newest, oldest)?;
        for dead_time in newest..oldest {
            let dropped = dead_time + 1 - newest;
            if self.misfit(dead_time + 1, oldest)? - with_all > self.chance(dropped) {
                return Ok(dead_time.min(self.scan.longest));
            }
        }

        // No lag matters: this input has no effect that the log shows.
        Ok(0)
    }
}
