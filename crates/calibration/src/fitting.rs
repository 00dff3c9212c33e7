use faer::Mat;
use liftline_dynamics::{Status, Transitions, check};
use liftline_features::Decoder;
use liftline_models::{FitSummary, Model, Structure};

use crate::moments::Samples;
use crate::solvers::{least_squares, linear_program, stable, stochastic, worst_case};
use crate::{Error, Factorization, FitSettings, Loss, MAX_REGRESSORS, Moments};

/// Past this condition number the Gram matrix keeps fewer than six digits.
const GRAM_CONDITION_LIMIT: f64 = 1e10;

/// A fitted model, and how the fit went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: Model,
    /// The loss, conditioning and status.
    pub report: FitReport,
}

/// How a fit went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitReport {
    /// The value of the [`Loss`], without any ridge term.
    pub loss: f64,
    /// A certified bound on how far the objective is above its optimum. There is none for the
    /// frequency count, which optimises nothing, or where the solver could not prove one.
    pub gap: Option<f64>,
    /// How the solver ended.
    pub status: Status,
    /// The iterations that it took; zero for a direct method.
    pub iterations: usize,
    /// The number of directions of the regressors that were used, where it was computed.
    pub rank: Option<usize>,
    /// The condition number of the Gram matrix, scaled to a unit diagonal, over those directions.
    /// For a Markov model it is an estimate, and infinite if the matrix is singular.
    pub condition: f64,
    /// The regressors that the data never excites. A Markov model stays where it is from such a
    /// state and action; a Koopman model gives them no weight.
    pub unvisited: Vec<usize>,
    /// How the refinement of a [`Design`](crate::Design) ended, if it has one.
    pub refinement: Option<Status>,
}

/// Dense weights, with their report.
pub(crate) struct Solution {
    pub(crate) weights: Mat<f64>,
    pub(crate) report: FitReport,
}

/// Fits `structure` to `samples`, on all cores. A structure without a decoder gets a fitted one.
///
/// With delays, `samples` hold embedded states: see [`Embedder`](liftline_models::Embedder).
pub fn fit(
    structure: &Structure,
    samples: &Transitions,
    settings: &FitSettings,
) -> Result<Fit, Error> {
    fit_samples(structure, Samples::new(structure, samples, None)?, settings)
}

/// Like [`fit`], with one non-negative weight for each sample.
pub fn fit_weighted(
    structure: &Structure,
    samples: &Transitions,
    weights: &[f64],
    settings: &FitSettings,
) -> Result<Fit, Error> {
    fit_samples(
        structure,
        Samples::new(structure, samples, Some(weights))?,
        settings,
    )
}

