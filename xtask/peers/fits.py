"""The peers of the fits, the decision processes and the rollout."""

import runpy
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import clarabel
import numpy as np
import osqp
import pykoop
import quantecon
from scipy import linalg, sparse

from exchange import Array, centres, kernels, load
from lifting import Given
from timing import Result, fastest, median


def mean_loss(regressors: Array, targets: Array, weights: Array) -> list[float]:
    return [float(np.square(targets - regressors @ weights).sum() / len(targets))]


def bilinear_fit(folder: Path) -> Iterator[Result]:
    states, inputs, following = np.hsplit(load(folder, "forced"), [2, 3])

    def normal_equations() -> tuple[Array, Array, Array]:
        features, targets = kernels(states), kernels(following)
        regressors = np.hstack([features, features * inputs])
        weights = linalg.solve(regressors.T @ regressors, regressors.T @ targets, assume_a="pos")
        return regressors, targets, weights

    seconds, fitted = median(normal_equations, runs=7)
    yield Result("bilinear-fit", "NumPy", "normal equations", seconds, mean_loss(*fitted))

    def edmd() -> tuple[Array, Array, Array]:
        rows = np.hstack([states, inputs])
        lifting = Given(kernels, lambda z: z @ centres().T)
        steps = [("kernels", lifting), ("bilinear", pykoop.BilinearInputLiftingFn())]
        pipeline = pykoop.KoopmanPipeline(steps, pykoop.Edmd()).fit_transformers(rows, n_inputs=1)
        regressors, targets = pipeline.transform(rows), kernels(following)
        # Pairs go straight to the regressor; as 100,000 episodes they would take far longer.
        regressor = pykoop.Edmd().fit(regressors, targets, n_inputs=pipeline.n_inputs_out_)
        return regressors, targets, regressor.coef_

    with pykoop.config_context(skip_validation=True):
        seconds, fitted = median(edmd)
    yield Result(
        "bilinear-fit", "pykoop", "Edmd on pairs, no validation", seconds, mean_loss(*fitted)
    )


def markov_qp(folder: Path) -> Iterator[Result]:
    features, targets = (kernels(part) for part in np.hsplit(load(folder, "free"), [2]))
    count, size = features.shape
    gram, cross = features.T @ features / count, targets.T @ features / count
    energy, unit = np.square(targets).sum() / count, gram.diagonal().mean()
    # The unknowns are the rows of P, one after another.
    hessian = sparse.kron(sparse.eye(size), np.triu(gram / unit), format="csc")
    gradient = -cross.ravel() / unit
    sums, identity = sparse.hstack([sparse.eye(size)] * size), sparse.eye(size * size)
    lower = np.r_[np.ones(size), np.zeros(size * size)]

    def loss(solution: Array) -> float:
        matrix = np.maximum(solution.reshape(size, size), 0.0)
        matrix /= matrix.sum(axis=0)
        return float(energy + (matrix * (matrix @ gram - 2 * cross)).sum())

    def by_clarabel(tolerance: float, method: str) -> Array:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, method
        settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        cones = [clarabel.ZeroConeT(size), clarabel.NonnegativeConeT(size * size)]
        rows = sparse.vstack([sums, -identity], format="csc")
        return np.array(
            clarabel.DefaultSolver(hessian, gradient, rows, lower, cones, settings).solve().x
        )

    def by_osqp(tolerance: float, rho: float) -> Array:
        solver, upper = osqp.OSQP(), np.r_[np.ones(size), np.full(size * size, np.inf)]
        rows = sparse.vstack([sums, identity], format="csc")
        accuracy = {"eps_abs": tolerance, "eps_rel": tolerance, "check_termination": 5}
        solver.setup(hessian, gradient, rows, lower, upper, verbose=False, rho=rho, **accuracy)
        return solver.solve().x

    # A peer only has to come within 1e-6 of the optimum; liftline also has to prove it.
    limit = loss(by_clarabel(1e-11, "faer")) * (1 + 1e-6)
    tolerances = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9]
    solvers = [("OSQP", f"rho {rho}", partial(by_osqp, rho=rho)) for rho in (0.03, 0.1, 0.3)]
    solvers += [("Clarabel", name, partial(by_clarabel, method=name)) for name in ("qdldl", "faer")]
    results = []
    for peer, name, solve in solvers:
        tolerance = next(value for value in tolerances if loss(solve(value)) <= limit)
        seconds, solution = median(partial(solve, tolerance), seconds=0.5)
        settings = f"{name}, tolerance {tolerance:.0e}"
        results.append(Result("markov-qp", peer, settings, seconds, [loss(solution)]))
    for peer in ("OSQP", "Clarabel"):
        yield fastest(result for result in results if result.peer == peer)


