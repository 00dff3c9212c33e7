//! The course of a model's own disturbance over the horizon, and the inputs that meet it.
//!
//! Its state moves as `wₜ = Φᵗ w`, and adds `D wₜ` to step `t`. The plan has the disturbance of now
//! on every stage already, so what is left to forecast is the change `D (Φᵗ − I) w`.
//!
//! The part of `w` that lasts, such as an offset, shifts the equilibrium. The part that fades or
//! comes round has none. In its place the references follow the path `x = X w`, `v = S w` that
//! holds the outputs still, from the regulator equations of the linearised plant:
//!
//! ```text
//! X Φ = A X + B S + Dₓ        0 = C X + E S + D_y
//! ```

use faer::linalg::solvers::SolveLstsq;
use faer::{Mat, MatRef};
use liftline_dynamics::{DiscreteSystem, check};
use liftline_models::kernels::{add_product, add_scaled};
use liftline_models::{Disturbance, Error, Linearization, Model, StateSpace};

use crate::sensing::Sensing;
use crate::stages::stage;
use crate::task::{OffsetRule, Task};

/// The weight of the inputs' changes in a step beside the outputs, each in its standard deviations.
/// A slow disturbance is then met in full, and one that is too fast for the plant is left alone.
const CHANGE_WEIGHT: f64 = 0.3;
/// The weight of the inputs themselves, which chooses among several that serve.
const INPUT_WEIGHT: f64 = 1e-3;
/// The weight that makes the first of the regulator equations hold.
const DYNAMICS_WEIGHT: f64 = 1e6;
/// A pole of at least this modulus is an integrator's, or an unstable one.
const UNIT_MODULUS: f64 = 1.0 - 1e-9;

/// The forecast of this period.
#[derive(Clone, Debug)]
pub struct Forecast {
    /// `w`, as the filter last estimated it.
    state: Vec<f64>,
    /// The number of outputs and hidden states.
    plant_dim: usize,
    /// For each stage in turn, the maps from `w` to the change of the disturbance, to the shift of
    /// the chosen inputs, and to the shift of `[y; x]` after them.
    to_changes: Mat<f64>,
    to_inputs: Mat<f64>,
    to_states: Mat<f64>,
    /// `−D`, with zeros for the part of `w` that lasts.
    less_passing: Mat<f64>,
    changes: Vec<f64>,
    /// The disturbance that the equilibrium is found under.
    lasting: Vec<f64>,
}

impl Forecast {
    /// `None` unless the law plans, and the filter estimates a disturbance of the model's own.
    pub(crate) fn new(sensing: &Sensing, task: &Task) -> Result<Option<Self>, Error> {
        let system = sensing.model().and_then(Model::state_space);
        let (Some(system), Some(disturbance), Some(horizon)) =
            (system, sensing.disturbance(), task.horizon)
        else {
            return Ok(None);
        };
        if matches!(task.offset_rule, Some(OffsetRule::Gain(_))) {
            return Ok(None);
        }
        let chosen = sensing.roles.chosen();
        let (plant_dim, dim) = (system.state_dim(), disturbance.state_dim());
        let sizes = [horizon, plant_dim + chosen.len(), dim];
        check::within("the forecast", &sizes, check::MAX_VALUES / 4)?;

        // An input acts its dead time later, and meets the disturbance as it will be then.
        let path = Path::new(system, disturbance, chosen, task.cost.q())?;
        let mut by_input = path.inputs;
        for (k, &l) in chosen.iter().enumerate() {
            for _ in 0..system.dead_times()[l] {
                let later = by_input.row(k) * disturbance.transition();
                by_input.row_mut(k).copy_from(later);
            }
        }

        let mut to_changes = Mat::zeros(horizon * plant_dim, dim);
        let mut to_inputs = Mat::zeros(horizon * chosen.len(), dim);
        let mut to_states = Mat::zeros(horizon * plant_dim, dim);
        let mut power = Mat::<f64>::identity(dim, dim);
        for t in 0..horizon {
            let change = disturbance.effect() * &power - disturbance.effect();
            (to_changes.subrows_mut(t * plant_dim, plant_dim)).copy_from(change);
            (to_inputs.subrows_mut(t * chosen.len(), chosen.len())).copy_from(&by_input * &power);

            power = disturbance.transition() * &power;
            let first_hidden = t * plant_dim + system.output_dim();
            (to_states.subrows_mut(first_hidden, system.order())).copy_from(&path.states * &power);
        }

        let mut less_passing = -disturbance.effect();
        for (_, entries) in disturbance.places().filter(|(kind, _)| kind.lasts()) {
            less_passing.get_mut(.., entries).fill(0.0);
        }
        Ok(Some(Self {
            state: vec![0.0; dim],
            plant_dim,
            to_changes,
            to_inputs,
            to_states,
            less_passing,
            changes: vec![0.0; horizon * plant_dim],
            lasting: vec![0.0; plant_dim],
        }))
    }

    /// Takes in the filter's estimates: the `state` `w`, and the whole `disturbance` of now.
    pub(crate) fn renew(&mut self, state: &[f64], disturbance: &[f64]) {
        self.state.copy_from_slice(state);
        self.changes.fill(0.0);
        add_product(&mut self.changes, &self.to_changes, state);
        (self.lasting).copy_from_slice(&disturbance[..self.plant_dim]);
        add_product(&mut self.lasting, &self.less_passing, state);
    }

    pub(super) fn lasting(&self) -> &[f64] {
        &self.lasting
    }

    /// Moves the references of all stages from the equilibrium onto the path.
    pub(super) fn shift(&self, inputs: &mut [f64], states: &mut [f64]) {
        add_product(inputs, &self.to_inputs, &self.state);
        add_product(states, &self.to_states, &self.state);
    }

