//! The estimate that a filter starts from.
//!
//! - A plant that is known to have been running under its input is taken to be **at rest**. The
//!   hidden state and the load are those that hold it at its readings, and the filter is as sure of
//!   them as it will be later. So a controller whose target is met goes on with the same input.
//! - Any other plant may be **anywhere** within the spread of the data, under a small load.
//!
//! Either way, the model's own disturbance may be anywhere within its spread.

use faer::Mat;
use liftline_dynamics::Angles;
use liftline_models::estimation::{Covariance, KalmanFilter};
use liftline_models::kernels::add_scaled;
use liftline_models::{Error, Model};

use super::load::{svd, units};
use super::plant::{Interval, Plant, write_arriving};
use crate::equilibrium::HiddenState;

/// The standard deviation of a first load that is not known, in those of the inputs.
const FIRST_LOAD: f64 = 0.05;
/// A plant that would rest only under a larger load than this is taken to be moving.
const LARGEST_LOAD: f64 = 3.0;
/// A state without a first reading is within this many of its standard deviations.
const UNREAD_STATE: f64 = 3.0;
/// The search for an equilibrium ends once no state moves by this share of its spread in a step.
const REST_TOLERANCE: f64 = 1e-9;
const MAX_ITERATIONS: usize = 60;
/// A singular value under this share of the largest is zero.
const SINGULAR: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Start {
    /// The mean of each measured state.
    centre: Vec<f64>,
    /// The spread of each measured and hidden state.
    units: Vec<f64>,
    /// The search for the hidden state, if there is one.
    resting: Option<HiddenState>,
    wide: Covariance,
    /// `None` without a load, which alone can hold the plant at any readings.
    rest: Option<Rest>,
    /// Room for `[s; θ]`, its step, and the inputs that arrive.
    state: Vec<f64>,
    next: Vec<f64>,
    jacobian: Mat<f64>,
    arriving: Vec<f64>,
}

#[derive(Clone, Debug)]
struct Rest {
    /// Takes the drift of the newest states to the change of `[x; θ]` that ends it.
    correction: Mat<f64>,
    covariance: Covariance,
}

impl Start {
    pub(super) fn new(
        model: &Model,
        plant: &Plant,
        settled: Option<Covariance>,
    ) -> Result<Self, Error> {
        let units = units(model)?;
        let rest = match settled {
            Some(settled) if plant.loads > 0 => {
                let correction = correction(plant, &units)?;
                Some(Rest {
                    covariance: covariance_at_rest(model, settled, &correction)?,
                    correction,
                })
            }
            _ => None,
        };

        Ok(Self {
            centre: model.spreads()?.states.centre().to_vec(),
            resting: model.state_space().map(HiddenState::new).transpose()?,
            wide: wide_covariance(model, plant, &units)?,
            units,
            rest,
            state: vec![0.0; plant.dim()],
            next: vec![0.0; plant.dim()],
            jacobian: Mat::zeros(plant.dim(), plant.dim()),
            arriving: vec![0.0; model.structure().input_dim()],
        })
    }

    /// Puts the first readings of angles on the branch that a state-space model was fitted on.
    pub(super) fn choose_branches(&self, angles: &Angles, readings: &mut [Option<f64>]) {
        if self.resting.is_some() {
            for (i, reading) in readings.iter_mut().enumerate() {
                *reading = reading.map(|value| angles.near(i, value, self.centre[i]));
            }
        }
    }

    /// Starts `filter` on a plant that may be moving, just before the readings of `interval`.
    pub(super) fn anywhere(
        &mut self,
        filter: &mut KalmanFilter<()>,
        plant: &mut Plant,
        interval: Interval<'_>,
    ) -> Result<(), Error> {
        self.guess(plant, interval)?;
        filter.start(&self.state, &self.wide)?;

        // A hidden state is found for one period back, since it shows only in the next outputs.
        if self.resting.is_some() {
            plant.predict(filter, interval)?;
        }
        Ok(())
    }

    /// The same for a plant at rest. It fails if no plausible load holds the plant at its readings.
    pub(super) fn at_rest(
        &mut self,
        filter: &mut KalmanFilter<()>,
        plant: &mut Plant,
        interval: Interval<'_>,
    ) -> bool {
        if interval.readings.contains(&None) || self.guess(plant, interval).is_err() {
            return false;
        }
        let Some(rest) = &self.rest else {
            return false;
        };
        let outputs = self.centre.len();
        let newest = plant.newest();

        // Newton's method, with the slopes at the mean of the data.
        for _ in 0..MAX_ITERATIONS {
            let jacobian = self.jacobian.as_mut();
            if (plant.step(&self.state, interval, &mut self.next, jacobian)).is_err() {
                return false;
            }
            let drifts = &mut self.next[..newest];
            add_scaled(drifts, -1.0, &self.state);

            let is_still = |i: usize| drifts[i].abs() <= REST_TOLERANCE * self.units[i];
            if (0..newest).all(is_still) {
                let load = &self.state[plant.states()..];
                return load.iter().all(|size| size.abs() <= LARGEST_LOAD)
                    && filter.start(&self.state, &rest.covariance).is_ok();
            }

            for (i, &drift) in drifts.iter().enumerate() {
                let (of_hidden, of_load) = rest.correction.col_as_slice(i).split_at(plant.hidden());
                add_scaled(&mut self.state[outputs..], drift, of_hidden);
                add_scaled(&mut self.state[plant.states()..], drift, of_load);
            }
        }
        false
    }

