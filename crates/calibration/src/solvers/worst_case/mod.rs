//! The worst-case loss: the maximum in place of the sum in (8).
//!
//! # Problem
//!
//! ```text
//! minimise  maxₖ eₖ(W),   where eₖ(W) = wₖ ‖z⁺ₖ − W φₖ‖²,
//! ```
//!
//! over all `W` for a Koopman model, and over column-stochastic `W` for a Markov model.
//!
//! # Method
//!
//! A mean is never above a maximum. So for any distribution `p` over the samples, the least-squares
//! optimum `min Σₖ pₖ eₖ(W)` is a lower bound on the worst case, and the best `p` closes the gap.
//! Lawson's iteration climbs towards it: fit with `p`, then multiply each `pₖ` by the size of its
//! residual. The largest error of any `W` met on the way is an upper bound.
//!
//! In the end only a few samples matter. So the iteration runs in rounds on a [`working_set`], and
//! between rounds a pass over all the data refills that with the worst samples.

mod working_set;

use faer::{Mat, Scale};
use liftline_dynamics::Status;
use liftline_models::Structure;
use rayon::prelude::*;

use self::working_set::WorkingSet;
use super::{Solution, least_squares, squared_fit, stochastic};
use crate::Error;
use crate::moments::{Block, Gram, Moments, Samples};
use crate::settings::FitSettings;

/// Iterations on one working set.
const ROUND: usize = 40;
/// The iterates circle the optimum, so their running mean is often nearer than any of them. This is
/// the share of the newest in it.
const AVERAGING: f64 = 0.05;
/// The share of the tolerance that each of two shortcuts may use up: the part of `p` that stays
/// spread over all samples, and the gap of an inner Markov fit.
const INNER_SHARE: f64 = 0.1;
/// The most iterations of an inner Markov fit, which starts from the last one.
const INNER_ITERATIONS: usize = 200;
/// A lower bound comes from moments, and is uncertain by this share of their energy.
const BOUND_ROUNDING: f64 = 1e-13;
/// A residual is uncertain by this share of the terms that it is the sum of.
const RESIDUAL_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Fits `samples`, whose moments are `moments`, by the worst-case loss.
pub(crate) fn solve(
    moments: &Moments,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let structure = moments.structure();
    let start = squared_fit(moments)?;
    let means = moments.means()?;
    let tolerance = settings.tolerance();
    let hidden = BOUND_ROUNDING * means.energy > INNER_SHARE * tolerance * start.report.loss;
    if structure.kind().is_markov() || !hidden {
        return iterate(moments, samples, start, 0.0, settings);
    }

    // The errors are lost in the rounding of the moments, as those of a small state are beside a
    // constant. A Koopman fit is linear in its targets, so fit the residuals of the start instead.
    let residuals = samples.with_baseline(Some(start.weights.as_ref()));
    let mut of_residuals = Moments::new(structure)?;
    of_residuals.accumulate(residuals)?;

    // An error δ in a residual r moves r² by about 2 r δ ≤ tolerance r² + δ² / tolerance.
    let mut squared_terms = 0.0;
    for (j, column) in start.weights.col_iter().enumerate() {
        squared_terms += (column.norm_l2() * means.gram[(j, j)].sqrt()).powi(2);
    }
    let noise = RESIDUAL_ROUNDING.powi(2) * squared_terms / tolerance;

    let correction = squared_fit(&of_residuals)?;
    let mut solution = iterate(&of_residuals, residuals, correction, noise, settings)?;
    solution.weights += &start.weights;
    Ok(solution)
}

/// Runs rounds from the squared fit `start`. Squared errors of the size of `noise` are rounding.
fn iterate(
    moments: &Moments,
    samples: Samples<'_>,
    start: Solution,
    noise: f64,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let structure = moments.structure();
    let mut search = Search::new(moments, samples, &start, noise, settings)?;

    let Solution {
        weights: mut best,
        mut report,
    } = start;
    let mut errors = squared_errors(structure, &best, samples)?;
    let mut upper = largest(&errors);

    while !search.certifies(upper) && search.iterations < settings.max_iterations() {
        search.working_set.refill(&errors, search.lower);
        let length = ROUND.min(settings.max_iterations() - search.iterations);
        let leader = search.round(length, &best)?;

        // The leader was judged on the working set. Now judge it on all samples.
        errors = squared_errors(structure, &leader, samples)?;
        if largest(&errors) < upper {
            upper = largest(&errors);
            best = leader;
        }
    }

    report.loss = upper;
    report.gap = Some((upper - search.lower).max(0.0));
    report.iterations = search.iterations;
    report.status = if search.certifies(upper) {
        Status::Converged
    } else {
        Status::IterationLimit
    };
    Ok(Solution {
        weights: best,
        report,
    })
}

/// The state of Lawson's iteration.
struct Search<'a> {
    structure: &'a Structure,
    samples: Samples<'a>,
    working_set: WorkingSet,
    mean_fit: MeanFit<'a>,
    /// The running mean of the iterates.
    average: Mat<f64>,
    /// The best lower bound so far.
    lower: f64,
    /// The uncertainty of that bound.
    rounding: f64,
    tolerance: f64,
    iterations: usize,
}

