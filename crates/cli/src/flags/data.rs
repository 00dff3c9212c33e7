//! The flags that choose data.

use std::ops::Range;

use clap::ValueEnum;
use liftline_workflow::DataRequest;
use liftline_workflow::files::DateOrder;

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
    /// Time column: gives the period, warns of jitter, splits at gaps [default: one named "t" or
    /// "time"]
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

impl DataArgs {
    pub(crate) fn request(&self) -> DataRequest {
        let mut request = DataRequest::new(&self.states, &self.inputs);

        let selection = &mut request.selection;
        selection.episode = self.episode.clone();
        selection.time = self.time.clone();
        selection.next = self.next.clone();
        selection.rows = self.rows.clone();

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
