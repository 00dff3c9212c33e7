"""Times the peers of the named jobs on the problems in a folder, and writes peers.json there."""

import json
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_info

import controllers
import fits
import linear_workloads
import nonlinear_workloads
import plain_numpy
from timing import Result


def peers_by_job(folder: Path, script: Path) -> dict[str, list[Iterator[Result]]]:
    """Nothing runs until its results are asked for."""
    peers = {
        "bilinear-fit": [plain_numpy.bilinear_fit(folder), fits.bilinear_fit(folder)],
        "markov-qp": [plain_numpy.markov_fit(folder, "markov-qp"), fits.markov_qp(folder)],
        "controlled-markov-fit": [plain_numpy.markov_fit(folder, "controlled-markov-fit")],
        "linear-mpc": [controllers.linear_mpc(folder)],
        "bilinear-mpc": [controllers.bilinear_mpc(folder)],
        "nonlinear-mpc": [controllers.nonlinear_mpc(folder)],
        "rollout": [plain_numpy.rollout(folder), fits.rollout(folder)],
        "csv-fit": [plain_numpy.csv_fit(folder)],
    }
    for job in ("mdp", "sparse-mdp"):
        peers[job] = [fits.decision_process(folder, job)]
    for job in ("masses-mpc", "quadrotor-mpc"):
        peers[job] = [linear_workloads.compare(folder, job)]
    for job in nonlinear_workloads.PLANTS:
        peers[job] = [nonlinear_workloads.compare(folder, job)]
    if script.exists():
        peers["controlled-markov-fit"].append(fits.controlled_markov_fit(folder, script))
    return peers


def main(folder: Path, script: Path, jobs: list[str]) -> None:
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            print(
                f"BLAS: {pool.get('architecture')}, {pool['num_threads']} threads", file=sys.stderr
            )

    results = []
    peers = peers_by_job(folder, script)
    for job in jobs:
        for result in chain(*peers.get(job, [])):
            print(f"{job}: {result.peer}", file=sys.stderr)
            results.append(asdict(result))
    (folder / "peers.json").write_text(json.dumps(results))


if __name__ == "__main__":
    with warnings.catch_warnings(
        action="ignore"
    ):  # Their deprecation notices are not ours to mend.
        main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
