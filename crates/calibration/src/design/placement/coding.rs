//! The encoder of the embedded state and its decoder, in each of the three forms of a design.

use faer::Mat;
use liftline_dynamics::check;
use liftline_features::{Concat, Decoder, Features, Identity, Projected, Standardized};
use liftline_models as models;

use super::Placement;
use crate::design::choices::{Decoding, Family};
use crate::design::lifting::Term;
use crate::design::reduction::Components;
use crate::design::site::Site;
use crate::{Error, MAX_REGRESSORS};

/// The maps from the embedded state to the features, and back.
pub(super) struct Coding {
    pub(super) encoder: Features,
    pub(super) decoder: Decoder,
}

impl Placement<'_> {
    pub(super) fn coding(&self) -> Result<Coding, Error> {
        if let Some(rank) = self.design.reduced_rank(self.embedded.dim()) {
            self.terms_of_components(rank)
        } else if self.design.holds_state() {
            self.state_and_terms()
        } else {
            self.terms_alone()
        }
    }

    /// The terms as they are, with the decoder that the design asks for.
    fn terms_alone(&self) -> Result<Coding, Error> {
        let design = self.design;
        let encoder = match design.lifting.terms() {
            &[term] if term.is_grid() => self.unscaled_grid(term, &self.embedded, design.width)?,
            terms => {
                let all: Vec<usize> = (0..self.embedded.dim()).collect();
                let mut parts = Vec::new();
                for &term in terms {
                    parts.push(self.scaled_term(term, &all)?);
                }
                self.join(parts)?
            }
        };
        if design.family == Family::Markov && !encoder.is_distribution() {
            return Err(models::Error::NotDistribution { what: "state" }.into());
        }

        let decoder = match design.decoding {
            Decoding::Fitted => Decoder::fit(&*encoder, self.points.as_ref())?,
            Decoding::Auto | Decoding::Expectation => self.expectation(&encoder)?,
        };
        Ok(Coding { encoder, decoder })
    }

    /// The encoder's own decoder, which for a distribution is (11): `x = Σᵢ cᵢ zᵢ`.
    ///
    /// Under a ridge, or away from the data, the features that a Koopman model predicts need not
    /// sum to 1. What is missing would pull the state towards zero, wherever its units put that. So
    /// the sum is taken about the mean of the data: `x = x̄ + Σᵢ (cᵢ − x̄) zᵢ`.
    fn expectation(&self, encoder: &Features) -> Result<Decoder, Error> {
        let own = encoder.decoder().ok_or(models::Error::NoDecoder)?;
        let is_about_the_mean = encoder.downcast_ref::<Standardized>().is_some();
        if is_about_the_mean || self.design.family == Family::Markov {
            return Ok(own);
        }

        let centres = own.matrix();
        let mean = self.embedded.scaling.centre();
        let matrix = Mat::from_fn(centres.nrows(), centres.ncols(), |j, i| {
            centres[(j, i)] - mean[j]
        });
        Ok(Decoder::new(matrix.as_ref(), mean)?)
    }

    /// The features `[polynomial, coordinates that it leaves out, other terms]`, and the decoder
    /// that reads the state off them.
    ///
    /// The polynomial has at least degree 1, so there is always a constant. Kernels sum to a
    /// constant too, but a nonlinear ridge may shrink them away.
    fn state_and_terms(&self) -> Result<Coding, Error> {
        let dim = self.embedded.dim();
        let seen = self.design.nonlinear_coordinates(self.dimensions);

        // Of several polynomials, the highest holds all the others.
        let mut degree = None;
        let mut other_terms = Vec::new();
        for &term in self.design.lifting.terms() {
            match term {
                Term::Polynomial(own) => degree = degree.max(Some(own)),
                _ => other_terms.push(self.scaled_term(term, &seen)?),
            }
        }
        let degree = degree.unwrap_or(1);

        // A polynomial starts with the constant and then its coordinates.
        let in_polynomial = if degree == 1 {
            (0..dim).collect()
        } else {
            seen
        };
        let mut parts = vec![self.scaled_term(Term::Polynomial(degree), &in_polynomial)?];
        let mut feature_of = vec![0; dim];
        for (k, &j) in in_polynomial.iter().enumerate() {
            feature_of[j] = 1 + k;
        }

        // The coordinates that it does not see, or sees only on a circle, follow it as they are.
        let mut as_they_are = in_polynomial.clone();
        for &k in self
            .circled(Term::Polynomial(degree), &in_polynomial)
            .iter()
            .rev()
        {
            as_they_are.remove(k);
        }
        let left_out: Vec<usize> = (0..dim)
            .filter(|j| as_they_are.binary_search(j).is_err())
            .collect();
        for (k, &j) in left_out.iter().enumerate() {
            feature_of[j] = parts[0].feature_dim() + k;
        }
        if !left_out.is_empty() {
            parts.push(self.select(&left_out, Identity::new(left_out.len())?.into())?);
        }

        parts.extend(other_terms);
        let encoder = self.join(parts)?;

        // The decoder undoes the scaling: xⱼ = scaleⱼ z[feature_of[j]] + centreⱼ.
        let scaling = &self.embedded.scaling;
        let matrix = Mat::from_fn(dim, encoder.feature_dim(), |j, feature| {
            if feature == feature_of[j] {
                scaling.scale()[j]
            } else {
                0.0
            }
        });
        let decoder = Decoder::new(matrix.as_ref(), scaling.centre())?;
        Ok(Coding { encoder, decoder })
    }

    /// The terms on the `rank` principal components of the scaled state, and the decoder that puts
    /// the state together from those.
    fn terms_of_components(&self, rank: usize) -> Result<Coding, Error> {
        if !self.design.angles.is_empty() {
            return Err(Error::Incompatible {
                what: "angles",
                with: "a reduced state",
            });
        }
        let axes = &self.embedded;
        let (dim, count) = self.points.shape();
        let scaled = Mat::from_fn(dim, count, |j, k| axes.scaled(j, self.points[(j, k)]));
        let components = Components::of(scaled.as_ref(), rank)?;
        let kept = components.directions.ncols();

        let site = Site {
            ranges: &vec![(-1.0, 1.0); kept],
            points: components.of_points.as_ref(),
            width: self.design.width,
            seed: self.design.seed,
            speeds: &[],
        };
        let terms = self.design.lifting.terms().iter().copied();
        let degree = terms
            .clone()
            .filter(|term| term.is_polynomial())
            .map(Term::size)
            .max();
        let mut parts = Vec::new();
        for term in [Term::Polynomial(degree.unwrap_or(1))]
            .into_iter()
            .chain(terms.filter(|term| !term.is_polynomial()))
        {
            check::within(
                "the number of features",
                &[term.count(kept)],
                MAX_REGRESSORS,
            )?;
            parts.push(site.encoder(term)?);
        }
        let inner = Projected::new(components.directions.as_ref(), Concat::new(parts)?)?;
        let encoder = self.join(vec![inner.into()])?;

        // A polynomial starts with the constant and then its coordinates.
        let mut matrix = Mat::zeros(dim, encoder.feature_dim());
        for j in 0..dim {
            let shapes = components.shapes.subrows(j, 1) * axes.scaling.scale()[j];
            matrix.submatrix_mut(j, 1, 1, kept).copy_from(shapes);
        }
        let decoder = Decoder::new(matrix.as_ref(), axes.scaling.centre())?;
        Ok(Coding { encoder, decoder })
    }
}
