"""A recorded control workload, and the replay of a peer along it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from exchange import Array, load
from timing import Result, fastest

# A step's time is its least over at least this many replays and seconds, as liftline's is.
REPLAYS = 5
REPLAY_SECONDS = 2.0
# The largest error that a solver may make on any step.
ACCURACY = 1e-3
# A bound beyond this is no bound.
UNBOUNDED = 1e20

# The time and the solution of each step of one pass through a workload.
Run = list[tuple[float, Array]]
Solver = Callable[[], Run]


class Workload:
    """A plan is the vector u0, x1, u1, ... xT, and the weights and bounds are per entry of it."""

    def __init__(self, folder: Path, job: str, states: int) -> None:
        entries, steps = load(folder, f"{job}-entries"), load(folder, f"{job}-steps")
        self.job = job
        self.states = states
        self.stage_size = entries.shape[1]
        self.inputs = self.stage_size - states
        self.targets, self.starts, self.plans = np.hsplit(steps, [states, 2 * states])
        self.horizon = self.plans.shape[1] // self.stage_size

        self.weights, lower, upper = np.tile(entries, self.horizon)
        self.lower = np.where(lower < -UNBOUNDED, -np.inf, lower)
        self.upper = np.where(upper > UNBOUNDED, np.inf, upper)
        resting = np.zeros((len(steps), self.inputs))
        self.goals = np.tile(np.hstack([resting, self.targets]), self.horizon)


def least_times(solver: Solver, first: Array) -> Array:
    """The least time of each step, over the first run and its replays."""
    began, times, runs = time.perf_counter(), first, 1
    while runs < REPLAYS or time.perf_counter() - began < REPLAY_SECONDS:
        times = np.minimum(times, [seconds for seconds, _ in solver()])
        runs += 1
    return times


@dataclass
class Judge:
    """Holds every solver of a job to one measure of the error of a step's solution."""

    job: str
    error: Callable[[int, Array], float]

    def accuracy(self, solutions: Iterable[Array]) -> float:
        errors = np.array([self.error(k, solution) for k, solution in enumerate(solutions)])
        return float(np.nan_to_num(errors, nan=UNBOUNDED).max())

    def verdict(self, peer: str, settings: str, solutions: Iterable[Array]) -> Result:
        accuracy = self.accuracy(solutions)
        failure = None if accuracy <= ACCURACY else f"misses the accuracy of {ACCURACY:.0e}"
        return Result(self.job, peer, settings, None, [], accuracy=accuracy, failure=failure)

    def refuse(self, idle: Iterable[Array]) -> None:
        """Makes sure that the solutions with u = 0 would fail."""
        if self.accuracy(idle) <= ACCURACY:
            raise ValueError(f"u = 0 would pass for {self.job}")

    def best(self, peer: str, variants: dict[str, Solver]) -> Result:
        """The fastest variant that is accurate, or else the most accurate."""
        tried = []
        for settings, solver in variants.items():
            try:
                run = solver()
            except (ImportError, RuntimeError) as error:
                reason = str(error).strip().splitlines()[-1]
                return Result(self.job, peer, settings, None, [], failure=f"did not run: {reason}")
            result = self.verdict(peer, settings, (solution for _, solution in run))
            times = np.array([seconds for seconds, _ in run])
            if result.failure is None:
                times = least_times(solver, times)
            result.seconds = float(times.mean())
            result.worst_seconds = float(times.max())
            tried.append(result)

        accurate = [result for result in tried if result.failure is None]
        if accurate:
            return fastest(accurate)
        return min(tried, key=lambda result: result.accuracy or 0.0)
