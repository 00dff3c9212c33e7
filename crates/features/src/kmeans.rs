use faer::{Mat, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::points::{Points, squared_distance};
use crate::{Error, check};

/// Centres only have to cover the data, so the last slow iterations are not worth their time.
const ITERATIONS: usize = 30;

/// Up to `count` centres for `points`, one per column: k-means++ and 30 Lloyd iterations at most.
///
/// There are fewer only if there are fewer distinct points. Distance is Euclidean, so standardise
/// coordinates that have different units.
pub fn k_means(points: MatRef<'_, f64>, count: usize, seed: u64) -> Result<Mat<f64>, Error> {
    check::feature_dim(&[count])?;
    // In units of the largest value, so that no squared distance overflows or vanishes.
    let unit = Some(points.norm_max())
        .filter(|unit| unit.is_normal())
        .unwrap_or(1.0);
    check::count(
        "the points to cluster",
        &[points.nrows(), points.ncols()],
        check::MAX_VALUES,
    )?;
    let points = Points::new(
        "the points to cluster",
        Mat::from_fn(points.nrows(), points.ncols(), |j, k| points[(j, k)] / unit).as_ref(),
    )?;
    let mut centres = spread_out(&points, count, seed)?;
    let mut owners = vec![usize::MAX; points.len()];
    for _ in 0..ITERATIONS {
        let mut moved = false;
        for (point, owner) in points.iter().zip(&mut owners) {
            let distances = centres
                .iter()
                .map(|centre| squared_distance(centre, point))
                .enumerate();
            let nearest = distances
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(0, |(index, _)| index);
            moved |= std::mem::replace(owner, nearest) != nearest;
        }
        if !moved {
            break;
        }
        // A running mean cannot overflow, and leaves a centre without points where it is.
        let mut members = vec![0.0; centres.len()];
        for (point, &owner) in points.iter().zip(&owners) {
            members[owner] += 1.0;
            centres[owner]
                .iter_mut()
                .zip(point)
                .for_each(|(mean, x)| *mean += (x - *mean) / members[owner]);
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
        let mut remaining = total * rng.random::<f64>();
        let drawn = points
            .iter()
            .zip(&odds)
            .filter(|&(_, &odds)| odds > 0.0)
            .find(|&(_, &odds)| {
                remaining -= odds;
                remaining <= 0.0
            });
        let Some((centre, _)) = drawn else { break };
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
