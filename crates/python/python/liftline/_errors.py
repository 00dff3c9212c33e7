"""Exceptions and warnings. Their words come from the Rust library."""

import inspect
import os
import warnings
from collections.abc import Mapping
from typing import Any

PACKAGE = os.path.dirname(__file__) + os.sep


class Error(Exception):
    """Any failure of liftline, but for `TypeError` and the `OSError` of a file."""

    __module__ = "liftline"


class SettingError(Error, ValueError):
    """An argument has a value that makes no sense, or names a column that is not there."""

    __module__ = "liftline"


class DataError(Error, ValueError):
    """The data cannot be read, or is too little for the job."""

    __module__ = "liftline"


class ModelError(Error, ValueError):
    """A model or policy file is invalid, or the model is not of the kind that the job needs."""

    __module__ = "liftline"


class SolverError(Error, RuntimeError):
    """A computation diverged or broke down, and left no usable result."""

    __module__ = "liftline"


class LiftlineWarning(UserWarning):
    """The result may be wrong or unsafe.

    `kind` names the cause for programs, as in `"state_outside_range"`, and `details` has its facts.
    """

    __module__ = "liftline"

    def __init__(self, message: str, details: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.details = dict(details or {})
        self.kind: str = self.details.pop("notice", "")


class LiftlineNote(LiftlineWarning):
    """Something was chosen or assumed, and is probably right."""

    __module__ = "liftline"


def warn(warning: LiftlineWarning) -> None:
    """Warns at the line that called into the package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)
