use liftline_plot::{Chart, Color, Error, Figure, Trace};

use crate::svg::{draw, frame, texts};

fn labelled(label: impl Into<String>) -> Chart {
    Chart::new("", "").trace(Trace::line(label, [(0.0, 0.0), (1.0, 1.0)]))
}

#[test]
fn a_figure_needs_a_chart() {
    assert!(matches!(
        Figure::new([]).columns(3).to_svg(),
        Err(Error::NoCharts)
    ));
}

#[test]
fn equal_labels_appear_once() {
    let svg = Figure::new([labelled("truth"), labelled("truth")])
        .to_svg()
        .unwrap();
    assert_eq!(
        texts(&svg, "text")
            .iter()
            .filter(|text| *text == "truth")
            .count(),
        1
    );
}

#[test]
fn a_long_legend_pushes_the_charts_down() {
    let many = (0..12).map(|index| Trace::line(format!("a rather long label {index}"), []));
    let top = |chart| frame(&draw(chart))[1];
    assert!(top(labelled("")) < top(labelled("one")));
    assert!(top(labelled("one")) < top(labelled("one").traces(many)));
}

#[test]
fn markup_in_a_label_stays_text() {
    let svg = draw(labelled("<b>x</b>\0 &\n\"y\"\u{ffff}"));
    assert_eq!(texts(&svg, "text")[0], "<b>x</b> & \"y\"");
}

#[test]
fn an_absurd_label_keeps_its_ends() {
    let label = &texts(
        &draw(labelled(format!("start{}end", "x".repeat(9999)))),
        "text",
    )[0];
    assert!(label.starts_with("start") && label.ends_with("end") && label.len() < 100);
}

#[test]
fn the_cycle_skips_black() {
    assert!(
        (0..20)
            .chain([usize::MAX])
            .all(|index| Color::cycle(index) != Color::Black)
    );
}
