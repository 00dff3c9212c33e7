//! A state-space model in the form of a lifted one.
//!
//! Nothing depends on the last outputs, so they lead the state as a decoding does. The features are
//! all the rest, with a constant that carries the model's offsets:
//!
//! ```text
//! z = [x; the inputs on their way; 1]
//! ```

use faer::{Mat, MatMut};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_features::Scaling;
use liftline_models::{Model, StateSpace};

use super::{Lifted, MAX_FEATURES};
use crate::Error;

impl Lifted {
    /// The lifted form of `model`, whose hidden dynamics are `system`.
    pub(super) fn of_state_space(model: &Model, system: &StateSpace) -> Result<Self, Error> {
        let outputs = system.output_dim();
        let inputs = system.input_dim();
        let dim = model.structure().embedded_dim();
        let features = dim - outputs + 1;
        check::within(
            "the hidden states and the inputs on their way",
            &[features - 1],
            MAX_FEATURES,
        )?;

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

        let constant = features - 1;
        let mut weights = Mat::zeros(dim + 1, features + inputs);
        (weights.get_mut(..dim, ..constant)).copy_from(slopes.get(.., outputs..dim));
        (weights.get_mut(..dim, features..)).copy_from(slopes.get(.., dim..));
        weights.col_as_slice_mut(constant)[..dim].copy_from_slice(&at_zero);
        weights[(dim, constant)] = 1.0;

        Ok(Self {
            weights,
            offset: vec![0.0; outputs],
            scaling: Scaling::identity(inputs)?,
            features,
            is_bilinear: false,
            with_units: (system.unit_count() > 0).then(|| Box::new(system.clone())),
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
    let arriving: Vec<f64> = (0..input.len()).map(arriving).collect();

    let Some(jacobian) = jacobian else {
        return system.step_into(&state[..dim], &arriving, &mut next[..dim]);
    };
    let mut own = Mat::zeros(dim, dim + input.len());
    system.linearize_into(&state[..dim], &arriving, &mut next[..dim], own.as_mut())?;

    // The derivative by each input belongs to the entry that it arrives from.
    let mut rows = jacobian.subrows_mut(0, dim);
    rows.fill(0.0);
    rows.as_mut()
        .subcols_mut(0, dim)
        .copy_from(own.subcols(0, dim));
    for l in 0..input.len() {
        rows.as_mut().col_mut(source(l)).copy_from(own.col(dim + l));
    }
    Ok(())
}
