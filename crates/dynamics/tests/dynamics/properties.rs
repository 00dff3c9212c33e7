use liftline_dynamics::faer::Mat;
use liftline_dynamics::plants::*;
use liftline_dynamics::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::known_values::Power;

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

proptest! {
    #[test]
    fn jacobians_match_differences(method in integrator(), point in vec(-2.0..2.0f64, 5)) {
        for index in 0..6 {
            let system = Sampled::new(plant(index), 0.05)?.with_integrator(method)?;
            let (n, m) = (system.state_dim(), system.input_dim());
            let (x, u) = (&point[..n], &point[n..n + m]);
            let (mut exact, mut estimate) = (Mat::zeros(n, n + m), Mat::zeros(n, n + m));
            let mut next = vec![0.0; n];
            system.linearize_into(x, u, &mut next, exact.as_mut())?;
            prop_assert!(next.iter().zip(system.step(x, u)?).all(|(a, b)| (a - b).abs() < 1e-11));
            Differenced(&system).linearize_into(x, u, &mut next, estimate.as_mut())?;
            prop_assert!((&exact - &estimate).norm_max() < 1e-6);
        }
    }

    #[test]
    fn integrators_show_their_order(growth in -2.0..-0.5f64, start in 0.5..3.0f64) {
        let error = |method| -> Result<f64, Error> {
            let system = Sampled::new(Power { growth, power: 1 }, 1.0)?.with_integrator(method)?;
            Ok((system.step(&[start], &[0.0])?[0] - start * growth.exp()).abs())
        };
        let euler = (error(Integrator::Euler(32))? / error(Integrator::Euler(64))?).log2();
        let rk4 = (error(Integrator::Rk4(16))? / error(Integrator::Rk4(32))?).log2();
        prop_assert!((euler - 1.0).abs() < 0.1 && (rk4 - 4.0).abs() < 0.15, "{euler} {rk4}");
        for tolerance in [1e-5, 1e-8, 1e-11] {
            prop_assert!(error(Integrator::Adaptive(tolerance))? < 4.0 * tolerance);
        }
    }

    #[test]
    fn a_seed_fixes_samples_inside_their_box(seed: u64, sobol: bool, radius in 0.1..3.0f64) {
        let (states, inputs) = (Bounds::symmetric(&[radius, 1.0])?, Bounds::new(&[(1.0, 2.0)])?);
        let system = Sampled::new(Duffing, 0.1)?;
        let draw = |seed| {
            let sampler = if sobol { Sampler::sobol } else { Sampler::uniform };
            sampler(states.clone(), seed).with_inputs(inputs.clone()).transitions(&system, 20)
        };
        let samples = draw(seed)?;
        prop_assert_eq!(&samples, &draw(seed)?);
        prop_assert_ne!(&samples, &draw(seed ^ 1)?);
        prop_assert!(samples.states().iter().all(|x| states.contains(x)));
        prop_assert!(samples.inputs().iter().all(|u| inputs.contains(u)));
    }

    #[test]
    fn limits_hold_to_the_last_bit(rate in 1e-3..1.0f64, wanted in vec(-9.0..9.0f64, 200)) {
        let limits = InputLimits::default().with_bounds(Bounds::symmetric(&[2.1])?).with_rates(&[rate])?;
        let mut previous = 0.0;
        for wanted in wanted {
            let input = limits.clamp(0, previous, wanted);
            prop_assert!(input.abs() <= 2.1 && (input - previous).abs() <= rate);
            prop_assert!((input - wanted.clamp(previous - rate, previous + rate).clamp(-2.1, 2.1)).abs() < 1e-14);
            previous = input;
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        index in 0..6usize, method in integrator(), dt in hostile(),
        x in vec(hostile(), 0..5), u in vec(hostile(), 0..3), count in select(vec![0, 1, 3, usize::MAX]),
    ) {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        for dt in [dt, 0.1] {
            let Ok(system) = Sampled::new(plant(index), dt) else { continue };
            let system = system.with_integrator(method)?;
            let mut next = vec![0.0; x.len()];
            let mut jacobian = Mat::zeros(x.len(), x.len() + u.len());
            prop_assert!(system.step_into(&x, &u, &mut next).is_err() || finite(&next));
            prop_assert!(system.linearize_into(&x, &u, &mut next, jacobian.as_mut()).is_err() || jacobian.is_all_finite());
            let Ok(bounds) = Bounds::symmetric(&x) else { continue };
            let sampler = Sampler::sobol(bounds, 0).with_hold(count);
            prop_assert!(sampler.transitions(&system, count).map_or(true, |samples| samples.len() == count));
            prop_assert!(sampler.episodes(&system, 2, count).map_or(true, |runs| runs[1].len() == count));
        }
        prop_assert_eq!(Series::from_flat(2, x.clone()).is_ok(), finite(&x) && x.len() % 2 == 0);
    }
}
