"""Tracks with known events, as CNVkit writes them."""

import numpy as np
import polars as pl

WIDTH = 10_000


def chromosome(name, n_bins=300, events=(), level=0.0, seed=0, noise=0.1):
    """An event is its first bin, the bin after its last, its log2, and the gene that it holds."""
    log2, gene = level + np.random.default_rng(seed).normal(0, noise, n_bins), np.full(n_bins, "-", object)
    for start, stop, height, within in events:
        log2[start:stop] += height
        gene[start:stop] = within
    starts = WIDTH * np.arange(n_bins)
    bins = {"chromosome": name, "start": starts, "end": starts + WIDTH, "gene": list(gene), "log2": log2}
    return pl.DataFrame(bins | {"depth": 100 * 2**log2, "weight": 0.8})


def man():
    """With a gain of the second half of X, beside a woman."""
    autosomes = (chromosome(f"chr{n}", 40, seed=n) for n in range(1, 4))
    x = chromosome("chrX", 60, [(20, 60, 1, "AR")], level=-1)
    return pl.concat([*autosomes, x, chromosome("chrY", 20, level=-1)])


def tumour():
    return pl.concat(
        [
            chromosome("chr1", events=[(50, 100, 0.58, "MDM4,PIK3C2B"), (200, 240, -1, "CDKN2C")]),
            chromosome("chr2", events=[(0, 30, 2.5, "MYCN"), (150, 160, -4, "LRP1B")], seed=1),
            chromosome("chr10", seed=2),
        ]
    )
