//! A controller in a loop that Python runs.

mod journal;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::time::{Duration, Instant};

use liftline_workflow::dynamics::Series;
use liftline_workflow::feedback::{Period, Readings};
use liftline_workflow::mdp::Policy;
use liftline_workflow::{
    self as workflow, Checkpoint, ControllerDesign, Error, Names, Notice, Recorder, Rehearsal,
    Trial, models,
};
use numpy::PyArray1;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::{depythonize, pythonize};

use self::journal::Call;
use crate::arrays::{self, Columns, Rows, Vector, from_series};
use crate::drawing::Drawing;
use crate::keywords::{Keywords, wrong_value};
use crate::messages::{OrRaise, exception, report, warn};
use crate::model::{Model, read_text, write_text};
use crate::{requests, runner};

/// Steps that are quicker than this keep the GIL. Getting it back from a busy thread can take 5 ms.
const QUICK_STEP: Duration = Duration::from_micros(200);

type Optional<'a, 'py> = Option<&'a Bound<'py, PyAny>>;
type Run<'py> = (Bound<'py, PyAny>, Columns<'py>, Drawing);

struct Running {
    controller: workflow::Controller,
    recorder: Recorder,
    is_quick: bool,
}

#[pyclass(frozen, module = "liftline._native")]
pub(crate) struct Controller {
    /// The controller before its first call, whose design all copies share.
    fresh: Arc<Mutex<workflow::Controller>>,
    /// The names of its states, and of its chosen and measured inputs.
    states: Vec<String>,
    chosen: Vec<String>,
    measured: Vec<String>,
    running: Mutex<Running>,
}

/// Waiting for another thread while holding the GIL could last for ever, so this refuses.
fn lock<T>(mutex: &Mutex<T>) -> PyResult<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Ok(guard),
        Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => Err(PyRuntimeError::new_err(
            "another thread is using this controller; give each thread a copy of its own",
        )),
    }
}

/// One row for the columns with these `names`, or a preview of them. One number alone stands
/// for all, and a flat list is a preview if there is only one column.
fn rows(what: &'static str, value: &Bound<'_, PyAny>, names: &[String]) -> PyResult<Series> {
    let rows = arrays::series(what, value, names)?;
    let is_of_rows = rows.dim() == names.len() || (names.len() == 1 && rows.len() == 1);
    match rows.as_flat() {
        [only] => Series::from_flat(names.len(), vec![*only; names.len()]).or_raise(),
        values if is_of_rows && !values.is_empty() => {
            Series::from_flat(names.len(), values.to_vec()).or_raise()
        }
        _ => Err(wrong_value(
            what,
            &format!("a row for {names:?}, or a list of those"),
            value,
        )),
    }
}

/// NaN is a missing reading.
fn present(state: &[f64]) -> Vec<Option<f64>> {
    let reading = |&value: &f64| (!value.is_nan()).then_some(value);
    state.iter().map(reading).collect()
}

impl Controller {
    /// Has `make` give a controller, and warns of what it noticed unless that `is_told` already.
    fn made_by(
        py: Python<'_>,
        is_told: bool,
        make: impl FnOnce() -> Result<workflow::Controller, Error> + Send + 'static,
    ) -> PyResult<Self> {
        let mut controller = runner::run(py, None, move |_| make())?;
        let notices = controller.take_notices();
        if !is_told {
            warn(py, &notices)?;
        }
        Self::of(Arc::new(Mutex::new(controller.clone())), controller)
    }

    fn of(
        fresh: Arc<Mutex<workflow::Controller>>,
        controller: workflow::Controller,
    ) -> PyResult<Self> {
        let (names, request) = (
            Names::of(controller.design().model()),
            controller.design().request(),
        );
        Ok(Self {
            fresh,
            chosen: request.chosen_inputs(&names).or_raise()?,
            measured: request.measured.clone(),
            states: names.states,
            running: Mutex::new(Running {
                controller,
                recorder: Recorder::default(),
                is_quick: false,
            }),
        })
    }

