//! From a [`Design`] and data to a [`Structure`]: scalings, ranges, centres and the decoder.
//!
//! Features see each coordinate as `(x − centre) / scale`, which takes the data into [−1, 1]. So
//! the fit does not depend on the units, and a ridge bears most on the highest powers.
//!
//! | file | its job |
//! |---|---|
//! | `points` | typical embedded states, to which centres and decoders are fitted |
//! | `terms` | the encoder of one term on some coordinates, and of several side by side |
//! | `coding` | the whole encoder of the state, and its decoder |

mod coding;
mod points;
mod terms;

use faer::Mat;
use liftline_dynamics::Episode;
use liftline_features::{Delays, Features};
use liftline_models::Structure;

use self::coding::Coding;
use self::points::typical_points;
use super::axes::Axes;
use super::choices::{Decoding, Design, Family};
use super::lifting::Term;
use super::reduction;
use super::survey::{Dimensions, Survey};
use crate::Error;

/// Centres and decoders are fitted to both ends of at most this many transitions.
const TYPICAL_TRANSITIONS: usize = 4096;
/// The width of the paper's input kernels, in spacings.
const ACTION_WIDTH: f64 = 1.15;

/// The structure of `design`, scaled and placed to suit `episodes` and their `survey`.
pub(crate) fn place(
    design: &Design,
    survey: &Survey,
    episodes: &[Episode],
) -> Result<Structure, Error> {
    Placement::new(design, survey, episodes)?.structure()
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
        let Coding { encoder, decoder } = self.coding()?;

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
}
