//! What a model can do, so that its users need not ask what kind it is.

use crate::{Kind, Model};

/// A filter's step costs the cube of its state, so it takes this many delayed states at most.
const MAX_DELAYED_STATES: usize = 128;
/// Noise under this share of a state's spread is not worth filtering.
const NEGLIGIBLE_NOISE: f64 = 1e-3;

impl Model {
    /// Whether a step is an affine function of the embedded state and the input, but for a clamp on
    /// the outputs of a state-space model.
    pub fn is_affine(&self) -> bool {
        let structure = self.structure();
        match self.state_space() {
            Some(system) => system.unit_count() == 0,
            None => {
                matches!(self.kind(), Kind::Linear | Kind::Koopman)
                    && (0..structure.feature_dim()).all(|j| structure.encoder().is_affine(j))
                    && structure.angles().is_empty()
                    && self.saturation().is_none()
            }
        }
    }

    /// Whether a step is an affine function of the inputs, now and delayed, whatever it is of the
    /// states. Any other model says nothing of inputs that it never saw.
    pub fn is_affine_in_inputs(&self) -> bool {
        let structure = self.structure();
        let lifts_nothing =
            self.kind() == Kind::Linear && structure.feature_dim() <= structure.embedded_dim() + 1;
        let lifts_inputs = structure.delays().stored_inputs() > 0 && !lifts_nothing;
        match self.kind() {
            Kind::StateSpace => self.is_affine(),
            kind => !kind.is_markov() && !lifts_inputs,
        }
    }

    /// Whether its features are a distribution, which a [transition
    /// matrix](Model::transition_matrix) moves.
    pub fn has_transition_matrix(&self) -> bool {
        self.kind().is_markov()
    }

    /// The entries of the embedded state that act on the future. Where states are hidden, they are
    /// those, and then the inputs that have yet to arrive, newest first.
    #[doc(hidden)]
    pub fn acting_entries(&self) -> Vec<usize> {
        let Some(system) = self.state_space() else {
            return (0..self.structure().embedded_dim()).collect();
        };
        let dead_times = system.dead_times();
        let first_input = system.output_dim() + system.order();

        let mut entries: Vec<usize> = (system.output_dim()..first_input).collect();
        for age in 0..system.longest_dead_time() {
            let waiting = (0..dead_times.len()).filter(|&l| age < dead_times[l]);
            entries.extend(waiting.map(|l| first_input + age * dead_times.len() + l));
        }
        entries
    }

    /// Whether a controller can put a Kalman filter in front of this model. That takes its
    /// [noise](Model::noise), and at most 128 measured states with their delays.
    pub fn allows_filter(&self) -> bool {
        let structure = self.structure();
        let delayed = (structure.delays().states() + 1) * structure.state_dim();
        self.noise().is_some() && (self.state_space().is_some() || delayed <= MAX_DELAYED_STATES)
    }

    /// Whether such a filter knows more than the readings say: there are hidden states, or sensors
    /// whose noise is more than a thousandth of their spread.
    pub fn gains_by_filter(&self) -> bool {
        let (Some(noise), Ok(spreads)) = (self.noise(), self.spreads()) else {
            return false;
        };
        let deviations = noise.measurement.deviations();
        let mut sensors = deviations.iter().zip(spreads.states.scale());
        let is_noisy = sensors.any(|(noise, spread)| *noise > NEGLIGIBLE_NOISE * spread);
        self.allows_filter() && (self.state_space().is_some() || is_noisy)
    }
}
