//! Built-in systems, each with exact Jacobians. All but the [`Oven`] can rest at the origin.

use faer::MatMut;

use crate::{ContinuousSystem, Error, check};

/// Defines a plant, with all checks, from two functions of the state and the input as arrays: the
/// rates `f(x, u)`, and the rows of `[∂f/∂x  ∂f/∂u]`.
macro_rules! plant {
    (
        $(#[$doc:meta])*
        $name:ident,
        states: $n:literal,
        inputs: $m:literal,
        rates: |$x:pat_param, $u:pat_param| $rates:expr,
        jacobian: |$xj:pat_param, $uj:pat_param| $rows:expr
    ) => {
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
            fn derivative_into(
                &self,
                state: &[f64],
                input: &[f64],
                rate: &mut [f64],
            ) -> Result<(), Error> {
                let $x = array::<$n>("the state", state)?;
                let $u = array::<$m>("the input", input)?;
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
                let $xj = array::<$n>("the state", state)?;
                let $uj = array::<$m>("the input", input)?;

                let rows: [[f64; $n + $m]; $n] = $rows;
                for (i, row) in rows.iter().enumerate() {
                    for (j, &value) in row.iter().enumerate() {
                        jacobian[(i, j)] = value;
                    }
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

plant! {
    /// The Van der Pol oscillator (39): `ẋ₁ = x₁ − x₁³/3 − x₂`, `ẋ₂ = x₁ + u`.
    VanDerPol,
    states: 2,
    inputs: 1,
    rates: |[x1, x2], [u]| [x1 - x1 * x1 * x1 * (1.0 / 3.0) - x2, x1 + u],
    jacobian: |[x1, _], _| [[1.0 - x1 * x1, -1.0, 0.0], [1.0, 0.0, 1.0]]
}

plant! {
    /// A double-well Duffing oscillator: `ẍ = x − x³ − 0.5 ẋ + u`, with state `(x, ẋ)`.
    Duffing,
    states: 2,
    inputs: 1,
    rates: |[x, v], [u]| [v, x - x * x * x - 0.5 * v + u],
    jacobian: |[x, _], _| [[0.0, 1.0, 0.0], [1.0 - 3.0 * x * x, -0.5, 1.0]]
}

plant! {
    /// A pendulum with its angle taken from upright: `θ̈ = sin θ − 0.1 θ̇ + u`.
    /// The state is `(θ, θ̇)`.
    Pendulum,
    states: 2,
    inputs: 1,
    rates: |[angle, speed], [u]| [speed, angle.sin() - 0.1 * speed + u],
    jacobian: |[angle, _], _| [[0.0, 1.0, 0.0], [angle.cos(), -0.1, 1.0]]
}

plant! {
    /// The Lorenz system with σ = 10, ρ = 28 and β = 8/3; the input adds to the first rate.
    Lorenz,
    states: 3,
    inputs: 1,
    rates: |[x, y, z], [u]| [10.0 * (y - x) + u, x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z],
    jacobian: |[x, y, z], _| [
        [-10.0, 10.0, 0.0, 1.0],
        [28.0 - z, -1.0, -x, 0.0],
        [y, x, -8.0 / 3.0, 0.0],
    ]
}

plant! {
    /// An unstable spiral with two inputs, one of whose gains depends on the state:
    /// `ẋ₁ = 0.5 x₁ + x₂ − 0.2 x₁³ + u₁`, `ẋ₂ = −sin x₁ + 0.2 x₂ + (1 + 0.3 cos x₁) u₂`.
    TwoInput,
    states: 2,
    inputs: 2,
    rates: |[x1, x2], [u1, u2]| [
        0.5 * x1 + x2 - 0.2 * x1 * x1 * x1 + u1,
        -x1.sin() + 0.2 * x2 + (1.0 + 0.3 * x1.cos()) * u2,
    ],
    jacobian: |[x1, _], [_, u2]| [
        [0.5 - 0.6 * x1 * x1, 1.0, 1.0, 0.0],
        [-x1.cos() - 0.3 * x1.sin() * u2, 0.2, 0.0, 1.0 + 0.3 * x1.cos()],
    ]
}

const AMBIENT: f64 = 20.0;
/// The oven's losses to the room are `(T − 20) (CONDUCTION + RADIATION (T − 20))` in °C per minute.
const CONDUCTION: f64 = 0.04;
const RADIATION: f64 = 4e-5;

plant! {
    /// An electric oven in a room at 20 °C, with its power `u` in percent and its time in minutes.
    ///
    /// The state is four temperatures: of the sensor, of the sheath around it, of the chamber, and
    /// of the heating element. Heat passes from the last to the first, so the sensor answers late,
    /// and the losses grow faster than the temperature. Full power holds about 235 °C.
    Oven,
    states: 4,
    inputs: 1,
    rates: |[sensor, sheath, chamber, element], [power]| {
        let excess = chamber - AMBIENT;
        let losses = excess * (CONDUCTION + RADIATION * excess);
        [
            2.0 * (sheath - sensor),
            1.5 * (chamber - sheath),
            0.1 * (element - chamber) - losses,
            0.42 * power - 0.4 * (element - chamber),
        ]
    },
    jacobian: |[_, _, chamber, _], _| {
        let loss_slope = CONDUCTION + 2.0 * RADIATION * (chamber - AMBIENT);
        [
            [-2.0, 2.0, 0.0, 0.0, 0.0],
            [0.0, -1.5, 1.5, 0.0, 0.0],
            [0.0, 0.0, -0.1 - loss_slope, 0.1, 0.0],
            [0.0, 0.0, 0.4, -0.4, 0.42],
        ]
    }
}

const GRAVITY: f64 = 9.81;
const CART_MASS: f64 = 1.0;
const BOB_MASS: f64 = 0.1;
const POLE_LENGTH: f64 = 0.5;

plant! {
    /// A 1 kg cart pushed by the force `u`, with a 0.1 kg bob on a 0.5 m pole.
    /// The state is position, velocity, the angle from upright, and its rate.
    CartPole,
    states: 4,
    inputs: 1,
    rates: |[_, velocity, angle, speed], [force]| {
        let (sin, cos) = angle.sin_cos();
        let cart = cart_acceleration(angle, speed, force);
        [velocity, cart, speed, (GRAVITY * sin - cart * cos) / POLE_LENGTH]
    },
    jacobian: |[_, _, angle, speed], [force]| {
        let (sin, cos) = angle.sin_cos();
        let cart = cart_acceleration(angle, speed, force);

        // The derivatives of the cart's acceleration ẍ.
        let mass = CART_MASS + BOB_MASS * sin * sin;
        let swing = POLE_LENGTH * speed * speed * cos - GRAVITY * (cos * cos - sin * sin);
        let by_angle = BOB_MASS * (swing - 2.0 * cart * sin * cos) / mass;
        let by_speed = 2.0 * BOB_MASS * POLE_LENGTH * speed * sin / mass;

        // θ̈ = (g sin θ − ẍ cos θ) / l depends on ẍ through `lever`, and on θ through `tilt`.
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

/// `ẍ = (u + m sin θ (l θ̇² − g cos θ)) / (M + m sin² θ)`.
fn cart_acceleration(angle: f64, speed: f64, force: f64) -> f64 {
    let (sin, cos) = angle.sin_cos();
    (force + BOB_MASS * sin * (POLE_LENGTH * speed * speed - GRAVITY * cos))
        / (CART_MASS + BOB_MASS * sin * sin)
}
