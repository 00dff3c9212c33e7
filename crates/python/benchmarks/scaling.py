"""Fits of a long log on a local cluster: their time, the workers' memory, and the bytes sent."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import liftline
import liftline.dask
from liftline import _native
from liftline.dask import _cluster

PARTITION_ROWS = 1_000_000
SETTINGS: dict[str, Any] = {
    "states": ["x1", "x2"],
    "inputs": ["u"],
    "features": "poly:3",
    "delays": 1,
    "ridge": 1e-9,
}


def write_log(folder: Path, partitions: int) -> list[Path]:
    """One long episode, in a Parquet file for each partition. Each repeats the same noisy run."""
    run = liftline.simulate("duffing", episodes=1, steps=PARTITION_ROWS, measurement_noise=0.01)
    log = pd.DataFrame(run).drop(columns="episode")
    paths = [folder / f"{k:04}.parquet" for k in range(partitions)]
    for k, path in enumerate(paths):
        rows = k * PARTITION_ROWS + np.arange(PARTITION_ROWS)
        log.assign(t=0.1 * rows).to_parquet(path, row_group_size=PARTITION_ROWS)
    return paths


def peak_megabytes() -> float:
    """Of this process, on Linux. `getrusage` would count the process that started it too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def record_sizes() -> None:
    """Makes this worker note the size of each outcome that it computes."""
    perform = _native.perform_task
    sizes: list[int] = []

    def recorded(*arguments: Any) -> bytes:
        outcome = perform(*arguments)
        sizes.append(len(outcome))
        return outcome

    vars(_native).update(perform_task=recorded, sizes=sizes)


def take_sizes() -> list[int]:
    sizes: list[int] = vars(_native)["sizes"]
    return [sizes.pop() for _ in range(len(sizes))]


def measure(data: Any, workers: int) -> None:
    options = {"threads_per_worker": 1, "memory_limit": "500MB", "dashboard_address": None}
    one_core = {"RAYON_NUM_THREADS": "1"}
    run = _cluster.Cluster.run
    passes: list[str] = []

    def recorded(cluster: _cluster.Cluster, task: bytes, margin: int) -> bytes:
        outcome = run(cluster, task, margin)
        sizes = [size for own in client.run(take_sizes).values() for size in own]
        passes.append(f"{len(task):,} out, {np.mean(sizes):,.0f} a part, {len(outcome):,} back")
        return outcome

    with (
        LocalCluster(n_workers=workers, env=one_core, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(record_sizes)
        setattr(_cluster.Cluster, "run", recorded)  # noqa: B010
        start = time.perf_counter()
        model = liftline.dask.fit(data, **SETTINGS, progress=False)
        seconds = time.perf_counter() - start
        setattr(_cluster.Cluster, "run", run)  # noqa: B010
        peak = max(client.run(peak_megabytes).values())

    samples = model.inspect().fit.samples
    print(f"  {workers} worker(s): {seconds:.1f} s, {samples:,} transitions, peak {peak:.0f} MB")
    for name, sizes in zip(["count", "sketch", "moments", "factor"], passes, strict=False):
        print(f"    bytes of the {name}: {sizes}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100], help="of rows")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", liftline.LiftlineWarning)

    with tempfile.TemporaryDirectory() as folder:
        paths = write_log(Path(folder), max(arguments.millions))
        for millions in arguments.millions:
            files = paths[:millions]
            frame = dd.read_parquet(files)
            for name, data in [("a Dask frame", frame), ("a list of files", files)]:
                print(f"{millions} million rows as {name}", flush=True)
                for workers in arguments.workers:
                    measure(data, workers)


if __name__ == "__main__":
    main()
