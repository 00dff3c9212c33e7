//! Dropping the points that would not change the picture.

use std::collections::HashSet;

use crate::geometry::{Point, Rect, between, distance};

/// How far, in pixels, straightening may move a line.
const TOLERANCE: f64 = 0.12;
/// Straightening is quadratic at worst, so it works on this many points at a time.
const CHUNK: usize = 256;
/// With more points than this, a trace is taken to be covering itself.
const CROWDED: usize = 5000;

/// Thins the runs of one line, all of which lie in `frame`.
pub(crate) fn thin_line(runs: Vec<Vec<Point>>, frame: Rect) -> Vec<Vec<Point>> {
    let runs: Vec<_> = runs
        .into_iter()
        .map(|run| straighten(&column_extremes(&run)))
        .collect();
    let is_crowded = runs.iter().map(Vec::len).sum::<usize>() > CROWDED;
    if is_crowded {
        without_overdrawing(&runs, frame)
    } else {
        runs
    }
}

/// Drops the markers that others hide.
pub(crate) fn thin_markers(mut centres: Vec<Point>) -> Vec<Point> {
    let cell = if centres.len() > CROWDED { 2.5 } else { 0.25 };
    let mut taken = HashSet::new();
    centres.retain(|centre| taken.insert(centre.map(|pixels| (pixels / cell) as i64)));
    centres
}

/// Keeps the first, highest, lowest and last points where a line oscillates in a column of pixels.
fn column_extremes(run: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for visit in run.chunk_by(|a, b| a[0].floor() == b[0].floor()) {
        // A steep curve would get a flat side here; straightening thins it faithfully.
        if visit.is_sorted_by_key(|point| point[1]) || visit.is_sorted_by_key(|point| -point[1]) {
            kept.extend(visit);
            continue;
        }
        let by_height = |&a: &usize, &b: &usize| visit[a][1].total_cmp(&visit[b][1]);
        let highest = (0..visit.len()).min_by(by_height).unwrap_or(0);
        let lowest = (0..visit.len()).max_by(by_height).unwrap_or(0);
        let in_order = [0, highest.min(lowest), highest.max(lowest), visit.len() - 1];
        kept.extend(in_order.map(|index| visit[index]));
    }
    kept.dedup();
    kept
}

/// The Douglas–Peucker simplification.
fn straighten(run: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for chunk in run.chunks(CHUNK) {
        kept.push(chunk[0]);
        push_corners(chunk, &mut kept);
    }
    kept
}

/// Appends the points of `stretch` that matter, except its first.
fn push_corners(stretch: &[Point], kept: &mut Vec<Point>) {
    let [first, inner @ .., last] = stretch else {
        return;
    };
    let deviations = inner
        .iter()
        .map(|&point| distance_to_segment(point, *first, *last));
    match deviations.zip(1..).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((deviation, corner)) if deviation > TOLERANCE => {
            push_corners(&stretch[..=corner], kept);
            push_corners(&stretch[corner..], kept);
        }
        _ => kept.push(*last),
    }
}

fn distance_to_segment(point: Point, start: Point, end: Point) -> f64 {
    let along: f64 = (0..2)
        .map(|i| (point[i] - start[i]) * (end[i] - start[i]))
        .sum();
    let fraction = along / distance(start, end).powi(2).max(f64::MIN_POSITIVE);
    distance(point, between(start, end, fraction.clamp(0.0, 1.0)))
}

/// Keeps the segments that reach a pixel for the first time, so that the area of the frame bounds
/// the size of an orbit however often it goes round.
fn without_overdrawing(runs: &[Vec<Point>], frame: Rect) -> Vec<Vec<Point>> {
    let stride = frame.width as usize + 1;
    let mut inked = vec![false; stride * (frame.height as usize + 1)];
    let mut adds_ink = |start: Point, end: Point| {
        let steps = (distance(start, end) as u32).saturating_add(1);
        let mut added = false;
        for step in 0..=steps {
            let [x, y] = between(start, end, f64::from(step) / f64::from(steps));
            let index = (y - frame.top) as usize * stride + (x - frame.left) as usize;
            if let Some(pixel) = inked.get_mut(index) {
                added |= !*pixel;
                *pixel = true;
            }
        }
        added
    };

    let mut kept: Vec<Vec<Point>> = Vec::new();
    for run in runs {
        if let [dot] = run[..]
            && adds_ink(dot, dot)
        {
            kept.push(vec![dot]);
        }
        for segment in run.windows(2) {
            if !adds_ink(segment[0], segment[1]) {
                continue;
            }
            match kept.last_mut() {
                Some(open) if open.last() == Some(&segment[0]) => open.push(segment[1]),
                _ => kept.push(segment.to_vec()),
            }
        }
    }
    kept
}
