"""Times every peer on the problems in a folder, and writes peers.json there."""

import json
import sys
import warnings
from dataclasses import asdict
from itertools import chain
from pathlib import Path

from threadpoolctl import threadpool_info

import controllers
import fits


def main(folder: Path, script: Path) -> None:
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            print(
                f"BLAS: {pool.get('architecture')}, {pool['num_threads']} threads", file=sys.stderr
            )
    if not script.exists():
        print(f"controlled-markov-fit has no peer without {script}", file=sys.stderr)
    results = []
    for result in chain(
        fits.bilinear_fit(folder),
        fits.markov_qp(folder),
        fits.controlled_markov_fit(folder, script) if script.exists() else [],
        fits.decision_process(folder, "mdp"),
        fits.decision_process(folder, "sparse-mdp"),
        controllers.linear_mpc(folder),
        controllers.bilinear_mpc(folder),
        controllers.nonlinear_mpc(folder),
        fits.rollout(folder),
    ):
        print(f"{result.job}: {result.peer} {result.seconds:.3g} s", file=sys.stderr)
        results.append(asdict(result))
    (folder / "peers.json").write_text(json.dumps(results))


if __name__ == "__main__":
    with warnings.catch_warnings(
        action="ignore"
    ):  # Their deprecation notices are not ours to mend.
        main(Path(sys.argv[1]), Path(sys.argv[2]))
