//! The traits of systems in continuous and in discrete time.

use faer::MatMut;

use crate::{Episode, Error, Scratch, Series, check, differences};

/// A system in continuous time, `ẋ = f(x, u)`.
///
/// ```
/// use liftline_dynamics::{ContinuousSystem, DiscreteSystem, Error, Sampled};
///
/// struct Lag;
///
/// impl ContinuousSystem for Lag {
///     fn state_dim(&self) -> usize {
///         1
///     }
///
///     fn input_dim(&self) -> usize {
///         1
///     }
///
///     fn derivative_into(&self, x: &[f64], u: &[f64], rate: &mut [f64]) -> Result<(), Error> {
///         rate[0] = u[0] - x[0];
///         Ok(())
///     }
/// }
///
/// let next = Sampled::new(Lag, 1.0)?.step(&[1.0], &[0.0])?;
/// assert!((next[0] - (-1f64).exp()).abs() < 1e-9);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
pub trait ContinuousSystem {
    /// The length of `x`.
    fn state_dim(&self) -> usize;

    /// The length of `u`; zero for an autonomous system.
    fn input_dim(&self) -> usize;

    /// Writes `f(x, u)` to `rate`.
    fn derivative_into(&self, state: &[f64], input: &[f64], rate: &mut [f64]) -> Result<(), Error>;

    /// Writes `f(x, u)` to `rate`, and `[∂f/∂x  ∂f/∂u]` to `jacobian`.
    ///
    /// The default takes central differences, with steps that it adapts to the scale of each
    /// variable. Override it for speed and the last digits.
    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        rate: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        self.derivative_into(state, input, rate)?;
        central_differences(state, input, rate, jacobian, |x, u, out| {
            self.derivative_into(x, u, out)
        })
    }
}

/// A system in discrete time, `x⁺ = F(x, u)`.
///
/// ```
/// use liftline_dynamics::{DiscreteSystem, Error, Series};
///
/// struct Accumulator;
///
/// impl DiscreteSystem for Accumulator {
///     fn state_dim(&self) -> usize {
///         1
///     }
///
///     fn input_dim(&self) -> usize {
///         1
///     }
///
///     fn step_into(&self, x: &[f64], u: &[f64], next: &mut [f64]) -> Result<(), Error> {
///         next[0] = x[0] + u[0];
///         Ok(())
///     }
/// }
///
/// let states = Accumulator.simulate(&[0.0], &Series::from_flat(1, vec![1.0, 2.0])?)?;
/// assert_eq!(states.as_flat(), [0.0, 1.0, 3.0]);
/// # Ok::<(), liftline_dynamics::Error>(())
/// ```
pub trait DiscreteSystem {
    /// The length of `x`.
    fn state_dim(&self) -> usize;

    /// The length of `u`; zero for an autonomous system.
    fn input_dim(&self) -> usize;

    /// Writes `F(x, u)` to `next`.
    fn step_into(&self, state: &[f64], input: &[f64], next: &mut [f64]) -> Result<(), Error>;

    /// Writes `F(x, u)` to `next`, and `[∂F/∂x  ∂F/∂u]` to `jacobian`.
    ///
    /// The default takes central differences, with steps that it adapts to the scale of each
    /// variable. Override it for speed and the last digits.
    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        self.step_into(state, input, next)?;
        central_differences(state, input, next, jacobian, |x, u, out| {
            self.step_into(x, u, out)
        })
    }

    /// Returns `F(x, u)`, with its arguments and its result checked.
    fn step(&self, state: &[f64], input: &[f64]) -> Result<Vec<f64>, Error> {
        check::vector("the state", self.state_dim(), state)?;
        check::vector("the input", self.input_dim(), input)?;
        let mut next = vec![0.0; state.len()];
        self.step_into(state, input, &mut next)?;
        check::finite("the next state", &next)?;
        Ok(next)
    }

    /// The states under `inputs`: `start` first, then one more for each input.
    ///
    /// # Errors
    /// [`Error::Diverged`] names the first step whose state is not finite.
    fn simulate(&self, start: &[f64], inputs: &Series) -> Result<Series, Error> {
        check::vector("the start", self.state_dim(), start)?;
        check::within(
            "the values of a simulation",
            &[inputs.len(), start.len().max(1)],
            check::MAX_VALUES,
        )?;

        let mut states = Series::from_samples(start.len(), [start])?;
        for (k, input) in inputs.iter().enumerate() {
            let next = self
                .step(&states[k], input)
                .map_err(|error| error.at_step(k + 1))?;
            states.push(&next)?;
        }
        Ok(states)
    }

    /// The episode with one row for each of `inputs`, the first at `start`.
    fn episode(&self, start: &[f64], inputs: Series) -> Result<Episode, Error> {
        // The last input leads past the end of the episode.
        let applied = inputs.slice(0..inputs.len().saturating_sub(1));
        let states = self.simulate(start, &applied)?;
        Episode::new(states.slice(0..inputs.len()), inputs)
    }
}

/// Makes a pointer to a system a system.
macro_rules! forward {
    ($system:ident, $evaluate:ident, $pointer:ty) => {
        impl<S: $system + ?Sized> $system for $pointer {
            fn state_dim(&self) -> usize {
                (**self).state_dim()
            }

            fn input_dim(&self) -> usize {
                (**self).input_dim()
            }

            #[inline]
            fn $evaluate(&self, x: &[f64], u: &[f64], out: &mut [f64]) -> Result<(), Error> {
                (**self).$evaluate(x, u, out)
            }

            #[inline]
            fn linearize_into(
                &self,
                x: &[f64],
                u: &[f64],
                out: &mut [f64],
                jacobian: MatMut<'_, f64>,
            ) -> Result<(), Error> {
                (**self).linearize_into(x, u, out, jacobian)
            }
        }
    };
}

forward!(ContinuousSystem, derivative_into, &S);
forward!(ContinuousSystem, derivative_into, Box<S>);
forward!(DiscreteSystem, step_into, &S);
forward!(DiscreteSystem, step_into, Box<S>);

/// Writes the derivative by `[x; u]` of `evaluate`, whose result at `state` and `input` is `value`.
fn central_differences(
    state: &[f64],
    input: &[f64],
    value: &[f64],
    mut jacobian: MatMut<'_, f64>,
    evaluate: impl Fn(&[f64], &[f64], &mut [f64]) -> Result<(), Error>,
) -> Result<(), Error> {
    let n = state.len();
    check::shape("the Jacobian", (n, n + input.len()), jacobian.shape())?;
    check::size("the result of the system", n, value.len())?;

    let mut point: Scratch = state.iter().chain(input).copied().collect();
    for j in 0..point.len() {
        let original = point[j];
        let slopes = differences::slopes(original, value, |moved, result| {
            point[j] = moved;
            evaluate(&point[..n], &point[n..], result)?;
            check::finite("the Jacobian", result)
        })?;
        point[j] = original;

        for (i, slope) in slopes.into_iter().enumerate() {
            jacobian[(i, j)] = slope;
        }
    }
    check::matrix("the Jacobian", jacobian.shape(), jacobian.as_ref())
}
