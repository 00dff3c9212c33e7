//! Several vectors side by side, so that one pass over a factor solves for all of them.

use liftline_models::kernels::add_lanes;

/// The vectors of a bundle.
pub(super) const LANES: usize = 8;

/// The same entry of each vector. It fills one line of the cache.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(super) struct Entries(pub(super) [f64; LANES]);

impl Entries {
    /// `self += factor · other`.
    #[inline(always)]
    pub(super) fn add(&mut self, factor: f64, other: Self) {
        add_lanes(&mut self.0, [factor; LANES], other.0);
        // Without this barrier the compiler also vectorises across entries, with slow gathers.
        std::hint::black_box(());
    }

    #[inline(always)]
    pub(super) fn scale(&mut self, factor: f64) {
        for value in &mut self.0 {
            *value *= factor;
        }
    }

    /// `Σᵢ factors[i] · bundle[i]`, in partial sums that do not wait for each other.
    #[inline(always)]
    pub(super) fn combine(factors: &[f64], bundle: &[Self]) -> Self {
        let (factors, last_factors) = factors.as_chunks::<4>();
        let (bundle, last_entries) = bundle.as_chunks::<4>();
        let mut sums = [Self::default(); 4];
        for (factors, entries) in factors.iter().zip(bundle) {
            for k in 0..4 {
                sums[k].add(factors[k], entries[k]);
            }
        }

        let [mut total, others @ ..] = sums;
        for other in others {
            total.add(1.0, other);
        }
        for (&factor, &entries) in last_factors.iter().zip(last_entries) {
            total.add(factor, entries);
        }
        total
    }
}
