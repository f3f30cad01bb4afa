"""What `detect` gains and loses by searching several windows as one: F1 and CPU time, with and without.

python benchmarks/stretching.py

Each series has a step about every 1,000 rows. In most, something else comes and goes within a long window.
"""

import time
from unittest import mock

import numpy as np
from simulated import ar, breaks_every, f1, print_table, raised

import cpstream
from cpstream.models import Auto

N, SPELL = 300_000, 35_000


def series(rng):
    rows, truth = np.arange(N)[:, None], breaks_every(rng, N, 1000)
    x, is_on = ar(rng, N) + 1.5 * raised(N, truth), rows // SPELL % 2 == 1
    return truth, {
        "nothing else": x,
        "a steady cycle": x + 3 * np.sin(rows * np.pi / 48),
        "a cycle": x + 3 * is_on * np.sin(rows * np.pi / 48),
        "a faint cycle": x + is_on * np.sin(rows * np.pi / 48),
        "another period": x + 3 * np.sin(np.where(is_on, 1 / 15, 1 / 22).cumsum(axis=0)),
        "heavy tails": x + is_on * rng.standard_t(2, x.shape),
        "memory": x + is_on * ar(rng, N, 0.9),
        "rounding": np.where(is_on, 2 * np.round(x / 2), x),
        "a floor": np.where(is_on, np.maximum(x, 0), x),
    }


def measured(x, truth, factor):
    with mock.patch.object(Auto, "window_factor", factor):
        cpstream.detect(x[SPELL // 2 : 3 * SPELL])  # compiles
        begin = time.process_time()
        return f1(truth, cpstream.detect(x).breaks, 20), time.process_time() - begin


def main():
    truth, cases = series(np.random.default_rng(0))

    def line(name):
        (plain, slow), (stretched, quick) = (measured(cases[name], truth, k) for k in (1, Auto.window_factor))
        return [name, f"{plain:.3f}", f"{stretched:.3f}", f"{quick / slow:.2f}"]

    print_table(["beside the steps", "F1", "F1, stretched", "time, stretched / not"], map(line, cases))


if __name__ == "__main__":
    main()
