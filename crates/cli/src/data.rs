//! The flags that choose data, and the passes over it.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use liftline_calibration::{Moments, Sketch};
use liftline_data::{DateOrder, Piece, ReadOptions, Selection, Source, Summary};
use liftline_dynamics::{Episode, Transitions};
use liftline_models::{Embedder, Model};

use crate::output::{self, note, usage};
use crate::values;

/// The numbers that stay in memory while a larger log streams, and the most that are ever held.
pub(crate) const SKETCH: usize = 1 << 21;
pub(crate) const WHOLE: usize = 1 << 28;
/// Transitions join the moments about this many numbers at a time.
const BATCH: usize = 1 << 18;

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
    /// Time column: gives the period, warns of jitter, splits at gaps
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
    pub(crate) fn is_transitions(&self) -> bool {
        !self.next.is_empty()
    }

    /// Opens `files`. Columns that are not given are those of `model`, if there is one.
    pub(crate) fn open(&self, files: &[PathBuf], model: Option<&Model>) -> Result<Data> {
        let FormatArgs { delimiter, decimal, header, skip_lines, date_order, .. } = self.format;
        let mut options = ReadOptions::default();
        (options.delimiter, options.decimal, options.header, options.skip_lines) =
            (delimiter, decimal, header, skip_lines);
        (options.encoding, options.sheet) =
            (self.format.encoding.clone(), self.format.sheet.clone());
        options.date_order = date_order.map(|order| {
            if matches!(order, Order::Dmy) { DateOrder::DayFirst } else { DateOrder::MonthFirst }
        });
        let source = Source::open(files, &options)?;
        let (columns, mut selection) =
            (source.columns()?, Selection::new(&self.states, &self.inputs));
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
        (selection.next, selection.time, selection.rows) =
            (self.next.clone(), self.time.clone(), self.rows.clone());
        let unused = |name: &&String| {
            !selection
                .states
                .iter()
                .chain(&selection.inputs)
                .any(|used| used.eq_ignore_ascii_case(name))
        };
        let labels = columns
            .iter()
            .filter(unused)
            .find(|name| name.eq_ignore_ascii_case("episode") && !self.is_transitions());
        selection.episode = match &self.episode {
            Some(name) => {
                Some(name.clone()).filter(|name| name != "none" || columns.contains(name))
            }
            None => labels
                .inspect(|name| note(format_args!("the column \"{name}\" separates the episodes")))
                .cloned(),
        };
        Ok(Data { source, selection })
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
                format
                    .delimiter
                    .map(|mark| if mark == '\t' { "tab".to_owned() } else { mark.to_string() }),
            ),
            ("--decimal", format.decimal.map(String::from)),
            ("--encoding", format.encoding.clone()),
            ("--header", format.header.map(|header| if header { "yes" } else { "no" }.to_owned())),
            ("--skip-lines", format.skip_lines.map(|lines| lines.to_string())),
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

pub(crate) struct Data {
    source: Source,
    pub(crate) selection: Selection,
}

/// What a first pass keeps.
pub(crate) struct Loaded {
    pub(crate) episodes: Vec<Episode>,
    /// Whether the episodes are all of the data, and not a sketch of it.
    pub(crate) whole: bool,
    pub(crate) summary: Summary,
}

/// An episode, and where its rows came from.
pub(crate) struct Record {
    pub(crate) episode: Episode,
    pub(crate) first_row: usize,
    pub(crate) times: Option<Vec<f64>>,
}

fn transitions(piece: &Piece) -> Result<Option<Transitions>> {
    let Piece { episode, next, .. } = piece;
    Ok(next
        .clone()
        .map(|next| Transitions::new(episode.states().clone(), episode.inputs().clone(), next))
        .transpose()?)
}

impl Data {
    fn scan(
        &self,
        label: &'static str,
        mut visit: impl FnMut(Piece) -> Result<()>,
    ) -> Result<Summary> {
        let bar = output::progress(label, self.source.size());
        self.source.scan(&self.selection, |piece| {
            bar.set_position(piece.bytes_read);
            visit(piece)
        })
    }

    /// The first pass, which also says what it set aside. An independent transition is an episode.
    fn read(&self, mut visit: impl FnMut(Record, bool) -> Result<()>) -> Result<Summary> {
        let summary = self.scan("reading", |piece| match transitions(&piece)? {
            Some(samples) => {
                let mut rows = samples.to_episodes()?.into_iter().zip(piece.first_row..);
                rows.try_for_each(|(episode, first_row)| {
                    visit(Record { episode, first_row, times: None }, false)
                })
            }
            None => visit(
                Record { episode: piece.episode, first_row: piece.first_row, times: piece.times },
                piece.continues,
            ),
        })?;
        summary.notes.iter().for_each(output::warn);
        Ok(summary)
    }

    /// Keeps about `capacity` numbers of the data.
    pub(crate) fn load(&self, capacity: usize) -> Result<Loaded> {
        let mut sketch = Sketch::new(capacity);
        let summary =
            self.read(|record, continues| Ok(sketch.push(&record.episode, continues)?))?;
        Ok(Loaded { whole: sketch.is_whole(), episodes: sketch.into_episodes()?, summary })
    }

    /// Keeps all of the data, with its row numbers and times.
    pub(crate) fn records(&self) -> Result<(Vec<Record>, Summary)> {
        let (mut records, mut values) = (Vec::<Record>::new(), 0);
        let summary = self.read(|record, continues| {
            values += 32
                + record.episode.len()
                    * (self.selection.states.len() + self.selection.inputs.len() + 1);
            anyhow::ensure!(
                values <= WHOLE,
                "the data is past the limit of 2 GiB in memory; take a part of it with --rows"
            );
            let Some(last) = records.last_mut().filter(|_| continues) else {
                records.push(record);
                return Ok(());
            };
            last.times.iter_mut().zip(record.times).for_each(|(times, more)| times.extend(more));
            Ok(last.episode.append(&record.episode)?)
        })?;
        Ok((records, summary))
    }

    /// A further pass, which adds every transition to `moments`.
    pub(crate) fn stream(&self, moments: &mut Moments) -> Result<()> {
        let (mut embedder, mut batch) =
            (Embedder::new(moments.structure().delays()), None::<Transitions>);
        self.scan("fitting", |piece| {
            let samples = transitions(&piece)?
                .map_or_else(|| embedder.push(&piece.episode, piece.continues), Ok)?;
            match &mut batch {
                Some(batch) => batch.append(&samples)?,
                None => batch = Some(samples),
            }
            Ok(batch
                .take_if(|batch| batch.states().as_flat().len() >= BATCH)
                .map_or(Ok(()), |full| moments.add(&full))?)
        })?;
        Ok(batch.map_or(Ok(()), |rest| moments.add(&rest))?)
    }
}
