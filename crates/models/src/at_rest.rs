//! Equilibria of models, and of systems whose state is an embedded or a lifted one.

use faer::{Mat, MatMut};
use liftline_dynamics::{
    self as dynamics, Bounds, DiscreteSystem, Equilibrium, InputLimits, QuadraticCost,
    RestConditions, RestConstraint, Sampler, check,
};
use liftline_features::{Delays, Features};

use crate::{Error, Model, StateSpace};

/// The number of points in the range of the data at which a model's typical step is measured.
const PROBES: usize = 63;
/// A fitted model may drift at rest by this share of its typical step, and by this many times the
/// error of its fit, whichever is less.
const DRIFT_PER_STEP: f64 = 0.1;
const DRIFT_PER_ERROR: f64 = 3.0;
/// A state that is pulled towards a rest takes its typical step about a quarter of its range away.
/// A rest that is this many ranges away for each typical step of drift pulls too weakly to be real.
const TOO_FAR_FOR_ITS_PULL: f64 = 2.0;
/// A state is at its target within this share of its range.
const ON_TARGET: f64 = 1e-6;
/// The range of a hidden state is about this many of its standard deviations wide.
const DEVIATIONS_PER_WIDTH: f64 = 4.0;

/// Writes the state of a system on `[x; g(embedded)]`, or without an encoder on `embedded` itself.
#[inline]
pub fn lift_into(
    encoder: Option<&Features>,
    embedded: &[f64],
    state: &mut [f64],
) -> Result<(), Error> {
    let measured = state.len() - encoder.map_or(0, |encoder| encoder.feature_dim());
    state[..measured].copy_from_slice(&embedded[..measured]);
    if let Some(encoder) = encoder {
        encoder.encode_into(embedded, &mut state[measured..])?;
    }
    Ok(())
}

/// One step of `system` from a history that has been at rest, in terms of the measured state alone.
/// It has the same equilibria.
#[derive(Debug)]
pub struct AtRest<'a, S> {
    /// A system whose state is as [`lift_into`] writes it.
    pub system: &'a S,
    /// Its encoder, if it is lifted.
    pub encoder: Option<&'a Features>,
    /// Its delays.
    pub delays: Delays,
    /// What is added to each measured state at every step.
    pub disturbance: &'a [f64],
}

impl<'a> AtRest<'a, StateSpace> {
    /// A state-space model under a `disturbance` on `[y; x]`. At rest its dead times do not matter.
    pub fn hidden(system: &'a StateSpace, disturbance: &'a [f64]) -> Self {
        Self {
            system,
            encoder: None,
            delays: Delays::default(),
            disturbance,
        }
    }
}

impl<S: DiscreteSystem> DiscreteSystem for AtRest<'_, S> {
    fn state_dim(&self) -> usize {
        self.disturbance.len()
    }

    fn input_dim(&self) -> usize {
        self.system.input_dim()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        let embedded = self.delays.at_rest(state, input).map_err(Error::from)?;
        let mut lifted = vec![0.0; self.system.state_dim()];
        lift_into(self.encoder, &embedded, &mut lifted)?;

        let stepped = self.system.step(&lifted, input)?;
        for i in 0..state.len() {
            next[i] = stepped[i] + self.disturbance[i];
        }
        check::finite("the next state", next)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        let n = state.len();
        let m = input.len();
        let dim = self.system.state_dim();

        // Step the system from a history that repeats the state and the input.
        let embedded = self.delays.at_rest(state, input).map_err(Error::from)?;
        let mut lifted = vec![0.0; dim];
        lift_into(self.encoder, &embedded, &mut lifted)?;
        let mut stepped = vec![0.0; dim];
        let mut slopes = Mat::zeros(dim, dim + m);
        self.system
            .linearize_into(&lifted, input, &mut stepped, slopes.as_mut())?;
        for i in 0..n {
            next[i] = stepped[i] + self.disturbance[i];
        }

        // The slopes of the measured states along the embedded one; if lifted, ∂F/∂z · ∂g/∂embedded.
        let by_embedded = match self.encoder {
            None => slopes.submatrix(0, 0, n, dim).to_owned(),
            Some(encoder) => {
                let mut encoder_slopes = Mat::zeros(dim - n, embedded.len());
                encoder
                    .linearize_into(&embedded, &mut lifted[n..], encoder_slopes.as_mut())
                    .map_err(Error::from)?;
                slopes.submatrix(0, n, n, dim - n) * encoder_slopes
            }
        };

        // Each entry of the embedded state is a copy of a state or of an input, and adds to its slope.
        jacobian.fill(0.0);
        let state_copies = (self.delays.states() + 1) * n;
        for i in 0..n {
            for l in 0..m {
                jacobian[(i, n + l)] = slopes[(i, dim + l)];
            }
            for j in 0..embedded.len() {
                let original = match j.checked_sub(state_copies) {
                    None => j % n,
                    Some(stored_input) => n + stored_input % m,
                };
                jacobian[(i, original)] += by_embedded[(i, j)];
            }
        }
        check::finite("the next state", next)
    }
}

