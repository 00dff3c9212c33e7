"""Tunes and scores peers on the data set in a folder, and writes peers.json there.

Usage: accuracy.py FOLDER CACHE PEER...
"""

import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import edmd
import narx
import subspace
from exchange import load
from tuning import Record, Task, Tuned, score

# Every result depends on these files.
SHARED_SOURCES = ["accuracy.py", "exchange.py", "tuning.py", "requirements.txt"]


@dataclass(frozen=True)
class Peer:
    search: Callable[[], Tuned]
    # The files, and anything else but the data, that its result depends on.
    sources: list[str]
    given: str = ""


def peer_named(name: str, task: Task, folder: Path) -> Peer:
    match name:
        case "SIPPY":
            return Peer(partial(subspace.tuned, task), ["subspace.py"])
        case "SysIdentPy":
            return Peer(partial(narx.tuned, task), ["narx.py"])
        case "pykoop":
            lifting = edmd.lifting_of(json.loads((folder / "model.json").read_text()), task)
            search = partial(edmd.tuned, task, lifting)
            return Peer(search, ["edmd.py", "model_file.py"], repr(lifting))
    raise ValueError(f"there is no peer named {name}")


def fingerprint(peer: Peer, task: Task, tests: list[Record]) -> str:
    digest = hashlib.sha256(repr([task.warmup, task.ahead, len(tests), peer.given]).encode())
    for source in SHARED_SOURCES + peer.sources:
        digest.update(Path(__file__).with_name(source).read_bytes())
    for record in task.training + tests:
        for values in (record.outputs, record.inputs):
            digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.hexdigest()[:16]


def measure(peer: Peer, task: Task, tests: list[Record]) -> dict[str, Any]:
    # With one thread, the result does not depend on the number of cores.
    with threadpool_limits(1):
        start = time.process_time()
        tuned = peer.search()
        seconds = time.process_time() - start
        scores = [score(tuned.simulate, test, task) for test in tests]
    return {
        "settings": tuned.settings,
        "seconds": seconds,
        "rmse": [None if rmse is None else rmse.tolist() for rmse in scores],
    }


def main(folder: Path, cache: Path, names: list[str]) -> None:
    def record(name: str) -> Record:
        return Record(load(folder, f"{name}-outputs"), load(folder, f"{name}-inputs"))

    job = json.loads((folder / "job.json").read_text())
    task = Task([record(name) for name in job["training"]], job["warmup"], job["ahead"])
    tests = [record(name) for name in job["tests"]]

    cache.mkdir(parents=True, exist_ok=True)
    results = []
    for name in names:
        peer = peer_named(name, task, folder)
        entry = cache / f"{folder.name}-{name}-{fingerprint(peer, task, tests)}.json"
        cached = entry.exists()
        if not cached:
            print(f"tuning {name} on {folder.name}", file=sys.stderr)
            entry.write_text(json.dumps(measure(peer, task, tests)))
        results.append({"peer": name, "cached": cached, **json.loads(entry.read_text())})
    (folder / "peers.json").write_text(json.dumps(results))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):  # Overflow is reported as divergence.
        main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
