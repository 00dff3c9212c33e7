//! A model in the standard form of control theory, in the units of its data.

use faer::Mat;
use liftline_dynamics::{DiscreteSystem, check};

use crate::stability::CONSTANT_TOLERANCE;
use crate::{Error, Kind, MAX_DENSE_WEIGHTS, Model};

/// The matrices of
///
/// ```text
/// x⁺ = A x + B u + Σₗ uₗ Hₗ x + drift        y = C x + D u + offset
/// ```
///
/// Here `u` and `y` are the inputs and the measured states as they were logged. What `x` is
/// depends on the model:
///
/// | Model | `x` |
/// |---|---|
/// | [affine](Model::is_affine) | the measured states, then their delays and those of the inputs |
/// | state-space | the measured states, the hidden ones, and the inputs within their dead times |
/// | any other | the features; the model is taken not to re-lift |
///
/// With feedthrough `x` is that of the row before. A bilinear model has no such form, so there `u`
/// is the input of the next row instead.
///
/// ```
/// use liftline_models::{Model, Structure, faer::mat, features::Identity};
///
/// let model = Model::new(Structure::linear(Identity::new(1)?, 1)?, mat![[0.5, 2.0]].as_ref())?;
/// let matrices = model.matrices()?;
/// assert_eq!((matrices.a[(0, 0)], matrices.b[(0, 0)]), (0.5, 2.0));
/// # Ok::<(), liftline_models::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Matrices {
    /// `A`.
    pub a: Mat<f64>,
    /// `B`.
    pub b: Mat<f64>,
    /// `C`.
    pub c: Mat<f64>,
    /// `D`.
    pub d: Mat<f64>,
    /// One `Hₗ` for each input of a bilinear model, and otherwise none.
    pub h: Vec<Mat<f64>>,
    /// The constant of the step.
    pub drift: Vec<f64>,
    /// The constant of the outputs.
    pub offset: Vec<f64>,
}

impl Model {
    /// The model in standard form. With tanh units it is linearised at the mean of its data.
    ///
    /// # Errors
    /// [`Error::WrongKind`] for a controlled Markov model, which has a
    /// [`transition_matrix`](Self::transition_matrix) for each action instead.
    pub fn matrices(&self) -> Result<Matrices, Error> {
        if self.kind() == Kind::ControlledMarkov {
            let needs = "a model whose inputs are not encoded as actions";
            return Err(self.structure().wrong_kind("the standard form", needs));
        }

        let matrices = if self.acts_on_features() {
            self.of_the_features()?
        } else {
            self.of_the_embedded_state()?
        };
        if self.structure().delays().feedthrough() && matrices.h.is_empty() {
            return Ok(matrices.one_row_earlier());
        }
        Ok(matrices)
    }

    /// The standard form of the difference between two runs, which has no constants.
    ///
    /// Where the features span the constant, `wᵀ x` is 1 in every run. That is a pole at 1 which no
    /// input moves, and it leaves `I − A` without the inverse that a steady gain takes. So this
    /// form has one state less.
    ///
    /// # Errors
    /// [`Error::WrongKind`] unless the step is linear in the features and the inputs.
    pub fn deviation_matrices(&self) -> Result<Matrices, Error> {
        let mut matrices = self.matrices()?;
        if !matrices.h.is_empty() {
            let needs = "a model without products of its features and inputs";
            return Err(self.structure().wrong_kind("a form for deviations", needs));
        }
        if let Some(constant) = self.constant_combination()? {
            matrices = matrices.orthogonal_to(&constant);
        }
        matrices.drift = vec![0.0; matrices.a.nrows()];
        matrices.offset.fill(0.0);
        Ok(matrices)
    }

    /// The `w` with `wᵀ [A − I  B] = 0`, if the matrices act on features that span the constant.
    fn constant_combination(&self) -> Result<Option<Vec<f64>>, Error> {
        if !self.acts_on_features() || !self.structure().encoder().spans_constant() {
            return Ok(None);
        }
        let weights = self.weights()?;
        let change = &weights - Mat::<f64>::identity(weights.nrows(), weights.ncols());
        let what = "the constant's mode";
        let svd = change.thin_svd().or(Err(Error::Decomposition { what }))?;

        let last = change.nrows() - 1;
        let is_kept = svd.S()[last] <= CONSTANT_TOLERANCE;
        Ok(is_kept.then(|| svd.U().col(last).iter().copied().collect()))
    }

