//! The Markov fit in scaled unknowns, its feasible points, and their certificate.

use faer::Mat;
use liftline_dynamics::Status;
use liftline_models::Structure;
use liftline_models::kernels::{add_scaled, dot};

use super::nonnegative::Row;
use crate::moments::Gram;
use crate::report::FitReport;
use crate::solvers::{Solution, indices};

/// `min energy + Σᵢ (qᵢᵀ G qᵢ − 2 cᵢᵀ qᵢ)` over `qᵢ ≥ 0` with `Σᵢ qᵢ = d`.
///
/// The unknowns are `qᵢⱼ = Pᵢⱼ dⱼ`, where `dⱼ² = mean φⱼ² + ridge`, for the columns `j` of `P` that
/// the data visits. From any other column the chain stays where it is.
pub(super) struct Problem {
    /// The columns of `P` that have unknowns. They stand state by state, so that those with the same
    /// next states are near each other.
    pub(super) visited: Vec<usize>,
    /// The other columns.
    unvisited: Vec<usize>,
    /// `d`, which the columns of `q` must sum to.
    pub(super) totals: Vec<f64>,
    /// `G`, with the ridge. Its diagonal is 1.
    pub(super) gram: Mat<f64>,
    /// Column `i` is `cᵢ`.
    pub(super) cross: Mat<f64>,
    /// The objective at `q = 0`.
    pub(super) energy: f64,
}

/// A non-zero entry of a row of `q`.
#[derive(Clone, Copy)]
struct Entry {
    column: usize,
    value: f64,
}

/// A `q` that meets every constraint.
pub(super) struct Candidate {
    rows: Vec<Vec<Entry>>,
    pub(super) objective: f64,
    /// The optimum is no further than this below the objective.
    pub(super) gap: f64,
}

impl Problem {
    pub(super) fn new(structure: &Structure, means: &Gram, ridge: f64) -> Self {
        let states = structure.feature_dim();
        let flags = means.unvisited(structure);
        let mut visited = indices(&flags, false);
        visited.sort_by_key(|column| column % states);
        let unvisited = indices(&flags, true);
        let size = visited.len();

        // G = D⁻¹ (mean φ φᵀ + ridge I) D⁻¹ and c = D⁻¹ mean φ z⁺ᵀ, with D = diag(d).
        let totals: Vec<f64> = visited
            .iter()
            .map(|&j| (means.gram[(j, j)] + ridge).sqrt())
            .collect();
        let inverse: Vec<f64> = totals.iter().map(|total| total.recip()).collect();
        let gram = Mat::from_fn(size, size, |i, j| {
            if i == j {
                1.0
            } else {
                means.gram[(visited[i], visited[j])] * inverse[i] * inverse[j]
            }
        });
        let mut cross = Mat::from_fn(size, states, |j, i| {
            means.cross[(visited[j], i)] * inverse[j]
        });

        // An unvisited column has its 1 at its own state. The little that this predicts, through
        // the far tail of a kernel, is taken off the targets.
        let mut energy = means.energy;
        for &column in &unvisited {
            // The columns come in one block of states for each action.
            let state = column % states;
            for j in 0..size {
                cross[(j, state)] -= means.gram[(visited[j], column)] * inverse[j];
            }
            energy += ridge - 2.0 * means.cross[(column, state)];
        }

        Self {
            visited,
            unvisited,
            totals,
            gram,
            cross,
            energy,
        }
    }

    /// The number of rows of `q`: the states of the chain.
    pub(super) fn states(&self) -> usize {
        self.cross.ncols()
    }

    /// The number of columns of `q`.
    pub(super) fn columns(&self) -> usize {
        self.visited.len()
    }

