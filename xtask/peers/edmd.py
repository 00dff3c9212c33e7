"""pykoop's one-step fit over ridges, on the lifting that `liftline tune` chose or on polynomials.

Its own simulation takes too long for a search, so its weights are stepped here, re-lifting each
row as it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import comb
from typing import Any

import numpy as np
import pykoop
from numpy.typing import NDArray

from exchange import Array, row_products
from model_file import UnknownEncoderError, encode, scaled
from tuning import Candidate, Record, Simulator, Task, Tuned, tune

# Each is added, times the squared weights, to the mean loss.
RIDGES = (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)
DEGREES = (1, 2, 3)
DELAYS = (1, 2, 4, 8, 16)
MAX_MONOMIALS = 300


@dataclass(frozen=True)
class Lifting:
    """The regressors of a Koopman model, in the terms of a model file."""

    name: str
    state_delays: int
    input_delays: int
    feedthrough: bool
    encoder: dict[str, Any]
    input_scaling: dict[str, list[float]]
    bilinear: bool

    @property
    def history(self) -> int:
        """The number of earlier rows that a prediction depends on."""
        return max(self.state_delays, self.input_delays) + 1

    def regressors(self, outputs: Array, inputs: Array, rows: NDArray[np.int_]) -> Array:
        """What predicts each of `rows`, for each run of `outputs` and `inputs`."""
        count = len(outputs) * len(rows)
        acting = rows if self.feedthrough else rows - 1
        output_rows = rows[:, None] - np.arange(1, self.state_delays + 2)
        input_rows = acting[:, None] - np.arange(1, self.input_delays + self.feedthrough + 1)
        past = [outputs[:, output_rows], inputs[:, input_rows]]

        features = encode(self.encoder, np.hstack([part.reshape(count, -1) for part in past]))
        applied = scaled(self.input_scaling, inputs[:, acting].reshape(count, -1))
        if self.bilinear:
            return np.hstack([features, row_products(applied, features), applied])
        return np.hstack([features, applied])


def candidate(lifting: Lifting, ridge: float) -> Candidate:
    def fit(records: list[Record]) -> Simulator:
        blocks = []
        for record in records:
            rows = np.arange(lifting.history, len(record))
            blocks.append(lifting.regressors(record.outputs[None], record.inputs[None], rows))

        # A run that re-lifts needs only those rows of the Koopman matrix that give the outputs.
        targets = np.vstack([record.outputs[lifting.history :] for record in records])
        mean = targets.mean(axis=0)
        regressor = pykoop.Edmd(alpha=ridge * len(targets))
        weights = regressor.fit(np.vstack(blocks), targets - mean).coef_

        def simulate(measured: Array, inputs: Array) -> Array:
            runs, warmup, columns = measured.shape
            outputs = np.zeros((runs, inputs.shape[1], columns))
            outputs[:, :warmup] = measured
            for row in range(warmup, inputs.shape[1]):
                regressors = lifting.regressors(outputs, inputs, np.array([row]))
                outputs[:, row] = regressors @ weights + mean
                if not np.isfinite(outputs[:, row]).all():
                    outputs[:, row:] = np.nan
                    break
            return outputs[:, warmup:]

        return simulate

    return Candidate(f"{lifting.name}, ridge {ridge:g}", fit)


def lifting_of(model: dict[str, Any], task: Task) -> Lifting | None:
    """The lifting of a model file, if it is a Koopman model whose encoder NumPy can evaluate."""
    if model["kind"] not in ("linear", "bilinear"):
        return None
    delays = model["delays"]
    lifting = Lifting(
        name="the lifting of liftline",
        state_delays=delays["states"],
        input_delays=delays["inputs"],
        feedthrough=delays["feedthrough"],
        encoder=model["encoder"],
        input_scaling=model["input_scaling"],
        bilinear=model["kind"] == "bilinear",
    )
    record = task.training[0]
    try:
        lifting.regressors(record.outputs[None], record.inputs[None], np.array([lifting.history]))
    except UnknownEncoderError:
        return None
    return lifting


def standardizing(values: Array) -> dict[str, list[float]]:
    return {"centre": values.mean(axis=0).tolist(), "scale": values.std(axis=0).tolist()}


def polynomials(task: Task) -> Iterator[Lifting]:
    outputs = np.vstack([record.outputs for record in task.training])
    inputs = np.vstack([record.inputs for record in task.training])
    for degree, delays in product(DEGREES, DELAYS):
        columns = np.hstack([outputs] * (delays + 1) + [inputs] * (delays + 1))
        dim = columns.shape[1]
        if comb(dim + degree, degree) > MAX_MONOMIALS:
            continue
        monomials = {"type": "polynomial", "dim": dim, "degree": degree}
        yield Lifting(
            name=f"degree {degree}, {delays} delays",
            state_delays=delays,
            input_delays=delays,
            feedthrough=True,
            encoder={"type": "standardized", "scaling": standardizing(columns), "inner": monomials},
            input_scaling=standardizing(inputs),
            bilinear=False,
        )


def tuned(task: Task, lifting: Lifting | None) -> Tuned:
    """The search over ridges on `lifting`, or without one on polynomials of delays."""
    liftings = [lifting] if lifting else polynomials(task)
    return tune((candidate(each, ridge) for each, ridge in product(liftings, RIDGES)), task)
