//! The data of a job: paths, frames that Python holds, or parts that workers hold.

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use liftline_workflow::files::{self, Cells, ReadOptions, Source};
use liftline_workflow::models::Model;
use liftline_workflow::{Data, DataRequest, Error};
use numpy::{Element, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::distributed::Cluster;
use crate::requests::data::time_unit;
use crate::runner::Context;

/// A `liftline._frames.Frame`. Its cells stay in Python, and are copied a batch at a time.
#[derive(FromPyObject)]
pub(crate) struct Frame {
    pub(crate) name: String,
    names: Vec<String>,
    lengths: Vec<usize>,
    index_levels: usize,
    cells: Py<PyAny>,
}

impl files::Frame for Frame {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn rows(&self, column: usize) -> usize {
        self.lengths[column]
    }

    fn cells(&self, column: usize, rows: Range<usize>) -> io::Result<Cells> {
        ask(&self.names[column], |py| {
            self.cells.bind(py).call1((column, rows.start, rows.end))
        })
    }

    fn index_levels(&self) -> usize {
        self.index_levels
    }
}

/// A `liftline._frames.Arrays`, whose entries are copied in the same way.
#[derive(FromPyObject)]
pub(crate) struct Arrays {
    name: String,
    shapes: Vec<(String, Vec<usize>)>,
    entries: Py<PyAny>,
}

impl files::Arrays for Arrays {
    fn shapes(&self) -> Vec<(String, Vec<usize>)> {
        self.shapes.clone()
    }

    fn entries(&self, array: usize, first: usize, step: usize, count: usize) -> io::Result<Cells> {
        ask(&self.shapes[array].0, |py| {
            self.entries.bind(py).call1((array, first, step, count))
        })
    }
}

/// The cells with which a `call` into Python answers, of the column with this `name`.
fn ask(
    name: &str,
    call: impl for<'py> FnOnce(Python<'py>) -> PyResult<Bound<'py, PyAny>>,
) -> io::Result<Cells> {
    let read = |py: Python<'_>| {
        let cells = call(py).and_then(|answer| cells_of(&answer));
        cells.map_err(|error| format!("column {name:?}: {error}"))
    };

    // A cancelled job may still be reading when the interpreter shuts down.
    let cells = Python::try_attach(read).ok_or(io::ErrorKind::Interrupted)?;
    cells.map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
}

/// Takes a `liftline._cells.Cells`.
fn cells_of(answer: &Bound<'_, PyAny>) -> PyResult<Cells> {
    let (kind, values, missing): (Bound<'_, PyAny>, Bound<'_, PyAny>, _) = answer.extract()?;
    Ok(match kind.extract::<String>()?.as_str() {
        "numbers" => {
            let numbers: PyReadonlyArray1<'_, f64> = values.extract()?;
            Cells::Numbers(numbers.as_slice()?.to_vec())
        }
        "integers" => Cells::Integers(unless_missing(&values, &missing)?),
        "unsigned" => Cells::Unsigned(unless_missing(&values, &missing)?),
        "text" => Cells::Text(values.extract()?),
        _ => Cells::Times {
            unit: time_unit("the unit of a time", &kind)?,
            counts: unless_missing(&values, &missing)?,
        },
    })
}

fn unless_missing<T: Element + Copy>(
    values: &Bound<'_, PyAny>,
    missing: &PyReadonlyArray1<'_, bool>,
) -> PyResult<Vec<Option<T>>> {
    let values: PyReadonlyArray1<'_, T> = values.extract()?;
    let pairs = values.as_slice()?.iter().zip(missing.as_slice()?);
    Ok(pairs.map(|(&value, &is)| (!is).then_some(value)).collect())
}

/// One file, frame or set of arrays.
#[derive(FromPyObject)]
pub(crate) enum Table {
    File(PathBuf),
    Frame(Frame),
    Arrays(Arrays),
}

impl Table {
    pub(crate) fn open(self, options: &ReadOptions) -> Result<Source, files::Error> {
        match self {
            Self::File(path) => Source::open(&[path], options),
            Self::Frame(frame) => Source::from_frame(frame.name.clone(), frame, options),
            Self::Arrays(arrays) => Source::from_arrays(arrays.name.clone(), arrays, options),
        }
    }
}

#[derive(FromPyObject)]
pub(crate) enum Log {
    Here(Vec<Table>),
    Elsewhere(Cluster),
}

impl Log {
    /// The data, with the columns of any `model` for those that the request leaves out.
    pub(crate) fn open(
        self,
        request: &DataRequest,
        model: Option<&Model>,
        context: &Context,
    ) -> Result<Data, Error> {
        let tables = match self {
            Self::Here(tables) => tables,
            Self::Elsewhere(cluster) => return cluster.open(context),
        };

        let sources = tables.into_iter().map(|table| table.open(&request.options));
        let sources: Vec<Source> = sources.collect::<Result<_, _>>()?;
        let source = sources.into_iter().reduce(Source::followed_by);
        let data = Data::from_source(
            source.ok_or(files::Error::NoFiles)?,
            &request.selection,
            model,
        )?;
        Ok(data.keeping_faults(request.keep_faults))
    }
}