fn fit_samples(
    structure: &Structure,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Fit, Error> {
    settings.check(structure.kind())?;
    if samples.len() == 0 {
        return Err(Error::TooFewSamples {
            purpose: "a fit",
            needed: 1,
            found: 0,
        });
    }
    let mut structure = structure.clone();
    if structure.decoder().is_none() {
        let decoder = Decoder::fit(
            &**structure.encoder(),
            samples.transitions.states().as_mat(),
        )?;
        structure = structure.with_decoder(decoder)?;
    }
    let solver = match settings.loss {
        Loss::Squared | Loss::FrequencyCount => {
            return Moments::fit_with(&structure, settings, |moments| moments.accumulate(samples));
        }
        Loss::WorstCase => worst_case::solve,
        Loss::L1 | Loss::LInfinity => {
            linear_program::check_size(&structure, samples.len())?;
            linear_program::solve
        }
    };
    let mut moments = Moments::new(&structure)?;
    moments.accumulate(samples)?;
    moments.check_data()?;
    if settings.loss == Loss::WorstCase && !structure.kind().is_markov() {
        // Its certificate rests on Gram solves, which must see every direction that the data has.
        let squared = |how| {
            fit_samples(
                &structure,
                samples,
                &FitSettings::default().with_factorization(how),
            )
            .map(|fit| fit.report.rank)
        };
        if squared(Factorization::Gram)? < squared(Factorization::Auto)? {
            return Err(Error::Breakdown {
                what: "the worst-case fit of so badly conditioned regressors",
            });
        }
    }
    let Solution { weights, report } = solver(&moments, samples, settings)?;
    moments.annotate(
        Model::new(structure, weights.as_ref())?,
        report,
        settings.loss,
    )
}

impl Moments {
    /// Fits data that is too large to hold: `feed` adds all of it to the moments that it is given.
    ///
    /// It is called a second time if [`Factorization::Auto`] finds the Gram matrix too poor.
    pub fn fit_with<E: From<Error>>(
        structure: &Structure,
        settings: &FitSettings,
        mut feed: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<Fit, E> {
        settings.check(structure.kind())?;
        let koopman = !structure.kind().is_markov();
        let mut pass =
            |mut moments: Self| feed(&mut moments).and_then(|()| Ok(moments.fit(settings)?));
        if !koopman || settings.factorization != Factorization::Orthogonal {
            let fit = pass(Self::new(structure)?)?;
            let wanted = least_squares::independent_regressors(structure)
                .saturating_sub(fit.report.unvisited.len());
            let full_rank =
                fit.report.rank >= Some(settings.rank.map_or(wanted, |rank| rank.min(wanted)));
            let sound = full_rank && fit.report.condition <= GRAM_CONDITION_LIMIT;
            if sound || !koopman || settings.factorization == Factorization::Gram {
                return Ok(fit);
            }
        }
        pass(Self::orthogonal(structure)?)
    }

    /// The model that these moments give: by the squared loss, or by frequency count.
    pub fn fit(&self, settings: &FitSettings) -> Result<Fit, Error> {
        let structure = self.structure();
        settings.check(structure.kind())?;
        self.check_data()?;
        if !matches!(settings.loss, Loss::Squared | Loss::FrequencyCount) {
            return Err(Error::Incompatible {
                what: "a loss that needs every sample",
                with: "accumulated moments",
            });
        }
        // On indicators the count is the least-squares optimum, and has no limit on its size.
        let counts_are_optimal = structure.regressor_dim() > MAX_REGRESSORS
            && self.is_indicator()
            && settings.ridge == 0.0;
        if settings.loss == Loss::FrequencyCount || counts_are_optimal {
            let (matrix, mut report) = self.frequency_count()?;
            report.gap = counts_are_optimal.then_some(0.0);
            return self.annotate(
                Model::from_transition_matrix(structure.clone(), matrix)?,
                report,
                settings.loss,
            );
        }
        let Solution { weights, report } = if structure.kind().is_markov() {
            stochastic::solve(self, settings)?
        } else {
            let free = least_squares::solve(self, settings)?;
            match settings.max_radius {
                Some(radius) => stable::constrain(self, free, radius, settings)?,
                None => free.solution,
            }
        };
        self.annotate(
            Model::new(structure.clone(), weights.as_ref())?,
            report,
            settings.loss,
        )
    }

    fn check_data(&self) -> Result<(), Error> {
        if self.weight() > 0.0 {
            Ok(())
        } else {
            Err(Error::TooFewSamples {
                purpose: "a fit",
                needed: 1,
                found: 0,
            })
        }
    }

    fn annotate(&self, model: Model, report: FitReport, loss: Loss) -> Result<Fit, Error> {
        check::finite("the loss", &[report.loss])?;
        let mut summary = FitSummary::default();
        (summary.samples, summary.loss_name, summary.loss) =
            (self.samples(), loss.to_string(), report.loss);
        (summary.rank, summary.converged) = (report.rank, report.status.is_converged());
        summary.condition = Some(report.condition).filter(|condition| condition.is_finite());
        let mut metadata = model.metadata().clone();
        (metadata.state_range, metadata.input_range) = self.ranges().cloned().unzip();
        metadata.fit = Some(summary);
        Ok(Fit {
            model: model.with_metadata(metadata)?,
            report,
        })
    }
}
