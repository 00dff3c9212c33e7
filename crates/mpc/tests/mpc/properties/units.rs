//! A change of units, with the weights changed to match, changes no input and no status.

use liftline_mpc::MpcSettings;
use liftline_mpc::dynamics::{Bounds, InputLimits};
use liftline_mpc::faer::{Mat, mat};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

/// Three states, of which the last has no weight, and two inputs, under an unknown load.
#[derive(Clone, Debug)]
struct Case {
    pool: Vec<f64>,
    start: Vec<f64>,
    has_data: bool,
    limits_inputs: bool,
    is_soft: bool,
    is_offset_free: bool,
}

impl Case {
    /// The problem with each of `[x; u]` multiplied by its entry of `units`.
    fn settings(&self, units: &[f64]) -> MpcSettings {
        let weight = |j: usize| units[j].powi(-2);
        let q = [weight(0), 2.0 * weight(1), 0.0];
        let r = [0.3 * weight(3), 0.5 * weight(4)];
        let target = [units[0], -0.5 * units[1], 0.0];
        let mut settings = MpcSettings::new(cost(&q, &r, &target), 8).with_tolerance(1e-13);

        // One penalty serves all soft constraints, so it can match the units of one state only.
        let mut radii = [0.6 * units[0], f64::INFINITY, f64::INFINITY];
        if self.is_soft {
            settings = settings.with_soft_states(100.0 * weight(0));
        } else {
            radii[2] = 0.3 * units[2];
        }
        settings = settings.with_state_bounds(Bounds::symmetric(&radii).unwrap());

        if self.limits_inputs {
            let limits: InputLimits = within(&[0.8 * units[3], 0.5 * units[4]]);
            let sum = mat![[1.0 / units[3], 1.0 / units[4]]];
            settings = settings
                .with_limits(limits.with_rates(&[0.4 * units[3], f64::INFINITY]).unwrap())
                .with_input_constraints(sum.as_ref(), &[0.4])
                .with_first_input(&[0.7 * units[3], 0.4 * units[4]]);
        }
        if self.is_offset_free {
            settings = settings.with_offset_free(0.3);
        }
        settings
    }

    /// A run of each controller, with its inputs in the original units.
    fn runs(&self, units: &[f64]) -> Vec<Run> {
        let entry = |i: usize, j: usize| self.pool[5 * i + j] * if j < 3 { 0.3 } else { 1.0 };
        let weights = Mat::from_fn(3, 5, |i, j| entry(i, j) * units[i] / units[j]);
        let mut model = linear(&weights);
        if self.has_data {
            model = with_data(model, &units[..3], &units[3..]);
        }

        let plant = |x: &[f64], u: &[f64]| {
            let loaded = [u[0] + 0.1 * units[3], u[1]];
            times(&weights, &[x, &loaded].concat())
        };
        let start: Vec<f64> = (0..3).map(|i| self.start[i] * units[i]).collect();

        let mut runs = Vec::new();
        for mut controller in all_three(&model, &self.settings(units)) {
            let mut run = Run::new(&mut *controller, plant, exact, &start, 6);
            for input in &mut run.inputs {
                input[0] /= units[3];
                input[1] /= units[4];
            }
            runs.push(run);
        }
        runs
    }
}

fn cases() -> impl Strategy<Value = Case> {
    let parts = (
        vec(-1.0..1.0f64, 15),
        vec(-2.0..2.0f64, 3),
        any::<[bool; 4]>(),
    );
    parts.prop_map(|(pool, start, flags)| Case {
        pool,
        start,
        has_data: flags[0],
        limits_inputs: flags[1],
        is_soft: flags[2],
        is_offset_free: flags[3],
    })
}

#[test]
fn the_rounding_of_a_costly_bound_is_no_stall() {
    let case = Case {
        pool: vec![
            0.31644, 0.54873, 0.23225, 0.70937, -0.30073, -0.67805, -0.12684, -0.27986, 0.94929,
            0.90247, -0.91923, 0.45237, -0.17704, -0.1041, 0.15971,
        ],
        start: vec![-1.846, 1.8258, 0.2454],
        has_data: false,
        limits_inputs: false,
        is_soft: false,
        is_offset_free: true,
    };
    for units in [[1.0; 5], [7e-6, 9.0, 0.013, 2e-5, 6e-4]] {
        for run in case.runs(&units) {
            assert!(run.statuses.iter().all(|status| status.is_converged()));
        }
    }
}

proptest! {
    #[test]
    fn units_do_not_change_the_inputs(case in cases(), exponents in vec(-8.0..8.0f64, 5)) {
        let units: Vec<f64> = exponents.iter().map(|&e| 10f64.powf(e)).collect();
        for (plain, scaled) in case.runs(&[1.0; 5]).iter().zip(case.runs(&units)) {
            prop_assert_eq!(&plain.statuses, &scaled.statuses);
            let difference = distance(&plain.inputs.concat(), &scaled.inputs.concat());
            prop_assert!(difference < 1e-6 * plain.largest_input(), "{difference}");
        }
    }
}
