//! The state and its monomials.

use std::collections::HashMap;

use faer::{Mat, MatMut};

use crate::encoder::coordinate;
use crate::{Decoder, Encoder, Error, check};

const MAX_MONOMIALS: usize = 100_000;
const MAX_DEGREE: usize = 64;

/// The state itself. [`Polynomial`] of degree 1 adds a constant to it.
///
/// ```
/// use liftline_features::{Encoder, Identity};
///
/// assert_eq!(Identity::new(2)?.encode(&[2.0, 3.0])?, [2.0, 3.0]);
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Identity {
    dim: usize,
}

impl Identity {
    /// The identity on `state_dim` coordinates.
    pub fn new(state_dim: usize) -> Result<Self, Error> {
        Ok(Self {
            dim: check::state_dim(state_dim)?,
        })
    }
}

impl Encoder for Identity {
    fn state_dim(&self) -> usize {
        self.dim
    }

    fn feature_dim(&self) -> usize {
        self.dim
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        features.copy_from_slice(state);
        Ok(())
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        jacobian.fill(0.0);
        for j in 0..self.dim {
            jacobian[(j, j)] = 1.0;
        }
        self.encode_into(state, features)
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        coordinate(states, index % self.dim)
    }

    fn is_affine(&self, _: usize) -> bool {
        true
    }

    fn decoder(&self) -> Option<Decoder> {
        Decoder::expectation(Mat::identity(self.dim, self.dim).as_ref()).ok()
    }
}

/// All monomials up to a degree, lowest degree first: `1, x₁, x₂, x₁², x₁x₂, x₂², …`.
///
/// ```
/// use liftline_features::{Encoder, Polynomial};
///
/// let quadratic = Polynomial::new(2, 2)?;
/// assert_eq!(quadratic.encode(&[2.0, 3.0])?, [1.0, 2.0, 3.0, 4.0, 6.0, 9.0]);
/// assert_eq!(quadratic.name(4, &[]), "x1*x2");
/// # Ok::<(), liftline_features::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Polynomial {
    dim: usize,
    pub(crate) degree: usize,
    /// How each monomial after the constant is formed.
    products: Vec<Product>,
    /// The derivatives that are not zero, in the order of their monomials.
    derivatives: Vec<Derivative>,
}

/// A monomial is an earlier one times a coordinate.
#[derive(Clone, Debug)]
struct Product {
    earlier: u32,
    coordinate: u32,
}

/// A monomial's derivative along a coordinate is its exponent times a lower monomial.
#[derive(Clone, Debug)]
struct Derivative {
    monomial: u32,
    coordinate: u32,
    lower: u32,
    exponent: f64,
}

impl Polynomial {
    /// The monomials in `state_dim` coordinates, of degree 0 to `degree`.
    ///
    /// A degree above 64, or more than 100,000 monomials, is refused.
    pub fn new(state_dim: usize, degree: usize) -> Result<Self, Error> {
        let dim = check::state_dim(state_dim)?;
        check::count("the polynomial degree", &[degree], MAX_DEGREE)?;
        let count = Self::count(dim, degree);
        check::count("the number of monomials", &[count], MAX_MONOMIALS)?;

        // A monomial is the sorted list of its factors: x₁² x₃ is [0, 0, 2]. Multiplying each only
        // by coordinates from its last factor on gives every monomial once, in order.
        let mut monomials: Vec<Vec<u32>> = vec![Vec::new()];
        let mut products = Vec::with_capacity(count - 1);
        let mut earlier = 0;
        while monomials.len() < count {
            let last_factor = monomials[earlier].last().copied().unwrap_or(0);
            for coordinate in last_factor..dim as u32 {
                let mut factors = monomials[earlier].clone();
                factors.push(coordinate);
                monomials.push(factors);
                products.push(Product {
                    earlier: earlier as u32,
                    coordinate,
                });
            }
            earlier += 1;
        }

        Ok(Self {
            dim,
            degree,
            products,
            derivatives: derivatives(&monomials),
        })
    }

