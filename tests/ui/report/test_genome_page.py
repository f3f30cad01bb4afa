"""The report of a cohort, in both browsers. What it shows is compared with the segments and their calls."""

from types import SimpleNamespace

import polars as pl
import pytest
from selenium.webdriver import Keys

from cpstream.ui.report.genome import genome_segments
from cpstream.ui.report.page import render
from tests.engine.genome.tracks import WIDTH, chromosome
from tests.ui.report.browsers import LEAST_CONTRAST, PHONE

CHROMOSOMES = {"chr1": 900, "chr2": 900, "chr7": 300, "chr8": 300, "chr9": 300, "chr10": 300}
MYC, MYCN = ("chr8", 150, 154), ("chr2", 20, 30)


def name(number):
    return f"breast-cohort-2025-P{number:02}-tumour.deduplicated.recalibrated"


def sample(number):
    """Nine gain MYC, three focally. One more has a call on chr8, and the last two at chr9's start."""
    events = {
        "chr1": [(100, 200, -1)] * (number == 1),
        "chr2": [(20, 30, 2.5)] * (number == 11),
        "chr8": [(150, 154, 2.5) if number <= 3 else (150 - 9 * number, 160 + number, 0.58)] * (number <= 9)
        + [(250, 300, -1)] * (number == 10),
        "chr9": [(0, 10 * number, -1)] * (number > 10),
        "chr10": [(100, 120, -4)] * (number == 2),
    }
    bins = pl.concat(
        chromosome(
            chrom, size, [(*event, "-") for event in events.get(chrom, [])], seed=size * number + place
        )
        for place, (chrom, size) in enumerate(CHROMOSOMES.items())
    )
    for gene, (chrom, first, stop) in {"MYC": MYC, "MYCN": MYCN}.items():
        is_in = (pl.col("chromosome") == chrom) & (pl.col("start") // WIDTH).is_between(first, stop - 1)
        bins = bins.with_columns(gene=pl.when(is_in).then(pl.lit(gene)).otherwise("gene"))
    return bins


@pytest.fixture(scope="module")
def cohort(snapshot_of):
    snapshot = snapshot_of({f"{name(number)}.cnr": sample(number) for number in range(1, 13)})
    calls = genome_segments(snapshot).filter(pl.col("call") != "neutral")
    return SimpleNamespace(html=render(snapshot, "cohort"), snapshot=snapshot, calls=calls)


def over(chrom, first, stop):
    return (pl.col("chrom") == chrom) & (pl.col("start") < stop * WIDTH) & (pl.col("end") > first * WIDTH)


def short(sample):
    return sample.split("-")[3]


def locus(chrom, start, end):
    return f"{chrom}:{start + 1:,}-{end:,}"


def assert_lists(page, calls, ending):
    shown = sorted((row["sample"], row["locus"], row["kind"]) for row in page.rows("#list"))
    rows = calls["sample", "call", "chrom", "start", "end"].rows()
    assert shown == sorted((short(sample), locus(*place), call) for sample, call, *place in rows)
    assert (
        page.text("#fleet .bar > .note") == f"{calls['sample'].n_unique()} of 12 samples with a call{ending}"
    )


def test_a_chromosome_counts_only_its_own_calls_and_its_link_names_its_bases(page, cohort):
    assert cohort.calls.filter(chrom="chr8")["sample"].n_unique() == 10
    assert cohort.calls.filter(chrom="chr9")["start"].to_list() == [0, 0]
    page.open(cohort.html)
    assert_lists(page, cohort.calls, "")
    for chrom in ("chr9", "chr8"):
        page.choose("#fleet select", chrom)
        assert_lists(page, cohort.calls.filter(chrom=chrom), f" in {chrom}")
    asked = page.link()
    assert asked == "#from=chr8:1&to=chr8:3000000"
    page.open(cohort.html, asked)
    assert_lists(page, cohort.calls.filter(chrom="chr8"), " in chr8")
    page.click("#fleet [title='Zoom out']")
    assert page.each("#fleet select", "e.value") == ["Several"]


def test_the_filter_knows_genes_chromosomes_and_kinds(page, cohort):
    call, chrom = pl.col("call"), pl.col("chrom")
    page.open(cohort.html)
    for text, which in {
        "MYC": over(*MYC),
        "mycn": over(*MYCN),
        "chr1": chrom == "chr1",
        "gain": call.is_in(["gain", "amplification"]),
        "loss": call.is_in(["loss", "deletion"]),
        "amplification MYC": over(*MYC) & (call == "amplification"),
        "P02 10": pl.col("sample").str.contains("P02") & (chrom == "chr10"),
        "chr8:2.6M-2,700,000": over("chr8", 260, 270),
    }.items():
        page.filter(text)
        calls = cohort.calls.filter(which)
        assert_lists(page, calls, " that matches")
        assert page.text("#calls h2") == f"{len(calls)} of {len(cohort.calls)} calls"
        assert len(calls)


def test_a_locus_or_a_gene_can_be_typed(page, cohort):
    page.open(cohort.html)
    page.filter("8:1,000,001-2,000,000" + Keys.ENTER)
    assert_lists(page, cohort.calls.filter(over("chr8", 100, 200)), " in chr8:1,000,001-2,000,000")
    page.go(f"#series={name(11)}")
    page.filter("myc")
    assert page.texts("#offers a") == ["MYC", "MYCN"]
    page.click("#offers a", "MYCN")
    assert [row["locus"] for row in page.rows("#own")] == ["chr2:200,001-300,000"]
    assert page.scale(name="y")[1] > 2.5


def test_a_place_past_a_chromosomes_end_is_not_shown_as_the_next(page, cohort):
    page.open(cohort.html, "#from=chr8:3100000&to=chr8:3500000")
    assert page.texts("#problems p")[0] == "chr8 ends at 3,000,000 in this feed, before 3,100,000."
    assert page.each("#fleet select", "e.value") == ["Whole genome"]
    page.go("#from=chr8:2000001&to=chr8:9000000")
    assert "chr8 ends at 3,000,000" in page.text("#problems")
    assert_lists(page, cohort.calls.filter(over("chr8", 200, 300)), " in chr8:2,000,001-3,000,000")
    page.go("#from=chr23:5")
    assert page.text("#problems") == "This feed has no place “chr23:5”."


def test_the_pointer_tells_the_height_of_a_peak_that_is_narrower_than_a_pixel(page, cohort):
    assert len(cohort.calls.filter(over(*MYC))) == 9
    page.open(cohort.html, size=PHONE)
    for slip in (-15, 0, 15):  # bins, of which a pixel has ten
        page.hover("#fleet .gestures", (2100 + 152 + slip) / 3000)
        told = page.text("#fleet output")
        assert told.startswith("chr8:1,5")
        assert told.endswith("gained in 9 of 12 (75%), lost in 0 of 12 (0%)")


def test_the_most_frequent_regions_have_their_limits_genes_and_carriers(page, cohort):
    page.open(cohort.html)
    page.click("#regions button.inline")
    expected = []
    for kind, genes, which in (("gain", "MYC", over(*MYC)), ("loss", "", pl.col("chrom") == "chr9")):
        calls = cohort.calls.filter(which)
        shared = locus(calls["chrom"][0], calls["start"].max(), calls["end"].min())
        carriers = ", ".join(map(short, calls["sample"]))
        told = {"region": shared, "kind": kind, "samples": f"{len(calls)} of 12"}
        expected.append(told | {"genes": genes, "carriers": carriers})
    assert page.rows("#regions") == expected
    page.click("#regions td.where a")
    assert page.text("#fleet .bar > .note").startswith("9 of 12 samples with a call in chr8:")


def test_a_samples_table_follows_the_chromosome(page, cohort):
    page.open(cohort.html, f"#series={name(2)}")
    own = cohort.calls.filter(sample=name(2))
    assert [row["locus"] for row in page.rows("#own")] == [
        locus(*r) for r in own["chrom", "start", "end"].rows()
    ]
    page.choose("#detail select", "chr10")
    assert [row["locus"] for row in page.rows("#own")] == ["chr10:1,000,001-1,200,000"]
    assert page.text("#own .bar .note") == "1 of 2 listed in chr10"


def test_each_sample_has_its_purity_ploidy_and_copy_numbers(page, cohort):
    def told(value, digits):
        return "" if value is None else f"{value:.{digits}f}"

    samples = cohort.snapshot.samples.sort("sample").rows(named=True)
    page.open(cohort.html)
    assert [
        [row[key] for key in ("sample", "purity", "ploidy", "noise", "calls")]
        for row in page.rows("#samples")
    ] == [
        [
            short(each["sample"]),
            told(each["purity"], 2),
            told(each["ploidy"], 2),
            told(each["noise"], 3),
            str(count),
        ]
        for each in samples
        for count in [len(cohort.calls.filter(sample=each["sample"]))]
    ]
    assert cohort.calls["copy_number"].count() > 0
    assert sorted(
        (row["sample"], row["locus"], row["copies"], row["log2"]) for row in page.rows("#list")
    ) == sorted(
        (short(sample), locus(*place), told(copies, 0), f"{level:+.2f}".replace("-", "−"))
        for sample, copies, level, *place in cohort.calls[
            "sample", "copy_number", "level", "chrom", "start", "end"
        ].rows()
    )
    page.click("#samples a", "P01")
    assert (
        f"purity {samples[0]['purity']:.2f} · ploidy {samples[0]['ploidy']:.2f}"
        in page.texts("#detail .bar")[0]
    )
    page.hover("#detail .gestures", 0.2)
    assert page.text("#detail output").endswith("2\xa0copies")


def test_a_part_has_only_its_samples(page, cohort):
    chosen = cohort.snapshot.calls.filter(pl.col("sample").is_in([name(1), name(12)]))["series"]
    page.open(render(cohort.snapshot, "cohort", set(chosen)))
    assert page.texts(".lanes a") == ["P01", "P12"]
    assert page.text("#warnings") == "This is a part of the report: 2 of 12 samples."


def test_long_names_show_what_tells_them_apart_and_all_text_has_a_contrast_of_4_5(page, cohort):
    page.open(cohort.html, "#sort=kind", PHONE)
    lanes = page.each(".lanes a", "[e.title, e.textContent, e.scrollWidth <= e.clientWidth]")
    assert lanes == [[name(number), f"P{number:02}", True] for number in range(1, 13)]
    assert {"gain", "loss", "amplification", "deletion"} <= set(page.texts(".pill"))
    assert page.run(LEAST_CONTRAST) >= 4.5
    assert page.run("document.documentElement.scrollWidth") <= PHONE[0]
