//! Koopman models of states that integrate.
//!
//! A position is the sum of its changes, and where it stands acts on nothing. Such a model is
//! fitted to the log with those states replaced by their changes, and is then turned into a model
//! of the states themselves, with one more delay. Its integrator is exact, and its features never
//! see the level, so it works as well far from where it was logged.

use faer::Mat;
use liftline_dynamics::{Bounds, Episode, Series, check};
use liftline_features::{Concat, Decoder, Delays, Features, Identity, Projected, Selected};
use liftline_models::{Kind, Model, Structure};

use super::survey::Survey;
use crate::Error;

/// `episode` with the `integrating` states replaced by their changes, which costs it its first row.
pub(crate) fn differenced(episode: &Episode, integrating: &[bool]) -> Result<Episode, Error> {
    let levels = episode.states();
    check::size(
        "the states that may integrate",
        levels.dim(),
        integrating.len(),
    )?;

    let mut states = Series::new(levels.dim());
    for k in 1..episode.len() {
        let value = |i: usize| {
            if integrating[i] {
                levels[k][i] - levels[k - 1][i]
            } else {
                levels[k][i]
            }
        };
        states.push(&(0..levels.dim()).map(value).collect::<Vec<_>>())?;
    }
    Ok(Episode::new(
        states,
        episode.inputs().slice(1..episode.len()),
    )?)
}

/// The model of the states themselves, from a `model` of their changes. A `survey` of the log
/// before it was differenced gives it its notes on the data.
///
/// The model's first feature must be the constant, as it is wherever a design holds the state.
pub(crate) fn integrated(
    model: &Model,
    integrating: &[bool],
    survey: Option<&Survey>,
) -> Result<Model, Error> {
    let sums = Sums { model, integrating };
    let own = model.structure();
    let delays = Delays::new(own.delays().states() + 1)
        .with_inputs(own.delays().inputs())
        .with_feedthrough(own.delays().feedthrough());

    let encoder = sums.encoder()?;
    let structure = match own.kind() {
        Kind::Linear => Structure::linear(encoder, own.input_dim())?,
        Kind::Bilinear => Structure::bilinear(encoder, own.input_dim())?,
        _ => Structure::koopman(encoder)?,
    };
    let structure = match own.input_scaling() {
        Some(scaling) => structure.with_input_scaling(scaling.clone())?,
        None => structure,
    };
    let structure = structure
        .with_delays(delays)?
        .with_angles(own.angles().clone())?
        .with_decoder(sums.decoder()?)?;

    let mut metadata = model.metadata().clone();
    metadata.state_range = survey.map(|survey| survey.state_range.clone());
    metadata.coverage = survey.map(Survey::coverage);
    Ok(Model::new(structure, sums.weights()?.as_ref())?
        .with_relift(model.relift())
        .with_saturation(sums.saturation()?)?
        .with_metadata(metadata)?)
}

/// The parts of the integrated model.
///
/// Its features are those of the changes, and then one more for each state: the newest value of a
/// state that integrates, and the oldest of one that does not. Together they hold the whole
/// embedded state.
struct Sums<'a> {
    model: &'a Model,
    integrating: &'a [bool],
}

