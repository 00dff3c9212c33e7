//! The Kalman filter in square-root form.
//!
//! The error of the estimate is kept as a combination of independent sources of noise. Each step
//! writes the new error in terms of the old sources and of fresh noise, and then rotates the
//! sources until as few are needed as before.

use faer::{Mat, MatMut};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};

use crate::square_root::{Variables, add_scaled, norm};
use crate::{Covariance, Error, LinearSensor, MAX_STATES, Sensor};

/// A reading whose uncertainty the earlier ones have cut to this share says nothing new.
const REDUNDANT: f64 = 1e-12;

/// The noise on a system and on its sensors. Either may be singular.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseModel {
    /// `Q`, of the noise that is added to the state at every step.
    pub process: Covariance,
    /// `R`, of the noise on the readings.
    pub measurement: Covariance,
}

impl NoiseModel {
    /// Independent noise on the state and on the readings.
    pub fn new(process: Covariance, measurement: Covariance) -> Self {
        Self {
            process,
            measurement,
        }
    }
}

/// How far readings were from what the filter expected.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Innovation {
    /// The number of readings that said something new.
    pub readings: usize,
    /// `eᵀ Σ⁻¹ e` for their miss `e` and its covariance `Σ`. It averages `readings` if the noise
    /// model is right.
    pub squared_distance: f64,
    /// `ln det Σ`.
    pub log_determinant: f64,
}

/// A Kalman filter; the extended one if the system or the sensor is nonlinear.
///
/// In each period, [`update`](Self::update) with the readings and then [`predict`](Self::predict)
/// with the input that is applied. Neither allocates, unless the system or the sensor does. After
/// an error the filter is as it was. The [front page](crate) has an example.
#[derive(Clone, Debug)]
pub struct KalmanFilter<S, H = LinearSensor> {
    system: S,
    sensor: H,
    noise: NoiseModel,
    state: Vec<f64>,
    /// The error of each coordinate of the state, on as many sources.
    errors: Variables,
    work: Workspace,
}

#[derive(Clone, Debug)]
struct Workspace {
    next_state: Vec<f64>,
    /// `[∂F/∂x  ∂F/∂u]`.
    system_jacobian: Mat<f64>,
    /// The errors after a step, on the old sources and then those of the process noise.
    predicted: Variables,

    /// What each reading is expected to be, and then by how much it misses that.
    misses: Vec<f64>,
    sensor_jacobian: Mat<f64>,
    /// The misses and then the errors of the state, on the old sources and those of the sensors.
    joint: Variables,
}

impl<S: DiscreteSystem, H: Sensor> KalmanFilter<S, H> {
    /// A filter that is certain of a zero state, until it is [started](Self::start).
    pub fn new(system: S, sensor: H, noise: NoiseModel) -> Result<Self, Error> {
        let states = system.state_dim();
        let inputs = system.input_dim();
        Self::with_sizes(system, states, inputs, sensor, noise)
    }

    /// Moves the estimate on by one step under `input`.
    ///
    /// # Errors
    /// Those of the system, or if the estimate or its covariance overflows.
    pub fn predict(&mut self, input: &[f64]) -> Result<(), Error> {
        let work = &mut self.work;
        check::vector("the input", self.system.input_dim(), input)?;

        // x̂⁺ = F(x̂, u), and A = ∂F/∂x there.
        let jacobian = work.system_jacobian.as_mut();
        (self.system).linearize_into(&self.state, input, &mut work.next_state, jacobian)?;
        self.accept_prediction()
    }

    /// The system that the filter runs on.
    pub fn system(&self) -> &S {
        &self.system
    }
}

impl<H: Sensor> KalmanFilter<(), H> {
    /// A filter whose caller takes each step of the system, through [`Self::predict_by`].
    pub fn without_system(sensor: H, noise: NoiseModel) -> Result<Self, Error> {
        Self::with_sizes((), sensor.state_dim(), 0, sensor, noise)
    }

