"""Users' tables as the frames that the Rust reader asks for cells.

No table is copied as a whole, and neither pandas nor Polars is imported here.
"""

import itertools
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import column_name
from ._errors import DataError, LiftlineWarning, warn

Path: TypeAlias = str | os.PathLike[str]

#: A path, a pandas or Polars frame, a mapping of arrays, an array, or a list of those.
Data: TypeAlias = Any

#: The units in which the reader takes times as they are.
TIME_UNITS = ("s", "ms", "us", "ns")


#: NumPy's "not a time", which the reader takes for a missing whole number too.
NO_INTEGER = np.iinfo(np.int64).min


class Column(NamedTuple):
    name: str
    length: int
    #: The values of the rows from a start to a stop.
    read: Callable[[int, int], NDArray[Any]]


class Frame:
    """Named columns. `clock` is the one that is the time by its nature: a datetime index."""

    def __init__(self, name: str, columns: list[Column], clock: str | None = None) -> None:
        self.name = name
        self.names = [column.name for column in columns]
        self.lengths = [column.length for column in columns]
        self.clock = clock
        #: The rows at which an index of row numbers skips or starts again.
        self.index_breaks: NDArray[np.intp] = np.empty(0, np.intp)
        self.columns = columns

    def cells(self, column: int, start: int, stop: int) -> tuple[str, NDArray[Any] | list[str]]:
        """The kind of these cells, or for times their unit, and their values."""
        values = self.columns[column].read(start, stop)
        kind = values.dtype.kind

        if kind in "mM":
            unit, multiple = np.datetime_data(values.dtype)
            if unit not in TIME_UNITS or multiple != 1:
                unit = "ns"
            return unit, _packed(values, f"{kind}8[{unit}]").view(np.int64)
        if kind in "biu" and np.can_cast(values.dtype, np.int64):
            return "integers", _packed(values, "int64")
        if kind in "uf":
            return "numbers", _packed(values, "float64")
        return "text", [_text(value) for value in values.tolist()]


