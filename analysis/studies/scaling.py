"""Time and peak memory of a study that is written to a file, with ten times the replicates.

python analysis/studies/scaling.py

Each size has a process of its own, which also makes the summary. The time leaves out start-up.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import study

REPLICATES = (1000, 10_000)


def measure(replicates):
    with tempfile.TemporaryDirectory() as folder:
        study(out=Path(folder, "warm.h5"), threads=1).summary()
        path, wall, cpu = Path(folder, "study.h5"), time.perf_counter(), time.process_time()
        study(out=path, replicates=replicates, threads=1).summary()
        return {
            "seconds": time.perf_counter() - wall,
            "CPU seconds": time.process_time() - cpu,
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "file MB": path.stat().st_size / 2**20,
        }


def main():
    small, large = (
        json.loads(subprocess.check_output([sys.executable, __file__, str(replicates)]))
        for replicates in REPLICATES
    )
    print(f"{'replicates':12}{REPLICATES[0]:10,}{REPLICATES[1]:10,}{'ratio':>10}")
    for name in small:
        print(f"{name:12}{small[name]:10.1f}{large[name]:10.1f}{large[name] / small[name]:10.2f}")
    is_linear = 8 <= large["CPU seconds"] / small["CPU seconds"] <= 12
    return 0 if is_linear and large["peak MB"] <= 1.2 * small["peak MB"] else 1


if __name__ == "__main__":
    sys.exit(print(json.dumps(measure(int(sys.argv[1])))) if sys.argv[1:] else main())
