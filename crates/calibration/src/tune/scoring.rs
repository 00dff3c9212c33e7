//! The cross-validation of one design, with its variants.
//!
//! The moments of each fold are summed once. In each turn, those of the training folds are merged,
//! and every variant is fitted from them and run over the held-out fold. A variant's error is the
//! RMSE over all turns, in standard deviations of the states. One that cannot be fitted, diverges
//! or falls far behind takes no further turn.

use liftline_dynamics::{Bounds, Episode};
use liftline_models::{Model, Score, Structure};

use super::folds::Folds;
use super::probes::Probes;
use super::report::Ranked;
use super::settings::TuneSettings;
use crate::design::{Design, FOLDS, Family, integrated, place};
use crate::validation::{hold_last_value, relative_error, score_runs};
use crate::{Cancellation, Error, Factorization, FitSettings, Moments, control_step_seconds};

/// A variant is dropped once its error so far is this many times that of its rival.
const HOPELESS: f64 = 5.0;
/// An error under this is taken to be rounding. Its size depends on how far the data lies from
/// zero, and so on the units, and must decide nothing.
const ROUNDING_ERROR: f64 = 1e-7;

/// Under a probe, the clamp of a model is moved this many widths of the data's range away, except
/// where the state itself saturates.
const PROBE_MARGIN: f64 = 1e3;

/// What came of scoring one design.
#[derive(Default)]
pub(super) struct Scored {
    /// The variants that lasted through all turns, with their errors.
    pub(super) variants: Vec<Ranked>,
    /// The iterations of all refinements, on which the work that was done depends.
    pub(super) iterations: usize,
}

/// How all designs of a search are scored.
pub(super) struct Scorer<'a> {
    pub(super) folds: &'a Folds,
    /// The steps of each run; `None` for a free run over each block.
    pub(super) horizon: Option<usize>,
    pub(super) probes: Probes,
    pub(super) cancellation: Cancellation,
}

impl<'a> Scorer<'a> {
    pub(super) fn new(
        folds: &'a Folds,
        settings: &TuneSettings,
        horizon: Option<usize>,
    ) -> Result<Self, Error> {
        Ok(Self {
            folds,
            horizon,
            probes: Probes::new(folds, horizon)?,
            cancellation: settings.cancellation.clone().unwrap_or_default(),
        })
    }

    /// Cross-validates the `variants` of one design. `best_error` is the least of any design so
    /// far.
    ///
    /// All fits use `factorization`, whichever the designs name.
    ///
    /// A design that fails is an ordinary outcome, so the only error is a cancellation.
    pub(super) fn score(
        &self,
        variants: Vec<Design>,
        factorization: Factorization,
        best_error: f64,
    ) -> Result<Scored, Error> {
        let scored = match CrossValidation::new(self, &variants[0], factorization) {
            Ok(validation) => validation.run(variants, best_error),
            Err(_) => Scored::default(),
        };
        self.cancellation.check()?;
        Ok(scored)
    }

    /// The runs of `model` over `episodes`, after the common warm-up.
    pub(super) fn runs(&self, model: &Model, episodes: &[Episode]) -> Result<Score, Error> {
        score_runs(model, episodes, self.folds.warmup, self.horizon)
    }

    /// The error of holding the last measured value, over the held-out folds.
    pub(super) fn holding_error(&self) -> Result<f64, Error> {
        let dimensions = self.folds.survey.dimensions();
        let model = hold_last_value(dimensions.states, dimensions.inputs)?
            .with_angles(self.folds.angles.clone())?;

        // A missing reading repeats the one before it, which is just what holding would take.
        let mut held_out = Vec::new();
        for block in (0..self.folds.turns).flat_map(|fold| self.folds.blocks(fold)) {
            held_out.push(Episode::new(
                block.states().clone(),
                block.inputs().clone(),
            )?);
        }
        Ok(self.error(&self.runs(&model, &held_out)?))
    }

