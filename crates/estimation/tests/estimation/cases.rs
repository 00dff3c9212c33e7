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

#[test]
fn an_unstable_mode_without_a_weight_is_stabilised_at_the_least_cost() {
    // The cheapest stable loop mirrors the pole 2 to ½, at a cost of (2² − 1) R / B².
    for (b, r) in [(1.0, 1.0), (1e-6, 1e3), (1e5, 1e-4)] {
        let [a, b, q, r] = [2.0, b, 0.0, r].map(|value| mat![[value]]);
        let lqr = Riccati::regulator(a.as_ref(), b.as_ref(), q.as_ref(), r.as_ref()).unwrap();

        let (b, r) = (b[(0, 0)], r[(0, 0)]);
        assert_abs_diff_eq!(lqr.solution[(0, 0)] * b * b / r, 3.0, epsilon = 1e-9);
        assert_abs_diff_eq!(2.0 - b * lqr.gain[(0, 0)], 0.5, epsilon = 1e-9);
    }
}

#[test]
fn an_integrator_without_a_weight_has_no_stabilising_solution() {
    let (a, b) = (mat![[0.5, 0.0], [1.0, 1.0]], mat![[1.0], [0.0]]);
    let (q, r) = (mat![[1.0, 0.0], [0.0, 0.0]], mat![[1.0]]);
    let outcome = Riccati::regulator(a.as_ref(), b.as_ref(), q.as_ref(), r.as_ref());
    assert_eq!(outcome, Err(Error::NoRiccatiSolution));
}

#[test]
fn exact_sensors_give_the_innovations_of_a_moving_average() {
    // y = e + θ e₋₁, on the state [y; θ e]. Its innovations have the variance 1 if |θ| < 1, and
    // otherwise θ², under the coefficient 1 / θ.
    let (a, c, exact) = (mat![[0.0, 1.0], [0.0, 0.0]], mat![[1.0, 0.0]], mat![[0.0]]);
    for (theta, variance, gain) in [(0.5, 1.0, 0.5), (2.0, 4.0, 0.5)] {
        let q = mat![[1.0, theta], [theta, theta * theta]];
        let steady = Riccati::filter(a.as_ref(), c.as_ref(), q.as_ref(), exact.as_ref()).unwrap();
        assert_abs_diff_eq!(steady.solution[(0, 0)], variance, epsilon = 1e-9);
        assert_abs_diff_eq!(steady.gain[(1, 0)], gain, epsilon = 1e-9);
    }

    // Noise that reaches the sensor only a step later, and none at all.
    let late = mat![[0.0, 0.0], [0.0, 9.0]];
    let steady = Riccati::filter(a.as_ref(), c.as_ref(), late.as_ref(), exact.as_ref()).unwrap();
    assert_abs_diff_eq!(steady.solution[(0, 0)], 9.0, epsilon = 1e-12);
    let none = Mat::zeros(2, 2);
    let outcome = Riccati::filter(a.as_ref(), c.as_ref(), none.as_ref(), exact.as_ref());
    assert_eq!(outcome, Err(Error::SingularWeight));
}
