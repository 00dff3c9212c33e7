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

/// The search looks at this many rows at most, spread evenly over the data.
const MAX_ROWS: usize = 80_000;
/// If no linear model runs free with a smaller relative error, the plant is unstable, chaotic or
/// self-oscillating, and is judged over [`FINITE_HORIZON`] steps.
const FREE_RUN_LIMIT: f64 = 0.6;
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
    /// The smallest of the designs that validate as well as the best. Refit it with [`Design::fit`].
    pub winner: Ranked,
    /// Every design that was scored, least error first.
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
        if search.best_error() > FREE_RUN_LIMIT {
            search.bench.horizon = Some(FINITE_HORIZON);
        }
        (search.tried, search.ranking) = (Vec::new(), Vec::new());
    }
    search.try_all(search.space.linear(), 0.15);
    let share = if search.space.segment(&search.bench).is_some() { 0.4 } else { 1.0 };
    search.try_all(
        search.space.nonlinear(search.ranking.first().map(|leader| &leader.design)),
        0.65 * share,
    );
    search.climb(share, false);
    if let Some(segment) = search.space.segment(&search.bench) {
        search.try_all(search.space.to_refine(&search.ranking, segment), 0.7);
        search.climb(1.0, true);
    }
    let (ranking, tolerance) = (search.ranking, search.bench.tolerance());
    let limit = ranking.first().ok_or(Error::NoCandidate)?.error * (1.0 + tolerance) + 1e-7;
    let equals = ranking.iter().take_while(|ranked| ranked.error <= limit);
    let winner = equals.min_by_key(|ranked| ranked.parameters).ok_or(Error::NoCandidate)?.clone();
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
        self.ranking.first().map_or(f64::INFINITY, |best| best.error)
    }

    /// Tries the designs in order, passing over those that would spend past `share` of the budget.
    fn try_all(&mut self, designs: Vec<Design>, share: f64) {
        let mut queue = designs.into_iter();
        loop {
            let (mut batch, mut planned) = (Vec::new(), self.spent);
            for design in queue.by_ref() {
                let key = self.space.key(&design);
                let Some(work) =
                    self.bench.work(&design, None).filter(|_| !self.tried.contains(&key))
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
            if batch.is_empty() {
                return;
            }
            let best = self.best_error();
            let outcomes: Vec<_> = batch
                .par_iter()
                .with_max_len(1)
                .map(|design| self.bench.evaluate(design, &self.space.variants(design), best))
                .collect();
            for (ranked, work) in outcomes {
                self.spent += work;
                self.ranking.extend(ranked);
            }
            self.ranking.sort_by(|a, b| a.error.total_cmp(&b.error));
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
            let Some(leader) = self.ranking.iter().map(|ranked| &ranked.design).find(open).cloned()
            else {
                return;
            };
            let before = self.best_error();
            self.try_all(self.space.neighbours(&leader), share);
            self.expanded.push(leader);
            idle = if self.best_error() < before * (1.0 - self.bench.tolerance()) - 1e-7 {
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
    let seen = crate::placement::nonlinear_coordinates(design, (n, m)).len();
    let terms =
        design.lifting.terms().iter().map(|term| term.count(seen)).fold(0, usize::saturating_add);
    let polynomial = matches!(design.lifting.terms()[0], crate::Term::Polynomial(_));
    let features = terms.saturating_add(if !design.holds_state() {
        0
    } else if polynomial {
        dim - seen
    } else {
        dim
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