    /// The error of some runs, in standard deviations of the states.
    pub(super) fn error(&self, runs: &Score) -> f64 {
        relative_error(runs, self.folds.survey.state_spread.scale())
    }
}

/// A variant that is still in the running, with its held-out runs so far.
struct Contender {
    design: Design,
    runs: Score,
    fold_errors: Vec<f64>,
    /// What its model of the first turn showed.
    failed_probes: usize,
    step_seconds: f64,
    /// The turns in which its free run left the data.
    unbounded_turns: usize,
}

/// What the variants of one design share.
struct CrossValidation<'a> {
    scorer: &'a Scorer<'a>,
    /// The folds that are fitted, which for integrating states hold their changes.
    fitted: &'a Folds,
    structure: Structure,
    saturation: Option<Bounds>,
    probe_saturation: Option<Bounds>,
    is_refined: bool,
    factorization: Factorization,
    /// The moments of each fold.
    moments: Vec<Moments>,
    /// The iterations of the refinements so far.
    iterations: usize,
}

/// What the variants share while one fold is held out.
struct Turn<'a> {
    held_out: &'a [Episode],
    /// The moments of the other folds.
    moments: Moments,
    /// The rows of the other folds, if a refinement needs them.
    training: Vec<Episode>,
    /// Variants that differ only in re-lifting come in a row, and share this fit.
    last_fit: Option<OneStepFit>,
}

struct OneStepFit {
    settings: FitSettings,
    model: Model,
}

impl Turn<'_> {
    fn fit(&mut self, settings: &FitSettings) -> Result<Model, Error> {
        if let Some(last) = &self.last_fit
            && last.settings == *settings
        {
            return Ok(last.model.clone());
        }

        let model = self.moments.fit(settings)?.model;
        self.last_fit = Some(OneStepFit {
            settings: settings.clone(),
            model: model.clone(),
        });
        Ok(model)
    }
}

impl<'a> CrossValidation<'a> {
    /// Places the features of `design`, and sums their moments.
    fn new(
        scorer: &'a Scorer<'a>,
        design: &Design,
        factorization: Factorization,
    ) -> Result<Self, Error> {
        let folds = scorer.folds.fitted_by(design);
        scorer.cancellation.check()?;
        let structure = place(design, &folds.survey, &folds.episodes)?;
        let saturation = design.saturation_bounds(&folds.survey, &folds.survey.state_range)?;

        let unclamped = Design {
            saturation: design.saturation.map(|_| PROBE_MARGIN),
            ..design.clone()
        };
        let probe_saturation =
            unclamped.saturation_bounds(&folds.survey, &folds.survey.state_range)?;

        let mut moments = vec![empty_moments(&structure, factorization)?; FOLDS];
        for (fold, moments) in moments.iter_mut().enumerate() {
            scorer.cancellation.check()?;
            if folds.is_fitted(fold) {
                moments.add_episodes(&design.fitted_parts(&folds.survey, folds.blocks(fold)))?;
            }
        }

        Ok(Self {
            scorer,
            fitted: folds,
            structure,
            saturation,
            probe_saturation,
            is_refined: design.refinement.is_some(),
            factorization,
            moments,
            iterations: 0,
        })
    }

    fn run(mut self, variants: Vec<Design>, best_error: f64) -> Scored {
        let enter = |design| Contender {
            design,
            runs: Score::default(),
            fold_errors: Vec::new(),
            failed_probes: 0,
            step_seconds: 0.0,
            unbounded_turns: 0,
        };
        let mut contenders: Vec<Contender> = variants.into_iter().map(enter).collect();

        for held_out in 0..self.scorer.folds.turns {
            match self.turn(held_out) {
                Ok(mut turn) => {
                    contenders.retain_mut(|contender| self.validate(contender, &mut turn).is_ok())
                }
                Err(_) => contenders.clear(),
            }
            self.drop_hopeless(&mut contenders, best_error);
            if contenders.is_empty() {
                break;
            }
        }

        let mut variants: Vec<Ranked> = contenders
            .into_iter()
            .map(|contender| self.result(contender))
            .collect();
        variants.retain(|variant| variant.error.is_finite());

        // An exact fit has no use for more ridge, which could only bias it.
        if let Some(exact) = variants
            .iter()
            .find(|variant| variant.error <= ROUNDING_ERROR)
        {
            variants = vec![exact.clone()];
        }
        Scored {
            variants,
            iterations: self.iterations,
        }
    }

