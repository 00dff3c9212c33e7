//! One table, in the ways that people and programs write it.

use liftline_data::Note;

use crate::support::*;

const VALUES: [f64; 6] = [1.5, 10.0, -0.25, 1200.0, 3.125, -7.0];

#[track_caller]
fn assert_reads(text: impl AsRef<[u8]>, selected: &str) {
    let shown = String::from_utf8_lossy(text.as_ref());
    let log = read(&text, &select(selected, "")).unwrap_or_else(|e| panic!("{shown:?}: {e}"));
    assert_eq!(states(&log), [VALUES], "{shown:?}");
}

#[test]
fn delimiters_and_decimal_marks() {
    for text in [
        "x,u\n1.5,10\n-0.25,1200\n3.125,-7",
        "x, u\r\n1.5, 10\r\n-.25, 1.2e3\r\n+3.125, -7\r\n",
        "x\tu\r1.5\t10\r-0.25\t1200\r3.125\t-7\r",
        "  x    u\n 1.5   10\n-0.25\t1.2D+03\n 3.125 -7 \n",
        "x|u\n1.5|10\n-0.25|1200\n3.125|-7\n\u{1a}",
        "x;u\n1,5;10\n-0,25;1200\n3,125;-7\n",
        "x;u\n1.5;10\n−0.25;1'200\n3.125;-7\n",
        "x;u\n1,5;10,0\n-0,25;1.200,0\n3,125;-7,0\n",
        "x\tu\n1,5\t10\n-0,25\t1\u{a0}200\n3,125\t-7\n",
        "x u\n1,5 10\n-0,25 1200\n3,125 -7\n",
        "x,u\n\"1,5\",10\n\"-0,25\",1200\n\"3,125\",-7\n",
        "x,u\n1.5,10.0\n-0.25,\"1,200.0\"\n3.125,-7.0\n",
        "sep=:\nx:u\n1.5:10\n-0.25:1200\n3.125:-7\n",
        "\"x\", \"u\",\n\"1.5\", \"10\",\n-0.25,1200,\n3.125,-7,\n",
    ] {
        assert_reads(text, "x,u");
    }
}

#[test]
fn titles_comments_units_and_empty_rows() {
    let rows = "1.5,10\n-0.25,1200\n3.125,-7\n";
    for above in [
        "Run 7\n\nx,u\n",
        "Run 7,\n,\nx,u\n",
        "Operator,Kim\nRate,100\nx,u\n",
        "Rig 2, north hall, second try\nx,u\n\n",
        "# it's \"raw\n% more\n// and more\nx,u\n",
        "# written by a script\n# x,u\n",
        "x,u\nm/s,V\n",
        "Run 7,\nx,u\n[furlong],(-)\n",
        "x,u\n-----,-----\n",
        "'x','u'\n",
        "\"x\n(m)\",U [V]\n",
    ] {
        assert_reads(format!("{above}{rows}"), "x,u");
    }
    assert_reads(
        "x,u\n1.5,10\n\n,\n# pause\n-0.25,1200\n3.125,-7\n,\n\n",
        "x,u",
    );
    assert_eq!(columns(format!("x,u\nm/s,-\n{rows}")), ["x (m/s)", "u"]);
}

#[test]
fn unused_columns() {
    for text in [
        "tag,x,u\na,1.5,10\nb c,-0.25,1200\n,3.125,-7\n",
        "x,u,remark\n1.5,10,\"a, \"\"b\"\"\nc\"\n-0.25,1200,5\" pipe\n3.125,-7\n",
        "x,u,remark\n1.5,10,run 100 of 2000\n-0.25,1200,run 101 of 2000\n\
         3.125,-7,run 102 of 2000\n",
        "x\tremark\tu\n1.5\tn 1 2\t10\n-0.25\tn 1 3\t1200\n3.125\tn 1 4\t-7\n",
        ",x,u,rate,\n0,1.5,10,4,\n1,-0.25,1200,,\n2,3.125,-7,,\n",
        "x,u,remark\n1.5,10,a\0b\n-0.25,1200,\n3.125,-7,\n",
    ] {
        assert_reads(text, "x,u");
    }
}

#[test]
fn no_header() {
    for text in [
        "1.5,10\n-0.25,1200\n3.125,-7\n",
        "   1.5e+00\t   10\t\n  -2.5e-01\t   1200\t\n 3.125\t -7\t\n",
        "Results of the run\n1.5 10\n-0.25 1200\n3.125 -7\n",
        "1,5;10\n-0,25;1200\n3,125;-7\n",
    ] {
        assert_reads(text, "1,column2");
    }
    assert_eq!(
        states(&read("1 200\t\n2 300\t\n", &select("2", "")).unwrap()),
        [[200.0, 300.0]]
    );
}

#[test]
fn names_with_spaces_in_space_separated_files() {
    assert_eq!(columns("x (m) u [V]\n1 2\n"), ["x (m)", "u [V]"]);
    assert_eq!(
        columns("water level   pump speed\n1 2\n"),
        ["water level", "pump speed"]
    );
    assert_eq!(columns("\"water level\" u\n1 2\n"), ["water level", "u"]);
}

