"""Copy numbers of 43 bladder tumours: find breaks on every other locus, and test them on the rest."""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.paper import summary
from benchmarks.paper.fitting import Series
from benchmarks.paper.segment_forest import SegmentForest
from cpstream import models

LOCI = "acgh/acgh.csv"
COUNTS, METHODS, LEVELS = [30, 38], ["in-cv", "recv"], [0.1, 0.05, 0.01]
FORESTS = {
    "shared": (models.RandomForest(), {}),
    "per segment": (SegmentForest(), {"search": "op", "coverage": 0.65}),
}
MIN_SIZE = 14  # what `detect` chooses for 38 breaks
PERMUTATIONS = 10_000  # enough to reach the strictest level, 0.01 / 38


def replicate(seed, data):
    """The data are fixed: replications differ in the forest's seed."""
    loci = pd.read_csv(data / LOCI).to_numpy()
    searched, held_out = loci[::2], loci[1::2]
    for forest, (model, own) in FORESTS.items():
        series = Series([searched], model, split="interleaved", min_size=MIN_SIZE, random_state=seed, **own)
        for count, method in product(COUNTS, METHODS):
            breaks = series.breaks(n_breaks=count, method=method)
            edges = np.r_[0, breaks, len(held_out)]
            middles = (edges[:-1] + edges[1:]) // 2
            for low, row, high in zip(middles[:-1], breaks, middles[1:], strict=True):
                p = _p_value(held_out[low:high], row - low)
                yield {"forest": forest, "breaks": count, "method": method, "row": row, "p": p}


def _p_value(rows, n_left):
    """Of the kernel two-sample test, by permutation."""
    kernel = rbf_kernel(rows, gamma=1 / rows.shape[1])
    signs = np.where(np.arange(len(rows)) < n_left, 1 / n_left, -1 / (len(rows) - n_left))
    orders = np.vstack([signs, np.random.default_rng(0).permuted([signs] * PERMUTATIONS, axis=1)])
    statistics = np.einsum("ki,ki->k", orders @ kernel, orders)
    return np.mean(statistics >= statistics[0] - 1e-12)


def report(records, picture):
    """Counts of the breaks that are not confirmed, after Bonferroni's correction."""
    tables = []
    for level in LEVELS:
        marked = records.assign(unconfirmed=records.p > level / records.breaks)
        counts = marked.pivot_table("unconfirmed", ["forest", "breaks", "replication"], "method", "sum")
        counts["in-cv − recv"] = counts["in-cv"] - counts["recv"]
        tables.append(counts.groupby(["forest", "breaks"]).agg(summary.with_error).reset_index())
        tables[-1].insert(0, "α", level)
    _draw(records[(records.breaks == COUNTS[0]) & (records.replication == 0)], picture)
    return summary.markdown(pd.concat(tables))


def _draw(records, picture):
    figure, (panel,) = summary.new_figure(1, 1, height=2.2)
    lanes = list(product(FORESTS, METHODS))
    for place, (forest, method) in enumerate(lanes):
        own = records[(records.forest == forest) & (records.method == method)]
        unconfirmed = own.row[own.p > 0.05 / len(own)]
        panel.vlines(2 * own.row, place - 0.35, place + 0.35, summary.colour(method), linewidth=2)
        panel.plot(2 * unconfirmed, [place] * len(unconfirmed), "kx")
    panel.set_yticks(range(len(lanes)), [", ".join(lane) for lane in lanes])
    panel.set(xlabel="locus (×: not confirmed at α = 0.05)", ylim=(len(lanes) - 0.5, -0.5))
    summary.save(figure, picture)
