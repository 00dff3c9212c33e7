//! A change of the units of the states or the inputs changes no fit, refinement, score or search.

use liftline_calibration::dynamics::{Bounds, Episode, Series, Transitions};
use liftline_calibration::features::{Delays, Polynomial};
use liftline_calibration::models::{Model, Structure};
use liftline_calibration::{
    Decoding, Design, Family, FitSettings, RefineSettings, TuneSettings, Tuning, fit, refine, tune,
    validation,
};

use crate::logs::{self, LagLog};

/// A value `x` of the plain data reads `scale · (x + offset)`.
#[derive(Clone, Copy, Debug)]
struct Unit {
    scale: f64,
    offset: f64,
}

impl Unit {
    const PASCALS: Self = Self {
        scale: 1.0,
        offset: 101_325.0,
    };

    fn of(self, plain: f64) -> f64 {
        self.scale * (plain + self.offset)
    }
}

/// The units of up to two states, and of the input.
#[derive(Clone, Copy, Debug)]
struct Units {
    states: [Unit; 2],
    input: Unit,
}

impl Units {
    fn all(unit: Unit) -> Self {
        Self {
            states: [unit; 2],
            input: unit,
        }
    }

    fn convert(&self, episodes: &[Episode]) -> Vec<Episode> {
        let series = |plain: &Series, units: &[Unit]| {
            let row = |row: &[f64]| -> Vec<f64> {
                row.iter().zip(units).map(|(&x, unit)| unit.of(x)).collect()
            };
            Series::from_samples(plain.dim(), plain.iter().map(row)).unwrap()
        };
        let episode = |plain: &Episode| {
            let states = series(plain.states(), &self.states);
            Episode::new(states, series(plain.inputs(), &[self.input])).unwrap()
        };
        episodes.iter().map(episode).collect()
    }

    /// The largest difference, in plain units, between the predictions of two models three steps
    /// ahead: one of the plain data, and one of the data in these units.
    fn disagreement(&self, plain: &Model, converted: &Model, test: &[Episode]) -> f64 {
        let predict = |model: &Model, episodes: &[Episode]| {
            model.predict(&episodes[0], 2, Some(3)).unwrap().states
        };
        let expected = predict(plain, test);
        let found = predict(converted, &self.convert(test));

        let mut largest = 0.0f64;
        for (expected, found) in expected.iter().zip(found.iter()) {
            for i in 0..expected.len() {
                let unit = self.states[i];
                largest = largest.max((found[i] - unit.of(expected[i])).abs() / unit.scale);
            }
        }
        largest
    }
}

#[test]
fn the_refinement_of_an_exact_model_converges_in_pascals_too() {
    let mut design = Design::new(Family::Linear);
    design.refinement = Some(100);
    for seed in 0..20 {
        let plain = LagLog {
            seed,
            ..LagLog::default()
        }
        .record();
        for episodes in [Units::all(Unit::PASCALS).convert(&plain), plain] {
            let status = design.fit(&episodes).unwrap().report.refinement.unwrap();
            assert!(status.is_converged(), "{status} with seed {seed}");
        }
    }
}

#[test]
fn a_search_of_exact_data_chooses_the_same_in_any_units() {
    // x⁺ = 0.9 x − 0.2 x³ + 0.2 u, whose errors are all rounding.
    let inputs = LagLog {
        hold: 10,
        ..LagLog::default()
    }
    .record()[0]
        .inputs()
        .clone();
    let mut states = vec![0.0f64];
    for input in inputs.iter().take(inputs.len() - 1) {
        let x = states[states.len() - 1];
        states.push(0.9 * x - 0.2 * x.powi(3) + 0.2 * input[0]);
    }
    let plain = [Episode::new(Series::from_flat(1, states).unwrap(), inputs).unwrap()];

    let settings = TuneSettings::default().with_max_delays(0).with_budget(0.2);
    let winner = |episodes: &[Episode]| tune(episodes, &settings, |_| ()).unwrap().winner.design;
    let expected = winner(&plain);
    assert_eq!(expected.lifting.to_string(), "poly:3");
    assert_eq!(expected.settings.nonlinear_ridge(), 0.0);

    for offset in [1e3, 101_325.0, 1e6, 1e7] {
        let units = Units::all(Unit {
            scale: 1e-3,
            offset,
        });
        assert_eq!(winner(&units.convert(&plain)), expected, "{offset}");
    }
}

