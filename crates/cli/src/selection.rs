//! The flags that choose data.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use liftline_data::{DateOrder, ReadOptions, Selection, Source};
use liftline_models::{Metadata, Model};

use crate::data::Data;
use crate::output::{self, note, usage};
use crate::values;

/// A time column that was not asked for is used only if this many rows of it can be read.
const TRIAL_ROWS: usize = 5000;

#[derive(clap::Args)]
#[command(next_help_heading = "Choosing data")]
pub(crate) struct DataArgs {
    /// State columns: names, or 1-based numbers
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    states: Vec<String>,
    /// Input columns
    #[arg(long, value_name = "U,V", value_delimiter = ',')]
    inputs: Vec<String>,
    /// Column that labels episodes [default: one named "episode"; "none" ignores it]
    #[arg(long, value_name = "COL")]
    episode: Option<String>,
    /// Time column: gives the period, warns of jitter, splits at gaps [default: one named "t" or "time"]
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// Columns of the next state, if rows are independent transitions
    #[arg(long, value_name = "A2,B2", value_delimiter = ',')]
    next: Vec<String>,
    /// 0-based data rows of each file, the end excluded
    #[arg(long, value_name = "START:END", value_parser = values::rows)]
    rows: Option<Range<usize>>,
    #[command(flatten)]
    format: FormatArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "File format (detected unless given)")]
struct FormatArgs {
    /// Field separator: a character, tab or space
    #[arg(long, value_name = "CHAR", value_parser = values::character)]
    delimiter: Option<char>,
    /// Decimal mark
    #[arg(long, value_name = "CHAR", value_parser = values::character)]
    decimal: Option<char>,
    /// Text encoding, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Whether the first row holds names
    #[arg(long, value_name = "yes|no", value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// Lines to pass over at the top
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// Sheet of a workbook
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// Order of day and month in dates
    #[arg(long)]
    date_order: Option<Order>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    Dmy,
    Mdy,
}

impl DataArgs {
    /// Opens `files`. Columns that are not given are those of `model`, if there is one.
    pub(crate) fn open(&self, files: &[PathBuf], model: Option<&Model>) -> Result<Data> {
        let FormatArgs {
            delimiter,
            decimal,
            header,
            skip_lines,
            date_order,
            ..
        } = self.format;
        let mut options = ReadOptions::default();
        (
            options.delimiter,
            options.decimal,
            options.header,
            options.skip_lines,
        ) = (delimiter, decimal, header, skip_lines);
        (options.encoding, options.sheet) =
            (self.format.encoding.clone(), self.format.sheet.clone());
        options.date_order = date_order.map(|order| {
            if matches!(order, Order::Dmy) {
                DateOrder::DayFirst
            } else {
                DateOrder::MonthFirst
            }
        });
        let source = Source::open(files, &options)?;
        let (columns, mut selection) = (
            source.columns()?,
            Selection::new(&self.states, &self.inputs),
        );
        if let Some((states, inputs)) = model.map(output::names) {
            for (flag, given, own) in [
                ("--states", &mut selection.states, states),
                ("--inputs", &mut selection.inputs, inputs),
            ] {
                if given.is_empty() {
                    *given = own;
                } else if given.len() != own.len() {
                    return Err(usage(format_args!(
                        "{flag} names {} column(s), but the model has {}: {}",
                        given.len(),
                        own.len(),
                        own.join(", ")
                    )));
                }
            }
        }
        if selection.states.is_empty() {
            return Err(usage(format_args!(
                "name the state columns with --states; the columns are: {}",
                columns.join(", ")
            )));
        }
        (selection.next, selection.rows) = (self.next.clone(), self.rows.clone());
        let mut data = Data { source, selection };
        self.find_layout(&mut data, &columns, model.map(Model::metadata));
        Ok(data)
    }

