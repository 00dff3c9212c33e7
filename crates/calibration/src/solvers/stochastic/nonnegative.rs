//! One row of a transition matrix: `min ½ qᵀ H q − bᵀ q` over `q ≥ 0`, where `H = G + ρ I`.
//!
//! This is Lawson and Hanson's active-set method, started from the row's last solution. The
//! *support* is the set of entries that may be positive. Two moves alternate:
//!
//! 1. Go to the minimum on the support, and drop each entry that reaches zero on the way.
//! 2. Add the entry outside it with the steepest *descent* `(b − H q)ⱼ`. If no descent is positive,
//!    the row is optimal.
//!
//! Few entries are non-zero, so a solve costs a few small triangular systems and one or two passes
//! over the columns of `G` in the support. Everything is inlined, so that it takes on the
//! instruction set that its caller dispatched to.

use faer::Mat;
use liftline_models::kernels::{GrowingCholesky, add_four_scaled, add_scaled, dot};

/// After a pass over all entries, only this many of the steepest are followed until the next.
const POOL: usize = 24;
/// The entries that are tested together in that pass.
const GROUP: usize = 8;
/// A descent under this share of the largest `|bⱼ|` is rounding.
const DESCENT_ROUNDING: f64 = 1e-14;
/// A squared pivot under this, against the unit diagonal of `G`, is rounding.
const PIVOT_ROUNDING: f64 = 1e-14;
/// Passes allowed beyond one for each entry. Every pass lowers the objective, so the limit only
/// stops a cycle that rounding causes.
const SPARE_PASSES: usize = 8;

/// `H = G + ρ I`, where `G` has a unit diagonal.
#[derive(Clone, Copy)]
pub(super) struct Curvature<'a> {
    gram: &'a Mat<f64>,
    diagonal: f64,
}

impl<'a> Curvature<'a> {
    pub(super) fn new(gram: &'a Mat<f64>, proximity: f64) -> Self {
        Self {
            gram,
            diagonal: 1.0 + proximity,
        }
    }
}

/// A sparse row `q`, with the factorisation that its next solve starts from.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    /// The columns of the support, in the order in which they entered.
    support: Vec<usize>,
    /// `q` at those columns.
    values: Vec<f64>,
    /// The Cholesky factor `L` of `H` on the support.
    factor: GrowingCholesky,
    /// Whether `factor` belongs to the current `H`.
    factored: bool,
    /// The lower triangle of `(L Lᵀ)⁻¹`, row after row; empty while it is out of date.
    inverse: Vec<f64>,
}

/// An entry outside the support that would lower the objective.
struct Entrant {
    column: usize,
    descent: f64,
}

/// An entry of the support that reaches zero on the way to the minimum.
struct Blocker {
    /// Its place in the support.
    position: usize,
    /// The share of the way at which it does.
    share: f64,
}

/// Memory that one thread reuses for all its rows.
#[derive(Default)]
pub(super) struct Workspace {
    /// `b`, which the caller fills.
    pub(super) linear: Vec<f64>,
    descent: Vec<f64>,
    pool: Vec<Entrant>,
    scratch: Vec<f64>,
}

