use liftline_dynamics::check;
use liftline_models::Kind;

use crate::{Cancellation, Design, Error, Factorization, Family, Loss};

/// The settings of [`tune`](crate::tune). By default everything is searched.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | budget | 30; 3 around a design | above 0 |
/// | most delays | 16 | 0 to 1,000 |
/// | horizon | a free run; 50 steps if the plant allows none | 1 or more |
/// | seed | 0 | |
#[derive(Clone, Debug, PartialEq)]
pub struct TuneSettings {
    /// What is not searched is taken from here.
    pub(super) base: Design,
    pub(super) open: Open,
    pub(super) budget: f64,
    pub(super) max_delays: usize,
    pub(super) horizon: Option<usize>,
    pub(super) cancellation: Option<Cancellation>,
}

/// The choices that are searched.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Open {
    pub(super) family: bool,
    pub(super) features: bool,
    pub(super) delays: bool,
    pub(super) ridge: bool,
    pub(super) relift: bool,
    pub(super) refinement: bool,
}

impl Default for TuneSettings {
    fn default() -> Self {
        let open = Open {
            family: true,
            features: true,
            delays: true,
            ridge: true,
            relift: true,
            refinement: true,
        };
        Self {
            open,
            budget: 30.0,
            ..Self::around(Design::new(Family::Linear))
        }
    }
}

impl TuneSettings {
    /// Keeps every choice of `design`, until the `searching_` methods open some.
    ///
    /// Its loss must be the squared one or the frequency count. Candidates are factored through their
    /// Gram matrix, and so is the winner, to be the model that was validated.
    pub fn around(mut design: Design) -> Self {
        design.settings.factorization = Factorization::Gram;
        Self {
            base: design,
            open: Open::default(),
            budget: 3.0,
            max_delays: 16,
            horizon: None,
            cancellation: None,
        }
    }

    /// Searches the features, their width and, unless one is set, a saturation.
    #[must_use]
    pub fn searching_features(self) -> Self {
        Self {
            open: Open {
                features: true,
                ..self.open
            },
            ..self
        }
    }

    /// Searches the delays and feedthrough.
    #[must_use]
    pub fn searching_delays(self) -> Self {
        Self {
            open: Open {
                delays: true,
                ..self.open
            },
            ..self
        }
    }

    /// Searches whether to refine.
    #[must_use]
    pub fn searching_refinement(self) -> Self {
        Self {
            open: Open {
                refinement: true,
                ..self.open
            },
            ..self
        }
    }

    /// Searches the ridge.
    #[must_use]
    pub fn searching_ridge(self) -> Self {
        Self {
            open: Open {
                ridge: true,
                ..self.open
            },
            ..self
        }
    }

    /// Searches whether to re-lift.
    #[must_use]
    pub fn searching_relift(self) -> Self {
        Self {
            open: Open {
                relift: true,
                ..self.open
            },
            ..self
        }
    }

    /// Searches within one family only.
    #[must_use]
    pub fn with_family(self, family: Family) -> Self {
        Self {
            base: Design {
                family,
                ..self.base
            },
            open: Open {
                family: false,
                ..self.open
            },
            ..self
        }
    }

    /// Limits the work, in estimated seconds on two cores. The search may end sooner.
    #[must_use]
    pub fn with_budget(self, seconds: f64) -> Self {
        Self {
            budget: seconds,
            ..self
        }
    }

    /// Searches up to this many delays. A model needs one more row than that as its warm-up.
    #[must_use]
    pub fn with_max_delays(self, delays: usize) -> Self {
        Self {
            max_delays: delays,
            ..self
        }
    }

    /// Scores runs of this many steps.
    #[must_use]
    pub fn with_horizon(self, steps: usize) -> Self {
        Self {
            horizon: Some(steps),
            ..self
        }
    }

    /// Seeds k-means and random features.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self {
            base: Design { seed, ..self.base },
            ..self
        }
    }

    /// Ends the search with [`Error::Cancelled`] once `cancellation` is set.
    #[must_use]
    pub fn with_cancellation(self, cancellation: Cancellation) -> Self {
        Self {
            cancellation: Some(cancellation),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check::positive("the budget", self.budget)?;
        check::within("the number of delays to search", &[self.max_delays], 1000)?;
        check::at_least_one("the horizon", self.horizon.unwrap_or(1))?;
        self.base
            .settings
            .check(if self.base.family == Family::Markov {
                Kind::Markov
            } else {
                Kind::Koopman
            })?;
        let per_sample = !matches!(
            self.base.settings.loss,
            Loss::Squared | Loss::FrequencyCount
        );
        Error::first_conflict([(per_sample, "a search", "a loss that needs every sample")])?;
        self.base.check()
    }
}
