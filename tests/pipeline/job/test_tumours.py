"""From counts and ratios of whole genomes to calls."""

import io

import numpy as np
import polars as pl
import pytest

import cpstream
from cpstream import InputError
from cpstream.engine.genome.chromosomes import Karyotype, human_maps, share_within
from cpstream.ui.report.export import export
from tests.commands import call
from tests.engine.genome.tracks import chromosome
from tests.feeds import REPOSITORY, Site
from tests.signals import ar

MB = 10**6
PUBLIC = REPOSITORY.parent / "shared/data/genomic"
COPIES = {"chr3": 1, "chr8": 3, "chr13": 1, "chr19": 3, "chr20": 4}


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, time=None, series=None, window=None)


def human(assembly="hg19"):
    """Bins of 1 Mb with their GC content, which is highest on 19 and 20, and how well they are read."""
    parts = []
    for seed, (name, own) in enumerate(human_maps()[assembly].items()):
        start = np.arange(0, own.length, MB)
        gc = 0.41 + 0.06 * (name in ("19", "20")) + 0.035 * ar(seed, len(start), 0.7)
        read = (1 - share_within(start, start + MB, own.gaps)) * np.minimum((own.length - start) / MB, 1)
        parts.append(
            pl.DataFrame({"chrom": f"chr{name}", "start": start, "end": start + MB, "gc": gc, "read": read})
        )
    return pl.concat(parts)


BINS = human()


def counts(seed, purity=0.0, slope=0.0, is_male=False, capture=0.0):
    """`capture` is the bias of each bin that all samples share."""
    germline = {"chrX": 1, "chrY": 1} if is_male else {"chrY": 0}
    normal, tumour = (
        BINS["chrom"].replace_strict(own, default=2).to_numpy() for own in (germline, germline | COPIES)
    )
    bias = slope * (BINS["gc"].to_numpy() - 0.41) + capture * ar(99, len(BINS))
    mean = 1500 * (purity * tumour + (1 - purity) * normal) * BINS["read"].to_numpy() * 2**bias
    return BINS.select("chrom", "start", "end", count=np.random.default_rng(seed).poisson(mean))


def saved(path, bins, header=False):
    bins.write_csv(path, separator="\t", include_header=header)
    return str(path)


def changes(site, sample="a"):
    calls = cpstream.read(site.out).calls.filter(pl.col("call") != "neutral", sample=sample)
    return dict(calls["chrom", "copy_number"].rows())


@pytest.mark.parametrize("assembly", ["hg19", "hg38", "T2T"])
def test_an_assembly_is_known_by_its_chromosomes_lengths(assembly):
    last = human(assembly).group_by("chrom").agg(pl.max("start", "end"))
    assert Karyotype.of({name: ends for name, *ends in last.rows()}).assembly == assembly


@pytest.mark.parametrize(
    ("megabases", "name", "expected"),
    [
        ({"1": 195, "2": 182, "3": 160, "19": 61, "X": 171}, "X", "X"),  # a mouse
        ({"1": 59, "22": 39, "23": 46, "24": 42, "25": 37}, "23", "23"),  # a zebrafish
        ({"1": 100, "22": 50, "23": 155}, "23", "X"),
        ({"chrIX": 0.4, "chrX": 0.7}, "chrX", "X."),  # yeast
        ({"V": 21, "X": 18}, "X", "X"),  # a worm
        ({"NC_000024.10": 20}, "NC_000024.10", "Y"),
    ],
)
def test_other_genomes_get_no_assembly_and_their_own_sex_chromosomes(megabases, name, expected):
    found = Karyotype.of({own: (MB * size - 1, MB * size) for own, size in megabases.items()})
    assert (found.assembly, found.names[name]) == (None, expected)


def test_a_healthy_mans_raw_counts_have_no_call_in_the_gaps(site):
    saved(site.feed / "a.bed", counts(0, is_male=True))
    site.run()
    found = cpstream.read(site.out)
    assert (changes(site), found.segments["n_rows"].sum()) == ({}, len(BINS))
    assert found.samples["assembly", "sex", "purity"].rows() == [("hg19", "male", None)]
    assert found.calls.filter(chrom="chr13")["start"][0] == 19 * MB
    assert found.calls.filter(chrom="chr1")["start", "end"].rows() == [
        (1 * MB, 120 * MB),
        (147 * MB, 249 * MB),
    ]


def test_raw_counts_show_a_mans_second_x(site):
    twice = pl.col("count") * (1 + (pl.col("chrom") == "chrX"))
    saved(site.feed / "a.bed", counts(0, is_male=True).with_columns(twice))
    site.run()
    assert changes(site) == {"chrX": 2}