impl<'a> Search<'a> {
    /// Starts from the squared fit, which is the fit for an even `p`.
    fn new(
        moments: &'a Moments,
        samples: Samples<'a>,
        start: &Solution,
        noise: f64,
        settings: &FitSettings,
    ) -> Result<Self, Error> {
        let structure = moments.structure();
        let tolerance = settings.tolerance().min(1.0);

        // Moments are divided by the total weight, and Σ pₖ eₖ by the number of samples.
        let mean_weight = moments.weight() / samples.len() as f64;
        let lower = (start.report.loss - start.report.gap.unwrap_or(0.0)) * mean_weight;
        let mut background = moments.means()?;
        let rounding = (BOUND_ROUNDING * background.energy + noise) * mean_weight;
        let share = INNER_SHARE * tolerance;
        background.scale(share * mean_weight);

        Ok(Self {
            structure,
            samples,
            working_set: WorkingSet::new(structure.regressor_dim()),
            mean_fit: MeanFit {
                structure,
                background,
                share,
                full_rank: start.report.rank,
                warm: None,
            },
            average: start.weights.clone(),
            lower,
            rounding,
            tolerance,
            iterations: 0,
        })
    }

    /// Whether a worst case of `upper` is within the tolerance of the optimum.
    fn certifies(&self, upper: f64) -> bool {
        upper - self.lower <= self.tolerance * upper + self.rounding
    }

    /// Iterates up to `length` times on the working set, and returns the weights that did best
    /// there, or `fallback` if none had a finite error.
    fn round(&mut self, length: usize, fallback: &Mat<f64>) -> Result<Mat<f64>, Error> {
        let structure = self.structure;
        let indices = self.working_set.samples();
        let transitions = self.samples.transitions.select(&indices)?;
        let own_weights: Vec<f64> = indices.iter().map(|&k| self.samples.weight(k)).collect();
        let baseline = self.samples.baseline;
        let members = Samples::new(structure, &transitions, Some(&own_weights))?;
        let members = members.with_baseline(baseline);

        let mut leader = fallback.clone();
        let mut leading_error = f64::INFINITY;
        for _ in 0..length {
            self.iterations += 1;

            // W = argmin Σ pₖ eₖ(W)
            let mut emphasis = self.working_set.distribution();
            for (p, own) in emphasis.iter_mut().zip(&own_weights) {
                *p *= own;
            }
            let emphasised = Samples::new(structure, &transitions, Some(&emphasis))?;
            let iterate = self.mean_fit.solve(emphasised.with_baseline(baseline))?;
            if iterate.is_lower_bound {
                self.lower = self.lower.max(iterate.mean_error);
            }

            // Both the iterate and the running mean may take the lead.
            self.average =
                Scale(1.0 - AVERAGING) * &self.average + Scale(AVERAGING) * &iterate.weights;
            let errors = squared_errors(structure, &iterate.weights, members)?;
            let errors_of_average = squared_errors(structure, &self.average, members)?;
            for (candidate, error) in [
                (&iterate.weights, largest(&errors)),
                (&self.average, largest(&errors_of_average)),
            ] {
                if error < leading_error {
                    leader = candidate.clone();
                    leading_error = error;
                }
            }

            // Half of the tolerance is left for the samples outside the working set.
            if leading_error - self.lower <= 0.5 * self.tolerance * leading_error {
                break;
            }
            self.working_set
                .reweigh(&errors, iterate.mean_error, self.rounding);
        }
        Ok(leader)
    }
}

/// The inner problem: least squares for a given `p`.
struct MeanFit<'a> {
    structure: &'a Structure,
    /// The moments of all samples, times `share`. They settle the directions of the regressors that
    /// the working set leaves open.
    background: Gram,
    /// The part of `p` that stays spread evenly over all samples.
    share: f64,
    /// The rank of the fit to all samples.
    full_rank: Option<usize>,
    /// The last Markov solver.
    warm: Option<stochastic::Solver>,
}

/// The solution of the inner problem.
struct Iterate {
    weights: Mat<f64>,
    /// `Σ pₖ eₖ`, less the gap of its solver.
    mean_error: f64,
    /// False if the solve lost a direction of the regressors, and so may have missed the minimum.
    is_lower_bound: bool,
}

impl MeanFit<'_> {
    /// Fits `samples`, whose weights are `pₖ wₖ`, together with the background.
    fn solve(&mut self, samples: Samples<'_>) -> Result<Iterate, Error> {
        let mut moments = Moments::new(self.structure)?;
        moments.accumulate(samples)?;
        let mut means = moments.means()?;
        means.scale((1.0 - self.share) * moments.weight());
        means.merge(&self.background);

        let Solution { weights, report } = if self.structure.kind().is_markov() {
            let mut solver = stochastic::Solver::new(self.structure, &means, 0.0, self.warm.take());
            let solution = solver.run(self.share, INNER_ITERATIONS)?;
            self.warm = Some(solver);
            solution
        } else {
            let settings = FitSettings::default();
            least_squares::solve_means(self.structure, &means, None, &settings)?.solution
        };

        Ok(Iterate {
            weights,
            mean_error: report.loss - report.gap.unwrap_or(0.0),
            is_lower_bound: report.rank >= self.full_rank,
        })
    }
}

fn largest(errors: &[f64]) -> f64 {
    errors.iter().copied().fold(0.0, f64::max)
}

/// `eₖ = wₖ ‖z⁺ₖ − W φₖ‖²` for each sample, on all cores.
fn squared_errors(
    structure: &Structure,
    weights: &Mat<f64>,
    samples: Samples<'_>,
) -> Result<Vec<f64>, Error> {
    let new_block = || Block::new(structure, Block::SAMPLES);
    let evaluate = |block: &mut Block, (index, errors): (usize, &mut [f64])| {
        let first = index * Block::SAMPLES;
        block.fill(structure, samples, first..first + errors.len())?;

        let residuals = weights * block.regressors() - block.targets();
        for (error, residual) in errors.iter_mut().zip(residuals.col_iter()) {
            *error = residual.squared_norm_l2();
        }
        Ok::<_, Error>(())
    };

    let mut errors = vec![0.0; samples.len()];
    errors
        .par_chunks_mut(Block::SAMPLES)
        .enumerate()
        .try_for_each_init(new_block, evaluate)?;
    Ok(errors)
}
