//! Spelling never changes a number, and no input causes a panic.

use std::io::{Cursor, Read};

use liftline_data::{DateOrder, Error, ReadOptions, Source};
use proptest::{
    collection::vec,
    num::f64::{NORMAL, SUBNORMAL},
    option,
    prelude::*,
    sample::{Index, select as one_of},
};

use crate::support::*;

const TEXTS: &[&str] = &[
    "t,run,x,u\ns,-,m,V\n0,a,1.5,2\n0.1,a,-2e3,NaN\n0.2,b,\"1,234.5\",4\n0.5,b,1,1\n",
    "sep=;\nTitle\n\n\"t\";\"x\n(m)\";u;\r\n01/02/2024 23:59:59,5;1,5;2;\r\n\
     13/02/2024 1:00 PM;1.234;3;\r\n",
    "# t x (m) u\n2024-01-01 10:00:00 1 2\n2024-01-01 10:00:01+01:00 3 4\n% end\n",
    "0\t1\t2\n0.5\t1.5\t2.5\n1\t2\t3\n",
    "x\n1,5\n\"\"\n2,05\n",
];

/// Fragments that mean something to one of the readers.
const FRAGMENTS: &[&[u8]] = &[
    b",",
    b";",
    b"\t",
    b" ",
    b"\"",
    b"\n",
    b"\r",
    b"#",
    b".",
    b"-",
    b":",
    b"(",
    b")",
    b"0",
    b"9",
    b"e308",
    b"99999999",
    b"\0",
    b"\xFF\xFF\xFF\x7F",
    b"\xFF\xFE",
    b"\xEF\xBB\xBF",
    b"\xC2\xA0",
    b"x",
    b"'",
    b"<",
    b"/>",
    b"XFD",
    b"\x01\0\0\0",
];

