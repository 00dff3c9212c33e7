//! One run of a model over a segment of the log, and the exact derivatives of its errors.
//!
//! Each row takes the hidden state `x` on as
//!
//! ```text
//! [ŷ; x̂] = M φ(x, v)        e = y − ŷ        x⁺ = x̂ + K e
//! ```
//!
//! where an output that was not measured has no error. Differentiating these lines gives a
//! recursion for `S = ∂x/∂θ`, from which the derivative of each error follows.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatRef, Par};
use liftline_models::kernels::{add_scaled, vectorized};

use super::parameters::{Layout, Parameters};

/// The derivatives of this many errors are gathered for one matrix product.
const ERRORS_PER_PRODUCT: usize = 192;

/// Consecutive rows, one column each, that one run covers from a first state of its own.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment<'a> {
    /// NaN where an output was not measured.
    pub(super) outputs: MatRef<'a, f64>,
    pub(super) inputs: MatRef<'a, f64>,
    pub(super) begins_episode: bool,
}

impl Segment<'_> {
    pub(super) fn len(&self) -> usize {
        self.outputs.ncols()
    }

    /// Its first `rows` rows, or all if it has fewer.
    pub(super) fn head(&self, rows: usize) -> Self {
        let rows = rows.min(self.len());
        Self {
            outputs: self.outputs.subcols(0, rows),
            inputs: self.inputs.subcols(0, rows),
            ..*self
        }
    }

    /// Whether the first state of the plant is its rest, and so no unknown of its own.
    pub(super) fn starts_at_rest(&self, parameters: &Parameters) -> bool {
        parameters.starts_at_rest && self.begins_episode
    }
}

/// A run in progress.
pub(super) struct Run<'a> {
    parameters: &'a Parameters,
    /// `x`, which predicts the next row.
    pub(super) hidden: Vec<f64>,
    input: Vec<f64>,
    /// `φ` of the last row.
    regressors: Vec<f64>,
    /// `[ŷ; x̂]` of the last row.
    pub(super) predicted: Vec<f64>,
    /// `e` of the last row.
    pub(super) errors: Vec<f64>,
}

impl<'a> Run<'a> {
    /// A run that is about to cover `segment`.
    pub(super) fn new(parameters: &'a Parameters, segment: &Segment<'_>, first: &[f64]) -> Self {
        let network = &parameters.network;
        let mut hidden = first.to_vec();

        // x = (I − A)⁻¹ (B v + a)
        if segment.starts_at_rest(parameters) {
            let fixed = parameters.fixed_states();
            let driven = (network.weights).get(network.outputs + fixed.., network.order()..);
            let input = faer::concat![[segment.inputs.subcols(0, 1)], [Mat::<f64>::ones(1, 1)]];
            let rest = parameters.settling(network.weights.as_ref()) * driven * input;
            hidden[fixed..].copy_from_slice(rest.col_as_slice(0));
        }

        Self {
            parameters,
            hidden,
            input: vec![0.0; network.inputs()],
            regressors: vec![0.0; network.regressor_dim()],
            predicted: vec![0.0; network.weights.nrows()],
            errors: vec![0.0; network.outputs],
        }
    }

    #[inline(always)]
    pub(super) fn advance(&mut self, segment: &Segment<'_>, row: usize) {
        let Parameters { network, gain, .. } = self.parameters;
        for (l, input) in self.input.iter_mut().enumerate() {
            *input = segment.inputs[(l, row)];
        }
        network.step(
            &self.hidden,
            &self.input,
            &mut self.regressors,
            &mut self.predicted,
        );

        let (outputs, hidden) = self.predicted.split_at(network.outputs);
        self.hidden.copy_from_slice(hidden);
        for (i, error) in self.errors.iter_mut().enumerate() {
            let measured = segment.outputs[(i, row)];
            *error = if measured.is_nan() {
                0.0
            } else {
                measured - outputs[i]
            };
            add_scaled(&mut self.hidden, *error, gain.col_as_slice(i));
        }
    }

    /// The sum of the squared errors over `segment`, each output's times its weight. It is infinite
    /// if the run diverges.
    pub(super) fn squared_error(mut self, segment: &Segment<'_>, weights: &[f64]) -> f64 {
        let mut sum = 0.0;
        for row in 0..segment.len() {
            self.advance(segment, row);
            for (error, weight) in self.errors.iter().zip(weights) {
                sum += (weight * error).powi(2);
            }
            if !sum.is_finite() {
                return f64::INFINITY;
            }
        }
        sum
    }
}

/// Sums the products of the weighted errors and their derivatives, over one segment after another.
///
/// The unknowns are the parameters `θ` and the first state `x₀`. Each error contributes `r rᵀ` for
/// the vector `r = w [∂ŷ/∂θ; e; ∂ŷ/∂x₀]`, which holds all that a Gauss–Newton step needs.
pub(super) struct Sensitivities<'a> {
    parameters: &'a Parameters,
    layout: &'a Layout,
    weights: &'a [f64],
    /// The lower triangle of `Σ r rᵀ`.
    pub(super) products: Mat<f64>,

    /// The derivatives of `ŷ` and then of `x`, one column each, laid out as `r` is.
    current: Mat<f64>,
    next: Mat<f64>,
    /// The vectors `r` that await the next product, and their number.
    pending: Mat<f64>,
    pending_count: usize,
    /// `∂[ŷ; x̂]/∂x`, and the same by the argument of each unit.
    by_state: Mat<f64>,
    by_unit: Mat<f64>,
}

