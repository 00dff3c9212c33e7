use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::points::{from_rows, to_rows};
use crate::{Encoder, Error, check};

/// The most features for which a decoder is fitted.
const MAX_FITTED_FEATURES: usize = 4096;

/// A map from features back to the state, (10) and (21): `x ≈ C z + c`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Decoder {
    /// `Cᵀ`, so that the weights of each coordinate are contiguous.
    transposed: Mat<f64>,
    offset: Vec<f64>,
}

impl Decoder {
    /// The decoder `x = matrix · z + offset`.
    pub fn new(matrix: MatRef<'_, f64>, offset: &[f64]) -> Result<Self, Error> {
        check::state(check::state_dim(matrix.nrows())?, offset)?;
        check::feature_dim(&[matrix.ncols()])?;
        check::matrix("the decoder", matrix)?;
        Ok(Self {
            transposed: matrix.transpose().to_owned(),
            offset: offset.to_vec(),
        })
    }

    /// The expectation (11): the columns of `centres`, weighted by the features.
    pub fn expectation(centres: MatRef<'_, f64>) -> Result<Self, Error> {
        Self::new(centres, &vec![0.0; check::state_dim(centres.nrows())?])
    }

    /// The decoder with the least squared reconstruction error over the columns of `points`.
    ///
    /// Combinations of features that hardly vary over the points get no weight. At most 4,096
    /// features; the encoded points are never held all at once.
    pub fn fit(encoder: &dyn Encoder, points: MatRef<'_, f64>) -> Result<Self, Error> {
        let (n, count) = (
            encoder.state_dim(),
            check::count("the number of points", &[points.ncols()], usize::MAX)?,
        );
        let size = check::count(
            "the features of a fitted decoder",
            &[encoder.feature_dim()],
            MAX_FITTED_FEATURES,
        )?;
        check::size("the points", n, points.nrows())?;
        // The triangular factor of [1 z x]. Its first row carries the means, and the rest is centred.
        let width = 1 + size + n;
        let mut factor = Mat::<f64>::zeros(width, width);
        let block = 4 * width.max(256);
        for start in (0..count).step_by(block) {
            let end = count.min(start + block);
            factor.resize_with(width + end - start, width, |_, _| 0.0);
            for k in start..end {
                let state: Vec<f64> = points.col(k).iter().copied().collect();
                let row = [1.0]
                    .into_iter()
                    .chain(encoder.encode(&state)?)
                    .chain(state);
                row.enumerate()
                    .for_each(|(j, value)| factor[(width + k - start, j)] = value);
            }
            factor = factor.qr().thin_R().to_owned();
        }
        check::matrix("the encoded points", factor.as_ref())?;
        // The features of a distribution share a scale, against which the far tail of a kernel is nothing.
        let shared = if encoder.is_distribution() {
            factor.subcols(1, size).norm_max()
        } else {
            0.0
        };
        let norms: Vec<f64> = (1..=size)
            .map(|j| factor.col(j).norm_l2().max(shared).max(1e-300))
            .collect();
        let features = Mat::from_fn(size, size, |i, j| factor[(1 + i, 1 + j)] / norms[j]);
        let svd = features.svd().map_err(|_| Error::Decomposition)?;
        let projected = svd.U().transpose() * factor.submatrix(1, 1 + size, size, n);
        let solved = Mat::from_fn(size, n, |i, j| {
            if svd.S()[i] > 1e-8 {
                projected[(i, j)] / svd.S()[i]
            } else {
                0.0
            }
        });
        let weights = svd.V() * solved;
        let matrix = Mat::from_fn(n, size, |j, i| weights[(i, j)] / norms[i]);
        let explained = |j: usize| {
            (0..size)
                .map(|i| matrix[(j, i)] * factor[(0, 1 + i)])
                .sum::<f64>()
        };
        let offset: Vec<f64> = (0..n)
            .map(|j| (factor[(0, 1 + size + j)] - explained(j)) / factor[(0, 0)])
            .collect();
        Self::new(matrix.as_ref(), &offset)
    }

    /// The matrix `C`, with one row per state and one column per feature.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.transposed.transpose()
    }

    /// The offset `c`.
    pub fn offset(&self) -> &[f64] {
        &self.offset
    }

    /// Writes the state that `features` stand for.
    pub fn decode_into(&self, features: &[f64], state: &mut [f64]) -> Result<(), Error> {
        check::size("the features", self.transposed.nrows(), features.len())?;
        check::size("the state", self.offset.len(), state.len())?;
        for (j, x) in state.iter_mut().enumerate() {
            *x = self.offset[j]
                + self
                    .transposed
                    .col_as_slice(j)
                    .iter()
                    .zip(features)
                    .map(|(c, z)| c * z)
                    .sum::<f64>();
        }
        check::finite("the decoded state", state)
    }

    /// Returns the state that `features` stand for.
    pub fn decode(&self, features: &[f64]) -> Result<Vec<f64>, Error> {
        let mut state = vec![0.0; self.offset.len()];
        self.decode_into(features, &mut state)?;
        Ok(state)
    }

    /// The reconstruction error (12), (22): `x − ĝ⁻¹(g(x))`.
    pub fn reconstruction_error(
        &self,
        encoder: &dyn Encoder,
        state: &[f64],
    ) -> Result<Vec<f64>, Error> {
        check::size("the state", self.offset.len(), state.len())?;
        let decoded = self.decode(&encoder.encode(state)?)?;
        Ok(state
            .iter()
            .zip(decoded)
            .map(|(x, decoded)| x - decoded)
            .collect())
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    matrix: Vec<Vec<f64>>,
    offset: Vec<f64>,
}

impl TryFrom<Stored> for Decoder {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self, Error> {
        Self::new(
            from_rows("a row of the decoder", &stored.matrix)?.as_ref(),
            &stored.offset,
        )
    }
}

impl From<Decoder> for Stored {
    fn from(decoder: Decoder) -> Self {
        Self {
            matrix: to_rows(decoder.matrix()),
            offset: decoder.offset,
        }
    }
}
