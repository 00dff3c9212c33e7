//! A model: its file, its description and its matrices.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use liftline_workflow::dynamics::Series;
use liftline_workflow::files::document;
use liftline_workflow::{Error, Names, central_input, models};
use numpy::{Complex64, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Matrix, from_matrix, from_series};
use crate::messages::{ModelError, OrRaise, file_exception};
use crate::runner;

#[pyclass(frozen, eq, module = "liftline._native")]
#[derive(PartialEq)]
pub(crate) struct Model(pub(crate) Arc<models::Model>);

impl From<models::Model> for Model {
    fn from(model: models::Model) -> Self {
        Self(Arc::new(model))
    }
}

/// The text of a model or policy file.
pub(crate) fn read_text(py: Python<'_>, path: &Path) -> PyResult<String> {
    (py.detach(|| document::read(path))).map_err(|cause| file_exception(path, &cause))
}

pub(crate) fn write_text(py: Python<'_>, path: &Path, text: &str) -> PyResult<()> {
    let write = || document::write(path, |file| file.write_all(text.as_bytes()));
    py.detach(write)
        .map_err(|cause| file_exception(path, &cause))
}

#[pymethods]
impl Model {
    #[new]
    fn from_json(text: &str) -> PyResult<Self> {
        let model = models::Model::from_json(text);
        Ok(model
            .map_err(|cause| ModelError::new_err(cause.to_string()))?
            .into())
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let model = models::Model::from_json(&read_text(py, &path)?);
        let refusal = |cause| ModelError::new_err(format!("{}: {cause}", path.display()));
        Ok(model.map_err(refusal)?.into())
    }

    fn to_json(&self) -> PyResult<String> {
        self.0.to_json().or_raise()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        write_text(py, &path, &self.to_json()?)
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((self.to_json()?,))
    }

    /// What is known without any computation.
    fn describe<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let model = &*self.0;
        let names = Names::of(model);
        let system = model.state_space();

        let fields = PyDict::new(py);
        fields.set_item("kind", model.kind().to_string())?;
        fields.set_item("states", names.states)?;
        fields.set_item("inputs", names.inputs)?;
        fields.set_item("dt", model.metadata().dt)?;
        fields.set_item("features", &model.metadata().features)?;
        fields.set_item("delays", model.structure().delays().states())?;
        fields.set_item("warmup", model.warmup())?;
        fields.set_item("order", system.map(|system| system.order()))?;
        fields.set_item("units", system.map(|system| system.unit_count()))?;
        Ok(fields)
    }

    fn weights<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        Ok(from_matrix(py, self.0.weights().or_raise()?.as_ref()))
    }

    fn matrices<'py>(&self, py: Python<'py>, of_deviations: bool) -> PyResult<Bound<'py, PyDict>> {
        let model = Arc::clone(&self.0);
        let matrices = runner::run(py, None, move |_| match of_deviations {
            true => Ok(model.deviation_matrices()?),
            false => Ok(model.matrices()?),
        })?;
        let products: Vec<_> = matrices
            .h
            .iter()
            .map(|h| from_matrix(py, h.as_ref()))
            .collect();

        let fields = PyDict::new(py);
        fields.set_item("A", from_matrix(py, matrices.a.as_ref()))?;
        fields.set_item("B", from_matrix(py, matrices.b.as_ref()))?;
        fields.set_item("C", from_matrix(py, matrices.c.as_ref()))?;
        fields.set_item("D", from_matrix(py, matrices.d.as_ref()))?;
        fields.set_item("H", products)?;
        fields.set_item("drift", PyArray1::from_vec(py, matrices.drift))?;
        fields.set_item("offset", PyArray1::from_vec(py, matrices.offset))?;
        Ok(fields)
    }

    /// The `x` of the matrices, for each row of `states`.
    fn encode<'py>(&self, states: &Bound<'py, PyAny>) -> PyResult<Matrix<'py>> {
        let embedded = arrays::series("states", states, &Names::of(&self.0).states)?;
        let encode_all = || -> Result<Series, Error> {
            let rows = embedded.iter().map(|state| self.0.coordinates(state));
            let rows: Vec<Vec<f64>> = rows.collect::<Result<_, _>>()?;
            Ok(Series::from_samples(
                rows.first().map_or(0, Vec::len),
                &rows,
            )?)
        };
        from_series(states.py(), &states.py().detach(encode_all).or_raise()?)
    }

    fn spectrum<'py>(
        &self,
        py: Python<'py>,
        input: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyArray1<Complex64>>> {
        let held = match input {
            Some(input) => arrays::vector("input", input, &Names::of(&self.0).inputs)?,
            None => central_input(&self.0).or_raise()?,
        };
        let model = Arc::clone(&self.0);
        let job = move |_: &_| {
            let spectrum = model.spectrum(&held)?;
            let eigenvalues = spectrum.of_the_plant().map(|k| spectrum.eigenvalues()[k]);
            Ok(eigenvalues.collect())
        };
        Ok(PyArray1::from_vec(py, runner::run(py, None, job)?))
    }
}
