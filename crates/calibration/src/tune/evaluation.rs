//! The cross-validation of one design, and an estimate of the work that it takes.

use liftline_dynamics::Episode;
use liftline_models::{Model, Score};

use super::folds::{self, FOLDS};
use super::space::MAX_LIFTED_ROLLOUT;
use super::{NEGLIGIBLE, Ranked, TuneSettings, sizes};
use crate::design::{Survey, place};
use crate::refinement::staggered_sets;
use crate::{Cancellation, Design, Error, Family, FitSettings, Moments, Term, validation};

/// With more rows than this, one held-out fold is evidence enough.
const CROSS_VALIDATED_ROWS: usize = 12_000;
const MIN_TRANSITIONS: usize = 16;
/// A design is dropped once its error so far is this many times the best.
const HOPELESS: f64 = 5.0;
const MAX_SEARCHED_REGRESSORS: usize = 1500;
const MAX_REFINED_WEIGHTS: usize = 600;

pub(super) struct Bench<'a> {
    episodes: &'a [Episode],
    pub(super) survey: Survey,
    folds: Vec<Vec<Episode>>,
    /// The number of folds that take a turn at being held out.
    turns: usize,
    /// One warm-up for all designs, so that they are scored on the same rows.
    warmup: usize,
    pub(super) max_delays: usize,
    pub(super) block_length: usize,
    transitions: usize,
    pub(super) horizon: Option<usize>,
    fixed_features: bool,
    pub(super) cancellation: Cancellation,
}

impl<'a> Bench<'a> {
    pub(super) fn new(episodes: &'a [Episode], settings: &TuneSettings) -> Result<Self, Error> {
        let (survey, folds) = (Survey::new(episodes)?, folds::deal(episodes));
        let block_length = folds::typical_length(&folds);
        let max_delays = if settings.open.delays {
            settings.max_delays.min(block_length / 5)
        } else {
            settings.base.delays.rows() - 1
        };
        let warmup = max_delays + 1;
        let scored = |fold: &Vec<Episode>| {
            fold.iter()
                .map(|block| block.len().saturating_sub(warmup))
                .sum::<usize>()
        };
        let transitions = folds.iter().map(scored).sum();
        if transitions < MIN_TRANSITIONS || folds.iter().any(|fold| scored(fold) == 0) {
            return Err(Error::TooFewSamples {
                purpose: "cross-validation",
                needed: MIN_TRANSITIONS.max(transitions + 1),
                found: transitions,
            });
        }
        let turns = if transitions <= CROSS_VALIDATED_ROWS {
            FOLDS
        } else {
            1
        };
        let (horizon, fixed_features) = (settings.horizon, !settings.open.features);
        Ok(Self {
            episodes,
            survey,
            folds,
            turns,
            warmup,
            max_delays,
            block_length,
            transitions,
            horizon,
            fixed_features,
            cancellation: settings.cancellation.clone().unwrap_or_default(),
        })
    }

    pub(super) fn dims(&self) -> (usize, usize) {
        let dimensions = self.survey.dimensions();
        (dimensions.states, dimensions.inputs)
    }

    /// The relative gain in error that may be chance. Errors along a run are correlated, and so say
    /// less than as many independent steps do.
    pub(super) fn tolerance(&self) -> f64 {
        let run = self
            .block_length
            .saturating_sub(self.warmup)
            .clamp(1, self.horizon.unwrap_or(usize::MAX).min(400));
        (0.06 * (run as f64 / self.transitions as f64).sqrt())
            .clamp(if run > 1 { 0.02 } else { 0.0 }, 0.04)
    }

    /// The error, raised by the tolerance for each doubling of the weights and for every three decades
    /// less of nonlinear ridge. Freedom has to be earned: validation cannot show what it costs outside
    /// the range of the data.
    pub(super) fn merit(&self, ranked: &Ranked) -> f64 {
        let design = &ranked.design;
        let ridged = design.family != Family::Markov && !design.lifting.is_identity();
        let decades = if ridged {
            -design.settings.nonlinear_ridge().clamp(1e-12, 1e-3).log10() - 3.0
        } else {
            0.0
        };
        let freedom = (ranked.parameters as f64).log2() + decades / 3.0;
        ranked.error.max(NEGLIGIBLE) * (1.0 + self.tolerance()).powf(freedom)
    }

    /// The estimated seconds on two cores; `None` if the design is too large for the data.
    pub(super) fn work(&self, design: &Design, iterations: Option<usize>) -> Option<f64> {
        let (n, m) = self.dims();
        let (features, regressors) = sizes(design, (n, m))?;
        let plainest =
            self.fixed_features || design.lifting.is_identity() && design.delays.rows() == 1;
        let limit = if plainest {
            crate::MAX_REGRESSORS
        } else {
            MAX_SEARCHED_REGRESSORS.min(self.transitions / 4)
        };
        if regressors > limit || design.refinement.is_some() && n * regressors > MAX_REFINED_WEIGHTS
        {
            return None;
        }
        let (rows, turns, dim) = (
            self.transitions as f64,
            self.turns as f64,
            design.delays.embedded_dim(n, m).ok()? as f64,
        );
        let (features, regressors, n) = (features as f64, regressors as f64, n as f64);
        let per_feature = if matches!(design.lifting.terms()[0], Term::Polynomial(_))
            || design.lifting.terms()[0].is_grid()
        {
            1.5
        } else {
            5.0 + 0.3 * dim
        };
        let step = 100.0 + per_feature * features + 0.3 * n * regressors;
        let moments = rows * (2.0 * step + 0.05 * regressors * (features + 0.5 * regressors));
        let solve = regressors.powi(3)
            * if design.family == Family::Markov {
                1.5
            } else {
                0.6
            }
            + 1e5
            + 300.0 * regressors * features.min(50.0);
        let per_turn = match design.refinement {
            None => {
                7.0 * (solve
                    + 0.25
                        * rows
                        * (step + 0.15 * features.min(MAX_LIFTED_ROLLOUT as f64) * regressors))
            }
            Some(_) => {
                let (weights, steps) = (
                    n * regressors,
                    0.75 * rows * staggered_sets(self.transitions * 3 / 4) as f64,
                );
                let sensitivity = 0.7 * features * dim
                    + 0.3 * n * weights * (dim + 4.0)
                    + 0.02 * n * weights * weights;
                solve
                    + iterations.unwrap_or(20) as f64
                        * (steps * (5.0 * step + sensitivity)
                            + 0.1 * weights.powi(3)
                            + 0.3 * features * features * regressors.min(20.0))
            }
        };
        Some(
            0.5e-9
                * (moments
                    + turns * per_turn
                    + self.episodes.len() as f64 * (1000.0 + 500.0 * turns)),
        )
    }

