//! Built-in systems, each with exact Jacobians and an equilibrium at the origin.

use faer::MatMut;

use crate::{ContinuousSystem, Error, check};

/// Defines a plant from its rates and its Jacobian rows, as arrays, and adds the checks.
macro_rules! plant {
    ($(#[$doc:meta])* $name:ident, $n:literal, $m:literal, |$x:pat_param, $u:pat_param| $rates:expr, |$xj:pat_param, $uj:pat_param| $rows:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $name;

        impl ContinuousSystem for $name {
            #[inline]
            fn state_dim(&self) -> usize {
                $n
            }

            #[inline]
            fn input_dim(&self) -> usize {
                $m
            }

            #[inline]
            fn derivative_into(&self, state: &[f64], input: &[f64], rate: &mut [f64]) -> Result<(), Error> {
                let ($x, $u) = (array::<$n>("the state", state)?, array::<$m>("the input", input)?);
                check::size("the rate", $n, rate.len())?;
                rate.copy_from_slice(&$rates);
                check::finite("the rate", rate)
            }

            #[inline]
            fn linearize_into(
                &self,
                state: &[f64],
                input: &[f64],
                rate: &mut [f64],
                mut jacobian: MatMut<'_, f64>,
            ) -> Result<(), Error> {
                self.derivative_into(state, input, rate)?;
                check::shape("the Jacobian", ($n, $n + $m), jacobian.shape())?;
                let ($xj, $uj) = (array::<$n>("the state", state)?, array::<$m>("the input", input)?);
                let rows: [[f64; $n + $m]; $n] = $rows;
                for (i, row) in rows.iter().enumerate() {
                    row.iter().enumerate().for_each(|(j, &value)| jacobian[(i, j)] = value);
                }
                check::finite("the Jacobian", rows.as_flattened())
            }
        }
    };
}

#[inline]
fn array<const N: usize>(what: &'static str, values: &[f64]) -> Result<[f64; N], Error> {
    check::vector(what, N, values)?;
    Ok(std::array::from_fn(|i| values[i]))
}

const GRAVITY: f64 = 9.81;

plant! {
    /// The Van der Pol oscillator (39): `ẋ₁ = x₁ − x₁³/3 − x₂`, `ẋ₂ = x₁ + u`.
    VanDerPol, 2, 1,
    |[x1, x2], [u]| [x1 - x1 * x1 * x1 * (1.0 / 3.0) - x2, x1 + u],
    |[x1, _], _| [[1.0 - x1 * x1, -1.0, 0.0], [1.0, 0.0, 1.0]]
}

plant! {
    /// A double-well Duffing oscillator: `ẍ = x − x³ − 0.5 ẋ + u`, with state `(x, ẋ)`.
    Duffing, 2, 1,
    |[x, v], [u]| [v, x - x * x * x - 0.5 * v + u],
    |[x, _], _| [[0.0, 1.0, 0.0], [1.0 - 3.0 * x * x, -0.5, 1.0]]
}

plant! {
    /// A pendulum with its angle taken from upright: `θ̈ = sin θ − 0.1 θ̇ + u`, with state `(θ, θ̇)`.
    Pendulum, 2, 1,
    |[angle, speed], [u]| [speed, angle.sin() - 0.1 * speed + u],
    |[angle, _], _| [[0.0, 1.0, 0.0], [angle.cos(), -0.1, 1.0]]
}

plant! {
    /// The Lorenz system with σ = 10, ρ = 28 and β = 8/3; the input adds to the first rate.
    Lorenz, 3, 1,
    |[x, y, z], [u]| [10.0 * (y - x) + u, x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z],
    |[x, y, z], _| [[-10.0, 10.0, 0.0, 1.0], [28.0 - z, -1.0, -x, 0.0], [y, x, -8.0 / 3.0, 0.0]]
}

plant! {
    /// An unstable spiral with two inputs, one of whose gains depends on the state:
    /// `ẋ₁ = 0.5 x₁ + x₂ − 0.2 x₁³ + u₁`, `ẋ₂ = −sin x₁ + 0.2 x₂ + (1 + 0.3 cos x₁) u₂`.
    TwoInput, 2, 2,
    |[x1, x2], [u1, u2]| [
        0.5 * x1 + x2 - 0.2 * x1 * x1 * x1 + u1,
        -x1.sin() + 0.2 * x2 + (1.0 + 0.3 * x1.cos()) * u2,
    ],
    |[x1, _], [_, u2]| [
        [0.5 - 0.6 * x1 * x1, 1.0, 1.0, 0.0],
        [-x1.cos() - 0.3 * x1.sin() * u2, 0.2, 0.0, 1.0 + 0.3 * x1.cos()],
    ]
}

const CART_MASS: f64 = 1.0;
const BOB_MASS: f64 = 0.1;
const POLE_LENGTH: f64 = 0.5;

plant! {
    /// A 1 kg cart pushed by the force `u`, with a 0.1 kg bob on a 0.5 m pole.
    /// The state is position, velocity, the angle from upright, and its rate.
    CartPole, 4, 1,
    |[_, velocity, angle, speed], [force]| {
        let (sin, cos) = angle.sin_cos();
        let cart = cart_acceleration(angle, speed, force);
        [velocity, cart, speed, (GRAVITY * sin - cart * cos) / POLE_LENGTH]
    },
    |[_, _, angle, speed], [force]| {
        let (sin, cos) = angle.sin_cos();
        let (cart, mass) = (cart_acceleration(angle, speed, force), CART_MASS + BOB_MASS * sin * sin);
        let swing = POLE_LENGTH * speed * speed * cos - GRAVITY * (cos * cos - sin * sin);
        let by_angle = BOB_MASS * (swing - 2.0 * cart * sin * cos) / mass;
        let by_speed = 2.0 * BOB_MASS * POLE_LENGTH * speed * sin / mass;
        let lever = -cos / POLE_LENGTH;
        let tilt = (GRAVITY * cos + cart * sin) / POLE_LENGTH;
        [
            [0.0, 1.0, 0.0, 0.0, 0.0],
            [0.0, 0.0, by_angle, by_speed, 1.0 / mass],
            [0.0, 0.0, 0.0, 1.0, 0.0],
            [0.0, 0.0, tilt + lever * by_angle, lever * by_speed, lever / mass],
        ]
    }
}

fn cart_acceleration(angle: f64, speed: f64, force: f64) -> f64 {
    let (sin, cos) = angle.sin_cos();
    (force + BOB_MASS * sin * (POLE_LENGTH * speed * speed - GRAVITY * cos))
        / (CART_MASS + BOB_MASS * sin * sin)
}
