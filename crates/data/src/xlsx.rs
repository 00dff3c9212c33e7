//! Writes one sheet of an Excel workbook as tab-separated text, with a line for each row.

use std::{
    fmt::Write,
    io::{self, BufReader},
};

use calamine::{DataRef, ExcelDateTime, Reader as _, SheetType, SheetVisible, Xlsx};

use crate::{
    Error, MAX_COLUMNS, MAX_UNPACKED_BYTES, ReadOptions, Result,
    archive::Archive,
    storage::{Reader, Storage},
};

type Workbook = Xlsx<BufReader<Box<dyn Reader>>>;

/// The number of rows that a sheet can have.
const SHEET_ROWS: u32 = 1 << 20;
/// Shared strings and styles are held whole, and can take this many times the size of their XML.
const GROWTH_IN_MEMORY: u64 = 8;
/// The table is looked for in workbooks of up to this many sheets.
const MAX_SEARCHED_SHEETS: usize = 256;
/// It must begin within this many rows.
const SEARCHED_ROWS: u32 = 1000;

pub(crate) fn to_text(file: &str, storage: &Storage, options: &ReadOptions) -> Result<Vec<u8>> {
    // The workbook reader trusts the entries, so their sizes are proved first.
    let mut archive = Archive::open(file, storage)?;
    let is_held = |name: &str| ["strings", "styles"].iter().any(|part| name.contains(part));
    for entry in &archive.entries {
        if is_held(&entry.name.to_lowercase()) && entry.size * GROWTH_IN_MEMORY > MAX_UNPACKED_BYTES
        {
            return Err(Error::TooLarge {
                file: file.to_owned(),
            });
        }
    }
    for index in 0..archive.entries.len() {
        archive.unpack(index, &mut io::sink())?;
    }

    let reader = BufReader::new(storage.open().map_err(|cause| Error::io(file, cause))?);
    let mut workbook = Xlsx::new(reader).map_err(|cause| Error::damaged(file, cause))?;
    let sheet = match &options.sheet {
        Some(wanted) => named_sheet(file, workbook.sheet_names(), wanted)?,
        None => only_table(file, &mut workbook)?,
    };
    let decimal_comma = options.decimal == Some(',');
    Ok(sheet_text(file, &mut workbook, &sheet, SHEET_ROWS, decimal_comma)?.into_bytes())
}

fn named_sheet(file: &str, sheets: Vec<String>, wanted: &str) -> Result<String> {
    let by_name = sheets
        .iter()
        .find(|name| name.to_lowercase() == wanted.to_lowercase());
    let by_number = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    let found = by_name.or_else(by_number).cloned();
    found.ok_or(Error::WhichSheet {
        file: file.to_owned(),
        sheets,
    })
}

/// The one visible sheet with rows of numbers. Cover sheets and empty sheets do not compete.
fn only_table(file: &str, workbook: &mut Workbook) -> Result<String> {
    let mut sheets: Vec<_> = (workbook.sheets_metadata().iter())
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect();

    if (2..=MAX_SEARCHED_SHEETS).contains(&sheets.len()) {
        let mut tables = Vec::new();
        for sheet in &sheets {
            let text = sheet_text(file, workbook, sheet, SEARCHED_ROWS, false)?;
            let numeric_rows = text.lines().filter(|line| line.split('\t').any(is_number));
            if numeric_rows.count() > 1 {
                tables.push(sheet.clone());
            }
        }
        if !tables.is_empty() {
            sheets = tables;
        }
    }

    match sheets.len() {
        0 => Err(Error::NoTable {
            file: file.to_owned(),
        }),
        1 => Ok(sheets.remove(0)),
        _ => Err(Error::WhichSheet {
            file: file.to_owned(),
            sheets,
        }),
    }
}

fn is_number(cell: &str) -> bool {
    let plain = cell.trim_matches('"').replace(',', ".");
    plain.parse::<f64>().is_ok()
}

