//! The binary number types of NumPy and MATLAB.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Float,
    Signed,
    Unsigned,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    kind: Kind,
    pub size: usize,
    big_endian: bool,
}

impl Element {
    pub(super) fn new(kind: Kind, size: usize, big_endian: bool) -> Option<Self> {
        let known = matches!(size, 2 | 4 | 8) || size == 1 && kind != Kind::Float;
        known.then_some(Self {
            kind,
            size,
            big_endian,
        })
    }

    /// The number at the start of `bytes`, or `None` if they are too few.
    pub(super) fn read(self, bytes: &[u8]) -> Option<f64> {
        let bytes = bytes.get(..self.size)?.iter();
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if self.big_endian {
            bytes.fold(0, append)
        } else {
            bytes.rfold(0, append)
        };

        // Shifting up and down again extends the sign of an integer.
        let unused = 64 - 8 * self.size;
        Some(match (self.kind, self.size) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Signed, _) => ((bits << unused) as i64 >> unused) as f64,
            (Kind::Float, 2) => half(bits),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
        })
    }
}

/// A half-precision number: a sign bit, 5 bits of exponent and 10 of fraction. Infinity is NaN.
fn half(bits: u64) -> f64 {
    let sign = if bits >> 15 == 1 { -1.0 } else { 1.0 };
    let exponent = (bits >> 10) & 0x1F;
    let fraction = bits & 0x3FF;

    // The magnitude in steps of 2⁻²⁴, which is the least subnormal value.
    let steps = match exponent {
        0 => fraction,
        31 => return f64::NAN,
        _ => (0x400 + fraction) << (exponent - 1),
    };
    sign * steps as f64 / f64::from(1 << 24)
}
