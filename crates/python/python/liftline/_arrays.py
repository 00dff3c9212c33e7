"""Numbers in whatever form users have them."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import SettingError

Floats = NDArray[np.float64]


def real(what: str, value: Any, names: Sequence[str] = (), absent: float | None = None) -> Floats:
    """`value` as an array of floats, in which `None`, `NA` and masked entries are NaN.

    Values with labels, such as a mapping or a pandas row, are read by `names`, not by position.
    If `absent` is given, it stands for `None` and for each name that is left out.
    """
    if hasattr(value, "_asdict"):
        value = value._asdict()
    names = [column_name(name) for name in names]
    labels = _labels(value, names)
    if names and labels:
        return _by_name(what, value, labels, names, absent)

    try:
        array = np.asanyarray(value)
    except ValueError:
        raise SettingError(f"the rows of `{what}` differ in length") from None

    if array.dtype.kind == "O":
        filler = np.nan if absent is None else absent
        entries = [filler if _is_missing(entry) else entry for entry in array.flat]
        array = np.array(entries, object).reshape(array.shape)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"`{what}` takes real numbers, but is {value!r:.60}") from None

    if isinstance(floats, np.ma.MaskedArray):
        floats = floats.filled(np.nan)
    return np.asarray(floats if floats.flags.aligned else floats.copy())


def _is_missing(entry: object) -> bool:
    return entry is None or type(entry).__name__ == "NAType"


def column_name(label: object) -> str:
    """The name of a column with any label that pandas allows, as a model has it."""
    name = ".".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", name).strip()


def _labels(value: Any, names: Sequence[str]) -> dict[str, Any]:
    """The labels of `value` by their names. Those that are no strings may just be positions, and
    count only if all `names` are among them."""
    if isinstance(value, np.ndarray | np.void):
        return {column_name(name): name for name in value.dtype.names or ()}
    labels = value.keys() if hasattr(value, "keys") else getattr(value, "columns", ())
    named = {column_name(label): label for label in labels}
    if set(names) <= set(named):
        return named
    return {name: label for name, label in named.items() if isinstance(label, str)}


def _by_name(
    what: str, value: Any, labels: dict[str, Any], names: Sequence[str], absent: float | None
) -> Floats:
    # A row of a log may have more columns. A setting that may have fewer must have no other.
    fits = set(names) <= set(labels) if absent is None else set(labels) <= set(names)
    if not fits:
        found = list(labels)
        raise SettingError(f"`{what}` is labelled {found}, but its columns are {list(names)}")

    given = [value[labels[name]] if name in labels else None for name in names]
    columns = [real(what, column, (), absent) for column in given]
    try:
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    except ValueError:
        raise SettingError(f"the columns of `{what}` differ in length") from None


def seconds(value: object) -> object:
    """A duration in seconds, and anything else as it is."""
    if isinstance(value, timedelta):
        return value / timedelta(seconds=1)
    if isinstance(value, np.timedelta64):
        return value / np.timedelta64(1, "s")
    return value
