use liftline_plot::{Chart, Trace};

use crate::svg::{draw, frame, runs};

fn line(points: impl IntoIterator<Item = (f64, f64)>) -> Chart {
    Chart::new("", "").trace(Trace::line("", points))
}

#[test]
fn thinning_keeps_single_sample_spikes() {
    let height = |index: i32| match index {
        333_333 => 10.0,
        777_777 => -10.0,
        _ => f64::from(index).sin(),
    };
    let points = (0..1_000_000).map(|index| (f64::from(index), height(index)));
    let svg = draw(line(points).y_range(-10.0, 10.0));
    let [_, top, _, bottom] = frame(&svg);
    let heights: Vec<i32> = runs(&svg).concat().iter().map(|point| point.1).collect();
    assert_eq!(
        (heights.iter().min(), heights.iter().max()),
        (Some(&top), Some(&bottom))
    );
    assert!(svg.len() < 60_000, "{} bytes", svg.len());
}

#[test]
fn an_orbit_that_retraces_itself_stays_small() {
    let svg = draw(line(
        (0..1_000_000).map(|index| (f64::from(index) * 0.03).sin_cos()),
    ));
    assert!(svg.len() < 100_000, "{} bytes", svg.len());
}

#[test]
fn a_non_finite_point_breaks_the_line() {
    let points = [
        (0.0, 0.0),
        (1.0, 1.0),
        (2.0, f64::NAN),
        (3.0, 1.0),
        (4.0, 0.0),
    ];
    assert_eq!(runs(&draw(line(points))).len(), 2);
}

#[test]
fn a_lone_point_is_visible() {
    assert!(draw(line([(1.0, 1.0)])).contains("<circle"));
}

#[test]
fn a_diverging_line_is_cut_at_the_frame() {
    let svg = draw(line([(0.0, 0.0), (1.0, 1e300), (2.0, 0.0)]).y_range(-1.0, 1.0));
    let [left, top, right, bottom] = frame(&svg);
    let middle = (top + bottom) / 2;
    assert_eq!(
        runs(&svg),
        [
            [(left, middle), (left, top)],
            [(right, top), (right, middle)]
        ]
    );
}

#[test]
fn steps_hold_each_value() {
    let steps = Trace::steps("", [(0.0, 0.0), (1.0, 1.0), (2.0, 1.0)]);
    let run = &runs(&draw(Chart::new("", "").trace(steps)))[0];
    assert_eq!(run.len(), 4);
    assert_eq!((run[0].1, run[1].0), (run[1].1, run[2].0));
}
