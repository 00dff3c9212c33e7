"""The parts of a log that workers take on: whole files, or excerpts of a Dask frame."""

import bisect
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import dask

from .._errors import DataError, SettingError
from .._frames import Frame, Path, joined
from .._native import LEAD_ROWS

#: A `dask.delayed` value.
Lazy: TypeAlias = Any

#: A pandas frame. Workers that only read files never import pandas.
Piece: TypeAlias = Any

#: Shorter partitions are read together, so that their margins do not outweigh them.
LEAST_ROWS = 1 << 17


class Part(NamedTuple):
    """What one task reads. On its worker, `open` is given the values of `pieces`."""

    open: Callable[..., object]
    pieces: Sequence[Lazy] = ()


class Excerpt(NamedTuple):
    """The own rows of a part within their margins, and the first rows of the whole frame."""

    lead: Frame
    rows: Frame
    first_row: int
    own_start: int
    own_end: int


class File:
    """A file, which one worker streams. It shares no episode with its neighbours."""

    def __init__(self, path: Path) -> None:
        if "://" in str(path):
            raise SettingError(f"{path} is a URL; read it with dask.dataframe, and give that frame")
        # A worker may have been started in another folder.
        self._path = os.path.abspath(path)

    def lead(self) -> Part:
        return Part(functools.partial(str, self._path))

    def parts(self, margin: int) -> Iterator[Part]:
        yield self.lead()


class Partitioned:
    """A Dask frame. Only the lengths of its partitions come to the client."""

    def __init__(self, frame: Any, name: str) -> None:
        self._name = name
        self._partitions: list[Lazy] = frame.to_delayed()

    @functools.cached_property
    def _starts(self) -> list[int]:
        """The number of the first row of each partition, and last that of all rows."""
        lengths: Sequence[int] = dask.compute(*map(dask.delayed(len), self._partitions))
        return [0, *itertools.accumulate(lengths)]

    def lead(self) -> Part:
        """The first rows, which show the layout."""
        return Part(functools.partial(_open_rows, self._name), self._pieces(0, LEAD_ROWS))

    def parts(self, margin: int) -> Iterator[Part]:
        """Excerpts whose own rows cover the frame once, each with `margin` rows on either side."""
        total = self._starts[-1]
        cuts = [0]
        for start in self._starts:
            if start - cuts[-1] >= LEAST_ROWS and start < total:
                cuts.append(start)

        owned = [range(start, end) for start, end in itertools.pairwise([*cuts, total])]
        read = [range(max(own.start - margin, 0), min(own.stop + margin, total)) for own in owned]

        borrowed = [self._pieces(0, LEAD_ROWS)]
        for own, rows in zip(owned, read, strict=True):
            for start, end in [(rows.start, own.start), (own.stop, rows.stop)]:
                borrowed.append(self._pieces(start, end) if start < end else [])
        lead, *margins = _set_aside(borrowed)

        for own, rows, before, after in zip(owned, read, margins[::2], margins[1::2], strict=True):
            excerpt = functools.partial(_open_excerpt, self._name, rows, own)
            yield Part(excerpt, [lead, before, after, *self._pieces(own.start, own.stop)])

    def _pieces(self, start: int, end: int) -> list[Lazy]:
        """The rows from `start` to `end`. Of a partition that they only touch, no more travels."""
        pieces = []
        for k in range(bisect.bisect_right(self._starts, start) - 1, len(self._partitions)):
            first, last = self._starts[k : k + 2]
            if first >= end:
                break
            if start <= first < last <= end:
                pieces.append(self._partitions[k])
            elif first < last:
                cut = dask.delayed(_cut)
                pieces.append(cut(self._partitions[k], max(start - first, 0), end - first))
        return pieces or [self._partitions[0]]


def _set_aside(groups: list[list[Lazy]]) -> Sequence[Lazy]:
    """Computes the groups now, and leaves them on the workers.

    In one graph with the parts, each partition would stay in memory until its neighbours were read.
    """
    held: Sequence[Lazy] = dask.persist(*map(dask.delayed(list), groups))
    # `persist` does not wait.
    dask.compute(*map(dask.delayed(len), held))
    return held


def _cut(partition: Piece, start: int, end: int) -> Piece:
    # A view would keep the whole partition in memory.
    piece = partition.iloc[start:end].copy()
    piece.index = piece.index.copy(deep=True)
    return piece


def _open_rows(name: str, *pieces: Piece) -> Frame:
    return joined(name, pieces)


def _open_excerpt(
    name: str,
    rows: range,
    own: range,
    lead: list[Piece],
    before: list[Piece],
    after: list[Piece],
    *own_pieces: Piece,
) -> Excerpt:
    pieces = [*before, *own_pieces, *after]
    if sum(map(len, pieces)) != len(rows):
        raise DataError(f"{name} has other rows each time that it is computed; persist() it first")
    first = joined(name, lead)
    return Excerpt(first, joined(name, pieces, first), rows.start, own.start, own.stop)
