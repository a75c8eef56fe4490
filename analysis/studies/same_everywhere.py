"""One study on threads, processes and Dask, with and without a worker that is killed midway.

python analysis/studies/same_everywhere.py
"""

import os
import signal
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from common import KEEP, fingerprint, study
from distributed import LocalCluster

ENGINES = {
    "gillespie": {"replicates": 200},
    "tau": {"replicates": 50},
    "individuals": {"replicates": 10},
    "ode": {"sets": 200},
}


def killer(marker, beta):
    """A measure that kills the first worker to reach the set with this value."""
    parent = os.getpid()

    def measure(runs):
        if os.getpid() != parent and runs.model.parameters["beta"] == beta and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return runs.count("I").max("time")

    return measure


def main():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    is_same = True
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(2, get_context("spawn")) as pool,
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **quiet) as cluster,
    ):
        places = {
            "two threads": {"threads": 2},
            "two processes": {"executor": "processes", "threads": 2},
            "a ProcessPoolExecutor": {"executor": pool},
            "Dask": {"scheduler": cluster.scheduler_address},
        }
        for engine, size in ENGINES.items():
            first = study(engine=engine, threads=1, **size)
            print(f"{first.describe()}; {first.failures.runs.sum()} runs fail")
            found = {"one thread": fingerprint(first)}
            for name, place in places.items():
                found[name] = fingerprint(study(engine=engine, **size, **place))
            usable = first.sets[first.sets.gamma > 0]
            for name in ("two processes", "Dask"):
                marker = Path(folder, f"{engine} {name}")
                keep = KEEP | {"peak": killer(marker, usable.beta.iloc[len(usable) // 2])}
                result = study(engine=engine, keep=keep, **size, **places[name])
                found[f"{name}, one killed"] = fingerprint(result) if marker.exists() else "no kill"
            for name, value in found.items():
                print(f"  {name:28}{value}")
            is_same &= len(set(found.values())) == 1
    print("All are identical." if is_same else "THEY DIFFER.")
    return 0 if is_same else 1


if __name__ == "__main__":
    sys.exit(main())
