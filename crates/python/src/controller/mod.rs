//! A controller in a loop that Python runs.

mod journal;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::time::{Duration, Instant};

use liftline_workflow::dynamics::check;
use liftline_workflow::mdp::Policy;
use liftline_workflow::{
    self as workflow, ControlRequest, Error, Names, Notice, Rehearsal, Trial, models,
};
use numpy::PyArray1;
use pyo3::exceptions::{PyRuntimeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::{depythonize, pythonize};

use self::journal::{Call, Journal};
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

/// What never changes about a controller.
struct Blueprint {
    model: Arc<models::Model>,
    request: ControlRequest,
    states: Vec<String>,
    chosen_inputs: Vec<String>,
    /// The controller before its first call.
    fresh: Mutex<workflow::Controller>,
}

#[derive(Clone)]
struct Running {
    controller: workflow::Controller,
    journal: Journal,
    is_quick: bool,
}

impl Running {
    fn call(&mut self, call: Call) -> Result<Vec<f64>, Error> {
        let input = call.make(&mut self.controller)?.to_vec();
        self.journal.record(call);
        Ok(input)
    }
}

#[pyclass(frozen, module = "liftline._native")]
pub(crate) struct Controller {
    blueprint: Arc<Blueprint>,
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

/// One row for the columns with these `names`, or a preview of them, flat. One number alone stands
/// for all, and a flat list is a preview if there is only one column.
fn rows(what: &'static str, value: &Bound<'_, PyAny>, names: &[String]) -> PyResult<Vec<f64>> {
    let rows = arrays::series(what, value, names)?;
    let is_of_rows = rows.dim() == names.len() || (names.len() == 1 && rows.len() == 1);
    match rows.as_flat() {
        [only] => Ok(vec![*only; names.len()]),
        values if is_of_rows && !values.is_empty() => Ok(values.to_vec()),
        _ => Err(wrong_value(
            what,
            &format!("a row for {names:?}, or a list of those"),
            value,
        )),
    }
}

impl Controller {
    /// Makes `calls` in order, and returns the input of the last.
    fn pass<'py>(
        &self,
        py: Python<'py>,
        calls: impl IntoIterator<Item = Call> + Send,
    ) -> PyResult<Vector<'py>> {
        let mut guard = lock(&self.running)?;
        let running = &mut *guard;
        let is_quick = running.is_quick;
        let make_all = || {
            let start = Instant::now();
            let mut input = Vec::new();
            for call in calls {
                input = running.call(call)?;
            }
            running.is_quick = start.elapsed() < QUICK_STEP;
            Ok::<_, Error>(input)
        };
        let input = if is_quick {
            make_all()
        } else {
            py.detach(make_all)
        };

        let notices = guard.controller.take_notices();
        drop(guard);
        warn(py, &notices)?;
        Ok(PyArray1::from_slice(py, &input.or_raise()?))
    }

    /// The state, with NaN for each missing reading. It is checked before anything else is told.
    fn readings(&self, state: &Bound<'_, PyAny>) -> PyResult<Vec<f64>> {
        let names = &self.blueprint.states;
        if state.is_none() {
            return Ok(vec![f64::NAN; names.len()]);
        }

        let readings = arrays::vector("state", state, names)?;
        check::size("the state", names.len(), readings.len()).or_raise()?;
        if let Some(&infinite) = readings.iter().find(|value| value.is_infinite()) {
            check::finite("the state", &[infinite]).or_raise()?;
        }
        Ok(readings)
    }

    /// Runs a fresh copy of the controller in `job`, and warns of what it noticed.
    fn run_fresh<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&models::Model, &mut workflow::Controller) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<(T, Vec<Notice>)> {
        let model = Arc::clone(&self.blueprint.model);
        let mut controller = lock(&self.blueprint.fresh)?.clone();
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
    /// `policy` is the text of a policy file, and `history` that of an earlier controller.
    #[new]
    fn new(
        py: Python<'_>,
        model: &Model,
        keywords: Keywords<'_>,
        policy: Option<String>,
        history: Optional<'_, '_>,
    ) -> PyResult<Self> {
        let model = Arc::clone(&model.0);
        let names = Names::of(&model);
        let request = requests::control::request(&keywords, &names)?;
        let history: Option<Vec<Call>> = history.map(depythonize).transpose()?;

        let (controller, notices) = runner::run(py, None, move |context| {
            let mut controller = match policy {
                Some(text) => {
                    workflow::Controller::from_policy(&model, Policy::from_json(&text)?, &request)?
                }
                None => workflow::Controller::new(&model, &request)?,
            };
            let mut notices = controller.take_notices();
            let fresh = controller.clone();

            let mut running = Running {
                controller,
                journal: Journal::default(),
                is_quick: false,
            };
            if let Some(history) = history {
                for call in history {
                    context.cancellation.check()?;
                    running.call(call)?;
                }
                // The earlier controller has told all of this.
                running.controller.take_notices();
                notices.clear();
            }

            let blueprint = Blueprint {
                chosen_inputs: request.chosen_inputs(&names)?,
                states: names.states,
                fresh: Mutex::new(fresh),
                model,
                request,
            };
            let controller = Self {
                blueprint: Arc::new(blueprint),
                running: Mutex::new(running),
            };
            Ok((controller, notices))
        })?;
        warn(py, &notices)?;
        Ok(controller)
    }

    #[staticmethod]
    fn read_policy(py: Python<'_>, path: PathBuf) -> PyResult<String> {
        read_text(py, &path)
    }

    fn save_policy(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let text = match lock(&self.blueprint.fresh)?.policy() {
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
        let blueprint = &*self.blueprint;
        let step = Call::Step(self.readings(state)?);

        // Every argument is checked before the controller is told of any.
        let mut news = Vec::new();
        if let Some(applied) = applied {
            let names = &blueprint.chosen_inputs;
            let input = arrays::vector("applied", applied, names)?;
            check::vector("the applied input", names.len(), &input).or_raise()?;
            news.push(Call::Applied(input));
        }
        if let Some(measured) = measured {
            let names = &blueprint.request.measured;
            if names.is_empty() {
                return Err(exception(Error::NothingMeasured));
            }
            news.push(Call::Measured(
                names.len(),
                rows("measured", measured, names)?,
            ));
        }
        if let Some(target) = target {
            let names = &blueprint.states;
            news.push(Call::Target(names.len(), rows("target", target, names)?));
        }
        self.pass(state.py(), news.into_iter().chain([step]))
    }

    fn hold<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py>> {
        self.pass(py, [Call::Hold])
    }

    fn reset(&self) -> PyResult<()> {
        let mut running = lock(&self.running)?;
        running.controller = lock(&self.blueprint.fresh)?.clone();
        running.journal = Journal::default();
        Ok(())
    }

    #[getter]
    fn inputs(&self) -> Vec<String> {
        self.blueprint.chosen_inputs.clone()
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

    fn copy(&self) -> PyResult<Self> {
        Ok(Self {
            blueprint: Arc::clone(&self.blueprint),
            running: Mutex::new(lock(&self.running)?.clone()),
        })
    }

    fn history<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match lock(&self.running)?.journal.calls() {
            Some(calls) => Ok(pythonize(py, calls)?),
            None => Err(PyTypeError::new_err(
                "a controller is pickled with all that it was told, and this one has run too long \
                 for that; pickle a copy after its reset()",
            )),
        }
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
        let request = requests::plant::rehearsal(self.blueprint.request.horizon, &keywords)?;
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