    /// Adds the change of the disturbance in step `t` to the `next` state of the system.
    #[inline]
    pub fn add_change(&self, t: usize, next: &mut [f64]) {
        add_scaled(next, 1.0, stage(&self.changes, t, self.plant_dim));
    }

    /// `w`.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// The map from `w` to the change of the disturbance in step `t`.
    pub fn change_map(&self, t: usize) -> MatRef<'_, f64> {
        self.to_changes.subrows(t * self.plant_dim, self.plant_dim)
    }
}

/// `X`, and the rows of `S` for the chosen inputs.
struct Path {
    states: Mat<f64>,
    inputs: Mat<f64>,
}

impl Path {
    /// Solves the regulator equations by least squares, since the inputs may not reach every output
    /// that has a weight in `q`.
    fn new(
        system: &StateSpace,
        disturbance: &Disturbance,
        chosen: &[usize],
        q: MatRef<'_, f64>,
    ) -> Result<Self, Error> {
        let linear = system.linearization(system.input_scaling().centre())?;
        let (outputs, order) = (system.output_dim(), system.order());
        let input_scales: Vec<f64> = (chosen.iter())
            .map(|&l| system.input_scaling().scale()[l])
            .collect();
        let row_weight = |i: usize| match system.output_scaling().scale().get(i) {
            Some(scale) => f64::from(q[(i, i)] > 0.0) / scale,
            None => DYNAMICS_WEIGHT,
        };

        // The weighted [C E; A B], with the chosen inputs in their standard deviations.
        let slopes = faer::concat![[linear.c, linear.d], [linear.a, linear.b]];
        let slopes = Mat::from_fn(outputs + order, order + chosen.len(), |i, j| {
            row_weight(i)
                * match j.checked_sub(order) {
                    None => slopes[(i, j)],
                    Some(k) => slopes[(i, order + chosen[k])] * input_scales[k],
                }
        });

        let mut path = Mat::zeros(slopes.ncols(), disturbance.state_dim());
        for mode in followed_modes(disturbance, &linear)? {
            let transition = disturbance.transition().get(mode.clone(), mode.clone());
            let effect = Mat::from_fn(slopes.nrows(), mode.len(), |i, j| {
                row_weight(i) * disturbance.effect()[(i, mode.start + j)]
            });
            let solution = solve_mode(slopes.as_ref(), order, transition, effect.as_ref());
            path.get_mut(.., mode).copy_from(solution);
        }
        check::matrix(
            "the response to the disturbance",
            path.shape(),
            path.as_ref(),
        )?;

        Ok(Self {
            states: path.subrows(0, order).to_owned(),
            inputs: Mat::from_fn(chosen.len(), path.ncols(), |k, j| {
                path[(order + k, j)] * input_scales[k]
            }),
        })
    }
}

/// The entries of `w` of each real or oscillating mode that the references follow. The plant can
/// settle onto the path of a mode only if that outlasts its own slowest one.
fn followed_modes(
    disturbance: &Disturbance,
    plant: &Linearization,
) -> Result<Vec<std::ops::Range<usize>>, Error> {
    let moduli = plant.poles()?.into_iter().map(|pole| pole.norm());
    let slowest = moduli.filter(|&modulus| modulus < UNIT_MODULUS);
    let slowest = slowest.fold(0.0, f64::max);

    let transition = disturbance.transition();
    let mut modes = Vec::new();
    for (_, entries) in disturbance.places().filter(|(kind, _)| !kind.lasts()) {
        let mut first = entries.start;
        while first < entries.end {
            let oscillates = first + 1 < entries.end && transition[(first + 1, first)] != 0.0;
            let end = first + 1 + usize::from(oscillates);
            if transition.col(first).norm_l2() > slowest {
                modes.push(first..end);
            }
            first = end;
        }
    }
    Ok(modes)
}

/// `[X; S]` for one mode, with the weighted `slopes` and `effect`. Its columns are stacked into one
/// vector of unknowns.
fn solve_mode(
    slopes: MatRef<'_, f64>,
    order: usize,
    transition: MatRef<'_, f64>,
    effect: MatRef<'_, f64>,
) -> Mat<f64> {
    let (rows, unknowns) = slopes.shape();
    let (outputs, inputs) = (rows - order, unknowns - order);
    let (size, equations) = (transition.nrows(), rows + 2 * inputs);

    let mut matrix = Mat::zeros(size * equations, size * unknowns);
    let mut right = Mat::zeros(size * equations, 1);
    for j in 0..size {
        let (row, column) = (j * equations, j * unknowns);

        // Column j of [C E; A B] [X; S] − [0; X Φ] = −D
        (matrix.submatrix_mut(row, column, rows, unknowns)).copy_from(slopes);
        for k in 0..size {
            for i in 0..order {
                matrix[(row + outputs + i, k * unknowns + i)] -=
                    DYNAMICS_WEIGHT * transition[(k, j)];
            }
        }
        (right.subrows_mut(row, rows)).copy_from(-effect.subcols(j, 1));

        // S ≈ 0 and S (Φ − I) ≈ 0
        for l in 0..inputs {
            matrix[(row + rows + l, column + order + l)] = INPUT_WEIGHT;
            for k in 0..size {
                let change = transition[(k, j)] - f64::from(k == j);
                matrix[(row + rows + inputs + l, k * unknowns + order + l)] =
                    CHANGE_WEIGHT * change;
            }
        }
    }

    let solution = matrix.qr().solve_lstsq(&right);
    Mat::from_fn(unknowns, size, |i, j| solution[(j * unknowns + i, 0)])
}
