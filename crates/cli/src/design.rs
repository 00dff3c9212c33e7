//! The flags that describe a model, to a [`Design`] and back.

use anyhow::Result;
use clap::ValueEnum;
use liftline_calibration::{Decoding, Design, Factorization, Family, FitSettings, Lifting, Loss};
use liftline_features::Delays;

use crate::output::Exact;
use crate::values;

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum ModelArg {
    /// Koopman model, linear in the inputs
    Linear,
    /// Koopman model with products of features and inputs
    Bilinear,
    /// Markov chain, controlled if there are inputs
    Markov,
}

impl From<ModelArg> for Family {
    fn from(model: ModelArg) -> Self {
        match model {
            ModelArg::Linear => Self::Linear,
            ModelArg::Bilinear => Self::Bilinear,
            ModelArg::Markov => Self::Markov,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum LossArg {
    /// Mean squared error
    #[value(alias = "l2")]
    Squared,
    /// Largest squared error of any sample
    #[value(alias = "max")]
    WorstCase,
    /// Mean absolute error, which resists outliers
    L1,
    /// Largest absolute error
    Linf,
    /// Frequency count, for a Markov chain
    Count,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecoderArg {
    /// The features alone, decoded by the mean of their centres, as in the paper
    Expectation,
    /// The features alone, with a decoder fitted by least squares
    Fitted,
}

#[derive(Clone, Copy, ValueEnum)]
enum FactorizationArg {
    Auto,
    Gram,
    Orthogonal,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
pub(crate) struct DesignArgs {
    /// Kind of model
    #[arg(long, default_value = "bilinear")]
    model: ModelArg,
    /// identity, poly:DEGREE, gaussian:PER_AXIS, rbf:COUNT, spline:COUNT, fourier:PAIRS, harmonics:ORDER,
    /// hats:PER_AXIS, cells:PER_AXIS or voronoi:COUNT; join several with + [default: chosen by cross-validation]
    #[arg(long, value_name = "FEATURES")]
    pub(crate) features: Option<Lifting>,
    /// Add this many earlier states and inputs to the state
    #[arg(long, value_name = "D", default_value_t = 0)]
    delays: usize,
    /// Keep this many earlier inputs instead
    #[arg(long, value_name = "D")]
    input_delays: Option<usize>,
    /// Let nonlinear features see only this many earlier states and inputs; the rest enter linearly
    #[arg(long, value_name = "STATES[,INPUTS]", value_delimiter = ',')]
    feature_delays: Vec<usize>,
    /// Let the input of a row act on the state of the same row
    #[arg(long)]
    feedthrough: bool,
    /// Width of kernels in spacings, or relative length scale of Fourier features
    #[arg(long, value_parser = values::positive)]
    width: Option<f64>,
    /// Actions per input of a Markov chain
    #[arg(long, value_name = "N", value_parser = values::count)]
    actions: Option<usize>,
    /// Range that grids span along each state [default: that of the data]
    #[arg(long, value_name = "LOW:HIGH,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::interval)]
    x_range: Vec<(f64, f64)>,
    /// Range that grids span along each input [default: that of the data]
    #[arg(long, value_name = "LOW:HIGH,...", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::interval)]
    u_range: Vec<(f64, f64)>,
    /// Decoder [default: a Koopman model has the state among its features]
    #[arg(long)]
    decoder: Option<DecoderArg>,
    /// Encode the predicted state anew at every step
    #[arg(long, overrides_with = "no_relift")]
    relift: bool,
    /// Predict in the lifted space alone, as in the paper
    #[arg(long)]
    no_relift: bool,
    /// Clamp predictions to the data's range, widened on each side by this many times its width
    #[arg(long, value_name = "MARGIN", value_parser = values::non_negative)]
    saturate: Option<f64>,
    /// Seed of k-means and of random features
    #[arg(long, default_value_t = 0)]
    seed: u64,

    /// What the fit minimises
    #[arg(long, default_value = "squared", help_heading = "Fit")]
    loss: LossArg,
    /// Add A times the squared weights to the mean loss
    #[arg(long, value_name = "A", value_parser = values::non_negative, allow_negative_numbers = true, help_heading = "Fit")]
    ridge: Option<f64>,
    /// The same for nonlinear regressors alone [default: cross-validated, unless --ridge is given]
    #[arg(long, value_name = "A", value_parser = values::non_negative, allow_negative_numbers = true, help_heading = "Fit")]
    nonlinear_ridge: Option<f64>,
    /// Keep only this many directions of the regressors
    #[arg(long, value_name = "R", value_parser = values::count, help_heading = "Fit")]
    rank: Option<usize>,
    /// Keep the eigenvalues within this radius, and do not re-lift [default: 1]
    #[arg(long, value_name = "RADIUS", num_args = 0..=1, default_missing_value = "1", conflicts_with = "relift", value_parser = values::positive, help_heading = "Fit")]
    stable: Option<f64>,
    /// Then lower the simulation error over segments of this many steps [default: 200]
    #[arg(long, value_name = "STEPS", num_args = 0..=1, default_missing_value = "200", value_parser = values::count, help_heading = "Fit")]
    refine: Option<usize>,
    /// How least squares is factored
    #[arg(long, default_value = "auto", help_heading = "Fit")]
    factorization: FactorizationArg,
    /// Optimality gap at which an iterative fit stops, relative to its loss
    #[arg(long, value_parser = values::positive, help_heading = "Fit")]
    tolerance: Option<f64>,
    /// Iterations after which it stops anyway
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = "Fit")]
    max_iterations: Option<usize>,
}

impl DesignArgs {
    /// Whether re-lifting was asked for or against.
    pub(crate) fn relift(&self) -> Option<bool> {
        (self.relift || self.no_relift).then_some(self.relift)
    }

    pub(crate) fn has_ridge(&self) -> bool {
        self.ridge.or(self.nonlinear_ridge).is_some()
    }

    pub(crate) fn is_constrained(&self) -> bool {
        self.rank.is_some() || self.stable.is_some()
    }

    pub(crate) fn design(&self, states: usize, inputs: usize) -> Result<Design> {
        let mut design = Design::new(self.model.into());
        design.lifting = self.features.clone().unwrap_or(design.lifting);
        design.delays = Delays::new(self.delays)
            .with_inputs(self.input_delays.unwrap_or(self.delays))
            .with_feedthrough(self.feedthrough);
        let seen = values::each("--feature-delays", &self.feature_delays, 2, 0)?;
        design.feature_delays =
            (!self.feature_delays.is_empty()).then(|| Delays::new(seen[0]).with_inputs(seen[1]));
        (design.width, design.actions, design.saturation) =
            (self.width, self.actions, self.saturate);
        (design.refinement, design.seed) = (self.refine, self.seed);
        design.state_range = values::ranges("--x-range", &self.x_range, states)?;
        design.input_range = values::ranges("--u-range", &self.u_range, inputs)?;
        design.decoding = match self.decoder {
            None => Decoding::Auto,
            Some(DecoderArg::Expectation) => Decoding::Expectation,
            Some(DecoderArg::Fitted) => Decoding::Fitted,
        };
        // Stability is that of the lifted model, and the paper's decoder is too coarse to re-lift with.
        design.relift = self.relift().unwrap_or(
            self.stable.is_none() && design.decoding != Decoding::Expectation
                || self.refine.is_some(),
        );
        design.settings = self.settings();
        Ok(design)
    }

    fn settings(&self) -> FitSettings {
        let loss = match self.loss {
            LossArg::Squared => Loss::Squared,
            LossArg::WorstCase => Loss::WorstCase,
            LossArg::L1 => Loss::L1,
            LossArg::Linf => Loss::LInfinity,
            LossArg::Count => Loss::FrequencyCount,
        };
        let factorization = match self.factorization {
            FactorizationArg::Auto => Factorization::Auto,
            FactorizationArg::Gram => Factorization::Gram,
            FactorizationArg::Orthogonal => Factorization::Orthogonal,
        };
        let settings = FitSettings::default()
            .with_loss(loss)
            .with_factorization(factorization)
            .with_ridge(self.ridge.unwrap_or(0.0))
            .with_nonlinear_ridge(self.nonlinear_ridge.unwrap_or(0.0));
        let settings = self.rank.into_iter().fold(settings, FitSettings::with_rank);
        let settings = self
            .stable
            .into_iter()
            .fold(settings, FitSettings::with_max_radius);
        let settings = self
            .tolerance
            .into_iter()
            .fold(settings, FitSettings::with_tolerance);
        self.max_iterations
            .into_iter()
            .fold(settings, FitSettings::with_max_iterations)
    }
}

/// The flags of `fit` that spell out everything that a search can choose.
pub(crate) fn flags(design: &Design) -> String {
    let (delays, exact) = (design.delays, |value: f64| Exact(&[value]).to_string());
    let flags = [
        Some(format!(
            "--model {} --features {}",
            design.family, design.lifting
        )),
        (delays.states() > 0).then(|| format!("--delays {}", delays.states())),
        (delays.inputs() != delays.states()).then(|| format!("--input-delays {}", delays.inputs())),
        design
            .feature_delays
            .map(|seen| format!("--feature-delays {},{}", seen.states(), seen.inputs())),
        delays.feedthrough().then(|| "--feedthrough".to_owned()),
        design
            .width
            .map(|width| format!("--width {}", exact(width))),
        design.actions.map(|actions| format!("--actions {actions}")),
        (design.settings.loss() == Loss::Squared)
            .then(|| format!("--ridge {}", exact(design.settings.ridge()))),
        Some(design.settings.nonlinear_ridge())
            .filter(|&ridge| ridge > 0.0)
            .map(|ridge| format!("--nonlinear-ridge {}", exact(ridge))),
        Some(
            if design.relift {
                "--relift"
            } else {
                "--no-relift"
            }
            .to_owned(),
        ),
        design
            .saturation
            .map(|margin| format!("--saturate {}", exact(margin))),
        (design.settings.loss() != Loss::Squared)
            .then(|| format!("--loss {}", design.settings.loss())),
        (design.settings.factorization() == Factorization::Gram && design.family != Family::Markov)
            .then(|| "--factorization gram".to_owned()),
        design.refinement.map(|steps| format!("--refine {steps}")),
        (design.seed != 0).then(|| format!("--seed {}", design.seed)),
    ];
    flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
