//! The directions in which an unknown load acts.
//!
//! A constant disturbance `d` on the measured and hidden states `s = [y; x]` moves the equilibria
//! of the linearised model to
//!
//! ```text
//! (I − A) s = B u + d
//! ```
//!
//! If a shift of the hidden state alone makes up for `d`, no reading ever shows it. A bias on the
//! output of an integrator is such a one. What does show is its *signature* `Nᵀ d`, where the
//! columns of `N` are orthogonal to the hidden columns of `I − A`. A signature has one entry for
//! each output. So a load of as many directions, with independent signatures, can be told from the
//! state and explains any steady miss: the filter is detectable, and the loop free of offset.
//!
//! Real loads mostly act as inputs do, so the inputs give the first directions. Biases on the
//! outputs fill up the rest, and where those have no signature, pushes on the hidden state.

use faer::{Mat, MatRef};
use liftline_dynamics::{InputRoles, check};
use liftline_models::{Error, Model};

/// A combination of the inputs gives a direction if its signature is at least this share of the
/// strongest. A weaker one would take the filter too long to find.
const WEAK_INPUT: f64 = 0.03;
/// A signature under this, in spreads per step, is none.
const NO_SIGNATURE: f64 = 1e-6;
/// The signature of the other directions, if no input has one: that of a lag of 20 steps.
const USUAL_SIGNATURE: f64 = 0.05;
/// A bias on the outputs serves if one of this many spreads has the signature that is wanted.
const LARGEST_BIAS: f64 = 30.0;

/// How a filter estimates a load.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LoadSettings {
    /// How fast the load is taken to move, relative to the default.
    pub(crate) drift: f64,
    /// Which inputs are chosen. A measured one has no load.
    pub(crate) roles: InputRoles,
}

/// `D`, at the mean of the data. A load of size 1 is about one standard deviation of the inputs.
pub(super) fn directions(model: &Model, settings: &LoadSettings) -> Result<Mat<f64>, Error> {
    check::positive("the drift of the load", settings.drift)?;
    let linear = Scaled::of(model, &settings.roles)?;
    let outputs = model.structure().state_dim();
    let dim = linear.units.len();

    // N
    let mut signatures = Mat::identity(dim, dim);
    if dim > outputs {
        signatures = svd(linear.hidden_columns.as_ref())?.left;
    }
    let signatures = signatures.subcols(dim - outputs, outputs);

    // With Nᵀ B = U Σ Vᵀ, the strong columns of B V come first.
    let by_inputs = svd((signatures.transpose() * &linear.inputs).as_ref())?;
    let least = NO_SIGNATURE.max(WEAK_INPUT * by_inputs.values[0]);
    let strong: Vec<f64> = (by_inputs.values.into_iter())
        .take_while(|&value| value > least)
        .collect();
    let mut directions = Mat::zeros(dim, outputs);
    let on_inputs = &linear.inputs * by_inputs.right.subcols(0, strong.len());
    directions.subcols_mut(0, strong.len()).copy_from(on_inputs);

    // The other columns of U are the signatures that are still missing.
    let missing = signatures * by_inputs.left.get(.., strong.len()..);
    if missing.ncols() > 0 {
        let size = match strong.len() {
            0 => USUAL_SIGNATURE,
            count => (strong.iter().map(|value| value.ln()).sum::<f64>() / count as f64).exp(),
        };
        let rest = fill_up(missing.as_ref(), outputs, size)?;
        directions.get_mut(.., strong.len()..).copy_from(rest);
    }

    Ok(Mat::from_fn(dim, outputs, |i, j| {
        linear.units[i] * directions[(i, j)]
    }))
}

/// Directions whose signatures span the columns of `missing`, each of this `size`.
fn fill_up(missing: MatRef<'_, f64>, outputs: usize, size: f64) -> Result<Mat<f64>, Error> {
    let by_biases = svd(missing.subrows(0, outputs))?;

    let mut directions = Mat::zeros(missing.nrows(), missing.ncols());
    for (j, value) in by_biases.values.iter().enumerate() {
        let mut direction = directions.col_mut(j);
        if size <= LARGEST_BIAS * value {
            let bias = by_biases.left.col(j) * faer::Scale(size / value);
            direction.subrows_mut(0, outputs).copy_from(bias);
        } else {
            direction.copy_from(missing * by_biases.right.col(j) * faer::Scale(size));
        }
    }
    Ok(directions)
}

/// The model at rest, linearised at the mean of its data and measured in spreads.
struct Scaled {
    /// The spread of each measured and hidden state.
    units: Vec<f64>,
    /// The hidden columns of `I − A`.
    hidden_columns: Mat<f64>,
    /// `B`, for the chosen inputs.
    inputs: Mat<f64>,
}

impl Scaled {
    fn of(model: &Model, roles: &InputRoles) -> Result<Self, Error> {
        let spreads = model.spreads()?;
        let outputs = spreads.states.dim();
        let units = units(model)?;
        let dim = units.len();
        let input_units = roles.chosen_of(spreads.inputs.scale());
        check::at_least_one("the number of inputs", input_units.len())?;

        let jacobian = model.central_slopes(roles)?;
        let hidden_columns = Mat::from_fn(dim, dim - outputs, |i, k| {
            let j = outputs + k;
            (f64::from(i == j) - jacobian[(i, j)]) * units[j] / units[i]
        });
        let inputs = Mat::from_fn(dim, input_units.len(), |i, l| {
            jacobian[(i, dim + l)] * input_units[l] / units[i]
        });
        Ok(Self {
            units,
            hidden_columns,
            inputs,
        })
    }
}

/// The spread of each measured and hidden state.
pub(super) fn units(model: &Model) -> Result<Vec<f64>, Error> {
    let mut units = model.spreads()?.states.scale().to_vec();
    if let Some(system) = model.state_space() {
        let hidden = &system.spread().deviations()[units.len()..];
        units.extend(hidden.iter().map(|&d| if d > 0.0 { d } else { 1.0 }));
    }
    Ok(units)
}

/// `left · diag(values) · rightᵀ`, with square factors and falling values.
pub(super) struct Svd {
    pub(super) left: Mat<f64>,
    pub(super) values: Vec<f64>,
    pub(super) right: Mat<f64>,
}

pub(super) fn svd(matrix: MatRef<'_, f64>) -> Result<Svd, Error> {
    check::matrix("the slopes of the model", matrix.shape(), matrix)?;
    let svd = matrix.svd().map_err(|_| Error::Decomposition {
        what: "the directions of the load",
    })?;
    Ok(Svd {
        left: svd.U().to_owned(),
        values: svd.S().column_vector().iter().copied().collect(),
        right: svd.V().to_owned(),
    })
}
