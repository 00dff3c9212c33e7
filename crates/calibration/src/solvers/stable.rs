//! Least squares with a bound on the spectral radius of `A`.
//!
//! In whitened coordinates the extra loss of a change `Δ` to the free fit is `‖Δ‖²`. Each iteration
//! linearises the moduli of the large eigenvalues and takes the least `Δ` that meets the bound.
//! Every iterate is made feasible by scaling `A`, and the best one is kept.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef, Scale};
use liftline_dynamics::{Status, check};

use super::Solution;
use super::least_squares::FreeFit;
use crate::{Error, FitSettings, Moments};

/// The bound holds to this relative precision, which lets a constant feature keep its eigenvalue 1.
const SLACK: f64 = 1e-9;
const MAX_FEATURES: usize = 1024;
/// Iterations without a better loss before the search gives up.
const PATIENCE: usize = 40;

/// The modulus of an eigenvalue, with its gradient by `Δ` as the product `left · right`.
struct Cut {
    modulus: f64,
    left: Mat<f64>,
    right: Mat<f64>,
}

pub(crate) fn constrain(
    moments: &Moments,
    free: FreeFit,
    radius: f64,
    settings: &FitSettings,
) -> Result<Solution, Error> {
    let FreeFit {
        solution: Solution {
            weights: start,
            mut report,
        },
        whitener,
    } = free;
    let size = check::within(
        "the features of a stable fit",
        &[start.nrows()],
        MAX_FEATURES,
    )?;
    let means = moments.means()?;
    let ridges = settings.ridges(moments.structure());
    let objective = |weights: &Mat<f64>| {
        means.loss(weights.as_ref())
            + weights
                .col_iter()
                .zip(&ridges)
                .map(|(column, ridge)| ridge * column.squared_norm_l2())
                .sum::<f64>()
    };
    let (floor, mut best, mut best_value) = (objective(&start), start.clone(), f64::INFINITY);
    let mut change = Mat::zeros(size, whitener.ncols());
    let (mut stride, mut idle, mut last_move) = (1.0, 0, f64::INFINITY);
    report.status = Status::IterationLimit;
    for iteration in 0..settings.max_iterations() {
        let mut weights = &start + &change * whitener.transpose();
        let (reached, cuts) =
            linearize(weights.subcols(0, size), whitener.subrows(0, size), radius)?;
        let feasible = reached <= radius * (1.0 + SLACK);
        if !feasible {
            weights
                .subcols_mut(0, size)
                .col_iter_mut()
                .flat_map(|column| column.iter_mut())
                .for_each(|value| *value *= radius / reached);
        }
        let value = objective(&weights);
        (report.iterations, idle) = (iteration, idle + 1);
        if value < best_value {
            (best, best_value, idle) = (weights, value, 0);
        }
        let step = least_change(&cuts, &change, radius) - &change;
        let moved = step.squared_norm_l2();
        if feasible && (iteration == 0 || moved <= settings.tolerance() * change.squared_norm_l2())
        {
            report.status = Status::Converged;
            break;
        }
        if idle > PATIENCE || !moved.is_finite() {
            report.status = Status::Stalled;
            break;
        }
        // Growing steps mean that eigenvalues are colliding, where the linearisation is poor.
        stride = if moved > last_move {
            0.5 * stride
        } else {
            f64::min(1.0, 1.2 * stride)
        };
        last_move = moved;
        change += Scale(stride) * step;
    }
    report.loss = means.loss(best.as_ref());
    report.gap = Some((best_value - floor).max(0.0));
    Ok(Solution {
        weights: best,
        report,
    })
}

/// The spectral radius, and a cut for each eigenvalue near or past `radius`.
fn linearize(
    a: MatRef<'_, f64>,
    whitener: MatRef<'_, f64>,
    radius: f64,
) -> Result<(f64, Vec<Cut>), Error> {
    check::finite("the fitted matrix", &[a.squared_norm_l2()])?;
    let eigen = a.eigen().map_err(|_| Error::Breakdown {
        what: "the eigendecomposition of the fitted matrix",
    })?;
    let (right, size) = (eigen.U(), a.nrows());
    let left = right.partial_piv_lu().inverse();
    let large = (0..size).filter(|&k| eigen.S()[k].im >= 0.0 && eigen.S()[k].norm() > 0.9 * radius);
    let cut = |k: usize| {
        let phase = eigen.S()[k].conj() / eigen.S()[k].norm();
        let left = Mat::from_fn(size, 2, |i, part| {
            [(phase * left[(k, i)]).re, -(phase * left[(k, i)]).im][part]
        });
        let right = Mat::from_fn(2, size, |part, i| {
            [right[(i, k)].re, right[(i, k)].im][part]
        }) * whitener;
        Cut {
            modulus: eigen.S()[k].norm(),
            left,
            right,
        }
    };
    Ok((
        (0..size).map(|k| eigen.S()[k].norm()).fold(0.0, f64::max),
        large.map(cut).collect(),
    ))
}

/// The least `Δ` that meets the cuts taken at `current`, by coordinate ascent on the dual.
fn least_change(cuts: &[Cut], current: &Mat<f64>, radius: f64) -> Mat<f64> {
    let inner = |a: Mat<f64>, b: Mat<f64>| {
        a.col_iter()
            .zip(b.col_iter())
            .map(|(a, b)| a.transpose() * b)
            .sum::<f64>()
    };
    let overlap =
        |a: &Cut, b: &Cut| inner(a.left.transpose() * &b.left, &a.right * b.right.transpose());
    let gram = Mat::from_fn(cuts.len(), cuts.len(), |i, j| overlap(&cuts[i], &cuts[j]));
    let mut excess: Vec<f64> = cuts
        .iter()
        .map(|cut| cut.modulus - radius - inner(cut.left.transpose() * current, cut.right.clone()))
        .collect();
    let mut multipliers = vec![0.0f64; cuts.len()];
    for _ in 0..500 {
        for k in (0..cuts.len()).filter(|&k| gram[(k, k)] > 0.0) {
            let step = (excess[k] / gram[(k, k)]).max(-multipliers[k]);
            multipliers[k] += step;
            excess
                .iter_mut()
                .zip(gram.col_as_slice(k))
                .for_each(|(excess, overlap)| *excess -= step * overlap);
        }
    }
    let zero = Mat::zeros(current.nrows(), current.ncols());
    cuts.iter()
        .zip(multipliers)
        .fold(zero, |sum, (cut, multiplier)| {
            sum - Scale(multiplier) * &cut.left * &cut.right
        })
}
