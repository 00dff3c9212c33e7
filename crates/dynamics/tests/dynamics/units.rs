//! A change of scale or of offset changes no step, no slope and no verdict on a weight.

use std::cell::Cell;

use liftline_dynamics::faer::{Mat, mat};
use liftline_dynamics::plants::{CartPole, Duffing, Pendulum, TwoInput, VanDerPol};
use liftline_dynamics::{ContinuousSystem, DiscreteSystem, Error, QuadraticCost, Sampled};

/// A value `v` reads `offset + scale · v`.
#[derive(Clone, Copy, Debug)]
struct Unit {
    offset: f64,
    scale: f64,
}

impl Unit {
    fn reading(self, value: f64) -> f64 {
        self.offset + self.scale * value
    }

    fn value(self, reading: f64) -> f64 {
        (reading - self.offset) / self.scale
    }
}

/// A plant in other units, one for each state and input. It has no Jacobian of its own.
struct Converted<'a> {
    plant: &'a dyn ContinuousSystem,
    units: &'a [Unit],
    calls: Cell<usize>,
}

impl<'a> Converted<'a> {
    fn new(plant: &'a dyn ContinuousSystem, units: &'a [Unit]) -> Self {
        let calls = Cell::new(0);
        Self {
            plant,
            units,
            calls,
        }
    }

    fn readings(&self, values: &[f64]) -> Vec<f64> {
        self.units
            .iter()
            .zip(values)
            .map(|(unit, &value)| unit.reading(value))
            .collect()
    }
}

impl ContinuousSystem for Converted<'_> {
    fn state_dim(&self) -> usize {
        self.plant.state_dim()
    }

    fn input_dim(&self) -> usize {
        self.plant.input_dim()
    }

    fn derivative_into(&self, x: &[f64], u: &[f64], rate: &mut [f64]) -> Result<(), Error> {
        self.calls.set(self.calls.get() + 1);
        let readings = x.iter().chain(u).zip(self.units);
        let point: Vec<f64> = readings
            .map(|(&reading, unit)| unit.value(reading))
            .collect();
        let (state, input) = point.split_at(x.len());
        self.plant.derivative_into(state, input, rate)?;
        for (rate, unit) in rate.iter_mut().zip(self.units) {
            *rate *= unit.scale;
        }
        Ok(())
    }
}

/// The system `ẋ = f(x)`.
struct Scalar(fn(f64) -> f64);

impl ContinuousSystem for Scalar {
    fn state_dim(&self) -> usize {
        1
    }

    fn input_dim(&self) -> usize {
        0
    }

    fn derivative_into(&self, x: &[f64], _: &[f64], rate: &mut [f64]) -> Result<(), Error> {
        rate[0] = self.0(x[0]);
        Ok(())
    }
}

fn jacobian(system: &dyn ContinuousSystem, point: &[f64]) -> Result<Mat<f64>, Error> {
    let n = system.state_dim();
    let mut jacobian = Mat::zeros(n, point.len());
    system.linearize_into(
        &point[..n],
        &point[n..],
        &mut vec![0.0; n],
        jacobian.as_mut(),
    )?;
    Ok(jacobian)
}

#[track_caller]
fn assert_slope(function: fn(f64) -> f64, x: f64, expected: f64, tolerance: f64) {
    let found = jacobian(&Scalar(function), &[x]).unwrap()[(0, 0)];
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} for {expected}"
    );
}

#[test]
fn differences_find_the_scale_of_the_variable() {
    assert_slope(|x| (1e9 * x).sin(), 0.0, 1e9, 1e3);
    assert_slope(|x| (1e12 * x).tanh(), 0.0, 1e12, 1e6);
    assert_slope(|x| (-(1e9 * x).powi(2)).exp(), 1e-9, -2e9 / 1f64.exp(), 1e3);
    assert_slope(|x| x + 1e-9 * (1e9 * x).sin(), 0.0, 2.0, 1e-6);
    assert_slope(|x| (x - 1e9).sin(), 1e9, 1.0, 1e-6);
    assert_slope(|x| 1.0 + (1e-12 * x).sin(), 0.0, 1e-12, 1e-18);
    assert_slope(|x| 1e5 + x.sin(), 0.0, 1.0, 1e-6);
}

#[test]
fn differences_stay_within_the_domain() {
    assert_slope(f64::sqrt, 1e-10, 5e4, 0.05);
    let at_the_edge = jacobian(&Scalar(f64::sqrt), &[0.0]);
    assert!(matches!(at_the_edge, Err(Error::NotFinite { .. })));
}

#[test]
fn differences_are_not_misled_by_rounding_or_by_a_distant_kink() {
    // At very short steps the first term is rounded away, and the slope looks like ±1.
    assert_slope(|x| x.exp() - 1.0 - x, 0.0, 0.0, 1e-9);
    assert_slope(|x| (x + std::f64::consts::PI).sin() + x, 0.0, 0.0, 1e-9);
    assert_slope(|x| (x + 101_325.0) - 101_325.0 + x, 1e-17, 2.0, 1e-6);

    // At long steps a dead zone and a saturation look like slopes.
    assert_slope(|x| 1.0 + x - x.clamp(-0.5, 0.5), 0.1, 0.0, 1e-9);
    assert_slope(|x| x.clamp(-1.0, 1.0), 2.0, 0.0, 0.0);
    assert_slope(f64::abs, 0.0, 0.0, 0.0);
}

