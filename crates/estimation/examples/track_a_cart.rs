//! The speed of a cart, from readings of its position alone.

use liftline_estimation::faer::mat;
use liftline_estimation::{Covariance, KalmanFilter, LinearSensor, LinearSystem, NoiseModel};

fn main() -> Result<(), liftline_estimation::Error> {
    let (a, b) = (mat![[1.0, 0.1], [0.0, 1.0]], mat![[0.0], [0.1]]);
    let cart = LinearSystem::new(a.as_ref(), b.as_ref())?;
    let process = Covariance::from_deviations(&[0.0, 0.01])?;
    let noise = NoiseModel::new(process, Covariance::from_deviations(&[0.05])?);

    let mut filter = KalmanFilter::new(cart, LinearSensor::leading(1, 2)?, noise)?;
    filter.start(&[0.0, 0.0], &Covariance::from_deviations(&[10.0, 10.0])?)?;
    for step in 0..50 {
        // The cart rolls at 2 m/s, and every third reading is lost.
        let position = 0.2 * f64::from(step);
        filter.update(&[(step % 3 != 0).then_some(position)])?;
        filter.predict(&[0.0])?;
    }
    assert!((filter.state()[1] - 2.0).abs() < 1e-3);
    Ok(())
}
