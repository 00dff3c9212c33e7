//! What a user asks of a fit, and the design that it stands for.

use liftline_calibration::{
    Decoding, Design, DisturbanceTerms, Factorization, Family, FitSettings, Lifting, Loss,
};
use liftline_dynamics::check;
use liftline_features::Delays;
use serde::Serialize;

use crate::{Data, Error, serialize, values};

/// The settings of [`fit`](crate::fit()), which are the flags of `liftline fit`.
///
/// What is `None` or empty is chosen from the data, or left out. A list takes one value for each
/// coordinate, or one for all.
///
/// ```
/// use liftline_workflow::FitRequest;
/// use liftline_workflow::calibration::Family;
///
/// let mut request = FitRequest::default();
/// request.model = Family::Linear;
/// request.features = Some("poly:3".parse()?);
/// request.delays = 2;
/// # Ok::<(), liftline_workflow::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FitRequest {
    /// The kind of model. The default is bilinear.
    #[serde(serialize_with = "serialize::text")]
    pub model: Family,
    /// The features. By default cross-validation chooses them.
    #[serde(serialize_with = "serialize::optional_text")]
    pub features: Option<Lifting>,
    /// The number of earlier states and inputs that are added to the state.
    pub delays: usize,
    /// The number of earlier inputs, if it differs.
    pub input_delays: Option<usize>,
    /// The numbers of earlier states and of earlier inputs that nonlinear features see, if not all.
    pub feature_delays: Vec<usize>,
    /// Whether the input of a row acts on the state of the same row.
    pub feedthrough: bool,
    /// The width of kernels in spacings, or the relative length scale of Fourier features.
    pub width: Option<f64>,
    /// The number of actions per input of a Markov chain.
    pub actions: Option<usize>,
    /// The range that grids span along each state, if not that of the data.
    pub x_range: Vec<(f64, f64)>,
    /// The range that grids span along each input, if not that of the data.
    pub u_range: Vec<(f64, f64)>,
    /// The decoder.
    #[serde(serialize_with = "serialize::variant")]
    pub decoder: Decoding,
    /// Whether predictions encode the state anew at every step. By default they do, except in a
    /// stable model and with the expectation decoder.
    pub relift: Option<bool>,
    /// Clamps predictions to the data's range, widened on each side by this many times its width.
    pub saturate: Option<f64>,
    /// The seed of k-means and of random features.
    pub seed: u64,
    /// For each state, whether it is the sum of its changes and its level acts on nothing.
    pub integrating: Vec<bool>,
    /// The names of the states that come round after 2π.
    pub angles: Vec<String>,

    /// The hidden states of a state-space model.
    pub order: Option<usize>,
    /// The tanh units of a state-space model. With 0 it is linear.
    pub units: Option<usize>,
    /// The dead time of each input of a state-space model, in rows.
    pub dead_time: Vec<usize>,
    /// What moves the plant of a state-space model beside its inputs.
    #[serde(serialize_with = "serialize::optional_text")]
    pub disturbance: Option<DisturbanceTerms>,

    /// What the fit minimises.
    #[serde(serialize_with = "serialize::text")]
    pub loss: Loss,
    /// Adds this times the squared weights to the mean loss.
    pub ridge: Option<f64>,
    /// The same for nonlinear regressors alone. Without either ridge, this is cross-validated.
    pub nonlinear_ridge: Option<f64>,
    /// Keeps only this many directions of the regressors.
    pub rank: Option<usize>,
    /// Keeps the eigenvalues within this radius.
    pub stable: Option<f64>,
    /// Then lowers the simulation error over segments of this many steps.
    pub refine: Option<usize>,
    /// Fits a state-space model by the error of its filter one step ahead. Without this or
    /// `refine`, cross-validation chooses between them.
    pub no_refine: bool,
    /// How least squares is factored.
    #[serde(serialize_with = "serialize::variant")]
    pub factorization: Factorization,
    /// The optimality gap at which an iterative fit stops, relative to its loss.
    pub tolerance: Option<f64>,
    /// The iterations after which it stops anyway.
    pub max_iterations: Option<usize>,
    /// The column with the weight of the step that starts at each row.
    pub weights: Option<String>,
    /// Weighs each step by this factor against the one after it.
    pub forget: Option<f64>,
    /// The sampling period, if the data has no time column.
    pub dt: Option<f64>,
}

