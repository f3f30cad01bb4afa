"""Called segments as the text that the next tool reads.

Each writer takes a row per sample and segment, in order, with bins 0-based and half-open.
"""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import polars as pl

from cpstream.engine.genome.calls import FILTERS

_LOG2 = pl.col("level").round(4) + 0.0  # no minus before a zero
_COLOURS = {
    "amplification": "165,15,21",
    "gain": "239,101,72",
    "loh": "230,171,2",
    "loss": "78,153,209",
    "deletion": "8,48,107",
}
_VCF_HEAD = """##fileformat=VCFv4.2
##source=cpstream
##ALT=<ID=DUP,Description="More copies than the sample's baseline">
##ALT=<ID=DEL,Description="Fewer copies than the sample's baseline">
##ALT=<ID=CNV,Description="The baseline's number of copies, all of one allele">
##INFO=<ID=IMPRECISE,Number=0,Type=Flag,Description="The ends are those of bins">
##INFO=<ID=SVTYPE,Number=1,Type=String,Description="DUP, DEL or CNV">
##INFO=<ID=END,Number=1,Type=Integer,Description="The segment's last base">
##INFO=<ID=SVLEN,Number=.,Type=Integer,Description="The segment's length, negative for a loss">
##INFO=<ID=CALL,Number=1,Type=String,Description="gain, amplification, loss, deletion or loh">
##INFO=<ID=LOG2,Number=1,Type=Float,Description="The log2 of the copy ratio">
##INFO=<ID=LOG2SE,Number=1,Type=Float,Description="Its standard error">
##INFO=<ID=BASELINE,Number=1,Type=Float,Description="The copies that would be no change here">
##INFO=<ID=BAF,Number=1,Type=Float,Description="The frequency of the commoner allele">
##INFO=<ID=PROBES,Number=1,Type=Integer,Description="The number of bins">
##INFO=<ID=GENES,Number=.,Type=String,Description="The genes of its bins">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=CN,Number=1,Type=Integer,Description="Copies in a tumour cell, where they are known">
##FORMAT=<ID=MCN,Number=1,Type=Integer,Description="Copies of the minor allele, where they are known">"""


def inert(text: pl.Expr) -> pl.Expr:
    """A spreadsheet would run a cell such as =1+1, but not after an apostrophe."""
    return text.str.replace(r"^(\s*[=@]|\s*[+-].*[^0-9.]|[\t\r])", "'$1")


def seg(segments: pl.DataFrame) -> str:
    table = segments.select("sample", "chrom", pl.col("start") + 1, "end", "n_values", _LOG2)
    table.columns = ["ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean"]
    return tabbed(table)


def bed(segments: pl.DataFrame) -> str:
    """Nine fields. A score is a whole number from 0 to 1000, so a log2 of 0 is 500."""
    table = segments.select(
        pl.col("chrom").str.replace_all(r"\s", "_"),  # BED may be split at any space
        "start",
        "end",
        pl.col("sample").str.replace_all(r"\s", "_"),
        (500 + 250 * pl.col("level")).clip(0, 1000).round().cast(pl.Int64).alias("score"),
        strand=pl.lit("."),
        thick_start="start",
        thick_end="end",
        colour=pl.col("call").replace_strict(_COLOURS, default="150,150,150", return_dtype=pl.String),
    )
    return tabbed(table, header=False)


def cns(segments: pl.DataFrame) -> str:
    """CNVkit's segments, of one sample. With no depths it takes the ratio for one, as CNVkit does."""
    table = segments.select(
        pl.col("chrom").alias("chromosome"),
        "start",
        "end",
        gene=pl.col("genes").list.join(",").replace("", None).fill_null("-"),
        log2=_LOG2,
        depth=pl.col("depth").fill_null(2.0 ** pl.col("level").clip(-30, 30)).round_sig_figs(6),
        probes="n_values",
        weight=pl.col("weight").fill_null(pl.col("n_values")).round_sig_figs(6),
    )
    number, minor = segments["copy_number"], segments["minor_copy_number"]
    alleles = {"baf": segments["baf"].round(4), "cn1": number - minor, "cn2": minor}
    table = table.with_columns(**{"cn": number} if number.count() else {})
    return tabbed(table.with_columns(**alleles) if segments["baf"].count() else table)


