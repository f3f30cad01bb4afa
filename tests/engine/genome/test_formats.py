import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream import InputError
from cpstream.core.options import CallOptions
from cpstream.ui.report.export import export
from cpstream.ui.report.genome import genome_segments
from tests.commands import call
from tests.engine.genome.tracks import chromosome, tumour
from tests.feeds import REPOSITORY, Site


def cohort(root, samples, **settings):
    site = Site(root, time=None, series=None, window=None, **settings)
    for name, bins in samples.items():
        bins.write_csv(site.feed / name, separator="\t")
    site.run()
    return site


def table(text, **options):
    return pl.read_csv(io.StringIO(text), separator="\t", **options)


def tool(name, *arguments):
    if not (program := shutil.which(name) or shutil.which(name, path=REPOSITORY / ".cnvkit/bin")):
        pytest.skip(f"{name} is not on PATH: .ci/genomics installs it")
    return subprocess.run([program, *arguments], capture_output=True, text=True, check=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    other = pl.concat([chromosome("chr1", events=[(80, 120, 0.58, "A;B=c d")], seed=5), chromosome("chr2")])
    return cohort(tmp_path_factory.mktemp("cohort"), {"a.cnr": tumour(), "=cmd b.cnr": other})


@pytest.fixture(scope="module")
def snapshot(site):
    return cpstream.read(site.out)


def test_cns_sums_up_each_segments_bins(snapshot):
    cns = table(export(snapshot, "cns", "a"))
    assert cns.columns == ["chromosome", "start", "end", "gene", "log2", "depth", "probes", "weight", "cn"]
    assert cns["cn"].to_list() == genome_segments(snapshot).filter(sample="a")["copy_number"].to_list()
    assert cns["gene"].to_list() == ["-", "MDM4,PIK3C2B", "-", "CDKN2C", "-", "MYCN", "-", "LRP1B", "-", "-"]
    for row in cns.iter_rows(named=True):
        bins = tumour().filter(
            pl.col("start").is_between(row["start"], row["end"] - 1), chromosome=row["chromosome"]
        )
        expected = (len(bins), bins["depth"].mean(), bins["weight"].sum())
        assert (row["probes"], row["depth"], row["weight"]) == pytest.approx(expected, rel=1e-5)


def test_cnvkit_calls_the_cns_and_measures_its_genes(site, snapshot, tmp_path):
    (cns := tmp_path / "a.cns").write_text(export(snapshot, "cns", "a"))
    tool("cnvkit.py", "call", cns, "--method", "clonal", "-o", tmp_path / "called.cns")
    assert table((tmp_path / "called.cns").read_text())["cn"].to_list() == [2, 3, 2, 1, 2, 11, 2, 0, 2, 2]
    genes = table(tool("cnvkit.py", "genemetrics", site.feed / "a.cnr", "-s", cns).stdout)
    found = dict(genes["gene", "log2"].iter_rows())
    assert [found[gene] for gene in ("CDKN2C", "MYCN", "LRP1B")] == pytest.approx([-1, 2.5, -4], abs=0.1)


def test_bcftools_indexes_and_queries_the_vcf_without_a_warning(snapshot, tmp_path):
    (vcf := tmp_path / "cohort.vcf").write_text(export(snapshot, "vcf"))
    assert not tool("bcftools", "view", "-Ob", "-o", tmp_path / "cohort.bcf", vcf).stderr
    tool("bcftools", "index", tmp_path / "cohort.bcf")
    fields = "%CHROM %POS %END %ALT %CALL %GENES[ %CN]\n"
    found = tool("bcftools", "query", "-r", "chr1:900000,chr2", "-f", fields, tmp_path / "cohort.bcf")
    assert found.stdout.splitlines() == [
        "chr1 500000 1000000 <DUP> gain MDM4,PIK3C2B . 3",
        "chr1 800000 1200000 <DUP> gain A%3BB%3Dc%20d 3 .",
        "chr2 1 300000 <DUP> amplification MYCN . 12",  # as the deletion leaves 6% of normal cells
        "chr2 1500000 1600000 <DEL> deletion LRP1B . 0",
    ]


def test_csv_has_the_copies_that_cns_has(snapshot):
    csv = pl.read_csv(io.StringIO(export(snapshot, "csv"))).filter(sample="a")
    assert csv["copy_number"].to_list() == table(export(snapshot, "cns", "a"))["cn"].to_list()


def test_a_score_in_bed_is_a_whole_number_up_to_1000(snapshot):
    bed = table(export(snapshot, "bed", "a"), has_header=False)
    assert (bed.width, bed.dtypes[4]) == (9, pl.Int64)
    assert bed[:, 4].to_list() == pytest.approx([500, 645, 500, 250, 500, 1000, 500, 0, 500, 500], abs=8)


@pytest.mark.parametrize("form", ["seg", "bed", "vcf"])
def test_a_formula_stays_text(snapshot, form):
    cells = export(snapshot, form).replace("\n", "\t").split("\t")
    assert {cell[:5] for cell in cells if "=cmd" in cell} == {"'=cmd"}


def test_a_cohort_has_its_frequency_of_gains_and_losses(snapshot):
    found = table(export(snapshot, "frequency"))
    assert found.filter(pl.col("gain") > 0)["chrom", "start", "end", "samples", "gain"].rows() == [
        ("chr1", 500_000, 800_000, 2, 0.5),
        ("chr1", 800_000, 1_000_000, 2, 1.0),
        ("chr1", 1_000_000, 1_200_000, 2, 0.5),
        ("chr2", 0, 300_000, 2, 0.5),
    ]
    assert found.row(-1)[:4] == ("chr10", 0, 3_000_000, 1)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--format cns", "Give --sample"),
        ("--format vcf --sample c", "no sample 'c'"),
        ("--format vcf --purity 40", "at most 1"),
        ("--format csv --sex male", "Leave out"),
    ],
)
def test_an_export_that_cannot_be_made_says_why(site, capsys, arguments, remedy):
    outcome = call(capsys, "export", site.out, *arguments.split())
    assert (outcome.status, outcome.out, remedy in outcome.err) == (2, "", True)


