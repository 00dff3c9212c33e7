//! Where a model's data lay, and how widely.

use liftline_dynamics::Bounds;
use liftline_features::Scaling;

use crate::{Error, Model};

/// The means and the standard deviations of a model's data.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spreads {
    /// Of the measured states.
    pub states: Scaling,
    /// Of the inputs.
    pub inputs: Scaling,
}

impl Model {
    /// The means and standard deviations of the data, as well as the model remembers them: from its
    /// histograms, or else from its ranges. A column that never moved has its own size as its
    /// deviation, or 1 if that is zero. So has every column of a model without data.
    pub fn spreads(&self) -> Result<Spreads, Error> {
        if let Some(system) = self.state_space() {
            return Ok(Spreads {
                states: system.output_scaling().clone(),
                inputs: system.input_scaling().clone(),
            });
        }

        let metadata = self.metadata();
        let n = self.structure().state_dim();
        let histograms = (metadata.coverage.as_ref()).map_or(&[][..], |all| &all.histograms);
        let (of_states, of_inputs) = histograms.split_at(n.min(histograms.len()));
        let m = self.structure().input_dim();
        Ok(Spreads {
            states: spread(n, metadata.state_range.as_ref(), of_states)?,
            inputs: spread(m, metadata.input_range.as_ref(), of_inputs)?,
        })
    }
}

/// The spread of `dim` columns. One without a histogram is taken to fill its range evenly.
fn spread(dim: usize, range: Option<&Bounds>, histograms: &[[f64; 10]]) -> Result<Scaling, Error> {
    let Some(range) = range else {
        return Ok(Scaling::identity(dim)?);
    };

    let mut means = Vec::with_capacity(dim);
    let mut deviations = Vec::with_capacity(dim);
    for (j, (lower, upper)) in range.ranges().enumerate() {
        // The moments of the position within the range, with each bin filled evenly.
        let shares = histograms.get(j).unwrap_or(&[0.1; 10]);
        let bins = (0..10).map(|bin| ((bin as f64 + 0.5) / 10.0, shares[bin]));
        let mean: f64 = bins.clone().map(|(middle, share)| share * middle).sum();
        let between: f64 = bins.map(|(at, share)| share * (at - mean).powi(2)).sum();
        let within = 0.01 / 12.0;

        let deviation = (upper - lower) * (between + within).sqrt();
        let usable = [deviation, lower.abs()].into_iter().find(|d| d.is_normal());
        means.push(lower + (upper - lower) * mean.clamp(0.0, 1.0));
        deviations.push(usable.unwrap_or(1.0));
    }
    Ok(Scaling::new(&means, &deviations)?)
}
