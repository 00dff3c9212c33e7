use approx::assert_abs_diff_eq;
use liftline_estimation::dynamics::plants::VanDerPol;
use liftline_estimation::dynamics::{DiscreteSystem, Integrator, Sampled};
use liftline_estimation::faer::{Mat, mat};
use liftline_estimation::{
    Covariance, Error, KalmanFilter, LinearSensor, LinearSystem, NoiseModel, Riccati,
};

fn deviations(values: &[f64]) -> Covariance {
    Covariance::from_deviations(values).unwrap()
}

/// A filter of a constant, which two sensors with these deviations read.
fn constant_read_by(sensors: [f64; 2], prior: f64) -> KalmanFilter<LinearSystem> {
    let system = LinearSystem::new(mat![[1.0]].as_ref(), Mat::zeros(1, 0).as_ref()).unwrap();
    let sensor = LinearSensor::new(mat![[1.0], [1.0]].as_ref()).unwrap();
    let noise = NoiseModel::new(deviations(&[0.0]), deviations(&sensors));

    let mut filter = KalmanFilter::new(system, sensor, noise).unwrap();
    filter.start(&[0.0], &deviations(&[prior])).unwrap();
    filter
}

#[test]
fn a_vague_prior_and_sharp_sensors_give_the_mean_of_the_readings() {
    // The variances differ by 1e24, which the covariance form cannot subtract.
    let mut filter = constant_read_by([1e-6, 1e-6], 1e6);
    filter.update(&[Some(1.0), Some(1.0 + 2e-6)]).unwrap();

    assert_abs_diff_eq!(filter.state()[0], 1.0 + 1e-6, epsilon = 1e-9);
    assert_abs_diff_eq!(filter.covariance()[(0, 0)], 0.5e-12, epsilon = 1e-15);
}

#[test]
fn a_second_exact_reading_of_the_same_state_says_nothing_new() {
    let mut filter = constant_read_by([0.0, 0.0], 1.0);
    let innovation = filter.update(&[Some(3.0), Some(3.0)]).unwrap();

    assert_eq!((innovation.readings, innovation.squared_distance), (1, 9.0));
    assert_eq!((filter.state()[0], filter.covariance()[(0, 0)]), (3.0, 0.0));
}

#[test]
fn a_refused_reading_and_a_look_ahead_change_nothing() {
    let mut filter = constant_read_by([1.0, 1.0], 1.0);

    assert!(filter.update(&[Some(1.0), Some(f64::NAN)]).is_err());
    assert!(filter.update(&[Some(1.0)]).is_err());
    let innovation = filter.innovation(&[None, Some(4.0)]).unwrap();
    assert_abs_diff_eq!(innovation.squared_distance, 16.0 / 2.0, epsilon = 1e-12);
    assert_abs_diff_eq!(innovation.log_determinant, 2f64.ln(), epsilon = 1e-12);
    assert_eq!(filter.state(), [0.0]);
    assert_abs_diff_eq!(filter.covariance()[(0, 0)], 1.0, epsilon = 1e-15);
}

#[test]
fn the_extended_filter_finds_the_hidden_state_of_an_oscillator_without_allocating() {
    let plant = Sampled::new(VanDerPol, 0.1).unwrap();
    let plant = plant.with_integrator(Integrator::Rk4(2)).unwrap();
    let mut states = vec![vec![2.0, -1.0]];
    for k in 0..100 {
        states.push(plant.step(&states[k], &[0.5]).unwrap());
    }

    let noise = NoiseModel::new(deviations(&[1e-3, 1e-3]), deviations(&[0.01]));
    let sensor = LinearSensor::leading(1, 2).unwrap();
    let mut filter = KalmanFilter::new(plant, sensor, noise).unwrap();
    filter.start(&[0.0, 0.0], &deviations(&[3.0, 3.0])).unwrap();
    let counted = allocation_counter::measure(|| {
        for state in &states[..100] {
            filter.update(&[Some(state[0])]).unwrap();
            filter.predict(&[0.5]).unwrap();
        }
    });

    assert_abs_diff_eq!(filter.state()[1], states[100][1], epsilon = 1e-5);
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_mode_that_no_input_reaches_has_no_finite_cost() {
    let identity = Mat::<f64>::identity(2, 2);
    let (b, r) = (mat![[1.0], [0.0]], mat![[1.0]]);

    for pole in [1.0, 1.1] {
        let a = &identity * pole;
        let outcome = Riccati::regulator(a.as_ref(), b.as_ref(), identity.as_ref(), r.as_ref());
        assert_eq!(outcome, Err(Error::NoRiccatiSolution));
    }
}
