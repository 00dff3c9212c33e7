use liftline_dynamics::faer::Mat;
use liftline_dynamics::plants::*;
use liftline_dynamics::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::known_values::Power;

type Outcome = Result<(), TestCaseError>;

fn plant(index: usize) -> Box<dyn ContinuousSystem> {
    match index {
        0 => Box::new(VanDerPol),
        1 => Box::new(Duffing),
        2 => Box::new(Pendulum),
        3 => Box::new(Lorenz),
        4 => Box::new(TwoInput),
        _ => Box::new(CartPole),
    }
}

/// Hides a system's own Jacobian, so that the default differences stand in.
struct Differenced<'a, S>(&'a S);

impl<S: DiscreteSystem> DiscreteSystem for Differenced<'_, S> {
    fn state_dim(&self) -> usize {
        self.0.state_dim()
    }
    fn input_dim(&self) -> usize {
        self.0.input_dim()
    }
    fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), Error> {
        self.0.step_into(x, u, next)
    }
}

fn integrator() -> impl Strategy<Value = Integrator> {
    select(vec![
        Integrator::Euler(1),
        Integrator::Euler(3),
        Integrator::Rk4(2),
        Integrator::Adaptive(1e-13),
    ])
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        0.0,
        1e300,
        -1e300,
        1e-300,
        0.1,
        -1.0,
        2.0,
    ])
}

fn check_jacobian(system: &impl DiscreteSystem, point: &[f64]) -> Outcome {
    let n = system.state_dim();
    let m = system.input_dim();
    let (x, u) = point[..n + m].split_at(n);

    let mut next = vec![0.0; n];
    let mut exact = Mat::zeros(n, n + m);
    system.linearize_into(x, u, &mut next, exact.as_mut())?;
    for (linearized, stepped) in next.iter().zip(system.step(x, u)?) {
        prop_assert!((linearized - stepped).abs() < 1e-11);
    }

    let mut estimate = Mat::zeros(n, n + m);
    Differenced(system).linearize_into(x, u, &mut next, estimate.as_mut())?;
    prop_assert!((&exact - &estimate).norm_max() < 1e-6);
    Ok(())
}

fn check_orders(growth: f64, start: f64) -> Outcome {
    let error = |method| -> Result<f64, Error> {
        let system = Sampled::new(Power { growth, power: 1 }, 1.0)?.with_integrator(method)?;
        Ok((system.step(&[start], &[0.0])?[0] - start * growth.exp()).abs())
    };

    // Halving the step divides the error by two to the power of the order.
    let euler = (error(Integrator::Euler(32))? / error(Integrator::Euler(64))?).log2();
    prop_assert!((euler - 1.0).abs() < 0.1, "{euler}");
    let rk4 = (error(Integrator::Rk4(16))? / error(Integrator::Rk4(32))?).log2();
    prop_assert!((rk4 - 4.0).abs() < 0.15, "{rk4}");

    for tolerance in [1e-5, 1e-8, 1e-11] {
        prop_assert!(error(Integrator::Adaptive(tolerance))? < 4.0 * tolerance);
    }
    Ok(())
}

fn check_samples(seed: u64, sobol: bool, radius: f64) -> Outcome {
    let states = Bounds::symmetric(&[radius, 1.0])?;
    let inputs = Bounds::new(&[(1.0, 2.0)])?;
    let system = Sampled::new(Duffing, 0.1)?;
    let draw = |seed| {
        let sampler = if sobol {
            Sampler::sobol(states.clone(), seed)
        } else {
            Sampler::uniform(states.clone(), seed)
        };
        sampler.with_inputs(inputs.clone()).transitions(&system, 20)
    };

    let samples = draw(seed)?;
    prop_assert_eq!(&samples, &draw(seed)?);
    prop_assert_ne!(&samples, &draw(seed ^ 1)?);
    prop_assert!(samples.states().iter().all(|x| states.contains(x)));
    prop_assert!(samples.inputs().iter().all(|u| inputs.contains(u)));
    Ok(())
}

fn check_limits(rate: f64, wanted: &[f64]) -> Outcome {
    let limits = InputLimits::default()
        .with_bounds(Bounds::symmetric(&[2.1])?)
        .with_rates(&[rate])?;

    let mut previous = 0.0;
    for &wanted in wanted {
        let input = limits.clamp(0, previous, wanted);
        prop_assert!(input.abs() <= 2.1 && (input - previous).abs() <= rate);

        let reachable = wanted.clamp(previous - rate, previous + rate);
        prop_assert!((input - reachable.clamp(-2.1, 2.1)).abs() < 1e-14);
        previous = input;
    }
    Ok(())
}

fn finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

fn check_finite_or_refused(
    system: &impl DiscreteSystem,
    x: &[f64],
    u: &[f64],
    count: usize,
) -> Outcome {
    let mut next = vec![0.0; x.len()];
    if system.step_into(x, u, &mut next).is_ok() {
        prop_assert!(finite(&next));
    }
    let mut jacobian = Mat::zeros(x.len(), x.len() + u.len());
    let linearized = system.linearize_into(x, u, &mut next, jacobian.as_mut());
    if linearized.is_ok() {
        prop_assert!(jacobian.is_all_finite());
    }

    let Ok(bounds) = Bounds::symmetric(x) else {
        return Ok(());
    };
    let sampler = Sampler::sobol(bounds, 0).with_hold(count);
    if let Ok(samples) = sampler.transitions(system, count) {
        prop_assert_eq!(samples.len(), count);
    }
    if let Ok(episodes) = sampler.episodes(system, 2, count) {
        prop_assert_eq!(episodes[1].len(), count);
    }
    Ok(())
}

proptest! {
    #[test]
    fn jacobians_match_differences(method in integrator(), point in vec(-2.0..2.0f64, 5)) {
        for index in 0..6 {
            let system = Sampled::new(plant(index), 0.05)?.with_integrator(method)?;
            check_jacobian(&system, &point)?;
        }
    }

    #[test]
    fn integrators_show_their_order(growth in -2.0..-0.5f64, start in 0.5..3.0f64) {
        check_orders(growth, start)?;
    }

    #[test]
    fn a_seed_fixes_samples_inside_their_box(seed: u64, sobol: bool, radius in 0.1..3.0f64) {
        check_samples(seed, sobol, radius)?;
    }

    #[test]
    fn limits_hold_to_the_last_bit(rate in 1e-3..1.0f64, wanted in vec(-9.0..9.0f64, 200)) {
        check_limits(rate, &wanted)?;
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        index in 0..6usize,
        method in integrator(),
        dt in hostile(),
        x in vec(hostile(), 0..5),
        u in vec(hostile(), 0..3),
        count in select(vec![0, 1, 3, usize::MAX]),
    ) {
        for dt in [dt, 0.1] {
            if let Ok(system) = Sampled::new(plant(index), dt) {
                check_finite_or_refused(&system.with_integrator(method)?, &x, &u, count)?;
            }
        }

        let pairs = finite(&x) && x.len() % 2 == 0;
        prop_assert_eq!(Series::from_flat(2, x).is_ok(), pairs);
    }
}
