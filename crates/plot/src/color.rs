//! The palette.

use plotters::style::RGBColor;

/// The colour of a trace, in shades that stay apart under the common kinds of colour blindness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Color {
    /// Black, for the truth or a reference.
    Black,
    /// Vermilion.
    Red,
    /// Deep blue.
    Blue,
    /// Bluish green.
    Green,
    /// Amber.
    Orange,
    /// Reddish purple.
    Purple,
    /// Light greenish blue.
    Teal,
    /// Mid grey, for bounds and guides.
    Grey,
}

impl Color {
    pub(crate) const CYCLE: [Self; 7] = [
        Self::Blue,
        Self::Red,
        Self::Green,
        Self::Orange,
        Self::Purple,
        Self::Teal,
        Self::Grey,
    ];

    /// The colour at `index` in an endless repetition of all the colours but black.
    pub fn cycle(index: usize) -> Self {
        Self::CYCLE[index % Self::CYCLE.len()]
    }

    pub(crate) fn rgb(self) -> RGBColor {
        match self {
            Self::Black => RGBColor(0x1a, 0x1a, 0x1a),
            Self::Red => RGBColor(0xd5, 0x45, 0x1b),
            Self::Blue => RGBColor(0x00, 0x66, 0xb2),
            Self::Green => RGBColor(0x00, 0x9e, 0x73),
            Self::Orange => RGBColor(0xe6, 0x9f, 0x00),
            Self::Purple => RGBColor(0xaa, 0x44, 0x99),
            Self::Teal => RGBColor(0x44, 0xbb, 0xd0),
            Self::Grey => RGBColor(0x94, 0x94, 0x94),
        }
    }
}
