//! A change of units changes no fit.
//!
//! A Koopman fit that treats each feature on its own allows a unit for each state. The worst-case
//! loss, a ridge and a truncation compare the features with each other, so they allow a common one.

use liftline_calibration::dynamics::{Series, Transitions};
use liftline_calibration::features::{GaussianGrid, Identity, Polynomial};
use liftline_calibration::models::{Kind, Model, Structure};
use liftline_calibration::{FitSettings, Loss, fit, fit_weighted};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestCaseResult;

use crate::{column, samples, structure, with_loss};

/// `samples` with each state multiplied by its entry of `states`, and the inputs by `input`.
pub(crate) fn rescaled(samples: &Transitions, states: &[f64], input: f64) -> Transitions {
    let scale = |series: &Series, factors: &[f64]| {
        let values = series.as_flat().iter().zip(factors.iter().cycle());
        let values = values.map(|(value, factor)| value * factor).collect();
        Series::from_flat(series.dim(), values).unwrap()
    };
    Transitions::new(
        scale(samples.states(), states),
        scale(samples.inputs(), &[input]),
        scale(samples.next(), states),
    )
    .unwrap()
}

/// The factors on the two states and on the input.
#[derive(Clone, Copy, Debug)]
struct Units {
    states: [f64; 2],
    input: f64,
}

impl Units {
    fn common(factor: f64) -> Self {
        Self {
            states: [factor; 2],
            input: factor,
        }
    }

    fn apply(self, samples: &Transitions) -> Transitions {
        rescaled(samples, &self.states, self.input)
    }

    /// The largest difference between the one-step predictions of `plain` and of `scaled`, which is
    /// in these units, over a few points and in the plain units.
    fn disagreement(self, plain: &Model, scaled: &Model) -> f64 {
        let points = samples(0, 10, true);
        let scaled_points = self.apply(&points);
        let step = |model: &Model, points: &Transitions, k: usize| {
            let inputs = column(&points.inputs()[k]);
            model.rollout(&points.states()[k], &inputs).unwrap()[1].to_vec()
        };

        let mut largest: f64 = 0.0;
        for k in 0..points.len() {
            let expected = step(plain, &points, k);
            let found = step(scaled, &scaled_points, k);
            for i in 0..2 {
                largest = largest.max((found[i] / self.states[i] - expected[i]).abs());
            }
        }
        largest
    }
}

fn factor() -> impl Strategy<Value = f64> {
    (-9.0..9.0f64).prop_map(|exponent| 10f64.powf(exponent))
}

fn units() -> impl Strategy<Value = Units> {
    ([factor(), factor()], factor()).prop_map(|(states, input)| Units { states, input })
}

fn forced_koopman() -> impl Strategy<Value = Kind> {
    select(vec![Kind::Linear, Kind::Bilinear])
}

fn check_separate_rows(seed: u64, kind: Kind, units: Units, loss: Loss) -> TestCaseResult {
    let structure = structure(kind, Polynomial::new(2, 2)?);
    let samples = samples(seed, 60, true);
    let settings = with_loss(loss);
    let plain = fit(&structure, &samples, &settings)?;
    let scaled = fit(&structure, &units.apply(&samples), &settings)?;

    let allowed = if loss == Loss::Squared { 1e-9 } else { 1e-5 };
    let disagreement = units.disagreement(&plain.model, &scaled.model);
    prop_assert!(disagreement < allowed, "{disagreement}");
    prop_assert_eq!(plain.report.rank, scaled.report.rank);
    Ok(())
}

fn check_stable(seed: u64, kind: Kind, units: Units, radius: f64) -> TestCaseResult {
    let structure = structure(kind, Polynomial::new(2, 1)?);
    let samples = samples(seed, 100, true);
    let settings = FitSettings::default().with_max_radius(radius);
    let plain = fit(&structure, &samples, &settings)?;
    let scaled = fit(&structure, &units.apply(&samples), &settings)?;

    let disagreement = units.disagreement(&plain.model, &scaled.model);
    // The descent stops on its squared step, so its point is good to the root of its tolerance.
    prop_assert!(disagreement < 1e-3, "{disagreement} {:?}", plain.report);
    prop_assert!(scaled.model.held_input_radius()? <= radius * (1.0 + 1e-9));
    Ok(())
}

