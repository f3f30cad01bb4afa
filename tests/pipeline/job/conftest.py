import pytest

from cpstream.pipeline.store import limits
from cpstream.pipeline.windows import windows
from tests.feeds import Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.fixture
def searched(monkeypatch):
    """The number of rows in each window that is searched."""
    sizes, detect_window = [], windows.detect_window

    def counting(window, *given):
        sizes.append(len(window))
        return detect_window(window, *given)

    monkeypatch.setattr(windows, "detect_window", counting)
    return sizes


@pytest.fixture
def small_limits(monkeypatch):
    """Make a few thousand rows take the paths of billions."""
    sizes = {"EXTENT_ROWS": 256, "BATCH_CELLS": 9000, "BATCH_BYTES": 10**5, "WAVE": 1, "MERGED_FILES": 2}
    for name, size in (sizes | {"BUCKET_SERIES": 2}).items():
        monkeypatch.setattr(limits, name, size)
