//! The equilibrium of a linear model as a matrix.

use faer::{Mat, MatRef};
use liftline_models::Model;

use super::search::{Aim, Plant, Search};
use crate::constraints::Constraints;
use crate::task::Task;

/// While no limit binds, the measured and hidden states `x̄` and the chosen inputs `ū` of the
/// equilibrium are affine in the target `r`, the measured inputs `v`, and the disturbance `d` on
/// those states:
///
/// ```text
/// [x̄; ū] = offset + by_target · r + by_measured · v + by_disturbance · d
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EquilibriumMap {
    /// The equilibrium where all three are zero.
    pub offset: Vec<f64>,
    /// Its derivative by `r`.
    pub by_target: Mat<f64>,
    /// Its derivative by `v`.
    pub by_measured: Mat<f64>,
    /// Its derivative by `d`.
    pub by_disturbance: Mat<f64>,
}

impl EquilibriumMap {
    /// Asks the search itself, without limits, about the mean of the data and a spread away from
    /// it.
    pub(crate) fn of(
        plant: Plant<'_>,
        model: &Model,
        task: &Task,
        preferred: &[f64],
    ) -> Option<Self> {
        let (sensing, spreads) = (plant.sensing, model.spreads().ok()?);
        let free = Task::new(task.cost.clone(), None);
        let constraints = &Constraints::new(&free, &sensing.data, &[]).ok()?;
        let plant = Plant {
            constraints,
            ..plant
        };
        let mut search = Search::new(plant, &task.cost).ok()?;

        // A point is [r; v; d].
        let (n, newest) = (sensing.outputs, sensing.newest_dim);
        let measured = |all: &[f64]| sensing.roles.measured_of(all);
        let centre = [
            spreads.states.centre(),
            &measured(spreads.inputs.centre()),
            &vec![0.0; newest],
        ]
        .concat();
        let mut steps = [
            &sensing.spreads[..],
            &measured(spreads.inputs.scale()),
            &sensing.spreads,
        ]
        .concat();
        steps.resize(centre.len(), 1.0);
        let first_disturbance = centre.len() - newest;

        let mut equilibrium = |point: &[f64]| {
            let aim = Aim {
                target: &point[..n],
                preferred_input: preferred,
                measured: &point[n..first_disturbance],
                disturbance: &point[first_disturbance..],
            };
            let mut found = vec![0.0; newest + preferred.len()];
            let (state, input) = found.split_at_mut(newest);
            let status = search.find(plant, aim, state, input).ok()?;
            status.is_converged().then_some(found)
        };

        let central = equilibrium(&centre)?;
        let mut slopes = Mat::zeros(central.len(), centre.len());
        for (j, step) in steps.iter().enumerate() {
            let mut point = centre.clone();
            point[j] += step;
            for (i, moved) in equilibrium(&point)?.iter().enumerate() {
                slopes[(i, j)] = (moved - central[i]) / step;
            }
        }
        let shift = &slopes * MatRef::from_column_major_slice(&centre, centre.len(), 1);
        Some(Self {
            offset: (0..central.len())
                .map(|i| central[i] - shift[(i, 0)])
                .collect(),
            by_target: slopes.get(.., ..n).to_owned(),
            by_measured: slopes.get(.., n..first_disturbance).to_owned(),
            by_disturbance: slopes.get(.., first_disturbance..).to_owned(),
        })
    }
}
