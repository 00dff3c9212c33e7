//! One row of a transition matrix: `min ½ qᵀ (G + ρI) q − bᵀ q` over `q ≥ 0`, warm-started.
//!
//! This is Lawson and Hanson's active-set method. Few entries are non-zero, so a solve costs a few
//! small triangular systems and one or two passes over the columns of `G` in the support.

use faer::Mat;
use liftline_models::kernels::{GrowingCholesky, add_scaled, dot};

/// After a pass over all gradients, only this many of the steepest are followed until the next.
const POOL: usize = 24;

/// `G + ρI`, where `G` has a unit diagonal.
#[derive(Clone, Copy)]
pub(super) struct Curvature<'a> {
    pub(super) gram: &'a Mat<f64>,
    pub(super) proximity: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    pub(super) support: Vec<usize>,
    pub(super) values: Vec<f64>,
    /// The inverse of the curvature on the support, row after row: the lower triangle only.
    pub(super) inverse: Vec<f64>,
    factor: GrowingCholesky,
    factored: bool,
}

/// Working space that one thread reuses for all its rows.
#[derive(Default)]
pub(super) struct Room {
    pub(super) linear: Vec<f64>,
    descent: Vec<f64>,
    pool: Vec<(f64, usize)>,
    small: Vec<f64>,
}

impl Row {
    /// Says that the curvature has changed.
    pub(super) fn invalidate(&mut self) {
        self.factored = false;
    }

    /// Solves for `b = room.linear`, and returns `bᵀ q`, which is minus twice the minimum.
    #[inline(always)]
    pub(super) fn solve(&mut self, curvature: Curvature<'_>, room: &mut Room) -> f64 {
        if !std::mem::replace(&mut self.factored, true) {
            self.factor.clear();
            self.inverse.clear();
            for (j, value) in std::mem::take(&mut self.support)
                .into_iter()
                .zip(std::mem::take(&mut self.values))
            {
                self.enter(curvature, j, value, &mut room.small);
            }
        }
        self.settle(&room.linear, &mut room.small);
        let threshold = 1e-14
            * room.linear.iter().fold(
                0.0,
                |largest: f64, b| if b.abs() > largest { b.abs() } else { largest },
            );
        // Each pass lowers the objective; the limit only guards against cycling on rounding.
        for _ in 0..room.linear.len() + 8 {
            self.gather_pool(curvature, threshold, room);
            let mut progress = false;
            while let Some(steepest) =
                (0..room.pool.len()).max_by(|&a, &b| room.pool[a].0.total_cmp(&room.pool[b].0))
            {
                let (_, j) = room.pool.swap_remove(steepest);
                if self.enter(curvature, j, 0.0, &mut room.small) {
                    self.settle(&room.linear, &mut room.small);
                    progress |= self.support.last() == Some(&j);
                }
                room.pool.retain_mut(|(descent, j)| {
                    *descent = room.linear[*j] - self.pull(curvature, *j);
                    *descent > threshold
                });
            }
            if !progress {
                break;
            }
        }
        self.support
            .iter()
            .zip(&self.values)
            .map(|(&j, q)| room.linear[j] * q)
            .sum()
    }

    /// Entry `j` of `G q`: by symmetry from the support's columns, which are in cache.
    #[inline(always)]
    pub(super) fn pull(&self, curvature: Curvature<'_>, j: usize) -> f64 {
        self.support
            .iter()
            .zip(&self.values)
            .map(|(&i, q)| q * curvature.gram.col_as_slice(i)[j])
            .sum()
    }

    #[inline(always)]
    fn gather_pool(&self, curvature: Curvature<'_>, threshold: f64, room: &mut Room) {
        room.descent.clone_from(&room.linear);
        for (&j, &q) in self.support.iter().zip(&self.values) {
            add_scaled(&mut room.descent, -q, curvature.gram.col_as_slice(j));
        }
        self.support.iter().for_each(|&j| room.descent[j] = 0.0);
        room.pool.clear();
        room.pool.extend(
            room.descent
                .iter()
                .copied()
                .zip(0..)
                .filter(|&(descent, _)| descent > threshold),
        );
        if room.pool.len() > POOL {
            room.pool
                .select_nth_unstable_by(POOL, |a, b| b.0.total_cmp(&a.0));
            room.pool.truncate(POOL);
        }
    }

    /// Adds `j` to the support, unless its column depends on those already there.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        curvature: Curvature<'_>,
        j: usize,
        value: f64,
        row: &mut Vec<f64>,
    ) -> bool {
        row.clear();
        row.extend(
            self.support
                .iter()
                .map(|&i| curvature.gram.col_as_slice(i)[j]),
        );
        let pivot = self.factor.pivot(row, 1.0 + curvature.proximity);
        if pivot > 1e-14 {
            self.factor.push(row, pivot);
            self.support.push(j);
            self.values.push(value);
            self.inverse.clear();
        }
        pivot > 1e-14
    }

    /// Moves to the minimum on the support, dropping each entry that reaches zero on the way.
    #[inline(always)]
    fn settle(&mut self, linear: &[f64], free: &mut Vec<f64>) {
        loop {
            free.clear();
            free.extend(self.support.iter().map(|&j| linear[j]));
            self.factor.solve(free);
            let blocked = self
                .values
                .iter()
                .zip(&*free)
                .enumerate()
                .filter(|&(_, (_, &to))| to <= 0.0);
            let reach = blocked
                .map(|(k, (&from, to))| (k, if from > 0.0 { from / (from - to) } else { 0.0 }));
            let Some((leaving, share)) = reach.min_by(|a, b| a.1.total_cmp(&b.1)) else {
                self.values.copy_from_slice(free);
                return;
            };
            self.values
                .iter_mut()
                .zip(&*free)
                .for_each(|(from, to)| *from += share * (to - *from));
            self.factor.remove(leaving);
            self.support.remove(leaving);
            self.values.remove(leaving);
            self.inverse.clear();
        }
    }

    /// Brings [`Row::inverse`] up to date; it only changes with the support.
    #[inline(always)]
    pub(super) fn invert(&mut self, room: &mut Room) {
        let size = self.support.len();
        if self.inverse.is_empty() {
            let columns = &mut room.small;
            columns.clear();
            columns.resize(size * size, 0.0);
            for a in 0..size {
                columns[a * size + a] = 1.0;
                self.factor
                    .forward_from(a, &mut columns[a * size..][..size]);
                let tail = |b: usize| &columns[b * size + a..(b + 1) * size];
                self.inverse.extend((0..=a).map(|b| dot(tail(a), tail(b))));
            }
        }
    }
}