    /// Sets the columns that split the rows: those given, else the model's, else those with the usual names.
    fn find_layout(&self, data: &mut Data, columns: &[String], model: Option<&Metadata>) {
        let selection = &mut data.selection;
        let is_used = |k: usize| {
            let names = |given: &String| {
                *given == (k + 1).to_string() || bare(&columns[k]).eq_ignore_ascii_case(bare(given))
            };
            selection
                .states
                .iter()
                .chain(&selection.inputs)
                .chain(&selection.next)
                .chain(&self.episode)
                .chain(&self.time)
                .any(names)
        };
        let free: Vec<&String> = (0..columns.len())
            .filter(|&k| !is_used(k))
            .map(|k| &columns[k])
            .collect();
        let known = |name: Option<&String>| name.filter(|name| free.contains(name)).cloned();
        let usual = |is_usual: fn(&str) -> bool| {
            free.iter()
                .find(|name| is_usual(bare(name)))
                .map(|name| (*name).clone())
        };
        let given = |name: &String| {
            Some(name.clone()).filter(|name| name != "none" || columns.contains(name))
        };
        if selection.next.is_empty() && self.states.is_empty() {
            selection.next = model
                .and_then(|model| {
                    model
                        .next_names
                        .iter()
                        .map(|name| known(Some(name)))
                        .collect()
                })
                .unwrap_or_default();
        }
        (selection.episode, selection.time) = (
            self.episode.as_ref().and_then(given),
            self.time.as_ref().and_then(given),
        );
        if !selection.next.is_empty() {
            return;
        }
        if selection
            .states
            .iter()
            .all(|name| free.contains(&&format!("{name}_next")))
        {
            output::warn(
                "the columns that end in _next suggest independent transitions; if so, name them with --next",
            );
        }
        if self.episode.is_none() {
            selection.episode = known(model.and_then(|model| model.episode_name.as_ref()))
                .or_else(|| usual(|name| name.eq_ignore_ascii_case("episode")));
            selection.episode.iter().for_each(|name| {
                note(format_args!("the column \"{name}\" separates the episodes"))
            });
        }
        if self.time.is_none() {
            // A capital T is more often a temperature.
            let time = known(model.and_then(|model| model.time_name.as_ref()))
                .or_else(|| usual(|name| name == "t" || name.eq_ignore_ascii_case("time")));
            let mut trial = selection.clone();
            let rows = trial.rows.take().unwrap_or(0..usize::MAX);
            (trial.time, trial.rows) = (
                time,
                Some(rows.start..rows.end.min(rows.start.saturating_add(TRIAL_ROWS))),
            );
            let reads = |_: &String| {
                data.source
                    .scan(&trial, |_| anyhow::Ok(()))
                    .is_ok_and(|summary| {
                        summary.dt.is_some() && 2 * summary.episodes <= summary.rows_used
                    })
            };
            selection.time = trial
                .time
                .clone()
                .filter(reads)
                .inspect(|name| note(format_args!("the column \"{name}\" gives the time")));
        }
    }

    /// The flags that would choose the same data again.
    pub(crate) fn flags(&self) -> Vec<(&'static str, Option<String>)> {
        let list = |names: &[String]| (!names.is_empty()).then(|| names.join(","));
        let rows = |rows: &Range<usize>| {
            if rows.end == usize::MAX {
                format!("{}:", rows.start)
            } else {
                format!("{}:{}", rows.start, rows.end)
            }
        };
        let format = &self.format;
        vec![
            ("--states", list(&self.states)),
            ("--inputs", list(&self.inputs)),
            ("--episode", self.episode.clone()),
            ("--time", self.time.clone()),
            ("--next", list(&self.next)),
            ("--rows", self.rows.as_ref().map(rows)),
            (
                "--delimiter",
                format.delimiter.map(|mark| {
                    if mark == '\t' {
                        "tab".to_owned()
                    } else {
                        mark.to_string()
                    }
                }),
            ),
            ("--decimal", format.decimal.map(String::from)),
            ("--encoding", format.encoding.clone()),
            (
                "--header",
                format
                    .header
                    .map(|header| if header { "yes" } else { "no" }.to_owned()),
            ),
            (
                "--skip-lines",
                format.skip_lines.map(|lines| lines.to_string()),
            ),
            ("--sheet", format.sheet.clone()),
            (
                "--date-order",
                format
                    .date_order
                    .and_then(|order| order.to_possible_value())
                    .map(|order| order.get_name().to_owned()),
            ),
        ]
    }
}

/// A column's name without its unit.
fn bare(name: &str) -> &str {
    name.split(['(', '[']).next().unwrap_or(name).trim()
}
