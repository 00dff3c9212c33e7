//! An explicit policy for any system: a fine chain by interpolation, solved and interpolated back.

use faer::Mat;
use liftline_dynamics::{
    self as dynamics, Bounds, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost, check,
};
use liftline_features::{Delays, Encoder, Grid, Hats};
use liftline_models::{AtRest, Model, TransitionMatrix};
use rayon::prelude::*;

use crate::{Error, Mdp, Policy, Solution, SolveSettings};

/// The default knots per axis, by the number of states and by the number of inputs.
const STATE_KNOTS: [usize; 4] = [401, 81, 31, 15];
const INPUT_KNOTS: [usize; 3] = [41, 13, 7];
const MAX_PROBABILITIES: usize = 1 << 27;
/// The spacing of the knots at the target, against an even grid's. Interpolation acts as noise on the
/// chain, which matters most where the state should come to rest.
const CENTRAL_SPACING: f64 = 0.25;
/// Leaving the grid costs as much as this many steps of the cost that the grid cannot see.
const EXIT_STEPS: f64 = 30.0;
/// Breaking a state bound by the grid's width costs this many times the cost at the grid's corner.
const VIOLATION_WEIGHT: f64 = 300.0;

/// The settings of [`Policy::synthesize`].
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | discount | 0.999 | 0 to below 1 |
/// | knots per state | 401, 81, 31 or 15 for 1 to 4 states | 3 or more |
/// | knots per input | 41, 13 or 7 for 1 to 3 inputs | 3 or more |
/// | ranges | those of the model's data | finite |
#[derive(Clone, Debug, PartialEq)]
pub struct PolicySettings {
    cost: QuadraticCost,
    discount: f64,
    knots: Option<(usize, usize)>,
    ranges: Option<(Bounds, Bounds)>,
    limits: InputLimits,
    state_bounds: Option<Bounds>,
    steady_input: bool,
}

impl PolicySettings {
    /// Minimises the discounted sum of `cost`.
    pub fn new(cost: QuadraticCost) -> Self {
        Self {
            cost,
            discount: 0.999,
            knots: None,
            ranges: None,
            limits: InputLimits::default(),
            state_bounds: None,
            steady_input: false,
        }
    }

    /// Sets the discount `λ`.
    #[must_use]
    pub fn with_discount(self, discount: f64) -> Self {
        Self { discount, ..self }
    }

    /// Sets the number of knots along each state and each input.
    #[must_use]
    pub fn with_knots(self, per_state: usize, per_input: usize) -> Self {
        Self {
            knots: Some((per_state, per_input)),
            ..self
        }
    }

    /// Sets the boxes that the grids of states and of inputs span.
    #[must_use]
    pub fn with_ranges(self, states: Bounds, inputs: Bounds) -> Self {
        Self {
            ranges: Some((states, inputs)),
            ..self
        }
    }

    /// Plans within the bounds of `limits`, and clamps to their rates afterwards.
    #[must_use]
    pub fn with_limits(self, limits: InputLimits) -> Self {
        Self { limits, ..self }
    }

    /// Penalises states outside `bounds` heavily. This is no guarantee; MPC has hard constraints.
    #[must_use]
    pub fn with_state_bounds(self, bounds: Bounds) -> Self {
        Self {
            state_bounds: Some(bounds),
            ..self
        }
    }

    /// Replaces the cost's input target by the input that holds the system at its target.
    #[must_use]
    pub fn with_steady_input(self) -> Self {
        Self {
            steady_input: true,
            ..self
        }
    }
}

/// A synthesised policy, with the chain behind it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synthesis {
    /// The feedback law.
    pub policy: Policy,
    /// The chain on the grid.
    pub mdp: Mdp,
    /// Its values, with their status and error bound.
    pub solution: Solution,
}

impl Policy {
    /// A policy for any model with inputs, through its re-lifted dynamics.
    pub fn synthesize(model: &Model, settings: &PolicySettings) -> Result<Synthesis, Error> {
        let (structure, metadata) = (model.structure(), model.metadata());
        let own = metadata
            .state_range
            .clone()
            .zip(metadata.input_range.clone());
        let settings = PolicySettings {
            ranges: settings.ranges.clone().or(own),
            ..settings.clone()
        };
        synthesize(
            model.relifted(),
            structure.state_dim(),
            structure.delays(),
            &settings,
        )
    }

    /// A policy for a system of your own. The settings must give the ranges.
    pub fn synthesize_for(
        system: &(impl DiscreteSystem + Sync),
        settings: &PolicySettings,
    ) -> Result<Synthesis, Error> {
        synthesize(system, system.state_dim(), Delays::default(), settings)
    }
}

