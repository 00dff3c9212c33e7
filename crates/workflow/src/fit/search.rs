//! The search of `fit`: cross-validation over what the request leaves open.

use liftline_calibration::{
    self as calibration, Design, Family, Fit, FitSettings, Ranked, Term, TuneSettings, Tuning,
};
use liftline_dynamics::Episode;

use super::doubts;
use crate::monitor::Job;
use crate::{Error, FitRequest, Notice};

/// For a loss that needs every sample, the search keeps rows × weights² under this.
const PER_SAMPLE_WORK: usize = 5_000_000;

/// The work of choosing a state-space model, in estimated seconds.
const STATE_SPACE_BUDGET: f64 = 22.0;

/// A chain that is not searched has these features and, with a per-sample loss, these actions.
/// They are small enough for any loss and any number of states.
const UNSEARCHED_CHAIN: Term = Term::Rbf(12);
const PER_SAMPLE_ACTIONS: usize = 3;

/// A design with nothing left open.
#[derive(Clone, Debug)]
pub(crate) struct Settled {
    pub(crate) design: Design,
    /// How it did, if a search chose it.
    pub(crate) score: Option<SearchScore>,
    /// Its fit, if the search has made that already.
    pub(crate) fit: Option<Fit>,
}

/// How a design did in a search.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SearchScore {
    pub(crate) error: f64,
    pub(crate) weights: usize,
}

impl From<Ranked> for Settled {
    fn from(ranked: Ranked) -> Self {
        let score = SearchScore {
            error: ranked.error,
            weights: ranked.parameters,
        };
        Self {
            design: ranked.design,
            score: Some(score),
            fit: None,
        }
    }
}

impl From<Tuning> for Settled {
    fn from(tuning: Tuning) -> Self {
        Self {
            fit: tuning.fit,
            ..tuning.winner.into()
        }
    }
}

impl From<Design> for Settled {
    fn from(design: Design) -> Self {
        Self {
            design,
            score: None,
            fit: None,
        }
    }
}

/// The choices that a request leaves to the search.
struct Open {
    features: bool,
    ridge: bool,
    relift: bool,
}

impl Open {
    fn of(request: &FitRequest, design: &Design) -> Self {
        let is_chain = request.model == Family::Markov;
        let features = request.features.is_none();
        let has_ridge = request.ridge.is_some() || request.nonlinear_ridge.is_some();
        let may_be_nonlinear = features || !design.lifting.is_identity();

        Self {
            features,
            ridge: may_be_nonlinear && !has_ridge && !is_chain && !request.has_per_sample_loss(),
            relift: is_chain && request.relift.is_none(),
        }
    }

    fn any(&self) -> bool {
        self.features || self.ridge || self.relift
    }

    fn search_around(&self, design: Design) -> TuneSettings {
        let mut settings = TuneSettings::around(design);
        if self.features {
            settings = settings.searching_features();
        }
        if self.ridge {
            settings = settings.searching_ridge();
        }
        if self.relift {
            settings = settings.searching_relift();
        }
        settings
    }
}

/// Completes `design`, which spells out `request`, by cross-validation within `episodes`.
pub(super) fn settle(
    request: &FitRequest,
    mut design: Design,
    episodes: &[Episode],
    job: &mut Job,
) -> Result<Settled, Error> {
    if request.model == Family::StateSpace {
        return settle_state_space(request, design, episodes, job);
    }

    let open = Open::of(request, &design);
    let is_chain = request.model == Family::Markov;
    let per_sample = request.has_per_sample_loss();

    if is_chain && open.features {
        design.lifting = UNSEARCHED_CHAIN.into();
        if per_sample {
            design.actions.get_or_insert(PER_SAMPLE_ACTIONS);
            job.tell(Notice::ChainNotSearched);
        }
    }
    let dimensions = episodes
        .first()
        .map(|first| (first.states().dim(), first.inputs().dim()));
    let (states, inputs) = dimensions.unwrap_or_default();
    let is_reduced = (design.reduced_rank(design.delays.embedded_dim(states, inputs)?)).is_some();
    if !open.any() || (is_chain && per_sample) || is_reduced {
        return Ok(design.into());
    }

    // Too little data to cross-validate is still enough to fit.
    let settings = open.search_around(by_plain_least_squares(request, &design));
    let ranking = match job.monitor.search(episodes, settings) {
        Ok(tuning) => {
            doubts::of_the_search(&tuning, job);
            tuning.ranking
        }
        Err(calibration::Error::TooFewSamples { .. } | calibration::Error::NoCandidate) => {
            Vec::new()
        }
        Err(error) => return Err(error.into()),
    };

    let rows: usize = episodes.iter().map(Episode::len).sum();
    let is_affordable = |ranked: &Ranked| {
        let work = rows.saturating_mul(ranked.parameters.saturating_pow(2));
        !per_sample || !open.features || work <= PER_SAMPLE_WORK
    };
    let Some(winner) = ranking.into_iter().find(is_affordable) else {
        if open.features {
            job.tell(Notice::FeaturesNotChosen);
        }
        return Ok(design.into());
    };

    // The winner keeps its features and ridges, and is fitted as the request says.
    let mut settled = Settled::from(winner);
    let chosen = &mut settled.design;
    chosen.settings = (design.settings)
        .with_ridge(chosen.settings.ridge())
        .with_nonlinear_ridge(chosen.settings.nonlinear_ridge());
    chosen.refinement = design.refinement;
    Ok(settled)
}

/// Chooses the order, the units, the dead times, the integrators, the criterion and the
/// disturbance of a state-space model, as far as `request` leaves them open.
fn settle_state_space(
    request: &FitRequest,
    design: Design,
    episodes: &[Episode],
    job: &mut Job,
) -> Result<Settled, Error> {
    let closed = TuneSettings::around(design.clone()).with_budget(STATE_SPACE_BUDGET);
    let mut settings = closed.clone();
    if request.order.is_none() {
        settings = settings.searching_order();
    }
    if request.units.is_none() {
        settings = settings.searching_units();
    }
    if request.dead_time.is_empty() {
        settings = settings.searching_dead_times();
    }
    if request.integrating.is_empty() {
        settings = settings.searching_integrators();
    }
    if request.refine.is_none() && !request.no_refine && request.disturbance.is_none() {
        settings = settings.searching_refinement();
    }
    if settings == closed {
        return Ok(design.into());
    }
    if request.disturbance.is_none() {
        settings = settings.searching_disturbance();
    }

    match job.monitor.search(episodes, settings) {
        Ok(tuning) => {
            doubts::of_the_search(&tuning, job);
            Ok(tuning.into())
        }
        Err(calibration::Error::TooFewSamples { .. } | calibration::Error::NoCandidate) => {
            job.tell(Notice::ShapeNotChosen {
                order: design.order,
            });
            Ok(design.into())
        }
        Err(error) => Err(error.into()),
    }
}

/// `design` as the search fits it: without refinement, constraints or a per-sample loss.
fn by_plain_least_squares(request: &FitRequest, design: &Design) -> Design {
    let mut plain = design.clone();
    plain.refinement = None;

    let is_constrained = request.rank.is_some() || request.stable.is_some();
    if request.has_per_sample_loss() || is_constrained {
        plain.settings = FitSettings::default()
            .with_ridge(design.settings.ridge())
            .with_nonlinear_ridge(design.settings.nonlinear_ridge());
    }
    plain
}
