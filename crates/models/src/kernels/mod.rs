//! Small dense kernels that the liftline solvers share. They are not part of the stable API.
//!
//! At a few dozen entries a call into faer costs more than the arithmetic. All that does not
//! call faer is inlined, so that it takes on the instruction set that its caller dispatched to.

mod cholesky;
mod panel;
mod product;

pub use self::cholesky::GrowingCholesky;
pub use self::panel::eliminate_panel;
pub use self::product::add_product;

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
        add_lanes(sum, [factor; 8], *values);
        // Without this barrier the compiler also vectorises across chunks, with slow gathers.
        std::hint::black_box(());
    }

    // Then four, then one by one. The compiler's own tail is a scalar loop of up to 31 entries.
    let (sum, sum_rest) = sum_rest.as_chunks_mut::<4>();
    let (values, rest) = rest.as_chunks::<4>();
    if let ([sum], [values]) = (sum, values) {
        add_lanes(sum, [factor; 4], *values);
    }
    for (sum, value) in sum_rest.iter_mut().zip(rest) {
        *sum += factor * value;
    }
}

/// `sum += a · b`, lane by lane. All is read before anything is written, so it is one vector
/// operation. `array::from_fn` would do the same, but is not always inlined.
#[inline(always)]
pub fn add_lanes<const N: usize>(sum: &mut [f64; N], a: [f64; N], b: [f64; N]) {
    let mut lanes = *sum;
    for lane in 0..N {
        lanes[lane] += a[lane] * b[lane];
    }
    *sum = lanes;
}

/// [`add_scaled`] for four terms in one pass. Their values are at least as long as `sum`.
#[inline(always)]
pub fn add_four_scaled(sum: &mut [f64], terms: [(f64, &[f64]); 4]) {
    let len = sum.len();
    let [(p, a), (q, b), (r, c), (s, d)] = terms;
    let (a, b, c, d) = (&a[..len], &b[..len], &c[..len], &d[..len]);
    for (i, sum) in sum.iter_mut().enumerate() {
        *sum += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
    }
}