def vcf(segments: pl.DataFrame, chromosomes: list[str], fits: pl.DataFrame) -> str:
    """A record per segment that is called or filtered, and a column per sample. `fits` are the samples'."""
    samples = segments["sample"].unique(maintain_order=True).to_frame()
    places = {name: place for place, name in enumerate(samples["sample"])}
    fits = samples.join(fits, on="sample", maintain_order="left").with_columns(_cell(pl.col("sample")))
    records = segments.filter((pl.col("call") != "neutral") | (pl.col("filter") != "PASS"))
    records = records.with_columns(log2=_LOG2).sort(
        pl.col("chrom").cast(pl.Enum(chromosomes)), "start", "end", maintain_order=True
    )
    lines = [_VCF_HEAD, *(f'##FILTER=<ID={name},Description="{text}">' for name, text in FILTERS.items())]
    lines += dict.fromkeys(f"##contig=<ID={_contig(name)}>" for name in chromosomes)
    facts = fits.select("sample", "purity", "ploidy", "centre", "confidence", "sex", "assembly")
    for row in facts.with_columns(pl.col(pl.Float64).round(3)).iter_rows(named=True):
        name = quote(row.pop("sample"), safe="/")
        known = "".join(f",{key.title()}={value}" for key, value in row.items() if value is not None)
        lines.append(f"##SAMPLE=<ID={name}{known}>")
    columns = ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO", *["FORMAT"][: len(fits)], *fits["sample"]]
    lines.append("\t".join(columns))
    for record in records.iter_rows(named=True):
        place = places[record["sample"]]
        lines.append("\t".join(_fields(record, place, len(places) - place - 1)))
    return "\n".join([*lines, ""])


def _fields(record: dict[str, Any], before: int, after: int) -> Iterator[str]:
    call, length = record["call"], record["end"] - record["start"]
    kind = "CNV" if call == "loh" else "DUP" if record["copies"] > record["normal"] else "DEL"
    info = {
        "SVTYPE": kind,
        "END": record["end"],
        "SVLEN": -length if kind == "DEL" else length,
        "CALL": None if call == "neutral" else call,
        "LOG2": record["log2"],
        "LOG2SE": round(record["level_error"], 4),
        "BASELINE": f"{record['normal']:g}",
        "BAF": record["baf"] and round(record["baf"], 4),
        "PROBES": record["n_values"],
        "GENES": ",".join(quote(gene, safe="") for gene in record["genes"] or ()) or None,
    }
    genotype = "1" if record["normal"] == 1 else {"deletion": "1/1", "loss": "0/1"}.get(call, "./1")
    sample = {"GT": genotype, "CN": record["copy_number"], "MCN": record["minor_copy_number"]}
    sample = {key: str(value) for key, value in sample.items() if value is not None}
    # A symbolic allele is placed at the base before it, if there is one.
    yield f"{_contig(record['chrom'])}\t{max(record['start'], 1)}\t.\tN\t<{kind}>"
    yield f"{record['quality']:g}\t{record['filter']}"
    yield ";".join(["IMPRECISE", *(f"{key}={value}" for key, value in info.items() if value is not None)])
    yield ":".join(sample) + "\t." * before + "\t" + ":".join(sample.values()) + "\t." * after


def _contig(name: str) -> str:
    return re.sub(r"^[=@+*#-]|[^\w!#$%&+./:;?@^|~*=-]", "_", name, flags=re.ASCII)


def _cell(text: pl.Expr) -> pl.Expr:
    return inert(text.str.replace_all(r"[\x00-\x1f\x7f\"]", " "))


def tabbed(table: pl.DataFrame, header: bool = True) -> str:
    table = table.with_columns(_cell(pl.col(pl.String)))
    return table.write_csv(separator="\t", include_header=header, quote_style="never", null_value="NA")
