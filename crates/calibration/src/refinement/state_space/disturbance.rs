//! The disturbance during a fit, when its state `w` leads the hidden state.
//!
//! Its rows and columns of `M` are fixed, so no input reaches it. Each component has a mode
//! `λ = r e^{iω}` that all outputs share, and for each output the states that this mode takes:
//!
//! | component | step | free | follows the errors |
//! |---|---|---|---|
//! | offset | `w⁺ = w` | | no |
//! | walk | `w⁺ = w` | | yes |
//! | trend | `w⁺ = w + s`, `s⁺ = s` | | beside a walk |
//! | coloured | `w⁺ = r w` | `r` | yes |
//! | periodic | `w⁺ = R(ω) w`, a rotation | `ω` | no |
//! | cycle | `w⁺ = r R(ω) w` | `r`, `ω` | yes |
//!
//! It acts on the outputs. That loses nothing: a load that passes through a linear plant is such a
//! disturbance together with noise on the plant's own state.

use std::f64::consts::TAU;
use std::ops::Range;

use faer::{Mat, MatMut};
use liftline_models::DisturbanceKind::{self, Coloured, Cycle, Offset, Periodic, Trend, Walk};

use crate::design::DisturbanceTerms;

/// The state of a slope is the rise over this many rows, which is about as large as other states.
pub(super) const SLOPE_ROWS: f64 = 1024.0;
/// The memory, in rows, from which the first coloured component starts. Each further one starts
/// from the fourth root of the one before.
const FIRST_MEMORY: f64 = 50.0;
/// A cycle starts with a memory of this many periods.
const CYCLE_MEMORY: f64 = 3.0;
/// A free `r` stays within these. Past the upper one it is a walk, or a sinusoid.
const MODULI: (f64, f64) = (1e-3, 1.0 - 1e-5);

/// One component, on all outputs.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Component {
    pub(super) kind: DisturbanceKind,
    /// Its entries of `w`. An oscillation has a pair for each output, of which the first shows.
    pub(super) states: Range<usize>,
    pub(super) follows_errors: bool,
    /// `r` and `ω`.
    pub(super) modulus: f64,
    pub(super) angle: f64,
}

/// A free number of a component's mode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rate {
    Modulus,
    Angle,
}

/// The components of `terms`, as a fit starts from them.
pub(super) fn components(terms: &DisturbanceTerms, outputs: usize) -> Vec<Component> {
    let has_walk = terms.has(Walk);
    let mut memory = FIRST_MEMORY;

    let mut components: Vec<Component> = Vec::new();
    for term in terms.terms() {
        // A trend brings its own level, unless a walk is that level.
        let is_paired = term.period.is_some() || (term.kind == Trend && !has_walk);
        let first = components.last().map_or(0, |last| last.states.end);

        let modulus = match (term.kind, term.period) {
            (Coloured, _) => (-1.0 / memory).exp(),
            (Cycle, Some(period)) => (-1.0 / (CYCLE_MEMORY * period)).exp(),
            _ => 1.0,
        };
        if term.kind == Coloured {
            memory = memory.powf(0.25);
        }

        components.push(Component {
            kind: term.kind,
            states: first..first + outputs * (1 + usize::from(is_paired)),
            follows_errors: match term.kind {
                Offset | Periodic => false,
                Trend => has_walk,
                _ => true,
            },
            modulus,
            angle: term.period.map_or(0.0, |rows| TAU / rows),
        });
    }
    components
}

/// The length of `w`.
pub(crate) fn disturbance_states(terms: &DisturbanceTerms, outputs: usize) -> usize {
    let components = components(terms, outputs);
    components.last().map_or(0, |last| last.states.end)
}

impl Component {
    pub(super) fn oscillates(&self) -> bool {
        matches!(self.kind, Periodic | Cycle)
    }

    pub(super) fn fades(&self) -> bool {
        matches!(self.kind, Coloured | Cycle)
    }

    pub(super) fn rates(&self) -> &'static [Rate] {
        match self.kind {
            Coloured => &[Rate::Modulus],
            Periodic => &[Rate::Angle],
            Cycle => &[Rate::Modulus, Rate::Angle],
            _ => &[],
        }
    }

    pub(super) fn rate(&self, rate: Rate) -> f64 {
        match rate {
            Rate::Modulus => self.modulus,
            Rate::Angle => self.angle,
        }
    }

    pub(super) fn set_rate(&mut self, rate: Rate, value: f64) {
        match rate {
            Rate::Modulus => self.modulus = value.clamp(MODULI.0, MODULI.1),
            Rate::Angle => self.angle = value,
        }
    }

    /// The entry of `w` that adds to `output`. The level of a walk or a trend is at the very start.
    pub(super) fn shown_state(&self, output: usize) -> usize {
        match self.kind {
            Trend => output,
            _ => self.states.start + output * (1 + usize::from(self.oscillates())),
        }
    }

    /// The entry of `w` that is the slope of a trend at `output`.
    pub(super) fn slope_state(&self, output: usize, outputs: usize) -> usize {
        self.states.end - outputs + output
    }

    /// Writes its part of `Φ`.
    pub(super) fn write_transition(&self, mut transition: MatMut<'_, f64>, outputs: usize) {
        let (sin, cos) = self.angle.sin_cos();
        for j in self.states.clone() {
            transition[(j, j)] = self.modulus * cos;
        }

        for output in 0..outputs {
            let shown = self.shown_state(output);
            if self.oscillates() {
                transition[(shown, shown + 1)] = self.modulus * sin;
                transition[(shown + 1, shown)] = -self.modulus * sin;
            } else if self.kind == Trend {
                transition[(shown, self.slope_state(output, outputs))] = SLOPE_ROWS.recip();
            }
        }
    }

    /// Adds the derivative of `Φ w` by one `rate` to row `place` of `derivatives`, which has a
    /// column for each entry of `w` from `first_column` on. `stepped` is `Φ w`.
    #[inline(always)]
    pub(super) fn add_derivative(
        &self,
        rate: Rate,
        stepped: &[f64],
        derivatives: &mut Mat<f64>,
        (place, first_column): (usize, usize),
    ) {
        for j in self.states.clone() {
            // ∂(r R w)/∂r = R w, and ∂(r R w)/∂ω is r R w turned by a right angle.
            derivatives[(place, first_column + j)] += match rate {
                Rate::Modulus => stepped[j] / self.modulus,
                Rate::Angle if (j - self.states.start).is_multiple_of(2) => stepped[j + 1],
                Rate::Angle => -stepped[j - 1],
            };
        }
    }
}
