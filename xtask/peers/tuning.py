"""How every peer of the accuracy table is tuned and scored.

Each candidate of a fixed grid is fitted without the last quarter of the training rows, and scored
on that quarter as it will be on the test record. The best is then fitted to the training rows.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from exchange import Array

# The search fits and scores this many rows at most, which keeps it within a minute.
FITTED_ROWS = 20_000
HELD_OUT_ROWS = 6500
# Runs for a score at a fixed lead start this many rows apart. A prime keeps in step with no signal.
STRIDE = 23
# A run has diverged if its RMSE is this many times the largest measurement.
DIVERGENCE = 1e3


@dataclass(frozen=True)
class Record:
    """Consecutive measurements, with one row per sample."""

    outputs: Array
    inputs: Array

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, rows: slice) -> "Record":
        return Record(self.outputs[rows], self.inputs[rows])


@dataclass(frozen=True)
class Task:
    """What a peer may know of a data set, which leaves out the test records."""

    training: list[Record]
    warmup: int
    # Scores are of the prediction this many steps ahead, if not of a free run.
    ahead: int | None


# From the outputs of the warm-up and the inputs of all rows to the outputs after the warm-up.
# Each array is indexed by run, row and column.
Simulator = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Candidate:
    settings: str
    fit: Callable[[list[Record]], Simulator]


@dataclass(frozen=True)
class Tuned:
    settings: str
    simulate: Simulator


def score(simulate: Simulator, record: Record, task: Task) -> Array | None:
    """The RMSE of each output, or None if the simulation diverges."""
    length = task.warmup + task.ahead if task.ahead else len(record)
    starts = np.arange(0, len(record) - length + 1, STRIDE)
    rows = starts[:, None] + np.arange(length)
    outputs = record.outputs[rows]

    errors = simulate(outputs[:, : task.warmup], record.inputs[rows]) - outputs[:, task.warmup :]
    if task.ahead:
        errors = errors[:, -1:]
    rmse = np.sqrt(np.square(errors).mean(axis=(0, 1)))
    return rmse if np.all(rmse < DIVERGENCE * np.abs(record.outputs).max()) else None


def longest(records: list[Record]) -> Record:
    """For peers that take one record only. Joining several would show them a jump at each seam."""
    return max(records, key=len)


def diverge(measured: Array, inputs: Array) -> Array:
    runs, warmup, columns = measured.shape
    return np.full((runs, inputs.shape[1] - warmup, columns), np.nan)


def tune(candidates: Iterable[Candidate], task: Task) -> Tuned:
    """The candidate that best predicts the held-out rows, fitted to the training rows."""
    *earlier, last = task.training
    cut = max(0, len(last) - sum(map(len, task.training)) // 4)
    fitted = [record[-FITTED_ROWS:] for record in [*earlier, last[:cut]] if len(record)]
    held_out = last[cut:][:HELD_OUT_ROWS]
    spread = np.vstack([record.outputs for record in task.training]).std(axis=0)

    errors = {}
    for candidate in candidates:
        try:
            rmse = score(candidate.fit(fitted), held_out, task)
        except np.linalg.LinAlgError:
            continue
        if rmse is not None:
            errors[candidate] = float(np.linalg.norm(rmse / spread))

    # More rows, or a longer run, can make a model diverge. A user would see that on the training
    # record, and take the next best.
    for candidate in sorted(errors, key=errors.__getitem__):
        simulate = candidate.fit(task.training)
        if score(simulate, last, task) is not None:
            return Tuned(candidate.settings, simulate)
    return Tuned("none: every candidate diverges on the training rows", diverge)
