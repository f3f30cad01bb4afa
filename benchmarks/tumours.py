"""From read counts to copy numbers, beside CNVkit, on simulated tumours of purity 0.1 to 1 and ploidy 2 to 4.

python benchmarks/tumours.py calls [--seed N] [--repeats N] [--alone]
python benchmarks/tumours.py size
python benchmarks/tumours.py arms

CNVkit, which .ci/genomics installs, needs Rscript with DNAcopy (Debian's r-bioc-dnacopy). It gets the same
GC content and allele frequencies, and runs `fix`, `segment` and `purity` at their defaults.
"""

import argparse
import subprocess
import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from copy_number import dnacopy
from scipy.signal import lfilter
from simulated import print_table

import cpstream
from cpstream.engine.genome.chromosomes import human_maps, share_within
from cpstream.pipeline.job.run import Request, run

PURITIES, PLOIDIES = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0), (2, 3, 4)
WIDTH, READS, SITE_READS = 250_000, 400, 60  # a bin, its reads, and those at its one heterozygous site
PEER = Path(__file__).parents[1] / ".cnvkit/bin/python"
CNVKIT = """
import sys, cnvlib, pandas as pd, numpy as np
from cnvlib.cnary import CopyNumArray
from cnvlib.purity import do_purity
from cnvlib.vary import VariantArray
for file in sys.argv[1:]:
    bins = pd.read_csv(file, sep="\\t").query("gc > 0").assign(gene="-").rename(columns={"count": "depth"})
    bins["log2"] = np.log2(bins["depth"].clip(lower=2**-20))
    places = ["chromosome", "start", "end", "gene"]
    sample = CopyNumArray(bins[[*places, "log2", "depth"]].reset_index(drop=True), {"sample_id": "s"})
    flat = CopyNumArray(bins[[*places, "gc"]].assign(log2=0.0, depth=1.0, spread=0.0).reset_index(drop=True))
    sites = bins.assign(end=bins["start"] + 1, ref="A", alt="C", zygosity=0.5, alt_freq=bins["baf"])
    sites = VariantArray(sites.dropna()[[*places[:3], "ref", "alt", "zygosity", "alt_freq"]])
    segments = cnvlib.do_segmentation(cnvlib.do_fix(sample, sample[:0], flat, do_edge=False), "cbs")
    for alleles in (True, False):
        fit = do_purity(segments, sites if alleles else None).iloc[0]
        # Its `call` takes only whole ploidies, so this is the formula of its `purity`.
        depth = fit.purity * fit.ploidy + 2 * (1 - fit.purity)
        copies = ((2 ** segments["log2"] * depth - 2 * (1 - fit.purity)) / fit.purity).round().clip(lower=0)
        segments.data.assign(copy_number=copies, purity=fit.purity).to_csv(f"{file}.{alleles}", index=False)
"""


def smooth(random, n, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=n + 2000))[2000:]


def genome(random, width):
    """The bins of hg38. GC content has isochores, and is highest on the small chromosomes."""
    parts = []
    for name, own in human_maps()["hg38"].items():
        start = np.arange(0, own.length, width)
        end, rich = np.minimum(start + width, own.length), name in ("16", "17", "19", "20", "22")
        gc = (
            0.4
            + 0.05 * rich
            + 0.03 * smooth(random, len(start), 0.9)
            + 0.015 * random.normal(size=len(start))
        )
        readable = (1 - share_within(start, end, own.gaps)) * (end - start) / width
        bins = {
            "chromosome": f"chr{name}",
            "start": start,
            "end": end,
            "gc": np.where(readable > 0.5, gc, -1),
        }
        parts.append(pl.DataFrame(bins | {"readable": readable, "is_q": start > own.centromere.mean()}))
    return pl.concat(parts)