/// The first `rows` rows of `sheet`.
fn sheet_text(
    file: &str,
    workbook: &mut Workbook,
    sheet: &str,
    rows: u32,
    decimal_comma: bool,
) -> Result<String> {
    let damaged = |cause| Error::damaged(file, cause);
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;

    let mut text = String::new();
    // The row and column of the last cell written, and the largest column so far.
    let mut last = None;
    let mut width = 0;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (row, column) = cell.get_position();
        if row >= rows {
            break;
        }
        if matches!(cell.get_value(), DataRef::Empty) {
            continue;
        }
        if last >= Some((row, column)) {
            return Err(Error::damaged(file, "its cells are out of order"));
        }
        if column as usize >= MAX_COLUMNS {
            return Err(Error::TooManyColumns {
                file: file.to_owned(),
            });
        }

        // Move on to the cell.
        let (last_row, mut last_column) = last.unwrap_or((0, 0));
        if row > last_row {
            // A sheet leaves out the empty cells that end a row, which would make it look narrow.
            repeat(&mut text, '\t', width - last_column);
            repeat(&mut text, '\n', row - last_row);
            last_column = 0;
        }
        repeat(&mut text, '\t', column - last_column);

        write_cell(&mut text, cell.get_value(), decimal_comma);
        if text.len() as u64 > MAX_UNPACKED_BYTES {
            return Err(Error::TooLarge {
                file: file.to_owned(),
            });
        }
        last = Some((row, column));
        width = width.max(column);
    }

    if let Some((_, last_column)) = last {
        repeat(&mut text, '\t', width - last_column);
    }
    Ok(text)
}

fn repeat(text: &mut String, character: char, count: u32) {
    text.extend(std::iter::repeat_n(character, count as usize));
}

fn write_cell(text: &mut String, value: &DataRef, decimal_comma: bool) {
    // Writing to a string cannot fail.
    let _ = match value {
        DataRef::Int(number) => write!(text, "{number}"),
        DataRef::Float(number) => text.write_str(&spell_number(*number, decimal_comma)),
        DataRef::Bool(flag) => write!(text, "{flag}"),
        DataRef::DateTime(stamp) => write_stamp(text, stamp),
        DataRef::SharedString(words) => write_words(text, words),
        DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => {
            write_words(text, words)
        }
        DataRef::Error(_) | DataRef::Empty => text.write_str("#N/A"),
    };
}

/// All digits of `number`, in a spelling that has only one reading.
fn spell_number(number: f64, decimal_comma: bool) -> String {
    let mut digits = if number.fract() == 0.0 && number.abs() < 1e15 {
        number.to_string()
    } else {
        format!("{number:?}")
    };

    // A fourth decimal shows that the mark does not group thousands.
    if let Some((_, decimals)) = digits.split_once('.')
        && decimals.len() == 3
        && !decimals.contains('e')
    {
        digits.push('0');
    }

    if decimal_comma {
        digits.replace('.', ",")
    } else {
        digits
    }
}

fn write_words(text: &mut String, words: &str) -> std::fmt::Result {
    let words = words.replace(char::is_control, " ");
    if words.contains('"') {
        write!(text, "\"{}\"", words.replace('"', "\"\""))
    } else {
        text.write_str(&words)
    }
}

fn write_stamp(text: &mut String, stamp: &ExcelDateTime) -> std::fmt::Result {
    /// Serial numbers run to the end of the year 9999.
    const DAYS: std::ops::Range<f64> = 0.0..2_958_465.0;
    /// Times of day that run past midnight have small serial numbers, which no logged date has.
    const FIRST_DATE: f64 = 366.0;

    let days = stamp.as_f64();
    if !DAYS.contains(&days) {
        return text.write_str("#NUM!");
    }

    let mut milliseconds = (days * 86_400_000.0).round() as u64;
    if !stamp.is_duration() && days >= FIRST_DATE {
        let (year, month, day, hour, ..) = stamp.to_ymd_hms_milli();
        write!(text, "{year:04}-{month:02}-{day:02} ")?;
        milliseconds %= 86_400_000;
        // Rounding may have reached a midnight that the date has not.
        if milliseconds == 0 && hour >= 23 {
            milliseconds = 86_400_000;
        }
    }

    let seconds = milliseconds / 1000;
    let hours = seconds / 3600;
    let minutes = seconds / 60 % 60;
    write!(
        text,
        "{hours:02}:{minutes:02}:{:02}.{:03}",
        seconds % 60,
        milliseconds % 1000
    )
}
