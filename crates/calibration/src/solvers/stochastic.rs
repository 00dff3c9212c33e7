//! The Markov fit, (7) and (26): least squares over column-stochastic matrices.
//!
//! Only the constraint that columns sum to one couples the rows of `P`. With a multiplier for each
//! column, every row is a small non-negative least-squares problem, and Newton's method on the
//! multipliers converges in a few dozen steps. A proximal term, which shrinks as its centre follows
//! the iterates, keeps the steps well posed when the Gram matrix is nearly singular. The
//! Frank–Wolfe gap of the feasible iterate certifies the result.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use liftline_dynamics::Status;
use liftline_models::Structure;
use liftline_models::kernels::{add_scaled, dot, vectorized};
use rayon::prelude::*;

use super::indices;
use super::nonnegative::{Curvature, Room, Row};
use super::Solution;
use crate::moments::Gram;
use crate::{Error, FitReport, FitSettings, Moments};

/// The weight of the proximal term against the Gram matrix's unit diagonal: from a cold and from a
/// warm start, the factor from one centre to the next, and its least value.
const FIRST_PROXIMITY: f64 = 0.3;
const WARM_PROXIMITY: f64 = 1e-3;
const SHRINKAGE: f64 = 0.3;
const LAST_PROXIMITY: f64 = 1e-10;
/// The centre moves on once the column sums are off by less than this share of the step from it.
const ACCURACY: f64 = 0.1;
/// A gap this small against the energy of the targets is rounding.
const ROUNDING: f64 = 1e-10;
/// Below this many unknowns a pass over the rows is too short to share between cores.
const PARALLEL_SIZE: usize = 20_000;

pub(crate) fn solve(moments: &Moments, settings: &FitSettings) -> Result<Solution, Error> {
    let mut solver = Solver::new(moments.structure(), &moments.means()?, settings.ridge, None);
    let mut solution = solver.run(settings.tolerance(), settings.max_iterations())?;
    solution.report.loss =
        (solution.report.loss - settings.ridge * solution.weights.squared_norm_l2()).max(0.0);
    solution.report.condition = estimate_condition(&solver.gram);
    Ok(solution)
}

/// The non-zero entries of each row, as `(column, q)`.
type Rows = Vec<Vec<(usize, f64)>>;

/// The problem in the unknowns `q = P D`, where `D` scales the Gram matrix to a unit diagonal.
pub(super) struct Solver {
    unvisited: Vec<bool>,
    used: Vec<usize>,
    /// The diagonal of `D`: what the columns of `q` must sum to.
    totals: Vec<f64>,
    gram: Mat<f64>,
    cross: Mat<f64>,
    energy: f64,
    /// `cross + ρ q̄`, for the proximal centre `q̄`.
    anchor: Mat<f64>,
    centre_square: f64,
    proximity: f64,
    rows: Vec<Row>,
    multipliers: Vec<f64>,
}

impl Solver {
    /// `warm` is a solver that has run on similar moments.
    pub(super) fn new(structure: &Structure, means: &Gram, ridge: f64, warm: Option<Self>) -> Self {
        let unvisited = means.unvisited(structure);
        let (used, states) = (indices(&unvisited, false), structure.feature_dim());
        let totals: Vec<f64> = used
            .iter()
            .map(|&j| (means.gram[(j, j)] + ridge).sqrt())
            .collect();
        let inverse: Vec<f64> = totals.iter().map(|total| total.recip()).collect();
        let entry = |i: usize, j: usize| {
            if i == j {
                1.0
            } else {
                means.gram[(used[i], used[j])] * inverse[i] * inverse[j]
            }
        };
        let gram = Mat::from_fn(used.len(), used.len(), entry);
        let mut cross = Mat::from_fn(used.len(), states, |j, i| {
            means.cross[(used[j], i)] * inverse[j]
        });
        // The unvisited columns stay put; what little they explain is taken off the targets.
        let (mut energy, fixed) = (means.energy, indices(&unvisited, true));
        for &column in &fixed {
            let state = column % states;
            (0..used.len())
                .for_each(|j| cross[(j, state)] -= means.gram[(used[j], column)] * inverse[j]);
            energy += ridge - 2.0 * means.cross[(column, state)];
        }
        let (anchor, rows, multipliers) = (
            cross.clone(),
            vec![Row::default(); states],
            vec![0.0; used.len()],
        );
        let mut solver = Self {
            unvisited,
            used,
            totals,
            gram,
            cross,
            energy,
            anchor,
            centre_square: 0.0,
            proximity: FIRST_PROXIMITY,
            rows,
            multipliers,
        };
        if let Some(warm) = warm.filter(|warm| warm.used == solver.used) {
            let growth: Vec<f64> = solver
                .totals
                .iter()
                .zip(&warm.totals)
                .map(|(new, old)| new / old)
                .collect();
            solver.multipliers = warm
                .multipliers
                .iter()
                .zip(&growth)
                .map(|(multiplier, growth)| multiplier * growth)
                .collect();
            solver.rows = warm.rows;
            for row in &mut solver.rows {
                row.values
                    .iter_mut()
                    .zip(&row.support)
                    .for_each(|(q, &j)| *q *= growth[j]);
            }
            solver.recentre(WARM_PROXIMITY);
        }
        solver
    }

