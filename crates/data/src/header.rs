//! The names of a table's columns, and how a user's word finds one.

use crate::{Error, Result};

/// Whether the column at this position, with this name, is the one wanted.
type Rule<'a> = &'a dyn Fn(usize, &str) -> bool;

pub(crate) struct Header {
    names: Vec<String>,
}

impl Header {
    /// Empty names are replaced by `column1`, `column2` and so on.
    pub(crate) fn new(mut names: Vec<String>) -> Self {
        for (column, name) in names.iter_mut().enumerate() {
            if name.is_empty() {
                *name = positional_name(column);
            }
        }
        Self { names }
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    /// A name that finds this column again, even if another column shares its own.
    pub(crate) fn unique_name(&self, column: usize) -> String {
        [self.names[column].clone(), positional_name(column)]
            .into_iter()
            .find(|name| self.find("", name).is_ok_and(|found| found == column))
            .unwrap_or_else(|| (column + 1).to_string())
    }

    pub(crate) fn find(&self, file: &str, wanted: &str) -> Result<usize> {
        let wanted = wanted.trim();
        let folded = fold(wanted);
        let by_position = folded
            .strip_prefix("column")
            .unwrap_or(&folded)
            .parse::<usize>()
            .ok();

        // From the strictest rule on, the first that matches anything decides.
        let rules: [Rule; 6] = [
            &|_, name| name == wanted,
            &|_, name| fold(name) == folded,
            &|column, _| by_position == Some(column + 1),
            &|_, name| split_unit(name).0 == wanted,
            &|_, name| fold(split_unit(name).0) == folded,
            // A model remembers names with their units, which a later file may lack.
            &|_, name| fold(name) == split_unit(&folded).0,
        ];
        for rule in rules {
            let found: Vec<_> = self
                .names
                .iter()
                .enumerate()
                .filter(|(column, name)| rule(*column, name))
                .collect();
            match found[..] {
                [] => {}
                [(column, _)] => return Ok(column),
                _ => {
                    let describe = |(column, name): &(usize, &String)| {
                        format!("{} ({})", column + 1, crate::error::quoted(name))
                    };
                    return Err(Error::AmbiguousColumn {
                        file: file.to_owned(),
                        name: wanted.to_owned(),
                        matches: found.iter().take(20).map(describe).collect(),
                    });
                }
            }
        }

        Err(Error::UnknownColumn {
            file: file.to_owned(),
            name: wanted.to_owned(),
            columns: self.names.clone(),
        })
    }
}

pub(crate) fn positional_name(column: usize) -> String {
    format!("column{}", column + 1)
}

/// Splits `Level (m)`, `Level [m]` or `Level / m` into the name and the unit.
pub(crate) fn split_unit(name: &str) -> (&str, Option<&str>) {
    let bracketed = |open, close| {
        let inner = name.strip_suffix(close)?;
        let mut depth = 1;
        let start = inner.rfind(|c| {
            depth += i32::from(c == close) - i32::from(c == open);
            depth == 0
        })?;
        Some((&inner[..start], &inner[start + 1..]))
    };
    match bracketed('(', ')')
        .or_else(|| bracketed('[', ']'))
        .or_else(|| name.split_once(" / "))
    {
        Some((bare, unit)) if !bare.trim().is_empty() => (bare.trim_end(), Some(unit.trim())),
        _ => (name, None),
    }
}

/// Removes differences of letter case and spacing.
pub(crate) fn fold(name: &str) -> String {
    name.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}