    /// Moves the estimate on by one step. `step` is given the estimate, and writes the next one and
    /// the derivative of that by the estimate.
    ///
    /// # Errors
    /// That of `step`, or if the estimate or its covariance overflows.
    pub fn predict_by(
        &mut self,
        step: impl FnOnce(&[f64], &mut [f64], MatMut<'_, f64>) -> Result<(), dynamics::Error>,
    ) -> Result<(), Error> {
        let work = &mut self.work;
        step(
            &self.state,
            &mut work.next_state,
            work.system_jacobian.as_mut(),
        )?;
        self.accept_prediction()
    }
}

impl<S, H: Sensor> KalmanFilter<S, H> {
    fn with_sizes(
        system: S,
        states: usize,
        inputs: usize,
        sensor: H,
        noise: NoiseModel,
    ) -> Result<Self, Error> {
        check::within("the number of states", &[states], MAX_STATES)?;
        check::within("the number of inputs", &[inputs], MAX_STATES)?;
        let readings = sensor.reading_dim();
        check::at_least_one("the number of states", states)?;
        check::size("the state of the sensor", states, sensor.state_dim())?;
        check::size("the process noise", states, noise.process.dim())?;
        check::size("the measurement noise", readings, noise.measurement.dim())?;

        let process_sources = noise.process.factor().ncols();
        let sensor_sources = noise.measurement.factor().ncols().max(readings);
        let work = Workspace {
            next_state: vec![0.0; states],
            system_jacobian: Mat::zeros(states, states + inputs),
            predicted: Variables::zeros(states, states + process_sources),
            misses: vec![0.0; readings],
            sensor_jacobian: Mat::zeros(readings, states),
            joint: Variables::zeros(readings + states, states + sensor_sources),
        };
        Ok(Self {
            system,
            sensor,
            noise,
            state: vec![0.0; states],
            errors: Variables::zeros(states, states),
            work,
        })
    }

    /// Starts anew from a guess of the state, with the covariance of its error.
    ///
    /// This allocates only if that covariance has more sources than the filter has room for.
    pub fn start(&mut self, state: &[f64], uncertainty: &Covariance) -> Result<(), Error> {
        let states = self.state.len();
        check::vector("the first state", states, state)?;
        check::size("the first covariance", states, uncertainty.dim())?;

        let factor = uncertainty.factor();
        let mut roomy;
        let mut errors = &mut self.work.predicted;
        if factor.ncols() > errors.get(0).len() {
            roomy = Variables::zeros(states, factor.ncols());
            errors = &mut roomy;
        }

        errors.clear();
        for (i, row) in factor.row_iter().enumerate() {
            copy(errors.get_mut(i), row.iter());
        }
        keep_fewest_sources(errors, 0, 0, &mut self.errors);
        self.state.copy_from_slice(state);
        Ok(())
    }

    /// Takes the next state from the workspace, and moves the errors on by the Jacobian there.
    fn accept_prediction(&mut self) -> Result<(), Error> {
        let states = self.state.len();
        let work = &mut self.work;
        check::finite("the predicted state", &work.next_state)?;

        // The error becomes A δx + w.
        work.predicted.clear();
        for i in 0..states {
            let (old, fresh) = work.predicted.get_mut(i).split_at_mut(states);
            for j in 0..states {
                // Most entries are zero where the state holds delays.
                let slope = work.system_jacobian[(i, j)];
                if slope != 0.0 {
                    add_scaled(old, slope, self.errors.get(j));
                }
            }
            copy(fresh, self.noise.process.factor().row(i).iter());
        }
        require_finite(&work.predicted, states)?;

        keep_fewest_sources(&mut work.predicted, 0, 0, &mut self.errors);
        self.state.copy_from_slice(&work.next_state);
        Ok(())
    }

    /// Corrects the estimate by `readings`, of which `None` is missing.
    pub fn update(&mut self, readings: &[Option<f64>]) -> Result<Innovation, Error> {
        let innovation = self.condition_on(readings)?;

        // Each reading used up one source; the others are what is still unknown.
        let joint = &mut self.work.joint;
        keep_fewest_sources(joint, readings.len(), innovation.readings, &mut self.errors);
        self.state.copy_from_slice(&self.work.next_state);
        Ok(innovation)
    }

    /// What [`update`](Self::update) would return, with the estimate left as it is. A caller can
    /// then drop a reading that is too far off to be true.
    pub fn innovation(&mut self, readings: &[Option<f64>]) -> Result<Innovation, Error> {
        self.condition_on(readings)
    }

