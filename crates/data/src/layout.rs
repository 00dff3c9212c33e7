//! Finding the columns that split a log into episodes, where the user named none.

use crate::{
    Error, Note, PassedOver, Result, Selection, Source, arrays, header::Header, name::split_unit,
    time,
};

/// A time column that was not asked for is used only if this many rows of it can be read.
const TRIAL_ROWS: usize = 5000;
/// Of those, one in this many may be mistyped.
const ROWS_PER_TYPO: usize = 10;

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
    /// This column has the name of a time, but cannot be used as one.
    UnusedTimeColumn {
        /// Its name.
        name: String,
        /// Why not.
        cause: String,
    },
    /// These variables of the first file give no columns. Single numbers are not listed.
    PassedOver(Vec<PassedOver>),
}

impl Source {
    /// `given` with each name whole again that was split at its commas, such as `temp, out`.
    #[doc(hidden)]
    pub fn with_whole_names(&self, given: &Selection) -> Result<Selection> {
        let mut selection = given.clone();
        let lists = [
            &mut selection.states,
            &mut selection.inputs,
            &mut selection.next,
        ];
        if lists.iter().any(|words| words.len() > 1) {
            let table = self.first_table()?;
            for words in lists {
                *words = table.header().rejoined(words);
            }
        }
        Ok(selection)
    }

    /// Completes `given` with the columns that split the rows.
    ///
    /// What `given` names stays, and the name `none` means no column. What it leaves open is taken
    /// from `earlier`, such as the columns that a model was fitted with, if the file has them.
    /// Failing that, a column named `episode` labels the episodes, and one with a name such as `t`,
    /// `time_ms` or `timestamp`, or else one that holds dates, gives the time if it can be read.
    /// Rows with a mistyped time are then set aside. An index of times goes before all of these.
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
        let mut table = self.first_table()?;
        let header = table.header().clone();
        let unused = UnusedColumns::new(&header, given);

        let mut findings = Vec::new();
        let mut passed_over = header.passed_over.clone();
        passed_over.retain(|variable| variable.reason != arrays::SINGLE_NUMBER);
        if !passed_over.is_empty() {
            findings.push(Finding::PassedOver(passed_over));
        }

        let is_column = |name: &String| name != NO_COLUMN || header.names().contains(name);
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
            && let Some(name) = unused
                .like(earlier.episode.as_deref(), is_episode_name)
                .next()
        {
            selection.episode = Some(name.to_owned());
            findings.push(Finding::EpisodeColumn(name.to_owned()));
        }

        if given.time.is_none() {
            let name_of = |column: usize| header.names()[column].as_str();
            let clock = header.index.clock.map(name_of);
            let named = unused.like(earlier.time.as_deref(), time::is_name);
            let evident = time::evident_columns(&mut *table)?.into_iter().map(name_of);
            drop(table);

            let mut candidates: Vec<&str> = Vec::new();
            for name in clock.into_iter().chain(named).chain(evident) {
                if unused.has(name) && !candidates.contains(&name) {
                    candidates.push(name);
                }
            }
            let finding = self.choose_time(&header, candidates.into_iter(), &mut selection);

            // An index of times is the time by its nature, which is no guess to be told of.
            let is_timed_by_index = clock.is_some() && selection.time.as_deref() == clock;
            selection.use_index = clock.is_none() || is_timed_by_index;
            findings.extend(finding.filter(|_| !is_timed_by_index));
        }

        Ok(Layout {
            selection,
            findings,
        })
    }

    /// Selects the first of the `candidates` that reads as a time, or else says why none does.
    fn choose_time<'a>(
        &self,
        header: &Header,
        candidates: impl Iterator<Item = &'a str>,
        selection: &mut Selection,
    ) -> Option<Finding> {
        let mut refusal = None;
        for name in candidates.map(str::to_owned) {
            let Some(cause) = self.fault_as_time(header, selection, &name) else {
                selection.time = Some(name.clone());
                selection.skip_bad_times = true;
                return Some(Finding::TimeColumn(name));
            };
            refusal.get_or_insert(Finding::UnusedTimeColumn { name, cause });
        }
        refusal
    }

    /// What keeps the first rows of `column` from giving a period and episodes of several rows.
    ///
    /// A fault of the request is none of the column's, and the scan that follows will report it.
    fn fault_as_time(
        &self,
        header: &Header,
        selection: &Selection,
        column: &str,
    ) -> Option<String> {
        let rows = selection.rows.clone().unwrap_or(0..usize::MAX);
        let mut trial = selection.clone();
        trial.time = Some(column.to_owned());
        trial.rows = Some(rows.start..rows.end.min(rows.start.saturating_add(TRIAL_ROWS)));
        trial.keep_gaps = true;
        let is_clock = |clock: usize| header.names()[clock] == column;
        trial.use_index = header.index.clock.is_none_or(is_clock);

        let scan = |trial: &Selection| self.scan(trial, |_| Result::<()>::Ok(()));
        let summary = match scan(&trial) {
            Ok(summary) => summary,
            Err(typo @ Error::NotATime { .. }) => {
                trial.skip_bad_times = true;
                let is_rare = |note: &Note, used: usize| match note {
                    Note::BadTimes(typos) => ROWS_PER_TYPO * typos.count <= used,
                    _ => false,
                };
                match scan(&trial) {
                    Ok(found) if found.notes.iter().any(|n| is_rare(n, found.rows_used)) => found,
                    _ => return Some(typo.to_string()),
                }
            }
            Err(error) => return (!error.is_usage()).then(|| error.to_string()),
        };

        let is_even = summary.dt.is_some() && 2 * summary.episodes <= summary.rows_used;
        (!is_even).then(|| "most of its steps would end an episode".to_owned())
    }
}

/// The columns to which a selection gives no role.
struct UnusedColumns<'a> {
    names: Vec<&'a str>,
}

impl<'a> UnusedColumns<'a> {
    fn new(header: &'a Header, selection: &Selection) -> Self {
        let mut is_used = vec![false; header.names().len()];
        let words = (selection.states.iter())
            .chain(&selection.inputs)
            .chain(&selection.next)
            .chain(&selection.episode)
            .chain(&selection.time);
        for column in words.filter_map(|word| header.find("", word).ok()) {
            is_used[column] = true;
        }

        let unused = header.names().iter().zip(is_used).filter(|(_, is)| !is);
        Self {
            names: unused.map(|(name, _)| name.as_str()).collect(),
        }
    }

    fn has(&self, name: &str) -> bool {
        self.names.contains(&name)
    }

    /// The column named `preferred`, and then those with a usual name.
    fn like(
        &self,
        preferred: Option<&str>,
        is_usual: fn(&str) -> bool,
    ) -> impl Iterator<Item = &'a str> {
        let names = self.names.iter().copied();
        let exact = names.clone().find(|&name| Some(name) == preferred);
        let usual = names.filter(move |&name| is_usual(split_unit(name).0) && Some(name) != exact);
        exact.into_iter().chain(usual)
    }
}

fn is_episode_name(name: &str) -> bool {
    name.eq_ignore_ascii_case("episode")
}
