use std::cell::Cell;

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, Bounds, DiscreteSystem, check};
use smallvec::smallvec;

use crate::kernels::{add_scaled, dot};
use crate::structure::Coupling;
use crate::{Error, Scratch, Structure, eigen};

thread_local! {
    /// Room for the features and their Jacobian, so that a step allocates nothing once warm.
    static ROOM: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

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
/// once, so a step costs little more than the encoding.
#[derive(Clone, Debug, PartialEq)]
pub struct Relifted {
    structure: Structure,
    /// `(C W)ᵀ`, so that the weights of each state are contiguous.
    readout: Mat<f64>,
    offset: Vec<f64>,
    saturation: Option<Bounds>,
}

impl Relifted {
    pub(crate) fn new(
        structure: Structure,
        readout: Mat<f64>,
        offset: &[f64],
    ) -> Result<Self, Error> {
        check::matrix("the decoded weights", readout.shape(), readout.as_ref())?;
        Ok(Self {
            structure,
            readout,
            offset: offset.to_vec(),
            saturation: None,
        })
    }

    pub(crate) fn saturate(&mut self, bounds: Option<Bounds>) -> Result<(), Error> {
        bounds.iter().try_for_each(|bounds| {
            check::size("the saturation", self.offset.len(), bounds.dim())
        })?;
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

    /// `C W` for the measured states: one row per state, one column per regressor.
    pub fn readout(&self) -> MatRef<'_, f64> {
        self.readout.transpose()
    }

    /// The largest eigenvalue modulus of the Jacobian at one point. Under 1, small errors die out there.
    pub fn local_radius(&self, state: &[f64], input: &[f64]) -> Result<f64, Error> {
        let dim = self.structure.embedded_dim();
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
        let free = std::mem::replace(value, value.clamp(bounds.lower()[i], bounds.upper()[i]));
        free != *value
    }

    /// The readout of state `i` for block `b` of the regressors; past the last block, for the input.
    #[inline]
    fn block(&self, i: usize, b: usize, size: usize) -> &[f64] {
        let rest = &self.readout.col_as_slice(i)[b * size..];
        if b < self.structure.blocks() {
            &rest[..size]
        } else {
            rest
        }
    }

    /// State `i` before saturation.
    #[inline]
    fn output(&self, i: usize, features: &[f64], Coupling { gains, direct }: &Coupling) -> f64 {
        let used = gains.iter().enumerate().filter(|&(_, &gain)| gain != 0.0);
        let copies: f64 = used
            .map(|(b, gain)| gain * dot(self.block(i, b, features.len()), features))
            .sum();
        self.offset[i] + copies + dot(self.block(i, gains.len(), features.len()), direct)
    }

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
        with_room(self.structure.feature_dim(), |features| {
            self.structure.encoder().encode_into(state, features)?;
            let coupling = self.structure.coupling(input)?;
            let (mut newest, mut saturated): (Scratch, _) =
                (smallvec![0.0; self.offset.len()], false);
            for (i, value) in newest.iter_mut().enumerate() {
                *value = self.output(i, features, &coupling);
                saturated |= self.clamp(i, value);
            }
            self.shift(state, input, &newest, next).map(|()| saturated)
        })
    }

    fn linearize(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        let (n, m) = (self.offset.len(), self.structure.input_dim());
        let (dim, size) = (self.structure.embedded_dim(), self.structure.feature_dim());
        check::shape("the Jacobian", (dim, dim + m), jacobian.shape())?;
        check::within(
            "the Jacobian of the features",
            &[size, dim + 2],
            check::MAX_VALUES,
        )?;
        let coupling = self.structure.coupling(input)?;
        jacobian.fill(0.0);
        with_room(size * (dim + 2), |room| {
            let (features, room) = room.split_at_mut(size);
            let (combined, slopes) = room.split_at_mut(size);
            self.structure.encoder().linearize_into(
                state,
                features,
                MatMut::from_column_major_slice_mut(slopes, size, dim),
            )?;
            let term = |i, b| dot(self.block(i, b, size), features);
            let direct = |i, l| self.block(i, coupling.gains.len(), size)[l];
            self.structure.input_slopes(
                input,
                term,
                direct,
                jacobian.rb_mut().submatrix_mut(0, dim, n, m),
            )?;
            let mut newest: Scratch = smallvec![0.0; n];
            for (i, value) in newest.iter_mut().enumerate() {
                *value = self.output(i, features, &coupling);
                if self.clamp(i, value) {
                    jacobian.rb_mut().row_mut(i).fill(0.0);
                    continue;
                }
                combined.fill(0.0);
                for (b, &gain) in coupling
                    .gains
                    .iter()
                    .enumerate()
                    .filter(|&(_, &gain)| gain != 0.0)
                {
                    add_scaled(combined, gain, self.block(i, b, size));
                }
                slopes
                    .chunks_exact(size)
                    .enumerate()
                    .for_each(|(j, slope)| jacobian[(i, j)] = dot(combined, slope));
            }
            self.shift(state, input, &newest, next)
        })?;
        check::matrix(
            "the Jacobian",
            (n, dim + m),
            jacobian.as_ref().subrows(0, n),
        )?;
        let inputs = (self.structure.delays().states() + 1) * n;
        for row in n..dim {
            let source = match row.checked_sub(inputs) {
                None => row - n,
                Some(l) if l < m => dim + l,
                Some(_) => row - m,
            };
            jacobian[(row, source)] = 1.0;
        }
        Ok(())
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
        Ok(self.advance(state, input, next).map(drop)?)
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
