"""The first call on a new machine, which compiles the kernels, beside that of an earlier commit.

python benchmarks/first_call.py [COMMIT]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from simulated import print_table

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "6807f8e"
CALL = """
import cpstream, numpy
cpstream.detect(numpy.random.default_rng(0).normal(size=1000) + numpy.repeat([0, 3], 500))
"""


def seconds(home):
    """Of the first call and the second, each in a new process."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            begin, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", CALL], cwd=home, env=environment, check=True)
            times.append(time.perf_counter() - begin)
    return times


def main(commit=FIRST_RELEASE):
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit, "cpstream"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        calls = zip(("first", "second"), seconds(ROOT), seconds(earlier), strict=True)
    print_table(
        ["call", "seconds", f"at {commit}", "ratio"],
        ([name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}"] for name, now, then in calls),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
