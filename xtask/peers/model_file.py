"""A liftline model file in NumPy, written from docs/file-formats.md alone."""

from functools import cache, reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exchange import Array, axis_kernels, row_products


class UnknownEncoderError(ValueError):
    """An encoder that has no NumPy version here."""


@cache
def monomials(dim: int, degree: int) -> NDArray[np.int_]:
    """The coordinates that each monomial of exactly this degree multiplies."""
    return np.array(list(combinations_with_replacement(range(dim), degree)), dtype=int)


def encode(encoder: dict[str, Any], states: Array) -> Array:
    """The features of each row of `states`, for the encoders that `liftline tune` may choose."""
    match encoder["type"]:
        case "identity":
            return states
        case "polynomial":
            blocks = (monomials(encoder["dim"], d) for d in range(encoder["degree"] + 1))
            return np.hstack([states[:, block].prod(axis=2) for block in blocks])
        case "gaussian-grid":
            axes = enumerate(zip(encoder["ranges"], encoder["counts"], strict=True))
            knots = [(j, np.linspace(low, high, count)) for j, ((low, high), count) in axes]
            factors = [axis_kernels(states[:, j], own, encoder["width"]) for j, own in knots]
            return reduce(row_products, factors)
        case "hats":
            factors = [
                np.column_stack([np.interp(states[:, j], own, unit) for unit in np.eye(len(own))])
                for j, own in enumerate(encoder["knots"])
            ]
            return reduce(row_products, factors)
        case "isotropic-gaussians" if encoder["scales"] is None:
            offsets = (states[:, None, :] - np.array(encoder["centres"])) / encoder["deviation"]
            squares = np.square(offsets).sum(axis=2)
            weights = np.exp(0.5 * (squares.min(axis=1, keepdims=True) - squares))
            return weights / weights.sum(axis=1, keepdims=True)
        case "sinusoids":
            phases = states @ np.array(encoder["frequencies"]).T
            return np.stack([np.sin(phases), np.cos(phases)], axis=2).reshape(len(states), -1)
        case "standardized":
            return encode(encoder["inner"], scaled(encoder["scaling"], states))
        case "selected":
            return encode(encoder["inner"], states[:, encoder["coordinates"]])
        case "concat":
            return np.hstack([encode(part, states) for part in encoder["parts"]])
    raise UnknownEncoderError(f"no NumPy version of the encoder {encoder['type']}")


def scaled(scaling: dict[str, list[float]], values: Array) -> Array:
    return (values - np.array(scaling["centre"])) / np.array(scaling["scale"])


def decode(model: dict[str, Any], features: Array) -> Array:
    return features @ np.array(model["decoder"]["matrix"]).T + np.array(model["decoder"]["offset"])
