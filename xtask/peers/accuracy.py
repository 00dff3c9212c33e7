"""pykoop's one-step fit of the liftings that `liftline tune` chose, scored on the same rows."""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pykoop

from exchange import Array, load
from lifting import Given
from model_file import decode, encode, scaled

# Runs for the score at a fixed lead start this many rows apart, since each step takes pykoop long.
STRIDE = 23


def score(folder: Path, job: dict[str, Any]) -> list[float] | None:
    """The RMSE of each measured state, or None if the simulation diverges."""
    model = json.loads((folder / f"{job['model']}.json").read_text())
    dim, scaling = len(model["decoder"]["offset"]), model["input_scaling"]
    inputs = len(scaling["scale"])
    measured = len(model["metadata"]["state_range"])

    def rows(name: str) -> tuple[Array, Array]:
        states, applied, following = np.hsplit(load(folder, name), [dim, dim + inputs])
        return np.hstack([states, scaled(scaling, applied)]), following[:, :measured]

    episodes = [np.insert(rows(name)[0], 0, k, axis=1) for k, name in enumerate(job["training"])]
    training = np.vstack(episodes)
    steps = [("same", Given(lambda x: encode(model["encoder"], x), lambda z: decode(model, z)))]
    if model["kind"] == "bilinear":
        steps.append(("bilinear", pykoop.BilinearInputLiftingFn()))
    pipeline = pykoop.KoopmanPipeline(steps, pykoop.Edmd(alpha=job["ridge"] * len(training)))
    pipeline.fit(training, n_inputs=inputs, episode_feature=True)

    test, actual = (part[job["skip"] :] for part in rows(job["test"]))
    length = job["ahead"] or len(test)
    errors = []
    for start in range(0, len(test) - length + 1, STRIDE):
        # pykoop wants one row of input for every row of its result, the start included.
        part = np.vstack([test[start : start + length], test[start]])
        run = pipeline.predict_trajectory(part[:1, :dim], part[:, dim:], episode_feature=False)
        error = run[1:, :measured] - actual[start : start + length]
        errors.append(error[-1:] if job["ahead"] else error)
    rmse = np.sqrt(np.square(np.vstack(errors)).mean(axis=0))
    return rmse.tolist() if np.all(rmse < 1e3 * np.abs(actual).max()) else None


def main(folder: Path) -> None:
    scores = {}
    for job in json.loads((folder / "jobs.json").read_text()):
        print(f"pykoop: {job['name']}", file=sys.stderr)
        with warnings.catch_warnings(action="ignore"):  # Overflow is reported as divergence.
            scores[job["name"]] = score(folder, job)
    (folder / "peers.json").write_text(json.dumps(scores))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
