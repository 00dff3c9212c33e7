use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use crate::{DiscreteSystem, Error, InputLimits, QuadraticCost, Status, check};

const ITERATIONS: usize = 30;
/// The weights that break ties between equilibria, against the largest weight of the cost; and the
/// give in the equations that keeps them solvable.
const TIE: f64 = 1e-10;
const GIVE: f64 = 1e-14;

/// A state, and the input that holds a system there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Equilibrium {
    /// The state.
    pub state: Vec<f64>,
    /// The input.
    pub input: Vec<f64>,
    /// Whether the search settled on a point where the system rests.
    pub status: Status,
}

impl Equilibrium {
    /// The equilibrium of `system` nearest to the target of `cost`, as weighed by its `Q`, with an
    /// input within the bounds of `limits`. Among equals it has the input nearest to the input target.
    ///
    /// It is found by Gauss–Newton steps from the two targets, so it is local.
    pub fn nearest(
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Self, Error> {
        let (n, m) = (cost.target().len(), cost.input_target().len());
        check::shape(
            "the system's states and inputs",
            (n, m),
            (system.state_dim(), system.input_dim()),
        )?;
        limits.check(m)?;
        let clamp = |j: usize, value: f64| {
            j.checked_sub(n)
                .map_or(value, |l| value.clamp(limits.range(l).0, limits.range(l).1))
        };
        let wanted = [cost.target(), cost.input_target()].concat();
        let mut point: Vec<f64> = wanted
            .iter()
            .enumerate()
            .map(|(j, &value)| clamp(j, value))
            .collect();
        let (mut rate, mut jacobian, mut status) =
            (vec![0.0; n], Mat::zeros(n, n + m), Status::IterationLimit);
        let mut size = 0.0f64;
        for _ in 0..ITERATIONS {
            system.linearize_into(&point[..n], &point[n..], &mut rate, jacobian.as_mut())?;
            for i in 0..n {
                jacobian[(i, i)] -= 1.0;
                rate[i] -= point[i];
            }
            // An input that the step would push through its bound stays there, and the others make up for it.
            let mut pinned = vec![false; n + m];
            let step = loop {
                let step = newton_step(cost, &jacobian, &rate, |j| wanted[j] - point[j], &pinned);
                match (n..n + m).find(|&j| {
                    !pinned[j]
                        && step[j] != 0.0
                        && clamp(j, point[j] + step[j]) == point[j]
                        && point[j] + step[j] != point[j]
                }) {
                    Some(j) => pinned[j] = true,
                    None => break step,
                }
            };
            if !step.is_all_finite() {
                status = Status::Stalled;
                break;
            }
            let before = point.clone();
            point
                .iter_mut()
                .enumerate()
                .for_each(|(j, value)| *value = clamp(j, *value + step[j]));
            let moved = point
                .iter()
                .zip(&before)
                .map(|(now, before)| (now - before).abs())
                .fold(0.0, f64::max);
            size = point
                .iter()
                .fold(size.max(moved), |size, value| size.max(value.abs()));
            if moved <= 1e-7 * size {
                let rests = rate.iter().all(|rate| rate.abs() <= 1e-6 * size);
                status = if rests {
                    Status::Converged
                } else {
                    Status::Stalled
                };
                break;
            }
        }
        check::finite("the equilibrium", &point)?;
        Ok(Self {
            input: point.split_off(n),
            state: point,
            status,
        })
    }
}

/// The step in `[x; u]` that cancels `rate` to first order and comes nearest to `desired`.
fn newton_step(
    cost: &QuadraticCost,
    jacobian: &Mat<f64>,
    rate: &[f64],
    desired: impl Fn(usize) -> f64,
    pinned: &[bool],
) -> Col<f64> {
    let ((n, unknowns), q, r) = (jacobian.shape(), cost.q(), cost.r());
    let (q_size, r_size) = (q.norm_max().max(f64::MIN_POSITIVE), r.norm_max());
    // In units where each input moves the state as much as the state itself does.
    let unit = |j: usize| {
        if j < n {
            1.0
        } else {
            Some(jacobian.col(j).norm_max().recip())
                .filter(|unit| unit.is_normal())
                .unwrap_or(1.0)
        }
    };
    let input_unit = (n..unknowns).map(unit).fold(f64::INFINITY, f64::min);
    let unit = |j: usize| if j < n { 1.0 } else { input_unit };
    let weight = |i: usize, j: usize| match (i.checked_sub(n), j.checked_sub(n)) {
        (None, None) => q[(i, j)] / q_size + TIE * f64::from(i == j),
        (Some(i), Some(j)) => TIE * r[(i, j)] / r_size,
        _ => 0.0,
    };
    let is_pinned = |j: usize| pinned.get(j) == Some(&true);
    let system = Mat::from_fn(unknowns + n, unknowns + n, |i, j| {
        match (i.checked_sub(unknowns), j.checked_sub(unknowns)) {
            _ if is_pinned(i) => f64::from(i == j),
            (None, None) => weight(i, j),
            (Some(i), None) => jacobian[(i, j)] * unit(j),
            (None, Some(j)) => jacobian[(j, i)] * unit(i),
            (Some(i), Some(j)) => -GIVE * f64::from(i == j),
        }
    });
    let right = Col::from_fn(unknowns + n, |i| match i.checked_sub(unknowns) {
        _ if is_pinned(i) => 0.0,
        None => (0..unknowns)
            .map(|j| weight(i, j) * desired(j) / unit(j))
            .sum(),
        Some(i) => -rate[i],
    });
    let solved = system.partial_piv_lu().solve(right);
    Col::from_fn(unknowns, |j| solved[j] * unit(j))
}
