//! From a [`Design`] and data to a [`Structure`]: scalings, ranges, centres and the decoder.
//!
//! Features see each coordinate as `(x − centre) / scale`, which takes the data into [−1, 1]. So
//! the fit does not depend on the units, and a ridge bears most on the highest powers.

use std::f64::consts::TAU;

use faer::Mat;
use liftline_dynamics::{Episode, check};
use liftline_features::{
    Circular, Concat, Decoder, Delays, Features, Identity, Projected, Selected, Sinusoids,
    Standardized,
};
use liftline_models::{self as models, Embedder, Structure};

use super::axes::Axes;
use super::choices::{Decoding, Design, Family};
use super::lifting::Term;
use super::reduction::{self, Components};
use super::site::{Site, Speed};
use super::survey::{Dimensions, Survey};
use crate::{Error, MAX_REGRESSORS};

/// Centres and decoders are fitted to both ends of at most this many transitions.
const TYPICAL_TRANSITIONS: usize = 4096;
/// The width of the paper's input kernels, in spacings.
const ACTION_WIDTH: f64 = 1.15;
/// A whole turn of an angle, as features see it.
const SCALED_TURN: f64 = 2.0;

/// The structure of `design`, scaled and placed to suit `episodes` and their `survey`.
pub(crate) fn place(
    design: &Design,
    survey: &Survey,
    episodes: &[Episode],
) -> Result<Structure, Error> {
    Placement::new(design, survey, episodes)?.structure()
}

/// The maps from the embedded state to the features, and back.
struct Coding {
    encoder: Features,
    decoder: Decoder,
}

/// A design, with all that it needs to know of the data.
struct Placement<'a> {
    design: &'a Design,
    delays: Delays,
    dimensions: Dimensions,
    embedded: Axes,
    inputs: Axes,
    /// Typical embedded states, one per column; none if the design has no use for them.
    points: Mat<f64>,
}

impl<'a> Placement<'a> {
    fn new(design: &'a Design, survey: &Survey, episodes: &[Episode]) -> Result<Self, Error> {
        // Without inputs, input delays and feedthrough mean nothing.
        let dimensions = survey.dimensions();
        let mut delays = design.delays;
        if dimensions.inputs == 0 {
            delays = Delays::new(delays.states());
        }
        let embedded_dim = delays.embedded_dim(dimensions.states, dimensions.inputs)?;

        let states = Axes::new(
            design.state_range.as_ref(),
            &survey.state_range,
            &survey.state_spread,
        )?
        .with_whole_turns(&design.angles)?;
        let inputs = Axes::new(
            design.input_range.as_ref(),
            &survey.input_range,
            &survey.input_spread,
        )?;
        let embedded = Axes::embedded(delays, &states, &inputs)?;

        let has_centres = design
            .lifting
            .terms()
            .iter()
            .any(|term| term.needs_points());
        let points = if design.reduced_rank(embedded_dim).is_some() {
            typical_points(delays, episodes, reduction::MAX_POINTS / 2)?
        } else if has_centres || design.decoding == Decoding::Fitted {
            typical_points(delays, episodes, TYPICAL_TRANSITIONS)?
        } else {
            Mat::zeros(embedded_dim, 0)
        };

        Ok(Self {
            design,
            delays,
            dimensions,
            embedded,
            inputs,
            points,
        })
    }

    fn structure(&self) -> Result<Structure, Error> {
        let Coding { encoder, decoder } =
            if let Some(rank) = self.design.reduced_rank(self.embedded.dim()) {
                self.terms_of_components(rank)?
            } else if self.design.holds_state() {
                self.state_and_terms()?
            } else {
                self.terms_alone()?
            };

        let inputs = self.dimensions.inputs;
        let scaling = self.inputs.scaling.clone();
        let structure = match self.design.family {
            Family::Markov if inputs == 0 => Structure::markov(encoder)?,
            Family::Markov => Structure::controlled_markov(encoder, self.action_encoder()?)?,
            Family::Linear | Family::Bilinear if inputs == 0 => Structure::koopman(encoder)?,
            Family::Linear => Structure::linear(encoder, inputs)?.with_input_scaling(scaling)?,
            Family::StateSpace => {
                return Err(Error::Incompatible {
                    what: "a fit from moments",
                    with: "a state-space model",
                });
            }
            Family::Bilinear => {
                Structure::bilinear(encoder, inputs)?.with_input_scaling(scaling)?
            }
        };
        let structure = structure.with_delays(self.delays)?.with_decoder(decoder)?;
        Ok(structure.with_angles(self.design.angles.clone())?)
    }

