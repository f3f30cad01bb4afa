import io

import polars as pl
import pytest

from cpstream import InputError
from cpstream.ui.report.export import export
from tests.feeds import sensor


def seg_of(snapshot):
    return pl.read_csv(
        io.StringIO(export(snapshot, "seg")), separator="\t", schema_overrides={"chrom": pl.String}
    )


def test_seg_is_one_based_and_closed_in_natural_order(snapshot_of, bins):
    seg = seg_of(snapshot_of({"s10.cnr": bins, "s2.cnr": bins}))
    assert seg.columns == ["ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean"]
    assert seg["ID"].to_list() == ["s2"] * 5 + ["s10"] * 5
    assert seg.drop("ID", "seg.mean").rows()[:5] == [
        ("chr2", 1, 100_000, 100),
        ("chr2", 100_001, 160_000, 60),
        ("chr2", 160_001, 300_000, 140),
        ("chr10", 1, 300_000, 300),
        ("chrX", 1, 1000, 1),
    ]
    assert seg["seg.mean"][:4].to_list() == pytest.approx([0, 1, 0, 0], abs=0.02)


def test_bed_is_zero_based_and_half_open(snapshot_of, bins):
    lines = export(snapshot_of({"my sample.cnr": bins}), "bed").splitlines()
    assert [line.split("\t")[:4] for line in lines[:2]] == [
        ["chr2", "0", "100000", "my_sample"],
        ["chr2", "100000", "160000", "my_sample"],
    ]


def test_shuffled_overlapping_and_weightless_bins_give_disjoint_segments(snapshot_of, bins):
    row = pl.int_range(pl.len())
    weight = pl.when(row % 7 == 0).then(0).when(row % 7 > 1).then("weight")
    awkward = bins.with_columns(end=pl.col("end") + 2500, weight=weight)
    seg = seg_of(snapshot_of({"a.cnr": awkward.sample(fraction=1, shuffle=True, seed=0)}))
    assert seg.equals(seg_of(snapshot_of({"a.cnr": awkward})))
    assert (
        seg.filter(chrom="chr2")["loc.start"][1:].to_list()
        == (seg.filter(chrom="chr2")["loc.end"][:-1] + 1).to_list()
    )
    assert (len(seg), seg["num.mark"].sum()) == (5, len(bins))


@pytest.mark.parametrize("each", [False, True])
def test_a_wide_table_has_a_sample_per_column_and_positions_from_one(snapshot_of, bins, each):
    wide = bins.select(
        "chromosome", position=pl.col("start") + 1, a="log2", b=pl.col("log2").reverse() % 0.01
    )
    seg = seg_of(snapshot_of({"wide.tsv": wide}, each=each)).filter(chrom="chr2")
    assert seg.filter(ID="a")["loc.start", "loc.end"].rows() == [
        (1, 99_001),
        (100_001, 159_001),
        (160_001, 299_001),
    ]
    assert len(seg.filter(ID="b")) == (1 if each else 3)


def test_tables_of_one_sample_each_are_named_by_their_files(snapshot_of, bins):
    snapshot = snapshot_of({"a.tsv": bins, "b.tsv": bins}, per_file=True)
    assert seg_of(snapshot)["ID"].unique(maintain_order=True).to_list() == ["a", "b"]


def test_a_formula_stays_text_in_csv(snapshot_of):
    names = ["=1+1", "@cmd", "-1+A1", "-40", "a,b"]
    rows = pl.concat(sensor(name, 50) for name in names).rename({"flow": "+SUM(A1)", "sensor": "=key"})
    snapshot = snapshot_of({"a.parquet": rows}, series="=key")
    table = pl.read_csv(io.StringIO(export(snapshot, "csv")))
    assert set(table["series"]) == set(table["'=key"]) == {"'=1+1", "'@cmd", "'-1+A1", "-40", "a,b"}
    assert set(table["variable"]) == {"'+SUM(A1)", "pressure"}
    assert sorted(table["mean"]) == sorted(snapshot.segment_stats["mean"])
    with pytest.raises(InputError, match="--format csv"):
        export(snapshot, "seg")


def test_no_escape_reaches_the_terminal_in_csv(snapshot_of):
    rows = sensor("a\x1b[2J\x9b", 50).rename({"flow": "b\x1b]0;x\x07", "sensor": "k\x1b[1m"})
    text = export(snapshot_of({"a.parquet": rows}, series="k\x1b[1m"), "csv")
    assert text.replace("\n", "").isprintable()
    assert set(pl.read_csv(io.StringIO(text))["series"]) == {r"a\x1b[2J\x9b"}
