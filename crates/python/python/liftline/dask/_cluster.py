"""Runs the passes of a fit as Dask graphs. Their tasks are pure, so lost ones are run again."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import dask

from .. import _native
from .._cells import is_a
from .._errors import SettingError
from ._parts import File, Lazy, Partitioned

#: The outcomes that one task merges.
BRANCHES = 8
#: One worker looks at this many sources for the layout, since the very first may have no rows.
LAYOUT_SOURCES = 4


class Cluster:
    """A log in parts. The Rust side asks for its `layout`, and calls `run` for each pass."""

    def __init__(self, data: Any, keywords: Mapping[str, Any]) -> None:
        self._sources = list(_sources(data, "the data"))
        if not self._sources:
            raise SettingError("no data files were given")

        self.keywords = dict(keywords)

    def layout(self) -> bytes:
        """The columns, as the first rows of the first few sources show them."""
        leads = [source.lead() for source in self._sources[:LAYOUT_SOURCES]]
        openers = [lead.open for lead in leads]
        pieces = [list(lead.pieces) for lead in leads]
        layout: bytes = self._lazily(_describe)(openers, pieces).compute()
        return layout

    def run(self, task: bytes, margin: int) -> bytes:
        """Performs `task` on every part, and merges the outcomes as a tree, in order."""
        shared = dask.delayed(task)
        perform = self._lazily(_perform)
        parts = [part for source in self._sources for part in source.parts(margin)]

        level = [perform(shared, k, part.open, *part.pieces) for k, part in enumerate(parts)]
        while len(level) > 1:
            starts = range(0, len(level), BRANCHES)
            level = [dask.delayed(_merge)(*level[start : start + BRANCHES]) for start in starts]
        outcome: bytes = level[0].compute()
        return outcome

    def _lazily(self, function: Callable[..., bytes]) -> Callable[..., Lazy]:
        # As an argument, the keywords would be searched for tasks.
        lazy: Callable[..., Lazy] = dask.delayed(functools.partial(function, self.keywords))
        return lazy


def _sources(data: Any, name: str) -> Iterator[File | Partitioned]:
    if isinstance(data, str | os.PathLike):
        yield File(data)
    elif isinstance(data, list | tuple):
        for k, item in enumerate(data):
            yield from _sources(item, f"data[{k}]")
    elif is_a(data, "dask.dataframe", "DataFrame"):
        yield Partitioned(data, name)
    else:
        raise TypeError(
            f"{name} is a {type(data).__name__}, but must be a Dask frame, a path, or a list of "
            "those; for data on this machine, use liftline.fit()"
        )


def _describe(
    keywords: dict[str, Any], openers: list[Callable[..., object]], pieces: list[list[Any]]
) -> bytes:
    tables = [open_lead(*own) for open_lead, own in zip(openers, pieces, strict=True)]
    return _native.describe_layout(tables, keywords)


def _perform(
    keywords: dict[str, Any],
    task: bytes,
    index: int,
    open_part: Callable[..., object],
    *pieces: Any,
) -> bytes:
    return _native.perform_task(task, index, open_part(*pieces), keywords)


def _merge(*outcomes: bytes) -> bytes:
    return _native.merge_outcomes(outcomes)
