//! The binary types of NumPy and MATLAB.

use crate::{Cells, TimeUnit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Float,
    Signed,
    Unsigned,
    /// A signed count of this unit, of which the least stands for no time.
    Time(TimeUnit),
    /// Text that zeros pad, in bytes or in characters of 32 bits.
    Bytes,
    Unicode,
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
        let known = match kind {
            Kind::Bytes | Kind::Unicode => size > 0,
            _ => matches!(size, 2 | 4 | 8) || size == 1 && kind != Kind::Float,
        };
        known.then_some(Self {
            kind,
            size,
            big_endian,
        })
    }

    pub(super) fn is_text(self) -> bool {
        matches!(self.kind, Kind::Bytes | Kind::Unicode)
    }

    /// The values of `entries`, each of which has the size of the type.
    pub(super) fn cells(self, entries: &[&[u8]]) -> Cells {
        let bits = entries.iter().map(|bytes| self.bits(bytes));
        let signed = bits.clone().map(|bits| self.signed(bits));
        match self.kind {
            Kind::Float => Cells::Numbers(bits.map(|bits| self.float(bits)).collect()),
            Kind::Signed => Cells::Integers(signed.map(Some).collect()),
            Kind::Unsigned => Cells::Unsigned(bits.map(Some).collect()),
            Kind::Time(unit) => Cells::Times {
                unit,
                counts: signed.map(|own| (own != i64::MIN).then_some(own)).collect(),
            },
            Kind::Bytes | Kind::Unicode => {
                Cells::Text(entries.iter().map(|bytes| self.text(bytes)).collect())
            }
        }
    }

    fn float(self, bits: u64) -> f64 {
        match self.size {
            2 => half(bits),
            4 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        }
    }

    fn text(self, bytes: &[u8]) -> String {
        let character = |bytes| char::from_u32(self.bits(bytes) as u32);
        let text: String = match self.kind {
            Kind::Unicode => bytes.chunks(4).filter_map(character).collect(),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        };
        text.trim_end_matches('\0').to_owned()
    }

    fn bits(self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        }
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
