"""What a linear controller's call costs in Python, beside the same calls in Rust."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import liftline

#: As in the example `time_steps` of liftline-workflow.
STEPS = 20_000
ROUNDS = 15


def seconds_in_python(model: liftline.Model, states: Sequence[Any], **news: Any) -> float:
    means = []
    for _ in range(ROUNDS):
        controller = liftline.Controller(model, u_min=-2, u_max=2)
        start = time.perf_counter()
        for state in states:
            controller(state, **news)
        means.append((time.perf_counter() - start) / STEPS)
    return min(means)


def seconds_in_rust(model: liftline.Model) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        model.save(path)
        command = "cargo run --release --quiet --package liftline-workflow --example time_steps"
        here = Path(__file__).parent
        return float(subprocess.check_output([*command.split(), path], cwd=here))


def main() -> None:
    warnings.simplefilter("ignore", liftline.LiftlineWarning)
    log = liftline.simulate("duffing")
    model = liftline.fit(log, ["x1", "x2"], "u", model="linear", features="identity")
    angles = 0.01 * np.arange(STEPS)
    states = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])

    in_rust = seconds_in_rust(model)
    print(f"{'Rust':32}{1e6 * in_rust:6.2f} µs")
    for name, seconds in {
        "a list": seconds_in_python(model, states.tolist()),
        "an array": seconds_in_python(model, list(states)),
        "a strided array": seconds_in_python(model, list(np.asfortranarray(states))),
        "an array of float32": seconds_in_python(model, list(states.astype(np.float32))),
        "an array, and a target": seconds_in_python(model, list(states), target=[0, 0]),
    }.items():
        print(f"{'Python, ' + name:32}{1e6 * seconds:6.2f} µs{1e6 * (seconds - in_rust):+8.2f}")


if __name__ == "__main__":
    main()
