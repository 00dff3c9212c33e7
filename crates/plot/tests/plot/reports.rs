use liftline_plot::{Chart, Figure, Report, format_number};

use crate::svg::{parse, texts};

#[test]
fn markup_stays_text_everywhere() {
    let text = "<b>a & 'b'</b>";
    let mut report = Report::new(text);
    report.heading(text);
    report.paragraph(text);
    report.code(text);
    report.table(&[text], &[vec![text.into()]]);
    report
        .figure(&Figure::new([Chart::new("x", "y")]), text)
        .unwrap();
    for tag in ["title", "h1", "h2", "p", "code", "th", "td", "figcaption"] {
        assert_eq!(texts(&report.to_html(), tag), [text]);
    }
}

#[test]
fn numbers_and_their_headers_align_right() {
    let mut report = Report::new("");
    report.table(
        &["model", "time"],
        &[vec!["a".into(), "1.5 ms".into()], vec!["b".into()]],
    );
    let html = report.to_html();
    let page = parse(&html);
    let right = page
        .descendants()
        .filter(|node| node.attribute("class") == Some("number"));
    assert_eq!(
        right.filter_map(|node| node.text()).collect::<Vec<_>>(),
        ["time", "1.5 ms"]
    );
}

#[test]
fn figures_have_no_ids_to_clash() {
    let mut report = Report::new("");
    report
        .figure(&Figure::new([Chart::new("x", "y").y_range(0.0, 1.0)]), "")
        .unwrap();
    assert!(
        parse(&report.to_html())
            .descendants()
            .all(|node| !node.has_attribute("id"))
    );
}

#[test]
fn numbers_have_about_four_digits() {
    let cases = [
        (-0.0, "0"),
        (100.0, "100"),
        (9.99996, "10"),
        (0.0012346, "0.001235"),
        (123456.7, "123457"),
        (1.2e7, "1.2e7"),
        (f64::NAN, "NaN"),
        (f64::NEG_INFINITY, "-inf"),
    ];
    for (value, expected) in cases {
        assert_eq!(format_number(value), expected);
    }
}