    /// The number of monomials that [`Polynomial::new`] would give, saturating at `usize::MAX`.
    pub fn count(state_dim: usize, degree: usize) -> usize {
        // The binomial coefficient C(large + small, small) = Πₖ (large + k) / k.
        let large = state_dim.max(degree) as u128;
        let small = state_dim.min(degree) as u128;
        let mut count: u128 = 1;
        for k in 1..=small {
            let Some(product) = count.checked_mul(large + k) else {
                return usize::MAX;
            };
            count = product / k;
        }
        count.try_into().unwrap_or(usize::MAX)
    }

    #[inline(always)]
    fn multiply_out(&self, state: &[f64], features: &mut [f64]) {
        features[0] = 1.0;
        for (i, product) in self.products.iter().enumerate() {
            features[i + 1] =
                features[product.earlier as usize] * state[product.coordinate as usize];
        }
    }
}

/// The derivative of each monomial along each of its coordinates.
fn derivatives(monomials: &[Vec<u32>]) -> Vec<Derivative> {
    let index_of: HashMap<&[u32], u32> = monomials.iter().map(Vec::as_slice).zip(0..).collect();

    let mut derivatives = Vec::new();
    for (factors, monomial) in monomials.iter().zip(0..) {
        let mut position = 0;
        for power in factors.chunk_by(|a, b| a == b) {
            let mut lower = factors.clone();
            lower.remove(position);
            derivatives.push(Derivative {
                monomial,
                coordinate: power[0],
                lower: index_of[lower.as_slice()],
                exponent: power.len() as f64,
            });
            position += power.len();
        }
    }
    derivatives
}

impl Encoder for Polynomial {
    fn state_dim(&self) -> usize {
        self.dim
    }

    fn feature_dim(&self) -> usize {
        self.products.len() + 1
    }

    fn encode_into(&self, state: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::call(self, state, features)?;
        self.multiply_out(state, features);
        check::finite("the features", features)
    }

    fn encode_each_into(&self, states: &[f64], features: &mut [f64]) -> Result<(), Error> {
        check::each(self, states, features)?;

        // The states are many and short, so each monomial is written for all of them in turn.
        let count = self.feature_dim();
        for monomials in features.chunks_exact_mut(count) {
            monomials[0] = 1.0;
        }
        for (i, product) in self.products.iter().enumerate() {
            let outputs = features.chunks_exact_mut(count);
            for (state, monomials) in states.chunks_exact(self.dim).zip(outputs) {
                monomials[i + 1] =
                    monomials[product.earlier as usize] * state[product.coordinate as usize];
            }
        }
        check::finite("the features", features)
    }

    fn linearize_into(
        &self,
        state: &[f64],
        features: &mut [f64],
        mut jacobian: MatMut<'_, f64>,
    ) -> Result<(), Error> {
        check::jacobian(self, jacobian.shape())?;
        self.encode_into(state, features)?;
        jacobian.fill(0.0);
        for term in &self.derivatives {
            jacobian[(term.monomial as usize, term.coordinate as usize)] =
                term.exponent * features[term.lower as usize];
        }
        Ok(())
    }

    fn name(&self, index: usize, states: &[String]) -> String {
        // The monomial has one derivative for each of its coordinates, with that one's exponent.
        let terms = &self.derivatives;
        let start = terms.partition_point(|term| (term.monomial as usize) < index);
        let end = terms.partition_point(|term| (term.monomial as usize) <= index);
        if start == end {
            return "1".to_owned();
        }

        let mut powers = Vec::new();
        for term in &terms[start..end] {
            let name = coordinate(states, term.coordinate as usize);
            if term.exponent > 1.0 {
                powers.push(format!("{name}^{}", term.exponent));
            } else {
                powers.push(name);
            }
        }
        powers.join("*")
    }

    fn is_affine(&self, index: usize) -> bool {
        index <= self.dim
    }

    fn spans_constant(&self) -> bool {
        true
    }

    fn decoder(&self) -> Option<Decoder> {
        // The state follows the constant.
        let pick = Mat::from_fn(self.dim, self.feature_dim(), |j, i| f64::from(i == j + 1));
        Decoder::expectation(pick.as_ref()).ok()
    }
}
