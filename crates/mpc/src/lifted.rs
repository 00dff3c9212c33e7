//! A Koopman model as a system in its lifted space. With the scaled input
//! `v = (u − centre) / scale`,
//!
//! ```text
//! z⁺ = A z + Σₗ vₗ (Bₗ + Hₗ z),        x⁺ = C z⁺ + c
//! ```
//!
//! where `H` is zero for the linear model (34), and not for the bilinear one (36).

mod affine;

use std::sync::Arc;

use faer::reborrow::ReborrowMut;
use faer::{ColMut, ColRef, Mat, MatMut, MatRef};
use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_features::Scaling;
use liftline_feedback::{Lifting, OffsetRule, Sensing};
use liftline_models::kernels::{add_four_scaled, add_scaled, dot, vectorized};
use liftline_models::{self as models, Kind, Model, StateSpace};

use crate::{Error, MpcSettings};

/// The most features of a model that is controlled in its lifted space.
const MAX_FEATURES: usize = 2048;

/// A linear or bilinear Koopman model as a system on `[x; z]`: its features, led by their decoding.
/// Of a state-space model, the state is the embedded one followed by a 1. Those are also the
/// features of an affine model that re-lifts or is filtered.
///
/// It is the system of [`NonlinearMpc::on_features`](crate::NonlinearMpc::on_features).
#[derive(Clone, Debug)]
pub struct Lifted {
    /// `[C W; W]`, for the regressors `[z; v ⊗ z; v]`.
    weights: Mat<f64>,
    /// The decoder's `c`.
    offset: Vec<f64>,
    scaling: Scaling,
    features: usize,
    is_bilinear: bool,
    /// If the features are the embedded state and a 1, the number of entries before that state.
    affine_lead: Option<usize>,
    /// A state-space model with units, whose own step replaces the rows of `[y; x]`.
    with_units: Option<Box<StateSpace>>,
}

impl Lifted {
    pub(crate) fn new(model: &Model, settings: &MpcSettings) -> Result<Self, Error> {
        // A filter and a re-lifted model know the embedded state alone, and its disturbance.
        let is_filtered = matches!(settings.task.offset_rule, Some(OffsetRule::Filter { .. }));
        let is_plain = model.kind() == Kind::Linear && model.is_affine();
        if model.state_space().is_some() || (is_plain && (model.relift() || is_filtered)) {
            return Self::of_embedded_state(model);
        }

        let structure = model.structure();
        let kind = model.kind();
        let (Kind::Linear | Kind::Bilinear, Some(scaling)) = (kind, structure.input_scaling())
        else {
            return Err(Error::from(models::Error::WrongKind {
                operation: "MPC in the lifted space",
                needs: "a linear or bilinear Koopman model",
                kind,
            }));
        };
        if !structure.angles().is_empty() {
            return Err(Error::LiftedAngles);
        }
        let features = structure.feature_dim();
        check::within(
            "the features of a lifted controller",
            &[features],
            MAX_FEATURES,
        )?;

        Ok(Self {
            weights: faer::concat![[model.relifted().readout()], [model.weights()?]],
            offset: model.decoder().offset()[..structure.state_dim()].to_vec(),
            scaling: scaling.clone(),
            features,
            is_bilinear: kind == Kind::Bilinear,
            affine_lead: None,
            with_units: None,
        })
    }

    /// How the readings of `model` become the state of this, its lifted form.
    pub(crate) fn sensing(&self, model: &Model, settings: &MpcSettings) -> Result<Sensing, Error> {
        let lifting = (self.affine_lead).map_or(Lifting::Encoded, |lead| Lifting::Affine { lead });
        Ok(Sensing::of(
            Arc::new(model.clone()),
            &settings.measured,
            lifting,
        )?)
    }

