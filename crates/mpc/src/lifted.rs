use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_features::Scaling;
use liftline_models::kernels::{add_scaled, dot, vectorized};
use liftline_models::{self as models, Kind, Model};

use crate::Error;

/// The most features of a model that is controlled in its lifted space.
const MAX_FEATURES: usize = 2048;

/// A linear or bilinear Koopman model as a system on `[x; z]`: its features, led by their decoding.
#[derive(Clone, Debug)]
pub struct Lifted {
    /// `[C W; W]`, for the regressors `[z; v ⊗ z; v]`.
    weights: Mat<f64>,
    offset: Vec<f64>,
    scaling: Scaling,
    features: usize,
    bilinear: bool,
}

impl Lifted {
    pub(crate) fn new(model: &Model) -> Result<Self, Error> {
        let (structure, kind) = (model.structure(), model.kind());
        let scaling = structure
            .input_scaling()
            .filter(|_| matches!(kind, Kind::Linear | Kind::Bilinear))
            .cloned();
        let needs = "a linear or bilinear Koopman model";
        let scaling = scaling.ok_or(models::Error::WrongKind {
            operation: "MPC in the lifted space",
            needs,
            kind,
        })?;
        let features = check::within(
            "the features of a lifted controller",
            &[structure.feature_dim()],
            MAX_FEATURES,
        )?;
        let weights = faer::concat![[model.relifted().readout()], [model.weights()?]];
        let offset = model.decoder().offset()[..structure.state_dim()].to_vec();
        Ok(Self {
            weights,
            offset,
            scaling,
            features,
            bilinear: kind == Kind::Bilinear,
        })
    }

    /// `[C A; A]`.
    pub(crate) fn drift(&self) -> MatRef<'_, f64> {
        self.weights.subcols(0, self.features)
    }

    /// `[C Hₗ; Hₗ]`, if the model is bilinear.
    pub(crate) fn product(&self, l: usize) -> Option<MatRef<'_, f64>> {
        self.bilinear
            .then(|| self.weights.subcols((1 + l) * self.features, self.features))
    }

    /// Column `l` of `[C B; B]`.
    pub(crate) fn direct(&self, l: usize) -> &[f64] {
        self.weights
            .col_as_slice(self.weights.ncols() - self.scaling.dim() + l)
    }

    pub(crate) fn scaling(&self) -> &Scaling {
        &self.scaling
    }

    pub(crate) fn offset(&self) -> &[f64] {
        &self.offset
    }

    /// The step, and with `jacobian` its derivative too.
    #[inline(always)]
    fn evaluate(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: Option<MatMut<'_, f64>>,
    ) -> Result<(), dynamics::Error> {
        let (n, dim) = (self.offset.len(), self.weights.nrows());
        check::vector("the state", dim, state)?;
        check::vector("the input", self.scaling.dim(), input)?;
        check::size("the next state", dim, next.len())?;
        let scaled = |l: usize| (input[l] - self.scaling.centre()[l]) / self.scaling.scale()[l];
        next.fill(0.0);
        next[..n].copy_from_slice(&self.offset);
        if let Some(jacobian) = &mut jacobian {
            check::shape("the Jacobian", (dim, dim + input.len()), jacobian.shape())?;
            jacobian.rb_mut().subcols_mut(0, n).fill(0.0);
        }
        for (j, &z) in state[n..].iter().enumerate() {
            add_scaled(next, z, self.weights.col_as_slice(j));
        }
        let mut gain = vec![0.0; dim];
        for l in 0..input.len() {
            gain.copy_from_slice(self.direct(l));
            for (j, &z) in state[n..].iter().enumerate().filter(|_| self.bilinear) {
                add_scaled(
                    &mut gain,
                    z,
                    self.weights.col_as_slice((1 + l) * self.features + j),
                );
            }
            add_scaled(next, scaled(l), &gain);
            if let Some(jacobian) = &mut jacobian {
                gain.iter()
                    .enumerate()
                    .for_each(|(i, gain)| jacobian[(i, dim + l)] = gain / self.scaling.scale()[l]);
            }
        }
        if let Some(jacobian) = &mut jacobian {
            for j in 0..self.features {
                gain.copy_from_slice(self.weights.col_as_slice(j));
                for l in (0..input.len()).filter(|_| self.bilinear) {
                    add_scaled(
                        &mut gain,
                        scaled(l),
                        self.weights.col_as_slice((1 + l) * self.features + j),
                    );
                }
                match jacobian.rb_mut().col_mut(n + j).try_as_col_major_mut() {
                    Some(column) => column.as_slice_mut().copy_from_slice(&gain),
                    None => gain
                        .iter()
                        .enumerate()
                        .for_each(|(i, &slope)| jacobian[(i, n + j)] = slope),
                }
            }
        }
        check::finite("the next state", &[dot(next, next)])
    }
}

impl DiscreteSystem for Lifted {
    fn state_dim(&self) -> usize {
        self.weights.nrows()
    }

    fn input_dim(&self) -> usize {
        self.scaling.dim()
    }

    fn step_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
    ) -> Result<(), dynamics::Error> {
        vectorized(
            #[inline(always)]
            || self.evaluate(state, input, next, None),
        )
    }

    fn linearize_into(
        &self,
        state: &[f64],
        input: &[f64],
        next: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), dynamics::Error> {
        vectorized(
            #[inline(always)]
            || self.evaluate(state, input, next, Some(jacobian.rb_mut())),
        )
    }
}
