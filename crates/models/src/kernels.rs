//! Small dense kernels that the liftline solvers share. They are not part of the stable API.
//!
//! At a few dozen entries a call into faer costs more than the arithmetic. Everything here is
//! inlined, so that it takes on the instruction set that its caller dispatched to.

/// Runs `work` compiled for the best instruction set of this processor. Mark the closure, and all
/// that it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnMut() -> R) -> R {
    // pulp takes closures too, but through a `FnOnce` shim that large ones are not inlined past.
    struct Work<F>(F);

    impl<R, F: FnMut() -> R> pulp::WithSimd for Work<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(mut self, _: S) -> R {
            (self.0)()
        }
    }

    pulp::Arch::new().dispatch(Work(work))
}

/// The inner product. Several partial sums let the loop vectorise.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let mut total = 0.0;
    if !a.is_empty() {
        let mut sums = [0.0; 8];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..8 {
                sums[lane] += a[lane] * b[lane];
            }
        }
        total = ((sums[0] + sums[4]) + (sums[2] + sums[6]))
            + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
    }
    for (a, b) in a_rest.iter().zip(b_rest) {
        total += a * b;
    }
    total
}

/// `sum += factor · values`.
#[inline(always)]
pub fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    let len = sum.len().min(values.len());
    let ((sum, sum_rest), (values, rest)) = (
        sum[..len].as_chunks_mut::<8>(),
        values[..len].as_chunks::<8>(),
    );
    for (sum, values) in sum.iter_mut().zip(values) {
        *sum = std::array::from_fn(|lane| sum[lane] + factor * values[lane]);
        // Keeps the compiler from vectorising across turns as well, which it does with gathers.
        std::hint::black_box(());
    }
    // Left to the compiler, the tail of a short vector is a scalar loop of up to 31 turns.
    let ((sum, sum_rest), (values, rest)) = (sum_rest.as_chunks_mut::<4>(), rest.as_chunks::<4>());
    if let ([sum], [values]) = (sum, values) {
        *sum = std::array::from_fn(|lane| sum[lane] + factor * values[lane]);
    }
    for (sum, value) in sum_rest.iter_mut().zip(rest) {
        *sum += factor * value;
    }
}

/// The factor `L` of a matrix `L Lᵀ` that gains and loses rows, as in an active-set method.
#[derive(Clone, Debug, Default)]
pub struct GrowingCholesky {
    /// The rows of `L`, one after another.
    packed: Vec<f64>,
    inverse_diagonal: Vec<f64>,
    rotations: Vec<(f64, f64)>,
}

impl GrowingCholesky {
    /// An empty factor that grows to `rows` rows without allocating.
    pub fn with_capacity(rows: usize) -> Self {
        let packed = Vec::with_capacity(start(rows));
        Self {
            packed,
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
        for i in first..x.len() {
            x[i] = (x[i] - dot(&self.packed[start(i) + first..start(i) + i], &x[first..i]))
                * self.inverse_diagonal[i];
        }
    }

    /// `x ← L⁻ᵀ x`.
    #[inline(always)]
    pub fn backward(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev() {
            x[i] *= self.inverse_diagonal[i];
            let value = x[i];
            add_scaled(&mut x[..i], -value, &self.packed[start(i)..start(i) + i]);
        }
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
        for i in index + 1..rows {
            let row = &mut self.packed[start(i)..start(i + 1)];
            for (j, &(cos, sin)) in (index..).zip(&self.rotations) {
                (row[j], row[j + 1]) = (
                    cos * row[j] + sin * row[j + 1],
                    cos * row[j + 1] - sin * row[j],
                );
            }
            let pivot = (row[i - 1] * row[i - 1] + row[i] * row[i]).sqrt();
            let inverse = pivot.recip();
            self.rotations
                .push((row[i - 1] * inverse, row[i] * inverse));
            (row[i - 1], self.inverse_diagonal[i - 1]) = (pivot, inverse);
            self.packed
                .copy_within(start(i)..start(i) + i, start(i - 1));
        }
        self.packed.truncate(start(rows - 1));
        self.inverse_diagonal.pop();
    }
}

#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}
