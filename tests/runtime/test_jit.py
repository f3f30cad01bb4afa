import subprocess
import sys
from pathlib import Path

import cpstream

CALLEE = "from cpstream.runtime.jit import inner\n\n@inner\ndef answer():\n    return {}\n"
CALLER = """
from cpstream.callee import answer
from cpstream.runtime.jit import kernel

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
