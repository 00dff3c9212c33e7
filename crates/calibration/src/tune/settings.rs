//! What a search may choose, and how much it may spend.

use liftline_dynamics::{Angles, check};
use liftline_models::Kind;

use crate::design::{Design, Family};
use crate::{Cancellation, Error, Loss};

/// The default budgets, in estimated seconds: of a search over everything, and around a design.
const FULL_BUDGET: f64 = 50.0;
const LOCAL_BUDGET: f64 = 3.0;
const DEFAULT_MAX_DELAYS: usize = 16;
/// Where the period is unknown, it is taken to be that of a fast loop, in seconds.
const DEFAULT_PERIOD: f64 = 0.01;
const MAX_DELAYS: usize = 1000;

/// The settings of [`tune`](crate::tune). By default everything is searched.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | budget | 50; 3 around a design | above 0 |
/// | most delays | 16 | 0 to 1,000 |
/// | horizon | a free run; 50 steps if the plant allows none | 1 or more |
/// | feedthrough | where the data demands it | |
/// | warm-up | any | 1 or more |
/// | period | 10 ms, where delays are searched | above 0 |
/// | seed | 0 | |
/// | cancellation | none | |
///
/// ```
/// use liftline_calibration::{Design, Family, TuneSettings};
///
/// // Anything, within ten seconds.
/// let broad = TuneSettings::default().with_budget(10.0);
///
/// // Only the delays and the ridge of a cubic model.
/// let mut cubic = Design::new(Family::Linear);
/// cubic.lifting = "poly:3".parse()?;
/// let narrow = TuneSettings::around(cubic).searching_delays().searching_ridge();
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TuneSettings {
    /// What is not searched is taken from here.
    pub(super) base: Design,
    pub(super) open: Open,
    pub(super) budget: f64,
    pub(super) max_delays: usize,
    pub(super) horizon: Option<usize>,
    pub(super) allows_feedthrough: bool,
    pub(super) warmup: Option<usize>,
    pub(super) period: Option<f64>,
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
    pub(super) integrators: bool,
    pub(super) order: bool,
    pub(super) units: bool,
    pub(super) dead_times: bool,
    pub(super) disturbance: bool,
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
            integrators: true,
            order: true,
            units: true,
            dead_times: true,
            disturbance: true,
        };
        Self {
            open,
            budget: FULL_BUDGET,
            ..Self::around(Design::new(Family::Linear))
        }
    }
}

impl TuneSettings {
    /// Keeps every choice of `design`, until the `searching_` methods open some.
    ///
    /// Its loss must be the squared one or the frequency count. Candidates are scored through their
    /// Gram matrices. The winner keeps the design's [`Factorization`](crate::Factorization), and is
    /// scored again with it if that makes a difference.
    pub fn around(design: Design) -> Self {
        Self {
            base: design,
            open: Open::default(),
            budget: LOCAL_BUDGET,
            max_delays: DEFAULT_MAX_DELAYS,
            horizon: None,
            allows_feedthrough: true,
            warmup: None,
            period: None,
            cancellation: None,
        }
    }

    /// Says which states come round after 2π; see [`Design::angles`].
    #[must_use]
    pub fn with_angles(mut self, angles: Angles) -> Self {
        self.base.angles = angles;
        self
    }

    /// Searches the features, their width and, unless one is set, a saturation.
    #[must_use]
    pub fn searching_features(mut self) -> Self {
        self.open.features = true;
        self
    }

    /// Searches the delays and feedthrough.
    #[must_use]
    pub fn searching_delays(mut self) -> Self {
        self.open.delays = true;
        self
    }

    /// Searches whether to refine.
    #[must_use]
    pub fn searching_refinement(mut self) -> Self {
        self.open.refinement = true;
        self
    }

    /// Searches the ridge.
    #[must_use]
    pub fn searching_ridge(mut self) -> Self {
        self.open.ridge = true;
        self
    }

    /// Searches whether to re-lift.
    #[must_use]
    pub fn searching_relift(mut self) -> Self {
        self.open.relift = true;
        self
    }

    /// Searches which states integrate.
    #[must_use]
    pub fn searching_integrators(mut self) -> Self {
        self.open.integrators = true;
        self
    }