    /// Rescales each column of the non-negative `rows` to its total, and certifies the result.
    pub(super) fn make_feasible(&self, rows: &[Row]) -> Candidate {
        let mut sums = vec![0.0; self.columns()];
        for row in rows {
            for (j, q) in row.entries() {
                sums[j] += q;
            }
        }

        let mut feasible = Vec::with_capacity(rows.len());
        for row in rows {
            let positive = row.entries().filter(|&(_, q)| q > 0.0);
            let rescaled = positive.map(|(column, q)| Entry {
                column,
                value: q / sums[column] * self.totals[column],
            });
            feasible.push(rescaled.collect::<Vec<_>>());
        }

        // An empty column cannot be rescaled. All of it goes to its most frequent next state.
        for (column, &sum) in sums.iter().enumerate() {
            if sum == 0.0 {
                let counts = self.cross.row(column);
                let likeliest = (0..rows.len()).max_by(|&a, &b| counts[a].total_cmp(&counts[b]));
                feasible[likeliest.unwrap_or(0)].push(Entry {
                    column,
                    value: self.totals[column],
                });
            }
        }

        self.certify(feasible)
    }

    /// Evaluates the objective and the Frank–Wolfe gap.
    ///
    /// A convex function lies above its tangent plane, whose slope by `qᵢ` is `2 gᵢ`, with
    /// `gᵢ = G qᵢ − cᵢ`. Over the feasible set the plane is lowest where each column puts all of
    /// its total on its least slope. So the optimum is below the objective by at most
    ///
    /// ```text
    /// gap = 2 (Σᵢ gᵢᵀ qᵢ − Σⱼ dⱼ minᵢ gᵢⱼ).
    /// ```
    fn certify(&self, rows: Vec<Vec<Entry>>) -> Candidate {
        let mut objective = self.energy;
        let mut plane_here = 0.0;
        let mut slopes = vec![0.0; self.columns()];
        let mut least_slopes = vec![f64::INFINITY; self.columns()];

        for (i, row) in rows.iter().enumerate() {
            // gᵢ = G qᵢ − cᵢ
            let cross = self.cross.col_as_slice(i);
            for (slope, c) in slopes.iter_mut().zip(cross) {
                *slope = -c;
            }
            for entry in row {
                let gram_column = self.gram.col_as_slice(entry.column);
                add_scaled(&mut slopes, entry.value, gram_column);
            }

            // qᵢᵀ G qᵢ − 2 cᵢᵀ qᵢ = qᵢᵀ (gᵢ − cᵢ)
            let mut row_objective = 0.0;
            let mut row_plane = 0.0;
            for &Entry { column, value } in row {
                row_objective += value * (slopes[column] - cross[column]);
                row_plane += value * slopes[column];
            }
            objective += row_objective;
            plane_here += row_plane;

            for (least, &slope) in least_slopes.iter_mut().zip(&slopes) {
                *least = if slope < *least { slope } else { *least };
            }
        }

        // A sum of squares is never negative, which is the better bound for a fit that is nearly
        // exact.
        let objective = objective.max(0.0);
        let plane_lowest = dot(&least_slopes, &self.totals);
        Candidate {
            rows,
            objective,
            gap: (2.0 * (plane_here - plane_lowest)).max(0.0).min(objective),
        }
    }

    /// The transition matrix `P` that `candidate` stands for, with its report.
    pub(super) fn solution(
        &self,
        candidate: &Candidate,
        status: Status,
        iterations: usize,
    ) -> Solution {
        let states = self.states();
        let mut weights = Mat::zeros(states, self.visited.len() + self.unvisited.len());
        for (i, row) in candidate.rows.iter().enumerate() {
            for &Entry { column, value } in row {
                weights[(i, self.visited[column])] = value / self.totals[column];
            }
        }
        for &column in &self.unvisited {
            weights[(column % states, column)] = 1.0;
        }

        let report = FitReport {
            gap: Some(candidate.gap),
            status,
            iterations,
            unvisited: self.unvisited.clone(),
            ..FitReport::direct(candidate.objective)
        };
        Solution { weights, report }
    }
}