#[derive(Clone, Debug)]
enum Edit {
    Set(u8),
    Insert(&'static [u8]),
    Overwrite(&'static [u8]),
    Remove(usize),
    Repeat(usize),
}

fn edits() -> impl Strategy<Value = Vec<(Index, Edit)>> {
    let edit = prop_oneof![
        any::<u8>().prop_map(Edit::Set),
        one_of(FRAGMENTS).prop_map(Edit::Insert),
        one_of(FRAGMENTS).prop_map(Edit::Overwrite),
        prop_oneof![4 => 1..8_usize, 1 => 1..2000_usize].prop_map(Edit::Remove),
        (1..64_usize).prop_map(Edit::Repeat),
    ];
    vec((any::<Index>(), edit), 1..6)
}

fn mutate(mut bytes: Vec<u8>, edits: &[(Index, Edit)]) -> Vec<u8> {
    for (index, edit) in edits {
        let at = index.index(bytes.len() + 1);
        let span = |length: usize| at..bytes.len().min(at + length);
        let (old, new) = match *edit {
            Edit::Set(byte) => (span(1), vec![byte]),
            Edit::Insert(fragment) => (span(0), fragment.to_vec()),
            Edit::Overwrite(fragment) => (span(fragment.len()), fragment.to_vec()),
            Edit::Remove(length) => (span(length), Vec::new()),
            Edit::Repeat(length) => (span(0), bytes[span(length)].to_vec()),
        };
        bytes.splice(old, new);
    }
    bytes
}

fn any_options() -> impl Strategy<Value = ReadOptions> {
    fn rarely<T: Clone + std::fmt::Debug>(
        values: &'static [T],
    ) -> impl Strategy<Value = Option<T>> {
        option::weighted(0.2, one_of(values))
    }
    let marks = (rarely(&[',', ';', ' ', '\t']), rarely(&['.', ',']));
    let rows = (rarely(&[true, false]), rarely(&[1, 2, usize::MAX]));
    (marks, rows, rarely(&[DateOrder::MonthFirst])).prop_map(|(marks, rows, date_order)| {
        options(|o| {
            ((o.delimiter, o.decimal), (o.header, o.skip_lines)) = (marks, rows);
            o.date_order = date_order;
        })
    })
}

/// Reads the bytes with several selections. What succeeds must add up, and the rest must explain.
fn exercise(bytes: &[u8], options: &ReadOptions) {
    let explain = |error: Error| assert!(!error.to_string().contains(char::is_control));
    let source = match Source::from_bytes("log", bytes, options) {
        Ok(source) => source,
        Err(error) => return explain(error),
    };
    let last = source
        .columns()
        .map_or(1, |columns| columns.len())
        .to_string();
    for (time, episode) in [(None, None), (Some("1"), None), (Some("1"), Some("2"))] {
        let mut selection = select(&last, "");
        (selection.time, selection.episode) = (time.map(String::from), episode.map(String::from));
        match source.read(&selection) {
            Ok(log) => {
                assert_eq!(lengths(&log).iter().sum::<usize>(), log.summary.rows_used);
                assert_eq!(log.episodes.len(), log.summary.episodes);
                assert!(log.summary.dt.is_none_or(|dt| dt.is_finite() && dt > 0.0));
            }
            Err(error) => explain(error),
        }
    }
}

fn entries(archive: Vec<u8>) -> Vec<(String, Vec<u8>)> {
    let mut zip = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let count = zip.len();
    let unpack = |index| {
        let (mut entry, mut bytes) = (zip.by_index(index).unwrap(), Vec::new());
        entry.read_to_end(&mut bytes).unwrap();
        (
            String::from_utf8_lossy(entry.name_raw()).into_owned(),
            bytes,
        )
    };
    (0..count).map(unpack).collect()
}

/// One way to write a table of three columns.
#[derive(Clone, Debug)]
struct Style {
    delimiter: &'static str,
    decimal: &'static str,
    line_end: &'static str,
    first_line: &'static str,
    header: bool,
    trailing_delimiter: bool,
    quoted: bool,
}

impl Style {
    fn write(&self, rows: &[[f64; 3]]) -> String {
        let mut text = format!("{}{}", self.first_line, self.line_end);
        if self.header {
            text += &self.line(["a", "b", "c"].map(String::from));
        }
        for row in rows {
            text += &self.line(row.map(|x| format!("{x:e}").replace('.', self.decimal)));
        }
        text
    }

    fn line(&self, mut cells: [String; 3]) -> String {
        if self.quoted {
            cells = cells.map(|cell| format!("\"{cell}\""));
        }
        let mut line = cells.join(self.delimiter);
        if self.trailing_delimiter {
            line += self.delimiter;
        }
        line + self.line_end
    }
}

/// Delimiters, each with a decimal mark that goes with it.
const MARKS: &[(&str, &str)] = &[
    (",", "."),
    (", ", "."),
    (";", ","),
    ("\t", ","),
    ("  ", "."),
    (" ", ","),
];

prop_compose! {
    fn styles()(
        (delimiter, decimal) in one_of(MARKS),
        line_end in one_of(&["\n", "\r\n", "\r"][..]),
        first_line in one_of(&["", "# a comment", "Title"][..]),
        (header, trailing_delimiter, quoted) in any::<(bool, bool, bool)>(),
    ) -> Style {
        Style { delimiter, decimal, line_end, first_line, header, trailing_delimiter, quoted }
    }
}

/// Sixty rows that count up, less those that are `lost` and with no value in the `blank` ones.
fn assert_episodes_break(lost: &[u32], blank: &[u32]) {
    let mut text = String::from("t,x\n");
    let mut usable = Vec::new();
    for k in (0..60).filter(|k| !lost.contains(k)) {
        let time = f64::from(k) * 0.25;
        if blank.contains(&k) {
            text += &format!("{time},\n");
        } else {
            text += &format!("{time},{k}\n");
            usable.push(f64::from(k));
        }
    }

    let expected: Vec<_> = usable.chunk_by(|a, b| b - a == 1.0).collect();
    assert_eq!(states(&read(text, &timed()).unwrap()), expected);
}

/// The sheet is listed twice, so that it is damaged most often.
const WORKBOOK_PARTS: &[&str] = &[
    "sheet2.xml",
    "sheet2.xml",
    "styles.xml",
    "workbook.xml",
    "workbook.xml.rels",
    "_rels/.rels",
];

/// A log of the columns `t, x, unused, u`, in which each of the `events` may disturb its row. A
/// number that has `padding` is not bare, and its row is then read cell by cell.
fn eventful_log(events: &[u8], padding: &str, line_end: &str) -> String {
    let header = format!("t,x,unused,u{line_end}");
    let mut text = header.clone();
    let mut time = 0.0;
    let mut period = 0.25;
    for (row, event) in events.iter().enumerate() {
        time += period;
        let mut cells = [time, 0.5 - row as f64, 7.0, (row % 5) as f64];
        match event {
            0 => time += 10.0,
            1 => time -= 1.0,
            2 => period = 0.4 - period,
            3..=6 => cells[usize::from(event - 3)] = f64::NAN,
            7 => text += &header,
            8 => text += line_end,
            _ => {}
        }
        let written = if *event == 9 { &cells[..2] } else { &cells };
        let written: Vec<_> = written.iter().map(|cell| format!("{cell:.2}")).collect();
        text += &format!("{}{padding}{line_end}", written.join(","));
    }
    text
}

proptest! {
    #[test]
    fn stretches_of_bare_rows_are_read_as_single_rows_are(
        events in vec(0..150_u8, 30..300),
        line_end in one_of(&["\n", "\r\n"][..]),
        is_timed: bool,
        rows in option::of((0..20_usize, 20..300_usize)),
    ) {
        let mut selection = select("x", "u");
        selection.time = is_timed.then(|| "t".to_owned());
        selection.rows = rows.map(|(start, end)| start..end);

        let [bare, padded] = ["", " "].map(|padding| {
            let log = read(eventful_log(&events, padding, line_end), &selection);
            log.map(|log| (log.episodes, log.summary)).map_err(|error| error.to_string())
        });
        prop_assert!(bare.is_ok(), "{:?}", bare);
        prop_assert_eq!(bare, padded);
    }

    #[test]
    fn spelling_changes_no_bit(rows in vec([NORMAL, NORMAL, SUBNORMAL], 1..20), style in styles()) {
        let text = style.write(&rows);
        let found = read(&text, &select("1,2,3", "")).map(|log| states(&log));
        prop_assert_eq!(found.ok(), Some(vec![rows.concat()]), "{:?}", text);
    }

    #[test]
    fn no_episode_crosses_a_lost_or_incomplete_row(
        lost in vec(0..60_u32, 0..6),
        blank in vec(0..60_u32, 0..6),
    ) {
        assert_episodes_break(&lost, &blank);
    }

    #[test]
    fn damaged_text_never_panics(
        text in one_of(TEXTS),
        edits in edits(),
        options in any_options(),
    ) {
        exercise(&mutate(text.into(), &edits), &options);
    }

    #[test]
    fn jumbled_text_never_panics(
        fragments in vec(one_of(FRAGMENTS), 0..40),
        options in any_options(),
    ) {
        exercise(&fragments.concat(), &options);
    }

    #[test]
    fn damaged_arrays_never_panic(
        file in one_of(&["rows.npy", "columns.npy", "records.npy", "plain.mat", "packed.mat"][..]),
        edits in edits(),
    ) {
        exercise(&mutate(fixture(file), &edits), &ReadOptions::default());
    }

    #[test]
    fn damaged_archives_never_panic(
        file in one_of(&["signals.npz", "book.xlsx"][..]),
        edits in edits(),
    ) {
        exercise(&mutate(fixture(file), &edits), &ReadOptions::default());
    }

    /// Checksums would catch damage to the archive before the workbook reader sees it.
    #[test]
    fn damaged_workbook_parts_never_panic(part in one_of(WORKBOOK_PARTS), edits in edits()) {
        let mut entries = entries(fixture("book.xlsx"));
        entries.retain(|(name, _)| !name.contains("theme"));
        let (_, bytes) = entries.iter_mut().find(|(name, _)| name.ends_with(part)).unwrap();
        *bytes = mutate(std::mem::take(bytes), &edits);
        exercise(&zipped(&entries), &ReadOptions::default());
    }
}
