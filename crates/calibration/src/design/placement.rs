//! From a [`Design`] and data to a [`Structure`]: scalings, ranges, centres and the decoder.

use faer::Mat;
use liftline_dynamics::{Bounds, Episode, check};
use liftline_features::{
    Concat, Decoder, Delays, Features, Identity, Scaling, Selected, Standardized,
};
use liftline_models::{self as models, Embedder, Structure};

use crate::design::lifting::Site;
use crate::design::survey::Survey;
use crate::{Decoding, Design, Error, Family, MAX_REGRESSORS, Term};

/// Centres and decoders are fitted to about this many embedded states.
const POINTS: usize = 8192;
/// The width of the paper's input kernels, in spacings.
const ACTION_WIDTH: f64 = 1.15;

pub(crate) struct Placement<'a> {
    design: &'a Design,
    delays: Delays,
    dims: (usize, usize),
    /// Of each coordinate of the embedded state, and of each input.
    ranges: Vec<(f64, f64)>,
    input_ranges: Vec<(f64, f64)>,
    /// They centre on the mean and take the data into [-1, 1], so that a ridge bears most on the
    /// highest powers.
    scaling: Scaling,
    input_scaling: Scaling,
    points: Mat<f64>,
}

/// The coordinates of the embedded state that `design`'s nonlinear features see.
pub(crate) fn nonlinear_coordinates(design: &Design, (n, m): (usize, usize)) -> Vec<usize> {
    let (all, seen) = (
        design.delays,
        design.feature_delays.unwrap_or(design.delays),
    );
    let (states, inputs) = (
        seen.states().min(all.states()) + 1,
        seen.inputs().min(all.inputs()) + usize::from(all.feedthrough()),
    );
    let first_input = (all.states() + 1) * n;
    (0..states * n)
        .chain(first_input..first_input + inputs * m)
        .collect()
}

impl<'a> Placement<'a> {
    pub(crate) fn new(
        design: &'a Design,
        survey: &Survey,
        episodes: &[Episode],
    ) -> Result<Self, Error> {
        let (n, m) = survey.dims();
        let delays = if m == 0 {
            Delays::new(design.delays.states())
        } else {
            design.delays
        };
        delays.embedded_dim(n, m)?;
        let states = Units::new(
            design.state_range.as_ref().unwrap_or(&survey.state_range),
            &survey.state_spread,
        )?;
        let inputs = Units::new(
            design.input_range.as_ref().unwrap_or(&survey.input_range),
            &survey.input_spread,
        )?;
        let tile = |part: fn(&Units) -> &[f64]| delays.at_rest(part(&states), part(&inputs));
        let needs_points = design.decoding == Decoding::Fitted
            || design
                .lifting
                .terms()
                .iter()
                .any(|term| term.needs_points());
        Ok(Self {
            design,
            delays,
            dims: (n, m),
            ranges: tile(|units| units.range.lower())?
                .into_iter()
                .zip(tile(|units| units.range.upper())?)
                .collect(),
            input_ranges: inputs.range.ranges().collect(),
            scaling: Scaling::new(&tile(|units| &units.centre)?, &tile(|units| &units.scale)?)?,
            input_scaling: Scaling::new(&inputs.centre, &inputs.scale)?,
            points: if needs_points {
                typical_points(delays, episodes)?
            } else {
                Mat::zeros(delays.embedded_dim(n, m)?, 0)
            },
        })
    }

    pub(crate) fn structure(&self) -> Result<Structure, Error> {
        let (design, m) = (self.design, self.dims.1);
        let (encoder, decoder) = if design.holds_state() {
            self.with_state()?
        } else {
            self.alone()?
        };
        let structure = match design.family {
            Family::Markov if m == 0 => Structure::markov(encoder)?,
            Family::Markov => Structure::controlled_markov(encoder, self.actions()?)?,
            _ if m == 0 => Structure::koopman(encoder)?,
            Family::Linear => {
                Structure::linear(encoder, m)?.with_input_scaling(self.input_scaling.clone())?
            }
            Family::Bilinear => {
                Structure::bilinear(encoder, m)?.with_input_scaling(self.input_scaling.clone())?
            }
        };
        Ok(structure.with_delays(self.delays)?.with_decoder(decoder)?)
    }

    fn actions(&self) -> Result<Features, Error> {
        let count = self.design.actions_per_input(self.dims.1);
        let term = match self.design.lifting.terms()[0] {
            Term::Hats(_) => Term::Hats(count),
            Term::Cells(_) | Term::Voronoi(_) => Term::Cells(count),
            _ => Term::Gaussian(count),
        };
        term.place(&Site {
            ranges: &self.input_ranges,
            points: self.points.as_ref(),
            width: Some(ACTION_WIDTH),
            seed: 0,
        })
    }

    /// `term` on the scaled `coordinates` of the embedded state.
    fn place(&self, term: Term, coordinates: &[usize]) -> Result<Features, Error> {
        if self.design.family != Family::Markov
            || term.needs_points() && !matches!(term, Term::Voronoi(_))
        {
            check::within(
                "the number of features",
                &[term.count(coordinates.len())],
                MAX_REGRESSORS,
            )?;
        }
        let scaled =
            |j: usize, value: f64| (value - self.scaling.centre()[j]) / self.scaling.scale()[j];
        let ranges: Vec<_> = coordinates
            .iter()
            .map(|&j| (scaled(j, self.ranges[j].0), scaled(j, self.ranges[j].1)))
            .collect();
        let points = Mat::from_fn(coordinates.len(), self.points.ncols(), |i, k| {
            scaled(coordinates[i], self.points[(coordinates[i], k)])
        });
        let site = Site {
            ranges: &ranges,
            points: points.as_ref(),
            width: self.design.width,
            seed: self.design.seed,
        };
        self.select(coordinates, term.place(&site)?)
    }