    pub(super) fn run(&mut self, tolerance: f64, max_iterations: usize) -> Result<Solution, Error> {
        let (mut status, mut iterations) = (Status::IterationLimit, 0);
        let (mut dual, mut stalls) = (self.solve_rows(), 0);
        let norm = |values: &[f64]| dot(values, values).sqrt();
        let mut best: Option<(f64, Rows)> = None;
        loop {
            let shortfall = norm(&self.shortfall());
            if shortfall <= 1e-4 * norm(&self.totals) || iterations == max_iterations || stalls > 0
            {
                let rows = self.feasible();
                let (objective, gap) = self.certify(&rows);
                if best.as_ref().is_none_or(|(least, _)| gap < *least) {
                    best = Some((gap, rows));
                }
                if gap <= tolerance * objective + ROUNDING * self.energy {
                    status = Status::Converged;
                } else if stalls > 8 {
                    status = Status::Stalled;
                }
            }
            if status != Status::IterationLimit || iterations == max_iterations {
                break;
            }
            iterations += 1;
            if stalls > 0 {
                // Rounding has caught up with so weak a proximal term.
                self.recentre((30.0 * self.proximity).min(FIRST_PROXIMITY));
                dual = self.solve_rows();
            } else if shortfall
                <= ACCURACY * self.moved() + 1e-15 / self.proximity * norm(&self.totals)
            {
                // A weak term moves far along flat directions, and a stronger one then removes its rounding.
                let weaker = SHRINKAGE * self.proximity;
                self.recentre(if weaker < LAST_PROXIMITY {
                    1e5 * weaker
                } else {
                    weaker
                });
                dual = self.solve_rows();
            }
            dual += self.cover();
            (dual, stalls) = self
                .newton_step(dual)?
                .map_or((dual, stalls + 1), |value| (value, 0));
        }
        Ok(self.solution(
            &best.map_or_else(|| self.feasible(), |(_, rows)| rows),
            status,
            iterations,
        ))
    }

    /// The distance of the iterate from the proximal centre.
    fn moved(&self) -> f64 {
        let mut square = self.centre_square;
        for (i, row) in self.rows.iter().enumerate() {
            let centre = |j: usize| (self.anchor[(j, i)] - self.cross[(j, i)]) / self.proximity;
            square += row
                .support
                .iter()
                .zip(&row.values)
                .map(|(&j, q)| q * (q - 2.0 * centre(j)))
                .sum::<f64>();
        }
        square.max(0.0).sqrt()
    }

    /// Moves the proximal centre to the current iterate.
    fn recentre(&mut self, proximity: f64) {
        self.proximity = proximity;
        self.anchor.copy_from(&self.cross);
        self.centre_square = self
            .rows
            .iter()
            .map(|row| dot(&row.values, &row.values))
            .sum();
        for (i, row) in self.rows.iter_mut().enumerate() {
            row.support
                .iter()
                .zip(&row.values)
                .for_each(|(&j, q)| self.anchor[(j, i)] += proximity * q);
            row.invalidate();
        }
    }

