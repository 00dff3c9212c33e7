//! The plants of the constrained workloads.

use anyhow::Result;
use faer::{Mat, MatMut};
use liftline_dynamics::{ContinuousSystem, Error};
use liftline_features::Identity;
use liftline_models::{Model, Structure};

const GRAVITY: f64 = 9.81;
/// Enough terms of the exponential's series for the full precision at these sampling periods.
const SERIES_TERMS: u32 = 30;

/// `[A B]` of `ẋ = F x + G u` under a held input, from `rates = [F G; 0 0]`.
fn discretise(rates: &Mat<f64>, states: usize, period: f64) -> Mat<f64> {
    // exp(M) = Σ Mᵏ / k!
    let mut term = Mat::<f64>::identity(rates.nrows(), rates.ncols());
    let mut sum = term.clone();
    for k in 1..=SERIES_TERMS {
        term = &term * rates * (period / f64::from(k));
        sum += &term;
    }
    sum.subrows(0, states).to_owned()
}

/// The model `x⁺ = A x + B u` with `weights = [A B]`.
pub(super) fn linear_model(weights: &Mat<f64>) -> Result<Model> {
    let states = weights.nrows();
    let structure = Structure::linear(Identity::new(states)?, weights.ncols() - states)?;
    Ok(Model::new(structure, weights.as_ref())?)
}

/// Six unit masses on unit springs between two walls, sampled every half second. The state is the
/// positions and then the velocities, and each input pulls a pair of masses together.
pub(super) fn masses() -> Mat<f64> {
    const COUNT: usize = 6;
    const PAIRS: [(usize, usize); 3] = [(0, 1), (2, 4), (3, 5)];

    let size = 2 * COUNT + PAIRS.len();
    let mut rates = Mat::zeros(size, size);
    for mass in 0..COUNT {
        rates[(mass, COUNT + mass)] = 1.0;
        rates[(COUNT + mass, mass)] = -2.0;
    }
    for mass in 1..COUNT {
        rates[(COUNT + mass, mass - 1)] = 1.0;
        rates[(COUNT + mass - 1, mass)] = 1.0;
    }
    for (input, (left, right)) in PAIRS.into_iter().enumerate() {
        rates[(COUNT + left, 2 * COUNT + input)] = 1.0;
        rates[(COUNT + right, 2 * COUNT + input)] = -1.0;
    }
    discretise(&rates, 2 * COUNT, 0.5)
}

/// The thrust of one rotor that keeps the quadrotor hovering.
pub(super) const HOVER_THRUST: f64 = GRAVITY / 4.0;

/// A quadrotor of unit mass, linearised at hover and sampled at 50 Hz. The inputs are the rotors'
/// thrusts less [`HOVER_THRUST`].
pub(super) fn quadrotor() -> Mat<f64> {
    const POSITION: usize = 0;
    const VELOCITY: usize = 3;
    const ATTITUDE: usize = 6;
    const SPIN: usize = 9;
    const STATES: usize = 12;
    const DRAG: f64 = 0.1;
    /// The angular acceleration in roll, pitch and yaw for a unit thrust of each rotor.
    const TORQUES: [[f64; 3]; 4] = [
        [0.0, -20.0, 1.0],
        [20.0, 0.0, -1.0],
        [0.0, 20.0, 1.0],
        [-20.0, 0.0, -1.0],
    ];

    let size = STATES + TORQUES.len();
    let mut rates = Mat::zeros(size, size);
    for axis in 0..3 {
        rates[(POSITION + axis, VELOCITY + axis)] = 1.0;
        rates[(VELOCITY + axis, VELOCITY + axis)] = -DRAG;
        rates[(ATTITUDE + axis, SPIN + axis)] = 1.0;
    }

    // Pitch tilts the thrust forwards, and roll sideways.
    rates[(VELOCITY, ATTITUDE + 1)] = GRAVITY;
    rates[(VELOCITY + 1, ATTITUDE)] = -GRAVITY;

    for (rotor, torque) in TORQUES.iter().enumerate() {
        rates[(VELOCITY + 2, STATES + rotor)] = 1.0;
        for axis in 0..3 {
            rates[(SPIN + axis, STATES + rotor)] = torque[axis];
        }
    }
    discretise(&rates, STATES, 0.02)
}

const POLE_MASS: f64 = 0.1;
const POLE_LENGTH: f64 = 0.8;

/// A pole on a cart of unit mass. The state is the position, the angle from upright and their
/// rates, and the input is the force on the cart.
pub(super) struct CartPole;

impl ContinuousSystem for CartPole {
    fn state_dim(&self) -> usize {
        4
    }

    fn input_dim(&self) -> usize {
        1
    }

    #[inline]
    fn derivative_into(&self, state: &[f64], input: &[f64], rate: &mut [f64]) -> Result<(), Error> {
        Self::write_rate(state, input[0], state[1].sin_cos(), rate);
        Ok(())
    }

    /// Exact, as the peers' derivatives are.
    #[inline]
    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        rate: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        let (sin, cos) = state[1].sin_cos();
        let spin = state[3];
        Self::write_rate(state, input[0], (sin, cos), rate);

        // The slopes of p̈ along θ, θ̇ and F.
        let by_force = (1.0 + POLE_MASS * sin * sin).recip();
        let by_spin = 2.0 * POLE_MASS * POLE_LENGTH * sin * spin * by_force;
        let of_force = cos * POLE_LENGTH * spin * spin - GRAVITY * (cos * cos - sin * sin);
        let by_angle = POLE_MASS * (of_force - 2.0 * sin * cos * rate[2]) * by_force;

        let lever = -cos / POLE_LENGTH;
        let tilt = (GRAVITY * cos + rate[2] * sin) / POLE_LENGTH;
        let rows = [
            [0.0, 0.0, 1.0, 0.0, 0.0],
            [0.0, 0.0, 0.0, 1.0, 0.0],
            [0.0, by_angle, 0.0, by_spin, by_force],
            [
                0.0,
                tilt + lever * by_angle,
                0.0,
                lever * by_spin,
                lever * by_force,
            ],
        ];
        for (i, row) in rows.iter().enumerate() {
            for (j, &slope) in row.iter().enumerate() {
                jacobian[(i, j)] = slope;
            }
        }
        Ok(())
    }
}

impl CartPole {
    #[inline]
    fn write_rate(state: &[f64], push: f64, (sin, cos): (f64, f64), rate: &mut [f64]) {
        let spin = state[3];

        // p̈ = (F + m sin θ (l θ̇² − g cos θ)) / (1 + m sin² θ),   θ̈ = (g sin θ − p̈ cos θ) / l
        let force = push + POLE_MASS * sin * (POLE_LENGTH * spin * spin - GRAVITY * cos);
        let acceleration = force / (1.0 + POLE_MASS * sin * sin);
        rate[0] = state[2];
        rate[1] = spin;
        rate[2] = acceleration;
        rate[3] = (GRAVITY * sin - acceleration * cos) / POLE_LENGTH;
    }
}
