"""The peers of constrained nonlinear MPC, by multiple shooting."""

import subprocess
from collections.abc import Iterator
from contextlib import chdir
from functools import cache, partial
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from exchange import Array
from timing import Result
from workload import Judge, Run, Workload


def van_der_pol(x: Any, u: Any) -> Any:
    """An Euler step of 0.1 s."""
    return x + 0.1 * casadi.vertcat(x[0] - x[0] ** 3 / 3 - x[1], x[0] + u)


def cart_pole(x: Any, u: Any) -> Any:
    """A Runge-Kutta step of 0.05 s."""
    mass, length, gravity, period = 0.1, 0.8, 9.81, 0.05

    def rate(state: Any) -> Any:
        sin, cos, spin = casadi.sin(state[1]), casadi.cos(state[1]), state[3]
        cart = (u + mass * sin * (length * spin**2 - gravity * cos)) / (1 + mass * sin**2)
        return casadi.vertcat(state[2], spin, cart, (gravity * sin - cart * cos) / length)

    k1 = rate(x)
    k2 = rate(x + period / 2 * k1)
    k3 = rate(x + period / 2 * k2)
    k4 = rate(x + period * k3)
    return x + period / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


PLANTS = {"constrained-van-der-pol-mpc": (2, van_der_pol), "swing-up-mpc": (4, cart_pole)}


class Shooting(Workload):
    """The unknowns are x0 and then the plan, and the parameter is the target."""

    def __init__(self, folder: Path, job: str) -> None:
        states, plant = PLANTS[job]
        super().__init__(folder, job, states)
        self.folder = folder
        x, u = casadi.SX.sym("x", states), casadi.SX.sym("u", self.inputs)
        self.step = casadi.Function("step", [x, u], [casadi.cse(plant(x, u))])

        # As calls of one function the stages compile in seconds; unrolled they take minutes.
        unknowns = casadi.MX.sym("w", states + len(self.weights))
        target = casadi.MX.sym("target", states)
        stages = casadi.reshape(unknowns[:-states], self.stage_size, self.horizon)
        following = casadi.reshape(unknowns[states:], self.stage_size, self.horizon)[-states:, :]
        gaps = following - self.step.map(self.horizon)(stages[:states, :], stages[states:, :])
        goal = casadi.repmat(casadi.vertcat(casadi.DM.zeros(self.inputs), target), self.horizon)
        cost = casadi.dot(self.weights, (unknowns[states:] - goal) ** 2)
        self.problem = {"x": unknowns, "p": target, "f": cost, "g": casadi.vec(gaps)}
        self.evaluate = casadi.Function("evaluate", [unknowns, target], [cost, gaps])

    def bounds(self, step: int) -> dict[str, Any]:
        start = self.starts[step]
        return {
            "lbx": np.r_[start, self.lower],
            "ubx": np.r_[start, self.upper],
            "lbg": 0,
            "ubg": 0,
        }

    def idle_plan(self, step: int) -> Array:
        state, rest, stages = self.starts[step], np.zeros(self.inputs), []
        for _ in range(self.horizon):
            state = self.step(state, rest).full().ravel()
            stages += [rest, state]
        return np.concatenate(stages)


def ipopt(shooting: Shooting, tolerance: float) -> Any:
    own = {
        "print_level": 0,
        "sb": "yes",
        "tol": tolerance,
        "mu_init": 1e-6,
        "warm_start_init_point": "yes",
    }
    options = {"ipopt": own, "expand": True, "print_time": False, "record_time": True}
    return casadi.nlpsol("mpc", "ipopt", shooting.problem, options)


@cache
def compiled(shooting: Shooting) -> str:
    """The library of the problem's functions, built once for all of Fatrop's settings."""
    solver = casadi.nlpsol("mpc", "fatrop", shooting.problem, structure(shooting))
    name = shooting.job.replace("-", "_")
    with chdir(shooting.folder):
        solver.generate_dependencies(f"{name}.c")
        command = [
            "gcc",
            "-O3",
            "-march=native",
            "-shared",
            "-fPIC",
            f"{name}.c",
            "-o",
            f"{name}.so",
            "-lm",
        ]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise RuntimeError(f"gcc failed: {error}") from error
    return str(shooting.folder / f"{name}.so")


def structure(shooting: Shooting) -> dict[str, Any]:
    return {
        "structure_detection": "auto",
        "equality": [True] * (shooting.states * shooting.horizon),
    }


def by_fatrop(shooting: Shooting, tolerance: float, barrier: float) -> Run:
    own = {
        "print_level": 0,
        "tol": tolerance,
        "mu_init": barrier,
        "bound_push": barrier,
        "bound_frac": barrier,
    }
    options = {"fatrop": own, "print_time": False, "record_time": True, **structure(shooting)}
    return replay(shooting, casadi.nlpsol("mpc", "fatrop", compiled(shooting), options))


def replay(shooting: Shooting, solver: Any) -> Run:
    """Each step starts from the last plan, shifted. The first starts from liftline's solution,
    so that both stay with the same local optimum."""
    guess, run = shooting.plans[0], []
    duals: dict[str, Any] = {}
    for step, (start, target) in enumerate(zip(shooting.starts, shooting.targets, strict=True)):
        solution = solver(x0=np.r_[start, guess], p=target, **shooting.bounds(step), **duals)
        plan = solution["x"].full().ravel()[shooting.states :]
        run.append((solver.stats()["t_wall_total"], plan))
        guess = np.r_[plan[shooting.stage_size :], plan[-shooting.stage_size :]]
        duals = {"lam_x0": solution["lam_x"], "lam_g0": solution["lam_g"]}
    return run


def compare(folder: Path, job: str) -> Iterator[Result]:
    shooting = Shooting(folder, job)
    steps = range(len(shooting.plans))

    # The reference is the local optimum that a tight solve reaches from liftline's plan.
    tight, optima = ipopt(shooting, 1e-9), []
    for step in steps:
        guess = np.r_[shooting.starts[step], shooting.plans[step]]
        solution = tight(x0=guess, p=shooting.targets[step], **shooting.bounds(step))
        if not tight.stats()["success"]:
            raise ValueError(f"{job} has no reference solution at step {step}")
        optima.append(float(solution["f"]))

    def error(step: int, plan: Array) -> float:
        """The relative excess of the cost, or the largest violation if that is more."""
        cost, gaps = shooting.evaluate(np.r_[shooting.starts[step], plan], shooting.targets[step])
        outside = np.maximum(shooting.lower - plan, plan - shooting.upper).max()
        return float(np.max([float(cost) / optima[step] - 1, np.abs(gaps.full()).max(), outside]))

    judge = Judge(job, error)
    judge.refuse(shooting.idle_plan(step) for step in steps)
    yield judge.verdict("liftline", "", shooting.plans)
    yield judge.best(
        "CasADi + Fatrop",
        {
            f"warm, -O3, tolerance {tolerance:.0e}, barrier {barrier:.0e}": partial(
                by_fatrop, shooting, tolerance, barrier
            )
            for tolerance, barrier in ((1e-3, 1e-4), (1e-3, 1e-2), (1e-5, 1e-4))
        },
    )
    yield judge.best("CasADi + IPOPT", {"warm": partial(replay, shooting, ipopt(shooting, 1e-4))})