    fn pass<'py>(&self, py: Python<'py>, period: Period<'_>) -> PyResult<Vector<'py>> {
        let mut guard = lock(&self.running)?;
        let running = &mut *guard;
        let is_quick = running.is_quick;
        let mut pass = || {
            let start = Instant::now();
            let input = running.controller.pass(period)?.to_vec();
            running.recorder.record(&mut running.controller, period);
            running.is_quick = start.elapsed() < QUICK_STEP;
            Ok::<_, Error>(input)
        };
        let input = if is_quick { pass() } else { py.detach(pass) };

        let notices = guard.controller.take_notices();
        drop(guard);
        warn(py, &notices)?;
        Ok(PyArray1::from_slice(py, &input.or_raise()?))
    }

    /// Runs a fresh copy of the controller in `job`, and warns of what it noticed.
    fn run_fresh<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&models::Model, &mut workflow::Controller) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<(T, Vec<Notice>)> {
        let mut controller = lock(&self.fresh)?.clone();
        let model = Arc::clone(controller.design().model());
        let (outcome, notices) = runner::run(py, None, move |_| {
            let outcome = job(&model, &mut controller);
            let mut notices = controller.take_notices();
            notices.extend(controller.summary());
            Ok((outcome, notices))
        })?;
        warn(py, &notices)?;
        Ok((outcome.or_raise()?, notices))
    }
}

#[pymethods]
impl Controller {
    /// `policy` is the text of a policy file. `is_told` if an earlier controller gave its warnings.
    #[new]
    fn new(
        py: Python<'_>,
        model: &Model,
        keywords: Keywords<'_>,
        policy: Option<String>,
        is_told: bool,
    ) -> PyResult<Self> {
        let model = Arc::clone(&model.0);
        let request = requests::control::request(&keywords, &Names::of(&model))?;
        Self::made_by(py, is_told, move || match policy {
            Some(text) => {
                workflow::Controller::from_policy(&model, Policy::from_json(&text)?, &request)
            }
            None => workflow::Controller::new(&model, &request),
        })
    }

