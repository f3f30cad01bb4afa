import numpy as np
import pandas as pd
import polars as pl
import pytest

import cpstream
from cpstream.core.options import CallOptions
from cpstream.engine.genome.alleles import alleles_of, imbalances
from cpstream.engine.genome.calls import call
from cpstream.engine.genome.cohort import frequencies
from tests.signals import ar, raised

MB = 10**6


def ratio(copies, purity, ploidy=2, germline=2):
    """Against a reference with two copies."""
    return np.log2((purity * copies + germline * (1 - purity)) / (purity * ploidy + 2 - 2 * purity))


def called(changed, offset=0.0, error=0.008, alleles=None, **given):
    """22 autosomes of 100 bins. A change is a level, or a list of segments: first bin, end, level."""
    random, rows = np.random.default_rng(0), []
    for name, own in ({f"chr{n}": 0.0 for n in range(1, 23)} | changed).items():
        for first, end, level in own if isinstance(own, list) else [(0, 150 if "X" in name else 100, own)]:
            sd, baf = error * np.sqrt(100 / (end - first)), alleles and alleles.get(name, alleles[""])
            level = level + offset + sd * random.normal()
            rows.append((name, first * MB, end * MB, end - first, end - first, level, sd, baf, 0.005))
    columns = ["chrom", "start", "end", "n_values", "n_bins", "level", "level_error", "baf", "baf_error"]
    segments = pl.DataFrame(rows, columns, orient="row")
    table, fitted = call(segments, CallOptions(**given))
    return segments.hstack(table), fitted


def events(table, *columns):
    return table.filter(pl.col("call") != "neutral").select("chrom", "call", *columns).rows()


@pytest.mark.parametrize("purity", [0.15, 0.4, 0.7, 1.0])
def test_centre_purity_and_copies_are_read_off_the_levels(purity):
    copies = {"chr3": 1, "chr7": 3, "chr8": 3, "chr12": 4, "chr13": 1, "chr20": 5}
    table, fitted = called({name: ratio(n, purity) for name, n in copies.items()}, offset=0.3)
    assert (fitted["purity"], fitted["centre"]) == pytest.approx((purity, 0.3), abs=0.025)
    assert fitted["ploidy"] == pytest.approx(2 + 5 / 22, abs=0.05)
    assert table["copy_number"].to_list() == [copies.get(name, 2) for name in table["chrom"]]
    assert [call for _, call in events(table)] == ["loss", "gain", "gain", "gain", "loss", "amplification"]


def test_allele_balance_tells_a_doubled_genome_from_a_diploid_one():
    states = {"chr1": (3, 1), "chr2": (3, 1), "chr3": (2, 0), "chr4": (5, 2), "chr5": (6, 2), "chr6": (4, 0)}
    states |= {"chr7": (3, 1), "chr8": (2, 0)}
    shares = {name: (0.6 * (n - m) + 0.4) / (0.6 * n + 0.8) for name, (n, m) in states.items()}
    table, fitted = called(
        {name: ratio(n, 0.6, 4) for name, (n, _) in states.items()}, alleles=shares | {"": 0.5}
    )
    assert fitted["purity"] == pytest.approx(0.6, abs=0.03)
    assert table["copy_number", "minor_copy_number"].rows() == [states.get(c, (4, 2)) for c in table["chrom"]]
    assert table["call"][:7].to_list() == ["loss", "loss", "loss", "gain", "gain", "loh", "loss"]


def test_many_gains_do_not_make_a_genome_haploid():
    table, _ = called({f"chr{n}": ratio(3, 0.6) for n in range(1, 9)})
    assert table["copy_number"].to_list() == [3] * 8 + [2] * 14


def test_the_centre_is_a_level_that_the_sample_has_though_its_tool_centred_between_two():
    table, fitted = called({f"chr{n}": ratio(3, 0.9) for n in range(1, 12)}, offset=-0.27)
    assert (len(events(table)), fitted["centre"]) == (11, pytest.approx(-0.27, abs=0.01))


def test_ten_losses_in_a_quarter_of_the_dna_are_called_though_twelve_gains_would_fit_too():
    table, fitted = called({f"chr{n}": -0.2 for n in range(1, 11)})
    assert table["call"].to_list() == ["loss"] * 10 + ["neutral"] * 12
    assert fitted["confidence"] < 0.7
    assert fitted["purity"] == pytest.approx(0.26, abs=0.02)


def test_a_given_purity_and_ploidy_overrule_the_fit():
    table, fitted = called({"chr1": ratio(2, 0.8, 3), "chr2": ratio(4, 0.8, 3)}, purity=0.8, ploidy=3)
    assert (fitted["purity"], fitted["ploidy"]) == (0.8, 3)
    assert events(table, "copy_number") == [("chr1", "loss", 2), ("chr2", "gain", 4)]


def test_a_flat_genome_has_no_purity_and_no_call_though_its_levels_scatter():
    levels = np.random.default_rng(1).normal(0, 0.05, 22)
    table, fitted = called({f"chr{n + 1}": level for n, level in enumerate(levels)}, offset=0.25)
    assert (events(table), fitted["purity"], fitted["ploidy"]) == ([], None, 2)


