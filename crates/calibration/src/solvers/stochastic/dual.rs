//! Newton's method on the multipliers of the column sums.
//!
//! With the proximal term, half of the objective is, up to a constant,
//!
//! ```text
//! Σᵢ (½ qᵢᵀ H qᵢ − aᵢᵀ qᵢ),   where H = G + ρ I and aᵢ = cᵢ + ρ q̄ᵢ.
//! ```
//!
//! Multipliers `μ` for `Σᵢ qᵢ = d` give the dual function, which is to be maximised:
//!
//! ```text
//! θ(μ) = dᵀ μ + Σᵢ min { ½ qᵢᵀ H qᵢ − (aᵢ + μ)ᵀ qᵢ : qᵢ ≥ 0 }.
//! ```
//!
//! It is concave and piecewise quadratic. Its gradient is the shortfall `d − Σᵢ qᵢ`. Its Hessian is
//! `−Σᵢ Hᵢ⁻¹`, where `Hᵢ` is the part of `H` on the support of row `i`, its non-zero entries.

use faer::Mat;
use liftline_models::kernels::{add_scaled, dot, vectorized};
use rayon::prelude::*;

use super::envelope::Envelope;
use super::line_search::{self, Line};
use super::nonnegative::{Curvature, Row, Workspace};
use super::problem::Problem;
use crate::Error;
use crate::solvers::indices;

/// Below this many unknowns a pass over the rows is too short to share between cores.
const PARALLEL_SIZE: usize = 20_000;
/// A column in any row's support has a curvature of at least `1 / (1 + ρ)`, which is above this.
/// So only a column that no row would take is raised to it.
const LEAST_CURVATURE: f64 = 0.5;
/// The share by which the diagonal of the Hessian is raised, so that rounding leaves it definite.
const DAMPING: f64 = 1e-13;

/// The multipliers, the rows that they give, and the proximal term.
pub(super) struct Dual {
    /// `μ`.
    multipliers: Vec<f64>,
    /// The minimisers `qᵢ`, as of the last [`Dual::solve_rows`].
    rows: Vec<Row>,
    /// `θ(μ)`, likewise.
    value: f64,
    /// `ρ`.
    proximity: f64,
    /// Column `i` is `aᵢ`. The centre `q̄` is kept only through it.
    anchor: Mat<f64>,
    /// `‖q̄‖²`.
    centre_square: f64,
    /// Room for `Σᵢ Hᵢ⁻¹`.
    hessian: Envelope,
}

impl Dual {
    /// The start: the multipliers, the rows and the centre are all zero.
    pub(super) fn new(problem: &Problem, proximity: f64) -> Self {
        Self {
            multipliers: vec![0.0; problem.columns()],
            rows: vec![Row::default(); problem.states()],
            value: 0.0,
            proximity,
            anchor: problem.cross.clone(),
            centre_square: 0.0,
            hessian: Envelope::new(problem.columns()),
        }
    }

    /// Takes the rows and multipliers that `warm` found for `warm_problem`, which has the same
    /// columns as `problem` in another scaling.
    pub(super) fn take_over(&mut self, problem: &Problem, warm: Self, warm_problem: &Problem) {
        let totals = problem.totals.iter().zip(&warm_problem.totals);
        let growth: Vec<f64> = totals.map(|(new, old)| new / old).collect();

        // q = P d grows with d. So does μ, which balances the gradient G q − c.
        self.multipliers = warm.multipliers;
        for (multiplier, growth) in self.multipliers.iter_mut().zip(&growth) {
            *multiplier *= growth;
        }

        self.rows = warm.rows;
        for row in &mut self.rows {
            row.scale(&growth);
        }
    }

    pub(super) fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub(super) fn proximity(&self) -> f64 {
        self.proximity
    }

    /// Moves the centre `q̄` to the rows and sets the weight `ρ`. The rows must be solved again.
    pub(super) fn recentre(&mut self, problem: &Problem, proximity: f64) {
        self.proximity = proximity;
        self.centre_square = self.rows.iter().map(Row::squared_norm).sum();

        // aᵢ = cᵢ + ρ q̄ᵢ
        self.anchor.copy_from(&problem.cross);
        for (i, row) in self.rows.iter_mut().enumerate() {
            for (j, q) in row.entries() {
                self.anchor[(j, i)] += proximity * q;
            }
            row.curvature_changed();
        }
    }

    /// `‖q − q̄‖`.
    pub(super) fn distance_from_centre(&self, problem: &Problem) -> f64 {
        // ‖q − q̄‖² = ‖q̄‖² + Σ q (q − 2 q̄), and that sum needs only the non-zero entries of q.
        let mut square = self.centre_square;
        for (i, row) in self.rows.iter().enumerate() {
            let mut row_sum = 0.0;
            for (j, q) in row.entries() {
                let centre = (self.anchor[(j, i)] - problem.cross[(j, i)]) / self.proximity;
                row_sum += q * (q - 2.0 * centre);
            }
            square += row_sum;
        }
        square.max(0.0).sqrt()
    }

    /// `d − Σᵢ qᵢ`: what each column lacks of its total, and the gradient of `θ`.
    pub(super) fn shortfall(&self, problem: &Problem) -> Vec<f64> {
        let mut shortfall = problem.totals.clone();
        for row in &self.rows {
            for (j, q) in row.entries() {
                shortfall[j] -= q;
            }
        }
        shortfall
    }

