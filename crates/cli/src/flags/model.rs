//! The flags that describe a model, to a [`FitRequest`] and back.

use clap::ValueEnum;
use liftline_workflow::FitRequest;
use liftline_workflow::calibration::{
    Decoding, DisturbanceTerms, Factorization, Family, Lifting, Loss,
};

use super::{CommandLine, values};
use crate::output::Exact;

const STATE_SPACE: &str = "State-space model";

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum KindArg {
    /// Koopman model, linear in the inputs
    Linear,
    /// Koopman model with products of features and inputs
    Bilinear,
    /// Markov chain, controlled if there are inputs
    Markov,
    /// A small hidden state behind noisy outputs, with dead times and optional tanh units
    StateSpace,
}

impl From<KindArg> for Family {
    fn from(model: KindArg) -> Self {
        match model {
            KindArg::Linear => Self::Linear,
            KindArg::Bilinear => Self::Bilinear,
            KindArg::Markov => Self::Markov,
            KindArg::StateSpace => Self::StateSpace,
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
pub(crate) struct ModelArgs {
    /// Kind of model
    #[arg(long, default_value = "bilinear")]
    model: KindArg,
    /// identity, poly:DEGREE, gaussian:PER_AXIS, rbf:COUNT, spline:COUNT, fourier:PAIRS,
    /// harmonics:ORDER, tanh:COUNT, friction:STEEPNESSES, saturation:PER_AXIS,
    /// hats:PER_AXIS, cells:PER_AXIS or voronoi:COUNT; join several with +
    /// [default: chosen by cross-validation]
    #[arg(long, value_name = "FEATURES")]
    features: Option<Lifting>,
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
    #[arg(
        long,
        value_name = "LOW:HIGH,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::interval
    )]
    x_range: Vec<(f64, f64)>,
    /// Range that grids span along each input [default: that of the data]
    #[arg(
        long,
        value_name = "LOW:HIGH,...",
        value_delimiter = ',',
        allow_hyphen_values = true,
        value_parser = values::interval
    )]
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
    /// Whether each state is the sum of its changes, as a position is [default: no; for a
    /// state-space model, chosen from the data]
    #[arg(
        long,
        value_name = "yes|no,...",
        value_delimiter = ',',
        value_parser = clap::builder::BoolishValueParser::new(),
        hide_possible_values = true
    )]
    integrating: Vec<bool>,
    /// States that wrap at 2π, such as a heading in radians
    #[arg(long, value_name = "COL,...", value_delimiter = ',')]
    angles: Vec<String>,

    /// Hidden states [default: chosen from the data]
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = STATE_SPACE)]
    order: Option<usize>,
    /// tanh units; 0 is a linear model [default: chosen from the data]
    #[arg(long, value_name = "H", help_heading = STATE_SPACE)]
    units: Option<usize>,
    /// Dead time of each input, in rows [default: chosen from the data]
    #[arg(long, value_name = "D,...", value_delimiter = ',', help_heading = STATE_SPACE)]
    dead_time: Vec<usize>,
    /// What moves the plant beside its inputs: none, or process, offset, walk, trend, coloured,
    /// periodic:ROWS and cycle:ROWS, joined by + [default: chosen from the data]
    #[arg(long, value_name = "TERMS", help_heading = STATE_SPACE)]
    disturbance: Option<DisturbanceTerms>,
    /// Lower the error one step ahead, which feedback does not bias [default: this or --refine,
    /// chosen from the data]
    #[arg(long, conflicts_with = "refine", help_heading = STATE_SPACE)]
    no_refine: bool,

    /// What the fit minimises
    #[arg(long, default_value = "squared", help_heading = "Fit")]
    loss: LossArg,
    /// Add A times the squared weights to the mean loss
    #[arg(
        long,
        value_name = "A",
        value_parser = values::non_negative,
        allow_negative_numbers = true,
        help_heading = "Fit"
    )]
    ridge: Option<f64>,
    /// The same on the nonlinear terms alone, which pulls towards the best linear model
    /// [default: cross-validated, unless --ridge is given]
    #[arg(
        long,
        value_name = "A",
        value_parser = values::non_negative,
        allow_negative_numbers = true,
        help_heading = "Fit"
    )]
    nonlinear_ridge: Option<f64>,
    /// Keep only this many directions of the regressors; of a state of over 512 columns, this
    /// many principal components
    #[arg(long, value_name = "R", value_parser = values::count, help_heading = "Fit")]
    rank: Option<usize>,
    /// Keep the eigenvalues within this radius, and do not re-lift [default: 1]
    #[arg(
        long,
        value_name = "RADIUS",
        num_args = 0..=1,
        default_missing_value = FitRequest::USUAL_RADIUS.to_string(),
        conflicts_with = "relift",
        value_parser = values::positive,
        help_heading = "Fit"
    )]
    stable: Option<f64>,
    /// Then lower the simulation error over segments of this many steps [default: 200]
    #[arg(
        long,
        value_name = "STEPS",
        num_args = 0..=1,
        default_missing_value = FitRequest::USUAL_SEGMENT.to_string(),
        value_parser = values::count,
        help_heading = "Fit"
    )]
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