def test_copies_that_cannot_be_known_are_left_out():
    table, fitted = called({"chr7": [(0, 50, 0.0), (50, 55, 3.0), (55, 100, 0.0)]})
    assert events(table, "copy_number") == [("chr7", "amplification", None)]
    assert fitted["confidence"] < 0.5
    clonal = {"chr1": -1.0, "chr2": -1.0, "chr3": 0.585, "chr4": 0.585, "chr5": 1.0}
    assert events(called(clonal | {"chr6": 0.15})[0], "copy_number")[-1] == ("chr6", "gain", None)


def test_a_call_needs_more_than_noise_and_more_than_one_bin():
    pieces = [(0, 40, 0.0), (40, 41, -3.0), (41, 60, 0.0), (60, 62, 0.25), (62, 100, 0.0)]
    table, _ = called({"chr1": pieces, "chr2": ratio(3, 0.3), "chr3": ratio(1, 0.3)})
    assert table["filter"][:5].to_list() == ["PASS", "few_bins", "PASS", "low_quality", "PASS"]
    assert events(table) == [("chr2", "gain"), ("chr3", "loss")]


HALF = {"chr1": ratio(1, 0.5), "chr2": ratio(3, 0.5), "chr3": ratio(4, 0.5)}


@pytest.mark.parametrize(
    ("changed", "given", "sexes", "expected"),
    [
        ({"chrX": -1, "chrY": -1}, {}, ("male", "female"), []),
        ({"chrX": -1, "chrY": 0}, {}, ("male", "female"), []),  # as CNVkit has it
        ({"chrX": -0.65, "chrY": -1.3}, {}, ("male", "female"), []),  # as capture can leave it
        ({"chrX": 0, "chrY": 0}, {}, ("male", "male"), []),
        ({"chrX": 0, "chrY": -19}, {}, ("female", "female"), []),
        ({"chrX": [(0, 3, 0.0), (3, 150, 1.0)], "chrY": -5}, {}, ("female", "male"), []),
        ({"chrX": [(0, 60, -1), (60, 150, 0)], "chrY": -1}, {}, ("male", "female"), [("chrX", "gain", 2)]),
        ({"chrX": -1, "chrY": -2}, {}, ("male", "female"), [("chrY", "loss", None)]),  # in half of the cells
        ({"chrX": 0, "chrY": -1}, {}, ("male", "male"), [("chrY", "loss", None)]),
        ({"chrX": 0, "chrY": [(0, 9, 0), (9, 30, -1)]}, {}, ("male", "male"), [("chrY", "loss", None)]),
        ({"chrX": -1, "chrY": [(0, 9, 0), (9, 30, -4)]}, {}, ("male", "female"), [("chrY", "deletion", 0)]),
        (HALF | {"chrX": -1, "chrY": -2}, {}, ("male", "female"), [("chrY", "deletion", 0)]),
        (HALF | {"chrX": 0, "chrY": -1}, {}, ("male", "male"), [("chrY", "deletion", 0)]),
        (HALF | {"chrX": ratio(1, 0.5), "chrY": -5}, {}, ("female", "female"), [("chrX", "loss", 1)]),
        ({"chrX": -1, "chrY": -5}, {"sex": "female"}, ("female", "female"), [("chrX", "loss", 1)]),
        ({"chrX": 0, "chrY": -5}, {"sex": "male"}, ("male", "male"), [("chrY", "deletion", 0)]),
        ({"chrX": 0}, {"reference_sex": "male"}, ("male", "male"), []),
    ],
)  # fmt: skip
def test_x_and_y_together_tell_the_sex_of_sample_and_reference(changed, given, sexes, expected):
    table, fitted = called(changed, **given)
    assert (fitted["sex"], fitted["reference_sex"]) == sexes
    assert events(table.filter(pl.col("chrom").is_in(["chrX", "chrY"])), "copy_number") == expected


@pytest.mark.parametrize(("x", "y", "lost"), [(-1, ratio(0, 0.9, 2, 1), "chrY"), (ratio(1, 0.9), -5, "chrX")])
def test_a_nearly_pure_tumour_still_tells_a_lost_y_from_a_lost_x(x, y, lost):
    table, _ = called({f"chr{n}": ratio(n % 5, 0.9) for n in (1, 3, 4, 6, 8)} | {"chrX": x, "chrY": y})
    assert [name for name, _ in events(table)[5:]] == [lost]


def test_mitochondria_get_no_call():
    assert called({"chrM": 6.0})[0]["call"].to_list() == [*["neutral"] * 22, None]


@pytest.mark.parametrize(("reads", "homozygous"), [(8, 0), (40, 0), (60, 0.6)])
def test_imbalance_is_what_noise_and_homozygous_sites_do_not_explain(reads, homozygous):
    random, truth = np.random.default_rng(0), np.array([0, 0, 0, 0.17, 0.25, 0])
    segment = np.repeat(np.arange(6), 2000)
    baf = random.binomial(reads, 0.5 + truth[segment]) / reads
    found, error = imbalances(np.where(random.random(len(baf)) < homozygous, 1.0, baf), segment, 6)
    assert (np.abs(found - truth) < 2 * error + 0.005).all()
    assert found[3:5] == pytest.approx(truth[3:5], abs=0.02)


def test_each_sample_of_a_wide_table_has_its_own_alleles():
    columns = ["a", "ab", "a baf", "b.Log R Ratio", "b.B Allele Freq"]
    assert [alleles_of(name, columns) for name in ("a", "ab", "b.Log R Ratio")] == ["a baf", None, columns[4]]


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
