pub(crate) mod lifting;
pub(crate) mod placement;
pub(crate) mod sketch;
pub(crate) mod survey;

use std::fmt;

use liftline_dynamics::{Bounds, Episode, Status, check};
use liftline_features::Delays;
use liftline_models::{Embedder, Model, Structure};

use crate::design::placement::Placement;
use crate::design::survey::Survey;
use crate::{
    Cancellation, Error, Fit, FitReport, FitSettings, Lifting, Loss, Moments, RefineSettings, Term,
    fit, refine,
};

/// The three families of model. Without inputs, the last two are both the Koopman model (17).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Family {
    /// A Markov chain, controlled if there are inputs.
    Markov,
    /// A Koopman model that is linear in its inputs.
    Linear,
    /// A Koopman model with products of features and inputs.
    Bilinear,
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Markov => "markov",
            Self::Linear => "linear",
            Self::Bilinear => "bilinear",
        })
    }
}

/// How a [`Design`] gets from features back to the state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decoding {
    /// A Koopman model has the state itself added to its features; a chain uses the expectation.
    #[default]
    Auto,
    /// The features alone with the expectation (11), as in the paper.
    Expectation,
    /// The features alone with a decoder fitted by least squares.
    Fitted,
}

/// A model described by its choices alone. Scalings, ranges and centres come from the data.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Design {
    /// The family of the model.
    pub family: Family,
    /// The features. The default is `identity`, or `gaussian:9` for a chain.
    pub lifting: Lifting,
    /// The delay embedding.
    pub delays: Delays,
    /// The part of the embedding that nonlinear features see, if not all; the rest enters linearly.
    pub feature_delays: Option<Delays>,
    /// The width of kernels in spacings, or the length scale of Fourier features.
    pub width: Option<f64>,
    /// The number of actions per input of a chain. The default is 9 for one input, fewer for more.
    pub actions: Option<usize>,
    /// The range of the states that grids span, if not that of the data.
    pub state_range: Option<Bounds>,
    /// The range of the inputs that grids span, if not that of the data.
    pub input_range: Option<Bounds>,
    /// The decoder.
    pub decoding: Decoding,
    /// The loss, ridge and constraints of the one-step fit.
    pub settings: FitSettings,
    /// Whether rollouts re-lift. The default is true, but a model with a stability constraint never
    /// does, since the constraint holds in the lifted space.
    pub relift: bool,
    /// Clamps predictions to the range of the data, widened on each side by this many times its
    /// width. A side at which the measured state itself saturates is not widened.
    pub saturation: Option<f64>,
    /// Refines the multi-step error over segments of this many steps.
    pub refinement: Option<usize>,
    /// The seed of k-means and of random features.
    pub seed: u64,
}

impl Design {
    /// The plainest model of `family`.
    pub fn new(family: Family) -> Self {
        Self {
            family,
            lifting: if family == Family::Markov {
                Term::Gaussian(9).into()
            } else {
                Lifting::default()
            },
            delays: Delays::default(),
            feature_delays: None,
            width: None,
            actions: None,
            state_range: None,
            input_range: None,
            decoding: Decoding::Auto,
            settings: FitSettings::default(),
            relift: true,
            saturation: None,
            refinement: None,
            seed: 0,
        }
    }

    /// Fits the design to `episodes`.
    pub fn fit(&self, episodes: &[Episode]) -> Result<Fit, Error> {
        let structure = self.structure(episodes)?;
        let one_step = match self.settings.loss {
            Loss::Squared | Loss::FrequencyCount => {
                Moments::fit_with(&structure, &self.settings, |moments| {
                    moments.add_episodes(episodes)
                })?
            }
            _ => fit(
                &structure,
                &Embedder::embed(structure.delays(), episodes)?,
                &self.settings,
            )?,
        };
        self.finish(one_step, episodes)
    }