    /// Writes the state that shows the readings and is nearest to rest, without a load.
    fn guess(&mut self, plant: &Plant, interval: Interval<'_>) -> Result<(), Error> {
        let outputs = self.centre.len();
        self.state.fill(0.0);
        for (j, value) in self.state[..plant.states() - plant.hidden()]
            .iter_mut()
            .enumerate()
        {
            *value = interval.readings[j % outputs].unwrap_or(self.centre[j % outputs]);
        }

        if let Some(resting) = &mut self.resting {
            write_arriving(resting.system(), interval, &mut self.arriving);
            let found = resting.find(&self.state[..outputs], &self.arriving)?;
            self.state[..found.len()].copy_from_slice(found);
        }
        Ok(())
    }
}

/// The inverse of `−∂(drift)/∂[x; θ]`, where the drift is that of the newest states in a step.
fn correction(plant: &Plant, units: &[f64]) -> Result<Mat<f64>, Error> {
    let jacobian = plant.typical_jacobian()?;
    let hidden = plant.hidden();
    let dim = plant.newest();
    let outputs = dim - hidden;

    // Unknown `k` is entry `place` of the filter's state, and has this unit.
    let unknown = |k: usize| match k.checked_sub(hidden) {
        None => (outputs + k, units[outputs + k]),
        Some(of_load) => (plant.states() + of_load, 1.0),
    };
    let slopes = Mat::from_fn(dim, dim, |i, k| {
        let (place, unit) = unknown(k);
        (f64::from(i == place) - jacobian[(i, place)]) * unit / units[i]
    });

    let svd = svd(slopes.as_ref())?;
    let rank = (svd.values.iter()).filter(|&&value| value > SINGULAR * svd.values[0]);
    let rank = rank.count();
    Ok(Mat::from_fn(dim, dim, |k, i| {
        let term = |j: usize| svd.right[(k, j)] * svd.left[(i, j)] / svd.values[j];
        unknown(k).1 * (0..rank).map(term).sum::<f64>() / units[i]
    }))
}

/// The error of the estimate at rest: the `settled` one, and that of a disturbance which is not
/// known yet. Whatever that is, the hidden state and the load make up for it at the readings.
fn covariance_at_rest(
    model: &Model,
    settled: Covariance,
    correction: &Mat<f64>,
) -> Result<Covariance, Error> {
    let Some(disturbance) = model.disturbance() else {
        return Ok(settled);
    };

    let spread = disturbance.spread().factor();
    let on_outputs = Mat::<f64>::zeros(model.structure().state_dim(), spread.ncols());
    let making_up = correction * disturbance.effect() * spread;
    let unknown = faer::concat![[on_outputs], [making_up], [spread]];

    let sum = settled.matrix() + &unknown * unknown.transpose();
    Ok(Covariance::new(sum.as_ref())?)
}

/// The error of a guess of `[s; θ]` that knows only the spread of the data.
fn wide_covariance(model: &Model, plant: &Plant, units: &[f64]) -> Result<Covariance, Error> {
    let outputs = model.structure().state_dim();
    let of_states = match model.state_space() {
        // Factored anew it has no more sources than states, so a start needs no more room.
        Some(system) => {
            let (_, uncertainty) = system.first_guess(&vec![None; outputs])?;
            Covariance::new(uncertainty.matrix().as_ref())?
                .factor()
                .to_owned()
        }
        // A state and its delayed copies are off by the same amount.
        None => Mat::from_fn(plant.states(), outputs, |j, i| {
            f64::from(j % outputs == i) * UNREAD_STATE * units[i]
        }),
    };

    let loads = plant.loads;
    let mut factor = Mat::zeros(plant.dim(), of_states.ncols() + loads);
    (factor.submatrix_mut(0, 0, plant.states(), of_states.ncols())).copy_from(&of_states);
    for k in 0..loads {
        factor[(plant.states() + k, of_states.ncols() + k)] = FIRST_LOAD;
    }
    if let Some(disturbance) = model.disturbance() {
        let spread = disturbance.spread().factor();
        let on_others = Mat::<f64>::zeros(plant.states() + loads, spread.ncols());
        factor = faer::concat![[factor, faer::concat![[on_others], [spread]]]];
    }
    Ok(Covariance::from_factor(factor.as_ref())?)
}
