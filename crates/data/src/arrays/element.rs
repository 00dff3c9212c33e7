//! The binary number types of NumPy and MATLAB.

use crate::TimeUnit;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Float,
    Signed,
    Unsigned,
    /// A signed count of this unit, of which the least stands for no time.
    Time(TimeUnit),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    kind: Kind,
    pub size: usize,
    big_endian: bool,
}

impl Element {
    pub(super) const DOUBLE: Self = Self {
        kind: Kind::Float,
        size: 8,
        big_endian: false,
    };

    pub(super) fn new(kind: Kind, size: usize, big_endian: bool) -> Option<Self> {
        let known = matches!(size, 2 | 4 | 8) || size == 1 && kind != Kind::Float;
        known.then_some(Self {
            kind,
            size,
            big_endian,
        })
    }

    pub(super) fn time_unit(self) -> Option<TimeUnit> {
        match self.kind {
            Kind::Time(unit) => Some(unit),
            _ => None,
        }
    }

    /// The number at the start of `bytes`, or `None` if they are too few.
    pub(super) fn read(self, bytes: &[u8]) -> Option<f64> {
        let bits = self.bits(bytes)?;
        Some(match (self.kind, self.size) {
            (Kind::Unsigned, _) => bits as f64,
            (Kind::Time(_), _) if self.signed(bits) == i64::MIN => f64::NAN,
            (Kind::Signed | Kind::Time(_), _) => self.signed(bits) as f64,
            (Kind::Float, 2) => half(bits),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
        })
    }

    /// The same with all its digits, if the type is one of whole numbers.
    pub(super) fn read_integer(self, bytes: &[u8]) -> Option<i128> {
        let bits = self.bits(bytes)?;
        match self.kind {
            Kind::Unsigned => Some(bits.into()),
            Kind::Signed | Kind::Time(_) => Some(self.signed(bits).into()),
            Kind::Float => None,
        }
    }

    fn bits(self, bytes: &[u8]) -> Option<u64> {
        let bytes = bytes.get(..self.size)?.iter();
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        Some(if self.big_endian {
            bytes.fold(0, append)
        } else {
            bytes.rfold(0, append)
        })
    }

    /// Shifting up and down again extends the sign.
    fn signed(self, bits: u64) -> i64 {
        let unused = 64 - 8 * self.size;
        (bits << unused) as i64 >> unused
    }
}

/// The 32-bit word at byte `at`.
pub(super) fn word(bytes: &[u8], at: usize, big_endian: bool) -> Option<u32> {
    let word = *bytes.get(at..)?.first_chunk()?;
    Some(if big_endian {
        u32::from_be_bytes(word)
    } else {
        u32::from_le_bytes(word)
    })
}

/// A half-precision number: a sign bit, 5 bits of exponent and 10 of fraction. Infinity is NaN.
pub(crate) fn half(bits: u64) -> f64 {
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
