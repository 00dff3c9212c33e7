//! The names of a table's columns, and how a user's word finds one.

use crate::{Error, PassedOver, Result, cells::Kind, index::Index, name::split_unit};

/// Whether the column at this position, with this name, is the one wanted.
type Rule<'a> = &'a dyn Fn(usize, &str) -> bool;

#[derive(Clone)]
pub(crate) struct Header {
    names: Vec<String>,
    pub passed_over: Vec<PassedOver>,
    /// Whether the columns are those of arrays, so that a vector `x` is also `x_1`.
    pub is_of_arrays: bool,
    pub index: Index,
    /// The names under which columns are stored, where those are not their own.
    pub aliases: Vec<(usize, String)>,
}

impl Header {
    /// Empty names are replaced by `column1`, `column2` and so on.
    pub(crate) fn new(mut names: Vec<String>) -> Self {
        for (column, name) in names.iter_mut().enumerate() {
            if name.is_empty() {
                *name = positional_name(column);
            }
        }
        Self {
            names,
            passed_over: Vec::new(),
            is_of_arrays: false,
            index: Index::default(),
            aliases: Vec::new(),
        }
    }

    /// The header of a frame or its Parquet file, of whose columns the `levels` are its index.
    pub(crate) fn of_frame(labels: &[String], levels: &[(usize, Kind)]) -> Self {
        let printable = |label: &String| label.replace(char::is_control, " ").trim().to_owned();
        let mut names: Vec<String> = labels.iter().map(printable).collect();
        Self {
            index: Index::new(levels, &mut names),
            is_of_arrays: true,
            ..Self::new(names)
        }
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

    /// `words`, with each run of them joined by commas that names a column only as a whole.
    pub(crate) fn rejoined(&self, mut words: &[String]) -> Vec<String> {
        let commas = |name: &String| name.matches(',').count();
        let longest = 1 + self.names.iter().map(commas).max().unwrap_or(0);
        let is_column = |name: &String| self.find("", name).is_ok();

        let mut names = Vec::new();
        while !words.is_empty() {
            let is_name = |&count: &usize| {
                is_column(&words[..count].join(",")) && !words[..count].iter().all(is_column)
            };
            let count = (2..=longest.min(words.len())).find(is_name).unwrap_or(1);
            names.push(words[..count].join(","));
            words = &words[count..];
        }
        names
    }

    pub(crate) fn find(&self, file: &str, wanted: &str) -> Result<usize> {
        let wanted = wanted.trim();
        let folded = fold(wanted);
        let by_position = folded
            .strip_prefix("column")
            .unwrap_or(&folded)
            .parse::<usize>()
            .ok();

        let (bare, unit) = split_unit(&folded);
        let is_indexed = unit.is_some_and(|unit| unit.parse::<usize>().is_ok());

        let alias = self.aliases.iter().find(|(_, alias)| alias == wanted);

        // From the strictest rule on, the first that matches anything decides.
        let rules: [Rule; 10] = [
            &|_, name| name == wanted,
            &|_, name| fold(name) == folded,
            &|_, name| split_unit(name).0 == wanted,
            &|column, _| by_position == Some(column + 1),
            &|_, name| fold(split_unit(name).0) == folded,
            &|_, name| fold(split_unit(split_unit(name).0).0) == folded,
            // A model remembers names with their units, which a later file may lack.
            &|_, name| fold(name) == bare && !is_indexed,
            // The mark of a comment is no part of a name in it, as in `%time`.
            &|_, name| name == wanted.trim_start_matches(['%', '#', '/', ' ']),
            &|_, name| self.is_of_arrays && Some(name) == wanted.strip_suffix("_1"),
            &|column, _| alias.is_some_and(|(own, _)| *own == column),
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

        let is_meant = |variable: &&PassedOver| {
            let rest = wanted.strip_prefix(&variable.name);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['_', '.']))
        };
        if let Some(variable) = self.passed_over.iter().find(is_meant) {
            return Err(Error::PassedOver {
                file: file.to_owned(),
                variables: vec![variable.clone()],
            });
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

/// Removes differences of letter case and spacing.
pub(crate) fn fold(name: &str) -> String {
    name.split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
}