    /// The controller of the text of a controller file.
    #[staticmethod]
    fn from_design(py: Python<'_>, text: String, is_told: bool) -> PyResult<Self> {
        Self::made_by(py, is_told, move || {
            workflow::Controller::from_design(ControllerDesign::from_json(&text)?)
        })
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<String> {
        read_text(py, &path)
    }

    fn design(&self) -> PyResult<String> {
        lock(&self.fresh)?.design().to_json().or_raise()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        write_text(py, &path, &self.design()?)
    }

    fn model(&self) -> PyResult<Model> {
        Ok(Model(Arc::clone(lock(&self.fresh)?.design().model())))
    }

    fn settings<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize(
            py,
            &lock(&self.fresh)?.design().request().given_settings(),
        )?)
    }

    /// The text of a checkpoint file.
    fn checkpoint(&self) -> PyResult<String> {
        let checkpoint = lock(&self.running)?.controller.checkpoint();
        checkpoint.and_then(|own| own.to_json()).or_raise()
    }

    fn resume(&self, text: &str) -> PyResult<()> {
        let checkpoint = Checkpoint::from_json(text).or_raise()?;
        lock(&self.running)?
            .controller
            .resume(&checkpoint)
            .or_raise()
    }

    /// Makes the `calls` that the pickle of an earlier release holds.
    fn replay(&self, calls: &Bound<'_, PyAny>) -> PyResult<()> {
        let controller = &mut lock(&self.running)?.controller;
        for call in depythonize::<Vec<Call>>(calls)? {
            calls.py().check_signals()?;
            call.replay(controller).or_raise()?;
        }
        controller.take_notices();
        Ok(())
    }

    fn record(&self, checkpoint: Option<PathBuf>, log: Option<PathBuf>) -> PyResult<()> {
        let running = &mut *lock(&self.running)?;
        let recorder = Recorder::open(
            &mut running.controller,
            checkpoint.as_deref(),
            log.as_deref(),
        );
        running.recorder = recorder.or_raise()?;
        Ok(())
    }

    fn save_policy(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let text = match lock(&self.fresh)?.policy() {
            Some(policy) => policy.to_json().or_raise()?,
            None => {
                let settings = &["save_policy"];
                return Err(exception(Error::WrongMethod {
                    settings,
                    method: "policy",
                }));
            }
        };
        write_text(py, &path, &text)
    }

    fn step<'py>(
        &self,
        state: &Bound<'py, PyAny>,
        target: Optional<'_, 'py>,
        measured: Optional<'_, 'py>,
        applied: Optional<'_, 'py>,
    ) -> PyResult<Vector<'py>> {
        let readings = if state.is_none() {
            vec![None; self.states.len()]
        } else {
            present(&arrays::vector("state", state, &self.states)?)
        };
        if measured.is_some() && self.measured.is_empty() {
            return Err(exception(Error::NothingMeasured));
        }
        let applied = applied.map(|own| arrays::vector("applied", own, &self.chosen));
        let measured = measured.map(|own| rows("measured", own, &self.measured));
        let target = target.map(|own| rows("target", own, &self.states));
        let (applied, measured, target) = (
            applied.transpose()?,
            measured.transpose()?,
            target.transpose()?,
        );

        let mut period = Period::new(Readings::Partial(&readings));
        period.target = target.as_ref();
        period.measured = measured.as_ref();
        period.applied = applied.as_deref();
        self.pass(state.py(), period)
    }

    fn hold<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py>> {
        self.pass(py, Period::new(Readings::Unusable))
    }

    fn reset(&self) -> PyResult<()> {
        lock(&self.running)?.controller = lock(&self.fresh)?.clone();
        Ok(())
    }

    #[getter]
    fn inputs(&self) -> Vec<String> {
        self.chosen.clone()
    }

    #[getter]
    fn status(&self) -> PyResult<String> {
        Ok(lock(&self.running)?.controller.status().to_string())
    }

    #[getter]
    fn steps(&self) -> PyResult<usize> {
        Ok(lock(&self.running)?.controller.steps())
    }

    #[getter]
    fn estimate<'py>(&self, py: Python<'py>) -> PyResult<Option<Vector<'py>>> {
        let running = lock(&self.running)?;
        Ok((running.controller.estimate()).map(|estimate| PyArray1::from_slice(py, estimate)))
    }

    #[getter]
    fn plan<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(plan) = lock(&self.running)?.controller.plan() else {
            return Ok(None);
        };
        let fields = PyDict::new(py);
        fields.set_item("inputs", from_series(py, &plan.inputs)?)?;
        fields.set_item("states", from_series(py, &plan.states)?)?;
        fields.set_item("cost", plan.cost)?;
        fields.set_item("violation", plan.violation)?;
        fields.set_item("iterations", plan.iterations)?;
        Ok(Some(fields))
    }

    /// It writes to no file.
    fn copy(&self) -> PyResult<Self> {
        Self::of(
            Arc::clone(&self.fresh),
            lock(&self.running)?.controller.clone(),
        )
    }

    fn trial<'py>(&self, system: &Bound<'py, PyAny>, keywords: Keywords<'_>) -> PyResult<Run<'py>> {
        let py = system.py();
        let request = requests::plant::trial(system, &keywords)?;
        let (run, notices) = self.run_fresh(py, move |model, controller| {
            Trial::new(model, &request)?.run(controller)
        })?;

        let fields = report(py, &run.report, &notices)?;
        let columns = Rows::of(run.table()).into_columns(py)?;
        Ok((fields, columns, Drawing::of(move || Ok(run.figure()))))
    }

    fn rehearse<'py>(
        &self,
        py: Python<'py>,
        plant: &Model,
        keywords: Keywords<'_>,
    ) -> PyResult<Run<'py>> {
        let horizon = lock(&self.fresh)?.design().request().horizon;
        let request = requests::plant::rehearsal(horizon, &keywords)?;
        let plant = Arc::clone(&plant.0);
        let (run, mut notices) = self.run_fresh(py, move |model, controller| {
            Rehearsal::new(model, &plant, &request)?.run(controller)
        })?;
        warn(py, &run.report.notices)?;

        notices.extend_from_slice(&run.report.notices);
        let fields = report(py, &run.report, &notices)?;
        let columns = Rows::of(run.table()).into_columns(py)?;
        Ok((fields, columns, Drawing::of(move || Ok(run.figure()))))
    }
}
