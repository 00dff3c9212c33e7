//! The worst-case loss: the maximum in place of the sum in (8).
//!
//! For any distribution over the samples, the optimum of the weighted mean loss is a lower bound on
//! the worst case, and the best distribution closes the gap. Lawson's iteration climbs towards it
//! by multiplying each weight by its residual; momentum speeds that up. It runs on a working set,
//! which passes over all the data refill with the worst samples.

use faer::{Mat, Scale};
use liftline_dynamics::Status;
use liftline_models::Structure;
use rayon::prelude::*;

use super::{least_squares, stochastic};
use super::Solution;
use crate::moments::{Block, Gram, Samples};
use crate::{Error, FitSettings, Moments};

/// Iterations on one working set.
const ROUND: usize = 40;
/// The iterates circle the optimum, so their running mean is often nearer than any of them. This is
/// the share of the newest in it.
const AVERAGING: f64 = 0.05;
/// The logarithms of the least weight and of a newcomer's, against the largest.
const LEAST: f64 = -17.0;
const NEWCOMER: f64 = -9.0;

struct Member {
    sample: usize,
    log_weight: f64,
    velocity: f64,
}

/// The inner, weighted fit.
struct MeanFit<'a> {
    structure: &'a Structure,
    /// The moments of all samples with the small share that they always keep, so that directions
    /// which the working set leaves open are still settled by data.
    background: Gram,
    share: f64,
    /// That of the fit to all samples; a solve of lower rank proves nothing.
    rank: Option<usize>,
    warm: Option<stochastic::Solver>,
}

impl MeanFit<'_> {
    /// The weights, their mean loss less its gap, and whether that is a lower bound on the worst case.
    fn solve(&mut self, means: &Gram) -> Result<(Mat<f64>, f64, bool), Error> {
        let Solution { weights, report } = if self.structure.kind().is_markov() {
            let mut solver = stochastic::Solver::new(self.structure, means, 0.0, self.warm.take());
            let solution = solver.run(self.share, 200)?;
            self.warm = Some(solver);
            solution
        } else {
            least_squares::solve_means(self.structure, means, None, &FitSettings::default())?
                .solution
        };
        Ok((
            weights,
            report.loss - report.gap.unwrap_or(0.0),
            report.rank >= self.rank,
        ))
    }

    fn reweigh(&mut self, samples: Samples<'_>) -> Result<(Mat<f64>, f64, bool), Error> {
        let mut moments = Moments::new(self.structure)?;
        moments.accumulate(samples)?;
        let mut means = moments.means()?;
        means.scale((1.0 - self.share) * moments.weight());
        means.merge(&self.background);
        self.solve(&means)
    }
}

