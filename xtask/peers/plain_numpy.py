"""The fits and the rollout as someone who knows their structure would write them in NumPy."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import islice
from pathlib import Path

import numpy as np
import polars
from scipy import linalg

from exchange import KNOTS, WIDTH, Array, axis_kernels, kernels, load, row_products
from timing import Result, median

BLOCK = 2048
INPUT_KNOTS, INPUT_WIDTH = np.linspace(-6.0, 6.0, 9), 1.15
MOST_ITERATIONS = 2000


@dataclass
class Moments:
    gram: Array
    cross: Array
    energy: float

    def loss(self, weights: Array) -> float:
        return float(self.energy + (weights * (weights @ self.gram - 2 * self.cross)).sum())


def closeness(count: int, width: float) -> Array:
    """c[i, j] in k[i] k[j] = c[i, j] h[i + j], where h[s] is the product of the nearest pair."""
    apart = np.subtract.outer(np.arange(count), np.arange(count))
    return np.exp(-(apart**2 - apart % 2) / (4 * width**2))


def nearest_products(values: Array) -> Array:
    sums = np.arange(2 * values.shape[1] - 1)
    return values[:, sums // 2] * values[:, (sums + 1) // 2]


def moments(samples: Array, markov: bool) -> Moments:
    """The moments of kernels times input kernels, or times (1, u), in blocks that fit the cache."""
    inputs = len(INPUT_KNOTS) if markov else 2
    first, second = (len(knots) for knots in KNOTS)
    sums = np.zeros((2 * inputs - 1, 2 * first - 1, 2 * second - 1))
    cross = np.zeros((first * second, inputs * first * second))
    energy = 0.0
    for start in range(0, len(samples), BLOCK):
        block = samples[start : start + BLOCK]
        axes = [axis_kernels(block[:, j], KNOTS[j], WIDTH) for j in range(2)]
        if markov:
            axes.insert(0, axis_kernels(block[:, 2], INPUT_KNOTS, INPUT_WIDTH))
        else:
            axes.insert(0, np.column_stack([np.ones(len(block)), block[:, 2]]))
        products = [nearest_products(axis) for axis in axes]
        sums += (row_products(products[0], products[1]).T @ products[2]).reshape(sums.shape)
        targets = kernels(block[:, 3:])
        cross += targets.T @ reduce(row_products, axes)
        energy += float(np.vdot(targets, targets))

    indices = np.indices((inputs, first, second)).reshape(3, -1)
    scale = closeness(inputs, INPUT_WIDTH) if markov else np.ones((2, 2))
    scale = np.kron(scale, np.kron(closeness(first, WIDTH), closeness(second, WIDTH)))
    gram = scale * sums[tuple(np.add.outer(index, index) for index in indices)]
    return Moments(gram / len(samples), cross / len(samples), energy / len(samples))


def bilinear_fit(folder: Path) -> Iterator[Result]:
    samples = load(folder, "forced")

    def fit() -> float:
        sums = moments(samples, markov=False)
        return sums.loss(linalg.solve(sums.gram, sums.cross.T, assume_a="pos").T)

    seconds, loss = median(fit, runs=7)
    yield Result("bilinear-fit", "NumPy, structure-aware", "blocks, grid", seconds, [loss])


def onto_simplex(columns: Array) -> Array:
    sums = np.cumsum(np.sort(columns, axis=0)[::-1], axis=0)
    shift = ((sums - 1) / np.arange(1, len(columns) + 1)[:, None]).max(axis=0)
    return np.maximum(columns - shift, 0.0)


def admm(sums: Moments, rho: float) -> Iterator[Array]:
    """The iterates of over-relaxed ADMM, with a penalty for each column."""
    relaxation = 1.7
    penalty = rho * sums.gram.diagonal()
    inverse = np.linalg.inv(sums.gram + np.diag(penalty))
    offset, pull = sums.cross @ inverse, penalty[:, None] * inverse
    matrix, dual = onto_simplex(offset), np.zeros_like(offset)
    while True:
        free = offset + (matrix - dual) @ pull
        moved = relaxation * free + (1 - relaxation) * matrix + dual
        matrix = onto_simplex(moved)
        dual = moved - matrix
        yield matrix


def markov_fit(folder: Path, job: str) -> Iterator[Result]:
    """The peer is told its best penalty and when to stop, and has to prove nothing."""
    gather: Callable[[], Moments]
    if job == "markov-qp":
        features, targets = (kernels(part) for part in np.hsplit(load(folder, "free"), [2]))
        count = len(features)
        energy = float(np.vdot(targets, targets)) / count
        given = Moments(features.T @ features / count, targets.T @ features / count, energy)
        gather, tolerance = (lambda: given), 1e-6
    else:
        gather, tolerance = partial(moments, load(folder, "forced"), markov=True), 1e-4
    sums, limit = gather(), load(folder, f"{job}-loss").item() * (1 + tolerance)

    iterations, best = MOST_ITERATIONS, None
    for rho in (0.3, 1.0, 0.1, 0.03, 0.01):
        for taken, matrix in enumerate(islice(admm(sums, rho), iterations), start=1):
            if sums.loss(matrix) <= limit:
                iterations, best = taken, rho
                break
    if best is None:
        yield Result(job, "NumPy ADMM", "", None, [], failure="did not converge")
        return

    seconds, matrix = median(lambda: next(islice(admm(gather(), best), iterations - 1, None)))
    settings = f"rho {best}, {iterations} iterations"
    yield Result(job, "NumPy ADMM", settings, seconds, [sums.loss(matrix)])


def rollout(folder: Path) -> Iterator[Result]:
    samples = load(folder, "rollout-samples")
    first, second = np.array([(i, j) for i in range(6) for j in range(6 - i)], dtype=float).T
    features = samples[:, :1] ** first * samples[:, 1:2] ** second
    regressors = np.hstack([features, features * samples[:, 2:3]])
    weights = np.linalg.lstsq(regressors, samples[:, 3:])[0].T.reshape(4, -1)
    inputs = (2 * np.cos(0.1 * np.arange(100))).tolist()

    def run() -> list[float]:
        x1, x2 = 3.0, 3.0
        states = [x1, x2]
        for u in inputs:
            drift1, gain1, drift2, gain2 = weights.dot(x1**first * x2**second).tolist()
            x1, x2 = drift1 + gain1 * u, drift2 + gain2 * u
            states += [x1, x2]
        return states

    yield Result("rollout", "NumPy", "a plain loop", *median(run))


def csv_fit(folder: Path) -> Iterator[Result]:
    probe, runs = np.array([0.5, -0.25, 0.75]), 2
    start = time.perf_counter()
    for _ in range(runs):
        rows = polars.read_csv(folder / "log.csv").to_numpy()
        regressors, targets = rows[:-1], rows[1:, :2]
        weights = np.linalg.solve(regressors.T @ regressors, regressors.T @ targets)
    seconds = (time.perf_counter() - start) / runs
    yield Result(
        "csv-fit", "Polars + NumPy", "normal equations", seconds, (probe @ weights).tolist()
    )
