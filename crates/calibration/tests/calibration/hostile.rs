//! Values and settings at the ends of the floating-point range give an error or a finite fit.

use liftline_calibration::dynamics::{Episode, Transitions};
use liftline_calibration::features::{Delays, Polynomial};
use liftline_calibration::models::Structure;
use liftline_calibration::{
    Design, Error, Family, Fit, FitSettings, Loss, TuneSettings, fit, fit_weighted, tune,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::{column, with_loss};

const TAME: [f64; 4] = [0.0, 0.5, -1.0, 2.0];
const WILD: [f64; 5] = [1e300, -1e300, 1e150, 1e-300, 1e-160];
/// For a ridge, a radius or a weight.
const ODD_SETTINGS: [f64; 7] = [f64::NAN, f64::INFINITY, -1.0, 0.0, 1e-300, 0.5, 1e300];
const LIFTINGS: [&str; 9] = [
    "identity",
    "poly:3",
    "gaussian:3",
    "rbf:3",
    "hats:2",
    "cells:2",
    "voronoi:2",
    "fourier:2+spline:2",
    "harmonics:1",
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Extra {
    Nothing,
    Refinement,
    Ridge,
    Radius,
    Rank,
}

#[derive(Clone, Debug)]
struct Case {
    /// The states of one episode, then its inputs.
    values: Vec<f64>,
    family: Family,
    lifting: &'static str,
    loss: Loss,
    delays: usize,
    extra: Extra,
    odd: f64,
}

prop_compose! {
    fn case()(
        values in prop_oneof![
            3 => vec(select([&TAME[..], &WILD].concat()), 0..60),
            1 => vec(select(TAME.to_vec()), 0..60),
        ],
        family in select(vec![Family::Markov, Family::Linear, Family::Bilinear]),
        lifting in select(LIFTINGS.to_vec()),
        loss in prop_oneof![Just(Loss::Squared), select(crate::LOSSES.to_vec())],
        delays in 0..2usize,
        extra in prop_oneof![
            1 => Just(Extra::Nothing),
            2 => select(vec![Extra::Refinement, Extra::Ridge, Extra::Radius, Extra::Rank]),
        ],
        odd in select(ODD_SETTINGS.to_vec()),
    ) -> Case {
        Case { values, family, lifting, loss, delays, extra, odd }
    }
}

/// Which of the three ways to a model gave one.
#[derive(Debug)]
struct Fitted {
    design: bool,
    unscaled: bool,
    weighted: bool,
}

impl Case {
    fn settings(&self) -> FitSettings {
        let settings = with_loss(self.loss).with_max_iterations(50);
        match self.extra {
            Extra::Nothing | Extra::Refinement => settings,
            Extra::Ridge => settings.with_ridge(self.odd),
            Extra::Radius => settings.with_max_radius(self.odd),
            Extra::Rank => settings.with_rank(1),
        }
    }

    /// Whether a Koopman fit on unscaled features has no excuse to fail.
    fn is_harmless(&self) -> bool {
        let tame = self.values.iter().all(|value| TAME.contains(value));
        let plain = match self.extra {
            Extra::Nothing | Extra::Refinement => self.loss != Loss::FrequencyCount,
            Extra::Ridge | Extra::Radius => self.loss == Loss::Squared && self.odd == 0.5,
            Extra::Rank => self.loss == Loss::Squared,
        };
        tame && plain && self.values.len() >= 4
    }

    fn episode(&self) -> Episode {
        let rows = self.values.len() / 2;
        let states = column(&self.values[..rows]);
        let inputs = column(&self.values[rows..2 * rows]);
        Episode::new(states, inputs).unwrap()
    }

    /// Whether a search finds a model. Panics if its error is not finite.
    fn search(&self) -> bool {
        let settings = TuneSettings::default().with_budget(0.002);
        let Ok(tuning) = tune(&[self.episode()], &settings, |_| ()) else {
            return false;
        };
        assert!(tuning.winner.error.is_finite());
        true
    }

    /// Fits in all three ways, and panics on a result that is not finite.
    fn run(&self) -> Fitted {
        let episodes = [self.episode()];
        let mut design = Design::new(self.family);
        design.lifting = self.lifting.parse().unwrap();
        design.delays = Delays::new(self.delays);
        design.settings = self.settings();
        if self.extra == Extra::Refinement {
            design.refinement = Some(4);
        }

        let unscaled = Structure::linear(Polynomial::new(1, 2).unwrap(), 1).unwrap();
        let samples = Transitions::from_episodes(&episodes).unwrap();
        let weights = vec![self.odd; samples.len()];

        Fitted {
            design: is_finite_fit(design.fit(&episodes)),
            unscaled: is_finite_fit(fit(&unscaled, &samples, &design.settings)),
            weighted: is_finite_fit(fit_weighted(
                &unscaled,
                &samples,
                &weights,
                &design.settings,
            )),
        }
    }
}

/// False for an error. Panics on a fit that is not finite.
fn is_finite_fit(result: Result<Fit, Error>) -> bool {
    let Ok(Fit { model, report, .. }) = result else {
        return false;
    };
    assert!(model.weights().unwrap().is_all_finite());
    assert!(report.loss.is_finite(), "{report:?}");
    assert!(report.gap.is_none_or(f64::is_finite), "{report:?}");
    assert!(!report.condition.is_nan(), "{report:?}");
    true
}

/// The property would say nothing if every case were refused.
#[test]
fn the_cases_reach_both_fits_and_refusals() {
    let mut runner = TestRunner::deterministic();
    let cases: Vec<Case> = (0..200)
        .map(|_| case().new_tree(&mut runner).unwrap().current())
        .collect();

    // A search is slow, so one of each outcome will do.
    assert!(cases.iter().any(Case::search));
    assert!(!cases.iter().all(Case::search));

    let outcomes: Vec<Fitted> = cases.iter().map(Case::run).collect();
    let count = |way: fn(&Fitted) -> bool| outcomes.iter().filter(|fitted| way(fitted)).count();
    let counts = [
        count(|fitted| fitted.design),
        count(|fitted| fitted.unscaled),
        count(|fitted| fitted.weighted),
    ];
    assert!(
        counts.iter().all(|count| (5..195).contains(count)),
        "{counts:?}"
    );
}

mod properties {
    use super::*;

    proptest! {
        #[test]
        fn hostile_data_gives_an_error_or_a_finite_fit(case in case()) {
            let fitted = case.run();
            if case.is_harmless() {
                prop_assert!(fitted.unscaled);
                prop_assert!(fitted.weighted || case.odd != 0.5);
            }
        }

        #[test]
        fn a_search_of_hostile_data_gives_an_error_or_a_finite_score(case in case()) {
            case.search();
        }
    }
}
