//! How uncertain a filter is in the long run, on the model linearised at the mean of its data.
//!
//! Its sensors may be exact and its noise singular, which a Riccati solver does not take. So a copy
//! of the filter is run until its covariance stops changing.

use liftline_estimation::{Covariance, KalmanFilter};

use super::plant::Plant;
use crate::Error;

/// The run ends once no deviation changes by this share in a step.
const TOLERANCE: f64 = 1e-5;
/// It has between these many steps, as far as this many products allow.
const STEPS: (usize, usize) = (20, 2000);
const WORK: usize = 1 << 28;

/// The error of the prediction, before the readings of a period.
pub(super) struct Settled {
    /// `None` if it has no bound.
    pub(super) covariance: Option<Covariance>,
    /// The standard deviation of each output, or zero if it has no bound.
    pub(super) deviations: Vec<f64>,
}

impl Settled {
    /// `filter` is certain of its state so far.
    pub(super) fn of(filter: &KalmanFilter<()>, plant: &Plant, outputs: usize) -> Self {
        let covariance = run(filter.clone(), plant, outputs).ok();
        let deviations = match &covariance {
            Some(covariance) => covariance.deviations()[..outputs].to_vec(),
            None => vec![0.0; outputs],
        };
        Self {
            covariance,
            deviations,
        }
    }
}

fn run(mut filter: KalmanFilter<()>, plant: &Plant, outputs: usize) -> Result<Covariance, Error> {
    let slopes = plant.typical_jacobian()?;
    let readings = vec![Some(0.0); outputs];
    let mut deviations = vec![0.0; plant.dim()];

    for _ in 0..(WORK / plant.dim().pow(3)).clamp(STEPS.0, STEPS.1) {
        filter.update(&readings)?;
        filter.predict_by(|_, next, mut jacobian| {
            next.fill(0.0);
            jacobian.copy_from(&slopes);
            Ok(())
        })?;

        let mut has_settled = true;
        for (i, last) in deviations.iter_mut().enumerate() {
            let deviation = filter.deviation(i);
            has_settled &= (deviation - *last).abs() <= TOLERANCE * deviation;
            *last = deviation;
        }
        if has_settled {
            break;
        }
    }
    Ok(Covariance::new(filter.covariance().as_ref())?)
}
