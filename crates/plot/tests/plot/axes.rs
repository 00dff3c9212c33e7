use liftline_plot::{Chart, Trace};

use crate::svg::{draw, frame, runs, texts, y_ticks};

fn ramp(from: f64, to: f64) -> Chart {
    Chart::new("", "").trace(Trace::line("", [(0.0, from), (1.0, to)]))
}

#[test]
fn awkward_ranges_get_short_distinct_ticks() {
    let ranges = [
        (0.0, 0.0),
        (3.0, 3.0),
        (1e-300, 2e-300),
        (-1e300, 1e300),
        (f64::MIN, f64::MAX),
        (f64::MAX, f64::MAX),
        (0.0, 5e-324),
        (1e9 - 1.0, 1e9 + 1.0),
        (1.0, 1.0 + f64::EPSILON),
        (f64::NAN, f64::NAN),
    ];
    for (from, to) in ranges {
        for chart in [ramp(from, to), ramp(from, to).log_y()] {
            let ticks = y_ticks(&draw(chart));
            assert!(ticks.len() >= 2, "{from:e} to {to:e}: {ticks:?}");
            assert!(ticks.windows(2).all(|pair| pair[0] != pair[1]), "{ticks:?}");
            assert!(
                ticks.iter().all(|label| label.chars().count() <= 8),
                "{ticks:?}"
            );
        }
    }
}

#[test]
fn a_large_offset_is_written_once() {
    let svg = draw(ramp(1e9 - 1.0, 1e9 + 1.0));
    assert!(texts(&svg, "text").contains(&"+10⁹".to_owned()));
    assert_eq!(y_ticks(&svg).first().unwrap(), "−1.0");
    assert_eq!(y_ticks(&svg).last().unwrap(), "1.0");
}

#[test]
fn a_log_axis_marks_decades() {
    assert_eq!(
        y_ticks(&draw(ramp(1e-3, 1.0).log_y())),
        ["10⁻³", "10⁻²", "10⁻¹", "10⁰"]
    );
}

#[test]
fn equal_axes_keep_a_diagonal_at_45_degrees() {
    let chart = ramp(0.0, 1.0).equal_axes();
    for chart in [
        chart.clone(),
        chart.clone().x_range(-3.0, 3.0),
        chart.y_range(-9.0, 9.0),
    ] {
        let line = &runs(&draw(chart))[0];
        assert!(((line[1].0 - line[0].0) - (line[0].1 - line[1].1)).abs() <= 2);
    }
}

#[test]
fn equal_axes_shrink_the_frame_to_fixed_ranges() {
    let chart = ramp(0.0, 1.0)
        .equal_axes()
        .x_range(0.0, 2.0)
        .y_range(0.0, 1.0);
    let [left, top, right, bottom] = frame(&draw(chart));
    assert_eq!(right - left, 2 * (bottom - top));
}
