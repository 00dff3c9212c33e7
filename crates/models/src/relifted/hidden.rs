//! The step of a state-space model on its embedded state, which holds the inputs on their way.

use faer::MatMut;
use liftline_dynamics::{DiscreteSystem, check};
use smallvec::smallvec;

use super::{Relifted, with_room};
use crate::{Error, Scratch, StateSpace};

impl Relifted {
    /// One step; returns whether it saturated.
    pub(super) fn advance_hidden(
        &self,
        system: &StateSpace,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<bool, Error> {
        let arriving = self.arriving_inputs(system, state, input)?;
        let mut newest: Scratch = smallvec![0.0; system.state_dim()];
        system.step_into(&state[..system.state_dim()], &arriving, &mut newest)?;

        let mut saturated = false;
        for (i, output) in newest[..system.output_dim()].iter_mut().enumerate() {
            saturated |= self.clamp(i, output);
        }
        self.shift(state, input, &newest, next)?;
        Ok(saturated)
    }

    /// Writes the next `[y; x]` to `newest`, and its derivatives to the zeroed `jacobian`.
    pub(super) fn linearize_hidden(
        &self,
        system: &StateSpace,
        state: &[f64],
        input: &[f64],
        newest: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        let arriving = self.arriving_inputs(system, state, input)?;
        let dim = system.state_dim();
        let columns = dim + input.len();

        with_room(dim * columns, |room| {
            let mut own = MatMut::from_column_major_slice_mut(room, dim, columns);
            system.linearize_into(&state[..dim], &arriving, newest, own.as_mut())?;

            // The derivative by each input belongs to the entry that it arrives from.
            (jacobian.as_mut().subcols_mut(0, dim)).copy_from(own.as_ref().subcols(0, dim));
            for l in 0..input.len() {
                let source = system.source_of_input(l, state.len());
                (jacobian.as_mut().col_mut(source)).copy_from(own.as_ref().col(dim + l));
            }
            Ok::<(), Error>(())
        })?;

        // An output that is held at its bound depends on nothing.
        for (i, output) in newest[..system.output_dim()].iter_mut().enumerate() {
            if self.clamp(i, output) {
                jacobian.as_mut().row_mut(i).fill(0.0);
            }
        }
        Ok(())
    }

    /// Each input as it was its dead time ago.
    fn arriving_inputs(
        &self,
        system: &StateSpace,
        state: &[f64],
        input: &[f64],
    ) -> Result<Scratch, Error> {
        check::size("the state", self.structure.embedded_dim(), state.len())?;
        check::vector("the input", system.input_dim(), input)?;

        let arriving = |l: usize| {
            let source = system.source_of_input(l, state.len());
            state.get(source).copied().unwrap_or(input[l])
        };
        Ok((0..input.len()).map(arriving).collect())
    }
}
