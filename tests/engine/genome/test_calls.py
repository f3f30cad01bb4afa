import numpy as np
import pandas as pd
import polars as pl
import pytest

import cpstream
from cpstream.engine.genome.calls import called
from cpstream.engine.genome.cohort import frequencies
from tests.signals import ar, raised


def calls(levels, chrom="chr1", purity=None, sex=None, bins=None, baf=None):
    """`baf` is the mean and the standard deviation of the mirrored frequencies."""
    stats = pl.DataFrame({"level": levels, "n_values": bins or [100] * len(levels)}, strict=False)
    stats = stats.with_row_index("segment_id").with_columns(
        pl.col("level").cast(float), variable=pl.lit("log2"), mean=0.0, std=0.1
    )
    if baf:
        alleles = stats.with_columns(variable=pl.lit("baf"), level=baf[0], mean=baf[0], std=baf[1])
        stats = pl.concat([stats, alleles])
    known = {"series": "a", "chrom": chrom, "sex": sex}
    stats = stats.with_columns(
        *(pl.lit(value, pl.String).alias(name) for name, value in known.items()),
        purity=pl.lit(purity, pl.Float64),
    )
    return called(stats)


def test_the_thresholds_are_those_of_the_manual():
    found = calls([-1.52, -1.51, -0.24, -0.23, 0.2, 0.21, 1.16, 1.18])["call"].to_list()
    assert found == ["deletion", "loss", "loss", "neutral", "neutral", "gain", "gain", "amplification"]


@pytest.mark.parametrize("purity", [0.2, 0.5, 0.95])
def test_purity_gives_back_the_copies_of_the_tumours_cells(purity):
    found = calls([np.log2((purity * copies + 2 * (1 - purity)) / 2) for copies in range(7)], purity=purity)
    assert found["copies"].to_list() == pytest.approx(range(7), abs=1e-9)
    assert found["call"].to_list() == ["deletion", "loss", "neutral", "gain", "gain", *["amplification"] * 2]


@pytest.mark.parametrize(
    ("chrom", "levels", "sex", "expected", "copies"),
    [
        ("chrX", [-1, 0], None, ["neutral", "gain"], [1, 2]),  # a man against a diploid reference
        ("X", [1, 0], None, ["neutral", "loss"], [2, 1]),  # a woman against a man
        ("chrX", [0, -1], None, ["neutral", "loss"], [2, 1]),
        ("chrX", [-1, -1], "female", ["loss", "loss"], [1, 1]),
        ("chrX", [0, -4], "male", ["neutral", "deletion"], [1, 0]),
        ("chrX", [1, 1], "male", ["gain", "gain"], [2, 2]),
        ("chrY", [-19, -1], None, ["neutral", "neutral"], [0, 0]),
        ("chrY", [-19, -19], "male", ["deletion", "deletion"], [0, 0]),
        ("chrY", [-1, 0], None, ["neutral", "gain"], [1, 2]),
        ("chr7", [-1, 0], "male", ["loss", "neutral"], [1, 2]),
    ],
)
def test_x_and_y_are_called_against_what_the_sex_explains(chrom, levels, sex, expected, copies):
    found = calls(levels, chrom, sex=sex, bins=[900, 100])
    assert (found["call"].to_list(), found["copies"].round().to_list()) == (expected, copies)


def test_mitochondria_get_no_call():
    assert calls([6.0], "chrM")["call"].to_list() == [None]


@pytest.mark.parametrize(
    ("baf", "purity", "expected"),
    [
        ((0.9, 0.05), None, "loh"),
        ((0.62, 0.03), None, "neutral"),
        ((0.62, 0.03), 0.3, "loh"),
        ((0.68, 0.13), None, "neutral"),  # balanced, at five reads a site
        ((0.83, 0.23), None, "neutral"),  # balanced, with the homozygous sites left in
    ],
)
def test_loh_is_an_imbalance_that_noise_does_not_explain(baf, purity, expected):
    assert calls([0, -0.25], purity=purity, baf=baf)["call"].to_list() == [expected, "loss"]


def test_a_result_in_python_has_the_calls_as_its_states():
    baf = 0.5 + 0.02 * ar(1, 600) + np.resize([-0.4, 0.4], 600) * raised(600, 400, 500)
    track = pd.DataFrame({"log2": 0.1 * ar(0, 600) - raised(600, 100, 200), "baf": baf})
    states = cpstream.detect(track, model="copy_number").segments["state"].tolist()
    assert states == ["neutral", "loss", "neutral", "loh", "neutral"]


def test_frequencies_equal_a_count_at_each_base():
    random, rows, by_base = np.random.default_rng(0), [], np.full((2, 6, 100), None)
    for chrom, sample in np.ndindex(2, 6):
        edges = np.sort(random.choice(100, 8, replace=False))
        for start, end in np.delete(np.c_[edges[:-1], edges[1:]], 3, axis=0).tolist():
            call = str(random.choice(["neutral", "gain", "amplification", "loss", "deletion", "loh"]))
            rows.append((str(chrom), start, end, call))
            by_base[chrom, sample, start:end] = call
    table = frequencies(pl.DataFrame(rows, ["chrom", "start", "end", "call"], orient="row"))
    assert ((table["end"] - table["start"]) * table["samples"]).sum() == np.not_equal(by_base, None).sum()
    for row in table.iter_rows(named=True):
        for found in by_base[int(row["chrom"]), :, row["start"] : row["end"]].T:
            found = [call for call in found if call]
            assert row["samples"] == len(found)
            assert row["gain"] == pytest.approx(np.isin(found, ["gain", "amplification"]).mean(), abs=1e-4)
            assert row["deletion"] == pytest.approx(found.count("deletion") / len(found), abs=1e-4)
