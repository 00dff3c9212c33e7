//! Sobol points under Matoušek's linear scramble and a digital shift.
//!
//! On smooth integrands such as kernel moments, this scramble is typically far more accurate than
//! the nested one that `sobol_burley` applies, so only its unscrambled sequence is used.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

const BITS: usize = 16;
/// The generator's period. Longer runs join independently scrambled periods.
pub(crate) const PERIOD: usize = 1 << BITS;
pub(crate) const MAX_DIMENSIONS: usize = sobol_burley::NUM_DIMENSIONS as usize;

/// One coordinate of one period.
pub(crate) struct Axis {
    dimension: u32,
    /// The bits that each binary digit of a point flips, from the leading digit on: the digit's
    /// own, and random later ones.
    flips: [u64; BITS],
    /// The bits that are flipped in every point.
    shift: u64,
}

impl Axis {
    pub(crate) fn new(dimension: usize, rng: &mut ChaCha8Rng) -> Self {
        let flips = std::array::from_fn(|digit| (rng.random::<u64>() | (1 << 63)) >> digit);
        Self {
            dimension: dimension as u32,
            flips,
            shift: rng.random(),
        }
    }

    /// Point `index` of the period, in `[0, 1)`.
    pub(crate) fn point(&self, index: usize) -> f64 {
        // The unscrambled point, with its leading digit in the lowest bit.
        let digits = sobol_burley::parts::sobol_rev((index as u32).reverse_bits(), self.dimension);

        // The scramble is a triangular matrix times the digits, plus the shift, modulo 2.
        let mut bits = self.shift;
        for (digit, flip) in self.flips.iter().enumerate() {
            bits ^= flip * u64::from((digits >> digit) & 1);
        }

        // Keep as many leading bits as an f64 holds.
        let kept = f64::MANTISSA_DIGITS;
        (bits >> (u64::BITS - kept)) as f64 / (1u64 << kept) as f64
    }
}