const PLAIN: [Unit; 5] = [Unit {
    offset: 0.0,
    scale: 1.0,
}; 5];

#[test]
fn differences_of_ordinary_scale_take_four_calls_a_variable() {
    let plant = Converted::new(&Duffing, &PLAIN);
    jacobian(&plant, &[0.3, -0.7, 0.2]).unwrap();
    assert_eq!(plant.calls.get(), 1 + 4 * 3);
}

#[test]
fn rounding_near_an_equilibrium_does_not_stall_the_integrator() {
    let plant = Converted::new(&Duffing, &PLAIN);
    let sampled = Sampled::new(&plant, 0.1).unwrap();

    // The well at x = 1 draws the state in until only rounding moves it.
    let mut state = vec![1.2, 0.0];
    for _ in 0..2_000 {
        state = sampled.step(&state, &[0.0]).unwrap();
    }
    assert!((state[0] - 1.0).abs() < 1e-14, "{state:?}");
    assert!(plant.calls.get() < 2_000 * 40, "{}", plant.calls.get());
}

#[test]
fn rounding_of_a_constant_in_the_rate_does_not_stop_the_integrator() {
    // The rate is −x near the origin, but only to the rounding of 1.
    let sampled = Sampled::new(Scalar(|x| 1.0 - x.exp()), 1.0).unwrap();
    for power in 8..20 {
        let start = 10f64.powi(-power);
        let end = sampled.step(&[start], &[]).unwrap()[0];
        assert!((end - start / 1f64.exp()).abs() < 1e-15, "{start}");
    }
}

#[test]
fn a_fast_decay_is_followed_in_small_units() {
    let sampled = Sampled::new(Scalar(|x| -1e3 * (x - 1e-12)), 0.5).unwrap();
    assert!((sampled.step(&[0.0], &[]).unwrap()[0] / 1e-12 - 1.0).abs() < 1e-6);
}

#[test]
fn a_weight_is_judged_alike_in_any_units() {
    let r = mat![[1.0]];
    for unit in [1.0, 1e-9, 1e9] {
        let accepts = |q: Mat<f64>| {
            let units = [1.0, unit];
            let converted = Mat::from_fn(2, 2, |i, j| q[(i, j)] * units[i] * units[j]);
            QuadraticCost::new(converted.as_ref(), r.as_ref()).is_ok()
        };
        assert!(accepts(mat![[1.0, 3.0], [3.0, 9.0]]));
        assert!(accepts(mat![[0.0, 0.0], [0.0, 1.0]]));
        assert!(!accepts(mat![[1.0, 0.0], [0.0, -1.0]]));
        assert!(!accepts(mat![[1.0, 2.0], [2.0, 1.0]]));
        assert!(!accepts(mat![[1.0, 0.5], [0.0, 1.0]]));
        assert!(!accepts(mat![[1.0, 0.5], [0.5, 0.0]]));
    }
}

mod properties {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const PLANTS: [&dyn ContinuousSystem; 5] =
        [&VanDerPol, &Duffing, &Pendulum, &TwoInput, &CartPole];

    /// Scales from 1e-9 to 1e9, with no offset or one of up to a million times the scale.
    fn units() -> impl Strategy<Value = Vec<Unit>> {
        let unit = (-9.0..9.0f64, prop_oneof![Just(0.0), -1e6..1e6]).prop_map(|(power, offset)| {
            let scale = 10f64.powf(power);
            let offset = offset * scale;
            Unit { offset, scale }
        });
        vec(unit, 5)
    }

    fn assert_same_jacobian(plant: &dyn ContinuousSystem, units: &[Unit], point: &[f64]) {
        let point = &point[..plant.state_dim() + plant.input_dim()];
        let exact = jacobian(plant, point).unwrap();

        let converted = Converted::new(plant, units);
        let found = jacobian(&converted, &converted.readings(point)).unwrap();
        let restored = Mat::from_fn(exact.nrows(), exact.ncols(), |i, j| {
            found[(i, j)] * units[j].scale / units[i].scale
        });
        assert!(
            (&restored - &exact).norm_max() < 1e-5,
            "{restored:?} for {exact:?}"
        );
    }

    fn assert_same_step(plant: &dyn ContinuousSystem, units: &[Unit], point: &[f64]) {
        let n = plant.state_dim();
        let point = &point[..n + plant.input_dim()];
        let step = |system: &dyn ContinuousSystem, point: &[f64]| {
            let sampled = Sampled::new(system, 0.5).unwrap();
            sampled.step(&point[..n], &point[n..]).unwrap()
        };
        let expected = step(plant, point);

        let converted = Converted::new(plant, units);
        let found = step(&converted, &converted.readings(point));
        for i in 0..n {
            let value = units[i].value(found[i]);
            assert!(
                (value - expected[i]).abs() < 1e-5,
                "{value} for {}",
                expected[i]
            );
        }
    }

    proptest! {
        #[test]
        fn units_change_no_jacobian(units in units(), point in vec(-2.0..2.0f64, 5)) {
            for plant in PLANTS {
                assert_same_jacobian(plant, &units, &point);
            }
        }

        #[test]
        fn units_change_no_step(units in units(), point in vec(-2.0..2.0f64, 5)) {
            for plant in PLANTS {
                assert_same_step(plant, &units, &point);
            }
        }
    }
}