def evolved(random, bins, ploidy, is_male):
    """The copies of each allele: changes of chromosomes, arms and stretches, before and after a doubling."""
    names, is_q = bins["chromosome"].to_numpy(), bins["is_q"].to_numpy()
    germline = np.array([names != "chrY", np.where(is_male, names != "chrX", names != "chrY")], int)
    copies = germline.copy()

    def change(step, shares=(0.3, 0.45, 0.25)):
        rows = np.flatnonzero(names == f"chr{random.integers(1, 23)}")
        first = random.integers(len(rows))
        stretch = rows[first : first + int(len(names) * random.uniform(0.001, 0.012))]
        rows = (rows, rows[is_q[rows] == is_q[rows[first]]], stretch)[random.choice(3, p=shares)]
        allele = random.integers(2)
        if len(rows) and (step > 0 or copies[:, rows].sum(axis=0).min() > 1):
            copies[allele, rows] += step * (copies[allele, rows] > 0)

    for _ in range(random.integers(10, 25) if ploidy == 2 else random.integers(3, 9)):
        change(random.choice([-1, 1], p=[0.5, 0.5] if ploidy == 2 else [0.75, 0.25]))
    if ploidy > 2:
        copies *= 2
        for _ in range(random.integers(10, 25)):
            change(random.choice([-1, 1]))
        while copies.sum(axis=0).mean() > ploidy + 0.1:
            change(-1, (0.55, 0.35, 0.1))
    first = random.integers(len(names) * 0.9)
    copies[0, first : first + len(names) // 1500] += random.integers(5, 20)  # an amplified gene
    return copies, germline


def sequenced(random, bins, purity, ploidy):
    """Counts with GC bias, faint waves and one arm that has changed in half of the tumour; and the truth."""
    copies, germline = evolved(random, bins, ploidy, random.random() < 0.5)
    is_mixed = (bins["chromosome"] == f"chr{random.integers(1, 13)}").to_numpy() & ~bins["is_q"].to_numpy()
    cells = purity * (copies + 0.5 * is_mixed * [[1], [0]]) + (1 - purity) * germline
    total, off = cells.sum(axis=0), (bins["gc"].to_numpy().clip(0.2) - 0.42) / 0.05
    bias = (
        random.normal(0, 0.15) * off
        - random.uniform(0.02, 0.08) * off**2
        + 0.02 * smooth(random, len(off), 0.95)
    )
    mean = READS * bins["readable"].to_numpy() * (total / total.mean() + 0.003) * 2**bias
    count = random.poisson(mean * random.gamma(400, 1 / 400, len(mean)))
    reads = random.poisson(SITE_READS * total / total.mean()) + 1
    baf = random.binomial(reads, np.where(total > 0, cells[0] / np.maximum(total, 1e-9), 0.5)) / reads
    baf = np.where(germline.min(axis=0) * bins["gc"].to_numpy() > 0, baf, np.nan)
    table = bins.select("chromosome", "start", "end", "gc", count=count, baf=pl.Series(baf).fill_nan(None))
    is_scored = (bins["gc"] > 0) & pl.Series(~is_mixed) & ~bins["chromosome"].is_in(["chrX", "chrY"])
    truth = bins.select("chromosome", "start", copies=copies.sum(axis=0), minor=copies.min(axis=0))
    return table, truth.filter(is_scored)


def shares(truth, calls):
    """Of the genome: with the right copy number, and with a wrong one. The rest has none."""
    both = truth.sort("start").join_asof(
        calls.sort("start"), on="start", by="chromosome", check_sortedness=False
    )
    is_right = both["copies"] == both["copy_number"]
    return is_right.sum() / len(both), (~is_right).sum() / len(both)


def calls(arguments):
    random, rows = np.random.default_rng(arguments.seed), []
    bins = genome(random, WIDTH)
    cases = list(product(PURITIES, PLOIDIES, range(arguments.repeats)))
    samples = [sequenced(random, bins, purity, ploidy) for purity, ploidy, _ in cases]
    with TemporaryDirectory() as folder:
        files = [f"{folder}/{number}.tsv" for number in range(len(cases))]
        for file, (table, _) in zip(files, samples, strict=True):
            table.write_csv(file, separator="\t", float_precision=4)
        if not arguments.alone:
            subprocess.run([PEER, "-c", CNVKIT, *files], check=True)
        for alleles in (True, False):
            run(Request(files, f"{folder}/_{alleles}", {} if alleles else {"exclude": ["baf"]}), print)
            ours = cpstream.read(f"{folder}/_{alleles}")
            for number, ((purity, ploidy, _), (_, truth)) in enumerate(zip(cases, samples, strict=True)):
                own = ours.calls.filter(sample=str(number)).select("start", "copy_number", chromosome="chrom")
                found = {"cpstream": (own, ours.samples.filter(sample=str(number))["purity"][0] or 0.0)}
                if not arguments.alone:
                    theirs = pl.read_csv(f"{files[number]}.{alleles}", infer_schema_length=None)
                    found["CNVkit"] = theirs, theirs["purity"][0]
                case = "0.3 to 1" if purity >= 0.3 else "0.1, 0.2", "yes" if alleles else "no", str(ploidy)
                for tool, (table, estimate) in found.items():
                    rows.append((*case, tool, abs(estimate - purity), *shares(truth, table)))
    heads = ["purity", "alleles", "ploidy", "tool", "error of purity", "copy number right", "wrong"]
    means = pl.DataFrame(rows, heads, orient="row").group_by(heads[:4]).mean()
    means = means.sort(heads[:4], descending=[True, True, False, True]).rows()
    print_table(heads, ([*case, f"{error:.3f}", f"{a:.1%}", f"{b:.1%}"] for *case, error, a, b in means))


def size(arguments):
    """The whole command, on 3 million bins. A first, small run loads the compiled code."""
    random = np.random.default_rng(arguments.seed)
    table = sequenced(random, genome(random, 1000), 0.6, 2)[0]
    ratios = table.select("chromosome", "start", "end", gene=pl.lit("-"), depth="count", weight=0.9)
    ratios = ratios.with_columns(log2=(pl.col("depth") / READS).clip(1e-6).log(2))
    files = {"warm.tsv": table[::300], "counts with GC.tsv": table.drop("baf"), "ratios.cnr": ratios}
    lines = []
    with TemporaryDirectory() as folder:
        for name, bins in files.items():
            bins.write_csv(f"{folder}/{name}", separator="\t", float_precision=4)
            command = [Path(sys.executable).with_name("cpstream"), "run", f"{folder}/{name}", "--no-prefect"]
            # A child's peak memory starts at its parent's, so a small process measures it.
            measured = subprocess.run(
                [sys.executable, "-c", USAGE, *command, "--out", f"{folder}/_{name}"],
                capture_output=True,
                check=True,
            )
            lines.append([name, f"{len(bins):,}", *measured.stdout.decode().split()])
    print_table(["file", "bins", "CPU seconds", "peak MiB"], lines[1:])


USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"{used.ru_utime + used.ru_stime:.1f} {used.ru_maxrss // 1024}")
"""


def arms(arguments):
    """One arm of every other chromosome is off by 0.1, with no gap between the arms to show where."""
    random, lines = np.random.default_rng(arguments.seed), []
    for n, noise, waves in (
        (200, 0.1, 0),
        (500, 0.2, 0),
        (2000, 0.25, 0),
        (500, 0.2, 0.03),
        (2000, 0.25, 0.03),
    ):
        with TemporaryDirectory() as folder:
            files, truth = [Path(folder, f"s{k}.cnr") for k in range(arguments.repeats)], {}
            for file in files:
                parts = []
                for k in range(1, 23):
                    x = noise * random.normal(size=n) + waves * smooth(random, n, 0.95)
                    if k % 2:
                        row = truth[file.stem, f"chr{k}"] = int(n * random.uniform(0.3, 0.5))
                        x[slice(row) if k % 4 == 1 else slice(row, n)] += random.choice([-0.1, 0.1])
                    start = 10_000 * np.arange(n)
                    bins = {
                        "chromosome": f"chr{k}",
                        "start": start,
                        "end": start + 10_000,
                        "gene": "-",
                        "log2": x,
                    }
                    parts.append(pl.DataFrame(bins | {"depth": 30.0, "weight": 0.9}))
                pl.concat(parts).write_csv(file, separator="\t", float_precision=4)
            run(Request(list(map(str, files)), f"{folder}/_out", {}), print)
            ours = cpstream.read(f"{folder}/_out")
            found = {"cpstream": ours.breaks["sample", "chrom", "break_row"].rows()}
            found |= {} if arguments.alone else {"DNAcopy": dnacopy(files)[0]}
        cells = []
        for breaks in found.values():
            hits = {(*key,) for *key, row in breaks if abs(row - truth.get((*key,), -n)) <= n / 10}
            cells.append(f"{len(hits) / len(truth):.0%}, {len(breaks) - len(hits)}")
        called = ours.calls.filter(pl.col("call") != "neutral").select("sample", "chrom").unique().rows()
        share = f"{len(set(called) & set(truth)) / len(truth):.0%}, {len(set(called) - set(truth))}"
        lines.append([str(n), str(noise), str(waves), share, *cells])
    print_table(
        ["bins", "noise", "waves", "called, false", *(f"{tool}: found, false" for tool in found)], lines
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["calls", "size", "arms"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--alone", action="store_true", help="with no peer")
    arguments = parser.parse_args()
    {"calls": calls, "size": size, "arms": arms}[arguments.part](arguments)
