//! The flags that choose data.

use std::ops::Range;
use std::time::Duration;

use clap::ValueEnum;
use liftline_workflow::DataRequest;
use liftline_workflow::files::{DateOrder, TimeUnit};

use super::{CommandLine, values};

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
    /// Time column: gives the period, warns of jitter, splits at gaps [default: one with a name
    /// such as t, time_ms or timestamp]
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// Unit of a numeric time column [default: as its name or its size shows, or else s]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<Unit>,
    /// Put the rows on an even grid of this many seconds: inputs held, states interpolated
    #[arg(long, value_name = "PERIOD", value_parser = values::period)]
    resample: Option<Duration>,
    /// Keep the spikes and frozen stretches of sensors, which a fit otherwise sets aside
    #[arg(long)]
    keep_faults: bool,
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
    #[arg(
        long,
        value_name = "yes|no",
        value_parser = clap::builder::BoolishValueParser::new(),
        hide_possible_values = true
    )]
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

#[derive(Clone, Copy, ValueEnum)]
enum Unit {
    Ns,
    Us,
    Ms,
    S,
    Min,
    H,
    Day,
}

impl DataArgs {
    pub(crate) fn request(&self) -> DataRequest {
        let mut request = DataRequest::new(&self.states, &self.inputs);

        let selection = &mut request.selection;
        selection.episode = self.episode.clone();
        selection.time = self.time.clone();
        selection.next = self.next.clone();
        selection.rows = self.rows.clone();
        selection.resample = self.resample;
        request.keep_faults = self.keep_faults;

        let format = &self.format;
        let options = &mut request.options;
        options.delimiter = format.delimiter;
        options.decimal = format.decimal;
        options.encoding = format.encoding.clone();
        options.header = format.header;
        options.skip_lines = format.skip_lines;
        options.sheet = format.sheet.clone();
        options.date_order = format.date_order.map(|order| match order {
            Order::Dmy => DateOrder::DayFirst,
            Order::Mdy => DateOrder::MonthFirst,
        });
        options.time_unit = self.time_unit.map(|unit| match unit {
            Unit::Ns => TimeUnit::Nanoseconds,
            Unit::Us => TimeUnit::Microseconds,
            Unit::Ms => TimeUnit::Milliseconds,
            Unit::S => TimeUnit::Seconds,
            Unit::Min => TimeUnit::Minutes,
            Unit::H => TimeUnit::Hours,
            Unit::Day => TimeUnit::Days,
        });
        request
    }

    /// Adds the flags that would choose the same data again.
    pub(crate) fn spell(&self, line: &mut CommandLine) {
        let rows = self.rows.as_ref().map(|rows| match rows.end {
            usize::MAX => format!("{}:", rows.start),
            end => format!("{}:{end}", rows.start),
        });
        line.list("--states", &self.states);
        line.list("--inputs", &self.inputs);
        line.optional("--episode", self.episode.as_ref());
        line.optional("--time", self.time.as_ref());
        let unit = self.time_unit.and_then(|unit| unit.to_possible_value());
        line.optional("--time-unit", unit.as_ref().map(|unit| unit.get_name()));
        line.optional(
            "--resample",
            self.resample.map(|period| period.as_secs_f64()),
        );
        if self.keep_faults {
            line.word("--keep-faults");
        }
        line.list("--next", &self.next);
        line.optional("--rows", rows);

        let format = &self.format;
        let delimiter = format.delimiter.map(|mark| match mark {
            '\t' => "tab".to_owned(),
            _ => mark.to_string(),
        });
        let header = format.header.map(|has| if has { "yes" } else { "no" });
        let date_order = format.date_order.map(|order| match order {
            Order::Dmy => "dmy",
            Order::Mdy => "mdy",
        });
        line.optional("--delimiter", delimiter);
        line.optional("--decimal", format.decimal);
        line.optional("--encoding", format.encoding.as_ref());
        line.optional("--header", header);
        line.optional("--skip-lines", format.skip_lines);
        line.optional("--sheet", format.sheet.as_ref());
        line.optional("--date-order", date_order);
    }
}
