use std::collections::HashMap;

use faer::{Mat, MatMut};

use crate::encoder::coordinate;
use crate::{Decoder, Encoder, Error, check};

/// The most monomials, and the highest degree.
const MAX_MONOMIALS: usize = 100_000;
const MAX_DEGREE: usize = 64;

/// The state itself. [`Polynomial`] of degree 1 adds a constant to it.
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
        (0..self.dim).for_each(|j| jacobian[(j, j)] = 1.0);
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
#[derive(Clone, Debug)]
pub struct Polynomial {
    dim: usize,
    pub(crate) degree: usize,
    /// Monomial `i + 1` is an earlier one times a coordinate: `(earlier, coordinate)`.
    products: Vec<(u32, u32)>,
    derivatives: Vec<Derivative>,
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
        let count = check::count(
            "the number of monomials",
            &[Self::count(dim, degree)],
            MAX_MONOMIALS,
        )?;
        // A monomial is the sorted list of its coordinates, with repeats.
        let mut monomials: Vec<Vec<u32>> = vec![Vec::new()];
        let mut products = Vec::with_capacity(count - 1);
        let mut earlier = 0;
        while monomials.len() < count {
            for j in monomials[earlier].last().copied().unwrap_or(0)..dim as u32 {
                monomials.push([&monomials[earlier][..], &[j]].concat());
                products.push((earlier as u32, j));
            }
            earlier += 1;
        }
        let index: HashMap<&[u32], u32> = monomials.iter().map(Vec::as_slice).zip(0..).collect();
        let mut derivatives = Vec::new();
        for (factors, monomial) in monomials.iter().zip(0..) {
            let mut at = 0;
            for run in factors.chunk_by(|a, b| a == b) {
                let lower = index[&[&factors[..at], &factors[at + 1..]].concat()[..]];
                derivatives.push(Derivative {
                    monomial,
                    coordinate: run[0],
                    lower,
                    exponent: run.len() as f64,
                });
                at += run.len();
            }
        }
        Ok(Self {
            dim,
            degree,
            products,
            derivatives,
        })
    }

    /// The number of monomials that [`Polynomial::new`] would give, saturating at `usize::MAX`.
    pub fn count(state_dim: usize, degree: usize) -> usize {
        let (large, small) = (state_dim.max(degree) as u128, state_dim.min(degree) as u128);
        let binomial =
            (1..=small).try_fold(1u128, |count, k| Some(count.checked_mul(large + k)? / k));
        binomial
            .and_then(|count| count.try_into().ok())
            .unwrap_or(usize::MAX)
    }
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
        features[0] = 1.0;
        for (i, &(earlier, j)) in self.products.iter().enumerate() {
            features[i + 1] = features[earlier as usize] * state[j as usize];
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
        let first = self
            .derivatives
            .partition_point(|term| (term.monomial as usize) < index);
        let terms = self.derivatives[first..]
            .iter()
            .take_while(|term| term.monomial as usize == index);
        let factors = terms.map(|term| {
            let name = coordinate(states, term.coordinate as usize);
            if term.exponent > 1.0 {
                format!("{name}^{}", term.exponent)
            } else {
                name
            }
        });
        factors
            .reduce(|product, factor| format!("{product}*{factor}"))
            .unwrap_or_else(|| "1".to_owned())
    }

    fn is_affine(&self, index: usize) -> bool {
        index <= self.dim
    }

    fn spans_constant(&self) -> bool {
        true
    }

    fn decoder(&self) -> Option<Decoder> {
        let pick = Mat::from_fn(self.dim, self.feature_dim(), |j, i| f64::from(i == j + 1));
        Decoder::expectation(pick.as_ref()).ok()
    }
}
