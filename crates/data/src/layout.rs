//! Finding the columns that split a log into episodes, where the user named none.

use crate::{Result, Selection, Source};

/// A time column that was not asked for is used only if this many rows of it can be read.
const TRIAL_ROWS: usize = 5000;

/// As the name of an episode or time column, this turns its detection off.
const NO_COLUMN: &str = "none";

/// A selection with its episode, time and next-state columns filled in.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The selection to read with.
    pub selection: Selection,
    /// What was detected, for the user to check.
    pub findings: Vec<Finding>,
}

/// Something that [`Source::layout`] read from the names of the columns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// This column was taken to label the episodes.
    EpisodeColumn(String),
    /// This column was taken for the time.
    TimeColumn(String),
    /// Every state has an unused column that ends in `_next`, so rows may be independent.
    UnusedNextColumns,
}

impl Source {
    /// Completes `given` with the columns that split the rows.
    ///
    /// What `given` names stays, and the name `none` means no column. What it leaves open is taken
    /// from `earlier`, such as the columns that a model was fitted with, if the file has them.
    /// Failing that, a column named `episode` labels the episodes, and one named `t` or `time`
    /// gives the time if it can be read.
    ///
    /// ```
    /// use liftline_data::{ReadOptions, Selection, Source};
    ///
    /// let text = "Time (s),y\n0,1\n2,3\n4,2\n";
    /// let source = Source::from_bytes("log.csv", text, &ReadOptions::default())?;
    /// let layout = source.layout(&Selection::new(["y"], [""; 0]), &Selection::default())?;
    /// assert_eq!(layout.selection.time.as_deref(), Some("Time (s)"));
    /// # Ok::<(), liftline_data::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the first file holds no table.
    pub fn layout(&self, given: &Selection, earlier: &Selection) -> Result<Layout> {
        let columns = self.columns()?;
        let unused = UnusedColumns::new(&columns, given);
        let mut findings = Vec::new();

        let is_column = |name: &String| name != NO_COLUMN || columns.contains(name);
        let mut selection = given.clone();
        selection.episode = given.episode.clone().filter(is_column);
        selection.time = given.time.clone().filter(is_column);

        // Independent transitions have neither episodes nor a time.
        if given.next.is_empty() && earlier.next.iter().all(|name| unused.has(name)) {
            selection.next.clone_from(&earlier.next);
        }
        if !selection.next.is_empty() {
            return Ok(Layout {
                selection,
                findings,
            });
        }

        let has_successor = |state: &String| unused.has(&format!("{state}_next"));
        if selection.states.iter().all(has_successor) {
            findings.push(Finding::UnusedNextColumns);
        }

        if given.episode.is_none()
            && let Some(name) = unused.find(earlier.episode.as_deref(), is_episode_name)
        {
            selection.episode = Some(name.to_owned());
            findings.push(Finding::EpisodeColumn(name.to_owned()));
        }

        if given.time.is_none()
            && let Some(name) = unused.find(earlier.time.as_deref(), is_time_name)
            && self.reads_as_time(&selection, name)
        {
            selection.time = Some(name.to_owned());
            findings.push(Finding::TimeColumn(name.to_owned()));
        }

        Ok(Layout {
            selection,
            findings,
        })
    }

    /// Whether the first rows of the column give a period, and episodes of more than one row.
    fn reads_as_time(&self, selection: &Selection, column: &str) -> bool {
        let rows = selection.rows.clone().unwrap_or(0..usize::MAX);
        let end = rows.end.min(rows.start.saturating_add(TRIAL_ROWS));

        let mut trial = selection.clone();
        trial.time = Some(column.to_owned());
        trial.rows = Some(rows.start..end);

        match self.scan(&trial, |_| Result::<()>::Ok(())) {
            Ok(summary) => summary.dt.is_some() && 2 * summary.episodes <= summary.rows_used,
            Err(_) => false,
        }
    }
}

/// The columns to which a selection gives no role.
struct UnusedColumns<'a> {
    names: Vec<&'a str>,
}

impl<'a> UnusedColumns<'a> {
    fn new(columns: &'a [String], selection: &Selection) -> Self {
        let used: Vec<&String> = (selection.states.iter())
            .chain(&selection.inputs)
            .chain(&selection.next)
            .chain(&selection.episode)
            .chain(&selection.time)
            .collect();

        let mut names = Vec::new();
        for (position, name) in columns.iter().enumerate() {
            let number = (position + 1).to_string();
            let names_it = |word: &&String| {
                **word == number || without_unit(word).eq_ignore_ascii_case(without_unit(name))
            };
            if !used.iter().any(names_it) {
                names.push(name.as_str());
            }
        }
        Self { names }
    }

    fn has(&self, name: &str) -> bool {
        self.names.contains(&name)
    }

    /// The column named `preferred`, or else the first with a usual name.
    fn find(&self, preferred: Option<&str>, is_usual: fn(&str) -> bool) -> Option<&'a str> {
        let mut names = self.names.iter().copied();
        let exact = names.clone().find(|&name| Some(name) == preferred);
        exact.or_else(|| names.find(|name| is_usual(without_unit(name))))
    }
}

fn is_episode_name(name: &str) -> bool {
    name.eq_ignore_ascii_case("episode")
}

/// A capital `T` is more often a temperature.
fn is_time_name(name: &str) -> bool {
    name == "t" || name.eq_ignore_ascii_case("time")
}

fn without_unit(name: &str) -> &str {
    name.split(['(', '[']).next().unwrap_or(name).trim()
}