fn check_ridge_and_rank(seed: u64, factor: f64, ridge: f64, rank: usize) -> TestCaseResult {
    let structure = structure(Kind::Linear, Identity::new(2)?);
    let samples = samples(seed, 60, true);
    let units = Units::common(factor);

    // A ridge is a mean square, so it has the square of the unit.
    let settings = |ridge| FitSettings::default().with_ridge(ridge).with_rank(rank);
    let plain = fit(&structure, &samples, &settings(ridge))?;
    let scaled = fit(
        &structure,
        &units.apply(&samples),
        &settings(ridge * factor * factor),
    )?;
    prop_assert!(units.disagreement(&plain.model, &scaled.model) < 1e-9);
    Ok(())
}

/// The constant keeps its size of 1 in any units, and must not hide the errors of small states.
fn check_worst_case(seed: u64, factor: f64) -> TestCaseResult {
    let structure = structure(Kind::Linear, Polynomial::new(2, 1)?);
    let samples = samples(seed, 60, true);
    let settings = with_loss(Loss::WorstCase);
    let plain = fit(&structure, &samples, &settings)?.report;
    let scaled = fit(
        &structure,
        &Units::common(factor).apply(&samples),
        &settings,
    )?
    .report;

    // Each is within its tolerance of 1 % of the same optimum.
    let ratio = scaled.loss / (factor * factor) / plain.loss;
    prop_assert!(scaled.status.is_converged(), "{scaled:?}");
    prop_assert!((0.989..1.011).contains(&ratio), "{ratio}");
    Ok(())
}

fn check_chain(seed: u64, units: Units, weight: f64, loss: Loss) -> TestCaseResult {
    let chain = |Units { states, input }| {
        let ranges = states.map(|factor| (-2.0 * factor, 2.0 * factor));
        let kernels = GaussianGrid::new(&ranges, &[2, 2], 0.6).unwrap();
        let actions = GaussianGrid::new(&[(-input, input)], &[2], 0.7).unwrap();
        Structure::controlled_markov(kernels, actions).unwrap()
    };
    let samples = samples(seed, 40, true);
    let settings = with_loss(loss);
    let plain = fit(&chain(Units::common(1.0)), &samples, &settings)?;
    let scaled = fit_weighted(
        &chain(units),
        &units.apply(&samples),
        &[weight; 40],
        &settings,
    )?;

    // A mean does not depend on the unit of the weights, and a maximum is proportional to it.
    let is_maximum = matches!(loss, Loss::WorstCase | Loss::LInfinity);
    let expected = plain.report.loss * if is_maximum { weight } else { 1.0 };
    let allowed = if loss == Loss::WorstCase { 0.011 } else { 1e-5 };
    prop_assert!((scaled.report.loss / expected - 1.0).abs() < allowed);
    if !is_maximum {
        let disagreement = units.disagreement(&plain.model, &scaled.model);
        prop_assert!(disagreement < 1e-5, "{disagreement}");
    }
    Ok(())
}

mod properties {
    use super::*;

    proptest! {
        #[test]
        fn a_koopman_fit_allows_a_unit_for_each_state_and_input(
            seed: u64,
            kind in forced_koopman(),
            units in units(),
            loss in select(vec![Loss::Squared, Loss::L1, Loss::LInfinity]),
        ) {
            check_separate_rows(seed, kind, units, loss)?;
        }

        #[test]
        fn a_stable_fit_allows_a_unit_for_each_state_and_input(
            seed: u64,
            kind in forced_koopman(),
            units in units(),
            radius in 0.7..1.0f64,
        ) {
            check_stable(seed, kind, units, radius)?;
        }

        #[test]
        fn a_ridge_and_a_truncation_allow_a_common_unit(
            seed: u64,
            factor in factor(),
            ridge in prop_oneof![Just(0.0), 0.0..1.0f64],
            rank in 1..=3usize,
        ) {
            check_ridge_and_rank(seed, factor, ridge, rank)?;
        }

        #[test]
        fn a_worst_case_fit_allows_a_common_unit(seed: u64, factor in factor()) {
            check_worst_case(seed, factor)?;
        }

        #[test]
        fn a_chain_allows_any_units_of_its_grid_and_of_the_weights(
            seed: u64,
            units in units(),
            weight in factor(),
            loss in select(crate::LOSSES.to_vec()),
        ) {
            check_chain(seed, units, weight, loss)?;
        }
    }
}
