"""Copy numbers of 43 bladder tumours: find breaks on every other locus, and test them on the rest."""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.paper import summary
from benchmarks.paper.fitting import sharing
from cpstream import detect, models

LOCI = "acgh/acgh.csv"
COUNTS, METHODS, LEVELS = [30, 38], ["in-cv", "recv"], [0.1, 0.05, 0.01]
PERMUTATIONS = 10_000  # enough to reach the strictest level, 0.01 / 38


def replicate(seed, data):
    """The data are fixed: replications differ in the forest's seed."""
    loci, forest = pd.read_csv(data / LOCI).to_numpy(), sharing(models.RandomForest)
    searched, held_out = loci[::2], loci[1::2]
    for count, method in product(COUNTS, METHODS):
        settings = {"n_breaks": count, "method": method, "split": "interleaved", "random_state": seed}
        breaks = detect(searched, model=forest, **settings).breaks
        edges = np.r_[0, breaks, len(held_out)]
        middles = (edges[:-1] + edges[1:]) // 2
        for low, row, high in zip(middles[:-1], breaks, middles[1:], strict=True):
            yield {
                "breaks": count,
                "method": method,
                "row": row,
                "p": _p_value(held_out[low:high], row - low),
            }


def _p_value(rows, n_left):
    """Of the kernel two-sample test, by permutation."""
    kernel = rbf_kernel(rows, gamma=1 / rows.shape[1])
    signs = np.where(np.arange(len(rows)) < n_left, 1 / n_left, -1 / (len(rows) - n_left))
    orders = np.vstack([signs, np.random.default_rng(0).permuted([signs] * PERMUTATIONS, axis=1)])
    statistics = np.einsum("ki,ki->k", orders @ kernel, orders)
    return np.mean(statistics >= statistics[0] - 1e-12)


def report(records, picture):
    rows = [
        {"breaks": count, "α": level} | _compare(own, level / count)
        for (count, _), own in records.groupby(["breaks", "replication"])
        for level in LEVELS
    ]
    _draw(records[(records.breaks == COUNTS[0]) & (records.replication == 0)], picture)
    means = pd.DataFrame(rows).groupby(["breaks", "α"], sort=False).mean()
    return summary.markdown(means.round(1).reset_index())


def _compare(records, level):
    in_cv, recv = (records.row[(records.method == method) & (records.p <= level)] for method in METHODS)
    return {
        "in-cv: unconfirmed": len(records) // 2 - len(in_cv),
        "recv: unconfirmed": len(records) // 2 - len(recv),
        "recv to in-cv": summary.farthest(recv.to_numpy(), in_cv.to_numpy()),
        "in-cv to recv": summary.farthest(in_cv.to_numpy(), recv.to_numpy()),
    }


def _draw(records, picture):
    figure, (panel,) = summary.new_figure(1, 1, height=1.6)
    for place, method in enumerate(METHODS):
        own = records[records.method == method]
        unconfirmed = own.row[own.p > 0.05 / len(own)]
        panel.vlines(2 * own.row, place - 0.35, place + 0.35, summary.colour(method), linewidth=2)
        panel.plot(2 * unconfirmed, [place] * len(unconfirmed), "kx")
    panel.set_yticks(range(len(METHODS)), METHODS)
    panel.set(xlabel="locus (×: not confirmed at α = 0.05)", ylim=(1.5, -0.5))
    summary.save(figure, picture)
