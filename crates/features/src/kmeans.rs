//! Centres that minimise the sum of squared distances from each point to its nearest centre.
//!
//! The k-means++ rule draws the first centres, and Lloyd's iteration improves them.

use faer::{Mat, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::points::{Points, index_of_least, squared_distance, unit_of};
use crate::{Error, check};

/// Centres only have to cover the data, so the last slow iterations are not worth their time.
const ITERATIONS: usize = 30;

/// Up to `count` centres for `points`, one per column: k-means++ and 30 Lloyd iterations at most.
///
/// There are fewer only if there are fewer distinct points. Distance is Euclidean, so standardise
/// coordinates that have different units.
///
/// ```
/// use liftline_features::{faer::mat, k_means};
///
/// let centres = k_means(mat![[0.0, 1.0, 7.0, 8.0]].as_ref(), 2, 0)?;
/// assert_eq!(centres.as_ref().min(), Some(0.5));
/// assert_eq!(centres.as_ref().max(), Some(7.5));
/// # Ok::<(), liftline_features::Error>(())
/// ```
pub fn k_means(points: MatRef<'_, f64>, count: usize, seed: u64) -> Result<Mat<f64>, Error> {
    check::feature_dim(&[count])?;
    check::count(
        "the points to cluster",
        &[points.nrows(), points.ncols()],
        check::MAX_VALUES,
    )?;

    // In units of the largest value, so that no squared distance overflows or vanishes.
    let unit = unit_of(points.norm_max());
    let scaled = Mat::from_fn(points.nrows(), points.ncols(), |j, k| points[(j, k)] / unit);
    let points = Points::new("the points to cluster", scaled.as_ref())?;
    drop(scaled);

    let mut centres = spread_out(&points, count, seed)?;
    let mut owners = vec![usize::MAX; points.len()];
    for _ in 0..ITERATIONS {
        // Give each point to its nearest centre.
        let mut changed = false;
        for (point, owner) in points.iter().zip(&mut owners) {
            let nearest =
                index_of_least(centres.iter().map(|centre| squared_distance(centre, point)));
            changed |= *owner != nearest;
            *owner = nearest;
        }
        if !changed {
            break;
        }

        // Move each centre to the running mean of its points. One without points stays where it is.
        let mut members = vec![0.0; centres.len()];
        for (point, &owner) in points.iter().zip(&owners) {
            members[owner] += 1.0;
            for (mean, x) in centres[owner].iter_mut().zip(point) {
                *mean += (x - *mean) / members[owner];
            }
        }
    }

    Ok(Mat::from_fn(points.dim(), centres.len(), |j, i| {
        unit * centres[i][j]
    }))
}

/// Draws each centre with a probability proportional to its squared distance from the others.
fn spread_out(points: &Points, count: usize, seed: u64) -> Result<Vec<Vec<f64>>, Error> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut centres: Vec<Vec<f64>> = Vec::new();
    let mut odds = vec![1.0; points.len()];
    while centres.len() < count {
        let total: f64 = odds.iter().sum();
        check::finite("the distances between the points", &[total])?;
        let Some(centre) = point_at(points, &odds, total * rng.random::<f64>()) else {
            // Every distinct point is a centre already.
            break;
        };

        for (odds, point) in odds.iter_mut().zip(points.iter()) {
            let distance = squared_distance(centre, point);
            *odds = if centres.is_empty() {
                distance
            } else {
                odds.min(distance)
            };
        }
        centres.push(centre.to_vec());
    }
    Ok(centres)
}

/// The point with positive odds at which their running sum reaches `remaining`.
fn point_at<'a>(points: &'a Points, odds: &[f64], mut remaining: f64) -> Option<&'a [f64]> {
    for (point, &odds) in points.iter().zip(odds) {
        remaining -= odds;
        if odds > 0.0 && remaining <= 0.0 {
            return Some(point);
        }
    }
    None
}
