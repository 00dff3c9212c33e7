//! From the parameters of a fit to a model: its plant, its disturbance, and the noise on both.

use std::f64::consts::TAU;

use faer::Mat;
use liftline_estimation::{Covariance, NoiseModel};
use liftline_models::{Disturbance, DisturbanceComponent, DisturbanceKind, Model, StateSpace};

use super::Shape;
use super::disturbance::{Component, SLOPE_ROWS};
use super::parameters::Parameters;
use super::whitening::Statistics;
use crate::Error;
use crate::subspace::stretch::Units;

/// No output is taken to be known better than this share of its spread.
const LEAST_DEVIATION: f64 = 1e-9;
/// Every coordinate of the state gets this variance beside what the log shows, so that a filter
/// can start from a state of a kind that the log never had.
const UNSEEN_VARIANCE: f64 = 1e-4;

/// The model with these parameters, whose predictions one step ahead have these `statistics`.
pub(super) fn assemble(
    parameters: &Parameters,
    statistics: &Statistics,
    shape: &Shape,
    units: &Units,
) -> Result<Model, Error> {
    let network = &parameters.network;
    let outputs = network.outputs;
    let added = parameters.disturbance_states();
    let plant_rows: Vec<usize> = (0..outputs)
        .chain(outputs + added..network.weights.nrows())
        .collect();
    let of_plant = |matrix: &Mat<f64>| {
        Mat::from_fn(plant_rows.len(), matrix.ncols(), |i, j| {
            matrix[(plant_rows[i], j)]
        })
    };

    // One innovation e moves the outputs by e and the hidden state by K e. It is all of the noise,
    // so the sensors have none of their own.
    let mut innovations = statistics.errors.clone();
    for i in 0..outputs {
        innovations[(i, i)] += LEAST_DEVIATION.powi(2);
    }
    let innovations = Covariance::new(innovations.as_ref())?;
    let shocks = faer::concat![[Mat::<f64>::identity(outputs, outputs)], [parameters.gain]];
    let shocks = shocks * innovations.factor();
    let noise = NoiseModel::new(
        Covariance::from_factor(in_data_units(&of_plant(&shocks), units).as_ref())?,
        Covariance::from_deviations(&vec![0.0; outputs])?,
    );

    // The mean level of the disturbance is part of the plant's operating point.
    let levels = mean_levels(parameters, statistics);
    let mut weights = of_plant(&network.weights);
    let effect = weights.subcols(0, added).to_owned();
    let mut constant = weights.subcols_mut(network.affine_dim() - 1, 1);
    constant += &effect * &levels;

    let moment = of_plant(&of_plant(&statistics.second_moment).transpose().to_owned());
    let (weights, directions) = (weights.get(.., added..), network.units.get(.., added..));
    let system = StateSpace::new(weights, directions, outputs)?
        .with_scalings(units.outputs.clone(), units.inputs.clone())?
        .with_dead_times(&shape.dead_times)?
        .with_feedthrough(shape.feedthrough)
        .with_spread(spread(moment)?)?;
    let model = Model::from_state_space(system, noise)?.with_angles(shape.angles.clone())?;
    if added == 0 {
        return Ok(model);
    }

    let moment = (statistics.second_moment).submatrix(outputs, outputs, added, added);
    let means = statistics.mean.subrows(outputs, added);
    let moment = moment - means * levels.transpose() - &levels * (means - &levels).transpose();
    let effect = in_data_units(&effect, units);
    let noise = Covariance::from_factor(shocks.subrows(outputs, added))?;
    let describe = |component| described(component, &effect, &moment, &noise, statistics);
    let components = parameters.disturbance.iter().map(describe).collect();
    let disturbance = Disturbance::new(
        components,
        network.weights.submatrix(outputs, 0, added, added),
        effect.as_ref(),
        noise,
        spread(moment.clone())?,
    )?;
    Ok(model.with_disturbance(Some(disturbance))?)
}

/// `matrix`, whose first rows are those of the standardised outputs, with them in the data's units.
fn in_data_units(matrix: &Mat<f64>, units: &Units) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        matrix[(i, j)] * units.outputs.scale().get(i).unwrap_or(&1.0)
    })
}

fn spread(mut second_moment: Mat<f64>) -> Result<Covariance, Error> {
    for i in 0..second_moment.nrows() {
        second_moment[(i, i)] += UNSEEN_VARIANCE;
    }
    Ok(Covariance::new(second_moment.as_ref())?)
}

/// The mean of `w` in its entries that are levels, and zero in the others.
fn mean_levels(parameters: &Parameters, statistics: &Statistics) -> Mat<f64> {
    let outputs = parameters.network.outputs;
    Mat::from_fn(parameters.disturbance_states(), 1, |j, _| {
        if j < parameters.levels() {
            statistics.mean[(outputs + j, 0)]
        } else {
            0.0
        }
    })
}

/// What a user is told of `component`, given `D`, and the second `moment` of `w` and its `noise`.
fn described(
    component: &Component,
    effect: &Mat<f64>,
    moment: &Mat<f64>,
    noise: &Covariance,
    statistics: &Statistics,
) -> DisturbanceComponent {
    let outputs = statistics.readings.len();
    let shocks = noise.deviations();

    let size = |output: usize| {
        let shown = component.shown_state(output);
        let mut size = moment[(shown, shown)].max(0.0).sqrt();
        if component.kind == DisturbanceKind::Trend {
            let slope = outputs + component.slope_state(output, outputs);
            size = statistics.mean[(slope, 0)] / SLOPE_ROWS;
        } else if component.fades() {
            // More than the stationary deviation √(q / (1 − r²)) is a transient from the first row.
            // The variance q of the shocks is the mean over the mode's one or two states.
            let last = shown + usize::from(component.oscillates());
            let variance = 0.5 * (shocks[shown].powi(2) + shocks[last].powi(2));
            size = size.min((variance / (1.0 - component.modulus.powi(2))).sqrt());
        }
        effect[(output, shown)] * size
    };

    let sizes = (0..outputs).map(size).collect();
    let mut described = DisturbanceComponent::new(component.kind, component.states.len(), sizes);
    if component.fades() {
        described.memory = Some(-component.modulus.ln().recip());
    }
    if component.oscillates() {
        // Rows cannot tell an angle from its negative, or from one that is whole turns more.
        let angle = component.angle.cos().acos();
        described.period = Some(TAU / angle.max(f64::EPSILON));
    }
    described
}
