import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream.pipeline.job.run import Request, run
from tests.ui.report.browsers import BROWSERS, started


@pytest.fixture(scope="session")
def snapshot_of(tmp_path_factory):
    """Run a feed of frames, by file name, and read its tables."""

    def segmented(files, **flags):
        root = tmp_path_factory.mktemp("site")
        (root / "feed").mkdir()
        for name, rows in files.items():
            path = root / "feed" / name
            rows.write_parquet(path) if name.endswith(".parquet") else rows.write_csv(path, separator="\t")
        run(Request([str(root / "feed")], str(root / "out"), flags), warn=str)
        return cpstream.read(root / "out")

    return segmented


@pytest.fixture
def bins():
    """CNVkit's bins of 1,000 bases: chr2 gains from its 100th to its 160th, and chrX has only one."""
    row, random = np.arange(300), np.random.default_rng(0)
    gains = {"chr10": 0 * row, "chrX": np.zeros(1), "chr2": (row >= 100) & (row < 160)}
    return pl.concat(
        pl.DataFrame({"chromosome": name, "start": 1000 * row[: len(gain)]}).with_columns(
            end=pl.col("start") + 1000, log2=gain + random.normal(0, 0.05, len(gain)), weight=0.9
        )
        for name, gain in gains.items()
    )


@pytest.fixture(scope="module", params=BROWSERS)
def browser(request, tmp_path_factory):
    with started(request.param, tmp_path_factory.mktemp("page")) as page:
        yield page


@pytest.fixture
def page(browser):
    yield browser
    browser.close()