fn synthesize(
    system: &(impl DiscreteSystem + Sync),
    n: usize,
    delays: Delays,
    settings: &PolicySettings,
) -> Result<Synthesis, Error> {
    let (dim, m) = (system.state_dim(), system.input_dim());
    check::at_least_one("the number of inputs", m)?;
    check::shape(
        "the weights Q and R",
        (n, m),
        (settings.cost.q().nrows(), settings.cost.r().nrows()),
    )?;
    check::size("the system's states", delays.embedded_dim(n, m)?, dim)?;
    // Four states leave room for one input only.
    let defaults = STATE_KNOTS
        .get(dim - 1)
        .copied()
        .zip(INPUT_KNOTS.get(m - 1).copied())
        .filter(|_| dim < 4 || m == 1);
    let (per_state, per_input) = settings.knots.unwrap_or(defaults.unwrap_or_default());
    defaults.ok_or(Error::TooManyDimensions {
        states: dim,
        inputs: m,
    })?;
    check::setting(
        "the number of knots",
        per_state.min(per_input) as f64,
        per_state.min(per_input) >= 3,
        "at least 3",
    )?;
    let sizes = [vec![per_state.saturating_mul(2); dim], vec![per_input; m]].concat();
    check::within(
        "the probabilities of the policy's chain",
        &sizes,
        MAX_PROBABILITIES,
    )?;
    let missing = Error::Missing {
        what: "the range of the policy's grid",
        remedy: "give it in the settings",
    };
    let (states, inputs) = settings.ranges.as_ref().ok_or(missing)?;
    states.check_finite("the state range", n)?;
    inputs.check_finite("the input range", m)?;
    settings.limits.check(m)?;
    settings
        .state_bounds
        .iter()
        .try_for_each(|bounds| check::size("the state bounds", n, bounds.dim()))?;
    let admissible = |(l, (lower, upper)): (usize, (f64, f64))| {
        let (least, most) = settings.limits.range(l);
        (lower.clamp(least, most), upper.clamp(least, most))
    };
    let inputs = Bounds::new(
        &inputs
            .ranges()
            .enumerate()
            .map(admissible)
            .collect::<Vec<_>>(),
    )?;
    let mut cost = settings.cost.clone();
    if settings.steady_input {
        let at_rest = AtRest {
            system,
            encoder: None,
            delays,
            disturbance: &vec![0.0; n],
        };
        let steady = Equilibrium::nearest(
            &at_rest,
            &cost,
            &InputLimits::default().with_bounds(inputs.clone()),
        )?;
        cost = cost.with_input_target(&steady.input)?;
    }
    let axes = |lower: &[f64], upper: &[f64], centre: &[f64], count| {
        Grid::new(
            (0..lower.len())
                .map(|j| knots(lower[j], upper[j], centre[j], count))
                .collect(),
        )
    };
    let (lower, upper) = (
        delays.at_rest(states.lower(), inputs.lower())?,
        delays.at_rest(states.upper(), inputs.upper())?,
    );
    let hats = Hats::new(axes(
        &lower,
        &upper,
        &delays.at_rest(cost.target(), cost.input_target())?,
        per_state,
    )?);
    let actions = axes(
        inputs.lower(),
        inputs.upper(),
        cost.input_target(),
        per_input,
    )?;
    let mdp = discretize(
        system,
        &hats,
        &actions,
        &Charges::new(&cost, states, settings.state_bounds.as_ref())?,
    )?;
    let solution = mdp.solve(settings.discount, &SolveSettings::default())?;
    let table = interpolate_actions(&mdp, &solution, &actions, settings.discount);
    let policy = Policy::embedded(n, delays, hats.into(), table.as_ref(), cost.input_target())?;
    Ok(Synthesis {
        policy: policy.with_limits(settings.limits.clone())?,
        mdp,
        solution,
    })
}

/// About `count` knots from `lower` to `upper`, with one at `centre` and the finest spacing there.
fn knots(lower: f64, upper: f64, centre: f64, count: usize) -> Vec<f64> {
    let centre = centre.clamp(lower, upper);
    let share = (((centre - lower) / (upper - lower)) * (count - 1) as f64).round() as usize;
    // However short, each side keeps its end.
    let below = share.clamp(
        usize::from(centre > lower),
        count - 1 - usize::from(centre < upper),
    );
    let side = |end: f64, steps: usize| {
        let shares = (1..=steps).map(move |k| k as f64 / steps as f64);
        shares.map(move |s| {
            (centre + (end - centre) * s * (CENTRAL_SPACING + (1.0 - CENTRAL_SPACING) * s))
                .clamp(lower, upper)
        })
    };
    let mut knots: Vec<f64> = side(lower, below)
        .rev()
        .chain([centre])
        .chain(side(upper, count - 1 - below))
        .collect();
    knots.dedup_by(|next, kept| *next - *kept <= 1e-12 * (upper - lower));
    knots
}

