//! A model in the form of a lifted one, whose features are its embedded state and a constant that
//! carries its offsets.
//!
//! Nothing depends on the last outputs of a state-space model, so they lead the state as a decoding
//! does, and are no features:
//!
//! ```text
//! z = [x; the inputs on their way; 1]
//! ```

use faer::{Mat, MatMut};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_features::Scaling;
use liftline_feedback::Inputs;
use liftline_models::{Model, StateSpace};

use super::{Lifted, MAX_FEATURES};
use crate::Error;

impl Lifted {
    /// The lifted form of `model`, which is an affine or a state-space one.
    pub(super) fn of_embedded_state(model: &Model) -> Result<Self, Error> {
        let outputs = model.structure().state_dim();
        let inputs = model.structure().input_dim();
        let dim = model.structure().embedded_dim();
        let hidden = model.state_space();
        let lead = if hidden.is_some() { 0 } else { outputs };
        let first_feature = outputs - lead;
        let constant = dim - first_feature;
        check::within("the state with its delays", &[constant], MAX_FEATURES)?;

        // Without units and without its clamp, the model is its linearisation at zero.
        let unclamped = model.clone().with_saturation(None)?;
        let mut at_zero = vec![0.0; dim];
        let mut slopes = Mat::zeros(dim, dim + inputs);
        unclamped.relifted().linearize_into(
            &vec![0.0; dim],
            &vec![0.0; inputs],
            &mut at_zero,
            slopes.as_mut(),
        )?;

        let of_embedded = faer::concat![[
            slopes.get(.., first_feature..dim),
            faer::MatRef::from_column_major_slice(&at_zero, dim, 1),
            slopes.get(.., dim..)
        ]];
        let of_constant = Mat::from_fn(1, of_embedded.ncols(), |_, j| f64::from(j == constant));
        let with_units = hidden.filter(|system| system.unit_count() > 0);

        Ok(Self {
            weights: faer::concat![[of_embedded.subrows(0, lead)], [of_embedded], [of_constant]],
            offset: vec![0.0; outputs],
            scaling: Scaling::identity(inputs)?,
            features: constant + 1,
            is_bilinear: false,
            affine_lead: Some(lead),
            with_units: with_units.cloned().map(Box::new),
        })
    }
}

/// Overwrites the rows of `[y; x]` in `next` and in `jacobian` with those of `system` itself.
pub(super) fn write_own_rows(
    system: &StateSpace,
    state: &[f64],
    input: &[f64],
    next: &mut [f64],
    jacobian: Option<MatMut<'_, f64>>,
) -> Result<(), dynamics::Error> {
    let dim = system.state_dim();
    let source = |l: usize| system.source_of_input(l, state.len());
    let arriving = |l: usize| state.get(source(l)).copied().unwrap_or(input[l]);
    let arriving: Inputs = (0..input.len()).map(arriving).collect();

    let Some(jacobian) = jacobian else {
        return system.step_into(&state[..dim], &arriving, &mut next[..dim]);
    };
    let mut rows = jacobian.subrows_mut(0, dim);
    rows.fill(0.0);
    let own = rows.as_mut().subcols_mut(0, dim + input.len());
    system.linearize_into(&state[..dim], &arriving, &mut next[..dim], own)?;

    // The derivative by each input belongs to the entry that it arrives from. That is never further
    // left, so the last input moves first.
    for l in (0..input.len()).rev() {
        for i in 0..dim {
            rows[(i, source(l))] = std::mem::take(&mut rows[(i, dim + l)]);
        }
    }
    Ok(())
}
