"""SIPPY's linear state-space models, over its subspace methods, horizons and orders."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from sippy_unipi import system_identification

from exchange import Array
from tuning import Candidate, Record, Simulator, Task, Tuned, longest, tune

METHODS = ("N4SID", "MOESP", "CVA")
HORIZONS = (5, 15, 40)
ORDERS = (2, 3, 4, 6, 8, 12)
# These simulate the record once for each weight, so they get a smaller grid and short records.
PARSIM_METHODS = ("PARSIM-K", "PARSIM-S", "PARSIM-P")
PARSIM_HORIZON = 15
PARSIM_ORDERS = (2, 4, 6)
PARSIM_MAX_ROWS = 5000


@dataclass(frozen=True)
class StateSpace:
    """x⁺ = A x + B u and y = C x + D u, in deviations from the means of the training rows."""

    a: Array
    b: Array
    c: Array
    d: Array
    output_mean: Array
    input_mean: Array

    def response(self, first_states: Array, inputs: Array) -> Array:
        forcing = inputs @ self.b.T
        states = np.empty_like(forcing)
        state = first_states
        for row in range(inputs.shape[1]):
            states[:, row] = state
            state = state @ self.a.T + forcing[:, row]
        return states @ self.c.T + inputs @ self.d.T

    def simulate(self, measured: Array, inputs: Array) -> Array:
        runs, warmup, _ = measured.shape
        inputs = inputs - self.input_mean

        # Fit the first state to the warm-up: y[k] - (the response from rest)[k] = C Aᵏ x[0].
        from_rest = self.response(np.zeros((runs, len(self.a))), inputs[:, :warmup])
        free = (measured - self.output_mean - from_rest).reshape(runs, -1)
        powers = [np.linalg.matrix_power(self.a, k) for k in range(warmup)]
        observability = np.vstack([self.c @ power for power in powers])
        first_states = np.linalg.lstsq(observability, free.T)[0].T

        return self.response(first_states, inputs)[:, warmup:] + self.output_mean


def candidate(method: str, horizon: int, order: int, feedthrough: bool) -> Candidate:
    def fit(records: list[Record]) -> Simulator:
        record = longest(records)
        output_mean = record.outputs.mean(axis=0)
        input_mean = record.inputs.mean(axis=0)
        model = system_identification(
            (record.outputs - output_mean).T,
            (record.inputs - input_mean).T,
            method,
            SS_f=horizon,
            SS_p=horizon,
            SS_fixed_order=order,
            SS_D_required=feedthrough,
        )
        return StateSpace(model.A, model.B, model.C, model.D, output_mean, input_mean).simulate

    settings = f"{method}, order {order}, horizon {horizon}"
    return Candidate(f"{settings}, feedthrough" if feedthrough else settings, fit)


def candidates(rows: int) -> Iterator[Candidate]:
    for method, horizon, order, feedthrough in product(METHODS, HORIZONS, ORDERS, (False, True)):
        if order <= horizon:
            yield candidate(method, horizon, order, feedthrough)
    if rows <= PARSIM_MAX_ROWS:
        for method, order in product(PARSIM_METHODS, PARSIM_ORDERS):
            yield candidate(method, PARSIM_HORIZON, order, feedthrough=True)


def tuned(task: Task) -> Tuned:
    return tune(candidates(len(longest(task.training))), task)
