"""Logs and models that the tests share, and the command to compare with."""

import os
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import liftline

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

#: The plant of `linear_log`: x⁺ = A x + B u.
A = np.array([[0.9, 0.1], [-0.2, 0.7]])
B = np.array([[0.0], [0.5]])
LINEAR = {"states": ["x1", "x2"], "inputs": ["u"], "model": "linear", "features": "identity"}


def linear_log(rows=400, seed=0):
    inputs = np.random.default_rng(seed).uniform(1, 3, (rows, 1))
    states = np.zeros((rows, 2))
    for k in range(rows - 1):
        states[k + 1] = A @ states[k] + B @ inputs[k]
    return pd.DataFrame({"x1": states[:, 0], "x2": states[:, 1], "u": inputs[:, 0]})


@pytest.fixture
def command(tmp_path):
    """Runs the command in a fresh folder: the binary that cargo built if `LIFTLINE_COMMAND` names
    it, and otherwise the wheel's."""
    program = os.environ.get("LIFTLINE_COMMAND", Path(sysconfig.get_path("scripts")) / "liftline")

    def run(line, stdin=None):
        words = [program, *line.split()]
        done = subprocess.run(words, cwd=tmp_path, input=stdin, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def linear():
    return liftline.fit(linear_log(), **LINEAR)


@pytest.fixture(scope="session")
def duffing_log():
    return liftline.simulate("duffing", episodes=20, steps=50, seed=1)


@pytest.fixture(scope="session")
def duffing(duffing_log):
    return liftline.fit(duffing_log, ["x1", "x2"], ["u"], features="poly:3")


@pytest.fixture(scope="session")
def oven_log():
    return liftline.simulate("oven", episodes=1, steps=1500, hold=60, measurement_noise=0.2)


@pytest.fixture(scope="session")
def oven(oven_log):
    shape = {"order": 2, "units": 0, "dead_time": 2, "integrating": False, "no_refine": True}
    return liftline.fit(oven_log, "temperature", "power", model="state-space", **shape)
