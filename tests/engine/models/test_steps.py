from itertools import pairwise

import numpy as np
import pytest

from cpstream.engine.models.columnwise.steps import fit_steps
from tests.signals import ar


@pytest.mark.parametrize("seed", range(5))
def test_the_scan_finds_what_a_full_programme_does(seed):
    rng, n, penalty = np.random.default_rng(seed), 300, 20.0
    x = ar(seed, n) + np.repeat(rng.normal(0, 5, 10), rng.multinomial(n - 30, [0.1] * 10) + 3)

    def cost(start, stop):
        return x[start:stop].var() * (stop - start) + penalty

    best = [0.0]
    for stop in range(1, n + 1):
        best.append(min(best[start] + cost(start, stop) for start in range(stop)))
    assert sum(cost(*ends) for ends in pairwise(fit_steps(x, penalty))) == pytest.approx(
        best[-1], abs=penalty / 2
    )
