//! The search for the design that predicts held-out training data best.
//!
//! It runs in rounds: linear models over the delays, then nonlinear features, then refinement. After
//! each it tries the neighbours of the leaders until they stop improving or the budget is spent.

mod evaluation;
mod folds;
mod settings;
mod space;

use liftline_dynamics::Episode;
use rayon::prelude::*;

use self::evaluation::Bench;
pub use self::settings::TuneSettings;
use self::space::Space;
use crate::{Design, Error, Family, Sketch};

/// The search looks at this many rows at most, spread evenly over the data. More would buy less than
/// the candidates that they cost.
const MAX_ROWS: usize = 40_000;
/// Relative errors that differ by less than this count as equal.
const NEGLIGIBLE: f64 = 5e-5;
/// If no linear model runs free with a smaller relative error, or half of them run away, the plant is
/// unstable, chaotic or self-oscillating, and is judged over a finite horizon.
const FREE_RUN_LIMIT: f64 = 0.6;
const RUNAWAY: f64 = 3.0;
const FINITE_HORIZON: usize = 50;
/// Candidates are evaluated side by side in batches of this size, whatever the number of cores.
const BATCH: usize = 8;

/// A design with its validation error.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The design.
    pub design: Design,
    /// The RMSE on held-out training data, in units of the states' standard deviations.
    pub error: f64,
    /// The number of weights that its predictions depend on.
    pub parameters: usize,
}

/// The outcome of [`tune`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// The first of the ranking. Refit it with [`Design::fit`].
    pub winner: Ranked,
    /// Every design that was scored, by its error with a surcharge for its size.
    pub ranking: Vec<Ranked>,
    /// The steps over which they were scored; `None` for a free run over each held-out block.
    pub horizon: Option<usize>,
    /// The number of designs that diverged, fell far behind or could not be fitted.
    pub dropped: usize,
}

/// How far [`tune`] has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the budget that is spent, from 0 to 1.
    pub spent: f64,
    /// The number of designs tried.
    pub tried: usize,
    /// The least validation error so far.
    pub best_error: f64,
}

/// Searches for the best [`Design`] by cross-validation within `episodes`, on all cores.
///
/// The result depends on the data and the settings only: the budget counts work, not time.
pub fn tune(
    episodes: &[Episode],
    settings: &TuneSettings,
    mut progress: impl FnMut(Progress),
) -> Result<Tuning, Error> {
    settings.check()?;
    let episodes = Sketch::thinned(episodes, MAX_ROWS)?;
    let bench = Bench::new(&episodes, settings)?;
    let space = Space::new(settings, &bench);
    let mut search = Search {
        bench,
        space,
        tried: Vec::new(),
        ranking: Vec::new(),
        expanded: Vec::new(),
        spent: 0.0,
        budget: settings.budget,
        progress: &mut progress,
    };
    if settings.horizon.is_none() {
        search.try_all(search.space.probes(), 1.0);
        let bounded = search
            .ranking
            .iter()
            .filter(|ranked| ranked.error < RUNAWAY)
            .count();
        if search.best_error() > FREE_RUN_LIMIT || 2 * bounded <= search.tried.len() {
            search.bench.horizon = Some(FINITE_HORIZON);
        }
        (search.tried, search.ranking) = (Vec::new(), Vec::new());
    }
    if !settings.open.features {
        // Features that cannot be built are an error of their own, not a candidate that dropped out.
        settings.base.structure(&episodes)?;
    }
    search.try_all(search.space.linear(), 0.15);
    let share = if search.space.segment(&search.bench).is_some() {
        0.4
    } else {
        1.0
    };
    search.try_all(
        search
            .space
            .nonlinear(search.ranking.first().map(|leader| &leader.design)),
        0.65 * share,
    );
    search.climb(share, false);
    if let Some(segment) = search.space.segment(&search.bench) {
        search.try_all(search.space.to_refine(&search.ranking, segment), 0.7);
        search.climb(1.0, true);
    }
    search.bench.cancellation.check()?;
    let mut ranking = search.ranking;
    let confirmed = ranking
        .iter()
        .take(BATCH)
        .position(|ranked| search.bench.confirms(ranked));
    ranking.drain(..confirmed.unwrap_or(0));
    let winner = ranking.first().ok_or(Error::NoCandidate)?.clone();
    Ok(Tuning {
        winner,
        dropped: search.tried.len() - ranking.len(),
        ranking,
        horizon: search.bench.horizon,
    })
}

