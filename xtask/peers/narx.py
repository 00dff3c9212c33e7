"""SysIdentPy's polynomial NARX models by FROLS, over lags, degrees and numbers of terms.

It models one output, so each output gets a search of its own, on its own past and the inputs.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import comb

import numpy as np
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from exchange import Array
from tuning import Candidate, Record, Simulator, Task, Tuned, longest, tune

DEGREES = (1, 2, 3)
LAGS = (1, 2, 3, 4, 8, 16)
TERMS = (5, 10, 20, 40)
# The time of FROLS grows with the number of monomials that it chooses from.
MAX_MONOMIALS = 300


def advanced(inputs: Array) -> Array:
    """The inputs one row early. SysIdentPy's lags start at 1, and this gives it feedthrough."""
    return np.vstack([inputs[1:], inputs[-1:]])


def candidate(degree: int, lags: int, terms: int) -> Candidate:
    def fit(records: list[Record]) -> Simulator:
        record = longest(records)
        output_scale = record.outputs.std()
        input_scale = record.inputs.std(axis=0)
        input_lags = list(range(1, lags + 2))
        model = FROLS(
            ylag=lags,
            xlag=input_lags if len(input_scale) == 1 else [input_lags] * len(input_scale),
            order_selection=False,
            n_terms=terms,
            estimator=LeastSquares(),
            basis_function=Polynomial(degree),
        )
        model.fit(X=advanced(record.inputs / input_scale), y=record.outputs / output_scale)

        def run(measured: Array, inputs: Array) -> Array:
            # It starts from the first `max_lag` rows of `y`, and is faster if there are more.
            first = len(measured) - model.max_lag
            start = np.vstack([measured[first:] / output_scale, [[0.0]]])
            predicted = model.predict(X=advanced(inputs[first:] / input_scale), y=start)
            return predicted[model.max_lag :] * output_scale

        return lambda measured, inputs: np.stack(list(map(run, measured, inputs)))

    return Candidate(f"degree {degree}, {lags} lags, {terms} terms", fit)


def candidates(inputs: int) -> Iterator[Candidate]:
    for degree, lags in product(DEGREES, LAGS):
        monomials = comb(lags + inputs * (lags + 1) + degree, degree)
        if monomials <= MAX_MONOMIALS:
            for terms in sorted({min(terms, monomials) for terms in TERMS}):
                yield candidate(degree, lags, terms)


def tuned(task: Task) -> Tuned:
    first = task.training[0]
    models = []
    for output in range(first.outputs.shape[1]):
        training = [Record(record.outputs[:, [output]], record.inputs) for record in task.training]
        models.append(tune(candidates(first.inputs.shape[1]), replace(task, training=training)))

    def simulate(measured: Array, inputs: Array) -> Array:
        columns = [model.simulate(measured[:, :, [k]], inputs) for k, model in enumerate(models)]
        return np.concatenate(columns, axis=2)

    return Tuned("; ".join(model.settings for model in models), simulate)