impl ModelArgs {
    pub(crate) fn request(&self) -> FitRequest {
        let mut request = FitRequest::default();
        request.model = self.model.into();
        request.features = self.features.clone();
        request.delays = self.delays;
        request.input_delays = self.input_delays;
        request.feature_delays = self.feature_delays.clone();
        request.feedthrough = self.feedthrough;
        request.width = self.width;
        request.actions = self.actions;
        request.x_range = self.x_range.clone();
        request.u_range = self.u_range.clone();
        request.decoder = match self.decoder {
            None => Decoding::Auto,
            Some(DecoderArg::Expectation) => Decoding::Expectation,
            Some(DecoderArg::Fitted) => Decoding::Fitted,
        };
        request.relift = either(self.relift, self.no_relift);
        request.saturate = self.saturate;
        request.seed = self.seed;
        request.integrating = self.integrating.clone();
        request.angles = self.angles.clone();

        request.order = self.order;
        request.units = self.units;
        request.dead_time = self.dead_time.clone();
        request.disturbance = self.disturbance.clone();
        request.no_refine = self.no_refine;

        request.loss = match self.loss {
            LossArg::Squared => Loss::Squared,
            LossArg::WorstCase => Loss::WorstCase,
            LossArg::L1 => Loss::L1,
            LossArg::Linf => Loss::LInfinity,
            LossArg::Count => Loss::FrequencyCount,
        };
        request.ridge = self.ridge;
        request.nonlinear_ridge = self.nonlinear_ridge;
        request.rank = self.rank;
        request.stable = self.stable;
        request.refine = self.refine;
        request.factorization = match self.factorization {
            FactorizationArg::Auto => Factorization::Auto,
            FactorizationArg::Gram => Factorization::Gram,
            FactorizationArg::Orthogonal => Factorization::Orthogonal,
        };
        request.tolerance = self.tolerance;
        request.max_iterations = self.max_iterations;
        request
    }
}

/// The value of a pair of flags such as `--relift` and `--no-relift`, if one was given.
pub(crate) fn either(yes: bool, no: bool) -> Option<bool> {
    (yes || no).then_some(yes)
}

/// Adds the flags of `fit` that spell out everything that a search can choose.
pub(crate) fn spell(request: &FitRequest, line: &mut CommandLine) {
    let exact = |value: Option<f64>| value.map(|value| Exact(&[value]).to_string());

    line.flag("--model", request.model);
    line.optional("--features", request.features.as_ref());
    line.optional("--order", request.order);
    line.optional("--units", request.units);
    line.list("--dead-time", &request.dead_time);
    line.optional("--disturbance", request.disturbance.as_ref());
    let yes_or_no = |&integrates: &bool| if integrates { "yes" } else { "no" };
    let integrating: Vec<&str> = request.integrating.iter().map(yes_or_no).collect();
    line.list("--integrating", &integrating);
    line.list("--angles", &request.angles);
    if request.delays > 0 {
        line.flag("--delays", request.delays);
    }
    line.optional("--input-delays", request.input_delays);
    line.list("--feature-delays", &request.feature_delays);
    if request.feedthrough {
        line.word("--feedthrough");
    }
    line.optional("--width", exact(request.width));
    line.optional("--actions", request.actions);

    line.optional("--ridge", exact(request.ridge));
    line.optional("--nonlinear-ridge", exact(request.nonlinear_ridge));
    match request.relift {
        Some(true) => line.word("--relift"),
        Some(false) => line.word("--no-relift"),
        None => {}
    }
    line.optional("--saturate", exact(request.saturate));
    if request.loss != Loss::Squared {
        line.flag("--loss", request.loss);
    }
    if request.factorization == Factorization::Gram && request.model != Family::Markov {
        line.flag("--factorization", "gram");
    }
    line.optional("--refine", request.refine);
    if request.no_refine {
        line.word("--no-refine");
    }
    if request.seed != 0 {
        line.flag("--seed", request.seed);
    }
}

/// The same flags, alone on a line.
pub(crate) fn spelled(request: &FitRequest) -> String {
    let mut line = CommandLine::default();
    spell(request, &mut line);
    line.finish()
}