impl Default for FitRequest {
    fn default() -> Self {
        Self {
            model: Family::Bilinear,
            features: None,
            delays: 0,
            input_delays: None,
            feature_delays: Vec::new(),
            feedthrough: false,
            width: None,
            actions: None,
            x_range: Vec::new(),
            u_range: Vec::new(),
            decoder: Decoding::Auto,
            relift: None,
            saturate: None,
            seed: 0,
            integrating: Vec::new(),
            angles: Vec::new(),
            order: None,
            units: None,
            dead_time: Vec::new(),
            disturbance: None,
            loss: Loss::Squared,
            ridge: None,
            nonlinear_ridge: None,
            rank: None,
            stable: None,
            refine: None,
            no_refine: false,
            factorization: Factorization::Auto,
            tolerance: None,
            max_iterations: None,
            weights: None,
            forget: None,
            dt: None,
        }
    }
}

impl FitRequest {
    /// The radius of [`stable`](Self::stable) for a user who asks for it without a value.
    #[doc(hidden)]
    pub const USUAL_RADIUS: f64 = 1.0;
    /// The steps of [`refine`](Self::refine) for a user who asks for it without a value.
    #[doc(hidden)]
    pub const USUAL_SEGMENT: usize = 200;

    /// The design that this request spells out for `data`, before any search.
    pub(crate) fn design(&self, data: &Data) -> Result<Design, Error> {
        let mut design = Design::new(self.model);
        if let Some(features) = &self.features {
            design.lifting = features.clone();
        }
        design.width = self.width;
        design.actions = self.actions;
        design.state_range = values::ranges("x_range", &self.x_range, data.state_dim())?;
        design.input_range = values::ranges("u_range", &self.u_range, data.input_dim())?;
        design.decoding = self.decoder;
        design.seed = self.seed;

        design.order = self.order.unwrap_or(design.order);
        design.units = self.units.unwrap_or(0);
        design.disturbance = self.disturbance.clone().unwrap_or_default();
        if self.dead_time.iter().any(|&rows| rows > 0) {
            design.dead_times = values::each("dead_time", &self.dead_time, data.input_dim(), 0)?;
        }
        if self.integrating.contains(&true) {
            let states = data.state_dim();
            design.integrating = values::each("integrating", &self.integrating, states, false)?;
        }

        design.delays = Delays::new(self.delays)
            .with_inputs(self.input_delays.unwrap_or(self.delays))
            .with_feedthrough(self.feedthrough);
        if !self.feature_delays.is_empty() {
            let seen = values::each("feature_delays", &self.feature_delays, 2, 0)?;
            design.feature_delays = Some(Delays::new(seen[0]).with_inputs(seen[1]));
        }

        // Stability is that of the lifted model, and the paper's decoder is too coarse to re-lift
        // with. Refinement, though, works on the re-lifted model.
        let stays_lifted = self.stable.is_some() || self.decoder == Decoding::Expectation;
        design.relift = (self.relift).unwrap_or(!stays_lifted || self.refine.is_some());
        design.saturation = self.saturate;
        design.refinement = self.refine;
        design.settings = self.settings();

        self.check(&design, data)?;
        Ok(design)
    }

    fn settings(&self) -> FitSettings {
        let mut settings = FitSettings::default()
            .with_loss(self.loss)
            .with_factorization(self.factorization)
            .with_ridge(self.ridge.unwrap_or(0.0))
            .with_nonlinear_ridge(self.nonlinear_ridge.unwrap_or(0.0));

        if let Some(rank) = self.rank {
            settings = settings.with_rank(rank);
        }
        if let Some(radius) = self.stable {
            settings = settings.with_max_radius(radius);
        }
        if let Some(tolerance) = self.tolerance {
            settings = settings.with_tolerance(tolerance);
        }
        if let Some(iterations) = self.max_iterations {
            settings = settings.with_max_iterations(iterations);
        }
        settings
    }

