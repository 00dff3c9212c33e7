use faer::Mat;
use liftline_dynamics::{Status, check};

use crate::{Error, TransitionMatrix, graph};

/// Classes up to this size are solved by elimination, larger ones by iteration.
const MAX_DIRECT: usize = 1200;
/// The iteration gives up after touching this many probabilities.
const MAX_WORK: usize = 2_000_000_000;

/// The stationary distribution of one closed class of a chain.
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
    pub fn stationary_distributions(&self) -> Result<Vec<Stationary>, Error> {
        check::size(
            "the actions of the chain (fix them with `under`)",
            1,
            self.actions(),
        )?;
        let mut local = vec![0; self.states()];
        let solve = |states: Vec<usize>| {
            states
                .iter()
                .enumerate()
                .for_each(|(k, &state)| local[state] = k);
            let class = Self::from_columns(states.len(), 1, |k, entries| {
                entries.extend(self.entries(states[k]).map(|(row, p)| (local[row], p)));
                Ok(())
            })?;
            let mut probabilities = class
                .eliminate()
                .unwrap_or_else(|| vec![1.0 / states.len() as f64; states.len()]);
            let (residual, status) = class.relax(&mut probabilities)?;
            Ok(Stationary {
                states,
                probabilities,
                residual,
                status,
            })
        };
        self.closed_classes().into_iter().map(solve).collect()
    }

    /// The Grassmann–Taksar–Heyman elimination, which never subtracts and so keeps small
    /// probabilities accurate. `None` if the class is large or a probability leaves f64's range.
    fn eliminate(&self) -> Option<Vec<f64>> {
        let n = Some(self.states()).filter(|&n| n <= MAX_DIRECT)?;
        let mut p: Mat<f64> = self.to_dense().ok()?;
        for k in (1..n).rev() {
            let exits = p.col_as_slice(k)[..k].to_vec();
            let leaving: f64 = exits.iter().sum();
            for j in 0..k {
                p[(k, j)] /= leaving;
                let through = p[(k, j)];
                p.col_as_slice_mut(j)
                    .iter_mut()
                    .zip(&exits)
                    .for_each(|(direct, exit)| *direct += through * exit);
            }
        }
        let mut mass = vec![1.0];
        for k in 1..n {
            mass.push((0..k).map(|j| mass[j] * p[(k, j)]).sum());
        }
        let total: f64 = mass.iter().sum();
        total
            .is_finite()
            .then(|| mass.iter().map(|mass| mass / total).collect())
    }

    /// Steps the lazy chain `(I + P) / 2`, which settles even if `P` is periodic.
    fn relax(&self, distribution: &mut [f64]) -> Result<(f64, Status), Error> {
        let (mut next, mut residual) = (vec![0.0; distribution.len()], f64::INFINITY);
        for _ in 0..(MAX_WORK / (self.nonzeros() + 4 * self.states())).clamp(1, 1_000_000) {
            self.propagate_into(distribution, &[1.0], &mut next)?;
            // Columns sum to 1 only to rounding, which would add up over the steps.
            let total: f64 = next.iter().sum();
            next.iter_mut().for_each(|mass| *mass /= total);
            residual = next
                .iter()
                .zip(&*distribution)
                .map(|(a, b)| (a - b).abs())
                .sum();
            if residual < 1e-12 {
                return Ok((residual, Status::Converged));
            }
            distribution
                .iter_mut()
                .zip(&next)
                .for_each(|(old, new)| *old = 0.5 * (*old + new));
        }
        Ok((residual, Status::IterationLimit))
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
