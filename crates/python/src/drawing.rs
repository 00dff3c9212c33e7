//! A figure that is drawn only if somebody looks at it.

use liftline_workflow::Error;
use liftline_workflow::plot::Figure;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::messages::OrRaise;

#[pyclass(frozen, module = "liftline._native")]
pub(crate) struct Drawing(Box<dyn Fn() -> Result<String, Error> + Send + Sync>);

impl Drawing {
    pub(crate) fn of(figure: impl Fn() -> Result<Figure, Error> + Send + Sync + 'static) -> Self {
        Self(Box::new(move || Ok(figure()?.to_svg()?)))
    }
}

#[pymethods]
impl Drawing {
    /// One that has been drawn already, or with `None` one that could not be.
    #[new]
    fn new(svg: Option<String>) -> Self {
        Self(Box::new(move || svg.clone().ok_or(Error::NoSpectrum)))
    }

    fn svg(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(&self.0).or_raise()
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Option<String>,)) {
        (py.get_type::<Self>(), (self.svg(py).ok(),))
    }
}
