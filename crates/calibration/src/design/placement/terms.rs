//! The encoder of one term on some coordinates of the state, and of several side by side.

use std::f64::consts::TAU;

use faer::Mat;
use liftline_dynamics::check;
use liftline_features::{Circular, Concat, Features, Selected, Sinusoids, Standardized};

use super::Placement;
use crate::design::axes::Axes;
use crate::design::choices::Family;
use crate::design::lifting::Term;
use crate::design::site::{Site, Speed};
use crate::{Error, MAX_REGRESSORS};

/// A whole turn of an angle, as features see it.
const SCALED_TURN: f64 = 2.0;

impl Placement<'_> {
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
    pub(super) fn unscaled_grid(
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
    pub(super) fn circled(&self, term: Term, coordinates: &[usize]) -> Vec<usize> {
        match term {
            Term::IDENTITY | Term::Friction(_) => Vec::new(),
            _ => (self.design).angles_among(coordinates, self.dimensions.states),
        }
    }

    /// `term` on some `coordinates` of the scaled embedded state.
    pub(super) fn scaled_term(&self, term: Term, coordinates: &[usize]) -> Result<Features, Error> {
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
    pub(super) fn select(
        &self,
        coordinates: &[usize],
        encoder: Features,
    ) -> Result<Features, Error> {
        let dim = self.embedded.dim();
        if coordinates.len() == dim {
            return Ok(encoder);
        }
        Ok(Selected::new(dim, coordinates, encoder)?.into())
    }

    /// The encoder that scales the embedded state, and then applies `parts` side by side.
    pub(super) fn join(&self, mut parts: Vec<Features>) -> Result<Features, Error> {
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
