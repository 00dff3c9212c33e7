"""From a step test in a pandas frame to a closed loop, on the tclab package's two heaters."""

import random

import numpy as np
import pandas as pd
import tclab
from numpy.typing import NDArray

import liftline

PERIOD = 5.0


class Board:
    """tclab's model, on a clock that advances by one period with each input."""

    def __init__(self) -> None:
        self.lab = tclab.TCLabModel(synced=False)
        self.lab.tlast = 0.0
        self.periods = 0

    def read(self) -> list[float]:
        return [self.lab.T1, self.lab.T2]

    def heat(self, powers: NDArray[np.float64]) -> None:
        self.lab.Q1(powers[0])
        self.lab.Q2(powers[1])
        self.periods += 1
        self.lab.update(PERIOD * self.periods)


def step_test(rows: int = 900) -> pd.DataFrame:
    """Each heater takes a new random power every few minutes, at its own times."""
    generator = np.random.default_rng(1)
    board = Board()
    powers = np.zeros(2)
    log = []
    for _ in range(rows):
        steps_now = generator.random(2) < 1 / 30
        powers = np.where(steps_now, generator.uniform(0, 90, 2), powers)
        log.append([*board.read(), *powers])
        board.heat(powers)

    index = pd.date_range("2025-01-01", periods=rows, freq=pd.Timedelta(seconds=PERIOD))
    return pd.DataFrame(log, index, columns=["T1", "T2", "Q1", "Q2"])


def main() -> None:
    # tclab draws the noise of its sensors from this generator.
    random.seed(1)

    model = liftline.tune(step_test(), states=["T1", "T2"], inputs=["Q1", "Q2"], budget=5)
    print(model)

    controller = liftline.Controller(
        model, target=[40, 32], r=0.01, u_min=0, u_max=100, offset_free=True
    )
    board = Board()
    for target, ambient in [([40, 32], 21), ([50, 38], 21), ([50, 38], 17)]:
        board.lab.Ta = ambient
        readings = []
        for _ in range(200):
            readings.append(board.read())
            board.heat(controller(readings[-1], target=target))

        settled = np.mean(readings[-50:], axis=0)
        print(f"in a room at {ambient} °C, the target {target} gives {settled.round(2)}")
        assert np.abs(settled - target).max() < 0.3


if __name__ == "__main__":
    main()
