use approx::assert_abs_diff_eq;
use liftline_dynamics::plants::{CartPole, VanDerPol};
use liftline_dynamics::*;

/// `ẋ = growth · x^power + u`.
pub(crate) struct Power {
    pub(crate) growth: f64,
    pub(crate) power: i32,
}

impl ContinuousSystem for Power {
    fn state_dim(&self) -> usize {
        1
    }
    fn input_dim(&self) -> usize {
        1
    }
    fn derivative_into(&self, x: &[f64], u: &[f64], rate: &mut [f64]) -> Result<(), Error> {
        rate[0] = self.growth * x[0].powi(self.power) + u[0];
        Ok(())
    }
}

/// `ẋ = growth · x^power + u`, sampled every `dt`.
fn sampled_power(growth: f64, power: i32, dt: f64) -> Sampled<Power> {
    Sampled::new(Power { growth, power }, dt).unwrap()
}

/// `x⁺ = x + u`.
fn still() -> Sampled<Power> {
    sampled_power(0.0, 1, 1.0)
}

#[test]
fn van_der_pol_matches_dop853() {
    let plant = Sampled::new(VanDerPol, 0.1).unwrap();
    let step = |u| plant.step(&[3.0, 3.0], &[u]).unwrap();
    assert_abs_diff_eq!(step(0.0)[..], [2.3306499776, 3.2634273685], epsilon = 1e-9);
    assert_abs_diff_eq!(step(2.0)[..], [2.3221523944, 3.4631357755], epsilon = 1e-9);
    let run = plant
        .simulate(&[3.0, 3.0], &Series::from_flat(1, vec![0.0; 100]).unwrap())
        .unwrap();
    assert_abs_diff_eq!(run[100], [-1.5771933568, -1.0068805552], epsilon = 1e-8);
}

#[test]
fn the_free_cart_pole_keeps_its_energy_and_momentum() {
    let invariants = |x: &[f64]| {
        // The velocity of the bob.
        let along = x[1] + 0.5 * x[3] * x[2].cos();
        let up = -0.5 * x[3] * x[2].sin();

        let kinetic = 0.5 * x[1] * x[1] + 0.05 * (along * along + up * up);
        [kinetic + 0.1 * 9.81 * 0.5 * x[2].cos(), x[1] + 0.1 * along]
    };
    let start = [0.0, 0.3, 0.4, -1.0];
    let end = Sampled::new(CartPole, 3.0)
        .unwrap()
        .step(&start, &[0.0])
        .unwrap();
    assert_abs_diff_eq!(invariants(&end)[..], invariants(&start)[..], epsilon = 1e-7);
}

#[test]
fn escape_in_finite_time_is_an_error() {
    // From 1, ẋ = x² reaches infinity at t = 1.
    let plant = sampled_power(1.0, 2, 2.0);
    let Err(Error::Integration { reached, .. }) = plant.step(&[1.0], &[0.0]) else {
        panic!("no escape")
    };
    assert_abs_diff_eq!(reached, 1.0, epsilon = 1e-6);

    let euler = plant.with_integrator(Integrator::Euler(1)).unwrap();
    let run = euler.simulate(&[1.0], &Series::from_flat(1, vec![0.0; 50]).unwrap());
    assert_eq!(run, Err(Error::Diverged { step: 10 }));
}

#[test]
fn sobol_points_are_stratified_also_past_one_period() {
    let sampler = Sampler::sobol(Bounds::new(&[(0.0, 1.0)]).unwrap(), 3);
    let samples = sampler.transitions(&still(), 65_536 + 1_024).unwrap();

    let mut counts = [0; 1024];
    for x in samples.states().iter() {
        counts[(x[0] * 1024.0) as usize] += 1;
    }
    assert!(counts.iter().all(|&count| count == 65));
    assert_ne!(samples.states()[0], samples.states()[65_536]);
}

