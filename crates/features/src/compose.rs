//! Encoders that are made of other encoders.

use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use smallvec::smallvec;

use crate::encoder::coordinate;
use crate::{Decoder, Encoder, Error, Features, Scaling, Scratch, check};

/// An encoder that sees the state in scaled units.
///
/// ```
/// use liftline_features::{Encoder, Polynomial, Scaling, Standardized};
///
/// let kilopascals_of_excess = Scaling::new(&[101_325.0], &[1_000.0])?;
/// let encoder = Standardized::new(kilopascals_of_excess, Polynomial::new(1, 2)?)?;
/// assert_eq!(encoder.encode(&[104_325.0])?, [1.0, 3.0, 9.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Standardized {
    pub(crate) scaling: Scaling,
    pub(crate) inner: Features,
}

impl Standardized {
    /// Applies `scaling`, then `inner`.
    pub fn new(scaling: Scaling, inner: impl Into<Features>) -> Result<Self, Error> {
        let inner = inner.into();
        check::size("the scaling", inner.state_dim(), scaling.dim())?;
        Ok(Self { scaling, inner })
    }

    #[inline]
    fn scaled(&self, state: &[f64]) -> Result<Scratch, Error> {
        check::state(self.scaling.dim(), state)?;
        let mut scaled: Scratch = smallvec![0.0; state.len()];
        // An overflow only says that the state is far away, which a bounded encoder can take.
        if self.scaling.apply_into(state, &mut scaled).is_err() {
            for value in &mut scaled {
                *value = value.clamp(f64::MIN, f64::MAX);
            }
        }
        Ok(scaled)
    }
}

impl Encoder for Standardized {
    fn state_dim(&self) -> usize {
        self.scaling.dim()
    }

    fn feature_dim(&self) -> usize {
        self.inner.feature_dim()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        self.inner.encode_into(&self.scaled(state)?, features)
    }

    fn encode_each_into(&self, states: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::each(self, states, features)?;
        let mut scaled = states.to_vec();
        let axes = self.scaling.centre().iter().zip(self.scaling.scale());
        for (j, (centre, scale)) in axes.enumerate() {
            for state in scaled.chunks_exact_mut(self.scaling.dim()) {
                state[j] = ((state[j] - centre) / scale).clamp(f64::MIN, f64::MAX);
            }
        }
        self.inner.encode_each_into(&scaled, features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        self.inner
            .linearize_into(&self.scaled(state)?, features, jacobian.rb_mut())?;

        // ∂z/∂xⱼ = (∂z/∂sⱼ) / scaleⱼ, where s is the scaled state.
        for (column, scale) in jacobian.col_iter_mut().zip(self.scaling.scale()) {
            let factor = scale.recip();
            faer::zip!(column).for_each(|faer::unzip!(slope)| *slope *= factor);
        }
        Ok(())
    }

    fn encode_sparse_into(
        &self,
        state: &[f64],
        entries: &mut Vec<(usize, f64)>,
    ) -> Result<(), Error> {
        self.inner.encode_sparse_into(&self.scaled(state)?, entries)
    }

    fn max_nonzeros(&self) -> usize {
        self.inner.max_nonzeros()
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        self.inner.name(index, states)
    }

    fn is_distribution(&self) -> bool {
        self.inner.is_distribution()
    }

    fn is_affine(&self, index: usize) -> bool {
        self.inner.is_affine(index)
    }

    fn spans_constant(&self) -> bool {
        self.inner.spans_constant()
    }

    fn centres(&self) -> Option<Mat<f64>> {
        let scaled = self.inner.centres()?;
        let centre = self.scaling.centre();
        let scale = self.scaling.scale();
        Some(Mat::from_fn(scaled.nrows(), scaled.ncols(), |j, i| {
            centre[j] + scale[j] * scaled[(j, i)]
        }))
    }

    fn decoder(&self) -> Option<Decoder> {
        let inner = self.inner.decoder()?;
        let centre = self.scaling.centre();
        let scale = self.scaling.scale();

        // x = centre + scale · (C z + c)
        let matrix = Mat::from_fn(scale.len(), self.feature_dim(), |j, i| {
            scale[j] * inner.matrix()[(j, i)]
        });
        let offset: Vec<f64> = (0..scale.len())
            .map(|j| centre[j] + scale[j] * inner.offset()[j])
            .collect();
        Decoder::new(matrix.as_ref(), &offset).ok()
    }
}

/// An encoder that sees only some coordinates of the state.
///
/// ```
/// use liftline_features::{Encoder, Polynomial, Selected};
///
/// let of_the_last = Selected::new(3, &[2], Polynomial::new(1, 2)?)?;
/// assert_eq!(of_the_last.encode(&[7.0, 8.0, 3.0])?, [1.0, 3.0, 9.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Selected {
    dim: usize,
    pub(crate) coordinates: Vec<usize>,
    pub(crate) inner: Features,
}

