//! How large a design is, counted without building it.

use crate::design::{Design, Dimensions, Family, Term};

/// Upper bounds on the lengths of a design's vectors. They saturate where they would overflow.
#[derive(Clone, Copy)]
pub(super) struct Size {
    /// The length of the state with its delays.
    pub(super) embedded: usize,
    /// The length of `z`.
    pub(super) features: usize,
    /// The length of `φ(z, u)`.
    pub(super) regressors: usize,
    /// The weights that a re-lifted prediction depends on: states × regressors.
    pub(super) readout: usize,
}

impl Size {
    /// `None` if the state with its delays is longer than any encoder takes.
    pub(super) fn of(design: &Design, dimensions: Dimensions) -> Option<Self> {
        let Dimensions { states, inputs } = dimensions;
        let embedded = design.delays.embedded_dim(states, inputs).ok()?;
        let coordinates = design.nonlinear_coordinates(dimensions);
        let seen = coordinates.len();
        let angles = design.angles_among(&coordinates, states).len();

        let mut features: usize = 0;
        for term in design.lifting.terms() {
            let count = match term {
                Term::Harmonics(_) if angles > 0 => term.count(angles),
                &Term::IDENTITY => term.count(seen),
                _ => term.count(seen + angles).saturating_add(angles),
            };
            features = features.saturating_add(count);
        }
        if design.holds_state() {
            // A polynomial already has the constant, and the coordinates that it sees.
            let added = if design.lifting.first().is_polynomial() {
                embedded - seen
            } else {
                embedded + 1
            };
            features = features.saturating_add(added);
        }

        let regressors = match design.family {
            Family::Markov => {
                let actions = design
                    .actions_per_input(inputs)
                    .saturating_pow(inputs as u32);
                features.saturating_mul(actions)
            }
            Family::Linear | Family::StateSpace => features.saturating_add(inputs),
            Family::Bilinear => features.saturating_mul(1 + inputs),
        };

        Some(Self {
            embedded,
            features,
            regressors,
            readout: regressors.saturating_mul(states),
        })
    }
}
