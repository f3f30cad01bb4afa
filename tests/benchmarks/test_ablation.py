import sys
from pathlib import Path

import numpy as np
import pytest

import cpstream
from tests.signals import ar


@pytest.fixture
def ablation(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    yield __import__("ablation")
    for name in ("ablation", "labelled", "simulated"):
        del sys.modules[name]


def test_a_rule_can_be_switched_off_by_its_stated_value(ablation):
    rain = [np.maximum(ar(i, 2000, 0.7) - 0.8, 0) ** 1.5 for i in range(5)]
    without = ablation.variant(hurdle=float(ablation.OFF["hurdle"]))
    assert sum(len(cpstream.detect(x, model=without).breaks) for x in rain) >= 3
    assert sum(len(cpstream.detect(x).breaks) for x in rain) == 0