    /// The actions of a chain: a grid over the inputs, of the same kind as the state's features.
    fn action_encoder(&self) -> Result<Features, Error> {
        let count = self.design.actions_per_input(self.dimensions.inputs);
        let term = match self.design.lifting.first() {
            Term::Hats(_) => Term::Hats(count),
            Term::Cells(_) | Term::Voronoi(_) => Term::Cells(count),
            _ => Term::Gaussian(count),
        };
        self.unscaled_grid(term, &self.inputs, Some(ACTION_WIDTH))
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

    /// The speed of each state, in terms of the scaled `coordinates`, which start with the states.
    fn speeds(&self, coordinates: &[usize]) -> Vec<Speed> {
        let states = self.dimensions.states;
        let sees_last_row = self.delays.states() > 0 && coordinates.get(states) == Some(&states);

        // A state that integrates has been replaced by its change already.
        let speed = |i: usize| {
            if sees_last_row && self.design.integrating.get(i) != Some(&true) {
                Speed::Change {
                    newer: i,
                    older: states + i,
                }
            } else {
                Speed::Value {
                    coordinate: i,
                    zero: self.embedded.scaled(i, 0.0),
                }
            }
        };

        // Beside such a speed, a level is none, and where its zero lies depends on its units.
        let has_speed =
            |i: &usize| sees_last_row || !self.design.integrates() || self.design.integrating[*i];
        (0..states).filter(has_speed).map(speed).collect()
    }

    /// A grid spans its range in any units. Left unscaled, it keeps the fast path of its moments.
    fn unscaled_grid(
        &self,
        term: Term,
        axes: &Axes,
        width: Option<f64>,
    ) -> Result<Features, Error> {
        let site = Site {
            ranges: &axes.ranges(),
            points: self.points.as_ref(),
            width,
            seed: self.design.seed,
            speeds: &[],
        };
        site.encoder(term)
    }

    /// The places among `coordinates` of the angles that `term` sees on their circles. The identity
    /// and friction see them as they are, since those are about their changes.
    fn circled(&self, term: Term, coordinates: &[usize]) -> Vec<usize> {
        match term {
            Term::IDENTITY | Term::Friction(_) => Vec::new(),
            _ => (self.design).angles_among(coordinates, self.dimensions.states),
        }
    }

    /// `term` on some `coordinates` of the scaled embedded state.
    fn scaled_term(&self, term: Term, coordinates: &[usize]) -> Result<Features, Error> {
        let angles = self.circled(term, coordinates);
        if let (Term::Harmonics(order), [_, ..]) = (term, &angles[..]) {
            let harmonics = Sinusoids::harmonics(&vec![SCALED_TURN; angles.len()], order)?;
            let of_angles: Vec<usize> = angles.iter().map(|&k| coordinates[k]).collect();
            return self.select(&of_angles, harmonics.into());
        }

        // Refuse too many features before k-means runs. A chain on cells may have far more.
        let is_dense_kernel = matches!(term, Term::Rbf(_) | Term::Spline(_));
        if self.design.family != Family::Markov || is_dense_kernel {
            let count = term.count(coordinates.len() + angles.len());
            check::within("the number of features", &[count], MAX_REGRESSORS)?;
        }

        let axes = &self.embedded;
        let mut ranges: Vec<_> = coordinates.iter().map(|&j| axes.scaled_range(j)).collect();
        let mut points = Mat::from_fn(coordinates.len(), self.points.ncols(), |i, k| {
            let j = coordinates[i];
            axes.scaled(j, self.points[(j, k)])
        });
        put_on_circles(&angles, &mut ranges, &mut points);

        let site = Site {
            ranges: &ranges,
            points: points.as_ref(),
            width: self.design.width,
            seed: self.design.seed,
            speeds: &self.speeds(coordinates),
        };
        let mut encoder = site.encoder(term)?;
        if !angles.is_empty() {
            encoder = Circular::new(&angles, SCALED_TURN, encoder)?.into();
        }
        self.select(coordinates, encoder)
    }

    /// Makes an `encoder` of some `coordinates` into one of the whole embedded state.
    fn select(&self, coordinates: &[usize], encoder: Features) -> Result<Features, Error> {
        let dim = self.embedded.dim();
        if coordinates.len() == dim {
            return Ok(encoder);
        }
        Ok(Selected::new(dim, coordinates, encoder)?.into())
    }

    /// The encoder that scales the embedded state, and then applies `parts` side by side.
    fn join(&self, mut parts: Vec<Features>) -> Result<Features, Error> {
        let inner = if parts.len() == 1 {
            parts.remove(0)
        } else {
            Concat::new(parts)?.into()
        };
        Ok(Standardized::new(self.embedded.scaling.clone(), inner)?.into())
    }
}

/// Replaces the scaled `angles` among some coordinates by their cosines, and appends their sines,
/// as [`Circular`] does.
fn put_on_circles(angles: &[usize], ranges: &mut Vec<(f64, f64)>, points: &mut Mat<f64>) {
    for &k in angles {
        let of_sine = points.nrows();
        points.resize_with(of_sine + 1, points.ncols(), |_, _| 0.0);
        for point in 0..points.ncols() {
            let (sin, cos) = (TAU / SCALED_TURN * points[(k, point)]).sin_cos();
            points[(k, point)] = cos;
            points[(of_sine, point)] = sin;
        }
        ranges.push((-1.0, 1.0));
    }
}

/// The embedded states at both ends of at most `most` transitions from all over `episodes`, one per
/// column.
fn typical_points(delays: Delays, episodes: &[Episode], most: usize) -> Result<Mat<f64>, Error> {
    let transitions_in = |episode: &Episode| episode.len().saturating_sub(delays.rows());
    let total: usize = episodes.iter().map(transitions_in).sum();
    if total == 0 {
        return Err(Error::TooFewSamples {
            purpose: "a fit",
            needed: 1,
            found: 0,
        });
    }

    // Cut out the rows of every `stride`-th transition.
    let stride = total.div_ceil(most);
    let mut windows = Vec::new();
    let mut passed: usize = 0;
    for episode in episodes {
        for start in 0..transitions_in(episode) {
            if passed.is_multiple_of(stride) {
                windows.push(episode.slice(start..start + delays.rows() + 1));
            }
            passed += 1;
        }
    }

    let samples = Embedder::embed(delays, &windows)?;
    let before = samples.states().as_mat();
    let after = samples.next().as_mat();
    Ok(faer::concat![[before, after]])
}