pub(crate) fn solve(
    moments: &Moments,
    samples: Samples<'_>,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let (structure, tolerance) = (moments.structure(), settings.tolerance().min(1.0));
    let start = moments.fit(&FitSettings::default())?;
    let (mut report, mut best) = (start.report, start.model.weights()?);
    let (mut background, mean_weight) = (moments.means()?, moments.weight() / samples.len() as f64);
    let (floor, share) = (1e-13 * background.energy * mean_weight, 0.1 * tolerance);
    background.scale(share * mean_weight);
    let mut inner = MeanFit {
        structure,
        background,
        share,
        rank: report.rank,
        warm: None,
    };
    let mut errors = squared_errors(structure, &best, samples)?;
    let (mut upper, mut lower) = (
        largest(&errors),
        (report.loss - report.gap.unwrap_or(0.0)) * mean_weight,
    );
    let mut members = Vec::new();
    let (mut average, mut last_bound, mut run) = (best.clone(), 0.0, 0.0);
    report.iterations = 0;
    while upper - lower > tolerance * upper + floor && report.iterations < settings.max_iterations()
    {
        refill(
            &mut members,
            &errors,
            lower,
            500 + 4 * structure.regressor_dim(),
        );
        let working = samples.transitions.select(
            &members
                .iter()
                .map(|member| member.sample)
                .collect::<Vec<_>>(),
        )?;
        let own: Vec<f64> = members
            .iter()
            .map(|member| samples.weight(member.sample))
            .collect();
        let (mut leader, mut leading) = (best.clone(), f64::INFINITY);
        for _ in 0..ROUND.min(settings.max_iterations() - report.iterations) {
            report.iterations += 1;
            let weighted: Vec<f64> = normalize(&mut members)
                .iter()
                .zip(&own)
                .map(|(share, own)| share * own)
                .collect();
            let (weights, bound, proven) =
                inner.reweigh(Samples::new(structure, &working, Some(&weighted))?)?;
            let errors = squared_errors(
                structure,
                &weights,
                Samples::new(structure, &working, Some(&own))?,
            )?;
            average = Scale(1.0 - AVERAGING) * average + Scale(AVERAGING) * &weights;
            let averaged = largest(&squared_errors(
                structure,
                &average,
                Samples::new(structure, &working, Some(&own))?,
            )?);
            for (candidate, worst) in [(&weights, largest(&errors)), (&average, averaged)] {
                if worst < leading {
                    (leader, leading) = (candidate.clone(), worst);
                }
            }
            lower = if proven { lower.max(bound) } else { lower };
            if leading - lower <= 0.5 * tolerance * leading {
                break;
            }
            run = if bound < last_bound { 0.0 } else { run + 1.0 };
            last_bound = bound;
            for (member, error) in members.iter_mut().zip(errors) {
                let push = 0.5
                    * (error.max(1e-300) / bound.max(floor).max(1e-300))
                        .ln()
                        .clamp(-4.0, 4.0);
                member.velocity = run / (run + 2.0) * member.velocity + push;
                member.log_weight += member.velocity;
            }
        }
        errors = squared_errors(structure, &leader, samples)?;
        if largest(&errors) < upper {
            (best, upper) = (leader, largest(&errors));
        }
    }
    report.status = if upper - lower <= tolerance * upper + floor {
        Status::Converged
    } else {
        Status::IterationLimit
    };
    (report.loss, report.gap) = (upper, Some((upper - lower).max(0.0)));
    Ok(Solution {
        weights: best,
        report,
    })
}

fn largest(errors: &[f64]) -> f64 {
    errors.iter().copied().fold(0.0, f64::max)
}

/// The weights as a distribution. None falls so low that it could not recover.
fn normalize(members: &mut [Member]) -> Vec<f64> {
    let top = members
        .iter()
        .map(|member| member.log_weight)
        .fold(f64::NEG_INFINITY, f64::max);
    for member in members.iter_mut() {
        member.log_weight -= top;
        if member.log_weight < LEAST {
            (member.log_weight, member.velocity) = (LEAST, 0.0);
        }
    }
    let total: f64 = members.iter().map(|member| member.log_weight.exp()).sum();
    members
        .iter()
        .map(|member| member.log_weight.exp() / total)
        .collect()
}

/// Drops the members that no longer matter, and admits up to `count` of the worst other samples.
fn refill(members: &mut Vec<Member>, errors: &[f64], lower: f64, count: usize) {
    members
        .retain(|member| member.log_weight > LEAST + 2.0 || errors[member.sample] > 0.97 * lower);
    let mut outside = vec![true; errors.len()];
    members
        .iter()
        .for_each(|member| outside[member.sample] = false);
    let mut worst: Vec<usize> = (0..errors.len())
        .filter(|&k| outside[k] && errors[k] > lower)
        .collect();
    worst.sort_by(|&a, &b| errors[b].total_cmp(&errors[a]));
    let log_weight = if members.is_empty() { 0.0 } else { NEWCOMER };
    members.extend(worst.into_iter().take(count).map(|sample| Member {
        sample,
        log_weight,
        velocity: 0.0,
    }));
}

/// `w ‖z⁺ − W φ‖²` for each sample.
fn squared_errors(
    structure: &Structure,
    weights: &Mat<f64>,
    samples: Samples<'_>,
) -> Result<Vec<f64>, Error> {
    let mut errors = vec![0.0; samples.len()];
    errors
        .par_chunks_mut(Block::SAMPLES)
        .enumerate()
        .try_for_each_init(
            || Block::new(structure, Block::SAMPLES),
            |block, (index, errors)| {
                block.fill(
                    structure,
                    samples,
                    index * Block::SAMPLES..index * Block::SAMPLES + errors.len(),
                )?;
                let residuals = weights * block.regressors() - block.targets();
                errors
                    .iter_mut()
                    .zip(residuals.col_iter())
                    .for_each(|(error, residual)| *error = residual.squared_norm_l2());
                Ok::<_, Error>(())
            },
        )?;
    Ok(errors)
}