def test_each_sample_may_have_its_own_purity(tmp_path):
    faint = chromosome("chr1", events=[(100, 200, np.log2(1.2), "A")], noise=0.03)
    faint = pl.concat([faint, *(chromosome(f"chr{n}", seed=n, noise=0.03) for n in range(2, 9))])
    site = cohort(tmp_path, {"a.cnr": faint, "b.cnr": faint}, overrides={"b/*": {"purity": 0.2}})
    snapshot = cpstream.read(site.out)
    assert snapshot.samples["purity"].to_list() == pytest.approx([0.4, 0.2], abs=0.02)
    assert snapshot.samples.equals(pl.read_parquet(site.out / "samples/*.parquet"))
    assert snapshot.calls.filter(call="gain")["copy_number"].to_list() == [3, 4]
    assert export(snapshot, "vcf", calls=CallOptions(purity=0.2)).count("./1:4") == 2
    with pytest.raises(InputError, match="--rebuild"):
        site.run(purity=0.1)
    site.run(rebuild=True, purity=0.1)
    states = site.tables()["segments"].filter(chrom="chr1", start_row=100)["state"]
    assert states.to_list() == ["amplification", "gain"]


def test_a_table_of_bins_hands_on_its_genes_and_does_not_segment_its_depth(tmp_path):
    snapshot = cpstream.read(cohort(tmp_path, {"bins.tsv": tumour()}).out)
    assert snapshot.layout.values == ("log2",)
    assert table(export(snapshot, "cns")).row(5)[3:6] == (
        "MYCN",
        pytest.approx(2.5, 0.02),
        pytest.approx(566, 0.05),
    )


def test_a_cohort_of_format_1_is_called_and_exported_and_takes_new_samples(tmp_path):
    """format-1/ holds `tumour()` as the sample `old`, as version 0.1 wrote it: never make it anew."""
    site = Site(tmp_path, time=None, series=None, window=None)
    shutil.copytree(Path(__file__).with_name("format-1"), site.out)
    old = cpstream.read(site.out)
    assert old.segments["state"][:4].to_list() == ["neutral", "gain", "neutral", "loss"]
    cns = table(export(old, "cns"))
    assert cns.row(1)[:8] == ("chr1", 500_000, 1_000_000, "-", 0.583, pytest.approx(2**0.583, 1e-3), 50, 40)

    tumour().write_csv(site.feed / "new.cnr", separator="\t")
    site.run()
    both = cpstream.read(site.out)
    assert both.breaks.filter(sample="old").equals(old.breaks)
    assert table(export(both, "cns", "old")).equals(cns)
    assert table(export(both, "cns", "new"))["gene"][1] == "MDM4,PIK3C2B"
    assert table(export(both, "frequency"))["gain"].max() == 1


def test_a_sample_of_format_2_is_exported_with_new_calls_and_keeps_its_states_until_a_rebuild(tmp_path):
    """format-2/ holds `man()` as the sample `old`, as that release wrote it: never make it anew."""
    site = Site(tmp_path, time=None, series=None, window=None)
    shutil.copytree(Path(__file__).with_name("format-2"), site.out)
    stored = site.tables()["segments"]

    def on_x():
        found = cpstream.read(site.out)
        states = found.segments.filter(series="old/chrX")["state"].to_list()
        return states, found.calls.filter(series="old/chrX")["call"].to_list()

    assert on_x() == (["loss", "neutral"], ["neutral", "gain"])
    tumour().write_csv(site.feed / "new.cnr", separator="\t")
    site.run()
    assert site.tables()["segments"].filter(sample="old").equals(stored)
    assert pl.read_parquet(site.out / "samples/*.parquet")["sample", "sex"].rows() == [
        ("new", None),
        ("old", "male"),
    ]
    site.run(rebuild=True)
    assert on_x() == (["neutral", "gain"], ["neutral", "gain"])