#[test]
fn process_noise_accumulates_and_measurement_noise_does_not() {
    let final_variance = |noise: Noise| {
        let sampler = Sampler::uniform(Bounds::symmetric(&[0.0]).unwrap(), 1).with_noise(noise);
        let episodes = sampler.episodes(&still(), 4_000, 10).unwrap();
        let squares = episodes
            .iter()
            .map(|episode| episode.states()[9][0].powi(2));
        squares.sum::<f64>() / 4_000.0
    };

    // Nine steps of variance 0.25 each, against one reading of it.
    let process = Noise::new(1).with_process(&[0.5]).unwrap();
    assert_abs_diff_eq!(final_variance(process), 2.25, epsilon = 0.15);
    let measurement = Noise::new(1).with_measurement(&[0.5]).unwrap();
    assert_abs_diff_eq!(final_variance(measurement), 0.25, epsilon = 0.02);
}

#[test]
fn transitions_stay_within_their_episode() {
    let unit = Bounds::symmetric(&[1.0]).unwrap();
    let episodes = Sampler::uniform(unit.clone(), 5)
        .with_inputs(unit)
        .episodes(&still(), 3, 4)
        .unwrap();
    let samples = Transitions::from_episodes(&episodes).unwrap();
    assert_eq!(samples.len(), 9);
    for k in 0..9 {
        assert_abs_diff_eq!(
            samples.next()[k][0],
            samples.states()[k][0] + samples.inputs()[k][0],
            epsilon = 1e-12
        );
    }
}

#[test]
fn a_closed_loop_follows_its_geometric_series() {
    struct Halve;
    impl Controller for Halve {
        fn state_dim(&self) -> usize {
            1
        }
        fn input_dim(&self) -> usize {
            1
        }
        fn control_into(&mut self, x: &[f64], u: &mut [f64]) -> Result<Status, Error> {
            u[0] = -0.5 * x[0];
            Ok(Status::Converged)
        }
    }

    let run = closed_loop(&still(), &mut Halve, &[1.0], 40).unwrap();
    let cost = QuadraticCost::diagonal(&[1.0], &[1.0]).unwrap();
    assert_abs_diff_eq!(run.cost(&cost).unwrap(), 2.0 / 3.0, epsilon = 1e-12);

    assert!(matches!(
        closed_loop(&still(), &mut Halve, &[1.0, 2.0], 4),
        Err(Error::Shape { .. })
    ));
    assert!(matches!(
        closed_loop(&still(), &mut Halve, &[1.0], usize::MAX),
        Err(Error::TooLarge { .. })
    ));
}

#[test]
fn the_steady_input_holds_the_nearest_equilibrium() {
    // Van der Pol rests wherever u = −x₁, and with no weight on x₂ any x₁ can be held.
    let cost = QuadraticCost::diagonal(&[1.0, 0.0], &[0.5])
        .unwrap()
        .with_target(&[1.5, 0.0])
        .unwrap();
    let plant = Sampled::new(VanDerPol, 0.1).unwrap();
    assert_abs_diff_eq!(
        Equilibrium::nearest(&plant, &cost, &InputLimits::default())
            .unwrap()
            .input[0],
        -1.5,
        epsilon = 1e-8
    );
    let indefinite = faer::mat![[1.0, 2.0], [2.0, 1.0]];
    assert!(matches!(
        QuadraticCost::new(indefinite.as_ref(), cost.r()),
        Err(Error::NotDefinite { .. })
    ));
}

#[test]
fn a_free_input_makes_up_for_one_at_its_bound() {
    let plant = Sampled::new(plants::TwoInput, 0.1).unwrap();
    let cost = QuadraticCost::diagonal(&[1.0, 0.0], &[1.0, 1.0])
        .unwrap()
        .with_target(&[1.0, 0.0])
        .unwrap();
    let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[0.01, 9.0]).unwrap());
    let rest = Equilibrium::nearest(&plant, &cost, &limits).unwrap();
    assert!(rest.status.is_converged() && rest.input[0].abs() == 0.01);
    assert_abs_diff_eq!(
        plant.step(&rest.state, &rest.input).unwrap()[..],
        [1.0, -0.3 - rest.input[0]],
        epsilon = 1e-7
    );
}

#[test]
fn a_fast_mode_has_the_right_jacobian_at_rest() {
    let plant = sampled_power(-100.0, 1, 0.1);
    let mut jacobian = faer::Mat::zeros(1, 2);
    plant
        .linearize_into(&[0.0], &[0.0], &mut [0.0], jacobian.as_mut())
        .unwrap();
    assert_abs_diff_eq!(jacobian[(0, 0)], (-10.0f64).exp(), epsilon = 1e-9);
}
