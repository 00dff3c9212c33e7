//! What a fit returns.

use liftline_dynamics::Status;
use liftline_models::Model;

/// A fitted model, and how the fit went.
///
/// ```
/// use liftline_calibration::dynamics::{Series, Transitions};
/// use liftline_calibration::{Fit, FitSettings, features::Identity, fit, models::Structure};
///
/// // Two samples of x⁺ = x / 2.
/// let states = Series::from_flat(1, vec![2.0, -4.0])?;
/// let next = Series::from_flat(1, vec![1.0, -2.0])?;
/// let samples = Transitions::new(states, Series::blank(2), next)?;
/// let structure = Structure::koopman(Identity::new(1)?)?;
///
/// let Fit { model, report, .. } = fit(&structure, &samples, &FitSettings::default())?;
/// assert!(report.status.is_converged() && report.loss < 1e-12);
/// assert!((model.weights()?[(0, 0)] - 0.5).abs() < 1e-12);
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: Model,
    /// The loss, conditioning and status.
    pub report: FitReport,
}

/// How a fit went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FitReport {
    /// The value of the [`Loss`](crate::Loss), without any ridge term.
    pub loss: f64,
    /// A certified bound on how far the objective is above its optimum. There is none for the
    /// frequency count, which optimises nothing, or where the solver could not prove one.
    pub gap: Option<f64>,
    /// How the solver ended.
    pub status: Status,
    /// The iterations that it took; zero for a direct method.
    pub iterations: usize,
    /// The number of directions of the regressors that were used, where it was computed.
    pub rank: Option<usize>,
    /// The condition number of the Gram matrix, scaled to a unit diagonal, over those directions.
    /// For a Markov model it is an estimate, and infinite if the matrix is singular.
    pub condition: f64,
    /// Whether the weights of a Koopman model come from a Gram matrix that is singular, or whose
    /// condition is above 1e10. They may then have lost digits or whole directions, which
    /// [`Factorization::Orthogonal`](crate::Factorization::Orthogonal) would keep.
    pub gram_too_poor: bool,
    /// The regressors that the data never excites. A Markov model stays where it is from such a
    /// state and action; a Koopman model gives them no weight.
    pub unvisited: Vec<usize>,
    /// How the refinement of a [`Design`](crate::Design) ended, if it has one.
    pub refinement: Option<Status>,
    /// The inputs whose steady gains the log leaves open, in a linear state-space model: their
    /// standard error is over a quarter of their size.
    pub undetermined_gains: Vec<usize>,
}

impl FitReport {
    /// The report of a direct method that reached `loss`, and so far claims nothing else.
    pub(crate) fn direct(loss: f64) -> Self {
        Self {
            loss,
            gap: None,
            status: Status::Converged,
            iterations: 0,
            rank: None,
            condition: f64::INFINITY,
            gram_too_poor: false,
            unvisited: Vec::new(),
            refinement: None,
            undetermined_gains: Vec::new(),
        }
    }
}