struct Search<'a> {
    bench: Bench<'a>,
    space: Space<'a>,
    tried: Vec<Design>,
    ranking: Vec<Ranked>,
    /// The leaders whose neighbours have been tried.
    expanded: Vec<Design>,
    spent: f64,
    budget: f64,
    progress: &'a mut dyn FnMut(Progress),
}

impl Search<'_> {
    fn best_error(&self) -> f64 {
        self.ranking
            .iter()
            .map(|ranked| ranked.error)
            .fold(f64::INFINITY, f64::min)
    }

    /// Whether a design that is no larger already has a negligible error, so that this cannot win.
    fn is_outdone(&self, design: &Design) -> bool {
        let dims = self.bench.dims();
        let parameters = sizes(design, dims).map_or(usize::MAX, |(_, regressors)| {
            regressors.saturating_mul(dims.0)
        });
        self.ranking
            .iter()
            .any(|ranked| ranked.error <= NEGLIGIBLE && ranked.parameters <= parameters)
    }

    /// Tries the designs in order, passing over those that would spend past `share` of the budget.
    fn try_all(&mut self, designs: Vec<Design>, share: f64) {
        let mut queue = designs.into_iter();
        loop {
            let (mut batch, mut planned) = (Vec::new(), self.spent);
            for design in queue.by_ref() {
                let key = self.space.key(&design);
                let Some(work) = self
                    .bench
                    .work(&design, None)
                    .filter(|_| !self.tried.contains(&key) && !self.is_outdone(&design))
                else {
                    continue;
                };
                // However small the budget, there has to be one result.
                if planned + work <= share * self.budget
                    || self.ranking.is_empty() && batch.is_empty()
                {
                    planned += work;
                    self.tried.push(key);
                    batch.push(design);
                }
                if batch.len() == BATCH {
                    break;
                }
            }
            if batch.is_empty() || self.bench.cancellation.is_cancelled() {
                return;
            }
            let best = self.best_error();
            let outcomes: Vec<_> = batch
                .par_iter()
                .with_max_len(1)
                .map(|design| {
                    self.bench
                        .evaluate(design, &self.space.variants(design), best)
                })
                .collect();
            for (ranked, work) in outcomes {
                self.spent += work;
                self.ranking.extend(ranked);
            }
            self.ranking
                .sort_by(|a, b| self.bench.merit(a).total_cmp(&self.bench.merit(b)));
            let progress = Progress {
                spent: (self.spent / self.budget).min(1.0),
                tried: self.tried.len(),
                best_error: self.best_error(),
            };
            (self.progress)(progress);
        }
    }

    /// Tries the neighbours of the best design whose neighbours are new, until three such rounds in
    /// a row bring no gain.
    fn climb(&mut self, share: f64, refined: bool) {
        let mut idle = 0;
        while idle < 3 {
            let open = |design: &&Design| {
                design.refinement.is_some() == refined && !self.expanded.contains(design)
            };
            let Some(leader) = self
                .ranking
                .iter()
                .map(|ranked| &ranked.design)
                .find(open)
                .cloned()
            else {
                return;
            };
            let before = self.bench.merit(&self.ranking[0]);
            self.try_all(self.space.neighbours(&leader), share);
            self.expanded.push(leader);
            idle = if self.bench.merit(&self.ranking[0]) * (1.0 + self.bench.tolerance()) < before {
                0
            } else {
                idle + 1
            };
        }
    }
}

/// The number of features and of regressors that `design` has, at most.
fn sizes(design: &Design, (n, m): (usize, usize)) -> Option<(usize, usize)> {
    let dim = design.delays.embedded_dim(n, m).ok()?;
    let seen = design
        .nonlinear_coordinates(crate::design::Dimensions {
            states: n,
            inputs: m,
        })
        .len();
    let terms = design
        .lifting
        .terms()
        .iter()
        .map(|term| term.count(seen))
        .fold(0, usize::saturating_add);
    let polynomial = design.lifting.first().is_polynomial();
    let features = terms.saturating_add(if !design.holds_state() {
        0
    } else if polynomial {
        dim - seen
    } else {
        dim + 1
    });
    let regressors = match design.family {
        Family::Markov => {
            features.saturating_mul(design.actions_per_input(m).saturating_pow(m as u32))
        }
        Family::Linear => features.saturating_add(m),
        Family::Bilinear => features.saturating_mul(1 + m),
    };
    Some((features, regressors))
}
