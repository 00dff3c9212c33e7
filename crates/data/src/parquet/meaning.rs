//! What the values that a Parquet file stores stand for.

use parquet::{
    basic::{self, ConvertedType, LogicalType, Type},
    data_type::ByteArray,
    schema::types::ColumnDescriptor,
};

use crate::{TimeUnit, arrays::half, cells::Kind, time::calendar};

/// The widest decimal has 76 digits, in this many bytes.
const MAX_DECIMAL_BYTES: usize = 32;
/// A float holds every whole number up to the first of these, and ten to any power up to the second.
const EXACT_INTEGER: u128 = 1 << 53;
const EXACT_POWER: i32 = 22;

#[derive(Clone)]
pub(super) enum Cell {
    /// A missing one is NaN.
    Number(f64),
    Integer(i128),
    /// A missing one is empty. The cells of a dictionary share their bytes.
    Text(ByteArray),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Themselves,
    Unsigned,
    Time(TimeUnit),
    /// The numbers of pandas' periods, which are read as the days on which they begin.
    Periods(Period),
    /// Whole numbers that are to be divided by ten to this power.
    Decimal(i32),
    HalfPrecision,
    Text,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Period {
    /// Of this many months, the first of which begins so many months before 1970.
    Months {
        length: i64,
        months_early: i64,
    },
    Weeks,
    Weekdays,
}

impl Meaning {
    pub(super) fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType as Old;
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time) | LogicalType::Time(time)), _) => {
                Self::Time(match time.unit {
                    basic::TimeUnit::MILLIS => TimeUnit::Milliseconds,
                    basic::TimeUnit::MICROS => TimeUnit::Microseconds,
                    basic::TimeUnit::NANOS => TimeUnit::Nanoseconds,
                })
            }
            (Some(LogicalType::Float16), _) => Self::HalfPrecision,
            (_, Old::TIMESTAMP_MILLIS | Old::TIME_MILLIS) => Self::Time(TimeUnit::Milliseconds),
            (_, Old::TIMESTAMP_MICROS | Old::TIME_MICROS) => Self::Time(TimeUnit::Microseconds),
            (_, Old::DATE) => Self::Time(TimeUnit::Days),
            (_, Old::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            _ => match column.physical_type() {
                Type::INT96 => Self::Time(TimeUnit::Nanoseconds),
                Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => Self::Text,
                _ => Self::Themselves,
            },
        }
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::Time(unit) => Kind::Times(unit),
            Self::Periods(_) => Kind::Times(TimeUnit::Days),
            Self::Text => Kind::Text,
            _ => Kind::Numbers,
        }
    }

    pub(super) fn missing(self) -> Cell {
        match self {
            Self::Text => Cell::Text("".into()),
            _ => Cell::Number(f64::NAN),
        }
    }

    /// The cell that is stored as a signed `integer` of this many `bits`.
    pub(super) fn of_integer(self, integer: i64, bits: u32) -> Cell {
        match self {
            Self::Unsigned => Cell::Integer(i128::from(integer).rem_euclid(1 << bits)),
            Self::Decimal(scale) => Cell::Number(decimal(&integer.to_be_bytes(), scale)),
            // NumPy's "not a time", which some writers leave in place of a null.
            Self::Time(_) if integer == i64::MIN => self.missing(),
            Self::Periods(period) => match i32::try_from(integer) {
                Ok(number) => Cell::Integer(period.first_day(number.into()).into()),
                Err(_) => self.missing(),
            },
            _ => Cell::Integer(integer.into()),
        }
    }

    pub(super) fn of_bytes(self, bytes: ByteArray) -> Cell {
        match (self, bytes.data()) {
            (Self::HalfPrecision, &[low, high]) => {
                Cell::Number(half(u16::from_le_bytes([low, high]).into()))
            }
            (Self::Decimal(scale), digits) if (1..=MAX_DECIMAL_BYTES).contains(&digits.len()) => {
                Cell::Number(decimal(digits, scale))
            }
            _ => Cell::Text(bytes),
        }
    }
}

impl Period {
    /// The days from the start of 1970, which was a Thursday, to the period with this `number`.
    fn first_day(self, number: i64) -> i64 {
        match self {
            Self::Months {
                length,
                months_early,
            } => calendar::days_to_month(number * length - months_early),
            Self::Weeks => 7 * (number - 1) - 3,
            Self::Weekdays => 7 * (number + 3).div_euclid(5) + (number + 3).rem_euclid(5) - 3,
        }
    }
}

/// The float nearest to `n / 10^scale`, with `n` in two's complement and its highest byte first.
fn decimal(bytes: &[u8], scale: i32) -> f64 {
    let is_negative = bytes[0] >= 0x80;
    if bytes.len() <= size_of::<i128>() {
        let append = |high: i128, &byte: &u8| high << 8 | i128::from(byte);
        let whole = bytes.iter().fold(-i128::from(is_negative), append);
        if whole.unsigned_abs() <= EXACT_INTEGER && (0..=EXACT_POWER).contains(&scale) {
            return whole as f64 / 10f64.powi(scale);
        }
    }

    // Otherwise a division would round twice, so spell out the digits of |n|, lowest first.
    let mut digits = vec![0];
    let mut multiply_add = |factor: u32, mut carry: u32| {
        for digit in &mut digits {
            carry += factor * *digit;
            (*digit, carry) = (carry % 10, carry / 10);
        }
        while carry > 0 {
            digits.push(carry % 10);
            carry /= 10;
        }
    };
    for &byte in bytes {
        multiply_add(256, u32::from(if is_negative { !byte } else { byte }));
    }
    multiply_add(1, is_negative.into());

    let sign = if is_negative { "-" } else { "" };
    let digits = (digits.iter().rev()).filter_map(|&digit| char::from_digit(digit, 10));
    let text = format!("{sign}{}e{}", String::from_iter(digits), -i64::from(scale));
    text.parse().unwrap_or(f64::NAN)
}