    fn turn(&self, held_out: usize) -> Result<Turn<'a>, Error> {
        let folds = self.scorer.folds;
        let mut moments = empty_moments(&self.structure, self.factorization)?;
        for fold in Folds::others(held_out) {
            moments.merge(&self.moments[fold])?;
        }

        let training = if self.is_refined {
            self.fitted.training_blocks(held_out)
        } else {
            Vec::new()
        };
        Ok(Turn {
            held_out: folds.blocks(held_out),
            moments,
            training,
            last_fit: None,
        })
    }

    /// Fits `contender` to the training folds, and adds its runs over the held-out one.
    fn validate(&mut self, contender: &mut Contender, turn: &mut Turn<'_>) -> Result<(), Error> {
        let design = &contender.design;
        let cancellation = &self.scorer.cancellation;
        cancellation.check()?;

        let settings = design
            .settings
            .clone()
            .with_factorization(self.factorization);
        let mut model = turn
            .fit(&settings)?
            .with_saturation(self.saturation.clone())?
            .with_relift(design.relift);
        if let Some(refinement) = design.refine(&model, &turn.training, cancellation)? {
            self.iterations += refinement.iterations;
            model = refinement.model;
        }

        let of_states = |model: Model| {
            if design.integrates() {
                integrated(&model, &design.integrating, None)
            } else {
                Ok(model)
            }
        };
        let probes = &self.scorer.probes;
        let unclamped = of_states(
            model
                .clone()
                .with_saturation(self.probe_saturation.clone())?,
        )?;
        if contender.runs.rows() == 0 && !design.is_linear(self.structure.input_dim() > 0) {
            contender.failed_probes = probes.failed_by(&unclamped);
        }
        if probes.is_unbounded(&unclamped, turn.held_out) {
            contender.unbounded_turns += 1;
        }

        let model = of_states(model)?;
        contender.step_seconds = control_step_seconds(&model);
        let runs = self.scorer.runs(&model, turn.held_out)?;
        contender.fold_errors.push(self.scorer.error(&runs));
        Ok(contender.runs.merge(&runs)?)
    }

    /// The rival of a refined design is the best of the search. That of an unrefined variant is
    /// only the best variant, so one always stays: it may run badly and still refine well.
    fn drop_hopeless(&self, contenders: &mut Vec<Contender>, best_error: f64) {
        let error = |contender: &Contender| self.scorer.error(&contender.runs);
        let rival = if self.is_refined {
            best_error
        } else {
            contenders.iter().map(error).fold(f64::INFINITY, f64::min)
        };
        let limit = (HOPELESS * rival).max(ROUNDING_ERROR);
        contenders.retain(|contender| error(contender) <= limit);
    }

    fn result(&self, contender: Contender) -> Ranked {
        // A re-lifted Koopman model predicts by its readout alone; any other needs all of `W`.
        let design = contender.design;
        let rows = if design.relift && design.family != Family::Markov {
            self.structure.state_dim()
        } else {
            self.structure.feature_dim()
        };
        Ranked {
            design,
            error: self.scorer.error(&contender.runs),
            parameters: rows * self.structure.regressor_dim(),
            failed_probes: contender.failed_probes,
            unbounded_share: contender.unbounded_turns as f64 / self.scorer.folds.turns as f64,
            step_seconds: contender.step_seconds,
            fold_errors: contender.fold_errors,
        }
    }
}

fn empty_moments(structure: &Structure, factorization: Factorization) -> Result<Moments, Error> {
    match factorization {
        Factorization::Orthogonal => Moments::orthogonal(structure),
        Factorization::Gram | Factorization::Auto => Moments::new(structure),
    }
}
