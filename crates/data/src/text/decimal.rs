//! Decides for each column what the mark in `1,234` or `1.234` means.

use super::{
    number::{Mark, Spelling},
    record::Record,
};

/// Why a cell has no number.
pub(super) enum Unreadable {
    Text,
    Ambiguous,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Decimal,
    Grouping,
    Unknown,
}

/// The roles of the point and the comma in one column.
#[derive(Clone, Copy)]
pub(super) struct Notation {
    roles: [Role; 2],
    /// The decimal mark that the user named. Numbers that contradict it are refused.
    named: Option<Mark>,
}

impl Notation {
    pub(super) fn of_columns(
        rows: &[Record],
        width: usize,
        delimiter: u8,
        named: Option<char>,
    ) -> Vec<Self> {
        let marks = [Mark::Point, Mark::Comma];
        if let Some(named) = named {
            return vec![Self::named(named); width];
        }

        // Gather what the unambiguous numbers show, by column and over the whole file.
        let mut columns = vec![Evidence::default(); width];
        let mut file = Evidence::default();
        for row in rows {
            for (column, text) in columns.iter_mut().zip(row.fields()) {
                let spelling = Spelling::of(text);
                column.add(spelling);
                file.add(spelling);
            }
        }

        // A column's own evidence comes first, then the file's, then the custom for the delimiter.
        let usual = if delimiter == b';' {
            Mark::Comma
        } else {
            Mark::Point
        };
        let role = |column: &Evidence, mark| match (column.role(mark), file.role(mark)) {
            (Some(role), _) => role,
            (None, Some(Role::Decimal)) => Role::Decimal,
            (None, None) if mark == usual => Role::Decimal,
            _ => Role::Unknown,
        };
        columns
            .iter()
            .map(|c| Self {
                roles: marks.map(|m| role(c, m)),
                named: None,
            })
            .collect()
    }

    /// The notation in which `decimal` is the decimal mark.
    fn named(decimal: char) -> Self {
        let (named, roles) = match decimal {
            ',' => (Mark::Comma, [Role::Grouping, Role::Decimal]),
            _ => (Mark::Point, [Role::Decimal, Role::Grouping]),
        };
        Self {
            roles,
            named: Some(named),
        }
    }

    #[inline]
    pub(super) fn has_decimal_point(&self) -> bool {
        self.roles[Mark::Point as usize] == Role::Decimal
    }

    /// The number in a cell. A missing value is not finite.
    #[inline]
    pub(super) fn read(&self, text: &[u8]) -> Result<f64, Unreadable> {
        if self.has_decimal_point()
            && let Ok(value) = fast_float2::parse(text)
        {
            return Ok(value);
        }
        match Spelling::of(text) {
            Spelling::Missing => Ok(f64::NAN),
            Spelling::Certain {
                value,
                decimal,
                grouping,
            } => match self.named {
                Some(mark) if decimal == Some(mark.other()) || grouping == Some(mark) => {
                    Err(Unreadable::Text)
                }
                _ => Ok(value),
            },
            Spelling::Either {
                mark,
                as_decimal,
                as_grouping,
            } => match self.roles[mark as usize] {
                Role::Decimal => Ok(as_decimal),
                Role::Grouping => Ok(as_grouping),
                Role::Unknown => Err(Unreadable::Ambiguous),
            },
            Spelling::Text => Err(Unreadable::Text),
        }
    }
}

/// The parts that each mark has been seen to play beyond doubt.
#[derive(Clone, Default)]
struct Evidence {
    decimal: [bool; 2],
    grouping: [bool; 2],
}

impl Evidence {
    fn add(&mut self, spelling: Spelling) {
        if let Spelling::Certain {
            decimal, grouping, ..
        } = spelling
        {
            if let Some(mark) = decimal {
                self.decimal[mark as usize] = true;
            }
            if let Some(mark) = grouping {
                self.grouping[mark as usize] = true;
            }
        }
    }

    /// `None` if nothing speaks for or against either role.
    fn role(&self, mark: Mark) -> Option<Role> {
        match (self.decimal[mark as usize], self.grouping[mark as usize]) {
            (true, false) => Some(Role::Decimal),
            (false, true) => Some(Role::Grouping),
            (true, true) => Some(Role::Unknown),
            (false, false) => self.decimal[mark.other() as usize].then_some(Role::Unknown),
        }
    }
}