impl Sums<'_> {
    fn states(&self) -> usize {
        self.integrating.len()
    }

    /// The delays of the states in the model of the changes.
    fn delays(&self) -> usize {
        self.model.structure().delays().states()
    }

    /// The place, in the longer embedded state, of entry `j` of the shorter one.
    fn place_of(&self, j: usize) -> usize {
        if j < (self.delays() + 1) * self.states() {
            j
        } else {
            j + self.states()
        }
    }

    fn encoder(&self) -> Result<Features, Error> {
        let states = self.states();
        let own_dim = self.model.structure().embedded_dim();
        let dim = own_dim + states;

        let mut to_changes = Mat::zeros(dim, own_dim);
        for j in 0..own_dim {
            to_changes[(self.place_of(j), j)] = 1.0;
            if self.place_of(j) == j && self.integrating[j % states] {
                to_changes[(j + states, j)] = -1.0;
            }
        }

        let mut parts =
            vec![Projected::new(to_changes.as_ref(), self.model.structure().encoder())?.into()];
        for (i, &integrates) in self.integrating.iter().enumerate() {
            let lag = if integrates { 0 } else { self.delays() + 1 };
            parts.push(Selected::new(dim, &[lag * states + i], Identity::new(1)?)?.into());
        }
        Ok(Concat::new(parts)?.into())
    }

    /// The model's own decoder, with its offset as a weight on the constant feature.
    fn own_decoder(&self) -> Mat<f64> {
        let decoder = self.model.decoder();
        let mut matrix = decoder.matrix().to_owned();
        for (j, offset) in decoder.offset().iter().enumerate() {
            matrix[(j, 0)] += offset;
        }
        matrix
    }

    fn decoder(&self) -> Result<Decoder, Error> {
        let states = self.states();
        let own = self.own_decoder();
        let (own_dim, features) = own.shape();

        let mut matrix = Mat::zeros(own_dim + states, features + states);
        for j in 0..own_dim {
            (matrix.submatrix_mut(self.place_of(j), 0, 1, features)).copy_from(own.subrows(j, 1));
        }
        for (i, &integrates) in self.integrating.iter().enumerate() {
            if !integrates {
                matrix[((self.delays() + 1) * states + i, features + i)] = 1.0;
                continue;
            }

            // yₖ₋ₗ = yₖ − Δyₖ − … − Δyₖ₋ₗ₊₁
            let mut level = Mat::zeros(1, features + states);
            level[(0, features + i)] = 1.0;
            for lag in 0..=self.delays() + 1 {
                matrix.subrows_mut(lag * states + i, 1).copy_from(&level);
                if lag <= self.delays() {
                    let mut on_changes = level.subcols_mut(0, features);
                    on_changes -= own.subrows(lag * states + i, 1);
                }
            }
        }
        Ok(Decoder::new(matrix.as_ref(), &vec![0.0; own_dim + states])?)
    }

    fn weights(&self) -> Result<Mat<f64>, Error> {
        let states = self.states();
        let structure = self.model.structure();
        let mut own = self.model.weights()?.to_owned();
        let features = structure.feature_dim();
        let blocks = structure.blocks();
        let decoder = self.model.decoder();

        // The constant carries the decoder's offset, so a ridge must not have shrunk it.
        own.row_mut(0).fill(0.0);
        own[(0, 0)] = 1.0;

        // What the model does to its own features, and below that the change of each state.
        let mut changes = decoder.matrix().subrows(0, states) * &own;
        for i in 0..states {
            changes[(i, 0)] += decoder.offset()[i];
        }
        let stacked = faer::concat![[own], [changes]];

        // Each copy of the features among the regressors is longer by the added ones.
        let mut weights = Mat::zeros(features + states, stacked.ncols() + blocks * states);
        for (j, column) in stacked.col_iter().enumerate() {
            let block = (j / features).min(blocks);
            weights.col_mut(j + block * states).copy_from(column);
        }

        let own_decoder = self.own_decoder();
        for (i, &integrates) in self.integrating.iter().enumerate() {
            if integrates {
                // y⁺ = y + Δy⁺
                weights[(features + i, features + i)] = 1.0;
            } else {
                // The oldest value is next what the last delay is now.
                weights.row_mut(features + i).fill(0.0);
                let last_delay = own_decoder.subrows(self.delays() * states + i, 1);
                weights
                    .submatrix_mut(features + i, 0, 1, features)
                    .copy_from(last_delay);
            }
        }
        Ok(weights)
    }

    /// The model's own clamp, for the states that do not integrate.
    fn saturation(&self) -> Result<Option<Bounds>, Error> {
        let Some(own) = self
            .model
            .saturation()
            .filter(|_| self.integrating.contains(&false))
        else {
            return Ok(None);
        };
        let free = (f64::NEG_INFINITY, f64::INFINITY);
        let ends = own.ranges().zip(self.integrating);
        let ends = ends.map(|(ends, &integrates)| if integrates { free } else { ends });
        Ok(Some(Bounds::new(&ends.collect::<Vec<_>>())?))
    }
}