/// The search for a model's equilibrium, informed by its data. The default knows of no data.
///
/// A plant such as a unicycle rests anywhere. Its fitted model drifts a little everywhere, and rests
/// exactly only where its errors happen to cancel. So the target counts as a rest if the model's drift
/// there is within its error, and no exact rest is near enough to explain that drift.
#[derive(Clone, Debug, Default)]
pub struct RestSearch {
    /// The widths of the ranges of the states and then of the inputs.
    widths: Option<Vec<f64>>,
    accuracy: Option<Accuracy>,
    /// The number of hidden states, which follow the measured ones.
    hidden: usize,
}

/// For each state, how far a fitted model moves it in a step.
#[derive(Clone, Debug)]
struct Accuracy {
    /// The median over the range of the data.
    typical_step: Vec<f64>,
    /// The most that can be put down to the error of the fit.
    drift: Vec<f64>,
}

impl RestSearch {
    /// The search for `model`.
    pub fn of(model: &Model) -> Self {
        let metadata = model.metadata();
        let mut search = Self {
            hidden: model.structure().hidden_dim(),
            ..Self::default()
        };
        let (Some(states), Some(inputs)) = (&metadata.state_range, &metadata.input_range) else {
            return search;
        };

        let width = |(low, high): (f64, f64)| high - low;
        let mut widths: Vec<f64> = states.ranges().map(width).collect();
        match model.state_space() {
            Some(system) => {
                let deviations = &system.spread().deviations()[states.dim()..];
                widths.extend(deviations.iter().map(|d| DEVIATIONS_PER_WIDTH * d));
            }
            None => search.accuracy = Accuracy::of(model, states, inputs),
        }
        widths.extend(inputs.ranges().map(width));
        search.widths = Some(widths);
        search
    }

    /// [`Equilibrium::nearest`] within `constraints`, for the model as an [`AtRest`].
    ///
    /// The cost, the constraints and the result leave out any hidden states.
    pub fn nearest(
        &self,
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
        constraints: &[RestConstraint],
    ) -> Result<Equilibrium, dynamics::Error> {
        if self.hidden > 0 {
            return self.nearest_with_hidden(system, cost, limits, constraints);
        }

        let mut conditions = RestConditions {
            widths: self.widths.as_deref(),
            drift: None,
            constraints,
        };
        let exact = Equilibrium::nearest_under(system, cost, limits, conditions);
        let (Some(widths), Some(accuracy)) = (&self.widths, &self.accuracy) else {
            return exact;
        };

        // How far a rest is from the target: the most of any weighted state, as a share of its range.
        let miss = |rest: &Equilibrium| {
            let weighted = (0..rest.state.len()).filter(|&i| cost.q()[(i, i)] > 0.0);
            let shares = weighted.map(|i| (rest.state[i] - cost.target()[i]).abs() / widths[i]);
            shares.fold(0.0, f64::max)
        };
        let exact_miss = match &exact {
            Ok(rest) if rest.status.is_converged() => miss(rest),
            _ => f64::INFINITY,
        };
        if exact_miss <= ON_TARGET {
            return exact;
        }

        // Try again, with the drift that the error of the fit allows.
        conditions.drift = Some(&accuracy.drift);
        if let Ok(rest) = Equilibrium::nearest_under(system, cost, limits, conditions)
            && rest.status.is_converged()
            && miss(&rest) <= ON_TARGET
            && exact_miss > TOO_FAR_FOR_ITS_PULL * accuracy.relative_drift(system, &rest)?
        {
            return Ok(rest);
        }
        exact
    }

