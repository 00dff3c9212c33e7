//! The exact derivatives against differences, and changes of coordinates against runs.

use faer::Mat;
use liftline_models::Network;
use proptest::prelude::*;
use proptest::sample::select;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::disturbance::{components, disturbance_states};
use super::forgetting::{Forgetting, Slopes};
use super::objective::{Objective, Point};
use super::parameters::{Dynamics, Free, Layout, Parameters};
use super::run::{Run, Segment, Sensitivities};
use super::whitening::{Statistics, whiten};
use crate::design::DisturbanceTerms;
use crate::refinement::levenberg_marquardt::LeastSquares;

const ROWS: usize = 12;
const INPUTS: usize = 2;

/// A random model, with a random log in which a fifth of the readings are missing.
#[derive(Clone, Debug)]
struct Case {
    point: Point,
    outputs: Mat<f64>,
    inputs: Mat<f64>,
    weights: Vec<f64>,
}

fn case() -> impl Strategy<Value = Case> {
    let sizes = (1..3usize, 1..4usize, 0..3usize, 0..2usize);
    let terms = select(vec![
        "process",
        "none",
        "process+walk+trend",
        "trend+coloured",
        "offset+periodic:9+cycle:5",
    ]);
    let choices = (any::<u64>(), sizes, terms, any::<bool>());
    choices.prop_map(
        |(seed, (outputs, order, units, integrators), terms, may_rest)| {
            let terms: DisturbanceTerms = terms.parse().unwrap();
            let added = disturbance_states(&terms, outputs);
            let order = added + order;
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut matrix = |rows, columns, size: f64| {
                Mat::from_fn(rows, columns, |_, _| random.random_range(-size..size))
            };

            let affine = order + INPUTS + 1;
            let mut network = Network {
                weights: matrix(outputs + order, affine + units, 0.4),
                units: matrix(units, affine, 1.0),
                outputs,
            };

            // A disturbance keeps apart from the plant's states, and so do integrators at a rest.
            let starts_at_rest = may_rest && units == 0;
            let apart = added + usize::from(starts_at_rest) * integrators;
            network.weights.subrows_mut(outputs, added).fill(0.0);
            network
                .weights
                .get_mut(outputs + apart.., ..apart)
                .fill(0.0);

            let mut parameters = Parameters {
                network,
                gain: matrix(order, outputs, 0.3),
                disturbance: components(&terms, outputs),
                integrators,
                has_process_noise: terms.has_process,
                starts_at_rest,
            };
            parameters.write_transition();
            let (readings, lost) = (matrix(outputs, ROWS, 1.0), matrix(outputs, ROWS, 1.0));
            let reading = |i, k| {
                if lost[(i, k)] > 0.6 {
                    f64::NAN
                } else {
                    readings[(i, k)]
                }
            };

            Case {
                point: Point {
                    parameters,
                    first_states: matrix(order, 1, 1.0),
                },
                outputs: Mat::from_fn(outputs, ROWS, reading),
                inputs: matrix(INPUTS, ROWS, 1.0),
                weights: (0..outputs).map(|i| 1.0 + i as f64).collect(),
            }
        },
    )
}

impl Case {
    fn segment(&self) -> Segment<'_> {
        Segment {
            outputs: self.outputs.as_ref(),
            inputs: self.inputs.as_ref(),
            begins_episode: true,
        }
    }

    /// The weighted errors of all rows, with `unknowns` as the parameters and then the first state.
    fn errors(&self, layout: &Layout, unknowns: &[f64]) -> Mat<f64> {
        let (vector, first_state) = unknowns.split_at(layout.len());
        let parameters = layout.with_vector(&self.point.parameters, vector);

        let mut run = Run::new(&parameters, &self.segment(), first_state);
        let mut errors = Vec::new();
        for row in 0..ROWS {
            run.advance(&self.segment(), row);
            errors.extend(run.errors.iter().zip(&self.weights).map(|(e, w)| e * w));
        }
        Mat::from_fn(errors.len(), 1, |k, _| errors[k])
    }

    /// `Σ r rᵀ`, with the derivatives in `r` by central differences.
    fn products_by_differences(&self, layout: &Layout) -> Mat<f64> {
        const STEP: f64 = 1e-6;
        let mut unknowns = layout.vector(&self.point.parameters);
        unknowns.extend(self.point.first_states.col_as_slice(0));

        let errors = self.errors(layout, &unknowns);
        let mut records = Mat::zeros(errors.nrows(), unknowns.len() + 1);
        records.subcols_mut(layout.len(), 1).copy_from(&errors);
        for j in 0..unknowns.len() {
            let moved = |step: f64| {
                let mut moved = unknowns.clone();
                moved[j] += step;
                self.errors(layout, &moved)
            };
            // The prediction moves against the error.
            let column = j + usize::from(j >= layout.len());
            (records.subcols_mut(column, 1)).copy_from((moved(-STEP) - moved(STEP)) / (2.0 * STEP));
        }
        records.transpose() * &records
    }

    fn products(&self, layout: &Layout) -> Mat<f64> {
        let mut sums = Sensitivities::new(&self.point.parameters, layout, &self.weights);
        let own = sums.add(&self.segment(), self.point.first_states.col_as_slice(0));
        sums.products
            .subrows_mut(layout.len() + 1, own.nrows())
            .copy_from(own);
        sums.products
    }
}

proptest! {
    #[test]
    fn sensitivities_equal_differences(
        case in case(),
        dynamics in select(vec![Dynamics::Fixed, Dynamics::Inputs, Dynamics::All]),
        gain: bool,
    ) {
        let layout = &Layout::new(&case.point.parameters, Free { dynamics, gain });
        let expected = case.products_by_differences(layout);
        let found = case.products(layout);

        for i in 0..found.nrows() {
            for j in 0..=i {
                let miss = (found[(i, j)] - expected[(i, j)]).abs();
                prop_assert!(miss <= 1e-6 * (1.0 + expected.norm_max()), "{miss} at {i}, {j}");
            }
        }
    }

    #[test]
    fn a_short_step_gains_what_the_normal_equations_expect(case in case()) {
        let segments = [case.segment()];
        let layout = Layout::new(&case.point.parameters, Free { dynamics: Dynamics::All, gain: true });
        let objective = Objective {
            segments: &segments,
            output_weights: case.weights.clone(),
            ridges: vec![0.1; layout.len()],
            forgetting: Some(Forgetting { variance: 0.1, rows: ROWS, slopes: Slopes::AtTheMean }),
            layout,
        };

        let normal = objective.normal_equations(&case.point).unwrap();
        let step = objective.step(&case.point, &normal, 1e8, &normal.curvatures()).unwrap();
        let gain = objective.at(&case.point) - objective.at(&step.point);
        prop_assert!((gain / step.expected_gain - 1.0).abs() < 1e-2);
    }

    #[test]
    fn whitening_changes_no_error(case in case()) {
        let segments = [case.segment()];
        let mut whitened = case.point.clone();
        whiten(&mut whitened, &segments);

        let before = Statistics::of(&case.point, &segments);
        let after = Statistics::of(&whitened, &segments);
        prop_assert!((&after.errors - &before.errors).norm_max() < 1e-8);

        let first = case.outputs.nrows() + whitened.parameters.fixed_states();
        for state in first..after.mean.nrows() {
            prop_assert!(after.mean[(state, 0)].abs() < 1e-6);
            prop_assert!((after.second_moment[(state, state)] - 1.0).abs() < 1e-6);
        }
    }
}
