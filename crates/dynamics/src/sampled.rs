use faer::MatMut;
use faer::reborrow::ReborrowMut;
use smallvec::smallvec;

use crate::{ContinuousSystem, DiscreteSystem, Error, Integrator, Scratch, check};

/// A continuous system seen every `dt`, with its input held in between.
///
/// Its Jacobian is integrated beside the state by the same method, and is no difference quotient.
#[derive(Clone, Debug)]
pub struct Sampled<S> {
    system: S,
    dt: f64,
    integrator: Integrator,
}

impl<S: ContinuousSystem> Sampled<S> {
    /// Samples `system` with the default, error-controlled integrator.
    pub fn new(system: S, dt: f64) -> Result<Self, Error> {
        check::positive("the sampling period", dt)?;
        Ok(Self {
            system,
            dt,
            integrator: Integrator::default(),
        })
    }

    /// Uses another integrator.
    pub fn with_integrator(self, integrator: Integrator) -> Result<Self, Error> {
        integrator.check()?;
        Ok(Self { integrator, ..self })
    }

    /// The sampling period.
    pub fn dt(&self) -> f64 {
        self.dt
    }

    #[inline]
    fn check_sizes(&self, state: &[f64], input: &[f64], next: &[f64]) -> Result<(), Error> {
        check::size("the state", self.system.state_dim(), state.len())?;
        check::size("the input", self.system.input_dim(), input.len())?;
        check::size("the next state", state.len(), next.len())
    }

    /// Integrates the sensitivity `S = ∂x/∂(x₀, u)` beside the state: `Ṡ = f_x S + [0 f_u]`.
    fn integrate_sensitivity(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        let (n, columns) = jacobian.shape();
        let mut y: Scratch = smallvec![0.0; n + n * columns];
        y[..n].copy_from_slice(state);
        (0..n).for_each(|i| y[n + i * n + i] = 1.0);
        let mut local: Scratch = smallvec![0.0; n * columns];
        let rate = |y: &[f64], rate: &mut [f64]| {
            let view = MatMut::from_column_major_slice_mut(&mut local, n, columns);
            self.system
                .linearize_into(&y[..n], input, &mut rate[..n], view)?;
            for j in 0..columns {
                for i in 0..n {
                    let carried: f64 = (0..n).map(|k| local[k * n + i] * y[n + j * n + k]).sum();
                    rate[n + j * n + i] = carried + if j < n { 0.0 } else { local[j * n + i] };
                }
            }
            Ok(())
        };
        self.integrator.advance(rate, &mut y, n, self.dt)?;
        check::finite("the next state", &y)?;
        next.copy_from_slice(&y[..n]);
        for j in 0..columns {
            (0..n).for_each(|i| jacobian[(i, j)] = y[n + j * n + i]);
        }
        Ok(())
    }

    /// Turns the rate in `next` into one Euler step from `state`.
    #[inline]
    fn finish_euler(&self, state: &[f64], next: &mut [f64]) -> Result<(), Error> {
        next.iter_mut()
            .zip(state)
            .for_each(|(rate, x)| *rate = x + self.dt * *rate);
        check::finite("the next state", next)
    }
}

impl<S: ContinuousSystem> DiscreteSystem for Sampled<S> {
    #[inline]
    fn state_dim(&self) -> usize {
        self.system.state_dim()
    }

    #[inline]
    fn input_dim(&self) -> usize {
        self.system.input_dim()
    }

    #[inline]
    fn step_into(&self, state: &[f64], input: &[f64], next: &mut [f64]) -> Result<(), Error> {
        self.check_sizes(state, input, next)?;
        // One Euler step is the usual model inside MPC, and needs no working space.
        if self.integrator == Integrator::Euler(1) {
            self.system.derivative_into(state, input, next)?;
            return self.finish_euler(state, next);
        }
        next.copy_from_slice(state);
        let rate = |x: &[f64], rate: &mut [f64]| self.system.derivative_into(x, input, rate);
        self.integrator.advance(rate, next, state.len(), self.dt)?;
        check::finite("the next state", next)
    }

    #[inline]
    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        self.check_sizes(state, input, next)?;
        let (n, m) = (self.state_dim(), self.input_dim());
        check::shape("the Jacobian", (n, n + m), jacobian.shape())?;
        if self.integrator != Integrator::Euler(1) {
            return self.integrate_sensitivity(state, input, next, jacobian);
        }
        self.system
            .linearize_into(state, input, next, jacobian.rb_mut())?;
        for j in 0..n + m {
            for i in 0..n {
                jacobian[(i, j)] = self.dt * jacobian[(i, j)] + if i == j { 1.0 } else { 0.0 };
            }
        }
        self.finish_euler(state, next)
    }
}
