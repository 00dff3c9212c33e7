//! Both ends of a fit across machines. `liftline.dask` carries the bytes between them.

use std::sync::Arc;

use liftline_workflow::distributed::{self, Partition, Workers};
use liftline_workflow::files::Excerpt;
use liftline_workflow::{Data, Error};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::data::{Frame, Log, Table};
use crate::keywords::Keywords;
use crate::requests;
use crate::runner::{self, Caller, Context};

/// The client's end: a `liftline.dask._cluster.Cluster`.
#[derive(FromPyObject)]
pub(crate) struct Cluster {
    layout: Py<PyAny>,
    run: Py<PyAny>,
}

impl Cluster {
    pub(crate) fn open(self, context: &Context) -> Result<Data, Error> {
        let layout: Vec<u8> =
            (context.caller).ask(move |py| self.layout.bind(py).call0()?.extract())?;
        let scheduler = Scheduler {
            run: Arc::new(self.run),
            caller: context.caller.clone(),
        };
        distributed::open(&layout, scheduler)
    }
}

struct Scheduler {
    run: Arc<Py<PyAny>>,
    caller: Caller,
}

impl Workers for Scheduler {
    fn run(&self, task: Vec<u8>, margin: usize) -> Result<Vec<u8>, Error> {
        let run = Arc::clone(&self.run);
        self.caller.ask(move |py| {
            let outcome: PyBackedBytes = run.bind(py).call1((task, margin))?.extract()?;
            Ok(outcome.to_vec())
        })
    }
}

/// What a worker holds of the log.
#[derive(FromPyObject)]
pub(crate) enum Share {
    Whole(Table),
    Excerpt {
        lead: Frame,
        rows: Frame,
        first_row: usize,
        own_start: usize,
        own_end: usize,
    },
}

/// The columns of the log that begins with the `first` tables.
#[pyfunction]
pub(crate) fn describe_layout(
    py: Python<'_>,
    first: Vec<Table>,
    keywords: Keywords<'_>,
) -> PyResult<Vec<u8>> {
    let request = requests::data::request(&keywords)?;
    runner::run(py, None, move |context| {
        distributed::layout(&Log::Here(first).open(&request, None, context)?)
    })
}

/// Does one pass over the part with this `index`.
#[pyfunction]
pub(crate) fn perform_task(
    py: Python<'_>,
    task: Vec<u8>,
    index: usize,
    part: Share,
    keywords: Keywords<'_>,
) -> PyResult<Vec<u8>> {
    let options = requests::data::request(&keywords)?.options;
    runner::run(py, None, move |context| {
        let partition = match part {
            Share::Whole(table) => Partition::whole(index, table.open(&options)?),
            Share::Excerpt {
                lead,
                rows,
                first_row,
                own_start,
                own_end,
            } => {
                let name = rows.name.clone();
                let excerpt = Excerpt {
                    lead: Box::new(lead),
                    rows: Box::new(rows),
                    first_row,
                    own: own_start..own_end,
                };
                Partition::excerpt(index, name, excerpt, &options)?
            }
        };
        distributed::perform(&task, &partition, &context.monitor)
    })
}

/// The outcomes of consecutive groups of parts, as one.
#[pyfunction]
pub(crate) fn merge_outcomes(py: Python<'_>, outcomes: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    runner::run(py, None, move |_| distributed::merge(&outcomes))
}