@pytest.mark.parametrize("form", ["column", "header of a BED file", "wig", "percent in finer bins"])
def test_gc_bias_is_taken_out_and_the_gains_of_rich_chromosomes_are_not(site, form):
    tumour, options = counts(0, 0.5, slope=-5), {}
    if form == "column":
        saved(site.feed / "a.tsv", tumour.with_columns(GC=BINS["gc"]), True)
    elif form == "header of a BED file":
        saved(site.feed / "a.bed", tumour.with_columns(BINS["gc"]).rename({"chrom": "#chrom"}), True)
    else:
        saved(site.feed / "a.bed", tumour)
        options["gc"] = str(site.root / ("gc.wig" if form == "wig" else "gc.bedGraph"))
    if form == "wig":
        with open(options["gc"], "w") as file:
            for (name,), own in BINS.group_by("chrom"):
                print(
                    f"fixedStep chrom={name[3:]} start=1 step={MB} span={MB}", *own["gc"], sep="\n", file=file
                )
    elif options:
        first = pl.col("start")
        halves = (
            BINS.select("chrom", first + k, end=first + k + MB // 2, gc=100 * pl.col("gc"))
            for k in (0, MB // 2)
        )
        saved(options["gc"], pl.concat(halves))
    site.run(**options)
    assert changes(site) == COPIES
    assert cpstream.read(site.out).samples["purity", "noise"].row(0) == pytest.approx((0.5, 0.027), abs=0.012)


@pytest.mark.parametrize("males", [[True], [False], [True, False, False, True, False]])
def test_a_reference_takes_out_the_bias_that_samples_share(site, capsys, males):
    slopes = [0] if len(males) == 1 else [-4, 3, 0, 5, -2]
    normals = [
        saved(site.root / f"n{k}.bed", counts(k, 0, slope, is_male, 0.5))
        for k, (slope, is_male) in enumerate(zip(slopes, males, strict=True), 1)
    ]
    saved(site.feed / "a.bed", counts(0, 0.5, slopes[-1] * 2, True, 0.5))
    assert (
        call(capsys, "run", site.feed, "--reference", *normals, "--out", site.out, "--no-prefect").status == 0
    )
    assert changes(site) == COPIES
    samples = cpstream.read(site.out).samples
    assert samples["sample"].to_list() == ["a"]
    assert samples["purity", "noise"].row(0) == pytest.approx((0.5, 0.04), abs=0.02)


@pytest.mark.parametrize("name", ["a.cnr", "a.csv"])
def test_a_mask_leaves_its_regions_out_and_a_rebuild_takes_its_changes(site, name):
    bins = chromosome("chr1", events=[(50, 80, -1, "A"), (200, 230, 1, "B")]).drop("gene")
    bins.write_csv(site.feed / name, separator="\t")
    (mask := site.root / "mask.bed").write_text(
        "track name=odd\n1\t500000\t700000\tx\n1\t600000\t800000\ty\n"
    )
    site.run(mask=str(mask))
    assert cpstream.read(site.out).calls.filter(pl.col("call") != "neutral")["start"].to_list() == [2 * MB]
    mask.write_text("chr1 2000000 2300000\n")
    site.run(rebuild=True)
    assert cpstream.read(site.out).calls.filter(pl.col("call") != "neutral")["start"].to_list() == [MB // 2]


@pytest.mark.parametrize(
    ("option", "content", "cause"),
    [
        ("gc", None, "no such file"),
        ("gc", "chr1\t0\t1000000\t4100\n", "above 100"),
        ("gc", "chr1\t0\t1000000\t0.4\n", "same assembly"),
        ("reference", "other\t0\t10\t5\n", "same assembly"),
        ("mask", "chrom,start\n", "needs a BED file"),
    ],
)
def test_a_correction_that_cannot_be_used_is_refused(site, option, content, cause):
    saved(site.feed / "a.bed", counts(0))
    if content:
        (site.root / "x.bed").write_text(content)
    with pytest.raises(InputError, match=cause):
        site.run(**{option: str(site.root / "x.bed")})


@pytest.mark.parametrize(("width", "options"), [(10_000, {}), (5000, {"first_base": 1})])
def test_a_bed_file_may_count_from_one(site, width, options):
    bins = chromosome("chr1", events=[(50, 80, -1, "A")])
    saved(
        site.feed / "a.bed",
        bins.select("chromosome", pl.col("start") + 1, end=pl.col("start") + width, x="log2"),
    )
    site.run(**options)
    assert cpstream.read(site.out).calls["start"].to_list() == [0, 500_000, 800_000]


def test_a_cohort_has_one_chromosome_however_its_samples_spell_it(site):
    for name, spelling in (("a", "2"), ("b", "chr2")):
        saved(site.feed / f"{name}.cnr", chromosome(spelling, events=[(50, 80, -1, "A")]), True)
    site.run()
    snapshot = cpstream.read(site.out)
    table = pl.read_csv(io.StringIO(export(snapshot, "frequency")), separator="\t")
    assert table["chrom", "samples", "loss"].rows() == [("chr2", 2, 0), ("chr2", 2, 1), ("chr2", 2, 0)]
    assert "chr2" not in export(snapshot, "seg", "a")


@pytest.mark.parametrize("name", ["tumour_BAF.txt", "z.txt"])
def test_a_table_of_allele_frequencies_goes_with_one_of_ratios(site, name):
    bins = chromosome("1", 900, [(100, 200, -1, "A")]).select(
        "chromosome", pos=pl.col("start") + 1, s1="log2"
    )
    is_lost = np.isin(np.arange(900) // 100, (1, 5))
    saved(site.feed / "tumour_LogR.txt", bins.with_columns(s2="s1"), True)
    baf = 0.5 + 0.02 * ar(0, 900) + np.resize([-0.44, 0.44], 900) * is_lost
    saved(site.feed / name, bins.with_columns(s1=baf.clip(0, 1), s2=0.5 + 0.02 * ar(1, 900)), True)
    site.run()
    calls = cpstream.read(site.out).calls
    assert calls.filter(sample="s1")["call"].to_list() == ["neutral", "loss", "neutral", "loh", "neutral"]
    assert calls.filter(sample="s2")["call"][3] == "neutral"
    assert "read as allele frequencies" in site.warnings[0]
    assert "different values" not in "".join(site.warnings), site.warnings


def test_a_break_in_a_panel_lies_between_its_genes(site):
    genes = chromosome("chr9", 48, [(0, 7, -9, "CDKN2A"), (7, 8, -5, "NOTCH1")], noise=1.0)
    far = 100 * MB * (pl.int_range(pl.len()) >= 7)
    saved(site.feed / "a.cnr", genes.with_columns(pl.col("start", "end") + far).drop("depth"), True)
    site.run()
    assert site.break_rows("a/chr9") == [7]


def test_faint_changes_of_many_arms_do_not_pass_for_waves(site):
    arms = [
        chromosome(f"chr{n}", 200, [(0, 80, (n % 2) * (n % 4 - 2) / 10, "A")], seed=n) for n in range(1, 23)
    ]
    saved(site.feed / "a.cnr", pl.concat(arms), True)
    site.run()
    assert 10 <= len(changes(site).keys() & {f"chr{n}" for n in range(1, 23, 2)}) == len(changes(site))


def test_a_sample_whose_chromosomes_come_in_several_runs_is_called_as_in_one(site, monkeypatch):
    monkeypatch.setattr("cpstream.pipeline.store.limits.BUCKET_SERIES", 3)
    parts = [chromosome(f"chr{n}", 60, level=0.4 - 0.5 * (n == 1), seed=n, noise=0.05) for n in range(1, 9)]
    site.add(parts[0])
    assert site.tables()["segments"]["state"].to_list() == ["neutral"]
    site.add(pl.concat(parts[1:]))
    whole = Site(site.root, time=None, series=None, window=None)
    whole.add(pl.concat(parts))
    assert site.tables()["segments"]["state"].to_list() == ["loss", *["neutral"] * 7]
    assert "chr1@0" in site.changes().filter(generation=2)["id"]
    for name in ("calls", "samples"):
        assert getattr(cpstream.read(site.out), name).equals(getattr(cpstream.read(whole.out), name))


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public data is not beside the repository")
def test_public_cell_lines_have_their_known_changes_and_none_on_x(site):
    (site.feed / "coriell.csv").write_bytes((PUBLIC / "dnacopy_coriell.csv").read_bytes())
    site.run()
    assert changes(site, "Coriell.05296") == {"10": 3, "11": 1}
    assert changes(site, "Coriell.13330") == {"1": 3, "4": 1}


def test_a_tracks_ratios_and_alleles_can_be_segmented_apart(site):
    bins = chromosome("1", events=[(50, 80, -1, "A")]).with_columns(baf=0.5 + 0.02 * ar(0, 300))
    saved(site.feed / "a.cnr", bins, True)
    site.run(each=True)
    assert (site.break_rows("a/1/log2"), site.break_rows("a/1/baf")) == ([50, 80], [])
    assert cpstream.read(site.out).calls["call"].to_list() == ["neutral", "loss", "neutral"]


def test_bins_too_few_to_show_their_noise_get_no_copy_number(site):
    saved(site.feed / "a.cnr", chromosome("1", 3, level=1), True)
    site.run()
    assert cpstream.read(site.out).calls["call", "copy_number"].rows() == [("neutral", None)]
