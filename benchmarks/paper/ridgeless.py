"""The paper's opening figure: the total loss against the place of a break, for fits that overfit."""

import numpy as np

from benchmarks.paper import designs, summary
from benchmarks.paper.fitting import REGRESSION, Series
from cpstream import models

ROWS = np.arange(50, 451, 20)
METHODS = {"lasso": ["in-cv", "recv"], "ridgeless": ["in", "cf"]}


def replicate(seed):
    rng = designs.generator(seed)
    drawn = {models.Lasso(): designs.single_change(rng, 5), models.Ridgeless(): designs.benign(rng)}
    for model, data in drawn.items():
        series = Series(data, model, **REGRESSION)
        for method in METHODS[model.name]:
            loss = series.problem(method=method).exact_loss
            totals = loss(np.zeros_like(ROWS), ROWS) + loss(ROWS, np.full_like(ROWS, loss.n_rows))
            for row, total in zip(ROWS, totals, strict=True):
                yield {"design": model.name, "method": method, "row": row, "loss": total}


def report(records, picture):
    figure, panels = summary.new_figure(1, 2, height=2.9)
    for panel, (model, methods) in zip(panels, METHODS.items(), strict=True):
        for method in methods:
            own = records[(records.design == model) & (records.method == method)]
            curves = own.pivot_table("loss", "row", "replication")
            panel.plot(curves.iloc[:, :10], color=summary.colour(method), linewidth=0.6, alpha=0.3)
            panel.plot(curves.mean(axis=1), color=summary.colour(method), linewidth=2, label=method)
        panel.axvline(designs.BREAK, color="black", linestyle=":")
        panel.set(title=model, xlabel="row of the break", ylabel="total loss")
        panel.legend(frameon=False)
    summary.save(figure, picture)
    best = records.loc[records.groupby(["design", "method", "replication"]).loss.idxmin()]
    is_in_sample = best.method.str.startswith("in").map({True: "in-sample", False: "cross-fitted"})
    return summary.distances(best.assign(method=is_in_sample, distance=abs(best.row - designs.BREAK)))
