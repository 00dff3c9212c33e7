//! The baseline: LQG on the plant's true equations, linearised at its first rest.
//!
//! Its state `z` is the plant's, then the inputs on their way, then a load `d` on each input. With
//! `(z̄, ū)` the rest at the target, it applies `u = ū − d̂ − K (ẑ − z̄)`, clipped.

use anyhow::Result;
use faer::linalg::solvers::Solve;
use faer::{Col, Mat};
use liftline_dynamics::DiscreteSystem;
use liftline_models::estimation::Riccati;

use super::plants::Plant;
use super::rig::TEST_SHARE;

/// The load walks by this share of the test signal in a step, as liftline assumes by default.
const DRIFT: f64 = 0.005;
/// Noise on every state, as a share of the sensors'. It keeps an integrator tracked.
const WANDER: f64 = 1e-3;

pub(super) struct Lqg {
    /// The system with its load.
    a: Mat<f64>,
    b: Mat<f64>,
    c: Mat<f64>,
    filter_gain: Mat<f64>,
    /// `[K I]`.
    feedback: Mat<f64>,
    /// `[z̄; 0]` and `ū`.
    wanted_state: Col<f64>,
    wanted_input: Col<f64>,
    /// All of the above count from these outputs and this input.
    rest_outputs: Col<f64>,
    rest_input: f64,
    reach: f64,
    estimate: Col<f64>,
}

impl Lqg {
    pub(super) fn new(plant: &Plant) -> Result<Self> {
        let rest = plant.rest()?;
        let (a, b) = with_dead_times(plant, &rest)?;
        let (n, m) = b.shape();
        let c = Mat::<f64>::identity(m, n);
        let identity = Mat::<f64>::identity(m, m);
        let zeros = Mat::<f64>::zeros;

        let q = c.transpose() * &c;
        let r = &identity * plant.input_weight;
        let regulator = Riccati::regulator(a.as_ref(), b.as_ref(), q.as_ref(), r.as_ref())?;

        // (A − I) z̄ + B ū = 0 and C z̄ = the step
        let at_rest = faer::concat![[&a - Mat::<f64>::identity(n, n), b], [c, zeros(m, m)]];
        let step = Col::from_fn(n + m, |i| if i == n { plant.step } else { 0.0 });
        let mut wanted_state = at_rest.partial_piv_lu().solve(step);
        let wanted_input = wanted_state.subrows(n, m).to_owned();
        wanted_state.subrows_mut(n, m).fill(0.0);

        let a = faer::concat![[a, b], [zeros(m, n), identity]];
        let c = faer::concat![[c, zeros(m, m)]];
        let rounding = plant.resolution.unwrap_or(0.0) / 12f64.sqrt();
        let sensors = &identity * plant.noise.hypot(rounding).powi(2);
        let mut process = Mat::<f64>::identity(n + m, n + m) * (WANDER * plant.noise).powi(2);
        for load in n..n + m {
            process[(load, load)] = (DRIFT * TEST_SHARE * plant.reach).powi(2);
        }
        let filter = Riccati::filter(a.as_ref(), c.as_ref(), process.as_ref(), sensors.as_ref())?;

        Ok(Self {
            a,
            b: faer::concat![[b], [zeros(m, m)]],
            c,
            filter_gain: filter.gain,
            feedback: faer::concat![[regulator.gain, identity]],
            wanted_state,
            wanted_input,
            rest_outputs: Col::from_fn(m, |i| rest[i]),
            rest_input: plant.rest_input,
            reach: plant.reach,
            estimate: Col::zeros(n + m),
        })
    }

    pub(super) fn step(&mut self, readings: &[f64]) -> Vec<f64> {
        let outputs = Col::from_iter(readings.iter().copied()) - &self.rest_outputs;
        let innovation = outputs - &self.c * &self.estimate;
        self.estimate += &self.filter_gain * innovation;

        let free = &self.wanted_input - &self.feedback * (&self.estimate - &self.wanted_state);
        let input = Col::from_iter(free.iter().map(|u| u.clamp(-self.reach, self.reach)));
        self.estimate = &self.a * &self.estimate + &self.b * &input;
        input.iter().map(|u| u + self.rest_input).collect()
    }
}

/// `A` and `B` of `plant` at its `rest`, with a line of states for each dead time.
fn with_dead_times(plant: &Plant, rest: &[f64]) -> Result<(Mat<f64>, Mat<f64>)> {
    let (own, m) = (rest.len(), plant.channels());
    let mut slopes = Mat::zeros(own, own + m);
    let input = vec![plant.rest_input; m];
    (plant.dynamics).linearize_into(rest, &input, &mut vec![0.0; own], slopes.as_mut())?;

    let n = own + plant.dead_times.iter().sum::<usize>();
    let mut a = Mat::zeros(n, n);
    let mut b = Mat::zeros(n, m);
    (a.submatrix_mut(0, 0, own, own)).copy_from(slopes.subcols(0, own));

    let mut first = own;
    for (l, &rows) in plant.dead_times.iter().enumerate() {
        if rows == 0 {
            b.col_mut(l)
                .subrows_mut(0, own)
                .copy_from(slopes.col(own + l));
            continue;
        }

        // An input enters at the end of its line, and acts from the front.
        a.col_mut(first)
            .subrows_mut(0, own)
            .copy_from(slopes.col(own + l));
        for place in first..first + rows - 1 {
            a[(place, place + 1)] = 1.0;
        }
        b[(first + rows - 1, l)] = 1.0;
        first += rows;
    }
    Ok((a, b))
}