    /// Leaves the corrected state and the rotated errors in the workspace.
    fn condition_on(&mut self, readings: &[Option<f64>]) -> Result<Innovation, Error> {
        self.write_joint(readings)?;
        let count = readings.len();
        let work = &mut self.work;
        work.next_state.copy_from_slice(&self.state);

        // Take the readings in turn. Once a miss depends on one new source alone, it reveals the
        // value of that source, and every later variable is corrected by its share of it.
        let mut innovation = Innovation::default();
        for k in (0..count).filter(|&k| readings[k].is_some()) {
            let source = innovation.readings;
            let miss = work.joint.get(k);
            if norm(&miss[source..]) <= REDUNDANT * norm(miss) {
                continue;
            }

            work.joint.concentrate(k, source);
            let deviation = work.joint.get(k)[source];
            let value = work.misses[k] / deviation;
            for later in k + 1..count {
                work.misses[later] -= value * work.joint.get(later)[source];
            }
            for (i, estimate) in work.next_state.iter_mut().enumerate() {
                *estimate += value * work.joint.get(count + i)[source];
            }

            innovation.readings += 1;
            innovation.squared_distance += value * value;
            innovation.log_determinant += 2.0 * deviation.abs().ln();
        }

        check::finite("the corrected state", &work.next_state)?;
        Ok(innovation)
    }

    /// Writes the misses `y − h(x̂) = C δx + v`, and below them the errors `δx`.
    fn write_joint(&mut self, readings: &[Option<f64>]) -> Result<(), Error> {
        let states = self.state.len();
        let work = &mut self.work;
        check::size("the readings", work.misses.len(), readings.len())?;

        let jacobian = work.sensor_jacobian.as_mut();
        (self.sensor).linearize_into(&self.state, &mut work.misses, jacobian)?;

        work.joint.clear();
        for (k, reading) in readings.iter().enumerate() {
            let Some(reading) = reading else { continue };
            work.misses[k] = reading - work.misses[k];
            check::finite("a reading", &[work.misses[k]])?;

            let (old, fresh) = work.joint.get_mut(k).split_at_mut(states);
            for j in 0..states {
                add_scaled(old, work.sensor_jacobian[(k, j)], self.errors.get(j));
            }
            copy(fresh, self.noise.measurement.factor().row(k).iter());
        }
        for i in 0..states {
            copy(work.joint.get_mut(readings.len() + i), self.errors.get(i));
        }
        require_finite(&work.joint, readings.len())
    }

    /// The estimate of the state.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// A square root `S` of the covariance `S Sᵀ` of its error, row by row.
    pub fn square_root(&self) -> &[f64] {
        self.errors.all()
    }

    /// Goes on, bit for bit, from the [`state`](Self::state) and the
    /// [`square_root`](Self::square_root) of an earlier filter.
    pub fn resume(&mut self, state: &[f64], square_root: &[f64]) -> Result<(), Error> {
        check::vector("the state", self.state.len(), state)?;
        check::vector("the square root", self.errors.all().len(), square_root)?;
        self.state.copy_from_slice(state);
        self.errors.all_mut().copy_from_slice(square_root);
        Ok(())
    }

    /// The covariance of the error of the estimate.
    pub fn covariance(&self) -> Mat<f64> {
        let states = self.state.len();
        let factor = Mat::from_fn(states, states, |i, j| self.errors.get(i)[j]);
        &factor * factor.transpose()
    }

    /// The standard deviation of the error of entry `i`. It panics past the end, as a slice does.
    pub fn deviation(&self, i: usize) -> f64 {
        norm(self.errors.get(i))
    }
}

/// Writes to `errors` as many of `variables`, from `first` on, with as many sources. The sources
/// before `first_source` are known, and are dropped.
fn keep_fewest_sources(
    variables: &mut Variables,
    first: usize,
    first_source: usize,
    errors: &mut Variables,
) {
    let states = errors.get(0).len();
    for i in 0..states {
        variables.concentrate(first + i, first_source + i);
        copy(errors.get_mut(i), &variables.get(first + i)[first_source..]);
    }
}

/// Copies as many values as fit.
fn copy<'a>(target: &mut [f64], values: impl IntoIterator<Item = &'a f64>) {
    for (entry, value) in target.iter_mut().zip(values) {
        *entry = *value;
    }
}

/// Requires the variances of the first `count` variables to be finite.
fn require_finite(variables: &Variables, count: usize) -> Result<(), Error> {
    for variable in 0..count {
        let deviation = norm(variables.get(variable));
        check::finite("the covariance of the estimate", &[deviation])?;
    }
    Ok(())
}
