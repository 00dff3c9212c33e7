//! From samples or moments to a model: the choice of a solver, and the notes on its result.

use liftline_dynamics::{Transitions, check};
use liftline_features::Decoder;
use liftline_models::{FitSummary, Model, Structure};

use crate::moments::{Moments, Samples};
use crate::report::{Fit, FitReport};
use crate::settings::{Factorization, FitSettings, Loss};
use crate::solvers::frequency::{self, Counted};
use crate::solvers::least_squares::FreeFit;
use crate::solvers::{Solution, least_squares, linear_program, stable, stochastic, worst_case};
use crate::{Error, MAX_REGRESSORS, noise};

const NO_SAMPLES: Error = Error::TooFewSamples {
    purpose: "a fit",
    needed: 1,
    found: 0,
};

/// Fits `structure` to `samples`, on all cores. A structure without a decoder gets a fitted one.
///
/// With delays, `samples` hold embedded states: see [`Embedder`](liftline_models::Embedder).
///
/// # Errors
///
/// - [`Error::Incompatible`] if two settings, or a setting and the kind of model, clash.
/// - [`Error::Dynamics`] if the problem is past a limit of size, or the features overflow.
/// - [`Error::Breakdown`] if the regressors are too badly conditioned for the loss.
/// - [`Error::StabilityNotVerified`] if they are so for a bound on the eigenvalues.
///
/// A solver that does not converge is no error: see [`FitReport::status`].
pub fn fit(
    structure: &Structure,
    samples: &Transitions,
    settings: &FitSettings,
) -> Result<Fit, Error> {
    let samples = structure.centred(samples)?;
    fit_with_noise(
        structure,
        Samples::new(structure, &samples, None)?,
        settings,
    )
}

/// Like [`fit`], with one non-negative weight for each sample.
///
/// A sample of weight zero changes nothing at all. One with under a millionth of the weight of the
/// heavy samples counts in the loss, but shapes neither the ranges nor a fitted decoder.
///
/// # Errors
///
/// Those of [`fit`], and [`Error::TooFewSamples`] if every weight is zero.
pub fn fit_weighted(
    structure: &Structure,
    samples: &Transitions,
    weights: &[f64],
    settings: &FitSettings,
) -> Result<Fit, Error> {
    let samples = structure.centred(samples)?;
    let samples = Samples::new(structure, &samples, Some(weights))?;
    samples.without_weightless(|samples| fit_with_noise(structure, samples, settings))
}

