//! The solvers of decision processes, on a user's own matrices.

use std::sync::Arc;

use liftline_mdp::models::TransitionMatrix;
use liftline_mdp::{self as mdp, Method, Solution, SolveSettings};
use liftline_workflow::Notice;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, as_matrix};
use crate::keywords::{Keywords, count, number, one_of};
use crate::messages::{OrRaise, SettingError, warn};
use crate::runner;

#[derive(Clone, Copy)]
enum Solver {
    Iteration(Method),
    LinearProgram,
}

const SOLVERS: &[(&str, Solver)] = &[
    (
        "modified-policy-iteration",
        Solver::Iteration(Method::ModifiedPolicyIteration),
    ),
    (
        "policy-iteration",
        Solver::Iteration(Method::PolicyIteration),
    ),
    ("value-iteration", Solver::Iteration(Method::ValueIteration)),
    ("linear-program", Solver::LinearProgram),
];

#[pyclass(frozen, module = "liftline._native")]
pub(crate) struct Mdp(Arc<mdp::Mdp>);

#[pymethods]
impl Mdp {
    /// From `[P₁ … P_M]` in compressed columns, and `costs[state, action]` in Fortran's order.
    #[new]
    fn new(
        starts: PyReadonlyArray1<'_, usize>,
        rows: PyReadonlyArray1<'_, usize>,
        probabilities: PyReadonlyArray1<'_, f64>,
        costs: PyReadonlyArray2<'_, f64>,
    ) -> PyResult<Self> {
        let starts = starts.as_slice()?;
        let rows = rows.as_slice()?;
        let probabilities = probabilities.as_slice()?;
        let costs = as_matrix(&costs)?;

        let (states, actions) = costs.shape();
        let is_consistent = starts.len() == states * actions + 1
            && starts.is_sorted()
            && starts.last() == Some(&rows.len())
            && rows.len() == probabilities.len();
        if !is_consistent {
            return Err(SettingError::new_err(
                "the indices of a sparse matrix do not fit its values; build it again",
            ));
        }

        let transitions = TransitionMatrix::from_columns(states, actions, |column, entries| {
            let span = starts[column]..starts[column + 1];
            entries.extend(span.map(|k| (rows[k], probabilities[k])));

            // An action that is never taken need lead nowhere, so it may as well stay.
            let (state, action) = (column % states, column / states);
            let leads_nowhere = entries.iter().all(|&(_, probability)| probability == 0.0);
            if leads_nowhere && costs[(state, action)] == f64::INFINITY {
                entries.clear();
                entries.push((state, 1.0));
            }
            Ok(())
        });
        if let Err(liftline_mdp::models::Error::NotStochastic { column, sum }) = transitions {
            return Err(SettingError::new_err(format!(
                "under action {}, the probabilities of leaving state {} are not all from 0 to 1, or \
                 sum to {} and not to 1; check them, and that `stochastic` says how they are laid out",
                column / states,
                column % states,
                sum + 0.0
            )));
        }
        Ok(Self(Arc::new(
            mdp::Mdp::new(transitions.or_raise()?, costs).or_raise()?,
        )))
    }

    fn solve<'py>(
        &self,
        discount: &Bound<'py, PyAny>,
        keywords: Keywords<'_>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let py = discount.py();
        let discount = number("discount", discount)?;
        let solver = keywords.get("method", one_of(SOLVERS))?;

        let mut settings = SolveSettings::default();
        if let Some(Solver::Iteration(method)) = solver {
            settings = settings.with_method(method);
        }
        if let Some(tolerance) = keywords.get("tolerance", number)? {
            settings = settings.with_tolerance(tolerance);
        }
        if let Some(iterations) = keywords.get("max_iterations", count)? {
            settings = settings.with_max_iterations(iterations);
        }

        let process = Arc::clone(&self.0);
        let solution = runner::run(py, None, move |context| {
            let cancellation = &context.cancellation;
            Ok(match solver {
                Some(Solver::LinearProgram) => process.solve_linear_program(discount)?,
                _ => process.solve_while(discount, &settings, &|| !cancellation.is_cancelled())?,
            })
        })?;
        fields(py, solution)
    }

    fn evaluate<'py>(
        &self,
        policy: Vec<usize>,
        discount: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let py = discount.py();
        let discount = number("discount", discount)?;
        let process = Arc::clone(&self.0);
        fields(
            py,
            runner::run(py, None, move |_| Ok(process.evaluate(&policy, discount)?))?,
        )
    }

    fn solve_finite<'py>(
        &self,
        discount: &Bound<'py, PyAny>,
        horizon: &Bound<'py, PyAny>,
        terminal: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let py = discount.py();
        let discount = number("discount", discount)?;
        let horizon = count("horizon", horizon)?;
        let terminal = arrays::vector("terminal", terminal, &[])?;

        let process = Arc::clone(&self.0);
        let job = move |_: &_| Ok(process.solve_finite(discount, horizon, &terminal)?);
        let solution = runner::run(py, None, job)?;

        let fields = PyDict::new(py);
        fields.set_item("values", numpy::PyArray2::from_vec2(py, &solution.values)?)?;
        fields.set_item(
            "policies",
            numpy::PyArray2::from_vec2(py, &solution.policies)?,
        )?;
        Ok(fields)
    }
}

fn fields(py: Python<'_>, solution: Solution) -> PyResult<Bound<'_, PyDict>> {
    let status = solution.status;
    if !status.is_converged() {
        warn(py, [&Notice::PolicyUnconverged { status }])?;
    }

    let fields = PyDict::new(py);
    fields.set_item("values", PyArray1::from_vec(py, solution.values))?;
    fields.set_item("policy", PyArray1::from_vec(py, solution.policy))?;
    fields.set_item("error_bound", solution.error_bound)?;
    fields.set_item("status", status.to_string())?;
    fields.set_item("iterations", solution.iterations)?;
    Ok(fields)
}
