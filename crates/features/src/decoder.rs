//! Affine decoders: given, by expectation, or fitted by least squares.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::points::{from_rows, to_rows};
use crate::{Encoder, Error, check};

/// The most features for which a decoder is fitted.
const MAX_FITTED_FEATURES: usize = 4096;
/// A combination of the scaled features that varies by less than this gets no weight.
const CUTOFF: f64 = 1e-8;
/// A feature's scale is at least this share of its size. Its rounding, `ε` times its size, then
/// stays well under [`CUTOFF`].
const MIN_SCALE: f64 = 1e-5;

/// A map from features back to the state, (10) and (21): `x ≈ C z + c`.
///
/// ```
/// use liftline_features::{Decoder, Encoder, Grid, Hats, faer::mat};
///
/// let hats = Hats::new(Grid::even(&[(0.0, 4.0)], &[3])?);
/// let decoder = Decoder::fit(&hats, mat![[0.0, 1.0, 3.0, 4.0]].as_ref())?;
/// let decoded = decoder.decode(&hats.encode(&[2.5])?)?;
/// assert!((decoded[0] - 2.5).abs() < 1e-12);
/// # Ok::<(), liftline_features::Error>(())
/// ```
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
        let n = encoder.state_dim();
        let size = encoder.feature_dim();
        check::count("the number of points", &[points.ncols()], usize::MAX)?;
        check::count(
            "the features of a fitted decoder",
            &[size],
            MAX_FITTED_FEATURES,
        )?;
        check::size("the points", n, points.nrows())?;

        // About the means, the problem is min ‖R_z Cᵀ − R_x‖.
        let centred = Centred::new(encoder, points)?;
        let features = centred.factor.submatrix(0, 0, size, size);
        let states = centred.factor.submatrix(0, size, size, n);
        let (feature_means, state_means) = centred.means.split_at(size);

        // Scale each feature by its spread, which no offset changes. The features of a distribution
        // share one scale, against which the far tail of a kernel is nothing.
        let root_count = (points.ncols() as f64).sqrt();
        let spread = |i: usize| features.col(i).norm_l2();
        let length = |i: usize| spread(i).hypot(root_count * feature_means[i]);
        let scales: Vec<f64> = if encoder.is_distribution() {
            vec![(0..size).map(length).fold(0.0, f64::max); size]
        } else {
            let scale = |i: usize| spread(i).max(MIN_SCALE * length(i)).max(f64::MIN_POSITIVE);
            (0..size).map(scale).collect()
        };
        let scaled = Mat::from_fn(size, size, |row, i| features[(row, i)] / scales[i]);

        // With the scaled R_z = U Σ Vᵀ, the scaled Cᵀ is V Σ⁺ Uᵀ R_x.
        let svd = scaled.svd().map_err(|_| Error::Decomposition)?;
        let projected = svd.U().transpose() * states;
        let solved = Mat::from_fn(size, n, |k, j| {
            if svd.S()[k] > CUTOFF {
                projected[(k, j)] / svd.S()[k]
            } else {
                0.0
            }
        });
        let weights = svd.V() * solved;
        let matrix = Mat::from_fn(n, size, |j, i| weights[(i, j)] / scales[i]);

        // c = x̄ − C z̄
        let mut offset = state_means.to_vec();
        for (j, offset) in offset.iter_mut().enumerate() {
            *offset -= (0..size)
                .map(|i| matrix[(j, i)] * feature_means[i])
                .sum::<f64>();
        }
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
            let weights = self.transposed.col_as_slice(j);
            let product: f64 = weights.iter().zip(features).map(|(c, z)| c * z).sum();
            *x = self.offset[j] + product;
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
        let errors = state.iter().zip(decoded).map(|(x, decoded)| x - decoded);
        Ok(errors.collect())
    }
}

/// What least squares needs of the rows `[g(x)ᵀ xᵀ]`, one for each point.
struct Centred {
    means: Vec<f64>,
    /// The triangular factor `[R_z R_x]` of the rows less their means.
    factor: Mat<f64>,
}

impl Centred {
    fn new(encoder: &dyn Encoder, points: MatRef<'_, f64>) -> Result<Self, Error> {
        let row = |k: usize| -> Result<Vec<f64>, Error> {
            let state: Vec<f64> = points.col(k).iter().copied().collect();
            Ok([encoder.encode(&state)?, state].concat())
        };

        // Rows are taken from the first, or the factorisation would pass over a column with a large
        // offset as a multiple of the constant.
        let first = row(0)?;
        let width = 1 + first.len();

        // Factor [1, row − first] block by block, each stacked under the factor so far. A block is
        // several times as tall as that, so that little work is repeated.
        let block = 4 * width.max(256);
        let mut factor = Mat::<f64>::zeros(width, width);
        for start in (0..points.ncols()).step_by(block) {
            let count = block.min(points.ncols() - start);
            factor.resize_with(width + count, width, |_, _| 0.0);
            for k in 0..count {
                factor[(width + k, 0)] = 1.0;
                for (j, value) in row(start + k)?.into_iter().enumerate() {
                    factor[(width + k, 1 + j)] = value - first[j];
                }
            }
            factor = factor.qr().thin_R().to_owned();
        }
        check::matrix("the encoded points", factor.as_ref())?;

        // The column of ones takes the means into the first row, and leaves the rest centred.
        let mean = |j: usize| first[j] + factor[(0, 1 + j)] / factor[(0, 0)];
        Ok(Self {
            means: (0..first.len()).map(mean).collect(),
            factor: factor.get(1.., 1..).to_owned(),
        })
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
        let matrix = from_rows("a row of the decoder", &stored.matrix)?;
        Self::new(matrix.as_ref(), &stored.offset)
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
