//! Lines of bare numbers, which one pass both splits and parses.

/// A byte in each of the eight places of a word.
const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
/// With eight more after the point, the digits stay under 2⁵³.
const MOST_WHOLE_PLACES: usize = 7;
const POWERS_OF_TEN: [i64; 9] = [
    1,
    10,
    100,
    1_000,
    10_000,
    100_000,
    1_000_000,
    10_000_000,
    100_000_000,
];
/// What the digits are divided by, for each sign and each number of places.
const DIVISORS: [[f64; 9]; 2] = [
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8],
    [-1e0, -1e1, -1e2, -1e3, -1e4, -1e5, -1e6, -1e7, -1e8],
];

/// Where a line of numbers ends.
pub(super) struct Line {
    /// Its bytes, without the one that ends it.
    pub length: usize,
    /// A line feed or a carriage return.
    pub end: u8,
    /// Whether none of its numbers is missing.
    pub is_finite: bool,
}

/// Reads the line at the start of `text` if it has at most `width` fields, all of them numbers
/// with decimal points. `take` gets the value and the end of each.
#[inline(always)]
pub(super) fn line(
    text: &[u8],
    delimiter: u8,
    width: usize,
    mut take: impl FnMut(f64, usize),
) -> Option<Line> {
    let mut start = 0;
    let mut is_finite = true;
    for _ in 0..width {
        let rest = &text[start..];
        let (value, length) = match short_decimal(rest) {
            Some(found) => found,
            None => {
                let (value, length): (f64, _) = fast_float2::parse_partial(rest).ok()?;
                is_finite &= value.is_finite();
                (value, length)
            }
        };
        let end = start + length;
        take(value, end);

        match *text.get(end)? {
            byte if byte == delimiter => start = end + 1,
            byte @ (b'\n' | b'\r') => {
                return Some(Line {
                    length: end,
                    end: byte,
                    is_finite,
                });
            }
            _ => break,
        }
    }
    None
}

/// The value and the length of a number with up to 7 digits before its point and 8 after, as most
/// loggers write them. Its digits are then an exact float, so one division rounds correctly.
///
/// Unlike the general parser it does not branch on the sign, which is unpredictable in a signal, and
/// takes the digits after the point all at once.
#[inline(always)]
fn short_decimal(text: &[u8]) -> Option<(f64, usize)> {
    let text: &[u8; 24] = text.first_chunk()?;
    let first = usize::from(text[0] == b'-');
    let mut length = first;
    let mut digits = 0;
    while length < first + MOST_WHOLE_PLACES && text[length].is_ascii_digit() {
        digits = 10 * digits + i64::from(text[length] - b'0');
        length += 1;
    }
    if length == first {
        return None;
    }

    let mut places = 0;
    if text[length] == b'.' {
        let (fraction, count) = leading_digits(text[length + 1..].first_chunk()?)?;
        places = count;
        digits = digits * POWERS_OF_TEN[places] + fraction;
        length += 1 + places;
    }

    let goes_on = matches!(text[length], b'0'..=b'9' | b'e' | b'E');
    (!goes_on).then(|| (digits as f64 / DIVISORS[first][places], length))
}

/// The number that the digits at the start of `bytes` spell, and their count, if there are any.
#[inline(always)]
fn leading_digits(bytes: &[u8; 8]) -> Option<(i64, usize)> {
    // A digit becomes its value. Any other byte becomes 10 or more, and 118 takes that past 127.
    let word = u64::from_le_bytes(*bytes) ^ (EACH_BYTE * u64::from(b'0'));
    let others = (word.wrapping_add(EACH_BYTE * 118) | word) & (EACH_BYTE * 128);
    let count = others.trailing_zeros() / 8;

    // The shift puts zeros in front. Neighbours then join into pairs, fours and all eight.
    let singles = word.checked_shl(64 - 8 * count)?;
    let join = |parts: u64, base: u64, bits: u32| parts.wrapping_mul(base << bits | 1) >> bits;
    let pairs = join(singles, 10, 8) & 0x00FF_00FF_00FF_00FF;
    let fours = join(pairs, 100, 16) & 0x0000_FFFF_0000_FFFF;
    let all = join(fours, 10_000, 32);
    Some((all as i64, count as usize))
}

#[cfg(test)]
mod properties {
    use proptest::prelude::*;

    use super::*;

    /// A number in any spelling with a point, on either side of the limits of a short one.
    fn cell() -> impl Strategy<Value = String> {
        let digits = |count| prop::collection::vec(prop::char::range('0', '9'), count);
        let sign = prop::sample::select(&["", "-", "+"][..]);
        let point = prop::sample::select(&[".", ".", ""][..]);
        let exponent = prop::sample::select(&["", "", "", "e-3", "E2"][..]);
        (sign, digits(1..10), point, digits(0..11), exponent).prop_map(
            |(sign, whole, point, fraction, exponent)| {
                let [whole, fraction] = [whole, fraction].map(String::from_iter);
                format!("{sign}{whole}{point}{fraction}{exponent}")
            },
        )
    }

    proptest! {
        #[test]
        fn a_line_has_the_values_of_the_standard_parser(
            cells in prop::collection::vec(cell(), 1..40),
        ) {
            let text = cells.join(";") + "\n";
            let mut bits = Vec::new();
            let found = line(text.as_bytes(), b';', cells.len(), |value, _| {
                bits.push(value.to_bits());
            });

            let expected: Vec<_> = (cells.iter())
                .map(|cell| cell.parse::<f64>().unwrap().to_bits())
                .collect();
            prop_assert_eq!(bits, expected);
            prop_assert_eq!(found.map(|line| line.length), Some(text.len() - 1));
        }
    }
}