    /// `[C A; A]`.
    pub(crate) fn drift(&self) -> MatRef<'_, f64> {
        self.weights.subcols(0, self.features)
    }

    /// `[C Hₗ; Hₗ]`, if the model is bilinear.
    pub(crate) fn product(&self, l: usize) -> Option<MatRef<'_, f64>> {
        let first = (1 + l) * self.features;
        self.is_bilinear
            .then(|| self.weights.subcols(first, self.features))
    }

    /// Column `j` of `[C Hₗ; Hₗ]`.
    #[inline(always)]
    fn product_column(&self, l: usize, j: usize) -> &[f64] {
        self.weights.col_as_slice((1 + l) * self.features + j)
    }

    /// Column `l` of `[C B; B]`.
    pub(crate) fn direct(&self, l: usize) -> &[f64] {
        let first = self.weights.ncols() - self.scaling.dim();
        self.weights.col_as_slice(first + l)
    }

    pub(crate) fn scaling(&self) -> &Scaling {
        &self.scaling
    }

    pub(crate) fn offset(&self) -> &[f64] {
        &self.offset
    }

    /// `vₗ`.
    #[inline(always)]
    fn scaled(&self, input: &[f64], l: usize) -> f64 {
        (input[l] - self.scaling.centre()[l]) / self.scaling.scale()[l]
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
        let n = self.offset.len();
        let dim = self.weights.nrows();
        check::vector("the state", dim, state)?;
        check::vector("the input", self.scaling.dim(), input)?;
        check::size("the next state", dim, next.len())?;
        if let Some(jacobian) = &jacobian {
            check::shape("the Jacobian", (dim, dim + input.len()), jacobian.shape())?;
        }
        let features = &state[n..];

        // c + A z
        next.fill(0.0);
        next[..n].copy_from_slice(&self.offset);
        self.add_block(next, 1.0, 0, features);

        // Each input adds vₗ (Bₗ + Hₗ z).
        for l in 0..input.len() {
            self.add_input_column(next, self.scaled(input, l), l, features);
        }

        if let Some(jacobian) = &mut jacobian {
            self.write_slopes(features, input, jacobian.rb_mut());
        }
        if let Some(system) = &self.with_units {
            affine::write_own_rows(system, state, input, next, jacobian)?;
        }
        check::finite("the next state", &[dot(next, next)])
    }

    /// `sum += factor · (Bₗ + Hₗ z)`.
    #[inline(always)]
    fn add_input_column(&self, sum: &mut [f64], factor: f64, l: usize, features: &[f64]) {
        add_scaled(sum, factor, self.direct(l));
        if self.is_bilinear {
            self.add_block(sum, factor, 1 + l, features);
        }
    }

    /// `sum += factor · W z`, where `W` is `A` for `block` 0, and `Hₗ` for `block` `1 + l`.
    #[inline(always)]
    fn add_block(&self, sum: &mut [f64], factor: f64, block: usize, features: &[f64]) {
        let first = block * self.features;
        let term = |j: usize| (factor * features[j], self.weights.col_as_slice(first + j));

        let in_fours = features.len() / 4 * 4;
        for j in (0..in_fours).step_by(4) {
            add_four_scaled(sum, [term(j), term(j + 1), term(j + 2), term(j + 3)]);
        }
        for (amount, column) in (in_fours..features.len()).map(term) {
            add_scaled(sum, amount, column);
        }
    }

    /// Writes the slopes along `x`, which are zero, along `z`, which are `A + Σₗ vₗ Hₗ`, and along
    /// the inputs.
    #[inline(always)]
    fn write_slopes(&self, features: &[f64], input: &[f64], mut jacobian: MatMut<'_, f64>) {
        let n = self.offset.len();
        jacobian.rb_mut().subcols_mut(0, n).fill(0.0);

        for j in 0..self.features {
            write_column(
                jacobian.rb_mut().col_mut(n + j),
                #[inline(always)]
                |column| {
                    column.copy_from_slice(self.weights.col_as_slice(j));
                    for l in (0..input.len()).filter(|_| self.is_bilinear) {
                        add_scaled(column, self.scaled(input, l), self.product_column(l, j));
                    }
                },
            );
        }

        for (l, scale) in self.scaling.scale().iter().enumerate() {
            write_column(
                jacobian.rb_mut().col_mut(n + self.features + l),
                #[inline(always)]
                |column| {
                    column.fill(0.0);
                    self.add_input_column(column, scale.recip(), l, features);
                },
            );
        }
    }
}

/// Has `write` fill `column`. Only one that is not contiguous needs room of its own.
#[inline(always)]
fn write_column(mut column: ColMut<'_, f64>, write: impl FnOnce(&mut [f64])) {
    if let Some(contiguous) = column.rb_mut().try_as_col_major_mut() {
        write(contiguous.as_slice_mut());
    } else {
        let mut values = vec![0.0; column.nrows()];
        write(&mut values);
        column.copy_from(ColRef::from_slice(&values));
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
