"""A register in Parquet on a local Dask cluster: two workers with 2 GB each, one of which is killed on the way."""

import logging
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import survmodels as sv
from benchmarks.cohort import FORMULA, cohort

PARTITION = 1_000_000
CLUSTER = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "memory_limit": "2GB",
    "host": "127.0.0.1",
    "dashboard_address": None,
}


def _fit(data):
    res = sv.GompertzPH.from_formula(FORMULA, data).fit()
    return np.concatenate([res.params, res.bse])


def _peak_memory():
    """The worker's own high-water mark. getrusage would report that of the process that started it."""
    status = Path("/proc/self/status")
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else float("nan")


def register(scale: float = 1.0) -> dict[str, float]:
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client, LocalCluster

    count = max(int(50 * scale), 2)
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "rows"
        rows.mkdir()
        for k in range(count):
            cohort(PARTITION, seed=k, categories=True).drop(columns="cause").to_parquet(
                rows / f"{k:03}.parquet", index=False
            )
        with (
            LocalCluster(**CLUSTER, local_directory=folder, silence_logs=logging.CRITICAL) as cluster,
            Client(cluster) as client,
        ):
            start = time.perf_counter()
            calm = _fit(dd.read_parquet(rows))
            seconds, peak = time.perf_counter() - start, max(client.run(_peak_memory).values())

            victim = next(iter(cluster.workers.values())).process.process
            (killer := threading.Timer(0.7 * seconds, os.kill, (victim.pid, signal.SIGKILL))).start()
            shaken = _fit(dd.read_parquet(rows))
            killer.cancel()
            assert not victim.is_alive(), "the fit ended before the worker was killed"
        whole = _fit(pd.read_parquet(rows))
    gaps = {name: float(np.abs(other / calm - 1).max()) for name, other in (("lost", shaken), ("memory", whole))}
    assert max(gaps.values()) < 1e-7, gaps
    return {"rows": count * PARTITION, "seconds": seconds, "peak": peak, **gaps}


if __name__ == "__main__":
    print(register())
