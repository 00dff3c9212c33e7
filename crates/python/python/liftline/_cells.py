"""The values of a column, of any library and type, in the few kinds that the Rust reader takes."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: The units in which the reader takes times as they are.
TIME_UNITS = ("s", "ms", "us", "ns")


class Cells(NamedTuple):
    #: "numbers", "integers", "unsigned", "text", or the unit of times.
    kind: str
    values: NDArray[Any] | list[str]
    #: Which whole numbers and times are missing. Numbers have NaN for that, and text is empty.
    missing: NDArray[np.bool_]


def is_a(value: object, module: str, *classes: str) -> bool:
    """Whether `value` is of one of these classes. If their module is not loaded, it cannot be."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def is_series(value: object) -> bool:
    return is_a(value, "pandas", "Series", "Index") or is_a(value, "polars", "Series")


def rows_of(column: Any, start: int, stop: int) -> NDArray[Any]:
    """Some rows of a series as an array, in which those that are missing may be masked."""
    if is_a(column, "polars", "Series"):
        return _of_polars(column.slice(start, stop - start))
    return _of_pandas(column.iloc[start:stop] if hasattr(column, "iloc") else column[start:stop])


def _of_pandas(rows: Any) -> NDArray[Any]:
    if is_a(rows.dtype, "pandas", "PeriodDtype"):
        rows = rows.array.to_timestamp()
    dtype = rows.dtype

    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(rows)
    if dtype.kind in "mM":
        # Times with a zone become UTC, so that a change of the clocks is no gap.
        return np.asarray(rows.to_numpy(f"{dtype.kind}8[ns]", na_value=np.datetime64("NaT")))
    if dtype.kind in "iu":
        whole = rows.fillna(0).to_numpy(f"{dtype.kind}8")
        return np.ma.array(whole, mask=np.asarray(rows.isna()))
    if dtype.kind in "bf":
        return np.asarray(rows.to_numpy("float64", na_value=np.nan))
    return np.where(rows.isna(), np.array(None), rows.to_numpy(object))


def _of_polars(rows: Any) -> NDArray[Any]:
    if rows.dtype.is_nested() or str(rows.dtype).endswith("Int128"):
        return np.fromiter(rows.to_list(), object, len(rows))
    if rows.dtype.is_integer():
        return np.ma.array(rows.fill_null(0).to_numpy(), mask=rows.is_null().to_numpy())
    return np.asarray(rows.to_numpy())


def cells_of(array: NDArray[Any]) -> Cells:
    values, missing = np.ma.getdata(array), _packed(np.ma.getmaskarray(array), "bool")
    kind = values.dtype.kind

    if kind in "mM":
        unit, multiple = np.datetime_data(values.dtype)
        if unit not in TIME_UNITS or multiple != 1:
            unit = "ns"
        counts = _packed(values, f"{kind}8[{unit}]").view(np.int64)
        return Cells(unit, counts, missing | np.isnat(values))
    if kind == "u":
        return Cells("unsigned", _packed(values, "uint64"), missing)
    if kind in "bi":
        return Cells("integers", _packed(values, "int64"), missing)
    if kind == "f":
        return Cells("numbers", _packed(np.ma.filled(array, np.nan), "float64"), missing)
    return Cells("text", [_text(value) for value in array.tolist()], missing)


def _packed(values: NDArray[Any], dtype: str) -> NDArray[Any]:
    return np.require(values, dtype, ["CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, bool) else value)