#[test]
fn a_given_range_scales_an_input_that_never_moved() {
    let plain = LagLog::default().record().remove(0);
    for unit in [
        Unit {
            scale: 1e-9,
            offset: 0.0,
        },
        Unit::PASCALS,
    ] {
        let held = Series::from_flat(1, vec![unit.of(0.0); plain.len()]).unwrap();
        let mut design = Design::new(Family::Linear);
        design.input_range = Some(Bounds::new(&[(unit.of(-2.0), unit.of(2.0))]).unwrap());

        let structure = design
            .structure(&[Episode::new(plain.states().clone(), held).unwrap()])
            .unwrap();
        assert_eq!(
            structure.input_scaling().unwrap().scale(),
            [2.0 * unit.scale]
        );
    }
}

#[test]
fn an_integrating_model_with_a_ridge_and_friction_predicts_the_same_in_pascals() {
    let mut design = Design::new(Family::Linear);
    design.integrating = vec![true, false];
    design.lifting = "friction:2".parse().unwrap();
    design.settings = FitSettings::default().with_ridge(1e-3);

    let (log, units) = (logs::duffing(1, 0.01), Units::all(Unit::PASCALS));
    let plain = design.fit(&log).unwrap().model;
    let converted = design.fit(&units.convert(&log)).unwrap().model;
    assert!(units.disagreement(&plain, &converted, &log) < 1e-6);
}

mod properties {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    /// Scales from 1e-9 to 1e9, with `offsets`.
    fn units(offsets: &'static [f64]) -> impl Strategy<Value = Units> {
        let unit = || {
            (-9.0..9.0f64, select(offsets)).prop_map(|(decades, offset)| Unit {
                scale: 10f64.powf(decades),
                offset,
            })
        };
        (unit(), unit(), unit()).prop_map(|(first, second, input)| Units {
            states: [first, second],
            input,
        })
    }

    const OFFSETS: &[f64] = &[0.0, -40.0, 273.15, 101_325.0];

    /// Every family of features, in each family of model and with each decoder that takes it.
    fn designs() -> impl Strategy<Value = Design> {
        let distributions = vec!["gaussian:3", "rbf:6", "hats:3", "cells:3", "voronoi:5"];
        let others = vec![
            "identity",
            "poly:3",
            "spline:5",
            "fourier:4",
            "harmonics:1",
            "poly:2+rbf:4",
        ];
        let koopman = || select(vec![Family::Linear, Family::Bilinear]);
        let decodings = || {
            select(vec![
                Decoding::Auto,
                Decoding::Expectation,
                Decoding::Fitted,
            ])
        };
        let choices = prop_oneof![
            (
                Just(Family::Markov),
                select(distributions.clone()),
                decodings()
            ),
            (koopman(), select(distributions), decodings()),
            (koopman(), select(others), Just(Decoding::Auto)),
        ];

        (choices, any::<bool>(), any::<bool>()).prop_map(
            |((family, lifting, decoding), delayed, relift)| {
                let mut design = Design::new(family);
                design.lifting = lifting.parse().unwrap();
                design.decoding = decoding;
                design.relift = relift;
                design.actions = Some(2);
                design.saturation = Some(1.0);
                // The ridge makes the optimum unique, and the tolerance lets a chain's solver reach
                // it.
                design.settings = FitSettings::default()
                    .with_ridge(1e-4)
                    .with_tolerance(1e-12);
                if delayed && family != Family::Markov && decoding == Decoding::Auto {
                    design.delays = Delays::new(1);
                    design.feature_delays = Some(Delays::new(0));
                }
                design
            },
        )
    }

