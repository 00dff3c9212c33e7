//! Plants with hidden states and noisy sensors, each hard in a way of its own.

use anyhow::Result;
use faer::{Mat, mat};
use liftline_dynamics::plants::Oven;
use liftline_dynamics::{self as dynamics, ContinuousSystem, DiscreteSystem, Sampled};

/// A plant, its sensors, and what is asked of its controller.
pub(super) struct Plant {
    pub(super) name: &'static str,
    /// Its first states are the ones with a sensor, one for each input.
    pub(super) dynamics: Sampled<Box<dyn ContinuousSystem>>,
    pub(super) dead_times: Vec<usize>,
    /// The standard deviation of a sensor's noise, and the step to which it rounds, if it does.
    pub(super) noise: f64,
    pub(super) resolution: Option<f64>,
    /// The input at which it rests at first, and how far each input may move from there.
    pub(super) rest_input: f64,
    pub(super) reach: f64,
    /// The least and the most rows for which the test signal is held.
    pub(super) holds: (usize, usize),
    /// How far the set point of the first output moves.
    pub(super) step: f64,
    pub(super) input_weight: f64,
    /// The controller that it is logged under, on each input.
    pub(super) pi: Pi,
}

/// The tuning of a PI controller.
#[derive(Clone, Copy)]
pub(super) struct Pi {
    pub(super) gain: f64,
    pub(super) reset_rows: f64,
}

impl Plant {
    /// The number of inputs, which is also that of the outputs.
    pub(super) fn channels(&self) -> usize {
        self.dead_times.len()
    }

    /// The state at which it rests at first.
    pub(super) fn rest(&self) -> Result<Vec<f64>> {
        let input = vec![self.rest_input; self.channels()];
        let mut state = vec![0.0; self.dynamics.state_dim()];
        for _ in 0..5000 {
            state = self.dynamics.step(&state, &input)?;
        }
        Ok(state)
    }

    /// `ẋ = A x + B u` from `[A B]`, sampled once in a unit of time.
    fn linear(name: &'static str, slopes: Mat<f64>) -> Result<Self> {
        let inputs = slopes.ncols() - slopes.nrows();
        Ok(Self {
            name,
            dynamics: Sampled::new(Box::new(Linear(slopes)) as Box<dyn ContinuousSystem>, 1.0)?,
            dead_times: vec![0; inputs],
            noise: 0.02,
            resolution: None,
            rest_input: 0.0,
            reach: 1.5,
            holds: (5, 40),
            step: 1.0,
            input_weight: 0.5,
            pi: Pi {
                gain: 0.2,
                reset_rows: 18.0,
            },
        })
    }
}

pub(super) fn all() -> Result<Vec<Plant>> {
    let two_lags = mat![[-0.06, 0.06, 0.0], [0.0, -0.15, 0.3]];
    let level = mat![[0.0, 0.04, 0.0], [0.0, -0.25, 0.25]];
    let swing = mat![
        [0.0, 0.25, 0.0, 0.0],
        [-0.25, -0.01, 0.25, 0.0],
        [0.0, 0.0, -0.5, 0.5]
    ];
    // The zero at 0.1 sends the output the wrong way at first.
    let drum = mat![[-0.05, 0.2, -0.1], [0.0, -0.2, 0.2]];
    let column = mat![[-0.07, 0.0, 0.11, 0.05], [0.0, -0.1, -0.04, 0.14]];

    Ok(vec![
        Plant {
            name: "oven",
            dynamics: Sampled::new(Box::new(Oven) as Box<dyn ContinuousSystem>, 0.5)?,
            dead_times: vec![0],
            noise: 0.3,
            resolution: None,
            rest_input: 50.0,
            reach: 50.0,
            holds: (10, 80),
            step: 30.0,
            input_weight: 0.5,
            pi: Pi {
                gain: 1.0,
                reset_rows: 50.0,
            },
        },
        Plant {
            dead_times: vec![18],
            ..Plant::linear("dead time", two_lags.clone())?
        },
        Plant {
            holds: (3, 20),
            pi: Pi {
                gain: 1.5,
                reset_rows: 60.0,
            },
            ..Plant::linear("integrating", level)?
        },
        Plant {
            holds: (2, 15),
            input_weight: 0.1,
            // Any more would excite the resonance.
            pi: Pi {
                gain: 0.03,
                reset_rows: 10.0,
            },
            ..Plant::linear("resonant", swing)?
        },
        Plant::linear("inverse response", drum)?,
        Plant {
            noise: 0.01,
            resolution: Some(0.15),
            ..Plant::linear("quantised", two_lags)?
        },
        Plant {
            dead_times: vec![4, 13],
            ..Plant::linear("two dead times", column)?
        },
    ])
}

/// `[A B]`.
struct Linear(Mat<f64>);

impl ContinuousSystem for Linear {
    fn state_dim(&self) -> usize {
        self.0.nrows()
    }

    fn input_dim(&self) -> usize {
        self.0.ncols() - self.0.nrows()
    }

    fn derivative_into(
        &self,
        state: &[f64],
        input: &[f64],
        rates: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        for (rate, slopes) in rates.iter_mut().zip(self.0.row_iter()) {
            let terms = slopes.iter().zip(state.iter().chain(input));
            *rate = terms.map(|(slope, value)| slope * value).sum();
        }
        Ok(())
    }
}