impl<'a> Sensitivities<'a> {
    pub(super) fn new(parameters: &'a Parameters, layout: &'a Layout, weights: &'a [f64]) -> Self {
        let network = &parameters.network;
        let size = layout.len() + 1 + network.order();
        let predicted = network.weights.nrows();
        Self {
            parameters,
            layout,
            weights,
            products: Mat::zeros(size, size),
            current: Mat::zeros(size, predicted),
            next: Mat::zeros(size, predicted),
            pending: Mat::zeros(size, ERRORS_PER_PRODUCT),
            pending_count: 0,
            by_state: Mat::zeros(predicted, network.order()),
            by_unit: Mat::zeros(predicted, network.unit_count()),
        }
    }

    /// Adds the errors of a run over `segment`.
    ///
    /// Returns the rows of the products that belong to this segment's first state, and clears them
    /// for the next segment.
    pub(super) fn add(&mut self, segment: &Segment<'_>, first_state: &[f64]) -> Mat<f64> {
        let first_state_at = self.layout.len() + 1;
        self.differentiate_first_state(segment, first_state);

        let mut run = Run::new(self.parameters, segment, first_state);
        vectorized(
            #[inline(always)]
            || {
                for row in 0..segment.len() {
                    run.advance(segment, row);
                    self.differentiate_prediction(&run);
                    self.differentiate_correction(&run, segment, row);
                    std::mem::swap(&mut self.current, &mut self.next);
                }
            },
        );
        self.multiply_pending();

        let mut own_rows = self.products.subrows_mut(first_state_at, first_state.len());
        let own = own_rows.to_owned();
        own_rows.fill(0.0);
        own
    }

    /// Writes the derivatives of the first state to `current`.
    fn differentiate_first_state(&mut self, segment: &Segment<'_>, first_state: &[f64]) {
        let parameters = self.parameters;
        let outputs = parameters.network.outputs;
        let mut unknown = first_state.len();
        self.current.fill(0.0);

        // A rest x = x̂(x, θ) has the derivative (I − A)⁻¹ ∂x̂/∂θ.
        if segment.starts_at_rest(parameters) {
            let mut run = Run::new(parameters, segment, first_state);
            run.advance(segment, 0);
            self.differentiate_prediction(&run);

            unknown = parameters.fixed_states();
            let settling = parameters.settling(parameters.network.weights.as_ref());
            let of_rest = self.next.get(.., outputs + unknown..) * settling.transpose();
            (self.current.get_mut(.., outputs + unknown..)).copy_from(of_rest);
        }

        for j in 0..unknown {
            self.current[(self.layout.len() + 1 + j, outputs + j)] = 1.0;
        }
    }

    /// Writes the derivatives of `[ŷ; x̂] = M φ` to `next`.
    #[inline(always)]
    fn differentiate_prediction(&mut self, run: &Run<'_>) {
        let network = &self.parameters.network;
        let Layout { weights, units, .. } = self.layout;
        let regressors = &run.regressors;

        // Through the hidden state: ∂[ŷ; x̂]/∂x · S.
        network.jacobian(regressors, self.by_state.as_mut());
        let of_hidden = self.current.subcols(network.outputs, network.order());
        let by_state = self.by_state.transpose();
        matmul(
            self.next.as_mut(),
            Accum::Replace,
            of_hidden,
            by_state,
            1.0,
            Par::Seq,
        );
        if weights.is_empty() {
            return;
        }

        // Directly: entry i by row i of M is φ, and by a row of V it is that unit's slope times z.
        network.unit_slopes(regressors, &mut self.by_unit);
        let affine = &regressors[units.first_column..network.affine_dim()];
        for (i, places) in weights.rows() {
            let derivative = self.next.col_as_slice_mut(i);
            let free = &regressors[weights.first_column..];
            add_scaled(&mut derivative[places], 1.0, free);
            for (unit, places) in units.rows() {
                add_scaled(&mut derivative[places], self.by_unit[(i, unit)], affine);
            }
        }

        let stepped = &run.predicted[network.outputs..];
        for (place, &(index, rate)) in self.layout.rates() {
            let component = &self.parameters.disturbance[index];
            component.add_derivative(rate, stepped, &mut self.next, (place, network.outputs));
        }
    }

    /// Records the error of each measured output, and turns the derivative of `x̂` in `next` into
    /// that of `x⁺ = x̂ + K e`.
    #[inline(always)]
    fn differentiate_correction(&mut self, run: &Run<'_>, segment: &Segment<'_>, row: usize) {
        let Parameters { network, gain, .. } = self.parameters;

        for (i, &error) in run.errors.iter().enumerate() {
            if segment.outputs[(i, row)].is_nan() {
                continue;
            }
            if self.pending_count == ERRORS_PER_PRODUCT {
                self.multiply_pending();
            }

            let record = self.pending.col_as_slice_mut(self.pending_count);
            record.copy_from_slice(self.next.col_as_slice(i));

            // ∂(K e) = −K ∂ŷ + (∂K) e
            for (j, &entry) in gain.col_as_slice(i).iter().enumerate() {
                if entry != 0.0 {
                    let derivative = self.next.col_as_slice_mut(network.outputs + j);
                    add_scaled(derivative, -entry, record);
                }
            }
            for (j, places) in self.layout.gain.rows() {
                self.next[(places.start + i, network.outputs + j)] += error;
            }

            record[self.layout.len()] = error;
            for entry in record {
                *entry *= self.weights[i];
            }
            self.pending_count += 1;
        }
    }

    fn multiply_pending(&mut self) {
        let pending = self.pending.subcols(0, self.pending_count);
        triangular::matmul(
            self.products.as_mut(),
            BlockStructure::TriangularLower,
            Accum::Add,
            pending,
            BlockStructure::Rectangular,
            pending.transpose(),
            BlockStructure::Rectangular,
            1.0,
            Par::Seq,
        );
        self.pending_count = 0;
    }
}
