use liftline_plot::{Chart, Figure, Report, Trace, format_number};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::{num, option, sample};

use crate::svg::{draw, frame, parse, runs, y_ticks};

fn float() -> impl Strategy<Value = f64> {
    let edges = vec![
        f64::MAX,
        f64::MIN,
        f64::MIN_POSITIVE,
        5e-324,
        1e9,
        1e9 + 1e-3,
    ];
    prop_oneof![num::f64::ANY, -10.0..10.0, sample::select(edges)]
}

fn text() -> BoxedStrategy<String> {
    vec(any::<char>(), 0..40)
        .prop_map(String::from_iter)
        .boxed()
}

prop_compose! {
    fn chart(label: BoxedStrategy<String>)(
        labels in [text(), text(), text(), label],
        series in vec((0..3, vec((float(), float()), 0..12)), 0..4),
        ranges in [option::of((float(), float())), option::of((float(), float()))],
        (log, equal) in any::<(bool, bool)>(),
    ) -> Chart {
        let [x_label, y_label, title, label] = labels;
        let traces = series.into_iter().map(|(shape, points)| match shape {
            0 => Trace::line(&label, points),
            1 => Trace::steps(&label, points).dashed(),
            _ => Trace::markers(&label, points),
        });
        let mut chart = Chart::new(x_label, y_label).title(title).traces(traces);
        if let Some((low, high)) = ranges[0] {
            chart = chart.x_range(low, high);
        }
        if let Some((low, high)) = ranges[1] {
            chart = chart.y_range(low, high);
        }
        chart = if log { chart.log_y() } else { chart };
        if equal { chart.equal_axes() } else { chart }
    }
}

proptest! {
    #[test]
    fn any_page_is_well_formed(
        charts in vec(chart(text()), 1..5),
        columns in 0..6usize,
        text in text(),
    ) {
        let mut report = Report::new(&text);
        report.code(&text);
        report.table(&[&text], &[vec![text.clone(); columns]]);
        report.figure(&Figure::new(charts).columns(columns).title(&text), &text).unwrap();
        parse(&report.to_html());
    }

    #[test]
    fn lines_stay_in_the_frame(chart in chart(Just(String::new()).boxed())) {
        let svg = draw(chart);
        let [left, top, right, bottom] = frame(&svg);
        for (x, y) in runs(&svg).concat() {
            prop_assert!((left - 1..=right + 1).contains(&x), "x = {x}");
            prop_assert!((top - 1..=bottom + 1).contains(&y), "y = {y}");
        }
    }

    #[test]
    fn ticks_are_short_and_distinct(from in float(), digits in 0.0..17.0f64) {
        let to = from * (1.0 + 10f64.powf(-digits));
        let ticks = y_ticks(&draw(Chart::new("", "").y_range(from, to)));
        prop_assert!(ticks.len() >= 2);
        prop_assert!(ticks.windows(2).all(|pair| pair[0] != pair[1]), "{ticks:?}");
        prop_assert!(ticks.iter().all(|label| label.chars().count() <= 7), "{ticks:?}");
    }

    #[test]
    fn a_formatted_number_reads_back(mantissa in -10.0..10.0f64, exponent in -20..20) {
        let value = mantissa * 10f64.powi(exponent);
        let read: f64 = format_number(value).parse().unwrap();
        prop_assert!((read - value).abs() <= 5.1e-4 * value.abs());
    }
}
