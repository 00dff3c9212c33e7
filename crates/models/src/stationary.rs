//! The distributions with `P π = π`.
//!
//! Each closed class of a chain has exactly one. A small class is solved by elimination. Iteration
//! then checks that result, or solves a large class from the uniform distribution.

use faer::Mat;
use liftline_dynamics::{Status, check};

use crate::{Error, TransitionMatrix, graph};

/// Classes up to this size are solved by elimination, larger ones by iteration.
const MAX_DIRECT: usize = 1200;
/// The iteration gives up after touching this many probabilities.
const MAX_WORK: usize = 2_000_000_000;
/// It also gives up after this many steps.
const MAX_STEPS: usize = 1_000_000;
/// The residual `‖Pπ − π‖₁` under which a distribution is stationary.
const TOLERANCE: f64 = 1e-12;

/// The stationary distribution of one closed class of a chain.
///
/// ```
/// use liftline_models::{TransitionMatrix, faer::mat};
///
/// let chain = TransitionMatrix::from_dense(mat![[0.9, 0.3], [0.1, 0.7]].as_ref())?;
/// let class = &chain.stationary_distributions()?[0];
/// assert!(class.status.is_converged());
/// assert!((class.probabilities[0] - 0.75).abs() < 1e-14);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stationary {
    /// The states of the class, in increasing order.
    pub states: Vec<usize>,
    /// Their probabilities.
    pub probabilities: Vec<f64>,
    /// `‖Pπ − π‖₁`.
    pub residual: f64,
    /// Whether the residual is under 1e-12.
    pub status: Status,
}

impl TransitionMatrix {
    /// One distribution for each closed class of an autonomous chain. Their mixtures are all the
    /// stationary distributions; an irreducible chain has exactly one.
    ///
    /// # Errors
    /// If the chain has several actions. Fix them with [`TransitionMatrix::under`].
    pub fn stationary_distributions(&self) -> Result<Vec<Stationary>, Error> {
        check::size(
            "the actions of the chain (fix them with `under`)",
            1,
            self.actions(),
        )?;

        let mut distributions = Vec::new();
        let mut position = vec![0; self.states()];
        for states in self.closed_classes() {
            // The class as a chain of its own.
            for (k, &state) in states.iter().enumerate() {
                position[state] = k;
            }
            let class = Self::from_columns(states.len(), 1, |k, entries| {
                entries.extend(self.entries(states[k]).map(|(row, p)| (position[row], p)));
                Ok(())
            })?;

            let uniform = || vec![1.0 / states.len() as f64; states.len()];
            let mut probabilities = class.eliminate().unwrap_or_else(uniform);
            let residual = class.relax(&mut probabilities)?;
            let status = if residual < TOLERANCE {
                Status::Converged
            } else {
                Status::IterationLimit
            };
            distributions.push(Stationary {
                states,
                probabilities,
                residual,
                status,
            });
        }
        Ok(distributions)
    }

    /// The Grassmann–Taksar–Heyman elimination, which never subtracts and so keeps small
    /// probabilities accurate. `None` if the class is large or a probability leaves f64's range.
    fn eliminate(&self) -> Option<Vec<f64>> {
        let n = self.states();
        if n > MAX_DIRECT {
            return None;
        }
        let mut p: Mat<f64> = self.to_dense().ok()?;

        // Remove the states from the last on. The way j → k → i becomes part of the step j → i:
        // pᵢⱼ += pᵢₖ pₖⱼ / (1 − pₖₖ), where 1 − pₖₖ is the sum of the exits from k.
        for k in (1..n).rev() {
            let exits = p.col_as_slice(k)[..k].to_vec();
            let leaving: f64 = exits.iter().sum();
            for j in 0..k {
                p[(k, j)] /= leaving;
                let through = p[(k, j)];
                for (direct, exit) in p.col_as_slice_mut(j).iter_mut().zip(&exits) {
                    *direct += through * exit;
                }
            }
        }

        // Put them back, each with the mass that balances its inflow: πₖ = Σⱼ πⱼ pₖⱼ over j < k.
        let mut masses = vec![1.0];
        for k in 1..n {
            let inflow = (0..k).map(|j| masses[j] * p[(k, j)]).sum();
            masses.push(inflow);
        }

        let total: f64 = masses.iter().sum();
        if !total.is_finite() {
            return None;
        }
        Some(masses.iter().map(|mass| mass / total).collect())
    }

    /// Steps the lazy chain `(I + P) / 2`, which settles even if `P` is periodic, and returns the
    /// last residual.
    fn relax(&self, distribution: &mut [f64]) -> Result<f64, Error> {
        // A step touches each probability once, and passes four times over the states.
        let work_per_step = self.nonzeros() + 4 * self.states();
        let steps = (MAX_WORK / work_per_step).clamp(1, MAX_STEPS);

        let mut next = vec![0.0; distribution.len()];
        let mut residual = f64::INFINITY;
        for _ in 0..steps {
            // P π. Columns sum to 1 only to rounding, which would add up over the steps.
            self.propagate_into(distribution, &[1.0], &mut next)?;
            let total: f64 = next.iter().sum();
            for mass in &mut next {
                *mass /= total;
            }

            // ‖P π − π‖₁
            let changes = next
                .iter()
                .zip(&*distribution)
                .map(|(new, old)| (new - old).abs());
            residual = changes.sum();
            if residual < TOLERANCE {
                break;
            }

            // π ← (π + P π) / 2
            for (old, new) in distribution.iter_mut().zip(&next) {
                *old = 0.5 * (*old + new);
            }
        }
        Ok(residual)
    }

    /// The communicating classes that nothing leaves, in the order of their first states.
    fn closed_classes(&self) -> Vec<Vec<usize>> {
        let successors = |state: usize| self.entries(state).map(|(next, _)| next);
        let mut classes = graph::components(self.states(), successors);

        let mut class_of = vec![0; self.states()];
        for (class, members) in classes.iter().enumerate() {
            for &state in members {
                class_of[state] = class;
            }
        }

        let stays =
            |&state: &usize| successors(state).all(|next| class_of[next] == class_of[state]);
        classes.retain(|members| members.iter().all(stays));
        classes.sort();
        classes
    }
}