    /// Runs `work` on every row, and adds up its results in a fixed order.
    fn for_rows(
        rows: &mut [Row],
        size: usize,
        work: impl Fn(usize, &mut Row, &mut Room) -> f64 + Sync,
    ) -> f64 {
        let each = |room: &mut Room, (i, row): (usize, &mut Row)| work(i, row, room);
        if rows.len() * size < PARALLEL_SIZE {
            let mut room = Room::default();
            return rows
                .iter_mut()
                .enumerate()
                .map(|row| each(&mut room, row))
                .sum();
        }
        rows.par_iter_mut()
            .enumerate()
            .map_init(Room::default, each)
            .collect::<Vec<_>>()
            .iter()
            .sum()
    }

    /// Minimises over the rows at the current multipliers, and returns the dual value.
    fn solve_rows(&mut self) -> f64 {
        let curvature = Curvature {
            gram: &self.gram,
            proximity: self.proximity,
        };
        let explained = Self::for_rows(&mut self.rows, self.used.len(), |i, row, room| {
            room.linear.clear();
            room.linear.extend(
                self.anchor
                    .col_as_slice(i)
                    .iter()
                    .zip(&self.multipliers)
                    .map(|(c, multiplier)| c + multiplier),
            );
            vectorized(
                #[inline(always)]
                || row.solve(curvature, room),
            )
        });
        dot(&self.totals, &self.multipliers) - 0.5 * explained
    }

    /// Raises the multiplier of each unused column to where a row is about to take it up, so that
    /// Newton's method sees its curvature. Returns the gain in the dual value.
    fn cover(&mut self) -> f64 {
        let (curvature, mut used) = (
            Curvature {
                gram: &self.gram,
                proximity: self.proximity,
            },
            vec![false; self.used.len()],
        );
        self.rows
            .iter()
            .flat_map(|row| &row.support)
            .for_each(|&j| used[j] = true);
        let mut gain = 0.0;
        for j in indices(&used, false) {
            let thresholds = self
                .rows
                .iter()
                .enumerate()
                .map(|(i, row)| (i, row.pull(curvature, j) - self.anchor[(j, i)]));
            if let Some((i, threshold)) = thresholds.min_by(|a, b| a.1.total_cmp(&b.1)) {
                gain += self.totals[j]
                    * (threshold - std::mem::replace(&mut self.multipliers[j], threshold));
                self.rows[i].enter(curvature, j, 0.0, &mut Vec::new());
            }
        }
        gain
    }

    /// What each column lacks of its total: the gradient of the dual.
    fn shortfall(&self) -> Vec<f64> {
        let mut shortfall = self.totals.clone();
        for row in &self.rows {
            row.support
                .iter()
                .zip(&row.values)
                .for_each(|(&j, q)| shortfall[j] -= q);
        }
        shortfall
    }

    /// A Newton step with backtracking: the new dual value, unless there is no ascent.
    fn newton_step(&mut self, dual: f64) -> Result<Option<f64>, Error> {
        let (size, shortfall) = (self.used.len(), self.shortfall());
        Self::for_rows(&mut self.rows, size, |_, row, room| {
            vectorized(
                #[inline(always)]
                || row.invert(room),
            );
            0.0
        });
        let mut hessian = Mat::<f64>::zeros(size, size);
        for row in &self.rows {
            let pairs =
                row.support.iter().enumerate().flat_map(|(a, &i)| {
                    row.support[..=a].iter().map(move |&j| (i.max(j), i.min(j)))
                });
            pairs
                .zip(&row.inverse)
                .for_each(|(at, value)| hessian[at] += value);
        }
        (0..size).for_each(|j| hessian[(j, j)] = hessian[(j, j)].max(0.5) * (1.0 + 1e-13));
        let Ok(factor) = hessian.llt(Side::Lower) else {
            return Ok(None);
        };
        let direction: Vec<f64> = factor
            .solve(Col::from_fn(size, |j| shortfall[j]))
            .iter()
            .copied()
            .collect();
        let (slope, start) = (dot(&direction, &shortfall), self.multipliers.clone());
        if !slope.is_finite() {
            return Err(Error::Breakdown {
                what: "the Markov fit",
            });
        }
        let mut step = 1.0;
        for _ in 0..30 {
            self.multipliers.copy_from_slice(&start);
            add_scaled(&mut self.multipliers, step, &direction);
            let value = self.solve_rows();
            if value - dual >= 1e-4 * step * slope - 1e-14 * dual.abs() {
                return Ok(Some(value));
            }
            // The top of the parabola through the two values and the slope.
            step *= (0.5 * step * slope / (step * slope - (value - dual))).clamp(0.1, 0.5);
        }
        self.multipliers = start;
        self.solve_rows();
        Ok(None)
    }

