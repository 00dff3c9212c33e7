//! How some outputs of a lifted model answer to some of its inputs.

use faer::{Mat, MatRef};
use liftline_dynamics::DiscreteSystem;
use liftline_feedback::Forecast;
use liftline_models::kernels::{add_product, dot};

use crate::Lifted;

/// For each output, the response of its last value to those inputs in every stage. The response of
/// an earlier value is the tail of that.
#[derive(Clone, Debug)]
pub(super) struct Responses {
    /// The places of the inputs among the model's.
    inputs: Vec<usize>,
    /// The value of each at which its scaled value is zero.
    centre: Vec<f64>,
    /// The number of inputs in all stages together.
    width: usize,
    pub(super) values: Vec<f64>,
    /// The values are `fixed + per_feature · z₀`. For a linear model `per_feature` is empty.
    fixed: Vec<f64>,
    per_feature: Mat<f64>,
}

impl Responses {
    pub(super) fn zeros(system: &Lifted, inputs: &[usize], outputs: usize, horizon: usize) -> Self {
        let width = horizon * inputs.len();
        let entries = outputs * width;
        let varying = if system.product(0).is_some() {
            entries
        } else {
            0
        };
        Self {
            inputs: inputs.to_vec(),
            centre: (inputs.iter().map(|&l| system.scaling().centre()[l])).collect(),
            width,
            values: vec![0.0; entries],
            fixed: vec![0.0; entries],
            per_feature: Mat::zeros(varying, system.drift().ncols()),
        }
    }

    /// Writes the responses to the inputs that act `lag` steps before the last ones. `ahead` takes
    /// the system's state to the outputs that many steps later.
    pub(super) fn write_lag(&mut self, system: &Lifted, lag: usize, ahead: &Mat<f64>) {
        let first = self.width - (lag + 1) * self.inputs.len();
        for (k, &l) in self.inputs.iter().enumerate() {
            let entry = |i: usize| i * self.width + first + k;
            let scale = system.scaling().scale()[l];

            let column = MatRef::from_column_major_slice(system.direct(l), system.state_dim(), 1);
            let direct = ahead * column;
            for i in 0..ahead.nrows() {
                self.fixed[entry(i)] = direct[(i, 0)] / scale;
                self.values[entry(i)] = self.fixed[entry(i)];
            }

            if let Some(product) = system.product(l) {
                let product = ahead * product;
                for i in 0..ahead.nrows() {
                    let unscaled = product.row(i) * faer::Scale(scale.recip());
                    self.per_feature.row_mut(entry(i)).copy_from(unscaled);
                }
            }
        }
    }

    /// Lets output `i` answer to the inputs of the last stage directly too, with these `slopes`.
    pub(super) fn add_direct(&mut self, i: usize, slopes: &[f64]) {
        let first = (i + 1) * self.width - self.inputs.len();
        for (entry, slope) in (first..).zip(slopes) {
            self.fixed[entry] += slope;
            self.values[entry] += slope;
        }
    }

    pub(super) fn is_bilinear(&self) -> bool {
        self.per_feature.nrows() > 0
    }

    pub(super) fn centre(&self) -> &[f64] {
        &self.centre
    }

    /// Freezes the bilinear terms at `features`.
    #[inline(always)]
    pub(super) fn freeze(&mut self, features: &[f64]) {
        if self.is_bilinear() {
            self.values.copy_from_slice(&self.fixed);
            add_product(&mut self.values, &self.per_feature, features);
        }
    }

    /// The response of output `i` after stage `t` to the inputs up to that stage.
    #[inline(always)]
    pub(super) fn after(&self, t: usize, i: usize) -> &[f64] {
        let end = (i + 1) * self.width;
        &self.values[end - (t + 1) * self.inputs.len()..end]
    }

    /// That response times the centre, for the first stage alone.
    #[inline(always)]
    pub(super) fn of_first_centre(&self, t: usize, i: usize) -> f64 {
        dot(self.after(t, i), &self.centre)
    }

    /// What the `inputs` of all stages add to output `i` after stage `t`. Empty ones are zero.
    #[inline(always)]
    pub(super) fn effect(&self, t: usize, i: usize, inputs: &[f64]) -> f64 {
        let responses = self.after(t, i);
        let of_centres = responses.iter().zip(self.centre.iter().cycle());
        dot(responses, inputs) - of_centres.map(|(response, c)| response * c).sum::<f64>()
    }
}

/// For each stage in turn, the map from the state of a `forecast` disturbance to what its changes
/// so far have added to the state of the linear `system`.
pub(super) fn forecast_responses<'a>(
    system: &'a Lifted,
    forecast: &'a Forecast,
    horizon: usize,
) -> impl Iterator<Item = Mat<f64>> {
    let outputs = system.offset().len();
    let none = Mat::zeros(system.state_dim(), forecast.state().len());
    (0..horizon).scan(none, move |response, t| {
        *response = system.drift() * response.get(outputs.., ..);
        let change = forecast.change_map(t);
        let mut on_plant = response.subrows_mut(0, change.nrows());
        on_plant += change;
        Some(response.clone())
    })
}
