//! Reads one number, however its decimals and thousands are marked.

use crate::{encoding::decode, missing::is_missing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    fn of(byte: u8) -> Option<Self> {
        match byte {
            b'.' => Some(Self::Point),
            b',' => Some(Self::Comma),
            _ => None,
        }
    }
}

/// What the spelling of a cell says by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spelling {
    Missing,
    /// A number with one reading, and the part that each mark plays in it.
    Certain {
        value: f64,
        decimal: Option<Mark>,
        grouping: Option<Mark>,
    },
    /// A number such as `1,234`.
    Either {
        mark: Mark,
        as_decimal: f64,
        as_grouping: f64,
    },
    Text,
}

impl Spelling {
    pub(super) fn of(text: &[u8]) -> Self {
        if let Some(number) = Self::of_digits(text) {
            return number;
        }
        let plain = |value| Self::Certain {
            value,
            decimal: None,
            grouping: None,
        };
        if is_missing(text) {
            Self::Missing
        } else if text.eq_ignore_ascii_case(b"true") {
            plain(1.0)
        } else if text.eq_ignore_ascii_case(b"false") {
            plain(0.0)
        } else if text.is_ascii() {
            Self::Text
        } else {
            let ascii = |c: char| match c {
                '−' | '–' => '-',
                '’' => '\'',
                _ if c.is_whitespace() => ' ',
                _ => c,
            };
            let text: String = decode(text).trim().chars().map(ascii).collect();
            if text.is_ascii() {
                Self::of(text.as_bytes())
            } else {
                Self::Text
            }
        }
    }

    /// The spelling of a sign, digits and marks, with or without an exponent.
    fn of_digits(text: &[u8]) -> Option<Self> {
        let signed = usize::from(matches!(text.first()?, b'+' | b'-'));
        let is_mantissa = |byte: &&u8| byte.is_ascii_digit() || b".,' ".contains(byte);
        let mantissa = &text[signed..][..text[signed..].iter().take_while(is_mantissa).count()];
        let has_exponent = signed + mantissa.len() < text.len();
        if mantissa.is_empty() || mantissa.ends_with(b",") {
            return None;
        }

        // The first mark could group thousands, and the last could be the decimal mark.
        let mut marks = mantissa
            .iter()
            .enumerate()
            .filter(|(_, byte)| !byte.is_ascii_digit());
        let Some((first_at, &first)) = marks.next() else {
            return Some(Self::Certain {
                value: parse(text, None)?,
                decimal: None,
                grouping: None,
            });
        };
        let (last_at, &last) = marks.next_back().unwrap_or((first_at, &first));
        let is_grouped = |digits: &[u8]| {
            let mut groups = digits.split(|&byte| byte == first);
            (1..=3).contains(&first_at)
                && digits[0] != b'0'
                && groups.next().is_some()
                && groups.all(|group| group.len() == 3 && group.iter().all(u8::is_ascii_digit))
        };

        match Mark::of(last) {
            // One mark: 1,234 has two readings, and 1,23 has one.
            Some(mark) if first_at == last_at => {
                let value = parse(text, Some(last))?;
                Some(if !has_exponent && is_grouped(mantissa) {
                    Self::Either {
                        mark,
                        as_decimal: value,
                        as_grouping: parse(text, None)?,
                    }
                } else {
                    Self::Certain {
                        value,
                        decimal: Some(mark),
                        grouping: None,
                    }
                })
            }
            // 1,234.5
            Some(mark) if first != last && is_grouped(&mantissa[..last_at]) => {
                let value = parse(text, Some(last))?;
                Some(Self::Certain {
                    value,
                    decimal: Some(mark),
                    grouping: Mark::of(first),
                })
            }
            // 1,234,567 or 1 234
            _ if is_grouped(mantissa) => {
                let value = parse(text, None)?;
                Some(Self::Certain {
                    value,
                    decimal: None,
                    grouping: Mark::of(first),
                })
            }
            _ => None,
        }
    }
}

/// Respells a number with a decimal point and no grouping, so that every spelling rounds alike.
fn parse(text: &[u8], decimal: Option<u8>) -> Option<f64> {
    let mut plain = [0; 400];
    let mut length = 0;
    let mut in_exponent = false;
    for &byte in text {
        *plain.get_mut(length)? = match byte {
            b'0'..=b'9' | b'+' | b'-' => byte,
            // Fortran writes D.
            b'e' | b'E' | b'd' | b'D' => {
                in_exponent = true;
                b'e'
            }
            _ if in_exponent => return None,
            _ if Some(byte) == decimal => b'.',
            b'.' | b',' | b'\'' | b' ' => continue,
            _ => return None,
        };
        length += 1;
    }
    fast_float2::parse(&plain[..length]).ok()
}
