//! The held input, within a box, under which the spectral radius is largest.
//!
//! The radius is neither convex nor smooth in the input, and its peak may lie inside the box. So an
//! even grid is tried, corners included, and a compass search climbs from its highest points.

use liftline_dynamics::Bounds;
use rayon::prelude::*;

use crate::Error;

/// The most points of a fine grid, which matrices of up to 25 rows get.
const MAX_FINE_POINTS: usize = 2049;
/// The points of a fine grid times the cube of the size of the matrix: about a second of work.
const FINE_WORK: usize = 1 << 25;
/// A climb ends at this step, as a share of the box. Near a smooth peak the radius is then right to
/// about the square of it.
const LEAST_STEP: f64 = 1e-5;
/// It also ends after this many sweeps over the inputs.
const MAX_SWEEPS: usize = 100;

/// How closely to search.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// The most points of the grid.
    points: usize,
    /// The most levels of one input.
    levels: usize,
    /// The most grid points to climb from.
    climbs: usize,
}

impl Effort {
    /// Enough to find the broad peaks.
    pub(super) const COARSE: Self = Self {
        points: 256,
        levels: 33,
        climbs: 4,
    };

    /// For a result, with matrices of `size` rows. A descent flattens the broad peaks, and leaves
    /// narrow ones where a complex pair splits on the real axis for a short stretch of the input.
    pub(super) fn fine(size: usize) -> Self {
        let affordable = (FINE_WORK / size.max(1).pow(3)).min(MAX_FINE_POINTS);
        Self {
            points: affordable.max(Self::COARSE.points),
            levels: affordable.max(Self::COARSE.levels),
            climbs: 4 * Self::COARSE.climbs,
        }
    }
}

/// The spectral radius under a held input.
pub(super) trait RadiusAt: Fn(&[f64]) -> Result<f64, Error> + Sync {}

impl<F: Fn(&[f64]) -> Result<f64, Error> + Sync> RadiusAt for F {}

/// An input, and the spectral radius under it.
#[derive(Clone)]
pub(super) struct Peak {
    pub(super) input: Vec<f64>,
    pub(super) radius: f64,
}

impl Peak {
    pub(super) fn at(input: Vec<f64>, radius_at: &impl RadiusAt) -> Result<Self, Error> {
        Ok(Self {
            radius: radius_at(&input)?,
            input,
        })
    }
}

/// The highest local peaks found in `range`, highest first. There is at least one.
pub(super) fn find_peaks(
    range: &Bounds,
    effort: Effort,
    radius_at: &impl RadiusAt,
) -> Result<Vec<Peak>, Error> {
    let grid = Grid::new(range, effort)?;
    let points = grid.points.into_par_iter();
    let mut starts: Vec<Peak> = points
        .map(|input| Peak::at(input, radius_at))
        .collect::<Result<_, _>>()?;
    starts.sort_by(|a, b| b.radius.total_cmp(&a.radius));

    // The neighbours of a start are on the same hill, so they are passed over.
    let mut summits: Vec<Peak> = Vec::new();
    for (index, start) in starts.iter().enumerate() {
        let is_near = |higher: &Peak| distance(range, start, higher) < 1.5 * grid.spacing;
        if summits.len() < effort.climbs && !starts[..index].iter().rev().any(is_near) {
            summits.push(climb(range, start.clone(), grid.spacing, radius_at)?);
        }
    }

    summits.sort_by(|a, b| b.radius.total_cmp(&a.radius));
    Ok(summits)
}

/// The largest difference in any input, as a share of its range.
fn distance(range: &Bounds, a: &Peak, b: &Peak) -> f64 {
    let mut largest: f64 = 0.0;
    for (l, (lower, upper)) in range.ranges().enumerate() {
        if upper > lower {
            largest = largest.max((a.input[l] - b.input[l]).abs() / (upper - lower));
        }
    }
    largest
}

struct Grid {
    points: Vec<Vec<f64>>,
    /// The distance between neighbours, as a share of the box.
    spacing: f64,
}

impl Grid {
    /// The finest grid that is small enough. If the corners alone are too many, it is the centre
    /// and two opposite corners, from which a climb can reach the others.
    fn new(range: &Bounds, effort: Effort) -> Result<Self, Error> {
        let fits = |&levels: &usize| levels.saturating_pow(range.dim() as u32) <= effort.points;
        let Some(levels) = (2..=effort.levels).rfind(fits) else {
            let corners = [range.lower().to_vec(), range.upper().to_vec()];
            return Ok(Self {
                points: corners.into_iter().chain([range.centre()?]).collect(),
                spacing: 0.25,
            });
        };

        // Each input in turn multiplies the points by its levels.
        let spacing = 1.0 / (levels - 1) as f64;
        let mut points = vec![Vec::new()];
        for (lower, upper) in range.ranges() {
            let mut extended = Vec::with_capacity(points.len() * levels);
            for point in &points {
                for level in 0..levels {
                    let share = level as f64 * spacing;
                    let value = (1.0 - share) * lower + share * upper;
                    extended.push([point.as_slice(), &[value]].concat());
                }
            }
            points = extended;
        }
        Ok(Self { points, spacing })
    }
}

/// Tries a step up and down in each input, and halves the step when none of them is higher.
fn climb(
    range: &Bounds,
    mut peak: Peak,
    mut step: f64,
    radius_at: &impl RadiusAt,
) -> Result<Peak, Error> {
    for _ in 0..MAX_SWEEPS {
        let before = peak.radius;
        for (l, (lower, upper)) in range.ranges().enumerate() {
            for share in [step, -step] {
                let mut input = peak.input.clone();
                input[l] = (input[l] + share * (upper - lower)).clamp(lower, upper);
                if input != peak.input {
                    let trial = Peak::at(input, radius_at)?;
                    if trial.radius > peak.radius {
                        peak = trial;
                    }
                }
            }
        }

        if peak.radius == before {
            step *= 0.5;
        }
        if step < LEAST_STEP {
            break;
        }
    }
    Ok(peak)
}
