//! Small dense kernels that the liftline solvers share. They are not part of the stable API.
//!
//! At a few dozen entries a call into faer costs more than the arithmetic. Everything here is
//! inlined, so that it takes on the instruction set that its caller dispatched to.

/// Runs `work` compiled for the best instruction set of this processor. Mark the closure, and all
/// that it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorized<R>(work: impl FnMut() -> R) -> R {
    // pulp also takes a plain closure, but calls it through a wrapper. A large closure is not
    // inlined into that wrapper, and so would miss the instruction set.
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
    let (a, a_rest) = a[..len].as_chunks::<8>();
    let (b, b_rest) = b[..len].as_chunks::<8>();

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

    // Eight entries at a time.
    let (sum, sum_rest) = sum[..len].as_chunks_mut::<8>();
    let (values, rest) = values[..len].as_chunks::<8>();
    for (sum, values) in sum.iter_mut().zip(values) {
        *sum = std::array::from_fn(|lane| sum[lane] + factor * values[lane]);
        // Without this barrier the compiler also vectorises across chunks, with slow gathers.
        std::hint::black_box(());
    }

    // Then four, then one by one. The compiler's own tail is a scalar loop of up to 31 entries.
    let (sum, sum_rest) = sum_rest.as_chunks_mut::<4>();
    let (values, rest) = rest.as_chunks::<4>();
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
        for i in first..x.len() {
            // xᵢ ← (xᵢ − Σⱼ Lᵢⱼ xⱼ) / Lᵢᵢ, over j < i.
            let row = &self.packed[start(i) + first..start(i) + i];
            x[i] = (x[i] - dot(row, &x[first..i])) * self.inverse_diagonal[i];
        }
    }

    /// `x ← L⁻ᵀ x`.
    #[inline(always)]
    pub fn backward(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev() {
            // xᵢ ← xᵢ / Lᵢᵢ, then xⱼ ← xⱼ − Lᵢⱼ xᵢ for j < i.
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
            // Apply the rotations that the rows above needed.
            let row = &mut self.packed[start(i)..start(i + 1)];
            for (j, &Rotation { cos, sin }) in (index..).zip(&self.rotations) {
                let left = row[j];
                let right = row[j + 1];
                row[j] = cos * left + sin * right;
                row[j + 1] = cos * right - sin * left;
            }

            // As row i − 1 it has one entry too many, which a new rotation folds into the pivot.
            let pivot = (row[i - 1] * row[i - 1] + row[i] * row[i]).sqrt();
            let inverse = pivot.recip();
            self.rotations.push(Rotation {
                cos: row[i - 1] * inverse,
                sin: row[i] * inverse,
            });
            row[i - 1] = pivot;
            self.inverse_diagonal[i - 1] = inverse;

            // Move it up.
            self.packed
                .copy_within(start(i)..start(i) + i, start(i - 1));
        }

        self.packed.truncate(start(rows - 1));
        self.inverse_diagonal.pop();
    }
}

/// Where `row` of a packed lower triangle begins.
#[inline(always)]
fn start(row: usize) -> usize {
    row * (row + 1) / 2
}
