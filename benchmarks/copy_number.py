"""cpstream beside DNAcopy and CNVkit, on simulated .cnr files: what each finds, invents and costs.

python benchmarks/copy_number.py

It needs Rscript with DNAcopy (Debian's r-bioc-dnacopy), and CNVkit, which .ci/genomics installs.
Each tool runs at its defaults; DNAcopy smooths first, as its manual advises. It takes about two CPU minutes.
"""

import argparse
import resource
import shutil
import subprocess
import time
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.signal import lfilter
from simulated import print_table

import cpstream
from cpstream.pipeline.job.run import Request, run

CHROMOSOMES, BINS, WIDTH, EVENTS = 22, 4800, 10_000, 8  # the events of a chromosome
NOISE, WAVES, MEMORY, WILD = 0.2, 0.08, 0.98, 0.002
SIZES, HEIGHTS = (2, 3, 5, 10, 30, 100), (0.2, 0.58, -1, -3)
CBS = """
suppressMessages(library(DNAcopy)); set.seed(1); files <- commandArgs(TRUE); began <- proc.time()
for (file in files) {
    bins <- read.delim(file, colClasses = c(NA, "integer", "NULL", "NULL", "numeric", "NULL", "NULL"))
    found <- segment(smooth.CNA(CNA(bins$log2, bins$chromosome, bins$start)), verbose = 0)$output
    write.table(data.frame(chromosome = found$chrom, start = found$loc.start), paste0(file, ".cbs"),
                sep = "\t", row.names = FALSE)
}
cat(sum((proc.time() - began)[1:2]))
"""


def simulate(folder, n_samples, waves, seed):
    """Write the samples, and give each event's sample, chromosome, first bin, size and height."""
    random, events = np.random.default_rng(seed), []
    kinds = list(product(SIZES, HEIGHTS))
    kinds = iter(random.permutation(np.resize(kinds, (n_samples * CHROMOSOMES * EVENTS, 2))).tolist())
    starts, room = WIDTH * np.arange(BINS), BINS // EVENTS
    for sample in (f"s{number}" for number in range(n_samples)):
        chromosomes = []
        for name in (f"chr{number + 1}" for number in range(CHROMOSOMES)):
            wave = lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], random.normal(size=BINS + 500))[500:]
            x = NOISE * random.normal(size=BINS) + waves * wave
            x += (random.random(BINS) < WILD) * random.choice([-4, 2], BINS)
            for first in room * np.arange(EVENTS) + random.integers(room // 6, 4 * room // 6, EVENTS):
                size, height = next(kinds)
                x[first : first + int(size)] += height
                events.append((sample, name, first, int(size), height))
            bins = {"chromosome": name, "start": starts, "end": starts + WIDTH, "gene": "-", "log2": x}
            chromosomes.append(pl.DataFrame(bins | {"depth": 100 * 2**x, "weight": 0.9}))
        pl.concat(chromosomes).write_csv(folder / f"{sample}.cnr", separator="\t", float_precision=4)
    return events


def ours(files):
    """From the files to the tables of an output folder. The first run loads the compiled code."""
    for inputs in (files[:1], files):
        with TemporaryDirectory() as out:
            began = time.process_time()
            run(Request(list(map(str, inputs)), out, {}), print)
            seconds, breaks = time.process_time() - began, cpstream.read(out).breaks
    return breaks["sample", "chrom", "break_row"].rows(), seconds


def dnacopy(files):
    (script := files[0].with_name("cbs.R")).write_text(CBS)
    seconds = float(subprocess.run(["Rscript", script, *files], capture_output=True, check=True).stdout)
    return _breaks(files, ".cbs"), seconds


def cnvkit(files):
    """Less the time that the command takes to start."""
    program = shutil.which("cnvkit.py") or Path(__file__).parents[1] / ".cnvkit/bin/cnvkit.py"
    starting = min(_seconds(program, "version") for _ in range(2))
    seconds = sum(_seconds(program, "segment", file, "-o", f"{file}.cns") - starting for file in files)
    return _breaks(files, ".cns"), seconds


def _seconds(*command):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _breaks(files, ending):
    tables = {file.stem: pl.read_csv(f"{file}{ending}", separator="\t") for file in files}
    return [
        (sample, chromosome, start // WIDTH)
        for sample, table in tables.items()
        for chromosome, start in table.filter(~pl.col("chromosome").is_first_distinct())[:, :2].rows()
    ]


def score(events, breaks):
    """An event is found if each end has a break within a quarter of its size, or within a bin.

    A break is false if it is further from every event than half of that one's size, and 3 bins.
    """
    rows = {}
    for *series, row in breaks:
        rows.setdefault(tuple(series), []).append(row)
    found, explained = {}, set()
    for sample, chromosome, first, size, height in events:
        own = np.array(rows.get((sample, chromosome), []))
        is_near = abs(own[:, None] - [first, first + size]) <= max(size // 4, 1)
        found.setdefault((size, height), []).append(
            is_near.any(axis=0).all() and is_near.any(axis=1).sum() > 1
        )
        near = own[abs(own - first - size / 2) <= size + 3]
        explained |= {(sample, chromosome, row) for row in near.tolist()}
    return {kind: np.mean(hits) for kind, hits in found.items()}, len(set(breaks) - explained)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=3, help="with waves, and as many without")
    parser.add_argument("--seed", type=int, default=0)
    arguments, totals = parser.parse_args(), []
    tools = {"cpstream": ours, "DNAcopy": dnacopy, "CNVkit": cnvkit}
    for title, waves in (("no waves", 0), ("waves", WAVES)):
        with TemporaryDirectory() as folder:
            events = simulate(Path(folder), arguments.samples, waves, [arguments.seed, bool(waves)])
            results = {name: tool(sorted(Path(folder).glob("*.cnr"))) for name, tool in tools.items()}
        scores = {name: score(events, breaks) for name, (breaks, _) in results.items()}
        print(f"\nPercent of events found, with {title}: {' / '.join(tools)}\n")
        cells = {
            kind: " / ".join(f"{100 * recall[kind]:.0f}" for recall, _ in scores.values())
            for kind in product(SIZES, HEIGHTS)
        }
        print_table(
            ["bins", *(f"{height:+}" for height in HEIGHTS)],
            ([str(size), *(cells[size, height] for height in HEIGHTS)] for size in SIZES),
        )
        for name, (recall, false) in scores.items():
            seconds, share = results[name][1], np.mean(list(recall.values()))
            figures = f"{share:.1%}", str(false), f"{seconds:.2f}", f"{seconds / results['DNAcopy'][1]:.2f}"
            totals.append([title, name, *figures])
    print()
    print_table(["data", "tool", "events found", "false breaks", "CPU seconds", "against DNAcopy"], totals)
