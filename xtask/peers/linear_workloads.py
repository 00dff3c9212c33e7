"""The peers of constrained linear MPC. Each is handed its finished quadratic program."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import casadi
import daqp
import numpy as np
import osqp
import piqp
from scipy import sparse

from exchange import Array, load
from timing import Result
from workload import Judge, Run, Workload


class Program(Workload):
    """Minimise (w - goal)' W (w - goal) / 2 over plans w within their bounds."""

    def __init__(self, folder: Path, job: str) -> None:
        model = load(folder, f"{job}-weights")
        super().__init__(folder, job, len(model))
        self.drift, self.gain = np.hsplit(model, [self.states])

        # Sparse form: x[t+1] - A x[t] - B u[t] = 0, with A x0 on the first right-hand side.
        own = np.hstack([-self.gain, np.eye(self.states)])
        previous = np.hstack([np.zeros_like(self.gain), -self.drift])
        self.dynamics = sparse.csc_matrix(
            np.kron(np.eye(self.horizon), own) + np.kron(np.eye(self.horizon, k=-1), previous)
        )
        self.sides = np.zeros((len(self.starts), self.dynamics.shape[0]))
        self.sides[:, : self.states] = self.starts @ self.drift.T
        self.gradients = -self.goals * self.weights

        # Condensed form: w = response u + free.
        is_input = np.arange(len(self.weights)) % self.stage_size < self.inputs
        dense = self.dynamics.toarray()
        response = np.eye(len(is_input))[:, is_input]
        response[~is_input] = -np.linalg.solve(dense[:, ~is_input], dense[:, is_input])
        free = np.zeros_like(self.plans)
        free[:, ~is_input] = np.linalg.solve(dense[:, ~is_input], self.sides.T).T
        self.hessian = response.T @ (self.weights[:, None] * response)
        self.condensed_gradients = ((free - self.goals) * self.weights) @ response

        # The bounds of the inputs come first, and then those of the states that have any.
        bounded = np.flatnonzero(~is_input & np.isfinite(self.upper))
        order = np.r_[np.flatnonzero(is_input), bounded]
        self.rows = response[bounded]
        self.lowers = np.ascontiguousarray((self.lower - free)[:, order])
        self.uppers = np.ascontiguousarray((self.upper - free)[:, order])

    def condensed_steps(self) -> Iterator[tuple[Array, Array, Array]]:
        return zip(self.condensed_gradients, self.lowers, self.uppers, strict=True)


def by_daqp(program: Program, tolerance: float) -> Run:
    model, run = daqp.Model(), []
    gradient, lower, upper = next(program.condensed_steps())
    model.setup(program.hessian, gradient, program.rows, upper, lower)
    model.settings = {**model.settings, "primal_tol": tolerance}
    for gradient, lower, upper in program.condensed_steps():
        model.update(f=gradient, bupper=upper, blower=lower)
        inputs, _, _, info = model.solve()
        run.append((info["solve_time"], np.array(inputs)))
    return run


def by_piqp(program: Program, tolerance: float) -> Run:
    solver, run = piqp.SparseSolver(), []
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    solver.settings.compute_timings = True
    solver.settings.eps_abs = tolerance
    solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_duality_gap_rel = tolerance
    solver.setup(
        P=sparse.diags(program.weights, format="csc"),
        c=program.gradients[0],
        A=program.dynamics,
        b=program.sides[0],
        x_l=program.lower,
        x_u=program.upper,
    )
    for gradient, side in zip(program.gradients, program.sides, strict=True):
        solver.update(c=gradient, b=side)
        solver.solve()
        run.append((solver.result.info.solve_time, np.array(solver.result.x)))
    return run


def by_osqp(program: Program, tolerance: float) -> Run:
    bounded = np.isfinite(program.upper)
    picks = sparse.eye(len(bounded), format="csr")[bounded]
    lowers = [np.r_[side, program.lower[bounded]] for side in program.sides]
    uppers = [np.r_[side, program.upper[bounded]] for side in program.sides]

    solver, run = osqp.OSQP(), []
    solver.setup(
        sparse.diags(program.weights, format="csc"),
        program.gradients[0],
        sparse.vstack([program.dynamics, picks], format="csc"),
        lowers[0],
        uppers[0],
        verbose=False,
        eps_abs=tolerance,
        eps_rel=tolerance,
        check_termination=5,
    )
    for gradient, lower, upper in zip(program.gradients, lowers, uppers, strict=True):
        solver.update(q=gradient, l=lower, u=upper)
        solution = solver.solve()
        run.append((solution.info.solve_time, np.array(solution.x)))
    return run


