//! Cutting lines to the frame of a chart.

use crate::geometry::{Point, Rect, between};

/// The unbroken stretches of a line that lie in `frame`. A `None` is a gap in the line.
pub(crate) fn visible_runs(
    points: impl Iterator<Item = Option<Point>>,
    frame: Rect,
) -> Vec<Vec<Point>> {
    let mut runs: Vec<Vec<Point>> = Vec::new();
    let mut previous = None;
    for point in points {
        match (previous, point) {
            (None, Some(first)) if frame.contains(first) => runs.push(vec![first]),
            (Some(from), Some(to)) => match (clip_segment(from, to, frame), runs.last_mut()) {
                (Some([_, end]), Some(run)) if frame.contains(from) => run.push(end),
                (Some(entering), _) => runs.push(entering.to_vec()),
                (None, _) => {}
            },
            _ => {}
        }
        previous = point;
    }
    runs
}

fn clip_segment(mut start: Point, mut end: Point, frame: Rect) -> Option<[Point; 2]> {
    // Each edge as its axis, its position, and the direction that leads out of the frame.
    let edges = [
        (0, frame.left, -1.0),
        (0, frame.right(), 1.0),
        (1, frame.top, -1.0),
        (1, frame.bottom(), 1.0),
    ];
    for (axis, edge, outward) in edges {
        let is_beyond = |point: Point| (point[axis] - edge) * outward > 0.0;
        match (is_beyond(start), is_beyond(end)) {
            (true, true) => return None,
            (true, false) => start = crossing(start, end, axis, edge),
            (false, true) => end = crossing(start, end, axis, edge),
            (false, false) => {}
        }
    }
    Some([start, end])
}

fn crossing(start: Point, end: Point, axis: usize, edge: f64) -> Point {
    // Measured from the nearer end: the other may have diverged, which would cancel every digit.
    let start_is_nearer = (start[axis] - edge).abs() < (end[axis] - edge).abs();
    let (near, far) = if start_is_nearer {
        (start, end)
    } else {
        (end, start)
    };
    let mut point = between(near, far, (edge - near[axis]) / (far[axis] - near[axis]));
    point[axis] = edge;
    point
}
