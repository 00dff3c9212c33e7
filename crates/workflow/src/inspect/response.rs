//! How a state-space model answers a step of each input.

use liftline_models::{Linearization, StateSpace};
use serde::Serialize;

use crate::Error;

/// A response is followed for this many of its slowest time constants, within these rows.
const TIME_CONSTANTS: f64 = 5.0;
const LEAST_ROWS: usize = 20;
const MOST_ROWS: usize = 2000;
/// Under an unstable pole it is followed until that mode has grown by this power of e.
const GROWTH: f64 = 3.0;
/// A pole whose modulus is this near to 1 does not decay or grow.
const UNIT_MODULUS: f64 = 1e-9;

/// The hidden dynamics of a state-space model, linearised at the mean of its data.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Response {
    /// The number of hidden states.
    pub order: usize,
    /// The number of tanh units.
    pub units: usize,
    /// The dead time of each input, in rows.
    pub dead_times: Vec<usize>,
    /// For each state, how far it ends up moving per unit of each input; infinite if it integrates.
    pub steady_gains: Vec<Vec<f64>>,
    /// For each input, the change of the states in the rows from its step up by 1.
    pub step_responses: Vec<Vec<Vec<f64>>>,
}

impl Response {
    pub(super) fn of(system: &StateSpace) -> Result<Self, Error> {
        let linear = system.linearization(system.input_scaling().centre())?;
        let gains = linear.steady_gains()?;
        let rows = rows_to_settle(&linear)? + linear.lags.iter().copied().max().unwrap_or(0);

        let mut step_responses = Vec::new();
        for input in 0..linear.lags.len() {
            let response = linear.step_response(input, rows)?;
            step_responses.push(response.iter().map(<[f64]>::to_vec).collect());
        }

        Ok(Self {
            order: system.order(),
            units: system.unit_count(),
            dead_times: system.dead_times().to_vec(),
            steady_gains: (gains.row_iter())
                .map(|row| row.iter().copied().collect())
                .collect(),
            step_responses,
        })
    }
}

fn rows_to_settle(linear: &Linearization) -> Result<usize, Error> {
    let mut slowest_decay: f64 = 0.0;
    let mut fastest_growth = f64::INFINITY;
    for pole in linear.poles()? {
        // The modulus changes by a factor e in 1 / |ln |λ|| rows.
        let rate = pole.norm().ln();
        if rate > UNIT_MODULUS {
            fastest_growth = fastest_growth.min(GROWTH / rate);
        } else if rate < -UNIT_MODULUS {
            slowest_decay = slowest_decay.max(TIME_CONSTANTS / -rate);
        }
    }

    let rows = if fastest_growth.is_finite() {
        fastest_growth
    } else {
        slowest_decay
    };
    Ok((rows as usize).clamp(LEAST_ROWS, MOST_ROWS))
}
