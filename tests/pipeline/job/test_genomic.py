import numpy as np
import polars as pl
import pytest

import cpstream
from tests.engine.genome.tracks import chromosome
from tests.feeds import Site, assert_same
from tests.signals import ar


def bins(name, count, gained=(0, 0), seed=0):
    starts, is_gained = (
        np.arange(count) * 1000,
        (np.arange(count) >= gained[0]) & (np.arange(count) < gained[1]),
    )
    log2 = np.random.default_rng(seed).normal(0, 0.1, count) + is_gained
    return pl.DataFrame(
        {"chromosome": name, "start": starts, "end": starts + 1500, "gene": "-", "log2": log2}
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


def written(site, name, *chromosomes):
    pl.concat(chromosomes).write_csv(site.feed / name, separator="\t")


def with_gap(bins, row, bases=3_000_000):
    return bins.with_columns(pl.col("start", "end") + bases * (pl.int_range(pl.len()) >= row))


@pytest.mark.parametrize("window", [8000, 400])
def test_segments_stop_at_a_centromere_and_a_faint_event_may_span_it(cohort, window):
    arms = with_gap(with_gap(chromosome("chr1", 1200, [(594, 606, 0.25, "A")]), 600), 500, 1_500_000)
    written(cohort, "a.cnr", arms, with_gap(chromosome("chr2", 1200, seed=1), 600, 500_000))
    cohort.run(window=window)
    assert cohort.tables()["breaks"]["series", "break_row", "kind"].rows() == [
        ("a/chr1", 594, "level"),
        ("a/chr1", 600, "gap"),
        ("a/chr1", 606, "level"),
    ]
    assert cohort.tables()["segments"]["starts_at", "ends_at"][1:3].rows() == [
        (7_440_000, 7_500_000),
        (10_500_000, 10_560_000),
    ]


def test_short_chromosomes_borrow_the_waves_of_their_sample(cohort):
    def wavy(seed):
        waves = 0.16 * ar(seed + 100, 150, 0.9)
        return chromosome(f"chr{seed}", 150, seed=seed, noise=0.2).with_columns(pl.col("log2") + waves)

    chromosomes = list(map(wavy, range(60)))
    written(cohort, "a.cnr", *chromosomes)
    cohort.run()
    alone = sum(len(cpstream.detect(each["log2"], model="copy_number").breaks) > 0 for each in chromosomes)
    assert cohort.tables()["breaks"]["series"].n_unique() <= 1 < 4 <= alone


def test_a_samples_tables_do_not_depend_on_other_samples_or_on_its_earlier_files(cohort):
    faint = chromosome("chr1", 200, [(80, 110, 0.2, "A")])
    wavy = chromosome("chr2", 3000, seed=1).with_columns(pl.col("log2") + 0.1 * ar(2, 3000, 0.95))
    written(cohort, "a.cnr", faint, wavy)
    cohort.run()
    assert not cohort.break_rows("a/chr1")
    written(cohort, "b.cnr", faint, wavy)
    written(cohort, "a.cnr", faint, chromosome("chr2", 3000, seed=1))
    cohort.run()
    assert len(cohort.break_rows("a/chr1")) == 2
    afresh = Site(cohort.root, time=None, series=None, window=None)
    afresh.feed = cohort.feed
    afresh.run()
    assert_same(cohort.tables(), afresh.tables())


@pytest.mark.parametrize(
    ("log2", "depth", "weight", "expected"),
    [(-20, 0, 0.8, [100, 103]), (-20, 0, 0.2, []), (3, 800, 0.8, [100, 103]), (3, 0.5, 0.8, [])],
)
def test_weight_and_depth_tell_failed_bins_from_an_event(cohort, log2, depth, weight, expected):
    is_odd, odd = (
        pl.int_range(pl.len()).is_between(100, 102),
        {"log2": log2, "depth": depth, "weight": weight},
    )
    changed = (pl.when(is_odd).then(value).otherwise(name).alias(name) for name, value in odd.items())
    written(cohort, "a.cnr", chromosome("chr1").with_columns(changed))
    cohort.run()
    assert cohort.break_rows("a/chr1") == expected