def controlled_markov_fit(folder: Path, script: Path) -> Iterator[Result]:
    reference = runpy.run_path(str(script))
    states, inputs, following = np.hsplit(load(folder, "forced"), [2, 3])

    def fit() -> float:
        encode, actions = reference["encode"], reference["encode_input"](inputs[:, 0])
        regressors = reference["outer"](encode(states), actions)
        return reference["stochastic_least_squares"](regressors, encode(following))[1]

    seconds, loss = median(fit)
    yield Result("controlled-markov-fit", script.name, "NumPy ADMM", seconds, [loss])


def decision_process(folder: Path, job: str) -> Iterator[Result]:
    costs, (rows, columns, values) = (
        load(folder, f"{job}-costs"),
        load(folder, f"{job}-transitions").T,
    )
    states, actions = costs.shape
    action, state = np.divmod(columns.astype(int), states)
    shape = (states * actions, states)
    matrix = sparse.csr_matrix((values, (state * actions + action, rows.astype(int))), shape)
    pairs = np.divmod(np.arange(states * actions), actions)
    forms = {"sparse": quantecon.markov.DiscreteDP(-costs.ravel(), matrix, 0.999, *pairs)}
    if states < 1000:
        dense = matrix.toarray().reshape(states, actions, states)
        forms["dense"] = quantecon.markov.DiscreteDP(-costs, dense, 0.999)
    exact = forms["sparse"].solve("pi").v
    tolerance = 1e-8 * np.abs(exact).max()
    methods = [("pi", 0), ("vi", 0)] + [("mpi", sweeps) for sweeps in (10, 20, 50, 100, 200)]
    results = []
    for (form, process), (method, sweeps) in product(forms.items(), methods):
        solve = partial(process.solve, method, epsilon=2 * tolerance, max_iter=2000, k=sweeps)
        if np.abs(solve().v - exact).max() <= 10 * tolerance:
            seconds, solution = median(solve, seconds=0.3)
            settings = f"{form} {method}" + (f", k = {sweeps}" if sweeps else "")
            results.append(Result(job, "QuantEcon", settings, seconds, (-solution.v).tolist()))
    yield fastest(results)


def rollout(folder: Path) -> Iterator[Result]:
    samples = load(folder, "rollout-samples")
    pairs = np.stack([samples[:, :3], samples[:, [3, 4, 2]]], axis=1).reshape(-1, 3)
    episodes = np.column_stack([np.arange(len(pairs)) // 2, pairs])
    monomials = [("monomials", pykoop.PolynomialLiftingFn(order=5))]
    lifting = pykoop.SplitPipeline([*monomials, ("constant", pykoop.ConstantLiftingFn())], None)
    steps = [("state", lifting), ("bilinear", pykoop.BilinearInputLiftingFn())]
    pipeline = pykoop.KoopmanPipeline(steps, pykoop.Edmd())
    pipeline.fit(episodes, n_inputs=1, episode_feature=True)
    start, inputs = np.array([[3.0, 3.0]]), 2 * np.cos(0.1 * np.arange(101))[:, None]
    with pykoop.config_context(skip_validation=True):
        seconds, states = median(
            lambda: pipeline.predict_trajectory(start, inputs, episode_feature=False)
        )
    yield Result("rollout", "pykoop", "no validation", seconds, states.ravel().tolist())