impl Row {
    /// The support, as `(j, qⱼ)`.
    #[inline(always)]
    pub(super) fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let columns = self.support.iter().copied();
        columns.zip(self.values.iter().copied())
    }

    pub(super) fn support(&self) -> &[usize] {
        &self.support
    }

    pub(super) fn squared_norm(&self) -> f64 {
        dot(&self.values, &self.values)
    }

    /// Multiplies each `qⱼ` by `factors[j]`.
    pub(super) fn scale(&mut self, factors: &[f64]) {
        for (q, &j) in self.values.iter_mut().zip(&self.support) {
            *q *= factors[j];
        }
    }

    /// Makes the next solve factor `H` afresh.
    pub(super) fn curvature_changed(&mut self) {
        self.factored = false;
    }

    /// Solves for `b = workspace.linear`, and returns `bᵀ q`, which is minus twice the minimum.
    #[inline(always)]
    pub(super) fn solve(&mut self, curvature: Curvature<'_>, workspace: &mut Workspace) -> f64 {
        if !self.factored {
            self.refactor(curvature, &mut workspace.scratch);
        }
        self.minimise_on_support(&workspace.linear, &mut workspace.scratch);

        let threshold = DESCENT_ROUNDING * largest_magnitude(&workspace.linear);
        for _ in 0..workspace.linear.len() + SPARE_PASSES {
            self.fill_pool(curvature, threshold, workspace);
            if !self.drain_pool(curvature, threshold, workspace) {
                break;
            }
        }

        self.entries().map(|(j, q)| workspace.linear[j] * q).sum()
    }

    /// `(G q)ⱼ`. By symmetry it is read from the columns of the support, which are in cache.
    #[inline(always)]
    pub(super) fn gram_product(&self, curvature: Curvature<'_>, j: usize) -> f64 {
        self.entries()
            .map(|(i, q)| q * curvature.gram.col_as_slice(i)[j])
            .sum()
    }

    /// Builds the factor again, one entry of the support at a time.
    #[inline(always)]
    fn refactor(&mut self, curvature: Curvature<'_>, scratch: &mut Vec<f64>) {
        self.factor.clear();
        self.inverse.clear();

        let mut kept = 0;
        for position in 0..self.support.len() {
            let j = self.support[position];
            if extend_factor(
                &mut self.factor,
                curvature,
                &self.support[..kept],
                j,
                scratch,
            ) {
                self.support[kept] = j;
                self.values[kept] = self.values[position];
                kept += 1;
            }
        }
        self.support.truncate(kept);
        self.values.truncate(kept);
        self.factored = true;
    }

    /// Fills the pool with the steepest entries whose descent is above `threshold`.
    #[inline(always)]
    fn fill_pool(&self, curvature: Curvature<'_>, threshold: f64, workspace: &mut Workspace) {
        let Workspace {
            linear,
            descent,
            pool,
            ..
        } = workspace;

        // Outside the support qⱼ = 0, so the descent is b − G q. On the support it is zero.
        descent.clone_from(linear);
        let term = |position: usize| {
            let column = curvature.gram.col_as_slice(self.support[position]);
            (-self.values[position], column)
        };
        let in_fours = self.support.len() / 4 * 4;
        for k in (0..in_fours).step_by(4) {
            add_four_scaled(descent, [term(k), term(k + 1), term(k + 2), term(k + 3)]);
        }
        for (factor, column) in (in_fours..self.support.len()).map(term) {
            add_scaled(descent, factor, column);
        }
        for &j in &self.support {
            descent[j] = 0.0;
        }

        // Few entries descend, so a vectorised test passes over most groups of them.
        pool.clear();
        let (groups, rest) = descent.as_chunks::<GROUP>();
        let mut add_descending = |first: usize, group: &[f64]| {
            for (column, &descent) in (first..).zip(group) {
                if descent > threshold {
                    pool.push(Entrant { column, descent });
                }
            }
        };
        for (index, group) in groups.iter().enumerate() {
            if group.iter().fold(false, |any, &d| any | (d > threshold)) {
                add_descending(index * GROUP, group);
            }
        }
        add_descending(groups.len() * GROUP, rest);

        if pool.len() > POOL {
            pool.select_nth_unstable_by(POOL, |a, b| b.descent.total_cmp(&a.descent));
            pool.truncate(POOL);
        }
    }

    /// Lets the pool enter, steepest first, and says whether any entrant stayed in the support.
    #[inline(always)]
    fn drain_pool(
        &mut self,
        curvature: Curvature<'_>,
        threshold: f64,
        workspace: &mut Workspace,
    ) -> bool {
        let Workspace {
            linear,
            pool,
            scratch,
            ..
        } = workspace;

        let mut progress = false;
        while let Some(steepest) =
            (0..pool.len()).max_by(|&a, &b| pool[a].descent.total_cmp(&pool[b].descent))
        {
            let j = pool.swap_remove(steepest).column;
            if self.enter(curvature, j, 0.0, scratch) {
                self.minimise_on_support(linear, scratch);
                progress |= self.support.last() == Some(&j);
            }

            // q has moved, and the descent of the others with it.
            pool.retain_mut(|entrant| {
                let j = entrant.column;
                entrant.descent = linear[j] - self.gram_product(curvature, j);
                entrant.descent > threshold
            });
        }
        progress
    }

    /// Adds `j` to the support and returns true, unless its column of `H` depends on those there.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        curvature: Curvature<'_>,
        j: usize,
        value: f64,
        new_row: &mut Vec<f64>,
    ) -> bool {
        let independent = extend_factor(&mut self.factor, curvature, &self.support, j, new_row);
        if independent {
            self.support.push(j);
            self.values.push(value);
            self.inverse.clear();
        }
        independent
    }

    /// Moves to the minimum on the support, dropping each entry that reaches zero on the way.
    #[inline(always)]
    fn minimise_on_support(&mut self, linear: &[f64], target: &mut Vec<f64>) {
        loop {
            // The minimum with no bounds: H target = b on the support.
            target.clear();
            target.extend(self.support.iter().map(|&j| linear[j]));
            self.factor.solve(target);

            let Some(Blocker { position, share }) = self.first_blocker(target) else {
                self.values.copy_from_slice(target);
                return;
            };

            // Go as far as q ≥ 0 allows, and drop the entry that is in the way.
            for (q, target) in self.values.iter_mut().zip(&*target) {
                *q += share * (target - *q);
            }
            self.factor.remove(position);
            self.support.remove(position);
            self.values.remove(position);
            self.inverse.clear();
        }
    }

    /// The entry that first reaches zero on the straight line from `q` to `target`.
    #[inline(always)]
    fn first_blocker(&self, target: &[f64]) -> Option<Blocker> {
        let mut first: Option<Blocker> = None;
        for (position, (&from, &to)) in self.values.iter().zip(target).enumerate() {
            if to <= 0.0 {
                let share = if from > 0.0 { from / (from - to) } else { 0.0 };
                if first.as_ref().is_none_or(|first| share < first.share) {
                    first = Some(Blocker { position, share });
                }
            }
        }
        first
    }

    /// Inverts `H` on the support, unless neither has changed since the last time.
    #[inline(always)]
    pub(super) fn update_inverse(&mut self, workspace: &mut Workspace) {
        if !self.inverse.is_empty() {
            return;
        }
        let size = self.support.len();
        let columns = &mut workspace.scratch;
        columns.clear();
        columns.resize(size * size, 0.0);

        for a in 0..size {
            // Column a of L⁻¹, which is zero above its diagonal.
            let (earlier, rest) = columns.split_at_mut(a * size);
            let column = &mut rest[..size];
            column[a] = 1.0;
            self.factor.forward_from(a, column);

            // Entry (a, b) of L⁻ᵀ L⁻¹ is the inner product of columns a and b.
            let tail = &column[a..];
            for other in earlier.chunks_exact(size) {
                self.inverse.push(dot(tail, &other[a..]));
            }
            self.inverse.push(dot(tail, tail));
        }
    }

    /// Adds what [`Row::update_inverse`] found to the lower triangle of `sum`, which has a row and
    /// a column for every entry of `q`.
    pub(super) fn add_inverse_to(&self, sum: &mut Mat<f64>) {
        let mut inverse = self.inverse.iter();
        for (a, &i) in self.support.iter().enumerate() {
            for (&j, value) in self.support[..=a].iter().zip(&mut inverse) {
                sum[(i.max(j), i.min(j))] += value;
            }
        }
    }
}

/// Extends the `factor` of `H` on `support` by column `j`, and returns true, unless that depends on
/// the others.
#[inline(always)]
fn extend_factor(
    factor: &mut GrowingCholesky,
    curvature: Curvature<'_>,
    support: &[usize],
    j: usize,
    new_row: &mut Vec<f64>,
) -> bool {
    let column = curvature.gram.col_as_slice(j);
    new_row.clear();
    new_row.extend(support.iter().map(|&i| column[i]));

    let squared_pivot = factor.pivot(new_row, curvature.diagonal);
    let independent = squared_pivot > PIVOT_ROUNDING;
    if independent {
        factor.push(new_row, squared_pivot);
    }
    independent
}

#[inline(always)]
fn largest_magnitude(values: &[f64]) -> f64 {
    // Sizes are ordered as their bits are, and the largest of whole numbers vectorises.
    let bits = values.iter().map(|value| value.abs().to_bits());
    f64::from_bits(bits.fold(0, u64::max))
}