    /// Searches the order of a state-space model.
    #[must_use]
    pub fn searching_order(mut self) -> Self {
        self.open.order = true;
        self
    }

    /// Searches the number of tanh units of a state-space model.
    #[must_use]
    pub fn searching_units(mut self) -> Self {
        self.open.units = true;
        self
    }

    /// Searches the dead times of a state-space model.
    #[must_use]
    pub fn searching_dead_times(mut self) -> Self {
        self.open.dead_times = true;
        self
    }

    /// Searches the disturbance of a state-space model.
    #[must_use]
    pub fn searching_disturbance(mut self) -> Self {
        self.open.disturbance = true;
        self
    }

    /// Keeps to state-space models with this many tanh units. With 0 they are linear.
    #[must_use]
    pub fn with_units(mut self, units: usize) -> Self {
        self.base.units = units;
        self.open.units = false;
        self.with_family(Family::StateSpace)
    }

    /// Keeps to models in which no input acts on the states of its own row.
    #[must_use]
    pub fn without_feedthrough(mut self) -> Self {
        self.allows_feedthrough = false;
        self
    }

    /// Keeps to models that can start from this many measured rows.
    #[must_use]
    pub fn with_warmup(mut self, rows: usize) -> Self {
        self.warmup = Some(rows);
        self
    }

    /// Prefers models on which a step of MPC takes less than these seconds.
    #[must_use]
    pub fn with_period(mut self, seconds: f64) -> Self {
        self.period = Some(seconds);
        self
    }

    /// Searches within one family only.
    #[must_use]
    pub fn with_family(mut self, family: Family) -> Self {
        self.base.family = family;
        self.open.family = false;
        self
    }

    /// Limits the work, in estimated seconds on two cores. The search may end sooner.
    #[must_use]
    pub fn with_budget(mut self, seconds: f64) -> Self {
        self.budget = seconds;
        self
    }

    /// Searches up to this many delays. A model needs one more row than that as its warm-up.
    #[must_use]
    pub fn with_max_delays(mut self, delays: usize) -> Self {
        self.max_delays = delays;
        self
    }

    /// Scores runs of this many steps.
    #[must_use]
    pub fn with_horizon(mut self, steps: usize) -> Self {
        self.horizon = Some(steps);
        self
    }

    /// Seeds k-means and random features.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.base.seed = seed;
        self
    }

    /// Ends the search with [`Error::Cancelled`] once `cancellation` is set.
    #[must_use]
    pub fn with_cancellation(mut self, cancellation: Cancellation) -> Self {
        self.cancellation = Some(cancellation);
        self
    }

    /// The seconds within which MPC on the winner should take its step.
    pub(super) fn step_limit(&self) -> f64 {
        match self.period {
            Some(period) => period,
            None if self.open.delays => DEFAULT_PERIOD,
            None => f64::INFINITY,
        }
    }

    /// Whether a search over all families can afford state-space models, whose first fits are not
    /// cut short by any budget.
    pub(super) fn may_add_state_space(&self) -> bool {
        const LEAST_BUDGET: f64 = 0.2;

        self.open.family && self.budget >= LEAST_BUDGET
    }

    /// Whether the winner may be a model that is fitted by its errors one step ahead.
    pub(super) fn allows_one_step_fit(&self) -> bool {
        self.open.refinement || self.base.refinement.is_none()
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check::positive("the budget", self.budget)?;
        check::within(
            "the number of delays to search",
            &[self.max_delays],
            MAX_DELAYS,
        )?;
        check::positive("the period", self.period.unwrap_or(1.0))?;
        check::at_least_one("the warm-up", self.warmup.unwrap_or(1))?;
        check::at_least_one("the horizon", self.horizon.unwrap_or(1))?;

        let kind = match self.base.family {
            Family::Markov => Kind::Markov,
            _ => Kind::Koopman,
        };
        self.base.settings.check(kind)?;

        // Candidates are fitted from the moments of the folds.
        if !matches!(
            self.base.settings.loss(),
            Loss::Squared | Loss::FrequencyCount
        ) {
            return Err(Error::Incompatible {
                what: "a search",
                with: "a loss that needs every sample",
            });
        }
        self.base.check()
    }
}