    fn check_fit(seed: u64, design: &Design, units: &Units) -> Result<(), TestCaseError> {
        let training = logs::duffing(seed, 0.01);
        let plain = design.fit(&training)?;
        let converted = design.fit(&units.convert(&training))?;

        let test = logs::duffing(!seed, 0.01);
        let disagreement = units.disagreement(&plain.model, &converted.model, &test);
        prop_assert!(disagreement < 1e-5, "{disagreement}");
        prop_assert!((converted.report.loss / plain.report.loss - 1.0).abs() < 1e-6);
        prop_assert_eq!(converted.report.rank, plain.report.rank);
        prop_assert_eq!(converted.report.unvisited, plain.report.unvisited);
        Ok(())
    }

    /// Refines and scores the model that `one_step` fits, in plain units and in `units`.
    fn check_refinement(
        seed: u64,
        units: &Units,
        one_step: impl Fn(&[Episode]) -> Model,
    ) -> Result<(), TestCaseError> {
        let refined = |episodes: &[Episode]| {
            let (training, held_out) = validation::hold_out(episodes, 0.25).unwrap();
            let settings = RefineSettings::default().with_segment(5);
            refine(&one_step(&training), &training, &held_out, &settings)
        };
        let episodes = logs::duffing(seed, 0.05);
        let converted_episodes = units.convert(&episodes);
        let plain = refined(&episodes)?;
        let converted = refined(&converted_episodes)?;

        prop_assert_eq!(converted.status, plain.status);
        prop_assert_eq!(converted.iterations, plain.iterations);
        // Both may diverge on the held-out rows.
        let both_diverge = converted.error_after.min(plain.error_after) == f64::INFINITY;
        prop_assert!(
            both_diverge || (converted.error_after / plain.error_after - 1.0).abs() < 1e-6
        );
        prop_assert!(units.disagreement(&plain.model, &converted.model, &episodes) < 1e-6);

        let expected = validation::score_by_horizon(&plain.model, &episodes, 1, 3)?;
        let found = validation::score_by_horizon(&converted.model, &converted_episodes, 1, 3)?;
        for (i, unit) in units.states.iter().enumerate() {
            let ratio = found[2].rmse()[i] / expected[2].rmse()[i];
            prop_assert!((ratio / unit.scale - 1.0).abs() < 1e-6);
        }
        Ok(())
    }

    fn designed_model(episodes: &[Episode]) -> Model {
        let mut design = Design::new(Family::Bilinear);
        design.lifting = "poly:3".parse().unwrap();
        design.fit(episodes).unwrap().model
    }

    /// Its regressors are monomials of the states, and the input, in whatever units they come in.
    fn unscaled_model(episodes: &[Episode]) -> Model {
        let structure = Structure::linear(Polynomial::new(2, 3).unwrap(), 1).unwrap();
        let samples = Transitions::from_episodes(episodes).unwrap();
        let model = fit(&structure, &samples, &FitSettings::default())
            .unwrap()
            .model;
        model.with_relift(true)
    }

    fn check_search(seed: u64, units: &Units) -> Result<(), TestCaseError> {
        let families = [
            Family::Linear,
            Family::Bilinear,
            Family::Markov,
            Family::StateSpace,
        ];
        let family = families[seed as usize % families.len()];
        let settings = TuneSettings::default()
            .with_family(family)
            .with_max_delays(1)
            .with_horizon(5)
            .with_budget(0.03);
        let search =
            |episodes: &[Episode]| -> Tuning { tune(episodes, &settings, |_| ()).unwrap() };
        let episodes = logs::duffing(seed, 0.02);
        let plain = search(&episodes).winner;
        let converted = search(&units.convert(&episodes)).winner;

        prop_assert_eq!(converted.design, plain.design);
        prop_assert!((converted.error / plain.error - 1.0).abs() < 1e-6);
        Ok(())
    }

    proptest! {
        #[test]
        fn no_design_fits_differently(seed: u64, design in designs(), units in units(OFFSETS)) {
            check_fit(seed, &design, &units)?;
        }

        #[test]
        fn no_design_refines_differently(seed: u64, units in units(OFFSETS)) {
            check_refinement(seed, &units, designed_model)?;
        }

        #[test]
        fn no_unscaled_model_refines_differently(seed: u64, units in units(&[0.0])) {
            check_refinement(seed, &units, unscaled_model)?;
        }

        #[test]
        fn no_search_chooses_differently(seed: u64, units in units(OFFSETS)) {
            check_search(seed, &units)?;
        }
    }
}