    /// The rows, with each column rescaled to its total.
    fn feasible(&self) -> Rows {
        let mut sums = vec![0.0; self.used.len()];
        self.rows.iter().for_each(|row| {
            row.support
                .iter()
                .zip(&row.values)
                .for_each(|(&j, q)| sums[j] += q)
        });
        let rescale = |row: &Row| {
            row.support
                .iter()
                .zip(&row.values)
                .filter(|&(_, &q)| q > 0.0)
                .map(|(&j, q)| (j, q / sums[j] * self.totals[j]))
                .collect()
        };
        let mut rows: Vec<Vec<_>> = self.rows.iter().map(rescale).collect();
        for j in (0..sums.len()).filter(|&j| sums[j] == 0.0) {
            let likeliest =
                (0..rows.len()).max_by(|&a, &b| self.cross[(j, a)].total_cmp(&self.cross[(j, b)]));
            rows[likeliest.unwrap_or(0)].push((j, self.totals[j]));
        }
        rows
    }

    /// The objective and the Frank–Wolfe gap: convexity puts the optimum no lower than their difference.
    fn certify(&self, rows: &Rows) -> (f64, f64) {
        let (mut objective, mut gap) = (self.energy, 0.0);
        let (mut gradient, mut lowest) = (
            vec![0.0; self.used.len()],
            vec![f64::INFINITY; self.used.len()],
        );
        for (i, row) in rows.iter().enumerate() {
            let cross = self.cross.col_as_slice(i);
            gradient
                .iter_mut()
                .zip(cross)
                .for_each(|(slope, c)| *slope = -c);
            row.iter()
                .for_each(|&(j, q)| add_scaled(&mut gradient, q, self.gram.col_as_slice(j)));
            objective += row
                .iter()
                .map(|&(j, q)| q * (gradient[j] - cross[j]))
                .sum::<f64>();
            gap += row.iter().map(|&(j, q)| q * gradient[j]).sum::<f64>();
            lowest
                .iter_mut()
                .zip(&gradient)
                .for_each(|(lowest, &slope)| {
                    *lowest = if slope < *lowest { slope } else { *lowest }
                });
        }
        (
            objective.max(0.0),
            (2.0 * (gap - dot(&lowest, &self.totals))).max(0.0),
        )
    }

    fn solution(&self, rows: &Rows, status: Status, iterations: usize) -> Solution {
        let unvisited = indices(&self.unvisited, true);
        let (loss, gap) = self.certify(rows);
        let mut weights = Mat::zeros(rows.len(), self.unvisited.len());
        for (i, row) in rows.iter().enumerate() {
            row.iter()
                .for_each(|&(j, q)| weights[(i, self.used[j])] = q / self.totals[j]);
        }
        unvisited
            .iter()
            .for_each(|&column| weights[(column % rows.len(), column)] = 1.0);
        let report = FitReport {
            loss,
            gap: Some(gap),
            status,
            iterations,
            rank: None,
            condition: f64::INFINITY,
            unvisited,
            refinement: None,
        };
        Solution { weights, report }
    }
}

/// A few steps of power and inverse iteration: right to a small factor, for a Cholesky's price.
fn estimate_condition(gram: &Mat<f64>) -> f64 {
    let Ok(factor) = gram.llt(Side::Lower) else {
        return f64::INFINITY;
    };
    let growth = |apply: &dyn Fn(Col<f64>) -> Col<f64>| {
        let start = Col::from_fn(gram.nrows(), |j| (j as f64 * j as f64).cos() + 0.5);
        (0..6)
            .fold(start, |vector, _| {
                apply(&vector * faer::Scale(vector.norm_l2().recip()))
            })
            .norm_l2()
    };
    let estimate = growth(&|vector| gram * vector) * growth(&|vector| factor.solve(vector));
    if estimate.is_nan() {
        f64::INFINITY
    } else {
        estimate.max(1.0)
    }
}
