//! The map at the heart of a state-space model, in standardised units.
//!
//! ```text
//! z = [x; v; 1]        φ = [z; tanh(V z)]        [y⁺; x⁺] = M φ
//! ```

use faer::{Mat, MatMut};

use crate::kernels::add_scaled;

/// The matrices `M` and `V`, with the sizes that give them their meaning.
#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// `M`: a row for each output and then each hidden state, and a column for each entry of `φ`.
    pub weights: Mat<f64>,
    /// `V`: a row for each unit, and a column for each entry of `z`.
    pub units: Mat<f64>,
    /// The length of `y`.
    pub outputs: usize,
}

impl Network {
    /// The length of `x`.
    pub fn order(&self) -> usize {
        self.weights.nrows() - self.outputs
    }

    /// The length of `v`.
    pub fn inputs(&self) -> usize {
        self.affine_dim() - self.order() - 1
    }

    /// The length of `z`.
    pub fn affine_dim(&self) -> usize {
        self.units.ncols()
    }

    /// The length of `φ`.
    pub fn regressor_dim(&self) -> usize {
        self.weights.ncols()
    }

    /// The number of tanh units.
    pub fn unit_count(&self) -> usize {
        self.units.nrows()
    }

    /// Writes `φ` to `regressors`, and `[y⁺; x⁺]` to `next`.
    #[inline(always)]
    pub fn step(&self, hidden: &[f64], inputs: &[f64], regressors: &mut [f64], next: &mut [f64]) {
        let (affine, activations) = regressors.split_at_mut(self.affine_dim());
        affine[..hidden.len()].copy_from_slice(hidden);
        affine[hidden.len()..][..inputs.len()].copy_from_slice(inputs);
        affine[hidden.len() + inputs.len()] = 1.0;

        if !activations.is_empty() {
            multiply(&self.units, affine, activations);
            for activation in activations {
                *activation = activation.tanh();
            }
        }
        multiply(&self.weights, regressors, next);
    }

    /// Writes the derivative of `[y⁺; x⁺]` by the argument of each unit, where `φ` is `regressors`.
    #[inline(always)]
    pub fn unit_slopes(&self, regressors: &[f64], slopes: &mut Mat<f64>) {
        let first = self.affine_dim();
        for (unit, activation) in regressors[first..].iter().enumerate() {
            // tanh′ = 1 − tanh²
            let slope = 1.0 - activation * activation;
            let weights = self.weights.col_as_slice(first + unit);
            for (entry, weight) in slopes.col_as_slice_mut(unit).iter_mut().zip(weights) {
                *entry = slope * weight;
            }
        }
    }

    /// Writes the derivative of `[y⁺; x⁺]` by the first entries of `z`, one for each column of
    /// `jacobian`, where `φ` is `regressors`.
    #[inline(always)]
    pub fn jacobian(&self, regressors: &[f64], mut jacobian: MatMut<'_, f64>) {
        let first = self.affine_dim();
        for j in 0..jacobian.ncols() {
            for (i, &weight) in self.weights.col_as_slice(j).iter().enumerate() {
                jacobian[(i, j)] = weight;
            }
            for (unit, activation) in regressors[first..].iter().enumerate() {
                let slope = (1.0 - activation * activation) * self.units[(unit, j)];
                for (i, weight) in self.weights.col_as_slice(first + unit).iter().enumerate() {
                    jacobian[(i, j)] += slope * weight;
                }
            }
        }
    }
}

#[inline(always)]
fn multiply(matrix: &Mat<f64>, vector: &[f64], product: &mut [f64]) {
    product.fill(0.0);
    for (j, &value) in vector.iter().enumerate() {
        add_scaled(product, value, matrix.col_as_slice(j));
    }
}