    fn check(&self, design: &Design, data: &Data) -> Result<(), Error> {
        let is_hidden = self.model == Family::StateSpace;
        let has_hidden_choice = self.order.or(self.units).is_some()
            || !self.dead_time.is_empty()
            || self.disturbance.is_some();
        if has_hidden_choice && !is_hidden {
            return Err(Error::NeedsStateSpace);
        }
        if is_hidden && data.is_independent() {
            return Err(Error::HiddenStateOfTransitions);
        }
        if is_hidden && self.is_weighted() {
            return Err(Error::WeightedStateSpace);
        }
        if data.is_independent() && design.delays != Delays::default() {
            return Err(Error::DelaysOfTransitions);
        }
        if self.feedthrough && data.input_dim() == 0 {
            return Err(Error::FeedthroughWithoutInputs);
        }

        let conflict = |setting, with| Err(Error::Conflict { setting, with });
        if self.refine.is_some() && self.weights.is_some() {
            return conflict("weights", "refine");
        }
        if self.refine.is_some() && self.forget.is_some() {
            return conflict("forget", "refine");
        }
        if design.integrates() && self.is_weighted() {
            return conflict(
                "integrating",
                if self.forget.is_some() {
                    "forget"
                } else {
                    "weights"
                },
            );
        }
        if design.integrates() && data.is_independent() {
            return conflict("integrating", "next");
        }
        if self.refine.is_some() && self.disturbance.is_some() {
            return conflict("disturbance", "refine");
        }
        if self.refine.is_some() && self.no_refine {
            return conflict("no_refine", "refine");
        }
        if self.stable.is_some() && self.relift == Some(true) {
            return conflict("stable", "relift");
        }

        if let Some(factor) = self.forget {
            let holds = factor > 0.0 && factor <= 1.0;
            let requirement = "above 0 and at most 1";
            check::setting("the forgetting factor", factor, holds, requirement)?;
        }
        if let Some(dt) = self.dt {
            check::positive("the sampling period", dt)?;
        }
        Ok(())
    }

    /// Whether the steps differ in weight.
    pub(crate) fn is_weighted(&self) -> bool {
        self.weights.is_some() || self.forget.is_some()
    }

    /// Whether the loss depends on more than the moments.
    pub(crate) fn has_per_sample_loss(&self) -> bool {
        !matches!(self.loss, Loss::Squared | Loss::FrequencyCount)
    }

    /// This request with everything that a search can choose set as in `design`.
    pub(crate) fn settled_as(&self, design: &Design) -> Self {
        let delays = design.delays;
        let settings = &design.settings;
        let or_one = |values: &[usize]| {
            if values.is_empty() {
                vec![0]
            } else {
                values.to_vec()
            }
        };

        if design.family == Family::StateSpace {
            let integrating = design.integrating.contains(&true);
            return Self {
                model: design.family,
                order: Some(design.order),
                units: Some(design.units),
                dead_time: or_one(&design.dead_times),
                disturbance: (design.refinement.is_none()).then(|| design.disturbance.clone()),
                integrating: if integrating {
                    design.integrating.clone()
                } else {
                    vec![false]
                },
                feedthrough: delays.feedthrough(),
                refine: design.refinement,
                no_refine: design.refinement.is_none(),
                saturate: design.saturation,
                seed: design.seed,
                ..self.clone()
            };
        }

        Self {
            model: design.family,
            features: Some(design.lifting.clone()),
            delays: delays.states(),
            input_delays: Some(delays.inputs()).filter(|&count| count != delays.states()),
            feature_delays: match design.feature_delays {
                Some(seen) => vec![seen.states(), seen.inputs()],
                None => Vec::new(),
            },
            feedthrough: delays.feedthrough(),
            width: design.width,
            actions: design.actions,
            relift: Some(design.relift),
            saturate: design.saturation,
            seed: design.seed,
            loss: settings.loss(),
            ridge: Some(settings.ridge()).filter(|_| settings.loss() == Loss::Squared),
            nonlinear_ridge: Some(settings.nonlinear_ridge()).filter(|&ridge| ridge > 0.0),
            integrating: design.integrating.clone(),
            refine: design.refinement,
            factorization: settings.factorization(),
            ..self.clone()
        }
    }
}