    /// Minimises over each row at the current multipliers, which also evaluates `θ`.
    pub(super) fn solve_rows(&mut self, problem: &Problem) {
        let curvature = Curvature::new(&problem.gram, self.proximity);
        let explained = sum_over_rows(&mut self.rows, problem.columns(), |i, row, workspace| {
            // bᵢ = aᵢ + μ
            let terms = self.anchor.col_as_slice(i).iter().zip(&self.multipliers);
            workspace.linear.clear();
            workspace.linear.extend(terms.map(|(a, mu)| a + mu));
            vectorized(
                #[inline(always)]
                || row.solve(curvature, workspace),
            )
        });

        // The minimum of row i is −½ bᵢᵀ qᵢ.
        self.value = dot(&problem.totals, &self.multipliers) - 0.5 * explained;
    }

    /// Gives every column a place in some row's support.
    ///
    /// While a column is zero in all rows, `θ` rises linearly with its multiplier, and Newton's
    /// method has no curvature to choose a step by. So the multiplier is raised to where the first
    /// row is about to use the column, and the column joins that row with the value zero.
    pub(super) fn cover_empty_columns(&mut self, problem: &Problem) {
        let curvature = Curvature::new(&problem.gram, self.proximity);
        let mut in_use = vec![false; problem.columns()];
        for row in &self.rows {
            for (j, _) in row.entries() {
                in_use[j] = true;
            }
        }

        let mut gain = 0.0;
        let mut scratch = Vec::new();
        for j in indices(&in_use, false) {
            // Row i uses column j once μⱼ passes (G qᵢ − aᵢ)ⱼ.
            let mut first_row = 0;
            let mut threshold = f64::INFINITY;
            for (i, row) in self.rows.iter().enumerate() {
                let own_threshold = row.gram_product(curvature, j) - self.anchor[(j, i)];
                if own_threshold < threshold {
                    first_row = i;
                    threshold = own_threshold;
                }
            }

            gain += problem.totals[j] * (threshold - self.multipliers[j]);
            self.multipliers[j] = threshold;
            self.rows[first_row].enter(curvature, j, 0.0, &mut scratch);
        }
        self.value += gain;
    }

    /// Takes a Newton step on the multipliers, and says whether it found an ascent.
    pub(super) fn newton_step(&mut self, problem: &Problem) -> Result<bool, Error> {
        // (Σᵢ Hᵢ⁻¹) direction = shortfall
        let shortfall = self.shortfall(problem);
        self.set_hessian(problem);
        if !self.hessian.factorize() {
            return Ok(false);
        }
        let mut direction = shortfall.clone();
        self.hessian.solve(&mut direction);

        let slope = dot(&direction, &shortfall);
        if !slope.is_finite() {
            return Err(Error::Breakdown {
                what: "the Markov fit",
            });
        }
        let mut ray = Ray {
            start: self.multipliers.clone(),
            direction,
            problem,
            dual: self,
        };
        Ok(line_search::ascend(&mut ray, slope))
    }

    /// Writes the lower triangle of `Σᵢ Hᵢ⁻¹`, made safely definite.
    fn set_hessian(&mut self, problem: &Problem) {
        let size = problem.columns();
        sum_over_rows(&mut self.rows, size, |_, row, workspace| {
            vectorized(
                #[inline(always)]
                || row.update_inverse(workspace),
            );
            0.0
        });

        self.hessian.clear_for(self.rows.iter().map(Row::support));
        let hessian = &mut self.hessian.lower;
        for row in &self.rows {
            row.add_inverse_to(hessian);
        }
        for j in 0..size {
            hessian[(j, j)] = hessian[(j, j)].max(LEAST_CURVATURE) * (1.0 + DAMPING);
        }
    }
}

/// `θ(start + step · direction)`.
struct Ray<'a> {
    start: Vec<f64>,
    direction: Vec<f64>,
    problem: &'a Problem,
    dual: &'a mut Dual,
}

impl Line for Ray<'_> {
    fn move_to(&mut self, step: f64) {
        self.dual.multipliers.copy_from_slice(&self.start);
        add_scaled(&mut self.dual.multipliers, step, &self.direction);
        self.dual.solve_rows(self.problem);
    }

    fn value(&self) -> f64 {
        self.dual.value
    }

    fn slope(&self) -> f64 {
        dot(&self.direction, &self.dual.shortfall(self.problem))
    }
}

/// Runs `work` on every row with its index, and adds up the results in the order of the rows, so
/// that the sum does not depend on the number of cores.
fn sum_over_rows(
    rows: &mut [Row],
    columns: usize,
    work: impl Fn(usize, &mut Row, &mut Workspace) -> f64 + Sync,
) -> f64 {
    if rows.len() * columns < PARALLEL_SIZE {
        let mut workspace = Workspace::default();
        let mut sum = 0.0;
        for (i, row) in rows.iter_mut().enumerate() {
            sum += work(i, row, &mut workspace);
        }
        return sum;
    }

    let results: Vec<f64> = rows
        .par_iter_mut()
        .enumerate()
        .map_init(Workspace::default, |workspace, (i, row)| {
            work(i, row, workspace)
        })
        .collect();
    results.iter().sum()
}
