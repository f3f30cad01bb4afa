import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cpstream
from cpstream.core.runtime import jit

CALLEE = "from cpstream.core.runtime.jit import inner\n\n@inner\ndef answer():\n    return {}\n"
CALLER = """
from cpstream.callee import answer
from cpstream.core.runtime.jit import kernel

@kernel
def ask():
    return answer()
"""


def test_the_cache_is_announced_reused_and_follows_a_callee_in_another_file(tmp_path):
    script = f"import cpstream; cpstream.__path__.append({str(tmp_path)!r});"
    script += "from cpstream.caller import ask; print(ask())"
    (tmp_path / "caller.py").write_text(CALLER)

    def ask(answer):
        (tmp_path / "callee.py").write_text(CALLEE.format(answer))
        root = Path(cpstream.__file__).parents[1]
        done = subprocess.run(
            [sys.executable, "-Bc", script], capture_output=True, text=True, check=True, cwd=root
        )
        return int(done.stdout), "compiling" in done.stderr

    assert [ask(1), ask(1), ask(2)] == [(1, True), (1, False), (2, True)]


def test_plain_python_finds_the_same_breaks(tmp_path):
    x = np.random.default_rng(0).normal(size=(240, 2)) + 4 * (np.arange(240) // 80 == 1)[:, None]
    np.save(tmp_path / "x.npy", x)
    script = f"import cpstream, numpy; x = numpy.load({str(tmp_path / 'x.npy')!r});"
    script += "print([cpstream.detect(x, model=model).breaks.tolist() for model in ('auto', 'mean')])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert (done.stdout.strip(), done.stderr) == (str([[80, 160]] * 2), "")


def test_an_untried_numba_gets_its_public_interface_alone(monkeypatch):
    monkeypatch.setattr(jit, "_TRIED", set())
    monkeypatch.setitem(sys.modules, "cpstream.core.runtime.internals", None)
    scratch = jit.scratch

    @jit.inlined
    def doubled(x):
        room = scratch(2)
        room[1] += 2 * x
        return room[0] + room[1]

    assert jit.vector_kernel(lambda x: doubled(x) + 1)(1.5) == pytest.approx(4)