impl Selected {
    /// Passes the increasing, 0-based `coordinates` of a `state_dim`-vector to `inner`.
    pub fn new(
        state_dim: usize,
        coordinates: &[usize],
        inner: impl Into<Features>,
    ) -> Result<Self, Error> {
        let dim = check::state_dim(state_dim)?;
        let inner = inner.into();
        check::size(
            "the selected coordinates",
            inner.state_dim(),
            coordinates.len(),
        )?;
        for (k, &j) in coordinates.iter().enumerate() {
            let valid = j < dim && (k == 0 || coordinates[k - 1] < j);
            check::setting(
                "a selected coordinate",
                j as f64,
                valid,
                "within the state and above the one before",
            )?;
        }

        Ok(Self {
            dim,
            coordinates: coordinates.to_vec(),
            inner,
        })
    }

    fn picked(&self, state: &[f64]) -> Result<Scratch, Error> {
        check::state(self.dim, state)?;
        Ok(self.coordinates.iter().map(|&j| state[j]).collect())
    }
}

impl Encoder for Selected {
    fn state_dim(&self) -> usize {
        self.dim
    }

    fn feature_dim(&self) -> usize {
        self.inner.feature_dim()
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        self.inner.encode_into(&self.picked(state)?, features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;

        // The inner Jacobian goes into the first columns.
        let (packed, mut rest) = jacobian.rb_mut().split_at_col_mut(self.coordinates.len());
        self.inner
            .linearize_into(&self.picked(state)?, features, packed)?;
        rest.fill(0.0);

        // Spread them out from the right, so that each swaps with one that is zero.
        for (k, &j) in self.coordinates.iter().enumerate().rev() {
            faer::perm::swap_cols_idx(jacobian.rb_mut(), k, j);
        }
        Ok(())
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        let names = self.coordinates.iter().map(|&j| coordinate(states, j));
        self.inner.name(index, &names.collect::<Vec<_>>())
    }

    fn is_distribution(&self) -> bool {
        self.inner.is_distribution()
    }

    fn is_affine(&self, index: usize) -> bool {
        self.inner.is_affine(index)
    }

    fn spans_constant(&self) -> bool {
        self.inner.spans_constant()
    }
}

/// The features of several encoders, one after another.
///
/// ```
/// use liftline_features::{Concat, Encoder, Identity, Sinusoids};
///
/// let waves = Sinusoids::harmonics(&[360.0], 1)?;
/// let encoder = Concat::new([Identity::new(1)?.into(), waves.into()])?;
/// assert_eq!(encoder.names(&["angle".into()]), ["angle", "sin[0]", "cos[0]"]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Concat {
    pub(crate) parts: Vec<Features>,
    features: usize,
}

impl Concat {
    /// Joins encoders of the same state. Put the state itself first: the first part that has a
    /// decoder supplies it.
    pub fn new(parts: impl IntoIterator<Item = Features>) -> Result<Self, Error> {
        let parts: Vec<Features> = parts.into_iter().collect();
        let sizes = parts.iter().map(|part| part.feature_dim());
        let features = check::feature_dim(&[sizes.fold(0, usize::saturating_add)])?;
        for part in &parts {
            check::size(
                "the state of a part",
                parts[0].state_dim(),
                part.state_dim(),
            )?;
        }
        Ok(Self { parts, features })
    }

    /// Each part, with the range of its features.
    #[inline]
    fn spans(&self) -> impl Iterator<Item = (&Features, std::ops::Range<usize>)> {
        let mut end = 0;
        self.parts.iter().map(move |part| {
            let start = end;
            end += part.feature_dim();
            (part, start..end)
        })
    }
}

impl Encoder for Concat {
    fn state_dim(&self) -> usize {
        self.parts[0].state_dim()
    }

    fn feature_dim(&self) -> usize {
        self.features
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        for (part, span) in self.spans() {
            part.encode_into(state, &mut features[span])?;
        }
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::call(self, state, features)?;
        check::jacobian(self, jacobian.shape())?;
        for (part, span) in self.spans() {
            let rows = jacobian.rb_mut().subrows_mut(span.start, span.len());
            part.linearize_into(state, &mut features[span], rows)?;
        }
        Ok(())
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        match self.spans().find(|(_, span)| span.contains(&index)) {
            Some((part, span)) => part.name(index - span.start, states),
            None => String::new(),
        }
    }

    fn is_distribution(&self) -> bool {
        matches!(&self.parts[..], [only] if only.is_distribution())
    }

    fn is_affine(&self, index: usize) -> bool {
        self.spans()
            .any(|(part, span)| span.contains(&index) && part.is_affine(index - span.start))
    }

    fn spans_constant(&self) -> bool {
        self.parts.iter().any(|part| part.spans_constant())
    }

    fn decoder(&self) -> Option<Decoder> {
        let (inner, span) = self
            .spans()
            .find_map(|(part, span)| Some((part.decoder()?, span)))?;
        let n = self.state_dim();
        check::count("the decoder", &[n, self.features], check::MAX_VALUES).ok()?;

        // The features of the other parts get no weight.
        let mut matrix = Mat::zeros(n, self.features);
        matrix.get_mut(.., span).copy_from(inner.matrix());
        Decoder::new(matrix.as_ref(), inner.offset()).ok()
    }
}
