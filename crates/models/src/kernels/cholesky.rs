//! A Cholesky factor that is updated row by row.

use super::{add_lanes, add_scaled, dot};

/// Triangular solves take this many rows at a time.
const BAND: usize = 4;

/// The factor `L` of a matrix `L Lᵀ` that gains and loses rows, as in an active-set method.
#[derive(Clone, Debug, Default)]
pub struct GrowingCholesky {
    /// The rows of `L`, one after another.
    packed: Vec<f64>,
    /// `1 / Lᵢᵢ`, so that solves multiply instead of dividing.
    inverse_diagonal: Vec<f64>,
    /// Working space of [`Self::remove`].
    rotations: Vec<Rotation>,
}

/// A Givens rotation of two neighbouring columns.
#[derive(Clone, Copy, Debug)]
struct Rotation {
    cos: f64,
    sin: f64,
}

impl GrowingCholesky {
    /// An empty factor that grows to `rows` rows without allocating.
    pub fn with_capacity(rows: usize) -> Self {
        Self {
            packed: Vec::with_capacity(start(rows)),
            inverse_diagonal: Vec::with_capacity(rows),
            rotations: Vec::with_capacity(rows),
        }
    }

    /// Removes every row.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.packed.clear();
        self.inverse_diagonal.clear();
    }

    /// `x ← L⁻¹ x`, where the entries before `first` are zero.
    #[inline(always)]
    pub fn forward_from(&self, first: usize, x: &mut [f64]) {
        self.forward(first, first, x);
    }

    /// The same, where the first `solved` entries are those of the result already.
    #[inline(always)]
    pub fn forward_after(&self, solved: usize, x: &mut [f64]) {
        let whole_bands = solved.next_multiple_of(BAND).min(x.len());
        self.forward_by_rows(0, solved, &mut x[..whole_bands]);
        self.forward(0, whole_bands, x);
    }

    /// Solves from row `top` on, which is a whole number of bands below `first`.
    #[inline(always)]
    fn forward(&self, first: usize, mut top: usize, x: &mut [f64]) {
        // xᵢ ← (xᵢ − Σⱼ Lᵢⱼ xⱼ) / Lᵢᵢ, over j < i. Each row would wait for the one before it, so
        // a band of rows first takes off all that is known before the band.
        while top + BAND <= x.len() {
            let rows = self.band(top);
            let (known, rest) = x.split_at_mut(top);
            let (known, _) = known[first..].as_chunks::<BAND>();

            let mut sums = [[0.0; BAND]; BAND];
            let chunks = in_chunks(rows, first, known.len());
            for (k, known) in known.iter().enumerate() {
                for (sum, row) in sums.iter_mut().zip(chunks) {
                    add_lanes(sum, row[k], *known);
                }
                std::hint::black_box(());
            }

            let mut solved = [0.0; BAND];
            for (i, sum) in sums.iter().enumerate() {
                let mut value = rest[i] - ((sum[0] + sum[2]) + (sum[1] + sum[3]));
                for (entry, earlier) in rows[i][top..top + i].iter().zip(solved) {
                    value -= entry * earlier;
                }
                solved[i] = value * self.inverse_diagonal[top + i];
            }
            rest[..BAND].copy_from_slice(&solved);
            top += BAND;
        }
        self.forward_by_rows(first, top, x);
    }

    #[inline(always)]
    fn forward_by_rows(&self, first: usize, top: usize, x: &mut [f64]) {
        for i in top..x.len() {
            let row = &self.packed[start(i) + first..start(i) + i];
            x[i] = (x[i] - dot(row, &x[first..i])) * self.inverse_diagonal[i];
        }
    }

    /// `x ← L⁻ᵀ x`.
    #[inline(always)]
    pub fn backward(&self, x: &mut [f64]) {
        // xᵢ ← xᵢ / Lᵢᵢ, then xⱼ ← xⱼ − Lᵢⱼ xᵢ for j < i: first the odd rows, and then in bands.
        let banded = x.len() / BAND * BAND;
        for i in (banded..x.len()).rev() {
            x[i] *= self.inverse_diagonal[i];
            let value = x[i];
            add_scaled(&mut x[..i], -value, &self.packed[start(i)..start(i) + i]);
        }

        let (bands, _) = x.as_chunks_mut::<BAND>();
        for count in (0..bands.len()).rev() {
            let top = count * BAND;
            let rows = self.band(top);
            let mut solved = bands[count];
            for i in (0..BAND).rev() {
                solved[i] *= self.inverse_diagonal[top + i];
                for j in 0..i {
                    solved[j] -= rows[i][top + j] * solved[i];
                }
            }
            bands[count] = solved;

            let chunks = in_chunks(rows, 0, count);
            for (k, band) in bands[..count].iter_mut().enumerate() {
                let mut lanes = *band;
                for i in 0..BAND {
                    add_lanes(&mut lanes, [-solved[i]; BAND], chunks[i][k]);
                }
                *band = lanes;
                std::hint::black_box(());
            }
        }
    }

    /// The rows from `top` on, up to their diagonals.
    #[inline(always)]
    fn band(&self, top: usize) -> [&[f64]; BAND] {
        let mut rows: [&[f64]; BAND] = [&[]; BAND];
        for (row, i) in rows.iter_mut().zip(top..) {
            *row = &self.packed[start(i)..][..i];
        }
        rows
    }

    /// `x ← (L Lᵀ)⁻¹ x`.
    #[inline(always)]
    pub fn solve(&self, x: &mut [f64]) {
        self.forward_from(0, x);
        self.backward(x);
    }

    /// Turns the off-diagonal part of a new row into its row of `L`, and returns the squared pivot.
    #[inline(always)]
    pub fn pivot(&self, row: &mut [f64], diagonal: f64) -> f64 {
        self.forward_from(0, row);
        diagonal - dot(row, row)
    }

    /// Appends what [`Self::pivot`] gave; the squared pivot must be positive.
    #[inline(always)]
    pub fn push(&mut self, row: &[f64], squared_pivot: f64) {
        let pivot = squared_pivot.sqrt();
        self.packed.extend_from_slice(row);
        self.packed.push(pivot);
        self.inverse_diagonal.push(pivot.recip());
    }

    /// Removes row and column `index`. Rotations make the rows below it triangular again.
    #[inline(always)]
    pub fn remove(&mut self, index: usize) {
        let rows = self.inverse_diagonal.len();
        self.rotations.clear();

        let mut top = index + 1;
        while top < rows {
            // Apply the rotations that the rows above needed. Along a row each waits for the last,
            // so a band of rows takes them together.
            let count = if top + BAND <= rows { BAND } else { 1 };
            let mut applied = 0;
            if count == BAND {
                let first = |i: usize| start(top + i) + index;
                let firsts = [first(0), first(1), first(2), first(3)];
                rotate(&mut self.packed, firsts, &self.rotations);
                applied = self.rotations.len();
            }

            for i in top..top + count {
                let first = start(i) + index + applied;
                rotate(&mut self.packed, [first], &self.rotations[applied..]);
                self.fold_and_move_up(i);
            }
            top += count;
        }

        self.packed.truncate(start(rows - 1));
        self.inverse_diagonal.pop();
    }

    /// As row `i − 1`, row `i` has one entry too many, which a new rotation folds into the pivot.
    #[inline(always)]
    fn fold_and_move_up(&mut self, i: usize) {
        let row = &mut self.packed[start(i)..start(i + 1)];
        let pivot = (row[i - 1] * row[i - 1] + row[i] * row[i]).sqrt();
        let inverse = pivot.recip();
        self.rotations.push(Rotation {
            cos: row[i - 1] * inverse,
            sin: row[i] * inverse,
        });
        row[i - 1] = pivot;
        self.inverse_diagonal[i - 1] = inverse;
        self.packed
            .copy_within(start(i)..start(i) + i, start(i - 1));
    }
}

/// Applies `rotations` to consecutive pairs of entries, from each of the places `firsts` on.
#[inline(always)]
fn rotate<const ROWS: usize>(entries: &mut [f64], firsts: [usize; ROWS], rotations: &[Rotation]) {
    let mut left = [0.0; ROWS];
    for row in 0..ROWS {
        left[row] = entries[firsts[row]];
    }
    for (j, &Rotation { cos, sin }) in rotations.iter().enumerate() {
        for row in 0..ROWS {
            let right = entries[firsts[row] + j + 1];
            entries[firsts[row] + j] = cos * left[row] + sin * right;
            left[row] = cos * right - sin * left[row];
        }
    }
    for row in 0..ROWS {
        entries[firsts[row] + rotations.len()] = left[row];
    }
}

/// Where `row` of a packed lower triangle begins.
#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// `count` chunks of each row, from its entry `first` on.
#[inline(always)]
fn in_chunks(rows: [&[f64]; BAND], first: usize, count: usize) -> [&[[f64; BAND]]; BAND] {
    let mut chunks: [&[[f64; BAND]]; BAND] = [&[]; BAND];
    for i in 0..BAND {
        chunks[i] = &rows[i][first..].as_chunks().0[..count];
    }
    chunks
}
