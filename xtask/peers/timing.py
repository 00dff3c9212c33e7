"""Medians, and the choice of a peer's best settings."""

import math
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass
class Result:
    job: str
    peer: str
    settings: str
    seconds: float | None
    answer: list[float]
    worst_seconds: float | None = None
    accuracy: float | None = None
    # Why the time does not count.
    failure: str | None = None


def median(work: Callable[[], T], runs: int = 3, seconds: float = 1.0) -> tuple[float, T]:
    """The median time over at least `runs` runs and about `seconds`, and the last result."""
    began, times = time.perf_counter(), []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if len(times) >= runs and time.perf_counter() - began >= seconds:
            return statistics.median(times), result


def replay(run: Callable[[], list[tuple[float, float]]], repeats: int) -> tuple[float, list[float]]:
    """From runs of (time, input) per step: the median over steps of each step's median time."""
    runs = [run() for _ in range(repeats)]
    steps = zip(*runs, strict=True)
    per_step = [statistics.median(seconds for seconds, _ in step) for step in steps]
    return statistics.median(per_step), [value for _, value in runs[0]]


def fastest(results: Iterable[Result]) -> Result:
    return min(results, key=lambda result: math.inf if result.seconds is None else result.seconds)