    /// The `x` of its [`matrices`](Self::matrices) at an `embedded` state. Without delays or hidden
    /// states, that is the measured one.
    pub fn coordinates(&self, embedded: &[f64]) -> Result<Vec<f64>, Error> {
        let structure = self.structure();
        check::vector("the embedded state", structure.embedded_dim(), embedded)?;

        let mut state = embedded.to_vec();
        if !self.acts_on_features() {
            return Ok(state);
        }
        structure.centre_angles(&mut state);
        Ok(structure.encoder().encode(&state)?)
    }

    fn acts_on_features(&self) -> bool {
        self.state_space().is_none() && !self.is_affine()
    }

    fn of_the_embedded_state(&self) -> Result<Matrices, Error> {
        let structure = self.structure();
        let (outputs, inputs) = (structure.state_dim(), structure.input_dim());
        let dim = structure.embedded_dim();
        check::within("the state matrix", &[dim, dim], MAX_DENSE_WEIGHTS)?;

        // An affine model is the same everywhere, so the origin serves.
        let mut state = vec![0.0; dim];
        let mut input = vec![0.0; inputs];
        if let Some(system) = self.state_space() {
            let mut mean = system.output_scaling().centre().to_vec();
            mean.resize(outputs + system.order(), 0.0);
            input = system.input_scaling().centre().to_vec();
            state = structure.delays().at_rest(&mean, &input)?;
        }

        let mut drift = vec![0.0; dim];
        let mut jacobian = Mat::zeros(dim, dim + inputs);
        let unclamped = self.clone().with_saturation(None)?;
        (unclamped.relifted()).linearize_into(&state, &input, &mut drift, jacobian.as_mut())?;

        // drift = f(x̄, ū) − A x̄ − B ū
        for (column, at) in jacobian.col_iter().zip(state.iter().chain(&input)) {
            for (entry, slope) in drift.iter_mut().zip(column.iter()) {
                *entry -= slope * at;
            }
        }

        Ok(Matrices {
            a: jacobian.subcols(0, dim).to_owned(),
            b: jacobian.subcols(dim, inputs).to_owned(),
            c: Mat::identity(outputs, dim),
            d: Mat::zeros(outputs, inputs),
            h: Vec::new(),
            drift,
            offset: vec![0.0; outputs],
        })
    }

    fn of_the_features(&self) -> Result<Matrices, Error> {
        let structure = self.structure();
        let (outputs, inputs) = (structure.state_dim(), structure.input_dim());
        let size = structure.feature_dim();
        let weights = self.weights()?;

        // The weights act on v = (u − centre) / scale.
        let mut b = weights.subcols(weights.ncols() - inputs, inputs).to_owned();
        let mut h = Vec::new();
        let mut drift = vec![0.0; size];
        if let Some(scaling) = structure.input_scaling() {
            for (l, (centre, scale)) in scaling.centre().iter().zip(scaling.scale()).enumerate() {
                for i in 0..size {
                    b[(i, l)] /= scale;
                    drift[i] -= b[(i, l)] * centre;
                }
                if self.kind() == Kind::Bilinear {
                    h.push(weights.subcols((1 + l) * size, size) / *scale);
                }
            }
        }

        Ok(Matrices {
            a: self.state_matrix(&vec![0.0; inputs])?,
            b,
            c: self.decoder.matrix().subrows(0, outputs).to_owned(),
            d: Mat::zeros(outputs, inputs),
            h,
            drift,
            offset: self.decoder.offset()[..outputs].to_vec(),
        })
    }
}

impl Matrices {
    /// The system among the states with `wᵀ x = 0`, in which the one of the largest weight follows
    /// from the others.
    fn orthogonal_to(self, w: &[f64]) -> Self {
        let by_size = |a: &usize, b: &usize| w[*a].abs().total_cmp(&w[*b].abs());
        let gone = (0..w.len()).max_by(by_size).unwrap_or(0);
        let kept: Vec<usize> = (0..w.len()).filter(|&i| i != gone).collect();

        // x = T x′, and x′ = S x.
        let select = Mat::from_fn(kept.len(), w.len(), |i, j| f64::from(kept[i] == j));
        let expand = Mat::from_fn(w.len(), kept.len(), |i, j| match i == gone {
            true => -w[kept[j]] / w[gone],
            false => select[(j, i)],
        });
        Self {
            a: &select * &self.a * &expand,
            b: &select * &self.b,
            c: &self.c * &expand,
            ..self
        }
    }

    /// The same system, where the input of a row leads into that row: `y = C x⁺ + offset`.
    fn one_row_earlier(mut self) -> Self {
        for (offset, row) in self.offset.iter_mut().zip(self.c.row_iter()) {
            *offset += row.iter().zip(&self.drift).map(|(c, a)| c * a).sum::<f64>();
        }
        self.d = &self.c * &self.b;
        self.c = &self.c * &self.a;
        self
    }
}