def by_qpoases(program: Program) -> Run:
    hessian, rows = casadi.DM(program.hessian), casadi.DM(program.rows)
    shapes = {"h": hessian.sparsity(), "a": rows.sparsity()}
    options = {"printLevel": "none", "record_time": True, "error_on_fail": False}
    solver, run = casadi.conic("mpc", "qpoases", shapes, options), []
    size = len(program.hessian)
    for gradient, lower, upper in program.condensed_steps():
        bounds = {
            "lbx": lower[:size],
            "ubx": upper[:size],
            "lba": lower[size:],
            "uba": upper[size:],
        }
        solution = solver(h=hessian, a=rows, g=gradient, **bounds)
        run.append((solver.stats()["t_wall_solver"], solution["x"].full().ravel()))
    return run


def by_hpipm(program: Program, tolerance: float) -> Run:
    """Its unknowns begin with x0, and its rows are A x[t] + B u[t] - x[t+1] = 0."""
    states = program.states
    first = sparse.eye(program.dynamics.shape[0], states) @ program.drift
    rows = casadi.DM(sparse.csc_matrix(sparse.hstack([first, -program.dynamics])))
    hessian = casadi.diag(casadi.DM(np.r_[np.zeros(states), program.weights]))

    own = dict.fromkeys(("res_g_max", "res_b_max", "res_d_max", "res_m_max"), tolerance)
    options = {"hpipm": {"mode": "speed", "iter_max": 100, **own}, "record_time": True}
    shapes = {"h": hessian.sparsity(), "a": rows.sparsity()}
    solver, run = casadi.conic("mpc", "hpipm", shapes, {**options, "error_on_fail": False}), []
    for start, gradient in zip(program.starts, program.gradients, strict=True):
        bounds = {"lbx": np.r_[start, program.lower], "ubx": np.r_[start, program.upper]}
        solution = solver(h=hessian, a=rows, g=np.r_[0 * start, gradient], lba=0, uba=0, **bounds)
        run.append((solver.stats()["t_wall_solver"], solution["x"].full().ravel()[states:]))
    return run


def by_tinympc(program: Program, rho: float) -> Run:
    import tinympc

    inputs, states = slice(program.inputs), slice(program.inputs, program.stage_size)
    lower, upper = np.maximum(program.lower, -1e9), np.minimum(program.upper, 1e9)
    solver, run = tinympc.TinyMPC(), []
    solver.setup(
        program.drift,
        program.gain,
        np.diag(program.weights[states]),
        np.diag(program.weights[inputs]),
        program.horizon + 1,
        rho=rho,
        x_min=lower[states],
        x_max=upper[states],
        u_min=lower[inputs],
        u_max=upper[inputs],
        max_iter=500,
        abs_pri_tol=1e-4,
        abs_dua_tol=1e-4,
    )
    for state, target in zip(program.starts, program.targets, strict=True):
        solver.set_x0(state)
        solver.set_x_ref(target)
        start = time.perf_counter()
        solution = solver.solve()
        run.append((time.perf_counter() - start, np.ravel(solution["controls"])))
    return run


def compare(folder: Path, job: str) -> Iterator[Result]:
    program = Program(folder, job)
    inputs, width = program.inputs, program.upper[0] - program.lower[0]
    reference = [solution[:inputs] for _, solution in by_daqp(program, 1e-10)]

    def error(step: int, solution: Array) -> float:
        """That of the applied input, as a share of its range."""
        return float(np.abs(solution[:inputs] - reference[step]).max() / width)

    judge = Judge(job, error)
    judge.refuse(np.zeros_like(program.plans))
    yield judge.verdict("liftline", "", program.plans)

    tolerances = (1e-3, 1e-4, 1e-5, 1e-6)
    for peer, form, solve in (
        ("DAQP", "condensed, warm", by_daqp),
        ("PIQP", "multistage", by_piqp),
        ("HPIPM", "sparse, through CasADi", by_hpipm),
        ("OSQP", "sparse, warm", by_osqp),
    ):
        variants = {f"{form}, tolerance {value:.0e}": value for value in tolerances}
        yield judge.best(
            peer, {name: partial(solve, program, value) for name, value in variants.items()}
        )
    yield judge.best("qpOASES", {"condensed, hot start": partial(by_qpoases, program)})
    yield judge.best(
        "TinyMPC",
        {f"warm, rho {rho}": partial(by_tinympc, program, rho) for rho in (0.1, 1.0, 10.0)},
    )
