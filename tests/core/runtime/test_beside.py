import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import cpstream
from cpstream.core.runtime import jit
from cpstream.engine.models.families.examine import examine, example

pytestmark = pytest.mark.skipif(tuple(numba.version_info.short) not in jit._TRIED, reason="an untried numba")

MODULE = """
from cpstream.core.runtime import beside, jit

@jit.kernel
def doubled(x):
    return 2 * x

def example():
    return (1.0,)

def main():
    beside.n_cores = lambda: 2
    beside.compile_beside(doubled, example)
    print(doubled(2.0), sum(doubled.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("python", "hits"), [(sys.executable, "1"), ("/no/such/python", "0")])
def test_a_kernel_comes_from_the_other_process_or_else_from_this_one(tmp_path, python, hits):
    (tmp_path / "doubling.py").write_text(MODULE)
    script = f"import sys, doubling; sys.executable = {python!r}; doubling.main()"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["4.0", hits], done.stderr


def test_the_example_has_the_types_that_the_default_is_called_with():
    cpstream.detect(np.random.default_rng(0).normal(size=100))
    assert examine.signatures == [tuple(map(numba.typeof, example()))]