def _packed(values: NDArray[Any], dtype: str) -> NDArray[Any]:
    return np.require(values, dtype, ["CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, bool) else value)


def is_a(value: object, module: str, *classes: str) -> bool:
    """Whether `value` is of one of these classes. If their module is not loaded, it cannot be."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def tables(data: Data, name: str = "the data") -> list[Path | Frame]:
    """The files and frames in `data`. No episode runs from one into the next."""
    if isinstance(data, str | os.PathLike):
        return [data]
    if isinstance(data, list | tuple):
        return [table for k, item in enumerate(data) for table in tables(item, f"data[{k}]")]

    if is_a(data, "pandas", "DataFrame"):
        frame = of_pandas(data, name)
        frame.index_breaks = _breaks(data.index)
        return [frame]
    if is_a(data, "polars", "DataFrame"):
        return [Frame(name, [_column(series.name, series) for series in data])]
    if is_a(data, "pandas", "Series") or is_a(data, "polars", "Series"):
        return tables(data.to_frame(), name)
    if is_a(data, "polars", "LazyFrame"):
        return tables(data.collect(), name)

    if isinstance(data, Mapping):
        return [*_of_mapping(data, name)]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [*_of_mapping({field: data[field] for field in data.dtype.names}, name)]
    if isinstance(data, np.ndarray) and data.ndim > 0:
        return [*_of_mapping({"": data}, name)]

    if is_a(data, "dask.dataframe", "DataFrame"):
        raise TypeError(f"{name} is a Dask frame; compute it, or use liftline.dask")
    raise TypeError(
        f"{name} is a {type(data).__name__}, but must be a path, a pandas or Polars frame, a "
        "mapping of arrays, an array, or a list of those"
    )


def of_pandas(table: Any, name: str) -> Frame:
    """The columns, and then each level of the index that has a name or holds times."""
    columns = [_column(column_name(label), series) for label, series in table.items()]
    clock = None

    for level in range(table.index.nlevels):
        index = table.index.get_level_values(level)
        if is_a(index, "pandas", "PeriodIndex"):
            index = index.to_timestamp()
        holds_times = index.dtype.kind in "mM"
        if index.name is None and not holds_times:
            continue

        label = "time" if index.name is None else column_name(index.name)
        if any(column.name == label for column in columns):
            label += "_index"
        columns.append(_column(label, index))
        if holds_times:
            clock = label
    return Frame(name, columns, clock)


def _breaks(index: Any) -> NDArray[np.intp]:
    """The rows that an index of numbers does not reach by its usual step."""
    numbers = index.get_level_values(-1)
    is_counted = numbers.dtype.kind in "iu" and not is_a(numbers, "pandas", "RangeIndex")
    if not is_counted or len(numbers) < 2:
        return np.empty(0, np.intp)
    steps = np.diff(numbers.to_numpy())
    usual = np.partition(steps, len(steps) // 2)[len(steps) // 2]
    return 1 + np.flatnonzero(steps != usual)


def joined(frames: Sequence[Frame]) -> Frame:
    """Frames with the same columns, one below the other."""
    first = frames[0]
    for frame in frames:
        if frame.names != first.names:
            raise DataError(f"the partitions of {first.name} differ in their columns")

    stacks = zip(*(frame.columns for frame in frames), strict=True)
    return Frame(first.name, [_stacked(pieces) for pieces in stacks], first.clock)


def _stacked(pieces: Sequence[Column]) -> Column:
    starts = [0, *itertools.accumulate(piece.length for piece in pieces)]

    def read(start: int, stop: int) -> NDArray[Any]:
        values = [
            piece.read(max(start - first, 0), min(stop - first, piece.length))
            for piece, first in zip(pieces, starts, strict=False)
            if first < stop and start < first + piece.length
        ]
        whole = np.concatenate(values) if values else pieces[0].read(0, 0)

        # Partitions may count their times in different units.
        kind = whole.dtype.kind
        return whole.astype(f"{kind}8[ns]") if kind in "mM" else whole

    return Column(pieces[0].name, starts[-1], read)


def _of_mapping(arrays: Mapping[Any, Any], name: str) -> Iterator[Frame]:
    """As in an `.npz` file: a matrix `X` has the columns `X_1`, `X_2` and so on, and an array of
    three dimensions is episodes × rows × columns."""
    values = {str(key): _array_or_series(key, value) for key, value in arrays.items()}
    stacks = {key: value for key, value in values.items() if len(value.shape) == 3}
    if not stacks:
        yield Frame(name, [column for item in values.items() for column in _columns(*item)])
        return

    counts = {key: len(stack) for key, stack in stacks.items()}
    if len(set(counts.values())) > 1:
        raise DataError(f"the arrays of {name} differ in their numbers of episodes: {counts}")
    for k in range(min(counts.values())):
        episode = values | {key: stack[k] for key, stack in stacks.items()}
        yield from _of_mapping(episode, f"episode {k} of {name}")


def _array_or_series(key: object, value: Any) -> Any:
    if is_a(value, "pandas", "Series", "Index") or is_a(value, "polars", "Series"):
        return value
    try:
        return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    except ValueError:
        raise DataError(f"the rows of {key!r} differ in length") from None


def _columns(key: str, value: Any) -> list[Column]:
    """Nothing of a scalar. Columns without a name are `column1`, `column2` and so on."""
    match value.shape:
        case (_,):
            return [_column(key, value)]
        case (_, 1) | (1, _) if key:
            return [_column(key, value.reshape(-1))]
        case (_, width):
            return [_column(key and f"{key}_{j + 1}", value[:, j]) for j in range(width)]
        case _:
            return []


def _column(name: str, values: Any) -> Column:
    def read(start: int, stop: int) -> NDArray[Any]:
        if is_a(values, "pandas", "Series", "Index"):
            return _of_pandas_rows(values, start, stop)
        if is_a(values, "polars", "Series"):
            return _of_polars_rows(values.slice(start, stop - start))
        return _unmasked(values[start:stop])

    return Column(name, len(values), read)


def _of_pandas_rows(values: Any, start: int, stop: int) -> NDArray[Any]:
    rows = values.iloc[start:stop] if hasattr(values, "iloc") else values[start:stop]
    dtype = rows.dtype

    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(rows.to_numpy())
    if dtype.kind in "mM":
        # Times with a zone become UTC, so that a change of the clocks is no gap.
        return np.asarray(rows.to_numpy(f"{dtype.kind}8[ns]", na_value=np.datetime64("NaT")))
    if dtype.kind == "i":
        return np.asarray(rows.to_numpy("int64", na_value=NO_INTEGER))
    if dtype.kind in "buf":
        return np.asarray(rows.to_numpy("float64", na_value=np.nan))
    return np.where(rows.isna(), np.array(None), rows.to_numpy(object))


def _of_polars_rows(rows: Any) -> NDArray[Any]:
    if rows.dtype.is_signed_integer():
        rows = rows.cast(int).fill_null(NO_INTEGER)
    return np.asarray(rows.to_numpy())


def _unmasked(values: NDArray[Any]) -> NDArray[Any]:
    if not np.ma.is_masked(values):
        return np.asarray(values)
    is_number = values.dtype.kind in "biuf"
    return np.where(np.ma.getmask(values), np.array(np.nan if is_number else None), values)


def timed(keywords: Mapping[str, Any], log: Sequence[Path | Frame]) -> dict[str, Any]:
    """`keywords`, with the datetime index of the first table as the time if they name none."""
    given = dict(keywords)
    is_open = given.get("time") is None and given.get("next") is None
    if is_open and log and isinstance(log[0], Frame):
        given["time"] = log[0].clock
    return given


def doubt_indexes(
    log: Sequence[Path | Frame], keywords: Mapping[str, Any], report: dict[str, Any]
) -> None:
    """Warns of a frame that was filtered or joined, if no column showed the job where."""
    found = {notice.kind: notice for notice in report["notices"]}
    if "time_column" in found or any(keywords.get(name) is not None for name in ("time", "next")):
        return
    episode = keywords.get("episode")
    if episode is None and "episode_column" in found:
        episode = found["episode_column"].details["name"]

    frames = [table for table in log if isinstance(table, Frame)]
    broken = [frame.name for frame in frames if _breaks_within_episodes(frame, episode)]
    if broken:
        warning = LiftlineWarning(
            f"the index of {broken[0]} skips or starts again, but its rows are taken to follow "
            "each other; name a `time` or `episode` column, give the runs as a list, "
            "or reset_index()",
            {"notice": "broken_index"},
        )
        report["notices"].append(warning)
        warn(warning)


def _breaks_within_episodes(frame: Frame, episode: object) -> bool:
    """Whether the index breaks anywhere but at a change of the label in the `episode` column."""
    rows = frame.index_breaks
    if len(rows) == 0 or episode is None:
        return len(rows) > 0
    for position, column in enumerate(frame.columns, start=1):
        if str(episode).casefold() in (column.name.casefold(), str(position)):
            labels = column.read(0, column.length)
            return bool((labels[rows] == labels[rows - 1]).any())
    return False
