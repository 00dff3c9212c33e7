//! The distribution of a state over the nodes of a policy.

use liftline_features::Features;
use liftline_models as models;
use liftline_models::kernels::dot;

/// Room for the encoded state `g(x)`.
#[derive(Clone, Debug)]
pub(super) enum Memberships {
    Dense(Vec<f64>),
    /// The few states `j` with `gⱼ(x) > 0`, each with that weight.
    Sparse(Vec<(usize, f64)>),
}

impl Memberships {
    pub(super) fn for_encoder(encoder: &Features) -> Self {
        if encoder.max_nonzeros() < encoder.feature_dim() {
            // Filled and not just reserved, so that a clone has the room too.
            Self::Sparse(vec![(0, 0.0); encoder.max_nonzeros()])
        } else {
            Self::Dense(vec![0.0; encoder.feature_dim()])
        }
    }

    #[inline]
    pub(super) fn encode(
        &mut self,
        encoder: &Features,
        state: &[f64],
    ) -> Result<(), models::Error> {
        match self {
            Self::Dense(weights) => encoder.encode_into(state, weights)?,
            Self::Sparse(entries) => encoder.encode_sparse_into(state, entries)?,
        }
        Ok(())
    }

    /// `Σⱼ gⱼ(x) table[j]`.
    #[inline]
    pub(super) fn mean_of(&self, table: &[f64]) -> f64 {
        match self {
            Self::Dense(weights) => dot(table, weights),
            Self::Sparse(entries) => {
                let mut mean = 0.0;
                for &(j, weight) in entries {
                    mean += weight * table[j];
                }
                mean
            }
        }
    }
}
