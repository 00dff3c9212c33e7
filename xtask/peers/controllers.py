"""The peers of the MPC steps, replayed along the states that liftline's controllers visited."""

import shutil
import time
from collections.abc import Iterator
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

import casadi
import daqp
import numpy as np
import osqp
from scipy import linalg, sparse

from exchange import Array, centres, kernels, load
from timing import Result, fastest, replay

HORIZON, INPUT_WEIGHT, DT = 50, 0.5, 0.1
UPPER, NO_ROWS = np.full(HORIZON, 2.0), np.zeros((0, HORIZON))


def programs(folder: Path, job: str) -> list[tuple[Array, Array]]:
    """The Hessian and gradient of the condensed program at each step."""
    weights, decoder = load(folder, f"{job}-weights"), centres()
    drift, products, direct = np.hsplit(weights, [81, weights.shape[1] - 1])
    powers = np.array([decoder @ np.linalg.matrix_power(drift, k) for k in range(HORIZON + 1)])
    result = []
    for features in kernels(load(folder, f"{job}-states")):
        gain = direct[:, 0] + (products @ features if products.size else 0.0)
        impulses, free = (powers[:-1] @ gain).T, (powers[1:] @ features).T
        response = np.vstack([np.tril(linalg.toeplitz(impulse)) for impulse in impulses])
        hessian = response.T @ response + INPUT_WEIGHT * np.eye(HORIZON)
        result.append((hessian, response.T @ free.ravel()))
    return result


def linear_mpc(folder: Path) -> Iterator[Result]:
    steps = programs(folder, "linear-mpc")

    def by_daqp() -> list[tuple[float, float]]:
        model, run = daqp.Model(), []
        model.setup(*steps[0], NO_ROWS, UPPER, -UPPER)
        for _, gradient in steps:
            model.update(f=gradient)
            inputs, _, _, info = model.solve()
            run.append((info["solve_time"], inputs[0]))
        return run

    def by_osqp(rho: float) -> list[tuple[float, float]]:
        solver, run = osqp.OSQP(), []
        problem = (
            sparse.csc_matrix(np.triu(steps[0][0])),
            steps[0][1],
            sparse.eye(HORIZON, format="csc"),
        )
        accuracy = {"eps_abs": 1e-8, "eps_rel": 1e-8, "check_termination": 1}
        solver.setup(*problem, -UPPER, UPPER, verbose=False, rho=rho, **accuracy)
        for _, gradient in steps:
            solver.update(q=gradient)
            solution = solver.solve()
            run.append((solution.info.update_time + solution.info.solve_time, solution.x[0]))
        return run

    yield Result("linear-mpc", "DAQP", "solve clock, workspace reused", *replay(by_daqp, 21))
    yield fastest(
        Result(
            "linear-mpc", "OSQP", f"warm, rho {rho}, own clock", *replay(partial(by_osqp, rho), 7)
        )
        for rho in (0.01, 0.1, 1.0)
    )


def bilinear_mpc(folder: Path) -> Iterator[Result]:
    steps = programs(folder, "bilinear-mpc")

    def by_daqp() -> list[tuple[float, float]]:
        solved = (daqp.solve(*program, NO_ROWS, UPPER, -UPPER) for program in steps)
        return [(info["setup_time"] + info["solve_time"], u[0]) for u, _, _, info in solved]

    yield Result("bilinear-mpc", "DAQP", "set-up + solve clock", *replay(by_daqp, 21))


def shooting_problem() -> dict[str, Any]:
    """Multiple shooting on the Euler model, in the order x0, u0, x1, ... that Fatrop needs."""
    start, unknowns = casadi.SX.sym("start", 2), casadi.SX.sym("w", 3 * HORIZON + 2)
    cost, gaps = casadi.SX(0), []
    for t in range(HORIZON):
        x1, x2, u = casadi.vertsplit(unknowns[3 * t : 3 * t + 3])
        following = unknowns[3 * t + 3 : 3 * t + 5]
        gaps.append(following - casadi.vertcat(x1 + DT * (x1 - x1**3 / 3 - x2), x2 + DT * (x1 + u)))
        cost += casadi.sumsqr(following) + INPUT_WEIGHT * u**2
    gaps.insert(1, unknowns[:2] - start)
    return {"x": unknowns, "p": start, "f": cost, "g": casadi.vertcat(*gaps)}


def nonlinear_mpc(folder: Path) -> Iterator[Result]:
    states, problem = load(folder, "nonlinear-mpc-states"), shooting_problem()

    def run(solver: Any) -> list[tuple[float, float]]:
        guess, duals, steps = np.r_[np.tile([3.0, 3.0, 0.0], HORIZON), 3.0, 3.0], 0.0, []
        for state in states:
            arguments = {"x0": guess, "lam_g0": duals, "p": state, "lbg": 0.0, "ubg": 0.0}
            converted = {name: casadi.DM(value) for name, value in arguments.items()}
            start = time.perf_counter()
            solution = solver.call(converted)
            seconds = min(time.perf_counter() - start, solver.stats().get("t_wall_total", np.inf))
            plan, duals = solution["x"].full().ravel(), solution["lam_g"]
            guess = np.r_[plan[3:], plan[-3:]]
            steps.append((seconds, float(plan[2])))
        return steps

    shared = {"print_level": 0, "tol": 1e-6, "mu_init": 1e-6}
    options: dict[str, dict[str, Any]] = {
        "IPOPT": {"ipopt": {**shared, "sb": "yes", "warm_start_init_point": "yes"}},
        "Fatrop": {
            "fatrop": shared,
            "structure_detection": "auto",
            "equality": [True] * problem["g"].numel(),
        },
    }
    variants: dict[str, dict[str, Any]] = {"warm": {}}
    if shutil.which("gcc"):
        compiled = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1"]}}
        variants["warm, compiled"] = compiled
    for peer in filter(lambda name: casadi.has_nlpsol(name.lower()), options):
        results = []
        for name, variant in variants.items():
            settings = {"print_time": False, "record_time": True, **options[peer], **variant}
            with chdir(folder):  # The compiler leaves its files in the working folder.
                solver = casadi.nlpsol("mpc", peer.lower(), problem, settings)
                timed = replay(partial(run, solver), 5)
                del solver
            results.append(Result("nonlinear-mpc", f"CasADi + {peer}", name, *timed))
        yield fastest(results)