    /// The search over `[y; x]`, in which `x` has no weight and no constraint.
    fn nearest_with_hidden(
        &self,
        system: &impl DiscreteSystem,
        cost: &QuadraticCost,
        limits: &InputLimits,
        constraints: &[RestConstraint],
    ) -> Result<Equilibrium, dynamics::Error> {
        let dim = system.state_dim();
        let outputs = dim - self.hidden;
        check::size("the state weight Q", outputs, cost.q().nrows())?;
        let zeros = vec![0.0; self.hidden];

        let mut weight = Mat::zeros(dim, dim);
        weight.get_mut(..outputs, ..outputs).copy_from(cost.q());
        let cost = QuadraticCost::new(weight.as_ref(), cost.r())?
            .with_target(&[cost.target(), &zeros].concat())?
            .with_input_target(cost.input_target())?;

        let mut constraints = constraints.to_vec();
        for constraint in &mut constraints {
            let (on_outputs, on_inputs) = constraint.normal.split_at(outputs);
            constraint.normal = [on_outputs, &zeros, on_inputs].concat();
        }

        let conditions = RestConditions {
            widths: self.widths.as_deref(),
            drift: None,
            constraints: &constraints,
        };
        let mut rest = Equilibrium::nearest_under(system, &cost, limits, conditions)?;
        rest.state.truncate(outputs);
        Ok(rest)
    }
}

impl Accuracy {
    /// `None` if the model was not fitted, or cannot be evaluated over the range of its data.
    fn of(model: &Model, states: &Bounds, inputs: &Bounds) -> Option<Self> {
        // The size of a residual of the features. Two of the losses are that already, not its square.
        let fit = model.metadata().fit.as_ref()?;
        let residual = if matches!(fit.loss_name.as_str(), "l1" | "linf") {
            fit.loss
        } else {
            fit.loss.max(0.0).sqrt()
        };

        let no_disturbance = vec![0.0; states.dim()];
        let probes = Sampler::sobol(states.clone(), 0)
            .with_inputs(inputs.clone())
            .transitions(&model.at_rest(&no_disturbance), PROBES)
            .ok()?;

        let mut typical_step = Vec::new();
        let mut drift = Vec::new();
        for i in 0..states.dim() {
            let pairs = probes.states().iter().zip(probes.next().iter());
            let mut steps: Vec<f64> = pairs.map(|(x, next)| (next[i] - x[i]).abs()).collect();
            steps.sort_by(f64::total_cmp);
            let median = steps[PROBES / 2];
            let error = model.decoder().matrix().row(i).norm_l2() * residual;
            typical_step.push(median);
            drift.push((DRIFT_PER_STEP * median).min(DRIFT_PER_ERROR * error));
        }
        Some(Self {
            typical_step,
            drift,
        })
    }

    /// The most that any state moves from `rest`, in typical steps.
    fn relative_drift(
        &self,
        system: &impl DiscreteSystem,
        rest: &Equilibrium,
    ) -> Result<f64, dynamics::Error> {
        let next = system.step(&rest.state, &rest.input)?;
        let moving = (0..next.len()).filter(|&i| self.typical_step[i] > 0.0);
        let drifts = moving.map(|i| (next[i] - rest.state[i]).abs() / self.typical_step[i]);
        Ok(drifts.fold(0.0, f64::max))
    }
}

impl Model {
    /// [`Equilibrium::nearest`] for the re-lifted model, in terms of the measured state.
    ///
    /// The fitted model of a plant that rests anywhere, such as a unicycle, drifts a little everywhere.
    /// It is taken to rest at the target if its drift there is within the error of its fit.
    ///
    /// Of a state-space model the hidden state has to rest too, and the result has only the outputs.
    pub fn equilibrium(
        &self,
        cost: &QuadraticCost,
        limits: &InputLimits,
    ) -> Result<Equilibrium, Error> {
        let search = RestSearch::of(self);
        if let Some(system) = self.state_space() {
            return Ok(search.nearest(system, cost, limits, &[])?);
        }

        let no_disturbance = vec![0.0; self.structure().state_dim()];
        Ok(search.nearest(&self.at_rest(&no_disturbance), cost, limits, &[])?)
    }

    fn at_rest<'a>(&'a self, disturbance: &'a [f64]) -> AtRest<'a, crate::Relifted> {
        AtRest {
            system: self.relifted(),
            encoder: None,
            delays: self.structure().delays(),
            disturbance,
        }
    }
}