fn fit_with_noise(
    structure: &Structure,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Fit, Error> {
    let mut fit = fit_samples(structure, samples, settings)?;
    fit.model = noise::with_noise_of_samples(fit.model, samples.transitions)?;
    Ok(fit)
}

fn fit_samples(
    structure: &Structure,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Fit, Error> {
    settings.check(structure.kind())?;
    if samples.len() == 0 {
        return Err(NO_SAMPLES);
    }
    let structure = with_decoder(structure, samples)?;

    let solve = match settings.loss {
        Loss::Squared | Loss::FrequencyCount => {
            return Moments::fit_with(&structure, settings, |moments| moments.accumulate(samples));
        }
        Loss::WorstCase => {
            check_gram_sees_every_direction(&structure, samples)?;
            worst_case::solve
        }
        Loss::L1 | Loss::LInfinity => {
            linear_program::check_size(&structure, samples.len())?;
            linear_program::solve
        }
    };

    // These losses need the samples themselves, and the moments for their start.
    let mut moments = Moments::new(&structure)?;
    moments.accumulate(samples)?;
    moments.check_not_empty()?;
    let solution = solve(&moments, samples, settings)?;
    moments.dense_fit(solution, settings.loss)
}

/// `structure` with its own decoder, or else with one that is fitted to the states of `samples`.
fn with_decoder(structure: &Structure, samples: Samples<'_>) -> Result<Structure, Error> {
    if structure.decoder().is_some() {
        return Ok(structure.clone());
    }
    let prominent = samples.prominent(structure)?;
    let decoder = Decoder::fit(&**structure.encoder(), prominent.states().as_mat())?;
    Ok(structure.clone().with_decoder(decoder)?)
}

/// The lower bounds of a worst-case Koopman fit come from Gram solves. They prove nothing if the
/// Gram matrix loses a direction that the data has.
fn check_gram_sees_every_direction(
    structure: &Structure,
    samples: Samples<'_>,
) -> Result<(), Error> {
    if structure.kind().is_markov() {
        return Ok(());
    }

    let rank_by = |factorization| {
        let settings = FitSettings::default().with_factorization(factorization);
        fit_samples(structure, samples, &settings).map(|fit| fit.report.rank)
    };
    if rank_by(Factorization::Gram)? < rank_by(Factorization::Auto)? {
        return Err(Error::Breakdown {
            what: "the worst-case fit of so badly conditioned regressors",
        });
    }
    Ok(())
}

impl Moments {
    /// Fits data that is too large to hold: `feed` adds all of it to the moments that it is given.
    ///
    /// It is called a second time if [`Factorization::Auto`] finds the Gram matrix too poor.
    ///
    /// # Errors
    ///
    /// Those of `feed`, and those of [`Moments::fit`].
    pub fn fit_with<E: From<Error>>(
        structure: &Structure,
        settings: &FitSettings,
        mut feed: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<Fit, E> {
        settings.check(structure.kind())?;
        let mut fill = |mut moments: Self| {
            feed(&mut moments)?;
            Ok::<_, E>(moments)
        };

        if structure.kind().is_markov() {
            return Ok(fill(Self::new(structure)?)?.fit(settings)?);
        }

        // The first pass is judged by the free fit, before any constraint is spent on it.
        if settings.factorization != Factorization::Orthogonal {
            let moments = fill(Self::new(structure)?)?;
            moments.check_can_fit(settings)?;
            let free = least_squares::solve(&moments, settings)?;
            if !free.solution.report.gram_too_poor || settings.factorization == Factorization::Gram
            {
                return Ok(moments.fit_koopman(free, settings)?);
            }
        }

        Ok(fill(Self::orthogonal(structure)?)?.fit(settings)?)
    }

    /// The model that these moments give: by the squared loss, or by frequency count.
    ///
    /// Moments cannot go back to their data. So [`Factorization::Auto`] uses them as they are kept,
    /// and [`FitReport::gram_too_poor`] tells where [`Moments::fit_with`] would take a second pass.
    ///
    /// # Errors
    ///
    /// - Those of [`fit`]. Unlike that, this cannot fit a decoder, so the structure must have one.
    /// - [`Error::Incompatible`] for any other loss, which needs every sample.
    /// - [`Error::NotOrthogonal`] if a Koopman model is to be fitted by
    ///   [`Factorization::Orthogonal`], and the moments are not [`orthogonal`](Self::orthogonal).
    pub fn fit(&self, settings: &FitSettings) -> Result<Fit, Error> {
        self.check_can_fit(settings)?;

        if !self.structure().kind().is_markov() {
            self.fit_koopman(least_squares::solve(self, settings)?, settings)
        } else if settings.loss == Loss::FrequencyCount || self.counting_replaces_solving(settings)
        {
            self.fit_by_counting(settings)
        } else {
            self.dense_fit(stochastic::solve(self, settings)?, settings.loss)
        }
    }

    fn check_can_fit(&self, settings: &FitSettings) -> Result<(), Error> {
        settings.check(self.structure().kind())?;
        self.check_not_empty()?;
        match settings.loss {
            Loss::Squared | Loss::FrequencyCount => Ok(()),
            Loss::WorstCase | Loss::L1 | Loss::LInfinity => Err(Error::Incompatible {
                what: "a loss that needs every sample",
                with: "accumulated moments",
            }),
        }
    }

    fn fit_koopman(&self, free: FreeFit, settings: &FitSettings) -> Result<Fit, Error> {
        let solution = match settings.max_radius {
            Some(radius) => stable::constrain(self, free, radius, settings)?,
            None => free.solution,
        };
        self.dense_fit(solution, settings.loss)
    }

    fn fit_by_counting(&self, settings: &FitSettings) -> Result<Fit, Error> {
        let Counted { matrix, mut report } = frequency::solve(self)?;
        if self.counting_replaces_solving(settings) {
            report.gap = Some(0.0);
        }
        let model = Model::from_transition_matrix(self.structure().clone(), matrix)?;
        self.annotate(model, report, settings.loss)
    }

    /// On indicators the count is the least-squares optimum, so it takes over where a chain is too
    /// large for the solver.
    fn counting_replaces_solving(&self, settings: &FitSettings) -> bool {
        let too_large = self.structure().regressor_dim() > MAX_REGRESSORS;
        too_large && self.is_indicator() && settings.ridge == 0.0
    }

    fn check_not_empty(&self) -> Result<(), Error> {
        if self.weight() > 0.0 {
            Ok(())
        } else {
            Err(NO_SAMPLES)
        }
    }

    fn dense_fit(&self, solution: Solution, loss: Loss) -> Result<Fit, Error> {
        let model = Model::new(self.structure().clone(), solution.weights.as_ref())?;
        self.annotate(model, solution.report, loss)
    }

    /// Writes the figures of the fit and the ranges of the data into the model's metadata.
    fn annotate(&self, model: Model, report: FitReport, loss: Loss) -> Result<Fit, Error> {
        check::finite("the loss", &[report.loss])?;

        let mut summary = FitSummary::default();
        summary.samples = self.samples();
        summary.loss_name = loss.to_string();
        summary.loss = report.loss;
        summary.rank = report.rank;
        summary.converged = report.status.is_converged();
        if report.condition.is_finite() {
            summary.condition = Some(report.condition);
        }

        let mut metadata = model.metadata().clone();
        metadata.fit = Some(summary);
        if let Some(extent) = self.extent() {
            metadata.state_range = Some(extent.states);
            metadata.input_range = Some(extent.inputs);
        }

        Ok(Fit {
            model: model.with_metadata(metadata)?,
            report,
        })
    }
}
