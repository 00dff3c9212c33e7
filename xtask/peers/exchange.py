"""The arrays that xtask hands over, and the paper's kernels."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

KNOTS = [np.linspace(-3.5, 3.5, 9), np.linspace(-6.0, 6.0, 9)]
WIDTH = 0.85


def load(folder: Path, name: str) -> Array:
    values = np.fromfile(folder / f"{name}.f64", dtype="<f8")
    return values[2:].reshape(int(values[0]), int(values[1]))


def row_products(left: Array, right: Array) -> Array:
    """The Kronecker product of each row of `left` with the same row of `right`."""
    return np.einsum("ki,kj->kij", left, right).reshape(len(left), -1)


def axis_kernels(values: Array, knots: Array, width: float) -> Array:
    spacing = knots[1] - knots[0] if len(knots) > 1 else 1.0
    squares = np.square(np.subtract.outer(values, knots) / (width * spacing))
    weights = np.exp(0.5 * (squares.min(axis=1, keepdims=True) - squares))
    return weights / weights.sum(axis=1, keepdims=True)


def kernels(states: Array) -> Array:
    first, second = (axis_kernels(states[:, j], KNOTS[j], WIDTH) for j in range(2))
    return row_products(first, second)


def centres() -> Array:
    """The expectation decoder, with one column per kernel."""
    return np.array([np.repeat(KNOTS[0], 9), np.tile(KNOTS[1], 9)])
