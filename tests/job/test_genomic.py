import numpy as np
import polars as pl
import pytest

from tests.feeds import Site


def bins(chromosome, count, gained=(0, 0), seed=0):
    starts, is_gained = (
        np.arange(count) * 1000,
        (np.arange(count) >= gained[0]) & (np.arange(count) < gained[1]),
    )
    log2 = np.random.default_rng(seed).normal(0, 0.1, count) + is_gained
    return pl.DataFrame(
        {"chromosome": chromosome, "start": starts, "end": starts + 1500, "gene": "-", "log2": log2}
    )


@pytest.fixture
def cohort(tmp_path):
    return Site(tmp_path, time=None, series=None, window=None)


def test_a_sample_is_final_at_once_and_its_segments_are_disjoint_though_bins_overlap(cohort):
    pl.concat([bins("chr1", 400, (100, 160)), bins("chrM", 1)]).write_csv(
        cohort.feed / "a.cnr", separator="\t"
    )
    cohort.run()
    segments = cohort.tables()["segments"]
    assert segments["series", "starts_at", "ends_at"].rows() == [
        ("a/chr1", 0, 100_000),
        ("a/chr1", 100_000, 160_000),
        ("a/chr1", 160_000, 400_500),
        ("a/chrM", 0, 1500),
    ]
    assert set(segments["status"]) == {"final"}


def test_a_sample_that_is_made_again_replaces_all_its_bins(cohort):
    for name in ("a.cnr", "b.cnr"):
        pl.concat([bins("chr1", 300), bins("chr2", 300)]).write_csv(cohort.feed / name, separator="\t")
    cohort.run()
    bins("chr1", 300)[100:].write_csv(cohort.feed / "a.cnr", separator="\t")
    cohort.run()
    assert cohort.tables()["segments"]["series", "n_rows"].rows() == [
        ("a/chr1", 200),
        ("b/chr1", 300),
        ("b/chr2", 300),
    ]


@pytest.mark.parametrize(
    ("each", "expected"),
    [(True, {"chr1/a": [100, 160], "chr1/b": [250]}), (False, {"chr1": [100, 160, 250]})],
)
def test_a_wide_table_is_segmented_by_sample_or_jointly(cohort, each, expected):
    wide = bins("chr1", 400, (100, 160)).drop("gene").rename({"log2": "a"})
    cohort.put("cohort.csv", wide.with_columns(b=bins("chr1", 400, (250, 400), seed=1)["log2"]))
    cohort.run(each=each)
    breaks = cohort.tables()["breaks"]
    assert dict(breaks.group_by("series").agg("break_row").rows()) == expected
    assert set(breaks["status"]) == {"final"}