#[test]
fn one_column() {
    for text in [
        "x\n1.5\n2\n",
        "water level\n1.5\n2\n",
        "x\n1,5\n2,0\n",
        "x,\n1.5,\n2,\n",
    ] {
        assert_eq!(
            states(&read(text, &select("1", "")).unwrap()),
            [[1.5, 2.0]],
            "{text:?}"
        );
    }
    assert_eq!(columns("1,5\n2,0\n").len(), 2);
}

#[test]
fn encodings() {
    let text = "Température (°C),u\n1.5,10\n-0.25,1200\n3.125,-7\n";
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        assert_reads(&text, "température,u");
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_reads(
                text.encode_utf16().flat_map(bytes).collect::<Vec<_>>(),
                "température,u",
            );
        }
    }
    let western = read(encoding_rs::WINDOWS_1252.encode(text).0, &select("1", "")).unwrap();
    assert_eq!(western.summary.state_names, ["Température (°C)"]);
    assert!(matches!(
        western.summary.notes[..],
        [Note::AssumedCodePage { .. }]
    ));

    let cyrillic = encoding_rs::WINDOWS_1251.encode("Уровень;u\n1,5;2\n").0;
    let named = options(|o| o.encoding = Some("cp1251".into()));
    assert_eq!(
        states(&read_with(cyrillic, &select("уровень", ""), &named).unwrap()),
        [[1.5]]
    );
}

#[test]
fn a_mark_that_could_group_thousands_needs_the_option() {
    let x = select("x", "");
    for (text, decimal) in [("x\tu\n1,234\t5\n", ','), ("x;u\n1.234;5\n", '.')] {
        assert_refused(read(text, &x), "line 2, column 1 (\"x\"): the mark in");
        for (mark, value) in [
            (decimal, 1.234),
            (if decimal == ',' { '.' } else { ',' }, 1234.0),
        ] {
            let log = read_with(text, &x, &options(|o| o.decimal = Some(mark))).unwrap();
            assert_eq!(states(&log), [[value]]);
        }
    }
    assert_refused(read("x;u\n1.234;0,5\n", &x), "--decimal");
    assert_refused(read("x,u\n\"1,234\",0.5\n", &x), "--decimal");
}

#[test]
fn a_row_that_could_be_a_header_needs_the_option() {
    let (text, first) = ("0,1,2\n0.5,1.5,2.5\n", select("column1", ""));
    assert_refused(read(text, &first), "--header yes");
    let with =
        |header| states(&read_with(text, &first, &options(|o| o.header = Some(header))).unwrap());
    assert_eq!(with(true), [[0.5]]);
    assert_eq!(with(false), [[0.0, 0.5]]);
    assert_refused(
        read("1.5,oops\n2.5,3\n3.5,4\n", &first),
        "line 1: this could be a header",
    );
}

#[test]
fn skipped_lines_keep_their_numbers() {
    let skip = options(|o| o.skip_lines = Some(2));
    let result = read_with("3,4\n\"\nx,u\n1,2\nbad,3\n", &select("x", ""), &skip);
    assert_refused(
        result,
        "log, line 5, column 1 (\"x\"): \"bad\" is not a number",
    );
}

#[test]
fn rows_that_may_have_shifted_are_refused() {
    let x = select("x", "");
    assert_refused(
        read("x,u\n1,2\n1,5,3\n4,5\n6,7\n", &x),
        "line 3: 3 fields where 2",
    );
    assert_refused(
        read("x,u\n1,5,2,5\n3,5,4,5\n", &x),
        "line 2: 4 fields where 2",
    );
    assert_refused(
        read("x,n\n1,a\n2,\"b\n3,c\n", &x),
        "line 3: a quoted field is not closed",
    );
    assert_refused(
        read("x,n\n1,a\n2,\"b\n3,\"c\"\n", &x),
        "line 3: a quoted field is not closed",
    );
}

#[test]
fn rows_of_a_forecast_keep_their_columns() {
    for (names, selected) in [("y,u\n", ["y", "u"]), ("", ["1", "2"])] {
        for input in ["55", "5", "055", "1000", "-3", "5.5"] {
            let first = [format!("60.5,{input}\n"), format!("{input},60.5\n")];
            let later = [format!(",{input}\n"), format!("{input},\n")];
            for state in 0..2 {
                let text = format!("{names}{}{}", first[state], later[state].repeat(40));
                let mut selection = select(selected[state], selected[1 - state]);
                selection.keep_gaps = true;

                let episodes = read(&text, &selection).expect(&text).episodes;
                assert_eq!(episodes[0].reading(0, 0), Some(60.5), "{text}");
                let inputs = episodes[0].inputs().as_flat();
                assert_eq!(inputs, [input.parse::<f64>().unwrap(); 41], "{text}");
            }
        }
    }
}
