//! Errors as exceptions, and notices as warnings, with their remedies spelled as keywords.

use std::io;
use std::path::Path;

use liftline_workflow::{
    Error, Notice, Severity, Spelling, calibration, dynamics, files, mdp, models, mpc,
};
use pyo3::exceptions::PyOSError;
use pyo3::import_exception;
use pyo3::prelude::*;
use pythonize::pythonize;

import_exception!(liftline._errors, DataError);
import_exception!(liftline._errors, ModelError);
import_exception!(liftline._errors, SettingError);
import_exception!(liftline._errors, SolverError);

/// The words in which Python spells a remedy.
struct Words;

impl Spelling for Words {
    fn setting(&self, field: &str) -> String {
        // `from` is a reserved word.
        let keyword = if field == "from" { "from_" } else { field };
        format!("`{keyword}`")
    }

    fn job(&self, function: &str) -> String {
        format!("liftline.{function}()")
    }

    fn assignment(&self, field: &str, value: &str) -> String {
        match value {
            "yes" => format!("{field}=True"),
            "no" => format!("{field}=False"),
            _ if value.parse::<f64>().is_ok() => format!("{field}={value}"),
            _ => format!("{field}=\"{value}\""),
        }
    }
}

/// The exception of the type that fits `error`.
pub(crate) fn exception(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let message = error.spelled(&Words);

    match &error {
        Error::Data(files::Error::Io { file, cause })
            if cause.kind() != io::ErrorKind::InvalidData =>
        {
            of_file(file.as_ref(), cause, message)
        }
        Error::Record { path, cause, .. } if cause.kind() != io::ErrorKind::InvalidData => {
            of_file(path, cause, message)
        }
        Error::Mdp(mdp::Error::Format { .. } | mdp::Error::Version { .. })
        | Error::Format { .. }
        | Error::Version { .. }
        | Error::ForeignCheckpoint
        | Error::ForeignPolicy
        | Error::NoSpectrum
        | Error::NothingToControl => ModelError::new_err(message),
        _ if error.is_usage() => SettingError::new_err(message),
        _ if is_numerical(&error) => SolverError::new_err(message),
        Error::Models(models::Error::Dynamics(_) | models::Error::NotStochastic { .. }) => {
            SettingError::new_err(message)
        }
        Error::Models(_) => ModelError::new_err(message),
        Error::Calibration(calibration::Error::TooFewSamples { .. })
        | Error::Data(_)
        | Error::NothingToScore { .. }
        | Error::NoWeight
        | Error::ShortHoldout { .. }
        | Error::SparseReadings
        | Error::TooLargeToHold => DataError::new_err(message),
        _ => SettingError::new_err(message),
    }
}

/// Whether a computation failed on arguments that were in order.
fn is_numerical(error: &Error) -> bool {
    use calibration::Error as Fit;
    use models::Error as Run;

    matches!(
        error,
        Error::Calibration(
            Fit::Breakdown { .. }
                | Fit::NoCandidate
                | Fit::StabilityNotVerified { .. }
                | Fit::StateSpaceDiverged
        ) | Error::Dynamics(dynamics::Error::Diverged { .. } | dynamics::Error::Integration { .. })
            | Error::Models(Run::Decomposition { .. } | Run::Diverged { .. })
            | Error::Mdp(mdp::Error::Breakdown { .. } | mdp::Error::NoSteadyInput { .. })
            | Error::Mpc(mpc::Error::IllConditioned | mpc::Error::NoTerminalCost)
            | Error::InEpisode { .. }
            | Error::NoContender
            | Error::Workers { .. }
    )
}

/// The exception for a model or policy file that cannot be read or written.
pub(crate) fn file_exception(path: &Path, cause: &io::Error) -> PyErr {
    let message = format!("{}: {cause}", path.display());
    if cause.kind() == io::ErrorKind::InvalidData {
        return ModelError::new_err(message);
    }
    of_file(path, cause, message)
}

/// Given the system's code, Python picks the subclass itself, such as `FileNotFoundError`.
fn of_file(path: &Path, cause: &io::Error, message: String) -> PyErr {
    match cause.raw_os_error() {
        Some(code) if cfg!(unix) => {
            let text = cause
                .to_string()
                .replace(&format!(" (os error {code})"), "");
            PyOSError::new_err((code, text, path.as_os_str().to_owned()))
        }
        _ => io::Error::new(cause.kind(), message).into(),
    }
}

/// Turns the errors of liftline's crates into exceptions.
pub(crate) trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T, E: Into<Error>> OrRaise<T> for Result<T, E> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(exception)
    }
}

/// The warning that stands for `notice`.
pub(crate) fn warning<'py>(py: Python<'py>, notice: &Notice) -> PyResult<Bound<'py, PyAny>> {
    let class = match notice.severity() {
        Severity::Note => "LiftlineNote",
        _ => "LiftlineWarning",
    };
    let arguments = (notice.spelled(&Words), pythonize(py, notice)?);
    py.import("liftline._errors")?
        .call_method1(class, arguments)
}

pub(crate) fn warn<'a>(
    py: Python<'_>,
    notices: impl IntoIterator<Item = &'a Notice>,
) -> PyResult<()> {
    for notice in notices {
        let errors = py.import("liftline._errors")?;
        errors.call_method1("warn", (warning(py, notice)?,))?;
    }
    Ok(())
}

/// A report with the keys of the command's JSON, and its `notices` as warnings.
pub(crate) fn report<'py>(
    py: Python<'py>,
    report: &impl serde::Serialize,
    notices: &[Notice],
) -> PyResult<Bound<'py, PyAny>> {
    let fields = pythonize(py, report)?;
    let warnings = notices.iter().map(|notice| warning(py, notice));
    fields.set_item("notices", warnings.collect::<PyResult<Vec<_>>>()?)?;
    Ok(fields)
}