    fn select(&self, coordinates: &[usize], encoder: Features) -> Result<Features, Error> {
        let dim = self.ranges.len();
        Ok(if coordinates.len() == dim {
            encoder
        } else {
            Selected::new(dim, coordinates, encoder)?.into()
        })
    }

    fn join(&self, mut parts: Vec<Features>) -> Result<Features, Error> {
        let inner = if parts.len() == 1 {
            parts.remove(0)
        } else {
            Concat::new(parts)?.into()
        };
        Ok(Standardized::new(self.scaling.clone(), inner)?.into())
    }

    /// The terms as they are.
    fn alone(&self) -> Result<(Features, Decoder), Error> {
        let all: Vec<usize> = (0..self.ranges.len()).collect();
        let encoder = match self.design.lifting.terms() {
            // A grid has no need of scaling, and without it keeps its fast moments.
            [term] if term.is_grid() => term.place(&Site {
                ranges: &self.ranges,
                points: self.points.as_ref(),
                width: self.design.width,
                seed: 0,
            })?,
            terms => self.join(
                terms
                    .iter()
                    .map(|&term| self.place(term, &all))
                    .collect::<Result<_, _>>()?,
            )?,
        };
        if self.design.family == Family::Markov && !encoder.is_distribution() {
            return Err(models::Error::NotDistribution { what: "state" }.into());
        }
        let decoder = match self.design.decoding {
            Decoding::Fitted => Decoder::fit(&*encoder, self.points.as_ref())?,
            _ => encoder.decoder().ok_or(models::Error::NoDecoder)?,
        };
        Ok((encoder, decoder))
    }

    /// The state, a constant and the terms. Kernels sum to a constant too, but a nonlinear ridge may
    /// shrink them away.
    fn with_state(&self) -> Result<(Features, Decoder), Error> {
        let (dim, terms) = (self.ranges.len(), self.design.lifting.terms());
        let degree = terms
            .iter()
            .filter(|term| matches!(term, Term::Polynomial(_)))
            .map(|term| term.size())
            .max()
            .unwrap_or(1);
        let seen = nonlinear_coordinates(self.design, self.dims);
        let others = terms
            .iter()
            .filter(|term| !matches!(term, Term::Polynomial(_)));
        let others = others
            .map(|&term| self.place(term, &seen))
            .collect::<Result<Vec<_>, _>>()?;
        let in_polynomial = if degree == 1 {
            (0..dim).collect()
        } else {
            seen
        };
        let (mut parts, mut positions) = (
            vec![self.place(Term::Polynomial(degree), &in_polynomial)?],
            vec![0; dim],
        );
        in_polynomial
            .iter()
            .enumerate()
            .for_each(|(k, &j)| positions[j] = 1 + k);
        let rest: Vec<usize> = (0..dim)
            .filter(|j| in_polynomial.binary_search(j).is_err())
            .collect();
        if !rest.is_empty() {
            let first = parts[0].feature_dim();
            rest.iter()
                .enumerate()
                .for_each(|(k, &j)| positions[j] = first + k);
            parts.push(self.select(&rest, Identity::new(rest.len())?.into())?);
        }
        parts.extend(others);
        let encoder = self.join(parts)?;
        let matrix = Mat::from_fn(dim, encoder.feature_dim(), |j, i| {
            if i == positions[j] {
                self.scaling.scale()[j]
            } else {
                0.0
            }
        });
        Ok((
            encoder,
            Decoder::new(matrix.as_ref(), self.scaling.centre())?,
        ))
    }
}

/// The range, centre and scale of the states or of the inputs.
struct Units {
    range: Bounds,
    centre: Vec<f64>,
    scale: Vec<f64>,
}

impl Units {
    fn new(range: &Bounds, spread: &Scaling) -> Result<Self, Error> {
        range.check_finite("the range", spread.dim())?;
        // The mean of a constant column can round off its value; the clamp makes it exact.
        let centre: Vec<f64> = range
            .ranges()
            .zip(spread.centre())
            .map(|((lower, upper), mean)| mean.clamp(lower, upper))
            .collect();
        let reach = range
            .ranges()
            .zip(&centre)
            .map(|((lower, upper), centre)| (upper - centre).max(centre - lower));
        let scale = reach
            .zip(spread.scale())
            .map(|(reach, &deviation)| reach.max(deviation))
            .collect();
        Ok(Self {
            range: range.clone(),
            centre,
            scale,
        })
    }
}

/// Embedded states from all over `episodes`, one per column.
fn typical_points(delays: Delays, episodes: &[Episode]) -> Result<Mat<f64>, Error> {
    let windows = |episode: &Episode| episode.len().saturating_sub(delays.rows());
    let stride = episodes
        .iter()
        .map(windows)
        .sum::<usize>()
        .div_ceil(POINTS / 2)
        .max(1);
    let starts = episodes
        .iter()
        .flat_map(|episode| (0..windows(episode)).map(move |start| (episode, start)));
    let short: Vec<Episode> = starts
        .step_by(stride)
        .map(|(episode, start)| episode.slice(start..start + delays.rows() + 1))
        .collect();
    if short.is_empty() {
        return Err(Error::TooFewSamples {
            purpose: "a fit",
            needed: 1,
            found: 0,
        });
    }
    let samples = Embedder::embed(delays, &short)?;
    Ok(faer::concat![[
        samples.states().as_mat(),
        samples.next().as_mat()
    ]])
}