/// What a step of the chain costs.
struct Charges<'a> {
    cost: &'a QuadraticCost,
    range: &'a Bounds,
    bounds: Option<&'a Bounds>,
    /// The cost of the worse of two opposite corners of the grid.
    corner: f64,
}

impl<'a> Charges<'a> {
    fn new(
        cost: &'a QuadraticCost,
        range: &'a Bounds,
        bounds: Option<&'a Bounds>,
    ) -> Result<Self, Error> {
        let corner = cost
            .stage(range.lower(), cost.input_target())?
            .max(cost.stage(range.upper(), cost.input_target())?);
        Ok(Self {
            cost,
            range,
            bounds,
            corner,
        })
    }

    fn of(&self, next: &[f64], input: &[f64]) -> Option<f64> {
        let mut charge = self.cost.stage(next, input).ok()?;
        if !self.range.contains(next) {
            let inside: Vec<f64> = next
                .iter()
                .zip(self.range.ranges())
                .map(|(x, (lower, upper))| x.clamp(lower, upper))
                .collect();
            charge += EXIT_STEPS * (charge - self.cost.stage(&inside, input).ok()?).abs();
        }
        for ((x, (lower, upper)), (first, last)) in next
            .iter()
            .zip(self.bounds.iter().flat_map(|bounds| bounds.ranges()))
            .zip(self.range.ranges())
        {
            charge += VIOLATION_WEIGHT * self.corner * (x - x.clamp(lower, upper)).abs()
                / (last - first).max(f64::MIN_POSITIVE);
        }
        charge.is_finite().then_some(charge)
    }
}

/// The chain that moves from each node to the corners around where the system goes.
fn discretize(
    system: &(impl DiscreteSystem + Sync),
    hats: &Hats,
    actions: &Grid,
    charges: &Charges<'_>,
) -> Result<Mdp, Error> {
    let (nodes, actions, dim) = (hats.grid().nodes(), actions.nodes(), hats.state_dim());
    let states = nodes.ncols();
    let (mut next, mut costs) = (
        vec![0.0; dim * states * actions.ncols()],
        vec![0.0; states * actions.ncols()],
    );
    next.par_chunks_mut(dim)
        .zip(&mut costs)
        .enumerate()
        .try_for_each(|(column, (next, cost))| {
            let (node, input) = (
                nodes.col_as_slice(column % states),
                actions.col_as_slice(column / states),
            );
            let charge = match system
                .step_into(node, input, next)
                .and_then(|()| check::finite("the next state", next))
            {
                Ok(()) => charges.of(&next[..charges.range.dim()], input),
                Err(dynamics::Error::NotFinite { .. } | dynamics::Error::Integration { .. }) => {
                    None
                }
                Err(error) => return Err(error),
            };
            // Where the system blows up, the action is forbidden.
            *cost = charge.unwrap_or_else(|| {
                next.copy_from_slice(node);
                f64::INFINITY
            });
            Ok(())
        })?;
    let transitions =
        TransitionMatrix::from_columns(states, actions.ncols(), |column, entries| {
            Ok(hats.encode_sparse_into(&next[column * dim..][..dim], entries)?)
        })?;
    Mdp::new(
        transitions,
        faer::MatRef::from_column_major_slice(&costs, states, actions.ncols()),
    )
}

/// The input at each node: along each input, the lowest point of the parabola through the values of
/// the best action and its two neighbours.
fn interpolate_actions(mdp: &Mdp, solution: &Solution, actions: &Grid, discount: f64) -> Mat<f64> {
    Mat::from_fn(actions.axes().len(), solution.policy.len(), |l, state| {
        let (best, knots) = (solution.policy[state], &actions.axes()[l]);
        let stride: usize = actions.axes()[l + 1..].iter().map(Vec::len).product();
        let at = best / stride % knots.len();
        if at == 0 || at + 1 == knots.len() {
            return knots[at];
        }
        let [below, middle, above] = [best - stride, best, best + stride]
            .map(|action| mdp.action_value(state, action, &solution.values, discount));
        let (left, right) = (knots[at] - knots[at - 1], knots[at + 1] - knots[at]);
        let (falling, rising) = (
            ((below - middle) / left).max(0.0),
            ((above - middle) / right).max(0.0),
        );
        let shift = 0.5 * (falling * right - rising * left) / (falling + rising);
        // A step that costs nothing is the rest at the target, which must stay exact.
        if shift.is_finite() && mdp.costs()[(state, best)] > 1e-9 * (below + above - 2.0 * middle) {
            knots[at] + shift
        } else {
            knots[at]
        }
    })
}
