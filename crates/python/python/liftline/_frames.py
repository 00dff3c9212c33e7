"""Users' tables as the frames and arrays that the Rust reader asks for cells.

Only the reader decides what they mean, as it does for files. No table is copied as a whole, and
neither pandas nor Polars is imported here.
"""

import functools
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import column_name
from ._cells import Cells, cells_of, is_a, is_series, rows_of
from ._errors import DataError

Path: TypeAlias = str | os.PathLike[str]

#: A path, a pandas or Polars frame, a mapping of arrays, an array, or a list of those.
Data: TypeAlias = Any

#: As in a Parquet file, a longer list gives no columns.
MAX_LIST_LENGTH = 1024
#: This many rows are searched for the first that shows what a column of objects holds.
SEARCHED_ROWS = 100


class Column(NamedTuple):
    name: str
    length: int
    #: The values of the rows from a start to a stop.
    read: Callable[[int, int], NDArray[Any]]


class Frame:
    """Named columns, those within their lists and structs, and last the levels of any index.

    The parts of a longer frame take what is within from its `first` rows, so that they agree.
    """

    def __init__(
        self,
        name: str,
        columns: Sequence[Column],
        levels: Sequence[Column] = (),
        first: "Frame | None" = None,
    ) -> None:
        self.name = name
        self.outer = columns
        samples = columns if first is None else first.outer
        within = itertools.chain.from_iterable(map(_within, columns, samples))

        self.columns = [*columns, *within, *levels]
        self.names = [column.name for column in self.columns]
        self.lengths = [column.length for column in self.columns]
        self.index_levels = len(levels)

    def cells(self, column: int, start: int, stop: int) -> Cells:
        return cells_of(self.columns[column].read(start, stop))


class Arrays:
    """Named arrays of any shape, as an `.npz` file has them."""

    def __init__(self, name: str, arrays: Mapping[Any, Any]) -> None:
        named = [field for key, value in arrays.items() for field in _fields(key, value)]
        self.name = name
        self.shapes = [(key, array.shape) for key, array in named]
        self._arrays = [array for _, array in named]

    def entries(self, index: int, first: int, step: int, count: int) -> Cells:
        """Entries of one array, as they are numbered with its last axis running fastest."""
        array = self._arrays[index]
        if is_series(array):
            return cells_of(rows_of(array, first, first + count))
        is_view = array.ndim == 1 or array.flags.c_contiguous
        flat = array.reshape(-1) if is_view else array.flat
        return cells_of(flat[first : first + step * count : step])


def _fields(key: object, value: Any) -> list[tuple[str, Any]]:
    """An array under its name, or else each field of its records."""
    if is_series(value):
        return [(column_name(key), value)]
    try:
        array = value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    except ValueError:
        raise DataError(f"the rows of {key!r} differ in length") from None
    if array.dtype.names:
        return [(field, array[field]) for field in array.dtype.names]
    return [(column_name(key), array)]


def tables(data: Data, name: str = "the data") -> list[Path | Frame | Arrays]:
    """The files, frames and arrays in `data`. No episode runs from one into the next."""
    if isinstance(data, str | os.PathLike):
        return [data]
    if isinstance(data, list | tuple):
        return [table for k, item in enumerate(data) for table in tables(item, f"data[{k}]")]

    if is_a(data, "pandas", "DataFrame"):
        # Reading an index that only counts the rows would cost time, and tell nothing.
        is_plain = is_a(data.index, "pandas", "RangeIndex") and data.index.name is None
        return [Frame(name, _columns(data), [] if is_plain else _levels(data))]
    if is_a(data, "polars", "DataFrame"):
        return [Frame(name, [_column(series.name, series) for series in data])]
    if is_series(data):
        return tables(data.to_frame(), name)
    if is_a(data, "polars", "LazyFrame"):
        return tables(data.collect(), name)

    if isinstance(data, Mapping):
        return [Arrays(name, data)]
    if isinstance(data, np.ndarray) and data.ndim > 0:
        return [Arrays(name, {"": data})]

    if is_a(data, "dask.dataframe", "DataFrame"):
        raise TypeError(f"{name} is a Dask frame; compute it, or use liftline.dask")
    raise TypeError(
        f"{name} is a {type(data).__name__}, but must be a path, a pandas or Polars frame, a "
        "mapping of arrays, an array, or a list of those"
    )


def _columns(table: Any) -> list[Column]:
    return [_column(column_name(label), series) for label, series in table.items()]


def _levels(table: Any) -> list[Column]:
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    return [_column("" if own.name is None else column_name(own.name), own) for own in levels]


def _column(name: str, series: Any) -> Column:
    return Column(name, len(series), functools.partial(rows_of, series))


def _within(column: Column, sample: Column) -> Iterator[Column]:
    """The entries `x_1`, … or the fields `x.a`, … of `column`, if `sample` has lists or structs."""
    match _first_object(sample):
        case Mapping() as struct if len(struct) <= MAX_LIST_LENGTH:
            for key in struct:
                field = _picked(column, f"{column.name}.{key}", key, None)
                yield field
                yield from _within(field, _picked(sample, "", key, None))
        case list() | tuple() | np.ndarray(ndim=1) as entries if len(entries) <= MAX_LIST_LENGTH:
            for k in range(len(entries)):
                yield _picked(column, f"{column.name}_{k + 1}", k, len(entries))


def _first_object(column: Column) -> object:
    for row in range(min(column.length, SEARCHED_ROWS)):
        cells = column.read(row, row + 1)
        if cells.dtype.kind != "O" or cells[0] is not None:
            return cells[0]
    return None


def _picked(column: Column, name: str, key: object, length: int | None) -> Column:
    """What each cell of `column` has under `key`. Lists must all be of one `length`."""

    def pick(cell: Any) -> object:
        if cell is None or (length is not None and len(cell) == 0):
            return None
        if length not in (None, len(cell)):
            raise ValueError("its lists differ in length; give each entry a column of its own")
        value = cell.get(key) if length is None else cell[key]
        return value.item() if isinstance(value, np.floating) else value

    def read(start: int, stop: int) -> NDArray[Any]:
        return np.fromiter(map(pick, column.read(start, stop)), object)

    return Column(name, column.length, read)


def joined(name: str, pieces: Sequence[Any], first: Frame | None = None) -> Frame:
    """pandas frames with the same columns, one below the other."""

    def stacked(parts: list[list[Column]]) -> list[Column]:
        if len({tuple(column.name for column in part) for part in parts}) > 1:
            raise DataError(f"the partitions of {name} differ in their columns")
        return [_stacked(stack) for stack in zip(*parts, strict=True)]

    return Frame(name, stacked([*map(_columns, pieces)]), stacked([*map(_levels, pieces)]), first)


def _stacked(pieces: Sequence[Column]) -> Column:
    starts = [0, *itertools.accumulate(piece.length for piece in pieces)]

    def read(start: int, stop: int) -> NDArray[Any]:
        values = [
            piece.read(max(start - first, 0), min(stop - first, piece.length))
            for piece, first in zip(pieces, starts, strict=False)
            if first < stop and start < first + piece.length
        ]
        values = values or [pieces[0].read(0, 0)]
        missing = np.concatenate([np.ma.getmaskarray(own) for own in values])
        whole: NDArray[Any] = np.ma.array(np.concatenate(values), mask=missing)

        # Partitions may count their times in different units.
        kind = whole.dtype.kind
        return whole.astype(f"{kind}8[ns]") if kind in "mM" else whole

    return Column(pieces[0].name, starts[-1], read)
