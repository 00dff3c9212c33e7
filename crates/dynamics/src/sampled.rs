//! A continuous system under a zero-order hold.
//!
//! The Jacobian of a step is the sensitivity `S = ∂x(t)/∂(x₀, u)` at the end of the period. It
//! starts at `[I 0]` and follows `Ṡ = f_x S + [0 f_u]`.

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use smallvec::smallvec;

use crate::{ContinuousSystem, DiscreteSystem, Error, Integrator, Scratch, check};

/// A continuous system seen every `dt`, with its input held in between.
///
/// Its Jacobian is integrated beside the state by the same method, and is no difference quotient.
///
/// ```
/// use liftline_dynamics::{DiscreteSystem, Integrator, Sampled, plants::Duffing};
///
/// let plant = Sampled::new(Duffing, 0.5)?.with_integrator(Integrator::Euler(1))?;
/// assert_eq!(plant.step(&[1.0, 0.0], &[2.0])?, [1.0, 1.0]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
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

    /// Integrates the sensitivity beside the state.
    fn integrate_sensitivity(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        // The system's sizes may be constants, where those of the arguments are not.
        let n = self.system.state_dim();
        let columns = n + self.system.input_dim();

        // The integrator sees y = [x; the columns of S].
        let mut y: Scratch = smallvec![0.0; n + n * columns];
        let y = &mut y[..n + n * columns];
        y[..n].copy_from_slice(state);
        for i in 0..n {
            y[n + i * n + i] = 1.0;
        }

        let mut room: Scratch = smallvec![0.0; n * columns];
        let rate = |y: &[f64], rate: &mut [f64]| self.sensitivity_rate(y, input, &mut room, rate);
        self.integrator.advance(rate, y, n, self.dt)?;
        check::finite("the next state", y)?;

        let (end, sensitivity) = y.split_at(n);
        next.copy_from_slice(end);
        jacobian.copy_from(MatRef::from_column_major_slice(sensitivity, n, columns));
        Ok(())
    }

    /// Writes the rate of `y = [x; the columns of S]`. `slopes` is room for `[f_x f_u]`.
    #[inline(always)]
    fn sensitivity_rate(
        &self,
        y: &[f64],
        input: &[f64],
        slopes: &mut [f64],
        rate: &mut [f64],
    ) -> Result<(), Error> {
        let n = self.system.state_dim();
        let columns = n + self.system.input_dim();
        let slopes = &mut slopes[..n * columns];
        let (x, sensitivity) = y[..n + n * columns].split_at(n);
        let (x_rate, sensitivity_rate) = rate[..n + n * columns].split_at_mut(n);

        let jacobian = MatMut::from_column_major_slice_mut(slopes, n, columns);
        self.system.linearize_into(x, input, x_rate, jacobian)?;

        // Ṡ = f_x S + [0 f_u]
        for j in 0..columns {
            for i in 0..n {
                let mut entry = if j < n { 0.0 } else { slopes[j * n + i] };
                for k in 0..n {
                    entry += slopes[k * n + i] * sensitivity[j * n + k];
                }
                sensitivity_rate[j * n + i] = entry;
            }
        }
        Ok(())
    }

    /// Turns the rate in `next` into one Euler step from `state`.
    #[inline]
    fn finish_euler(&self, state: &[f64], next: &mut [f64]) -> Result<(), Error> {
        for (next, x) in next.iter_mut().zip(state) {
            *next = x + self.dt * *next;
        }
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

        let next = &mut next[..self.system.state_dim()];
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
        let n = self.state_dim();
        let m = self.input_dim();
        check::shape("the Jacobian", (n, n + m), jacobian.shape())?;
        if self.integrator != Integrator::Euler(1) {
            return self.integrate_sensitivity(state, input, next, jacobian);
        }

        // One Euler step has the Jacobian [I 0] + dt [f_x f_u].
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
