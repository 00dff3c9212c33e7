"""Showing how far a long job has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

#: A job that ends sooner than this many seconds shows nothing, unless it is asked to.
QUIET_SECONDS = 0.5
BAR_WIDTH = 30


@dataclass(frozen=True)
class Progress:
    """How far a job has come. `stage` is "reading", "searching" or "fitting", and `share` runs from
    0 to 1 within it. A search also tells the models `tried` and their `least_error`."""

    stage: str
    share: float
    tried: int | None = None
    least_error: float | None = None


#: Whether to show a bar, or a function to call instead. By default terminals and notebooks do.
ProgressOption: TypeAlias = bool | Callable[[Progress], object] | None
Listener: TypeAlias = Callable[[dict[str, Any]], object]


class Bar:
    """One line of standard error, which is drawn over and over."""

    def __init__(self, delay: float) -> None:
        self._first_time = time.monotonic() + delay
        self._length = 0

    def show(self, progress: Progress) -> None:
        if time.monotonic() < self._first_time:
            return
        filled = "=" * int(BAR_WIDTH * progress.share)
        line = f"{progress.stage} [{filled:{BAR_WIDTH}}] {progress.share:4.0%}"
        if progress.tried is not None:
            line += f" {progress.tried} tried, least error {progress.least_error:.3g}"
        self._draw(line)

    def clear(self) -> None:
        if self._length:
            self._draw("")

    def _draw(self, line: str) -> None:
        print(f"\r{line:{self._length}}\r", end="", file=sys.stderr, flush=True)
        self._length = len(line)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def following(option: ProgressOption) -> Iterator[Listener | None]:
    """The listener to give to a job."""
    if callable(option):
        yield lambda fields: option(Progress(**fields))
    elif option or (option is None and _is_watched()):
        bar = Bar(delay=0 if option else QUIET_SECONDS)
        try:
            yield lambda fields: bar.show(Progress(**fields))
        finally:
            bar.clear()
    else:
        yield None