    /// The first part of [`Design::fit`]: encoders scaled and placed to suit `episodes`.
    ///
    /// For data too large to hold, call this and [`Design::finish`] on a [`Sketch`](crate::Sketch),
    /// with [`Moments::fit_with`] between them.
    pub fn structure(&self, episodes: &[Episode]) -> Result<Structure, Error> {
        self.check()?;
        Placement::new(self, &Survey::new(episodes)?, episodes)?.structure()
    }

    /// The last part of [`Design::fit`]: saturation, refinement and notes on the data.
    ///
    /// The loss in the report stays that of the one-step fit.
    pub fn finish(&self, one_step: Fit, episodes: &[Episode]) -> Result<Fit, Error> {
        self.finish_cancellable(one_step, episodes, &Cancellation::new())
    }

    /// Like [`Design::finish`], but ends with [`Error::Cancelled`] once `cancellation` is set.
    pub fn finish_cancellable(
        &self,
        one_step: Fit,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<Fit, Error> {
        cancellation.check()?;
        let survey = Survey::new(episodes)?;
        let mut metadata = one_step.model.metadata().clone();
        (metadata.features, metadata.coverage) =
            (Some(self.lifting.to_string()), Some(survey.coverage()));
        let saturation = self.bounds(
            &survey,
            metadata.state_range.as_ref().unwrap_or(&survey.state_range),
        )?;
        let model = one_step
            .model
            .with_metadata(metadata)?
            .with_relift(self.relift && self.settings.max_radius.is_none())
            .with_saturation(saturation)?;
        let (model, outcome) = self.refined(model, episodes, cancellation)?;
        Ok(Fit {
            model,
            report: FitReport {
                refinement: outcome.map(|(status, _)| status),
                ..one_step.report
            },
        })
    }

    pub(crate) fn bounds(&self, survey: &Survey, range: &Bounds) -> Result<Option<Bounds>, Error> {
        self.saturation
            .map(|margin| survey.saturation(range, margin))
            .transpose()
    }

    /// The model after any refinement, and how that ended after how many iterations.
    pub(crate) fn refined(
        &self,
        model: Model,
        episodes: &[Episode],
        cancellation: &Cancellation,
    ) -> Result<(Model, Option<(Status, usize)>), Error> {
        let Some(segment) = self.refinement else {
            return Ok((model, None));
        };
        let settings = RefineSettings::default()
            .with_segment(segment)
            .with_cancellation(cancellation.clone())
            .with_ridge(self.settings.ridge)
            .with_nonlinear_ridge(self.settings.nonlinear_ridge);
        refine(&model, episodes, episodes, &settings).map(|refinement| {
            (
                refinement.model,
                Some((refinement.status, refinement.iterations)),
            )
        })
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        check::at_least_one("the number of actions", self.actions.unwrap_or(1))?;
        check::at_least_one("the length of a segment", self.refinement.unwrap_or(1))?;
        check::positive("the width", self.width.unwrap_or(1.0))?;
        check::non_negative("the saturation margin", self.saturation.unwrap_or(0.0))?;
        let (markov, refined) = (self.family == Family::Markov, self.refinement.is_some());
        let conflicts = [
            (refined && markov, "refinement", "a Markov model"),
            (
                refined && !self.relift,
                "refinement",
                "a model that does not re-lift",
            ),
            (
                refined && self.settings.max_radius.is_some(),
                "refinement",
                "a stability constraint",
            ),
            (
                self.feature_delays.is_some() && !self.holds_state(),
                "feature delays",
                "features that leave out the state",
            ),
        ];
        Error::first_conflict(conflicts)
    }

    /// Whether the state itself is added to the features.
    pub(crate) fn holds_state(&self) -> bool {
        self.family != Family::Markov && self.decoding == Decoding::Auto
    }

    pub(crate) fn actions_per_input(&self, inputs: usize) -> usize {
        self.actions.unwrap_or(match inputs {
            0 | 1 => 9,
            2 => 3,
            _ => 2,
        })
    }
}