    /// The best of `variants`, which differ from `design` only in ways that leave the moments the
    /// same; and the work done.
    pub(super) fn evaluate(
        &self,
        design: &Design,
        variants: &[Design],
        best_error: f64,
    ) -> (Option<Ranked>, f64) {
        let mut iterations = 0;
        let ranked = self
            .cross_validate(design, variants, best_error, &mut iterations)
            .ok()
            .flatten();
        (
            ranked,
            self.work(design, Some(iterations.div_ceil(self.turns)))
                .unwrap_or(0.0),
        )
    }

    /// Whether the fit of a one-step design to all rows runs about as well as its folds did. Near the
    /// edge of stability, one more fold of data can tip it over.
    pub(super) fn confirms(&self, ranked: &Ranked) -> bool {
        let refitted = || {
            validation::score_runs(
                &ranked.design.fit(self.episodes)?.model,
                self.episodes,
                self.warmup,
                self.horizon,
            )
        };
        let runs = |score: Score| {
            validation::relative_error(&score, self.survey.state_spread.scale())
                <= 2.0 * ranked.error + NEGLIGIBLE
        };
        ranked.design.refinement.is_some() || self.block_length <= 2 || refitted().is_ok_and(runs)
    }

    fn cross_validate(
        &self,
        design: &Design,
        variants: &[Design],
        best_error: f64,
        iterations: &mut usize,
    ) -> Result<Option<Ranked>, Error> {
        let structure = place(design, &self.survey, self.episodes)?;
        let saturation = design.saturation_bounds(&self.survey, &self.survey.state_range)?;
        let mut per_fold = vec![Moments::new(&structure)?; FOLDS];
        for fold in (0..FOLDS).filter(|&fold| self.turns > 1 || fold > 0) {
            self.cancellation.check()?;
            per_fold[fold].add_episodes(&self.folds[fold])?;
        }
        let error =
            |score: &Score| validation::relative_error(score, self.survey.state_spread.scale());
        let mut running: Vec<(&Design, Score)> = variants
            .iter()
            .map(|variant| (variant, Score::default()))
            .collect();
        for held_out in 0..self.turns {
            let others = || (0..FOLDS).filter(|&fold| fold != held_out);
            let mut moments = Moments::new(&structure)?;
            others().try_for_each(|fold| moments.merge(&per_fold[fold]))?;
            let training: Vec<Episode> = others()
                .filter(|_| design.refinement.is_some())
                .flat_map(|fold| self.folds[fold].clone())
                .collect();
            // Variants that differ only in re-lifting come in a row, and share their fit.
            let mut fitted: Option<(FitSettings, Model)> = None;
            let mut validate = |variant: &Design, total: &mut Score| {
                self.cancellation.check()?;
                let model = match fitted.take().filter(|(last, _)| *last == variant.settings) {
                    Some((_, model)) => model,
                    None => moments
                        .fit(&variant.settings)?
                        .model
                        .with_saturation(saturation.clone())?,
                };
                let mut model = model.with_relift(variant.relift);
                if let Some(refinement) = variant.refine(&model, &training, &self.cancellation)? {
                    *iterations += refinement.iterations;
                    model = refinement.model;
                }
                let score = validation::score_runs(
                    &fitted.insert((variant.settings.clone(), model)).1,
                    &self.folds[held_out],
                    self.warmup,
                    self.horizon,
                )?;
                Ok::<_, Error>(total.merge(&score)?)
            };
            running.retain_mut(|(variant, total)| validate(variant, total).is_ok());
            // A one-step fit that runs badly may still refine well, so one variant always stays.
            let least = running
                .iter()
                .map(|(_, total)| error(total))
                .fold(f64::INFINITY, f64::min);
            running.retain(|(_, total)| {
                error(total)
                    <= HOPELESS
                        * if design.refinement.is_some() {
                            best_error
                        } else {
                            least
                        }
            });
            if running.is_empty() {
                return Ok(None);
            }
        }
        let rank = |(variant, total): (&Design, Score)| {
            let outputs = if variant.relift && variant.family != Family::Markov {
                structure.state_dim()
            } else {
                structure.feature_dim()
            };
            Ranked {
                design: variant.clone(),
                error: error(&total),
                parameters: outputs * structure.regressor_dim(),
            }
        };
        let ranked = running
            .into_iter()
            .map(rank)
            .filter(|ranked| ranked.error.is_finite());
        Ok(ranked.min_by(|a, b| self.merit(a).total_cmp(&self.merit(b))))
    }
}
