//! The data of a job: paths, frames that Python holds, or parts that workers hold.

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use liftline_workflow::files::{self, Cells, ReadOptions, Source};
use liftline_workflow::models::Model;
use liftline_workflow::{Data, DataRequest, Error};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::distributed::Cluster;
use crate::requests::data::time_unit;
use crate::runner::Context;

/// NumPy's "not a time", which stands for a missing whole number too.
const NAT: i64 = i64::MIN;

/// A `liftline._frames.Frame`. Its cells stay in Python, and are copied a batch at a time.
#[derive(FromPyObject)]
pub(crate) struct Frame {
    pub(crate) name: String,
    names: Vec<String>,
    lengths: Vec<usize>,
    cells: Py<PyAny>,
}

impl Frame {
    fn read(&self, py: Python<'_>, column: usize, rows: Range<usize>) -> PyResult<Cells> {
        let answer = self.cells.bind(py).call1((column, rows.start, rows.end))?;
        let (kind, values): (Bound<'_, PyAny>, Bound<'_, PyAny>) = answer.extract()?;
        let integers = || -> PyResult<Vec<Option<i64>>> {
            let values = values.extract::<PyReadonlyArray1<'_, i64>>()?;
            Ok(values
                .as_slice()?
                .iter()
                .map(|&value| (value != NAT).then_some(value))
                .collect())
        };

        Ok(match kind.extract::<String>()?.as_str() {
            "numbers" => Cells::Numbers(
                values
                    .extract::<PyReadonlyArray1<'_, f64>>()?
                    .as_slice()?
                    .to_vec(),
            ),
            "integers" => Cells::Integers(integers()?),
            "text" => Cells::Text(values.extract()?),
            _ => Cells::Times {
                unit: time_unit("the unit of a time", &kind)?,
                counts: integers()?,
            },
        })
    }
}

impl files::Frame for Frame {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn rows(&self, column: usize) -> usize {
        self.lengths[column]
    }

    fn cells(&self, column: usize, rows: Range<usize>) -> io::Result<Cells> {
        // A cancelled job may still be reading when the interpreter shuts down.
        let read = |py: Python<'_>| {
            self.read(py, column, rows)
                .map_err(|error| error.to_string())
        };
        let cells = Python::try_attach(read).ok_or(io::ErrorKind::Interrupted)?;
        let name = &self.names[column];
        cells.map_err(|cause| {
            io::Error::new(
                io::ErrorKind::InvalidData,
                format!("column {name:?}: {cause}"),
            )
        })
    }
}

/// One file or frame.
#[derive(FromPyObject)]
pub(crate) enum Table {
    File(PathBuf),
    Frame(Frame),
}

impl Table {
    pub(crate) fn open(self, options: &ReadOptions) -> Result<Source, files::Error> {
        match self {
            Self::File(path) => Source::open(&[path], options),
            Self::Frame(frame) => Source::from_frame(frame.name.clone(), frame, options),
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
