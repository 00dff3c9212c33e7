//! A model that decodes and encodes again at every step, with its exact Jacobian.
//!
//! With `z = g(x)`, the gains `g_b(u)` and the scaled input `v`, measured state `i` moves to
//! `cᵢ + Σ_b g_b(u) r_ibᵀ z + dᵢᵀ v`, where `[r_i1ᵀ … r_iBᵀ dᵢᵀ]` is row `i` of the readout `C W`.

mod hidden;
mod on_grid;

use std::cell::Cell;
use std::sync::Arc;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, Angles, Bounds, DiscreteSystem, check};
use smallvec::smallvec;

use self::on_grid::OnGrid;
use crate::kernels::{add_scaled, dot};
use crate::structure::Coupling;
use crate::{Error, Scratch, StateSpace, Structure, eigen};

/// The longest embedded state whose Jacobian's eigenvalues are computed.
const MAX_LOCAL_SPECTRUM: usize = 4096;

/// The most numbers that are set aside before they are needed.
const MAX_RESERVED: usize = 1 << 22;

thread_local! {
    /// Room for the features and their Jacobian, so that a step allocates nothing once warm.
    static ROOM: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

/// Lends `work` that much room. A call from within `work` finds none, and allocates its own.
fn with_room<T>(size: usize, work: impl FnOnce(&mut [f64]) -> T) -> T {
    let mut room = ROOM.take();
    room.resize(size.max(room.len()), 0.0);
    let result = work(&mut room[..size]);
    ROOM.set(room);
    result
}

/// A model as a nonlinear [`DiscreteSystem`] on its embedded state: `x⁺ = C W φ(g(x), u) + c`.
///
/// Only the newest state is predicted; delayed states and inputs shift exactly. `C W` is formed
/// once, so a step costs little more than the encoding. The embedded state of a [`StateSpace`]
/// model is `[y; x]`, and then the inputs that are on their way.
///
/// ```
/// use liftline_models::dynamics::DiscreteSystem;
/// use liftline_models::{Model, Structure, faer::mat, features::Polynomial};
///
/// // On z = [1, x, x²], the second row of the weights says that x⁺ = x².
/// let weights = mat![[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]];
/// let model = Model::new(Structure::koopman(Polynomial::new(1, 2)?)?, weights.as_ref())?;
/// assert_eq!(model.relifted().step(&[3.0], &[])?, [9.0]);
/// assert_eq!(model.relifted().local_radius(&[0.25], &[])?, 0.5);
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Relifted {
    structure: Structure,
    /// `(C W)ᵀ`, so that the weights of each state are contiguous.
    readout: Mat<f64>,
    /// The decoder's offset `c`, for the measured states.
    offset: Vec<f64>,
    saturation: Option<Bounds>,
    /// Of a state-space model, what steps in place of the encoder and the readout.
    hidden: Option<Arc<StateSpace>>,
    /// A faster way to the same step, where there is one.
    on_grid: Option<Arc<OnGrid>>,
}

impl Relifted {
    pub(crate) fn new(
        structure: Structure,
        readout: Mat<f64>,
        offset: &[f64],
    ) -> Result<Self, Error> {
        check::matrix("the decoded weights", readout.shape(), readout.as_ref())?;
        Ok(Self {
            on_grid: OnGrid::new(&structure, &readout).map(Arc::new),
            structure,
            readout,
            offset: offset.to_vec(),
            saturation: None,
            hidden: None,
        })
    }

    pub(crate) fn step_by(&mut self, system: Arc<StateSpace>) {
        self.hidden = Some(system);
    }

    /// The number of entries that a step computes: the measured state, and any hidden one.
    #[inline]
    fn newest_dim(&self) -> usize {
        self.offset.len() + self.structure.hidden_dim()
    }

    pub(crate) fn set_angles(&mut self, angles: Angles) -> Result<(), Error> {
        self.structure = self.structure.clone().with_angles(angles)?;
        self.on_grid = OnGrid::new(&self.structure, &self.readout).map(Arc::new);
        Ok(())
    }

    /// Lends `work` the embedded `state` with its angles centred, and then adds the turns that this
    /// took off them to what it wrote to `newest`.
    #[inline(always)]
    fn on_centred<T>(
        &self,
        state: &[f64],
        newest: &mut [f64],
        work: impl FnOnce(&[f64], &mut [f64]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let angles = self.structure.angles();
        if angles.is_empty() {
            return work(state, newest);
        }

        let mut centred = Scratch::from_slice(state);
        self.structure.centre_angles(&mut centred);
        let result = work(&centred, newest)?;
        for &i in angles.states() {
            newest[i] += state[i] - centred[i];
        }
        Ok(result)
    }

    pub(crate) fn saturate(&mut self, bounds: Option<Bounds>) -> Result<(), Error> {
        if let Some(bounds) = &bounds {
            check::size("the saturation", self.offset.len(), bounds.dim())?;
        }
        self.saturation = bounds;
        Ok(())
    }

    #[inline]
    pub(crate) fn structure(&self) -> &Structure {
        &self.structure
    }

    pub(crate) fn saturation(&self) -> Option<&Bounds> {
        self.saturation.as_ref()
    }

    /// Sets aside the working space of this thread, so that not even the first step allocates.
    #[doc(hidden)]
    pub fn reserve_room(&self) {
        let structure = &self.structure;
        let room = match &self.hidden {
            Some(system) => system.state_dim() * (system.state_dim() + system.input_dim()),
            None => (structure.feature_dim()).saturating_mul(structure.embedded_dim() + 2),
        };
        with_room(room.min(MAX_RESERVED), |_| ());
    }

    /// `C W` for the measured states: one row per state, one column per regressor.
    pub fn readout(&self) -> MatRef<'_, f64> {
        self.readout.transpose()
    }

    /// The largest eigenvalue modulus of the Jacobian at one point. Under 1, small errors die
    /// out there.
    pub fn local_radius(&self, state: &[f64], input: &[f64]) -> Result<f64, Error> {
        let dim = self.structure.embedded_dim();
        check::within("the state of a local spectrum", &[dim], MAX_LOCAL_SPECTRUM)?;
        let mut jacobian = Mat::zeros(dim, dim + self.structure.input_dim());
        self.linearize(state, input, &mut vec![0.0; dim], jacobian.as_mut())?;
        eigen::spectral_radius(jacobian.subcols(0, dim))
    }

    /// Clamps state `i`, and says whether that changed it.
    #[inline]
    pub(crate) fn clamp(&self, i: usize, value: &mut f64) -> bool {
        let Some(bounds) = &self.saturation else {
            return false;
        };
        let free = *value;
        *value = free.clamp(bounds.lower()[i], bounds.upper()[i]);
        free != *value
    }

    /// `r_ib`: the weights of state `i` on copy `b` of `size` features.
    #[inline]
    fn feature_weights(&self, i: usize, b: usize, size: usize) -> &[f64] {
        &self.readout.col_as_slice(i)[b * size..(b + 1) * size]
    }

    /// `dᵢ`: the weights of state `i` on the scaled input, which follow all copies of the features.
    #[inline]
    fn input_weights(&self, i: usize, coupling: &Coupling) -> &[f64] {
        let weights = self.readout.col_as_slice(i);
        &weights[weights.len() - coupling.direct.len()..]
    }

    /// State `i` before saturation: `cᵢ + Σ_b g_b r_ibᵀ z + dᵢᵀ v`.
    #[inline]
    fn output(&self, i: usize, features: &[f64], coupling: &Coupling) -> f64 {
        let mut copies = 0.0;
        for (b, &gain) in coupling.gains.iter().enumerate() {
            if gain != 0.0 {
                copies += gain * dot(self.feature_weights(i, b, features.len()), features);
            }
        }
        self.offset[i] + copies + dot(self.input_weights(i, coupling), &coupling.direct)
    }

    /// Writes the embedded state after `state`, if `input` leads to the measurement `newest`.
    #[inline]
    fn shift(
        &self,
        state: &[f64],
        input: &[f64],
        newest: &[f64],
        next: &mut [f64],
    ) -> Result<(), Error> {
        check::size("the next state", state.len(), next.len())?;
        check::finite("the next state", newest)?;
        next.copy_from_slice(state);
        Ok(self.structure.delays().shift(next, input, newest)?)
    }

    /// One step; returns whether it saturated.
    pub(crate) fn advance(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<bool, Error> {
        if let Some(system) = &self.hidden {
            return self.advance_hidden(system, state, input, next);
        }
        if let Some(grid) = &self.on_grid {
            return self.advance_on_grid(grid, state, input, next);
        }

        let mut newest: Scratch = smallvec![0.0; self.offset.len()];
        let saturated = self.on_centred(state, &mut newest, |state, newest| {
            with_room(self.structure.feature_dim(), |features| {
                self.structure.encoder().encode_into(state, features)?;
                let coupling = self.structure.coupling(input)?;

                let mut saturated = false;
                for (i, value) in newest.iter_mut().enumerate() {
                    *value = self.output(i, features, &coupling);
                    saturated |= self.clamp(i, value);
                }
                Ok(saturated)
            })
        })?;

        self.shift(state, input, &newest, next)?;
        Ok(saturated)
    }

    /// One step, and its derivative by the embedded state and the input.
    fn linearize(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        if let Some(grid) = &self.on_grid {
            return self.linearize_on_grid(grid, state, input, next, jacobian);
        }

        let n = self.newest_dim();
        let dim = self.structure.embedded_dim();
        let columns = dim + self.structure.input_dim();
        check::shape("the Jacobian", (dim, columns), jacobian.shape())?;
        let room = check::within(
            "the Jacobian of the features",
            &[self.structure.feature_dim(), dim + 2],
            check::MAX_VALUES,
        )?;
        jacobian.fill(0.0);

        // The rows of the measured state come from the model.
        let mut newest: Scratch = smallvec![0.0; n];
        let measured = jacobian.rb_mut().subrows_mut(0, n);
        match &self.hidden {
            Some(system) => self.linearize_hidden(system, state, input, &mut newest, measured)?,
            None => self.on_centred(state, &mut newest, |state, newest| {
                with_room(room, |room| {
                    self.linearize_measured(state, input, newest, measured, room)
                })
            })?,
        }
        self.shift(state, input, &newest, next)?;
        check::matrix(
            "the Jacobian",
            (n, columns),
            jacobian.as_ref().subrows(0, n),
        )?;

        // Every other row copies one entry of the embedded state or of the input.
        for row in n..dim {
            jacobian[(row, self.source_of_delayed(row))] = 1.0;
        }
        Ok(())
    }

    /// Writes the next measured state to `newest`, and its derivatives to the zeroed `jacobian`.
    #[inline]
    fn linearize_measured(
        &self,
        state: &[f64],
        input: &[f64],
        newest: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
        room: &mut [f64],
    ) -> Result<(), Error> {
        let coupling = self.structure.coupling(input)?;
        let dim = self.structure.embedded_dim();
        let size = self.structure.feature_dim();
        let (features, room) = room.split_at_mut(size);
        let (combined, slopes) = room.split_at_mut(size);

        // z and ∂z/∂x
        let by_state = MatMut::from_column_major_slice_mut(slopes, size, dim);
        self.structure
            .encoder()
            .linearize_into(state, features, by_state)?;

        // ∂x⁺/∂u
        let term = |i, b| dot(self.feature_weights(i, b, size), features);
        let direct = |i, l| self.input_weights(i, &coupling)[l];
        let by_input = jacobian.rb_mut().get_mut(.., dim..);
        self.structure.input_slopes(input, term, direct, by_input)?;

        for (i, value) in newest.iter_mut().enumerate() {
            // A state that is held at its bound depends on nothing.
            *value = self.output(i, features, &coupling);
            if self.clamp(i, value) {
                jacobian.rb_mut().row_mut(i).fill(0.0);
                continue;
            }

            // ∂xᵢ⁺/∂x = (Σ_b g_b r_ib)ᵀ ∂z/∂x
            combined.fill(0.0);
            for (b, &gain) in coupling.gains.iter().enumerate() {
                if gain != 0.0 {
                    add_scaled(combined, gain, self.feature_weights(i, b, size));
                }
            }
            for (j, slope) in slopes.chunks_exact(size).enumerate() {
                jacobian[(i, j)] = dot(combined, slope);
            }
        }
        Ok(())
    }

    /// The entry of `[embedded state; input]` that moves into the delayed entry `row`.
    fn source_of_delayed(&self, row: usize) -> usize {
        let n = self.newest_dim();
        let m = self.structure.input_dim();
        let first_input = (self.structure.delays().states() + 1) * n;

        if row < first_input {
            // A state grows one period older.
            row - n
        } else if row < first_input + m {
            // The input that was just applied.
            self.structure.embedded_dim() + (row - first_input)
        } else {
            // An input grows one period older.
            row - m
        }
    }
}

impl DiscreteSystem for Relifted {
    fn state_dim(&self) -> usize {
        self.structure.embedded_dim()
    }

    fn input_dim(&self) -> usize {
        self.structure.input_dim()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        self.advance(state, input, next)?;
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        Ok(self.linearize(state, input, next, jacobian)?)
    }
}
